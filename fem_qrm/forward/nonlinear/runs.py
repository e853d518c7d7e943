"""Runs of a nonlinear equation: whole, or as its excess over a run of the linear one."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.interpolate import CubicSpline

from ...base.validation import Array
from ...elements.space import Space
from ...linalg.backends import general_solver
from ...meshing.body import Body
from ...problem.linearisation import is_nonlinear
from ...problem.walls import Walls
from ..driven import State
from ..history import History
from ..stepping import Outputs, projected_run, run
from ..system import System
from ..time_grid import TimeGrid
from .adaptive import Stepping, root_mean_square
from .remainder import Remainder

# The estimate is that of a method of lower order, so the true error is several times smaller.
TOLERANCE = 1e-3
# The first step, as a share of the time to the first sample.
_FIRST_STEP = 1 / 8
# A state that has faded to this share of its largest size needs no more digits.
_FADED = 0.1
# Following a blow-up to its end takes long, and no iteration could take off an excess this many times the state.
_RUN_AWAY = 30


def excess(
    system: System,
    remainder: Remainder,
    points: Array,
    linear: State,
    grid: TimeGrid,
    first_sample: float,
    tolerance: float = TOLERANCE,
) -> State:
    """Return what the nonlinear terms add to a state of the linear equation, which holds all of its inputs.

    Only that excess is stepped, so the steps' error vanishes with the nonlinearity.
    """
    # The state is singular at time zero itself.
    histories = CubicSpline(grid.nodes[1:], linear.histories[1:])
    states = histories(np.r_[first_sample, np.linspace(0.1, 1, 10)]) @ linear.coefficients.T
    size, largest = max(root_mean_square(system, state) for state in states), np.abs(states).max()

    def known(t: float) -> tuple[Array, Array]:
        return linear.coefficients @ histories(t), linear.coefficients @ histories(t, 1)

    stepping = Stepping(
        system, remainder, points, tolerance, _FADED * size, known=known, largest=_RUN_AWAY * largest or np.inf
    )
    start = np.zeros(len(points))
    moments, steps = zip((0.0, start), *stepping.march(start, _FIRST_STEP * first_sample), strict=True)
    return State(np.array(steps[1:]).T, stepping.grid(moments).interpolation(grid.nodes).toarray()[:, 1:])


def runner(
    space: Space,
    body: Body,
    walls: Walls,
    system: System,
    background: float,
    start: float,
    steps: int,
    tolerance: float,
) -> Callable[..., Array]:
    """Return `run` with some `steps` for a linear and steady equation, and otherwise its like that meets a `tolerance`.

    Either takes the initial load, the histories, the outputs, the times, `advance` and any further load.
    """

    def linear(
        initial_load: Array,
        histories: list[History],
        outputs: Outputs,
        times: Array,
        advance: Callable[[float], None],
        further_load: Callable[[float], Array | float] | None = None,
    ) -> Array:
        problem = system, space.points, initial_load, histories, background, outputs, times, steps, advance
        return run(*problem, further_load) if further_load else projected_run(*problem, tolerance)

    if not (is_nonlinear(body.operator, walls) or system.changes):
        return linear
    remainder = Remainder(space, body, walls, system.walls, background, start)
    return partial(_run_nonlinear, system, remainder, space.points, background, tolerance)


def _run_nonlinear(
    system: System,
    remainder: Remainder,
    points: Array,
    background: float,
    tolerance: float,
    initial_load: Array,
    histories: list[History],
    outputs: Outputs,
    times: Array,
    advance: Callable[[float], None],
    further_load: Callable[[float], Array | float] = lambda _: 0.0,
) -> Array:
    def inputs(t: float) -> Array:
        return np.array([history(np.array([min(t, 1.0)]))[0] for history in histories]) - background * system.is_level

    def load(t: float, weights: Array) -> Array:
        return np.asarray(system.load_for(inputs(t), weights) + further_load(t))

    def seen(t: float, u: Array) -> Array:
        linear = outputs.probes @ u + outputs.direct @ inputs(t)
        return np.r_[linear, remainder.through_walls(t, outputs.places, outputs.at_feet @ u)]

    start = general_solver(system.M, points)(initial_load)
    # One implicit step over the whole run says roughly how large the inputs make u.
    typical = np.abs(inputs(0)) + [history.mean_change for history in histories]
    push = system.loads @ typical + further_load(0.5) + remainder.load(0.0, 0 * start, 0 * start)
    driven = general_solver(system.M + system.K, points)(push)
    size = _FADED * max(root_mean_square(system, one) for one in (start, driven))
    stepping = Stepping(system, remainder, points, tolerance, size, load, inputs=histories)
    moments, record = [], []
    for now, u in stepping.march(start, _FIRST_STEP**2 * times[0]):
        moments.append(now)
        record.append(seen(now, u))
        advance(now)
    # A spline would ring far from the kink that a jump of an input makes.
    value, flux, beyond = np.split((stepping.grid(moments).interpolation(times) @ np.array(record)).T, 3)
    gains = system.walls.gains_at(outputs.places, np.array([remainder.time(t) for t in times]))
    return np.vstack([value, gains * flux + beyond])
