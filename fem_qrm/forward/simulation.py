"""Forward runs that refine themselves, in the whole space or within walls."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from ..base.errors import InputError, warn
from ..base.progress import Progress
from ..base.validation import Array, point_array
from ..elements.families.lagrange import P1, P2
from ..elements.quadrature import capacity_at, integration, quadrature_points
from ..elements.space import Family, Space
from ..meshing import simplices
from ..meshing.body import Body, CellField
from ..meshing.locate import Locator
from ..problem.history import level_at
from ..problem.noise import peak
from ..problem.release import Release
from ..problem.walls import Walls
from ..sensors.positions import is_inside
from ..sensors.surface import Surface, outward_normals
from .history import History
from .open_space import Field, OpenSpace
from .stepping import Outputs, run, steps_for
from .system import System, power_history
from .time_grid import read_with_lag

# Refinement stops before these sizes, by dimension.
_MOST_GRID_POINTS = {1: 1_500, 2: 200_000, 3: 1_200_000}
_MOST_CELLS = {1: 20_000, 2: 80_000, 3: 40_000}
# Attempts that differ this many times more than the last two did have blown up.
_BLOWN_UP = 100
# Without walls, the response to an impulse of heating is worked out at these scaled times.
_DELAYS = np.r_[0, np.geomspace(1e-6, 1, 200)]


def converged(attempts: Iterator[tuple[Array, float]], tolerance: float) -> Array:
    """Take attempts until two agree. Each comes with the share of their difference that is its own error."""
    (record, _), error = next(attempts), np.inf
    change = np.inf
    for finer, share in attempts:
        # A very fine Fourier grid can blow up at a jump, and then the last attempt stands.
        if not peak(finer - record) <= _BLOWN_UP * change:
            break
        signals = (finer[0, :, 1:] - np.median(finer[0, :, 0]), finer[1, :, 1:])
        # A flux that is zero by symmetry or by a wall is judged against the value's signal.
        sizes = np.array([peak(signal) for signal in signals])
        sizes = np.maximum(sizes, 1e-4 * sizes.max() + 1e-9 * peak(finer))
        error = share * float((np.abs(finer - record)[:, :, 1:].max(axis=(1, 2)) / np.maximum(sizes, 1e-300)).max())
        change, record = peak(finer - record), finer
        if error <= tolerance:
            return record
    warn(
        f"The simulation's error is about {error:.2%} of the peak, above the tolerance of {tolerance:.2%}. Jumps in f "
        "or A, and very early times, converge slowly. Raise tolerance, or with walls use a finer mesh."
    )
    return record


@dataclass(frozen=True)
class Simulation:
    """A scaled forward problem. Its attempts are (value, flux) of shape (2, m, 1 + k), with t = 0 first.

    With a `release`, the body starts at the `background`, and f above that arrives over time.
    """

    body: Body
    f: CellField
    points: Array
    on_boundary: Array
    start: float
    times: Array
    progress: Progress
    release: Release | None
    background: float

    def in_open_space(self, normals: Any) -> Iterator[tuple[Array, float]]:
        body, points = self.body, self.points
        if normals is None:
            normals = outward_normals(body.mesh, points)
        normals = point_array("normals", normals, body.dim)
        if normals.shape != points.shape or not np.linalg.norm(normals, axis=1).all():
            raise InputError(
                f"normals must be nonzero and have the shape of the points, {points.shape}; got {normals.shape}."
            )
        A, b, c, capacity, f = map(self._everywhere, (body.A, body.b, body.c, body.capacity, self._initial))
        conormals = np.einsum("ijm,mj->im", A(points.T), normals / np.linalg.norm(normals, axis=1, keepdims=True))
        nudges = 1e-5 * np.eye(body.dim)[:, :, None]
        at_zero = np.array([f(points.T), *((f(points.T + step) - f(points.T - step)) / 2e-5 for step in nudges)])

        corners = simplices.vertices(body.mesh)
        lower, upper = corners.min(axis=0), corners.max(axis=0)
        spread = np.sqrt((np.abs(A(corners.T)).sum(axis=0) / capacity(corners.T)).max())
        padding = 6 * spread + np.linalg.norm(b(corners.T) / capacity(corners.T), axis=0).max()
        # The ambient, or with c = 0 any constant, is a solution, and taking it off keeps its size out of the error.
        growth = c(corners.T) / capacity(corners.T)
        usual = float(np.median(f(body.boundary_corners.mean(axis=1).T)))
        level, drift = self._ambient(growth) if growth.any() else (usual, 0.0)
        spacing = float(np.prod(upper - lower) ** (1 / body.dim) / (40 if body.dim < 3 else 14))
        for attempt in range(20):
            grid = OpenSpace(lower, upper, body.frame, spacing / 1.5**attempt, 4 * 1.5**attempt, padding)
            if attempt >= 2 and grid.size > _MOST_GRID_POINTS[body.dim]:
                return
            evolve = partial(grid.evolve, A, b, c, capacity, points=points, advance=self.progress.advance)
            later = evolve(lambda x: f(x) - level, times=self.times)
            later[0] += level + drift
            for warming, history in self._sources():
                impulse_response = evolve(self._everywhere(warming), times=_DELAYS).reshape(-1, len(_DELAYS))
                step_response = CubicSpline(_DELAYS, impulse_response.T).antiderivative()
                later += history.response(step_response, _DELAYS[1], self.times).reshape(later.shape)
            record = np.concatenate([at_zero[..., None], later], axis=2)
            yield np.array([record[0], np.einsum("im,imk->mk", conormals * self.on_boundary, record[1:])]), 0.5

    def _initial(self, x: Array, cells: Array) -> Array:
        return np.full(x.shape[1:], self.background) if self.release else self.f(x, cells)

    def _sources(self) -> Iterator[tuple[CellField, History]]:
        """Yield the rate of warming that each heating and the release cause, and its history."""
        body = self.body

        def warming(pattern: CellField, x: Array, cells: Array) -> Array:
            return pattern(x, cells) / body.capacity(x, cells)

        for pattern, power in body.heating:
            yield partial(warming, pattern), power_history(power, self.start, body.duration)
        if self.release:
            history = History(self.release, self.start, body.duration)
            yield lambda x, cells: (self.f(x, cells) - self.background) * body.duration, history

    def _ambient(self, growth: Array) -> tuple[float, Array | float]:
        """Return the ambient at the start, and what its later changes add to u everywhere."""
        ambient = self.body.operator.ambient or 0.0
        if not callable(ambient):
            return ambient, 0.0
        if np.ptp(growth) or growth.max() > 0:
            raise InputError(
                "Without walls, an ambient that changes in time needs a constant, negative c / capacity. Give walls=."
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
        space = Space(body.mesh, family, body.frame)
        system = System.assemble(space, body, walls)
        surface = Surface(body.mesh, body.boundary)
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
        of_f = f(np.where(inside[:, None], self.points, feet).T, cells), f(feet.T, body.mesh.f2t[0, facets])
        basis = space.cell_basis(6 if body.dim < 3 else 4)
        level = self.background if self.release else float(np.median(of_f))
        at_zero = np.concatenate(of_f) - level
        content = integration(basis) @ (capacity_at(basis, body) * (f(*quadrature_points(basis)) - level)).ravel()
        if self.release:
            system = system.with_source(body.duration * content, self.release)
            content, at_zero = 0 * content, 0 * at_zero
        at_sensors, at_feet = (space.probes(x)[0] for x in (positions, space.onto_curve(feet, facets)))
        outputs = Outputs.value_and_flux(system, at_sensors, at_feet, facets)
        histories = system.histories(self.start, body.duration)
        velocity = body.b(*quadrature_points(space.cells)) / capacity_at(space.cells, body)
        steps = steps_for(0.0, float(np.linalg.norm(velocity, axis=0).mean()) * steps / 12, steps)
        later = run(system, space.points, content, histories, level, outputs, self.times, steps, self.progress.advance)

        place, count = system.walls.position(facets), len(facets)
        first_inputs = np.array([history.first for history in histories]) - level * system.is_level
        first_flux = outputs.direct[count:] @ first_inputs - system.walls.exchange[place] * at_zero[count:]
        value, flux = np.split(np.column_stack([np.r_[at_zero[:count], first_flux], later]), 2)
        value += level
        # A fixed wall takes its value at once, and its flux at that instant is not defined.
        fixed = system.walls.fixed[place]
        flux[fixed, 0] = 0
        for sensor in np.flatnonzero(fixed & ~inside):
            value[sensor] = histories[system.walls.owners[place[sensor]]](np.r_[0, self.times])
        return np.array([value, flux * self.on_boundary[:, None]])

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
