"""What a prior is given, and what it returns."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ....base.validation import Array
from ....linalg.dense import cholesky, forward_substitute, gram, product
from ..errors.likelihood import Reduced
from ..sources import SourceSpace


@dataclass(frozen=True)
class PriorProblem:
    """The data's word on the coefficients a of f: chi^2 = |root a - target|^2 + leftover, over `count` rows.

    Attributes
    ----------
    depth : the length that the prior's smoothness is tied to
    size : that of the value's signal
    level_spread : how far the constant under the source may be from the background; 0 if that is known
    level_is_known : whether the background was seen or stated, and not only guessed from a late sample
    epsilon : the prior's weight, if the user chose it
    first_variance : roughly that of f
    """

    sources: SourceSpace
    root: Array
    target: Array
    leftover: float
    count: int
    depth: float
    size: float
    level_spread: float
    level_is_known: bool
    epsilon: float | None
    first_variance: float

    @property
    def inflation(self) -> float:
        """How many times larger the errors' variance is than was assumed, judged from what no f could explain."""
        spare = self.count - len(self.root)
        return max(self.leftover / (spare + 3 * np.sqrt(2 * spare)), 1.0) if spare > 10 else 1.0

    def posterior(self, covariance: Array, epsilon: float) -> "Posterior":
        """Return the posterior for a prior covariance of the splines, shape (r, r)."""
        whole = np.pad(covariance, (0, 1))
        whole[-1, -1] = self.level_spread**2
        return Posterior(self.root, whole, epsilon, self.inflation)

    def thinned(self, kept: Array) -> tuple["PriorProblem", sparse.csr_array, Array]:
        """Return the problem in `SourceSpace.thinned`, that space's map, and the rows that it can reach, (k, k')."""
        sources, spread = self.sources.thinned(kept)
        view, root = linalg.qr((spread.T @ self.root.T).T, mode="economic", check_finite=False)
        # The count and the leftover are those that keep the inflation as it is.
        count = self.count - len(self.root) + len(root)
        return replace(self, sources=sources, root=root, target=view.T @ self.target, count=count), spread, view


class Posterior:
    """The Gaussian posterior of the coefficients for a zero-mean prior with `covariance`, shape (r + 1, r + 1)."""

    def __init__(
        self, root: Array, covariance: Array, epsilon: float, inflation: float = 1.0, view: Array | None = None
    ) -> None:
        """`view`, shape (k, k'), is an orthonormal basis of all that the prior can produce in the rows of `root`."""
        self._view = view
        unreached = 0 if view is None else len(view) - view.shape[1]
        root = self._viewed(root)
        self.prior_covariance = covariance
        self.epsilon = epsilon
        self.inflation = inflation
        seen = product(root, covariance)
        self.seen = product(seen, root.T)
        self._factor = cholesky(inflation * np.eye(len(root)) + self.seen)
        self._gain = forward_substitute(self._factor, seen)
        self.log_determinant = 2 * float(np.log(self._factor.diagonal()).sum()) + unreached * np.log(inflation)

    def _viewed(self, rows: Array) -> Array:
        return rows if self._view is None else self._view.T @ rows

    def mean(self, target: Array) -> Array:
        """Return the coefficients for a target, shape (k, ...)."""
        return np.asarray(self._gain.T @ forward_substitute(self._factor, self._viewed(target)))

    def marginal(self, reduced: Reduced) -> Array:
        """Return y^T C^-1 y for reduced columns y, with f integrated out of C too."""
        projected = self._viewed(reduced.projected)
        left = forward_substitute(self._factor, projected)
        return np.asarray((reduced.gram - projected.T @ projected) / self.inflation + left.T @ left)

    def expanded(self, root: Array, spread: sparse.csr_array, view: Array) -> "Posterior":
        """Carry the posterior of a thinned problem over to the whole one, whose rows are `root`."""
        return Posterior(root, spread @ (spread @ self.prior_covariance).T, self.epsilon, self.inflation, view)

    def variances(self) -> Array:
        return np.asarray(self.prior_covariance.diagonal() - (self._gain**2).sum(axis=0)).clip(0)

    @cached_property
    def covariance(self) -> Array:
        return np.asarray(self.prior_covariance - gram(self._gain))

    @cached_property
    def patterns(self) -> float:
        """The number of directions in f that the data determine, rather than the prior."""
        inverse = forward_substitute(self._factor, np.eye(len(self._factor)))
        return float(len(inverse) - self.inflation * (inverse**2).sum())


@dataclass(frozen=True)
class Choice:
    """A prior as a Gaussian one that has been fitted to the record, with the L-curve of its weight if it has one.

    `detail`, shape (r,), is the variance of what is too fine for the splines.
    """

    posterior: Posterior
    detail: Array
    lcurve: Array | None = None


def lcurve(problem: PriorProblem, posterior: Posterior) -> Array:
    """Return rows of (epsilon, root mean chi^2, root of the penalty), as the prior's weight is varied."""
    epsilon = posterior.epsilon
    strengths, directions = linalg.eigh(posterior.seen, driver="evd", check_finite=False)
    powers = (directions.T @ problem.target) ** 2
    weights = np.geomspace(1e-5, 1e5, 41)[:, None]
    gains = 1 + strengths.clip(0) / weights
    misfit = (problem.leftover + (powers / gains**2).sum(axis=1)) / problem.count
    penalty = (strengths.clip(0) * powers / (weights * gains) ** 2).sum(axis=1) / epsilon
    return np.column_stack([epsilon * weights, np.sqrt(misfit), np.sqrt(penalty)])
