"""Time stepping for M u' + K u = load(t), which shares nothing with the inversion's time basis."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from ..base.validation import Array
from ..linalg.backends import general_solver
from .history import History
from .system import System

# Alexander's three-stage method: third order and L-stable, with one matrix for all stages.
GAMMA = 0.435866521508459
STAGES = np.array(
    [
        [GAMMA, 0, 0],
        [(1 - GAMMA) / 2, GAMMA, 0],
        [-(6 * GAMMA**2 - 16 * GAMMA + 1) / 4, (6 * GAMMA**2 - 20 * GAMMA + 5) / 4, GAMMA],
    ]
)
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
    loads, is_first = system.loads @ strengths, np.arange(strengths.shape[1]) == 0
    shortest = min(times[0], _SHORTEST_DELAY) if varying else times[0]
    moments, seen = [], []
    for now, u in _march(
        system,
        points,
        np.outer(initial_load, is_first),
        lambda t: loads + np.outer(further_load(t), is_first),
        shortest,
        steps,
        advance,
    ):
        moments.append(now)
        seen.append(outputs.probes @ u + outputs.direct @ strengths)
    responses = [CubicSpline(moments, column) for column in np.moveaxis(np.array(seen), 2, 0)]
    record = responses[0](np.maximum(times, moments[0])).T
    for number, step_response in zip(varying, responses[1:], strict=True):
        record += histories[number].response(step_response, moments[0], times, steady[number])
    return np.asarray(record)


def _march(
    system: System,
    points: Array,
    initial_loads: Array,
    loads: Callable[[float], Array],
    shortest: float,
    steps: int,
    advance: Callable[[float], None],
) -> Iterator[tuple[float, Array]]:
    """Yield t and u, shape (n, c). Steps start far below `shortest` and grow with t, `steps` for each factorisation."""
    levels = int(np.ceil(-np.log(max(shortest, 1e-7)) / np.log(_GROWTH) - 1e-6)) + 1
    M, held, now = system.M, initial_loads, 0.0
    for level, end in enumerate(float(_GROWTH) ** -np.arange(levels)[::-1]):
        step = (end - now) / steps
        solve = general_solver(M + GAMMA * step * system.K, points)
        for number in range(steps):
            slopes: list[Array] = []
            for row in STAGES:
                known = held + step * sum(weight * slope for weight, slope in zip(row, slopes, strict=False))
                u = np.column_stack([*map(solve, (known + GAMMA * step * loads(now + step * row.sum())).T)])
                slopes.append((M @ u - known) / (GAMMA * step))
            held, now = M @ u, now + step
            advance((level + (number + 1) / steps) / levels)
            yield now, u


def steps_for(growth: float, crossings: float, least: int) -> int:
    """Return steps for each factorisation that follow growth, and a drift over some depths."""
    return least + int(min(4 * max(growth, 0.0) + 12 * crossings, 400))
