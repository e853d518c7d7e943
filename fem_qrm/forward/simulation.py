"""Forward runs that refine themselves, in the whole space or within walls."""

from collections.abc import Callable, Iterator
from contextlib import suppress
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
from ..problem.operator import changing_terms, nonlinear_terms
from ..problem.release import Release
from ..problem.walls import Walls, depends_on_u
from ..sensors.boundary import Sensors
from ..sensors.placement import outward_normals
from .history import History
from .nonlinear.remainder import Remainder
from .nonlinear.runs import runner
from .nonlinear.stabilised import stabilised_steps
from .open_space import Field, OpenSpace
from .stepping import Outputs, steps_for
from .system import System, power_history
from .time_grid import TimeGrid, read_with_lag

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
    tolerance: float

    def in_open_space(self, normals: Any) -> Iterator[tuple[Array, float]]:
        body, points = self.body, self.points
        if body.operator.contact:
            raise InputError("A contact cannot be simulated in the open. Give walls=, such as 'insulated'.")
        if normals is None:
            normals = outward_normals(body, points)
        normals = point_array("normals", normals, body.dim)
        if normals.shape != points.shape or not np.linalg.norm(normals, axis=1).all():
            raise InputError(
                f"normals must be nonzero and have the shape of the points, {points.shape}; got {normals.shape}."
            )
        f = self._everywhere(self._initial)
        normals = normals / np.linalg.norm(normals, axis=1, keepdims=True) * self.on_boundary[:, None]
        nudges = 1e-5 * np.eye(body.dim)[:, :, None]
        at_zero = np.array([f(points.T), *((f(points.T + step) - f(points.T - step)) / 2e-5 for step in nudges)])

        corners = simplices.vertices(body.mesh)
        lower, upper = corners.min(axis=0), corners.max(axis=0)
        padding = max(self._reach(frozen, corners.T, f(corners.T)) for frozen in body.moments())
        usual = float(np.median(f(body.boundary_corners.mean(axis=1).T)))
        evolve = self._in_steps if nonlinear_terms(body.operator) or body.schedule else self._linearly
        spacing = float(np.prod(upper - lower) ** (1 / body.dim) / (40 if body.dim < 3 else 14))
        for attempt in range(20):
            grid = OpenSpace(lower, upper, body.frame, spacing / 1.5**attempt, 4 * 1.5**attempt, padding)
            if attempt >= 2 and grid.size > _MOST_GRID_POINTS[body.dim]:
                return
            record = np.concatenate([at_zero[..., None], evolve(grid, usual)], axis=2)
            flux = np.einsum("mi,ijmk,jmk->mk", normals, self._at_sensors(record[0]), record[1:])
            yield np.array([record[0], flux]), 0.5

    def _reach(self, body: Body, x: Array, u: Array) -> float:
        """Return how far diffusion and drift carry anything within the run, as they are at some points."""
        A, inertia = (self._at(law, x)(u) for law in (body.A, body.capacity))
        spread = np.sqrt((np.abs(A).sum(axis=0) / inertia).max())
        return float(6 * spread + np.linalg.norm(self._everywhere(body.b)(x) / inertia, axis=0).max())

    def _at_sensors(self, u: Array) -> Array:
        """Return A where the sensors read u, shape (m, 1 + k)."""
        body = self.body
        if "A" not in changing_terms(body.operator):
            return self._at(body.A, np.broadcast_to(self.points.T[..., None], (body.dim, *u.shape)))(u)
        where = self._stand_ins(body.A, self.points.T)
        times = self.start + body.duration * np.r_[0, self.times]
        return np.stack([body.at(time).A(*where, own) for time, own in zip(times, u.T, strict=True)], axis=-1)

    def _linearly(self, grid: OpenSpace, usual: float) -> Array:
        """Return u and its gradient at the sensors, shape (1 + d, m, k). `usual` is the level of f on the boundary."""
        body, corners = self.body, simplices.vertices(self.body.mesh).T
        A, b, c, capacity, f = map(self._everywhere, (body.A, body.b, body.c, body.capacity, self._initial))
        # The ambient, or with c = 0 any constant, is a solution, and taking it off keeps its size out of the error.
        growth = c(corners) / capacity(corners)
        level, drift = self._ambient(growth) if growth.any() else (usual, 0.0)
        evolve = partial(grid.evolve, A, b, c, capacity, points=self.points, advance=self.progress.advance)
        later = evolve(lambda x: f(x) - level, times=self.times)
        later[0] += level + drift
        for pattern, history in self._sources():
            warming = self._everywhere(partial(_over_capacity, body, pattern))
            step_response = CubicSpline(
                _DELAYS, evolve(warming, times=_DELAYS).reshape(-1, len(_DELAYS)).T
            ).antiderivative()
            later += history.response(step_response, _DELAYS[1], self.times).reshape(later.shape)
        return later

    def _in_steps(self, grid: OpenSpace, usual: float) -> Array:
        """The same by steps in time. The body is linearised at one level, so its c is the stated one."""
        body, x = self.body, grid.folded_points
        capacity = self._at(body.capacity, x)
        where = [self._stand_ins(field, x) for field in (body.A, body.b, body.c)]
        reaction = (lambda _: 0.0) if body.operator.reaction is None else self._at(body.reaction, x)
        steady = body.b(*where[1]), body.c(*where[2])
        weights = [History(one, self.start, body.duration) for one in (body.schedule.weights if body.schedule else ())]
        ambient = History(body.operator.ambient or 0.0, self.start, body.duration)
        sources = [(grid.sampled(self._everywhere(pattern)), history) for pattern, history in self._sources()]

        def coefficients(t: float, u: Array) -> tuple[Array, Array, Array]:
            if not weights:
                return body.A(*where[0], u), *steady
            frozen = body.at(self.start + body.duration * min(t, 1.0))
            return frozen.A(*where[0], u), frozen.b(*where[1]), frozen.c(*where[2])

        def rate(t: float, v: Array) -> Array:
            u, now = v + usual, np.array([min(t, 1.0)])
            A, b, c = coefficients(t, u)
            supply = sum(pattern * history(now) for pattern, history in sources) + c * (u - ambient(now)) + reaction(u)
            return grid.even((grid.transport(A, b)(v) + supply) / capacity(u))

        def stiffness(t: float, v: Array) -> float:
            return grid.fastest_rate(*coefficients(t, v + usual), capacity(v + usual))

        f = self._everywhere(self._initial)
        start, observe = grid.sampled(lambda x: f(x) - usual), grid.observer(self.points)
        delivered = [
            np.abs(pattern / capacity(start + usual)).max() * (abs(history.first) + history.mean_change)
            for pattern, history in sources
        ]
        size, inputs = max([np.abs(start).max(), *delivered]), [ambient, *weights, *(history for _, history in sources)]
        moments, seen = [0.0], [observe(start)]
        for now, v in stabilised_steps(rate, stiffness, start, self.tolerance, size, inputs):
            moments.append(now)
            seen.append(observe(v))
            self.progress.advance(now)
        later = np.tensordot(seen, TimeGrid(np.array(moments)).interpolation(self.times).toarray(), (0, 1))
        later[0] += usual
        return later

    def _initial(self, x: Array, cells: Array) -> Array:
        return np.full(x.shape[1:], self.background) if self.release else self.f(x, cells)

    def _sources(self) -> Iterator[tuple[CellField, History]]:
        """Yield the pattern of each heating and of the release, and its history."""
        body = self.body

        def released(x: Array, cells: Array) -> Array:
            return np.asarray(body.capacity(x, cells) * (self.f(x, cells) - self.background) * body.duration)

        for pattern, power in body.heating:
            yield pattern, power_history(power, self.start, body.duration)
        if self.release:
            yield released, History(self.release, self.start, body.duration)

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
        body = body.bent()
        space = Space.on(body, family)
        system = System.assemble(space, body, walls)
        sensors = Sensors(body, body.frame.physical(self.points), self.on_boundary)
        facets, inside, positions = sensors.facets, sensors.are_inside(space), sensors.positions(space)
        # f knows the original cells, and refinement keeps each one's children together.
        f = (
            self.f
            if body.mesh.nelements == self.body.mesh.nelements
            else lambda x, cells: self.f(x, cells // (body.mesh.nelements // self.body.mesh.nelements))
        )
        cells = np.where(
            inside, Locator(body.mesh.p.T[body.mesh.t.T]).locate(self.points, reach=0.0).cells, body.mesh.f2t[0, facets]
        )
        feet = space.onto_curve(sensors.feet, facets)
        of_f = f(positions.T, cells), f(feet.T, body.mesh.f2t[0, facets])
        basis = space.cell_basis(6 if body.dim < 3 else 4)
        level = self.background if self.release else float(np.median(of_f))
        at_zero = np.concatenate(of_f) - level
        content = integration(basis) @ (capacity_at(basis, body) * (f(*quadrature_points(basis)) - level)).ravel()
        if self.release:
            system = system.with_source(body.duration * content, self.release)
            content, at_zero = 0 * content, 0 * at_zero
        at_sensors, at_feet = (space.probes(x)[0] for x in (positions, feet))
        outputs = Outputs.value_and_flux(system, at_sensors, at_feet, facets)
        histories = system.histories(self.start, body.duration)
        velocity = body.b(*quadrature_points(space.cells)) / capacity_at(space.cells, body)
        # Each attempt must be finer in time too, or their agreement would hide that error.
        tolerance = self.tolerance * (16 / steps) ** 3
        steps = steps_for(0.0, float(np.linalg.norm(velocity, axis=0).mean()) * steps / 12, steps)
        run = runner(space, body, walls, system, level, self.start, steps, tolerance)
        later = run(content, histories, outputs, self.times, self.progress.advance)

        place, count = system.walls.position(facets), len(facets)
        first_inputs = np.array([history.first for history in histories]) - level * system.is_level
        first_flux = outputs.direct[count:] @ first_inputs - system.walls.exchange[place] * at_zero[count:]
        first_flux *= system.walls.gains_at(place, np.array([self.start]))[:, 0]
        if any(map(depends_on_u, walls.values())):
            remainder = Remainder(space, body, walls, system.walls, level, self.start)
            first_flux += remainder.through_walls(0, place, at_zero[count:])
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
        return lambda x: field(*self._stand_ins(field, x))

    def _at(self, law: Callable[..., Array], x: Array) -> Callable[[Array], Array]:
        """The same for a law at fixed points, as a function of u there."""
        return partial(law, *self._stand_ins(lambda *where: law(*where, self.body.linearisation.level), x))

    def _stand_ins(self, field: CellField, x: Array) -> tuple[Array, Any]:
        """Return the points and the cells at which a field is evaluated for `x`."""
        mesh = self.body.mesh
        centres = mesh.p[:, mesh.t].mean(axis=1)
        field(centres, np.arange(mesh.nelements))
        with suppress(InputError):
            field(x, None)  # type: ignore[arg-type]
            return x, None
        flat = x.reshape(len(x), -1)
        cells = KDTree(centres.T).query(flat.T)[1].reshape(x.shape[1:])
        inside = ~Space(mesh, P1).probes(flat.T)[1].reshape(cells.shape)
        with suppress(InputError):
            field(near := np.where(inside, x, centres[:, cells]), cells)
            return near, cells
        return centres[:, cells], cells


def _over_capacity(body: Body, pattern: CellField, x: Array, cells: Array) -> Array:
    return pattern(x, cells) / body.capacity(x, cells)
