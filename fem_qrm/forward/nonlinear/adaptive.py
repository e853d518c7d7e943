"""Implicit time steps for a nonlinear equation, with their lengths chosen by an estimate of the error.

SciPy's integrators take no mass matrix, and would make every finite-element matrix dense.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...base.validation import Array
from ...linalg.backends import general_solver
from ...problem.dependence import OutOfRange
from ..history import History
from ..stepping import GAMMA, STAGES
from ..system import System
from .remainder import Remainder

# The weights of the last stage, less those of the second-order method on the first two stages.
_ERROR_WEIGHTS = STAGES[2] - np.array([GAMMA, 1 - 2 * GAMMA, 0]) / (1 - GAMMA)
# Newton's method stops at this share of the tolerance, and gives up after so many corrections.
_NEWTON_SHARE = 0.1
_CORRECTIONS = 6
# Shares of the run. A spline through the steps needs several of them.
LONGEST_STEP = 1 / 8
SHORTEST_STEP = 1e-11
MOST_TRIALS = 20_000


def runaway(share: float) -> OutOfRange:
    return OutOfRange(
        f"The nonlinear equation runs away, or changes too abruptly to follow, {share:.0%} of the way through the run. "
        "Check the signs and the units of its laws, and smooth any jump in them."
    )


@dataclass(frozen=True)
class Stepping:
    """M v' + K v = load(t) + remainder(t, u, u') on the unit interval, where u = known(t) + v.

    Attributes
    ----------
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
    load: Callable[[float], Array | float] = lambda _: 0.0
    known: Callable[[float], tuple[Array | float, Array | float]] = lambda _: (0.0, 0.0)
    inputs: Sequence[History] = ()
    largest: float = np.inf

    def march(self, v: Array, first_step: float) -> Iterator[tuple[float, Array]]:
        """Yield t and v after each step. The first may be inaccurate, since v need not meet the walls at the start."""
        now, step, slope = 0.0, min(first_step, LONGEST_STEP), np.zeros(len(v))
        solve, trouble = None, None
        for _ in range(MOST_TRIALS):
            if step > 1 - now:
                step, solve = 1 - now, None
            is_fresh, error = solve is None, np.inf
            if all(history.is_smooth_over(now, now + step, self.tolerance) for history in self.inputs):
                try:
                    solve = solve or self._solver(now, step, v, slope)
                    trial, trial_slope, error = self._step(now, step, v, slope, solve)
                    trouble = None
                except OutOfRange as refusal:
                    trouble = refusal
            if error <= 1 or (now == 0 and error < np.inf):
                now, v, slope = now + step, trial, trial_slope
                if np.abs(v).max() > self.largest:
                    break
                yield now, v
                if now > 1 - SHORTEST_STEP:
                    return
                # Each new length costs a factorisation, so it must be worth one.
                longer = min(step * min(0.9 * max(error, 1e-9) ** (-1 / 3), 3), LONGEST_STEP)
                step, solve = (longer, None) if longer > 1.5 * step else (step, solve)
            elif step < SHORTEST_STEP:
                break
            else:
                step, solve = step / 2 if is_fresh or error < np.inf else step, None
        raise trouble or runaway(now)

    def _solver(self, now: float, step: float, v: Array, slope: Array) -> Callable[[Array], Array]:
        part, rate = self.known(now + GAMMA * step)
        by_u, by_rate = self.remainder.jacobians(now, part + v, rate + slope)
        return general_solver(self.system.M - by_rate + GAMMA * step * (self.system.K - by_u), self.points)

    def _step(
        self, now: float, step: float, v: Array, slope: Array, solve: Callable[[Array], Array]
    ) -> tuple[Array, Array, float]:
        """Return v and its rate after a step, and the error over the tolerance: infinite if Newton's method fails."""
        M, K = self.system.M, self.system.K
        slopes: list[Array] = []
        for row in STAGES:
            t = now + step * row.sum()
            load, (part, rate) = self.load(t), self.known(t)
            before = v + step * sum(weight * earlier for weight, earlier in zip(row, slopes, strict=False))
            # Extrapolating could leave the range of a law where u is not smooth, as it is at the start.
            slope = slope * (now > 0)
            last = np.inf
            for _ in range(_CORRECTIONS):
                stage = before + GAMMA * step * slope
                defect = load + self.remainder.load(t, part + stage, rate + slope) - M @ slope - K @ stage
                change = solve(defect)
                slope, size = slope + change, GAMMA * step * self._size(change)
                allowed = self.tolerance * max(self._size(part + stage), size, self.least_size, 1e-300)
                if not size < last:
                    return v, slope, np.inf
                # What remains is about the last correction times the rate of convergence.
                if size * min(size / last if last < np.inf else 1, 1) < _NEWTON_SHARE * allowed:
                    break
                last = size
            else:
                return v, slope, np.inf
            slopes.append(slope)
        # The solve takes the stiff part out of the estimate, which the method damps anyway.
        error = step * self._size(solve(M @ (_ERROR_WEIGHTS @ np.array(slopes))))
        return before + GAMMA * step * slope, slope, error / allowed

    def _size(self, u: Array) -> float:
        return root_mean_square(self.system, u)


def root_mean_square(system: System, u: Array) -> float:
    weights = system.M.diagonal()
    with np.errstate(over="ignore"):
        return float(np.sqrt(weights @ u**2 / weights.sum()))
