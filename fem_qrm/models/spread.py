"""The posterior of f, as a result keeps it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..base.validation import Array
from ..linalg.dense import chunks, low_rank_root


def covariance_root(covariance: Array) -> Array:
    """Return R with R^T R = covariance, and no more rows than its rank."""
    return low_rank_root(covariance, 1e-12 * covariance.diagonal().max())[0]


@dataclass(frozen=True)
class Spread:
    """The posterior of f: `functions` @ (Gaussian coefficients with `covariance`), and finer detail of its own.

    Attributes
    ----------
    functions : sparse, shape (n, r + 1). The last is the constant, which is the background's share.
    covariance : shape (r + 1, r + 1)
    detail : the variance of what is too fine for the functions, shape (n,)
    known_root : the `root` of a saved result, so that a seed gives the same samples again
    """

    functions: sparse.csr_array
    covariance: Array
    detail: Array
    known_root: Array | None = None

    @cached_property
    def splines(self) -> sparse.csr_array:
        """The functions without the constant, shape (n, r)."""
        return self.functions[:, :-1]

    def std_of(self, weights: Array, above_background: bool) -> float:
        """Return the standard deviation of weights @ f, or of the same for f less the background."""
        coefficients = np.append(weights @ self.splines, 0.0 if above_background else weights.sum())
        return float(np.sqrt(max(coefficients @ self.covariance @ coefficients, 0.0)))

    @cached_property
    def root(self) -> Array:
        """R, with R^T R = covariance."""
        if self.known_root is not None:
            return self.known_root
        return covariance_root(self.covariance)

    def std(self) -> Array:
        """Return the standard deviation of f at the unknowns of the space, shape (n,)."""
        counts = np.diff(self.functions.indptr)
        filled = np.arange(counts.max()) < counts[:, None]
        columns = np.zeros(filled.shape, dtype=np.intp)
        weights = np.zeros(filled.shape)
        columns[filled] = self.functions.indices
        weights[filled] = self.functions.data
        variance = self.detail.copy()
        for rows in chunks(len(counts), filled.shape[1] ** 2):
            near = self.covariance.ravel()[columns[rows, :, None] * len(self.covariance) + columns[rows, None]]
            variance[rows] += ((near @ weights[rows, :, None])[..., 0] * weights[rows]).sum(axis=1)
        return np.sqrt(variance.clip(0))
