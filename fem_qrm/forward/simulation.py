"""Forward runs that refine themselves, in the whole space or within walls."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..base.errors import InputError, warn
from ..base.progress import Progress
from ..base.validation import Array, point_array
from ..elements.families.lagrange import P1, P2
from ..elements.quadrature import integration, quadrature_points
from ..elements.space import Family, Space
from ..meshing import simplices
from ..meshing.body import Body
from ..meshing.locate import Locator
from ..problem.history import level_at
from ..problem.noise import peak
from ..problem.walls import Walls
from ..sensors.positions import is_inside
from ..sensors.surface import Surface, outward_normals
from .open_space import Field, OpenSpace
from .stepping import march, steps_for
from .system import System
from .time_grid import read_with_lag

# Refinement stops before these sizes, by dimension.
_MOST_GRID_POINTS = {2: 200_000, 3: 1_200_000}
_MOST_CELLS = {2: 80_000, 3: 40_000}
CellField = Callable[[Array, Array], Array]


def converged(attempts: Iterator[tuple[Array, float]], tolerance: float) -> Array:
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


@dataclass(frozen=True)
class Simulation:
    """A scaled forward problem. Its attempts are (value, flux) of shape (2, m, 1 + k), with t = 0 first."""

    body: Body
    f: CellField
    points: Array
    on_boundary: Array
    start: float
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
        # The ambient, or with c = 0 any constant, is a solution, and taking it off keeps its size out of the error.
        growth = c(corners.T)
        level, drift = self._ambient(growth) if growth.any() else (float(np.median(at_zero[0])), 0.0)
        spacing = float(np.prod(upper - lower) ** (1 / body.dim) / (40 if body.dim == 2 else 14))
        for attempt in range(20):
            grid = OpenSpace(lower, upper, spacing / 1.5**attempt, 4 * 1.5**attempt, padding)
            if attempt >= 2 and grid.size > _MOST_GRID_POINTS[body.dim]:
                return
            later = grid.evolve(A, b, c, lambda x: f(x) - level, points, self.times, self.progress.advance)
            later[0] += level + drift
            record = np.concatenate([at_zero[..., None], later], axis=2)
            yield np.array([record[0], np.einsum("im,imk->mk", conormals * self.on_boundary, record[1:])]), 0.5

    def _ambient(self, growth: Array) -> tuple[float, Array | float]:
        """Return the ambient at the start, and what its later changes add to u everywhere."""
        ambient = self.body.operator.ambient or 0.0
        if not callable(ambient):
            return ambient, 0.0
        if np.ptp(growth) or growth.max() > 0:
            raise InputError(
                "Without walls, an ambient that changes in time needs a constant, negative c. Give walls=."
            )
        first = float(level_at(ambient, np.array([self.start]))[0])
        followed = read_with_lag(
            lambda s: level_at(ambient, self.start + self.body.duration * s)[None], self.times, -1 / growth[:1]
        )
        return first, followed - first

    def within_walls(self, walls: Walls) -> Iterator[tuple[Array, float]]:
        body = self.body
        while body.mesh.nelements < 200:
            body = body.refined(1)
        yield self._on_mesh(body, P1, walls, 16), 1.0
        yield self._on_mesh(body, P2, walls, 24), 1 / 4
        while body.mesh.nelements * 2**body.dim < _MOST_CELLS[body.dim]:
            body = body.refined(1)
            yield self._on_mesh(body, P2, walls, 32), 1 / 3

    def _on_mesh(self, body: Body, family: Family, walls: Walls, steps: int) -> Array:
        space = Space(body.mesh, family)
        system = System.assemble(space, body, walls)
        terms = system.walls
        surface = Surface(body.mesh, body.mesh.boundary_facets())
        where = surface.locate(self.points)
        feet, facets = surface.probes(where) @ surface.points, surface.parents[where.cells]
        # f knows the original cells, and refinement keeps each one's children together.
        f = (
            self.f
            if body is self.body
            else lambda x, cells: self.f(x, cells // (body.mesh.nelements // self.body.mesh.nelements))
        )
        inside = ~self.on_boundary | (
            (where.distance > 1e-6) & is_inside(body.mesh, self.points) & (not simplices.is_curved(body.mesh))
        )
        positions = np.where(inside[:, None], self.points, space.onto_curve(feet, facets))
        cells = np.where(
            inside, Locator(body.mesh.p.T[body.mesh.t.T]).locate(self.points, reach=0.0).cells, body.mesh.f2t[0, facets]
        )
        at_zero = np.r_[f(np.where(inside[:, None], self.points, feet).T, cells), f(feet.T, body.mesh.f2t[0, facets])]
        basis = space.cell_basis(6 if body.dim == 2 else 4)
        level = float(np.median(at_zero))
        start = integration(basis) @ (f(*quadrature_points(basis)) - level).ravel()
        probes = space.probes(np.vstack([positions, space.onto_curve(feet, facets)]))[0]

        def load(t: float) -> Array:
            return np.asarray(system.loads @ system.histories(np.array([self.start + t * body.duration]), level)[:, 0])

        speed = float(np.linalg.norm(body.b(*quadrature_points(space.cells)), axis=0).mean())
        steps = steps_for(system, 0.0, speed * steps / 12, steps)
        later = march(system.M, system.K, space.points, start, load, probes, self.times, steps, self.progress.advance)
        value, at_feet = np.split(np.column_stack([at_zero, later + level]), 2)
        place = terms.position(facets)
        outside = terms.level(facets, self.start + body.duration * np.r_[0, self.times])
        flux = -terms.exchange[place, None] * (at_feet - outside)
        # A fixed wall takes its value at once, and its flux at that instant is not defined.
        fixed = terms.fixed[place]
        value[fixed & ~inside], flux[fixed, 0] = outside[fixed & ~inside], 0
        return np.array([value, flux])

    def _everywhere(self, field: CellField) -> Field:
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
            inside = ~Space(mesh, P1).probes(flat.T)[1]
            try:
                values = field(np.where(inside, flat, centres[:, cells]), cells)
            except InputError:
                values = field(centres[:, cells], cells)
            return values.reshape(values.shape[:-1] + x.shape[1:])

        return extended
