"""The stationary prior: f = constant + one Matern field, with the length and the size that the evidence favours."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ....base.validation import Array
from ....linalg.dense import spectrum_along
from .. import tuning
from .gaussian_field import ObservedField
from .matern import LONGEST
from .prior import LeastSquares, Prior


class Stationary(Prior):
    """It serves the pilot fits, and the other priors start from it."""

    name = "stationary"
    locates_f = False
    finds_background = True

    @classmethod
    def fit(cls, problem: LeastSquares) -> Prior:
        return likeliest_field(problem).prior(problem)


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
        field = self.variance * self.observed.field.covariance
        return Stationary(
            mean=self.mean,
            covariance=problem.unknowns.independent(field=field, background=self.level_std**2),
            epsilon=problem.amplitude**2 / self.variance,
            length=self.length * problem.splines.spacing,
        )


def likeliest_field(problem: LeastSquares) -> StationaryField:
    """Return the best of the ways to treat the constant and the fixed walls."""
    zero = problem.unknowns.joined()
    walls = problem.meeting_walls
    free = _climbed(problem, False, zero, 0.0 if problem.level_is_stated else problem.amplitude)
    if problem.level_is_stated and not problem.shows_background:
        # The whole body may stand above the background that was stated.
        raised = _climbed(problem, False, zero, problem.amplitude)
        free = raised if raised.cost < free.cost - tuning.CLEAR_EVIDENCE else free
    if walls is None or (problem.level_is_stated and walls[problem.unknowns.background]):
        return free
    # A jump at a wall, as in a quench, shows clearly. Without that, the wall's value is a reading of f.
    pinned = _climbed(problem, True, walls, 0.0)
    return free if free.cost < pinned.cost - tuning.CLEAR_EVIDENCE else pinned


def _climbed(problem: LeastSquares, is_pinned: bool, mean: Array, level_std: float) -> StationaryField:
    """Climb a ladder of lengths, in factors of two."""
    innovation = problem.innovation(mean)
    constant = level_std * problem.background_root

    @cache
    def rung(number: int) -> StationaryField:
        observed = problem.observed(problem.fields.stationary(2.0**number, is_pinned))
        variance, cost = _scanned(innovation, observed.signal, constant, problem.amplitude**2)
        return StationaryField(2.0**number, is_pinned, mean, level_std, observed, variance, cost)

    def cost(number: int) -> float:
        """Any length is as likely as another, so a rung counts for its width. Few data then leave f smooth."""
        return rung(number).cost - number * float(np.log(2))

    top = round(np.log2(LONGEST))
    number = top // 2
    if problem.pilot is not None:
        number = int(np.clip(round(np.log2(problem.pilot.length / problem.splines.spacing)), 0, top))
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
    eigenvalues, squared_projections = spectrum_along(signal, sample - shrinkage * (constant @ sample))
    variances = usual * np.geomspace(1e-8, 1e8, 161)
    inflation = 1 + variances[:, None] * eigenvalues
    costs = (squared_projections / inflation + np.log(inflation)).sum(axis=1) / 2 + np.log(stretch)
    return float(variances[costs.argmin()]), float(costs.min())
