"""Implicit time steps for a nonlinear or a changing equation, with their lengths chosen by an estimate of the error.

SciPy's integrators take no mass matrix, and would make every finite-element matrix dense.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...base.validation import Array
from ...linalg.backends import general_solver
from ...problem.changes.tables import EVEN_NODES
from ...problem.dependence import OutOfRange
from ..history import History
from ..sdirk import GAMMA, TABLEAU, StageDiverged, Step, march
from ..system import System
from ..time_grid import TimeGrid
from .remainder import Remainder

# The weights of the last stage, less those of the second-order method on the first two stages.
_ERROR_WEIGHTS = TABLEAU[2] - np.array([GAMMA, 1 - 2 * GAMMA, 0]) / (1 - GAMMA)
# Newton's method stops at this share of the tolerance, and gives up after so many corrections.
_NEWTON_SHARE = 0.1
_CORRECTIONS = 6
# Shares of the run. A spline through the steps needs several of them.
LONGEST_STEP = 1 / 8
SHORTEST_STEP = 1e-11
_AFTER_JUMP = 1e-5
_SUDDEN = 0.1
MOST_TRIALS = 20_000


def runaway(share: float) -> OutOfRange:
    return OutOfRange(
        f"The nonlinear equation runs away, or changes too abruptly to follow, {share:.0%} of the way through the run. "
        "Check the signs and the units of its laws, and smooth any jump in them."
    )


@dataclass(frozen=True)
class Stepping:
    """M v' + K(t) v = load(t) + remainder(t, u, u') on the unit interval, where u = known(t) + v.

    Attributes
    ----------
    load : given t, and the weights of the system's changes then
    known : gives that part of u, and its rate
    tolerance : for the error of a step, as a share of u, or of `least_size` if that is larger
    inputs : the histories behind `load`, none of whose pulses may fall between the stages
    largest : a v beyond this has run away
    """

    system: System
    remainder: Remainder
    points: Array
    tolerance: float
    least_size: float
    load: Callable[[float, Array], Array | float] = lambda t, weights: 0.0
    known: Callable[[float], tuple[Array | float, Array | float]] = lambda _: (0.0, 0.0)
    inputs: Sequence[History] = ()
    largest: float = np.inf

    @cached_property
    def _weights(self) -> list[History]:
        return self.system.weights(self.remainder.time(0.0), self.remainder.time(1.0) - self.remainder.time(0.0))

    def weights(self, t: float) -> Array:
        """Return those of the system's changes."""
        return np.array([weight(np.array([min(t, 1.0)]))[0] for weight in self._weights])

    def grid(self, moments: Sequence[float]) -> TimeGrid:
        """Return that of a run. Under inputs that vary, a far shorter step may hold a switch of one."""
        grid = TimeGrid(np.array(moments))
        if not any(history.varies for history in (*self.inputs, *self._weights)):
            return grid
        return TimeGrid(grid.nodes, grid.nodes[2:][grid.steps[1:] < _SUDDEN * grid.steps[:-1]])

    def march(self, v: Array, first_step: float) -> Iterator[tuple[float, Array]]:
        """Yield t and v after each step. The first may be inaccurate, since v need not meet the walls at the start."""
        control = _AdaptiveSteps(min(first_step, LONGEST_STEP), [*self.inputs, *self._weights], self.tolerance)
        for now, reached in march(_NonlinearEquation(self), control, v):
            if np.abs(reached).max() > self.largest:
                raise runaway(now)
            yield now, reached


class _NonlinearEquation:
    """Solves each stage by a simplified Newton's method, which keeps its Jacobian from step to step."""

    def __init__(self, problem: Stepping) -> None:
        self._problem = problem
        self._system = problem.system

    def factorise(self, now: float, length: float, y: Array, slope: Array) -> None:
        problem = self._problem
        system = self._system
        part, rate = problem.known(now + GAMMA * length)
        by_u, by_rate = problem.remainder.jacobians(now, part + y, rate + slope)
        K = system.K_for(problem.weights(now + length / 2))
        self._solve = general_solver(system.M - by_rate + GAMMA * length * (K - by_u), problem.points)

    def stage(self, t: float, length: float, before: Array, guess: Array) -> tuple[Array, Array]:
        problem = self._problem
        system = self._system
        weights = problem.weights(t)
        K = system.K_for(weights)
        load = problem.load(t, weights)
        part, rate = problem.known(t)
        slope = guess
        last = np.inf
        for _ in range(_CORRECTIONS):
            v = before + GAMMA * length * slope
            defect = load + problem.remainder.load(t, part + v, rate + slope) - system.M @ slope - K @ v
            change = self._solve(defect)
            slope = slope + change
            size = GAMMA * length * root_mean_square(system, change)
            scale = max(root_mean_square(system, part + v), size, problem.least_size, 1e-300)
            self._allowed = problem.tolerance * scale
            if not size < last:
                break
            # What remains is about the last correction times the rate of convergence.
            contraction = size / last if last < np.inf else 1
            if size * contraction < _NEWTON_SHARE * self._allowed:
                return slope, before + GAMMA * length * slope
            last = size
        raise StageDiverged

    def error(self, length: float, slopes: list[Array]) -> float:
        # The solve takes the stiff part out of the estimate, which the method damps anyway.
        estimate = self._solve(self._system.M @ (_ERROR_WEIGHTS @ np.array(slopes)))
        return length * root_mean_square(self._system, estimate) / self._allowed


class _AdaptiveSteps:
    """Steps that meet a tolerance, and within which none of the `inputs` has a pulse that the stages would miss.

    They stop at each jump of those, and start afresh.
    """

    def __init__(self, first_length: float, inputs: Sequence[History], tolerance: float) -> None:
        self._step = Step(first_length, True)
        self._inputs = inputs
        self._tolerance = tolerance
        jumps = [history.jumps(TimeGrid(EVEN_NODES)) for history in inputs if history.varies]
        self._stops = np.unique(np.concatenate([*jumps, [1.0]]))
        self._trials = 0
        self._refusal: OutOfRange | None = None

    def next_step(self, now: float) -> Step | None:
        if now > 1 - SHORTEST_STEP:
            return None
        self._trials += 1
        if self._trials > MOST_TRIALS:
            raise self._refusal or runaway(now)
        left = self._stops[np.searchsorted(self._stops, now + SHORTEST_STEP)] - now
        if self._step.length > left:
            self._step = Step(left, True)
        while not all(one.is_smooth_over(now, now + self._step.length, self._tolerance) for one in self._inputs):
            self._retry(now, self._step.length / 2)
        return self._step

    def accepts(self, now: float, error: float, refusal: OutOfRange | None) -> bool:
        self._refusal = refusal
        length = self._step.length
        if error <= 1 or (now == 0 and error < np.inf):
            longer = min(length * min(0.9 * max(error, 1e-9) ** (-1 / 3), 3), LONGEST_STEP)
            # Each new length costs a factorisation, so it must be worth one.
            self._step = Step(longer, True) if longer > 1.5 * length else Step(length, False)
            if np.abs(self._stops - now - length).min() < SHORTEST_STEP:
                self._step = Step(_AFTER_JUMP, True)
            return True
        blames_old_jacobian = not (self._step.refactorises or error < np.inf)
        self._retry(now, length if blames_old_jacobian else length / 2)
        return False

    def _retry(self, now: float, length: float) -> None:
        if self._step.length < SHORTEST_STEP:
            raise self._refusal or runaway(now)
        self._step = Step(length, True)


def root_mean_square(system: System, u: Array) -> float:
    weights = system.M.diagonal()
    with np.errstate(over="ignore"):
        return float(np.sqrt(weights @ u**2 / weights.sum()))
