"""The misfit as a quadratic in f, with the unknown input and the shared error integrated out."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ....base.validation import Array
from ....linalg.dense import cholesky, forward_substitute, gram, low_rank_root, product
from .. import tuning


@dataclass(frozen=True)
class Reduced:
    """Columns y of residuals, as the likelihood sees them: `projected`, shape (k, c), and y^T C^-1 y, shape (c, c)."""

    projected: Array
    gram: Array


class Likelihood:
    """chi^2(a) = |root a - projected|^2 + a constant, for coefficients a of f.

    Attributes
    ----------
    root : shape (k, r + 1), with a row for each direction in f that the data can see
    log_determinant : of the rows' covariance C, given f
    """

    def __init__(self, to_source: Array, nuisance: Array, whitening: sparse.csr_array, largest: float) -> None:
        """Whitened, the rows are whitening @ to_source @ a + nuisance @ (standard normal) + (standard normal).

        No entry of a is far above `largest`.
        """
        self.count = len(to_source)
        self.nuisances = nuisance.shape[1]
        self._whitening = whitening
        self._source = whitening @ to_source
        self._nuisance = nuisance
        self._factor = cholesky(np.eye(nuisance.shape[1]) + gram(self._nuisance))
        self._coupling = forward_substitute(self._factor, product(self._nuisance.T, self._source))
        normal = gram(self._source)
        rounding = 1e-13 * normal.diagonal().max()
        self.root, self._pivots = low_rank_root(
            normal - gram(self._coupling), max(tuning.UNSEEN / largest**2, rounding)
        )
        self.log_determinant = 2 * float(np.log(self._factor.diagonal()).sum() - np.log(whitening.diagonal()).sum())

    def reduce(self, residuals: Array) -> Reduced:
        """Reduce columns of residuals, shape (p, c)."""
        white = self._whitening @ residuals
        explained = forward_substitute(self._factor, self._nuisance.T @ white)
        load = self._source.T @ white - self._coupling.T @ explained
        projected = forward_substitute(self.root[:, self._pivots].T, load[self._pivots])
        return Reduced(projected, white.T @ white - explained.T @ explained)

    def nuisance(self, residuals: Array, sources: Array, draws: Array | float = 0.0) -> Array:
        """Return the likeliest nuisance variables given f; with standard normal `draws`, a sample of them."""
        explained = forward_substitute(self._factor, self._nuisance.T @ (self._whitening @ residuals))
        return forward_substitute(self._factor, explained - self._coupling @ sources + draws, transposed=True)
