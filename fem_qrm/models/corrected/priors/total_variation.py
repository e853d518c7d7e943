"""Total variation: minimise chi^2 + weight * mean |grad f|, by iteratively reweighted least squares.

Bounds on f enter the same passes as penalties.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ....base.validation import Array
from ....linalg.dense import cholesky, gram, inverse_from_factor
from .. import tuning
from .prior import LeastSquares, Prior
from .stationary import stationary


def total_variation(problem: LeastSquares) -> Prior:
    """Return the Gaussian prior that touches the total variation at its minimum."""
    functional = _Functional(problem, problem.floor if problem.only_positive else None)
    lower = 0.0 if problem.only_positive else -np.inf
    return functional.prior(functional.minimised(functional.start, lower, np.inf, tuning.FLOOR_SLACK))


def flat_tops(problem: LeastSquares) -> Prior:
    """Hold f between its floor and one height, of either sign, unless the record objects to that height.

    Total variation alone piles a narrow plateau up in its middle.
    """
    functional = _Functional(problem, problem.floor)
    start, shares = functional.start[:-1], problem.fields.sources.shares
    sign = 1.0 if problem.only_positive or shares @ start**3 >= 0 else -1.0

    def up_to(height: float, source: Array) -> _Pass:
        return functional.minimised(source, min(sign * height, 0), max(sign * height, 0), tuning.PLATEAU_SLACK)

    free = up_to(np.inf, functional.start)
    f = (sign * free.source[:-1]).clip(1e-9 * problem.size)
    capped = up_to(float(shares @ f**3 / (shares @ f**2)), free.source)
    if functional(capped.source) - functional(free.source) > tuning.CAP_COST * functional.patterns:
        return functional.prior(free)
    # The record allows what the cap took off.
    prior = functional.prior(capped)
    return replace(prior, detail=prior.detail + (free.source - capped.source)[:-1] ** 2)


@dataclass(frozen=True)
class _Pass:
    """Coefficients `source` that minimise chi^2 + a^T (variation + diag(barrier)) a - 2 a^T load."""

    source: Array
    variation: sparse.csr_array
    barrier: Array
    load: Array


class _Functional:
    """Left automatic, the weight makes its term equal the number of `patterns` that the data determine.

    The evidence does the same for a quadratic penalty.
    """

    def __init__(self, problem: LeastSquares, floor: float | None) -> None:
        self._problem, self._sources = problem, problem.fields.sources
        sources, self._plain = self._sources, stationary(problem)
        self.start, gain = problem.posterior(self._plain)
        self.patterns = max(gain.degrees_of_freedom, 1.0)
        self._differences = (
            sparse.vstack([entry.matrix for entry in sources.differences[1]], format="csr") / sources.spacing
        )
        self._origins = np.concatenate([entry.origins for entry in sources.differences[1]])
        # A spline that barely reaches the body must still follow its neighbours.
        self._shares = np.maximum(sources.shares, tuning.FAINT_SHARE * sources.shares.max())
        self._variation = max(float(self._shares @ self._slopes(self.start)), 1e-9 * problem.size)
        epsilon = problem.epsilon.get("tv") or problem.epsilon.get("flat")
        self._weight = epsilon / problem.size if epsilon else self.patterns / self._variation
        self._level = floor or 0.0
        level_variances = (self._plain.covariance[-1, -1], self._plain.mean[-1] ** 2) if floor is None else ()
        self._level_precision = 1 / max([(1e-6 * problem.size) ** 2, *level_variances])
        if floor is not None:
            self.start = np.r_[self.start[:-1] + self.start[-1] - floor, floor]
        self._normal, self._right_hand_side = gram(problem.root), problem.root.T @ problem.target

    def __call__(self, source: Array) -> float:
        return float(np.sum(self._problem.innovation(source) ** 2) + self._weight * self._shares @ self._slopes(source))

    def minimised(self, source: Array, lower: float, upper: float, last_slack: float) -> _Pass:
        """The splines pay for passing the bounds, and the price rises with each pass."""
        height = np.abs(source[:-1]).max() + 1e-9 * self._problem.size
        for slack in height * np.geomspace(tuning.FIRST_SLACK, last_slack, tuning.VARIATION_PASSES):
            bounded = source[:-1].clip(lower, upper)
            barrier = np.r_[(bounded != source[:-1]) / slack**2, 0.0]
            load = np.r_[barrier[:-1] * bounded, self._level_precision * self._level]
            variation = self._touching(source)
            matrix = self._normal + (variation + sparse.diags_array(barrier)).toarray()
            source = lapack.dpotrs(cholesky(matrix.T), self._right_hand_side + load, lower=1)[0]
        return _Pass(source, variation, barrier, load)

    def prior(self, last: _Pass) -> Prior:
        covariance = _inverse(last.variation + sparse.diags_array(last.barrier))
        return Prior(
            covariance,
            covariance @ last.load,
            self._weight * self._problem.size,
            self._plain.length,
            # An edge lies anywhere within a spline, which leaves the error of a uniform distribution over its step.
            detail=(self._sources.spacing * self._slopes(last.source)) ** 2 / 12,
            unbounded=_inverse(last.variation) if last.barrier.any() else None,
        )

    def _slopes(self, source: Array) -> Array:
        return np.sqrt(np.bincount(self._origins, (self._differences @ source[:-1]) ** 2, self._sources.size))

    def _touching(self, source: Array) -> sparse.csr_array:
        """Return the matrix of the quadratic penalty that touches the total variation at some coefficients."""
        slopes = np.hypot(self._slopes(source), tuning.VARIATION_ROUNDING * self._variation)
        stiffness = sparse.diags_array((self._weight / 2 * self._shares / slopes)[self._origins])
        # Differences leave the splines' common level free, so it is held faintly to the constant.
        anchor = sparse.diags_array(tuning.FAINT_SHARE**2 * self._shares * self._weight / self._variation)
        splines = self._differences.T @ stiffness @ self._differences + anchor
        return sparse.csr_array(sparse.block_diag([splines, [[self._level_precision]]]))


def _inverse(precision: sparse.csr_array) -> Array:
    return inverse_from_factor(cholesky(precision.toarray().T))
