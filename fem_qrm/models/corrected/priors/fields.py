"""Matern fields on the splines' coefficients. Lengths are in spacings of the lattice.

A field of order m and length L has the precision sum_k binomial(m, k) (L^2 / 2 nu)^k |D^k f|^2, with nu = m - d/2.
In the whole space that is Matern's. Here a difference D^k counts only where its stencil lies within the body, so a
field stops at a slit and follows a pipe, and no slope is forced on it at the boundary.
"""

import math
from collections import Counter
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse, special

from ....base.validation import Array
from .. import tuning
from ..forward_map.splines import Splines
from .gaussian_field import GaussianField
from .kalman import KalmanGain

# Past this length, rounding swamps the precision of order 4.
LONGEST = 32.0


class MaternFields:
    """The fields on some splines. A pinned field vanishes at the `wall_nodes` of the mesh."""

    def __init__(self, splines: Splines, wall_nodes: Array) -> None:
        self.splines = splines
        self._wall_nodes = wall_nodes
        self._stationary: dict[tuple[float, bool], GaussianField] = {}

    def field(self, length: float, order: int, is_pinned: bool) -> GaussianField:
        """Return a field with unit variance, before any pins."""
        twice_nu = 2 * order - len(self.splines.neighbours)
        weights = [math.comb(order, k) * (min(length, LONGEST) ** 2 / twice_nu) ** k for k in range(order + 1)]
        precision = sum(weight * roughness for weight, roughness in zip(weights, self._roughness, strict=False))
        free = GaussianField.with_precision(precision)
        scale = free.variances**-0.5
        if not is_pinned:
            return free.times(scale)
        pins = self._wall_precision * scale * scale[:, None]
        # Little is left of a long field between walls, and the pins must be tight beside that.
        left = GaussianField.with_precision(precision + pins).times(scale).variances.max()
        return GaussianField.with_precision(precision + pins / left).times(scale)

    def flat_on_axis(self, covariance: Array) -> Array:
        """Condition a covariance, shape (r, r), on f having no slope on the axis, as in any smooth solid."""
        inner, outer = (np.equal.outer(side, np.arange(len(covariance))) for side in self.splines.across_axis)
        if not len(inner):
            return covariance
        slopes = 1.0 * outer - inner
        usual = np.sqrt((slopes @ covariance * slopes).sum(axis=1).max())
        return KalmanGain(slopes / (tuning.PIN_STD * usual), covariance).covariance

    def pinning(self, length: float) -> Callable[[Array], Array]:
        """Return what makes fields, shape (..., r), vanish at the fixed walls, by a change of about some length."""
        on_walls = np.flatnonzero(self._wall_precision.diagonal())
        precision = self._wall_precision[on_walls][:, on_walls].toarray()
        covariance = self.stationary(length, is_pinned=False).covariance[on_walls]
        gain = np.linalg.solve(np.eye(len(on_walls)) + precision @ covariance[:, on_walls], precision @ covariance)
        return lambda fields: fields - fields[..., on_walls] @ gain

    def stationary(self, length: float, is_pinned: bool) -> GaussianField:
        """Return the smooth `field` whose length is the nearest power of two. These are kept for reuse."""
        key = (2.0 ** round(np.log2(length)), is_pinned)
        if key not in self._stationary:
            self._stationary[key] = self.field(key[0], tuning.SMOOTH_ORDER, is_pinned)
        return self._stationary[key]

    def unresolved_share(self, length: float, order: int) -> float:
        """Return the share of a field's variance that is in waves too short for the splines."""
        half_dim = len(self.splines.neighbours) / 2
        nu = order - half_dim
        return float(special.betainc(nu, half_dim, 1 / (1 + (np.pi * length) ** 2 / (2 * nu))))

    def blurred(self, values: Array, width: float) -> Array:
        """Average values, shape (r,), under a Gaussian of standard deviation `width` that stays within the body."""
        laplacian = self._roughness[1]
        shares = self.splines.shares
        steps = int(np.ceil(width**2 * max(laplacian.diagonal().max(), 1)))
        spread = np.column_stack([shares * values, shares])
        for _ in range(steps):
            spread -= width**2 / (2 * steps) * (laplacian @ spread)
        return np.asarray(spread[:, 0] / spread[:, 1])

    @cached_property
    def _roughness(self) -> list[sparse.csr_array]:
        """The matrix of |D^k f|^2 for each order k. A mixed difference counts once for each order of its axes."""
        return [
            sum(_permutations(entry.axes) * (entry.matrix.T @ entry.matrix) for entry in differences)
            for differences in self.splines.differences
        ]

    @cached_property
    def _wall_precision(self) -> sparse.csr_array:
        """What it says of a field that it reads zero at the walls."""
        values = self.splines.functions[self._wall_nodes] / tuning.PIN_STD
        return sparse.csr_array(values.T @ values)


def _permutations(axes: tuple[int, ...]) -> int:
    return math.factorial(len(axes)) // math.prod(map(math.factorial, Counter(axes).values()))
