"""A Gaussian field with a banded precision, and the signal that it gives."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ....base.validation import Array
from ....linalg.banded import BandedCholesky
from ....linalg.dense import gram, triangular_gram


@dataclass(frozen=True, eq=False)
class GaussianField:
    """The splines' coefficients are scale * L^-T (standard normal). `scale` and `variances` have shape (r,)."""

    factor: BandedCholesky
    scale: Array
    variances: Array

    @classmethod
    def with_precision(cls, precision: sparse.csr_array) -> "GaussianField":
        factor = BandedCholesky(sparse.csr_array(precision))
        inverse = factor.inverse_factor()
        return cls(factor, np.ones(factor.size), np.einsum("ij,ij->j", inverse, inverse))

    def times(self, envelope: Array | float) -> "GaussianField":
        return replace(self, scale=envelope * self.scale, variances=envelope**2 * self.variances)

    @cached_property
    def covariance(self) -> Array:
        """Shape (r, r)."""
        inverse = self.factor.inverse_factor()
        inverse *= self.scale
        return triangular_gram(inverse)


class ObservedField:
    """A `field` seen through a matrix, shape (k, r). `signal`, shape (k, k), is the covariance of what is seen."""

    def __init__(self, field: GaussianField, matrix: Array) -> None:
        self.field = field
        self._white = field.factor.forward(np.multiply(field.scale[:, None], matrix.T, order="C"))
        self.signal = gram(self._white)

    @cached_property
    def cross_covariance(self) -> Array:
        """That of the coefficients with what is seen, shape (r, k)."""
        cross_covariance = self.field.factor.backward(self._white.copy())
        cross_covariance *= self.field.scale[:, None]
        return cross_covariance
