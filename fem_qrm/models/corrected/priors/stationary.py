"""The stationary prior: f = constant + one Matern field, with the length and the size that the evidence favours."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ....base.validation import Array
from .. import tuning
from ..errors.variances import Component, scan_variance
from .fields import LONGEST
from .prior import LeastSquares, Prior, with_constant


@dataclass(frozen=True)
class StationaryField:
    """A candidate. `length` is in spacings, `signal` is as in `LeastSquares`, and `cost` is the negative log evidence.

    If it `is_pinned`, f meets the fixed walls without a jump.
    """

    length: float
    is_pinned: bool
    mean: Array
    level_std: float
    signal: Array
    variance: float
    cost: float

    def prior(self, problem: LeastSquares) -> Prior:
        fields = problem.fields
        covariance = with_constant(self.variance * fields.stationary(self.length, self.is_pinned), self.level_std)
        return Prior(covariance, self.mean, problem.size**2 / self.variance, self.length * fields.sources.spacing)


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
    innovation, noise = problem.innovation(mean), problem.noise(level_std)
    # The noise is the identity and a matrix of rank one, so its trace gives its determinant.
    noise_cost = float(np.log(np.trace(noise) - len(noise) + 1)) / 2

    @cache
    def rung(number: int) -> StationaryField:
        signal = problem.signal(problem.fields.stationary(2.0**number, is_pinned))
        variance, cost = scan_variance(innovation, Component(signal, problem.size**2), noise)
        return StationaryField(2.0**number, is_pinned, mean, level_std, signal, variance, cost + noise_cost)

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
