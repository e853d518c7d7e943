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
from .stationary import Stationary


@dataclass(frozen=True, eq=False)
class TotalVariation(Prior):
    """The Gaussian that touches the total variation at its minimum. `unbounded` is the same without any bounds."""

    unbounded: Prior | None = None

    name = "tv"
    takes_epsilon = True
    # Total variation lifts the floor round a source, which would take that much off the total.
    finds_background = False

    @classmethod
    def fit(cls, problem: LeastSquares) -> Prior:
        functional = _Functional(problem, problem.floor if problem.only_positive else None)
        lower = 0.0 if problem.only_positive else -np.inf
        return functional.prior(cls, functional.minimised(functional.start, lower, np.inf, tuning.FLOOR_SLACK))

    def without_bounds(self) -> Prior:
        return self.unbounded or self

    def is_too_narrow(self, truncation_error: float) -> bool:
        """Sharp edges always are, so it is not worth saying."""
        return False


class FlatTops(TotalVariation):
    """Holds f between its floor and one height, of either sign, unless the record objects to that height.

    Total variation alone piles a narrow plateau up in its middle.
    """

    name = "flat"

    @classmethod
    def fit(cls, problem: LeastSquares) -> Prior:
        functional = _Functional(problem, problem.floor)
        field = problem.unknowns.field
        shares = problem.splines.shares
        sign = 1.0 if problem.only_positive or shares @ functional.start[field] ** 3 >= 0 else -1.0

        def up_to(height: float, a: Array) -> _Pass:
            return functional.minimised(a, min(sign * height, 0), max(sign * height, 0), tuning.PLATEAU_SLACK)

        free = up_to(np.inf, functional.start)
        f = (sign * free.a[field]).clip(1e-9 * problem.amplitude)
        capped = up_to(float(shares @ f**3 / (shares @ f**2)), free.a)
        if functional(capped.a) - functional(free.a) > tuning.CAP_COST * functional.patterns:
            return functional.prior(cls, free)
        # The record allows what the cap took off.
        return functional.prior(cls, capped, (free.a - capped.a)[field] ** 2)


@dataclass(frozen=True)
class _Pass:
    """The `a` that minimises chi^2 + a^T (variation + diag(barrier)) a - 2 a^T load."""

    a: Array
    variation: sparse.csr_array
    barrier: Array
    load: Array


class _Functional:
    """Left automatic, the weight makes its term equal the number of `patterns` that the data determine.

    The evidence does the same for a quadratic penalty.
    """

    def __init__(self, problem: LeastSquares, floor: float | None) -> None:
        self._problem = problem
        self._unknowns = unknowns = problem.unknowns
        self._splines = splines = problem.splines
        self._plain = plain = Stationary.fit(problem)
        self.start, gain = problem.posterior(plain)
        self.patterns = max(gain.degrees_of_freedom, 1.0)
        self._differences = splines.gradient.matrix / splines.spacing
        self._origins = splines.gradient.origins
        cells = splines.sizes**splines.dim
        # A spline that barely reaches the body must still follow its neighbours.
        self._shares = np.maximum(splines.shares, tuning.FAINT_SHARE * cells * (splines.shares / cells).max())
        self._variation = max(float(self._shares @ self._slopes(self.start)), 1e-9 * problem.amplitude)
        self._weight = problem.epsilon / problem.amplitude if problem.epsilon else self.patterns / self._variation
        self._level = floor or 0.0
        level_variance = (1e-6 * problem.amplitude) ** 2
        if floor is None:
            level = unknowns.background
            level_variance = max(level_variance, plain.covariance[level, level], plain.mean[level] ** 2)
        else:
            self.start = unknowns.joined(field=unknowns.on_splines(self.start) - floor, background=floor)
        self._level_precision = 1 / level_variance
        self._normal = gram(problem.root)
        self._right_hand_side = problem.root.T @ problem.target

    def __call__(self, a: Array) -> float:
        return float(np.sum(self._problem.innovation(a) ** 2) + self._weight * self._shares @ self._slopes(a))

    def minimised(self, a: Array, lower: float, upper: float, last_slack: float) -> _Pass:
        """The splines pay for passing the bounds, and the price rises with each pass."""
        unknowns = self._unknowns
        height = np.abs(a[unknowns.field]).max() + 1e-9 * self._problem.amplitude
        for slack in height * np.geomspace(tuning.FIRST_SLACK, last_slack, tuning.VARIATION_PASSES):
            bounded = a[unknowns.field].clip(lower, upper)
            stiffness = (bounded != a[unknowns.field]) / slack**2
            barrier = unknowns.joined(field=stiffness)
            load = unknowns.joined(field=stiffness * bounded, background=self._level_precision * self._level)
            variation = self._touching(a)
            matrix = self._normal + (variation + sparse.diags_array(barrier)).toarray()
            a = lapack.dpotrs(cholesky(matrix.T), self._right_hand_side + load, lower=1)[0]
        return _Pass(a, variation, barrier, load)

    def prior(self, kind: type[TotalVariation], last: _Pass, further_detail: Array | float = 0.0) -> Prior:
        covariance = _inverse(last.variation + sparse.diags_array(last.barrier))
        # An edge lies anywhere within a spline, which leaves the error of a uniform distribution over its step.
        detail = (self._splines.spacing * self._splines.sizes * self._slopes(last.a)) ** 2 / 12 + further_detail
        prior = kind(
            covariance @ last.load, covariance, self._weight * self._problem.amplitude, self._plain.length, detail
        )
        if not last.barrier.any():
            return prior
        flat = self._unknowns.joined(background=prior.mean[self._unknowns.background])
        return replace(prior, unbounded=replace(prior, mean=flat, covariance=_inverse(last.variation)))

    def _slopes(self, a: Array) -> Array:
        squares = (self._differences @ a[self._unknowns.field]) ** 2
        return np.sqrt(np.bincount(self._origins, squares, self._splines.size))

    def _touching(self, a: Array) -> sparse.csr_array:
        """Return the matrix of the quadratic penalty that touches the total variation at a."""
        slopes = np.hypot(self._slopes(a), tuning.VARIATION_ROUNDING * self._variation)
        stiffness = sparse.diags_array((self._weight / 2 * self._shares / slopes)[self._origins])
        # Differences leave the splines' common level free, so it is held faintly to the constant.
        anchor = sparse.diags_array(tuning.FAINT_SHARE**2 * self._shares * self._weight / self._variation)
        precisions = {
            "field": self._differences.T @ stiffness @ self._differences + anchor,
            "background": [[self._level_precision]],
        }
        return sparse.csr_array(sparse.block_diag([precisions[name] for name in self._unknowns.places]))


def _inverse(precision: sparse.csr_array) -> Array:
    return inverse_from_factor(cholesky(precision.toarray().T))
