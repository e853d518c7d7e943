"""The posterior of f, as a result keeps it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse, special

from ..base.validation import Array
from ..linalg.dense import chunks, gram, low_rank_root
from .distribution import Distribution


def covariance_root(covariance: Array) -> Array:
    """Return R with R^T R = covariance, and no more rows than its rank."""
    return low_rank_root(covariance, 1e-12 * covariance.diagonal().max())[0]


@dataclass(frozen=True, eq=False)
class Components:
    """The means of a mixture's c components less that of all, shape (c, n), and their probabilities, shape (c,)."""

    offsets: Array
    weights: Array

    @classmethod
    def single(cls, size: int) -> "Components":
        """Return those of one Gaussian."""
        return cls(np.zeros((1, size)), np.ones(1))

    @property
    def covariance(self) -> Array:
        """That of the means, shape (n, n)."""
        return gram(self.offsets * self.weights[:, None] ** 0.5)


@dataclass(frozen=True)
class Spread:
    """The posterior of f: `functions` @ (random coefficients with `covariance`), and finer detail of its own.

    The coefficients are a mixture of Gaussians, which share what their means leave of the covariance.

    Attributes
    ----------
    functions : sparse, shape (n, r + 1). The last is the constant, which is the background's share.
    covariance : shape (r + 1, r + 1), unless the root is known
    detail : the variance of what is too fine for the functions, shape (n,)
    doubts : for each doubt about the input, R with R^T R = its part of the covariance
    known_root : the `root` of a saved result, so that a seed gives the same samples again. That of pieces is sparse.
    """

    functions: sparse.csr_array
    covariance: Array | None
    detail: Array
    components: Components
    doubts: dict[str, Array] = field(default_factory=dict)
    known_root: Array | sparse.csr_array | None = None

    @cached_property
    def splines(self) -> sparse.csr_array:
        """The functions without the constant, shape (n, r)."""
        return self.functions[:, :-1]

    def functional(self, weights: Array, above_background: bool) -> Array:
        """Return what weights @ f, or the same for f less the background, makes of the coefficients."""
        return np.append(weights @ self.splines, 0.0 if above_background else weights.sum())

    def distribution_of(self, functional: Array) -> Distribution:
        offsets = self.components.offsets @ functional
        weights = self.components.weights
        if self.covariance is None:
            within = np.sum((self.root @ functional) ** 2)
        else:
            within = functional @ self.covariance @ functional - weights @ offsets**2
        return Distribution(offsets, weights, float(np.sqrt(max(within, 0.0))))

    def doubts_in(self, functional: Array) -> dict[str, float]:
        """Return the standard deviation that each doubt about the input causes."""
        return {name: float(np.linalg.norm(root @ functional)) for name, root in self.doubts.items()}

    @cached_property
    def root(self) -> Array | sparse.csr_array:
        """R, with R^T R = the covariance within a component."""
        if self.covariance is None:
            return self.known_root
        return covariance_root(self.covariance - self.components.covariance)

    def departures(self, count: int, rng: np.random.Generator) -> Array:
        """Draw coefficients less their mean, shape (count, r + 1)."""
        weights = self.components.weights
        if len(weights) == 1:
            return np.asarray(rng.standard_normal((count, self.root.shape[0])) @ self.root)
        # One row of numbers for each sample keeps the first ones the same, however many are drawn.
        normals = rng.standard_normal((count, 1 + self.root.shape[0]))
        chosen = np.searchsorted(np.cumsum(weights)[:-1], special.ndtr(normals[:, 0]))
        return np.asarray(normals[:, 1:] @ self.root + self.components.offsets[chosen])

    def std(self) -> Array:
        """Return the standard deviation of f at the unknowns of the space, shape (n,)."""
        assert self.covariance is not None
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
