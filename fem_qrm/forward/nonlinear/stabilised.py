"""Explicit steps for a nonlinear diffusion with no matrix to factorise: the Runge-Kutta-Chebyshev method.

See Sommeijer, Shampine and Verwer, J. Comput. Appl. Math. 88 (1997), 315. It is of second order.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.polynomial import chebyshev

from ...base.validation import Array
from ...problem.dependence import OutOfRange
from ..history import History
from .adaptive import LONGEST_STEP, MOST_TRIALS, SHORTEST_STEP, runaway

# It widens the stable region about the real axis, which a drift needs.
_DAMPING = 2 / 13
# With it, a step is stable for rates up to this times (stages^2 - 1) over its length.
_REACH = 0.65
# The steps' errors add up, so each may have this share of the tolerance.
_STEP_SHARE = 0.01
# Rounding grows with the number of stages.
_MOST_STAGES = 200

Rate = Callable[[float, Array], Array]


def stabilised_steps(
    rate: Rate,
    stiffness: Callable[[float, Array], float],
    u: Array,
    tolerance: float,
    size: float,
    inputs: Sequence[History],
) -> Iterator[tuple[float, Array]]:
    """Yield t and u after each step of u' = rate(t, u) over the unit interval.

    `stiffness` bounds the rates of decay. The `tolerance` is a share of u, or of a tenth of `size` once u has faded.
    """
    now, step, slope = 0.0, 1 / stiffness(0.0, u), rate(0.0, u)
    trouble = None
    for _ in range(MOST_TRIALS):
        fastest = 1.2 * max(stiffness(now, u), stiffness(now + step, u))
        step, error = min(step, LONGEST_STEP, 1 - now, _REACH * _MOST_STAGES**2 / fastest), np.inf
        if all(history.is_smooth_over(now, now + step, _STEP_SHARE * tolerance) for history in inputs):
            try:
                trial = _step(rate, now, step, u, slope, 1 + int(np.sqrt(1 + step * fastest / _REACH)))
                trial_slope, trouble = rate(now + step, trial), None
                estimate = 0.8 * (u - trial) + 0.4 * step * (slope + trial_slope)
                allowed = _STEP_SHARE * tolerance * max(np.abs(u).max(), size / 10, abs(trial).max() / 10, 1e-300)
                error = float(np.abs(estimate).max() / allowed)
            except OutOfRange as refusal:
                trouble = refusal
        if error <= 1:
            now, u, slope = now + step, trial, trial_slope
            yield now, u
            if now > 1 - SHORTEST_STEP:
                return
        step *= float(np.clip(0.8 * max(error, 1e-9) ** (-1 / 3), 0.3, 3))
        if step < SHORTEST_STEP:
            break
    raise trouble or runaway(now)


def _step(rate: Rate, now: float, step: float, u: Array, slope: Array, stages: int) -> Array:
    w0 = 1 + _DAMPING / stages**2
    # The Chebyshev polynomials of each degree at w0, and their first two derivatives.
    T, T1, T2 = (np.asarray(chebyshev.chebval(w0, chebyshev.chebder(np.eye(stages + 1), order))) for order in range(3))
    w1 = T1[-1] / T2[-1]
    b = T2[2:] / T1[2:] ** 2
    b = np.r_[b[0], b[0], b]
    times = w1 * b * T1
    earlier, current = u, u + b[1] * w1 * step * slope
    for j in range(2, stages + 1):
        mu, nu, gain = 2 * w0 * b[j] / b[j - 1], -b[j] / b[j - 2], 2 * w1 * b[j] / b[j - 1]
        push = rate(now + times[j - 1] * step, current) - (1 - b[j - 1] * T[j - 1]) * slope
        earlier, current = current, (1 - mu - nu) * u + mu * current + nu * earlier + gain * step * push
    return current
