"""Time stepping for M u' + K u = load(t), which shares nothing with the inversion's time basis."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from ..base.validation import Array
from ..linalg.backends import general_solver
from ..problem.dependence import OutOfRange
from .history import History
from .sdirk import GAMMA, Step, march
from .system import System

_GROWTH = 4
# An input that changes needs the response from this share of the run on, since it may jump just before any sample.
_SHORTEST_DELAY = 1e-5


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
    # A level changes from its first value, and a power from zero.
    steady = np.array([history.first for history in histories])
    steady[varying] *= system.is_level[varying]
    strengths = np.column_stack([steady - background * system.is_level, np.eye(len(histories))[:, varying]])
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
