"""What a model returns."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..base.errors import with_error
from ..base.validation import Array
from ..forward.time_grid import Tabulated
from ..linalg.dense import chunks, low_rank_root
from ..problem.time_basis import UnitBasis
from .iteration import Iteration


@dataclass(frozen=True, repr=False)
class Estimate:
    """A guessed coefficient, as the record would have it.

    Attributes
    ----------
    name : str
    factor, std : float
        What the guess must be multiplied by, and the standard deviation of that. NaN if the record cannot tell.
    guess : float or None
        The guess, if it is one number.
    """

    name: str
    factor: float
    std: float
    guess: float | None

    @property
    def value(self) -> float | None:
        """The estimate in the units of the guess, if that is one number."""
        return None if self.guess is None else self.factor * self.guess

    def __repr__(self) -> str:
        if np.isnan(self.factor):
            return f"{self.name} cannot be told from this record"
        times = f"{with_error(self.factor, self.std)} times the guess"
        if self.guess is None:
            return f"{self.name} is {times}"
        return f"{self.name} = {with_error(self.factor * self.guess, self.std * abs(self.guess))} ({times})"


@dataclass(frozen=True, repr=False)
class Quantity:
    """A number or a point that is worked out from f.

    Attributes
    ----------
    value : float, or ndarray of shape (d,)
    std : the same, or None
        Its standard deviation. Only the corrected model gives one.
    position : Quantity or None
        For a peak, where it is.
    resolution : float or None
        For a peak that is only a lower bound, the full width at half height below which the record resolves nothing
        there. The standard deviation then holds only for a spot that wide.
    """

    value: Any
    std: Any = None
    position: "Quantity | None" = None
    resolution: float | None = None

    def __float__(self) -> float:
        return float(self.value)

    def __repr__(self) -> str:
        if np.ndim(self.value):
            deviations = [None] * len(self.value) if self.std is None else self.std
            return f"({', '.join(map(with_error, self.value, deviations))})"
        bound = " or beyond" if self.resolution else ""
        return with_error(self.value, self.std) + bound + (f" at {self.position}" if self.position else "")


@dataclass(frozen=True, eq=False, repr=False)
class Spot:
    """One compact source, as ``prior="spots"`` finds it.

    Attributes
    ----------
    position : Quantity, shape (d,)
        Its centre, or the nearest point of the body if that lies outside.
    peak : Quantity
        The value of f there, with the background. It has a `resolution` if it is only a lower bound.
    widths : Quantity, shape (d,)
        Its full widths at half height along its own axes, from the widest on.
    amount : Quantity
        Its share of `Result.total`, which is negative for a cold spot.
    axes : ndarray, shape (d, d)
        The direction of each width, in rows.
    """

    position: Quantity
    peak: Quantity
    widths: Quantity
    amount: Quantity
    axes: Array

    def __repr__(self) -> str:
        return f"Spot(position={self.position}, peak={self.peak}, widths={self.widths}, amount={self.amount})"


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
        columns, weights = np.zeros(filled.shape, dtype=np.intp), np.zeros(filled.shape)
        columns[filled], weights[filled] = self.functions.indices, self.functions.data
        variance = self.detail.copy()
        for rows in chunks(len(counts), filled.shape[1] ** 2):
            near = self.covariance.ravel()[columns[rows, :, None] * len(self.covariance) + columns[rows, None]]
            variance[rows] += ((near @ weights[rows, :, None])[..., 0] * weights[rows]).sum(axis=1)
        return np.sqrt(variance.clip(0))


@dataclass(frozen=True)
class Solution:
    """A solution on a finite-element space, less its background.

    Attributes
    ----------
    coefficients : shape (n, J), which multiply the J functions of scaled time in `basis`
    initial : f, shape (n,)
    chosen : the settings that the model chose itself
    std, spread : the standard deviation of f at the nodes, shape (n,), and its whole posterior, if the model gives them
    lcurve : rows of (epsilon, misfit, norm of f), if the model gives them
    noise : the errors that were found in the record, in the user's units
    iteration : how the nonlinear terms were taken in, if there are any
    """

    basis: UnitBasis | Tabulated
    background: float
    coefficients: Array
    initial: Array
    misfits: dict[str, float]
    chosen: dict[str, Any] = field(default_factory=dict)
    std: Array | None = None
    spread: Spread | None = None
    lcurve: Array | None = None
    noise: dict[str, float] = field(default_factory=dict)
    estimates: dict[str, Estimate] = field(default_factory=dict)
    iteration: Iteration = field(default_factory=Iteration)

    def interpolated(self, probes: sparse.csr_array) -> "Solution":
        """Return a solution without a posterior at the unknowns of another space, which `probes` evaluates at."""
        return replace(self, coefficients=probes @ self.coefficients, initial=probes @ self.initial)
