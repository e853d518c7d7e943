"""The algebra of a linear-Gaussian model."""

from functools import cached_property

import numpy as np

from ....base.validation import Array
from ....linalg.dense import cholesky, forward_substitute, gram, product


class KalmanGain:
    """Maps target = root a + (standard normal) to the posterior mean of a, for a zero-mean prior with covariance P.

    Attributes
    ----------
    signal_covariance : root P root^T, shape (k, k)
    log_determinant : of the target's covariance, I + signal_covariance
    """

    def __init__(self, root: Array, prior_covariance: Array) -> None:
        self._prior_covariance = prior_covariance
        cross_covariance = product(root, prior_covariance)
        self.signal_covariance = product(cross_covariance, root.T)
        self._factor = cholesky(np.eye(len(root)) + self.signal_covariance)
        self._white_cross_covariance = self.whitened(cross_covariance)
        self.log_determinant = 2 * float(np.log(self._factor.diagonal()).sum())

    def __call__(self, target: Array) -> Array:
        """Return the posterior mean for a target, shape (k, ...)."""
        return np.asarray(self._white_cross_covariance.T @ self.whitened(target))

    def whitened(self, target: Array) -> Array:
        return forward_substitute(self._factor, target)

    @cached_property
    def covariance(self) -> Array:
        """The posterior's."""
        return np.asarray(self._prior_covariance - gram(self._white_cross_covariance))

    def variances(self, entries: slice, plus: int | None = None) -> Array:
        """Return the posterior variance of some `entries` of a, or of each of them `plus` one other."""
        P = self._prior_covariance
        before = P.diagonal()[entries]
        white = self._white_cross_covariance[:, entries]
        if plus is not None:
            before = before + (2 * P[plus, entries] + P[plus, plus])
            white = white + self._white_cross_covariance[:, [plus]]
        return np.asarray(before - (white**2).sum(axis=0)).clip(0)

    @cached_property
    def degrees_of_freedom(self) -> float:
        """The number of directions that the data determine, rather than the prior."""
        inverse = self.whitened(np.eye(len(self._factor)))
        return float(len(inverse) - (inverse**2).sum())
