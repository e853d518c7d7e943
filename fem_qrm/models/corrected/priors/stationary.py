"""The stationary prior: f = constant + one Matern field, with the length and the size that the evidence favours."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ....base.validation import Array
from ....linalg.dense import spectrum_along
from .. import tuning
from .fields import LONGEST
from .gaussian_field import ObservedField
from .prior import LeastSquares, Prior, with_constant


@dataclass(frozen=True)
class StationaryField:
    """A candidate. `length` is in spacings, `observed` has unit size, and `cost` is the negative log evidence.

    If it `is_pinned`, f meets the fixed walls without a jump.
    """

    length: float
    is_pinned: bool
    mean: Array
    level_std: float
    observed: ObservedField
    variance: float
    cost: float

    def prior(self, problem: LeastSquares) -> Prior:
        covariance = with_constant(self.variance * self.observed.field.covariance, self.level_std)
        length = self.length * problem.fields.sources.spacing
        return Prior(covariance, self.mean, problem.size**2 / self.variance, length)


def stationary(problem: LeastSquares) -> Prior:
    return replace(likeliest_field(problem).prior(problem), is_final=False)


def likeliest_field(problem: LeastSquares) -> StationaryField:
    """Return the best of the ways to treat the constant and the fixed walls."""
    zero, walls = np.zeros(problem.root.shape[1]), problem.meeting_walls
    free = _climbed(problem, False, zero, 0.0 if problem.level_is_stated else problem.size)
    if problem.level_is_stated and not problem.shows_background:
        # The whole body may stand above the background that was stated.
        raised = _climbed(problem, False, zero, problem.size)
        free = raised if raised.cost < free.cost - tuning.CLEAR_EVIDENCE else free
    if walls is None or (problem.level_is_stated and walls[-1]):
        return free
    # A jump at a wall, as in a quench, shows clearly. Without that, the wall's value is a reading of f.
    pinned = _climbed(problem, True, walls, 0.0)
    return free if free.cost < pinned.cost - tuning.CLEAR_EVIDENCE else pinned


def _climbed(problem: LeastSquares, is_pinned: bool, mean: Array, level_std: float) -> StationaryField:
    """Climb a ladder of lengths, in factors of two."""
    innovation, constant = problem.innovation(mean), level_std * problem.root[:, -1]

    @cache
    def rung(number: int) -> StationaryField:
        observed = problem.observed(problem.fields.stationary(2.0**number, is_pinned))
        variance, cost = _scanned(innovation, observed.signal, constant, problem.size**2)
        return StationaryField(2.0**number, is_pinned, mean, level_std, observed, variance, cost)

    def cost(number: int) -> float:
        """Any length is as likely as another, so a rung counts for its width. Few data then leave f smooth."""
        return rung(number).cost - number * float(np.log(2))

    top = round(np.log2(LONGEST))
    number = top // 2
    if problem.pilot is not None:
        number = int(np.clip(round(np.log2(problem.pilot.length / problem.fields.sources.spacing)), 0, top))
    first = number
    for step in (1, -1):
        while 0 <= number + step <= top and cost(number + step) < cost(number):
            number += step
        if number != first:
            break
    return rung(number)


def _scanned(sample: Array, signal: Array, constant: Array, usual: float) -> tuple[float, float]:
    """Return the likeliest variance for the covariance I + constant constant^T + variance * signal, and its cost.

    Unlike a search, a scan of all sizes round the `usual` one finds the best of several optima.
    """
    # I - shrinkage constant constant^T whitens the first two terms.
    stretch = np.sqrt(1 + constant @ constant)
    shrinkage = constant / (stretch * (1 + stretch))
    signal = signal - np.outer(shrinkage, constant @ signal)
    signal -= np.outer(signal @ constant, shrinkage)
    strengths, powers = spectrum_along(signal, sample - shrinkage * (constant @ sample))
    variances = usual * np.geomspace(1e-8, 1e8, 161)
    gains = 1 + variances[:, None] * strengths
    costs = (powers / gains + np.log(gains)).sum(axis=1) / 2 + np.log(stretch)
    return float(variances[costs.argmin()]), float(costs.min())
