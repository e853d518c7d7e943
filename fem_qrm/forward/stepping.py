"""Time stepping for M u' + K u = load(t), which shares nothing with the inversion's time basis."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from ..base.validation import Array
from ..linalg.backends import general_solver
from ..linalg.krylov import KrylovBasis
from ..problem.dependence import OutOfRange
from ..problem.noise import peak
from .history import History
from .sdirk import GAMMA, Step, march
from .system import System

_GROWTH = 4
# An input that changes needs the response from this share of the run on, since it may jump just before any sample.
_SHORTEST_DELAY = 1e-5
# Below this many unknowns, trying Krylov spaces takes longer than stepping the whole one.
_WORTH_PROJECTING = 3000
# Their sizes, for each load. A front that drifts far needs more than the last, and is stepped in the whole space.
_KRYLOV_SIZES = (12, 16, 20, 25, 31, 38, 47, 58, 72)
_MOST_VECTORS = 400
# The shift, over the geometric mean of the rates that the first and the last sample see.
_SHIFT = 3.0
# Two spaces must agree to this share of the run's tolerance, since their difference may understate the error.
_PROJECTION_SHARE = 0.2


@dataclass(frozen=True)
class Outputs:
    """What is recorded of a run: probes @ u + direct @ inputs, with shapes (m, n) and (m, s).

    A nonlinear wall adds to the flux, by the value that `at_feet` gives on the facets at `places` on the boundary.
    """

    probes: Any
    direct: Array
    at_feet: Any = None
    places: Any = None

    @classmethod
    def value_and_flux(cls, system: System, at_sensors: Any, at_feet: Any, facets: Array) -> "Outputs":
        """The value at each sensor, and then the flux that the wall's law gives at each foot."""
        place = system.walls.position(facets)
        probes = sparse.vstack([at_sensors, -sparse.diags_array(system.walls.exchange[place]) @ at_feet], format="csr")
        drives = system.walls.drives(len(system.inputs))[place]
        return cls(probes, np.vstack([0 * drives, drives]), at_feet, place)


def run(
    system: System,
    points: Array,
    initial_load: Array,
    histories: list[History],
    background: float,
    outputs: Outputs,
    times: Array,
    steps: int,
    advance: Callable[[float], None],
    further_load: Callable[[float], Array | float] = lambda _: 0.0,
) -> Array:
    """Return the outputs at positive `times` up to 1, shape (m, k), given M u(0) and any smooth `further_load`.

    An input that changes is stepped as a constant of its own, and convolved afterwards. So it may jump at any time.
    """
    varying = [number for number, history in enumerate(histories) if history.varies]
    steady, strengths = _strengths(system, histories, background)
    loads = system.loads @ strengths
    is_first = np.arange(strengths.shape[1]) == 0
    shortest = min(times[0], _SHORTEST_DELAY) if varying else times[0]
    moments = []
    seen = []
    equation = _LinearEquation(system, points, lambda t: loads + np.outer(further_load(t), is_first))
    for now, u in march(equation, _GrowingSteps(shortest, steps, advance), np.outer(initial_load, is_first)):
        moments.append(now)
        seen.append(outputs.probes @ u + outputs.direct @ strengths)
    responses = [CubicSpline(moments, column) for column in np.moveaxis(np.array(seen), 2, 0)]
    record = responses[0](np.maximum(times, moments[0])).T
    for number, step_response in zip(varying, responses[1:], strict=True):
        record += histories[number].response(step_response, moments[0], times, steady[number])
    return np.asarray(record)


def projected_run(
    system: System,
    points: Array,
    initial_load: Array,
    histories: list[History],
    background: float,
    outputs: Outputs,
    times: Array,
    steps: int,
    advance: Callable[[float], None],
    tolerance: float,
) -> Array:
    """Return what `run` does, to a `tolerance`, by taking its steps in Krylov spaces that grow until two agree.

    That takes one factorisation and a few dozen solves, where `run` takes several and hundreds.
    """

    def run_of(system: System, points: Array, start: Array, outputs: Outputs, tell: Callable[[float], None]) -> Array:
        return run(system, points, start, histories, background, outputs, times, steps, tell)

    loads = np.column_stack([initial_load, system.loads @ _strengths(system, histories, background)[1]])
    loads = loads[:, loads.any(axis=0)]
    count = loads.shape[1]
    sizes = [count * size for size in _KRYLOV_SIZES if 0 < count * size <= _MOST_VECTORS]
    if len(points) < _WORTH_PROJECTING or len(sizes) < 2:
        return run_of(system, points, initial_load, outputs, advance)
    shift = _SHIFT / np.sqrt(max(times[0], _SHORTEST_DELAY))
    basis = KrylovBasis(general_solver(system.K + shift * system.M, points), system.M, loads, sizes[-1])
    coarser = None
    for size in sizes:
        V = basis.extended(size)
        small = replace(
            system,
            M=sparse.eye_array(V.shape[1], format="csr"),
            K=sparse.csr_array(V.T @ (system.K @ V)),
            loads=V.T @ system.loads,
        )
        seen = replace(outputs, probes=outputs.probes @ V)
        record = run_of(small, np.zeros((V.shape[1], 1)), initial_load @ V, seen, lambda _: None)
        advance(size / sizes[-1])
        if coarser is not None and _agree(record, coarser, _PROJECTION_SHARE * tolerance):
            return record
        coarser = record
    del basis, V
    return run_of(system, points, initial_load, outputs, advance)


def _agree(record: Array, other: Array, tolerance: float) -> bool:
    """Compare the values, and then the fluxes, each with its own peak."""
    halves = zip(np.split(record, 2), np.split(other, 2), strict=True)
    return all(np.abs(one - two).max() <= tolerance * peak(one) for one, two in halves)


def _strengths(system: System, histories: list[History], background: float) -> tuple[Array, Array]:
    """Return the inputs' steady parts, shape (s,), and the inputs of each column that is stepped, shape (s, c)."""
    varies = np.array([history.varies for history in histories])
    # A level changes from its first value, and a power from zero.
    steady = np.array([history.first for history in histories])
    steady[varies] *= system.is_level[varies]
    return steady, np.column_stack([steady - background * system.is_level, np.eye(len(histories))[:, varies]])


class _LinearEquation:
    """y' = loads(t) - K u with y = M u, for several columns at once. So the initial state is needed only as a load."""

    def __init__(self, system: System, points: Array, loads: Callable[[float], Array]) -> None:
        self._system = system
        self._points = points
        self._loads = loads

    def factorise(self, now: float, length: float, y: Array, slope: Array) -> None:
        self._solve = general_solver(self._system.M + GAMMA * length * self._system.K, self._points)

    def stage(self, t: float, length: float, before: Array, guess: Array) -> tuple[Array, Array]:
        right_hand_sides = before + GAMMA * length * self._loads(t)
        u = np.column_stack([self._solve(column) for column in right_hand_sides.T])
        return (self._system.M @ u - before) / (GAMMA * length), u

    def error(self, length: float, slopes: list[Array]) -> float:
        """Whole runs are compared with finer ones instead."""
        return 0.0


class _GrowingSteps:
    """Steps that start far below `shortest` and grow with t up to 1, with `count` for each factorisation."""

    def __init__(self, shortest: float, count: int, advance: Callable[[float], None]) -> None:
        levels = int(np.ceil(-np.log(max(shortest, 1e-7)) / np.log(_GROWTH) - 1e-6)) + 1
        ends = float(_GROWTH) ** -np.arange(levels)[::-1]
        lengths = np.diff(ends, prepend=0) / count
        self._steps = [Step(length, number == 0) for length in lengths for number in range(count)]
        self._taken = 0
        self._advance = advance

    def next_step(self, now: float) -> Step | None:
        return self._steps[self._taken] if self._taken < len(self._steps) else None

    def accepts(self, now: float, error: float, refusal: OutOfRange | None) -> bool:
        if refusal:
            raise refusal
        self._taken += 1
        self._advance(self._taken / len(self._steps))
        return True


def steps_for(growth: float, crossings: float, least: int) -> int:
    """Return steps for each factorisation that follow growth, and a drift over some widths of the state."""
    return least + int(min(4 * max(growth, 0.0) + 12 * crossings, 400))
