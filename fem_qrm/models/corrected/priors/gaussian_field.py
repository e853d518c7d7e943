"""A Gaussian field on the splines, and the signal that it gives."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ....base.validation import Array
from ....linalg.banded import BandedCholesky
from ....linalg.dense import gram, product, triangular_gram


@dataclass(frozen=True, eq=False)
class GaussianField:
    """The splines' coefficients are scale * R^T (standard normal). `scale` and `variances` have shape (r,).

    The `factor` is either R itself, shape (c, r), or the Cholesky factor L of a banded precision, with R = L^-1.
    """

    factor: BandedCholesky | Array
    scale: Array
    variances: Array

    @classmethod
    def with_precision(cls, precision: sparse.csr_array) -> "GaussianField":
        factor = BandedCholesky(sparse.csr_array(precision))
        inverse = factor.inverse_factor()
        return cls(factor, np.ones(factor.size), np.einsum("ij,ij->j", inverse, inverse))

    @classmethod
    def with_root(cls, root: Array) -> "GaussianField":
        return cls(root, np.ones(root.shape[1]), np.einsum("ij,ij->j", root, root))

    def root(self) -> Array:
        """Return R times the scale, shape (c, r)."""
        if not isinstance(self.factor, BandedCholesky):
            return np.asarray(self.factor * self.scale)
        inverse = self.factor.inverse_factor()
        inverse *= self.scale
        return inverse

    def root_times(self, columns: Array) -> Array:
        """Return `root()` @ columns, for shape (r, k)."""
        scaled = np.multiply(self.scale[:, None], columns, order="C")
        return self.factor.forward(scaled) if isinstance(self.factor, BandedCholesky) else product(self.factor, scaled)

    def from_white(self, white: Array) -> Array:
        """Return `root()`^T @ white, for shape (c, k)."""
        factor = self.factor
        fields = factor.backward(white.copy()) if isinstance(factor, BandedCholesky) else product(factor.T, white)
        fields *= self.scale[:, None]
        return fields

    def times(self, envelope: Array | float) -> "GaussianField":
        return replace(self, scale=envelope * self.scale, variances=envelope**2 * self.variances)

    @cached_property
    def covariance(self) -> Array:
        """Shape (r, r)."""
        return (triangular_gram if isinstance(self.factor, BandedCholesky) else gram)(self.root())


class ObservedField:
    """A `field` seen through a matrix, shape (k, r). `signal`, shape (k, k), is the covariance of what is seen."""

    def __init__(self, field: GaussianField, matrix: Array) -> None:
        self.field = field
        self._white = field.root_times(matrix.T)
        self.signal = gram(self._white)

    @cached_property
    def cross_covariance(self) -> Array:
        """That of the coefficients with what is seen, shape (r, k)."""
        return self.field.from_white(self._white)
