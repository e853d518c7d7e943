"""Make a boundary record from a known initial state."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..discrete import forms
from ..discrete.mixed import integration
from ..discrete.open_space import Field, OpenSpace
from ..discrete.placement import spread_on_boundary
from ..discrete.sensors import require_near_boundary
from ..discrete.space import Space, quadrature_points
from ..discrete.stepping import march
from ..discrete.surface import Surface, outward_normals
from ..discrete.walls import wall_terms
from ..meshing import simplices
from ..meshing.body import Body
from ..meshing.build import as_mesh
from ..problem import limits
from ..problem.coefficient import Coefficient
from ..problem.data import CauchyData, increasing_times, sensor_points
from ..problem.errors import InputError, warn
from ..problem.noise import peak
from ..problem.operator import Operator
from ..problem.progress import Progress
from ..problem.validation import Array, point_array, positive_number, real_array, require_type, whole_number
from ..problem.walls import Walls, parse_walls
from .display import shown_progress
from .result import Result

# Refinement stops before these sizes, by dimension.
_MOST_GRID_POINTS = {2: 200_000, 3: 1_200_000}
_MOST_CELLS = {2: 80_000, 3: 40_000}

_CellField = Callable[[Array, Array], Array]


def boundary_points(mesh: Any, count: int, tag: str | None = None) -> Array:
    """Spread sensor positions evenly over a mesh's boundary, off its corners.

    Parameters
    ----------
    mesh : scikit-fem or meshio mesh
    count : int
    tag : str, optional
        Use only this part of the boundary.

    Returns
    -------
    ndarray, shape (count, d)
    """
    return spread_on_boundary(as_mesh(mesh), whole_number("count", count, 1, 100_000), tag)


def simulate(
    mesh: Any,
    operator: Operator,
    initial: Any,
    points: Any,
    times: Any,
    *,
    walls: Any = None,
    normals: Any = None,
    tolerance: float = 1e-3,
    progress: bool | None = None,
) -> CauchyData:
    """Solve forward in time and record value and flux at sensors.

    The discretisation is refined until it meets `tolerance`; a warning says if it could not.

    Parameters
    ----------
    mesh : scikit-fem or meshio mesh
    operator : Operator
    initial : coefficient, array_like of shape (vertices,), or Result
        f, in any form that a scalar coefficient can take, or by its values at the mesh's vertices.
    points : int, or array_like of shape (m, d)
        The sensors, or how many to spread over the boundary.
    times : array_like, shape (k,)
        Increasing, from zero or later.
    walls : wall, or dict of walls by boundary tag, optional
        ``"insulated"``, `Fixed` or `Robin`; parts left out of a dict are insulated. The default is the
        paper's setting, with no wall at all: the medium goes on outside the mesh.
    normals : array_like, shape (m, d), optional
        Outward normals at the sensors, without walls. The default is those of the smoothed boundary.
    tolerance : float
        The error to aim for, as a fraction of each quantity's peak.
    progress : bool, optional

    Returns
    -------
    CauchyData
    """
    require_type("operator", operator, Operator)
    mesh, times, tolerance = as_mesh(mesh), increasing_times(times), positive_number("tolerance", tolerance)
    if times[0] < 0:
        raise InputError(f"times must start at zero or later, got {times[0]:g}. The initial state is at t = 0.")
    points = boundary_points(mesh, points) if np.ndim(points) == 0 else sensor_points(points)
    limits.refuse_past(limits.SAMPLES, len(points) * len(times), "samples (sensors x times)", "Use fewer.")
    body = replace(Body.of(mesh, operator), duration=float(times[-1]))
    require_near_boundary(body, points)
    scaled, s = body.frame.scaled(points), times / times[-1]
    with shown_progress(progress) as shown, shown.stage("simulation"):
        run = _Run(body, _initial_state(body, initial), scaled, s[s > 0], shown)
        attempts = run.in_open_space(normals) if walls is None else run.within_walls(parse_walls(walls))
        value, flux = _converged(attempts, tolerance)[:, :, -len(s) :]
    return CauchyData(points, times, value, flux / body.flux_scale)


def _converged(attempts: Iterator[tuple[Array, float]], tolerance: float) -> Array:
    """Take attempts until two agree. Each comes with the share of their difference that is its own error."""
    (record, _), error = next(attempts), np.inf
    for finer, share in attempts:
        signals = (finer[0, :, 1:] - np.median(finer[0, :, 0]), finer[1, :, 1:])
        # A flux that is zero by symmetry or by a wall is judged against the value's signal.
        sizes = np.array([peak(signal) for signal in signals])
        sizes = np.maximum(sizes, 1e-4 * sizes.max() + 1e-9 * peak(finer))
        error = share * float((np.abs(finer - record)[:, :, 1:].max(axis=(1, 2)) / np.maximum(sizes, 1e-300)).max())
        record = finer
        if error <= tolerance:
            return record
    warn(
        f"The simulation's error is about {error:.2%} of the peak, above the tolerance of {tolerance:.2%}. Jumps in f "
        "or A, and very early times, converge slowly. Raise tolerance, or with walls use a finer mesh."
    )
    return record


def _initial_state(body: Body, initial: Any) -> _CellField:
    """Return f as a function of scaled points, shape (d, ...), and their cells."""
    if isinstance(initial, Result):
        level = initial.settings["background"]
        return _pointwise(lambda x: np.nan_to_num(initial.initial(body.frame.physical(x), outside="nan"), nan=level))
    if isinstance(initial, np.ndarray | list | tuple) and np.ndim(initial) == 1:
        values, space = real_array("initial", initial), Space(body.mesh, "p1")
        if values.shape != (space.size,):
            raise InputError(f"initial must have one value for each vertex, shape ({space.size},), got {values.shape}.")
        level = float(np.median(values[body.mesh.boundary_nodes()]))

        def interpolate(x: Array) -> Array:
            probes, outside = space.probes(x)
            return np.where(outside, level, probes @ values)

        return _pointwise(interpolate)
    field = Coefficient("initial", initial, 0)
    return lambda x, cells: field.sample(body.physical(x), cells, body.mesh.subdomains)


def _pointwise(function: Field) -> _CellField:
    return lambda x, _: function(x.reshape(len(x), -1).T).reshape(x.shape[1:])


@dataclass(frozen=True)
class _Run:
    """A scaled forward problem. Its attempts are (value, flux) of shape (2, m, 1 + k), with t = 0 first."""

    body: Body
    f: _CellField
    points: Array
    times: Array
    progress: Progress

    def in_open_space(self, normals: Any) -> Iterator[tuple[Array, float]]:
        body, points = self.body, self.points
        if normals is None:
            normals = outward_normals(body.mesh, points)
        normals = point_array("normals", normals, body.dim)
        if normals.shape != points.shape or not np.linalg.norm(normals, axis=1).all():
            raise InputError(
                f"normals must be nonzero and have the shape of the points, {points.shape}; got {normals.shape}."
            )
        A, b, c, f = (self._everywhere(field) for field in (body.A, body.b, body.c, self.f))
        conormals = np.einsum("ijm,mj->im", A(points.T), normals / np.linalg.norm(normals, axis=1, keepdims=True))
        nudges = 1e-5 * np.eye(body.dim)[:, :, None]
        at_zero = np.array([f(points.T), *((f(points.T + step) - f(points.T - step)) / 2e-5 for step in nudges)])

        corners = simplices.vertices(body.mesh)
        lower, upper = corners.min(axis=0), corners.max(axis=0)
        spread = np.sqrt(np.abs(A(corners.T)).sum(axis=0).max())
        padding = 6 * spread + np.linalg.norm(b(corners.T), axis=0).max()
        # With c = 0 a constant is a solution, and taking it off keeps its size out of the error.
        level = 0.0 if c(corners.T).any() else float(np.median(at_zero[0]))
        spacing = float(np.prod(upper - lower) ** (1 / body.dim) / (40 if body.dim == 2 else 14))
        for attempt in range(20):
            grid = OpenSpace(lower, upper, spacing / 1.5**attempt, 4 * 1.5**attempt, padding)
            if attempt >= 2 and grid.size > _MOST_GRID_POINTS[body.dim]:
                return
            later = grid.evolve(A, b, c, lambda x: f(x) - level, points, self.times, self.progress.advance)
            later[0] += level
            record = np.concatenate([at_zero[..., None], later], axis=2)
            yield np.array([record[0], np.einsum("im,imk->mk", conormals, record[1:])]), 0.5

    def within_walls(self, walls: Walls) -> Iterator[tuple[Array, float]]:
        body = self.body
        while body.mesh.nelements < 200:
            body = body.refined(1)
        yield self._on_mesh(body, "p1", walls, 16), 1.0
        yield self._on_mesh(body, "p2", walls, 24), 1 / 4
        while body.mesh.nelements * 2**body.dim < _MOST_CELLS[body.dim]:
            body = body.refined(1)
            yield self._on_mesh(body, "p2", walls, 32), 1 / 3

    def _on_mesh(self, body: Body, element: str, walls: Walls, steps: int) -> Array:
        space = Space(body.mesh, element)
        operator, terms = forms.weak_operator(space, body), wall_terms(space, body, walls)
        surface = Surface(body.mesh, body.mesh.boundary_facets())
        where = surface.locate(self.points)
        feet, facets = surface.probes(where) @ surface.points, surface.parents[where.cells]
        # f knows the original cells, and refinement keeps each one's children together.
        f = (
            self.f
            if body is self.body
            else lambda x, cells: self.f(x, cells // (body.mesh.nelements // self.body.mesh.nelements))
        )
        at_zero = f(feet.T, body.mesh.f2t[0, facets])
        basis = space.cell_basis(6 if body.dim == 2 else 4)
        level, K = float(np.median(at_zero)), operator.K + terms.matrix(space)
        steady = integration(space.rim) @ terms.inflow(space, level) - level * (operator.transport @ space.one)
        start = integration(basis) @ (f(*quadrature_points(basis)) - level).ravel()
        probes = space.probes(space.onto_curve(feet, facets))[0]
        later = march(
            operator.M, K, space.points, start, lambda _: steady, probes, self.times, steps, self.progress.advance
        )
        place = terms.position(facets)
        value = np.column_stack([at_zero - level, later])
        flux = -terms.exchange[place, None] * (value + (level - terms.level[place, None]))
        # A fixed wall takes its value at once, and its flux at that instant is not defined.
        fixed = terms.fixed[place]
        value[fixed], flux[fixed, 0] = terms.level[place][fixed, None] - level, 0
        return np.array([value + level, flux])

    def _everywhere(self, field: _CellField) -> Field:
        """Extend a field past the mesh: as it is written if that is valid, or else from the nearest cell."""
        mesh = self.body.mesh
        centres = mesh.p[:, mesh.t].mean(axis=1)
        field(centres, np.arange(mesh.nelements))

        def extended(x: Array) -> Array:
            try:
                return field(x, None)  # type: ignore[arg-type]
            except InputError:
                flat = x.reshape(len(x), -1)
            cells = KDTree(centres.T).query(flat.T)[1]
            inside = ~Space(mesh, "p1").probes(flat.T)[1]
            try:
                values = field(np.where(inside, flat, centres[:, cells]), cells)
            except InputError:
                values = field(centres[:, cells], cells)
            return values.reshape(values.shape[:-1] + x.shape[1:])

        return extended
