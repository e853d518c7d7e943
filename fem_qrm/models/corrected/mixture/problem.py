"""What the mixture is fitted to, and one Gaussian component of it.

    target = root z + (standard normal),    z = size * (a field) + columns^T (standard normal)

z is a less its prior mean, followed by the changes in any estimated parameters. The columns are those of the bumps,
and the `steady` ones of the constant and of the parameters, which every component has.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from ....base.validation import Array
from ....linalg.dense import product
from .. import tuning


@dataclass(frozen=True, eq=False)
class LinearProblem:
    """`root` has shape (k, n), and `steady` (c, n). `field` indexes the splines' coefficients in z."""

    root: Array
    target: Array
    steady: Array
    field: slice

    def informative_directions(self, covariance: Array) -> Array:
        """Return at most k orthonormal columns that span the signals of a field and of the steady columns."""
        if len(self.target) <= tuning.FEWEST_DIRECTIONS + len(self.steady):
            return np.eye(len(self.target))
        spectrum = Spectrum(self, covariance)
        count = max(tuning.FEWEST_DIRECTIONS, int((spectrum.eigenvalues > tuning.FAINTEST_DIRECTION).sum()))
        return np.asarray(np.linalg.qr(np.hstack([spectrum.V[:, -count:], self.root @ self.steady.T])).Q)

    def along(self, directions: Array) -> "LinearProblem":
        """Return the problem for only some directions of the target."""
        return replace(self, root=directions.T @ self.root, target=self.target @ directions)


class Spectrum:
    """A field with some `covariance`, shape (r, r), in the directions of the target that make its signal diagonal.

    Attributes
    ----------
    eigenvalues, V : of the signal's covariance, shapes (k,) and (k, k)
    target, steady : the problem's target and the signals of its steady columns, shapes (k,) and (c, k)
    """

    def __init__(self, problem: LinearProblem, covariance: Array) -> None:
        self._root = problem.root[:, problem.field]
        self.covariance = covariance
        self._cross_covariance = product(self._root, covariance)
        eigenvalues, self.V = linalg.eigh(product(self._cross_covariance, self._root.T), driver="evd")
        self.eigenvalues = eigenvalues.clip(0)
        self.target = problem.target @ self.V
        self.steady = problem.steady @ problem.root.T @ self.V

    @cached_property
    def root(self) -> Array:
        """Maps rows of the splines' coefficients to their signals, shape (r, k)."""
        return self._root.T @ self.V

    @cached_property
    def cross_covariance(self) -> Array:
        """That of the signal with the coefficients, shape (k, r)."""
        return self.V.T @ self._cross_covariance

    def log_evidence(self, sizes: Array, signals: Array) -> Array:
        """Return it for each of some sizes of the field, beside columns with `signals` of shape (m, k)."""
        rows = np.vstack([self.steady, signals, self.target])
        inflation = 1 + sizes[:, None] ** 2 * self.eigenvalues
        bordered = (rows / inflation[:, None]) @ rows.T
        diagonal = np.einsum("sii->si", bordered)
        diagonal += 1 + 1e-13 * diagonal
        # The last pivot is the root of 1 + chi^2, and the others give the determinant.
        pivots = np.einsum("sii->si", np.linalg.cholesky(bordered))
        log_determinants = np.log(inflation).sum(axis=1) + 2 * np.log(pivots[:, :-1]).sum(axis=1)
        return np.asarray(-(pivots[:, -1] ** 2 - 1 + log_determinants) / 2)


@dataclass(frozen=True, eq=False)
class Component:
    """One value of the hyperparameters. `bumps` holds their columns, shape (m, r)."""

    spectrum: Spectrum
    size: float
    bumps: Array
