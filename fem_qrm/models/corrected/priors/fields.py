"""Matern fields on the splines' coefficients. Lengths are in spacings of the finest lattice.

In a patch, a field is drawn given the coarser levels' values along its rim, so it has no seam there.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from ....base.validation import Array
from .. import tuning
from ..forward_map.splines import Splines, blended
from .gaussian_field import GaussianField
from .kalman import KalmanGain
from .matern import LONGEST, Roughness, unresolved_share


class MaternFields:
    """The fields on some splines. A pinned field vanishes at the `wall_nodes` of the mesh."""

    def __init__(self, splines: Splines, wall_nodes: Array) -> None:
        self.splines = splines
        self._wall_nodes = wall_nodes
        self._roughness = [Roughness(level) for level in splines.levels]
        self._stationary: dict[tuple[float, bool], GaussianField] = {}

    @property
    def longest(self) -> float:
        """The longest length that the coarsest level can hold."""
        return LONGEST * self.splines.levels[0].spacing / self.splines.spacing

    def field(self, length: float, order: int, is_pinned: bool) -> GaussianField:
        """Return a field with unit variance, before any pins. A coarse level leaves out what is too fine for it."""
        levels = self.splines.levels
        lengths = [length * self.splines.spacing / level.spacing for level in levels]
        resolved = 1 - unresolved_share(np.array(lengths), order, self.splines.dim)
        root = np.zeros((0, 0))
        left = 0.0
        for number, level in enumerate(levels):
            precision = self._roughness[number].precision(lengths[number], order)
            field = GaussianField.with_precision(precision)
            scale = field.variances**-0.5
            if is_pinned:
                pins = self._pins_at_walls(level.functions) * scale * scale[:, None]
                # Little is left of a long field between walls, and the pins must be tight beside that.
                left = left or GaussianField.with_precision(precision + pins).times(scale).variances.max()
                precision = precision + pins / left
            if len(levels) == 1:
                return (GaussianField.with_precision(precision) if is_pinned else field).times(scale)
            size = np.sqrt(resolved[number] / resolved[-1])
            root = self._with_level(root, number, precision, scale, size)
        return GaussianField.with_root(root[:, self.splines.members])

    def _with_level(self, root: Array, number: int, precision: sparse.csr_array, scale: Array, size: float) -> Array:
        """Extend the root of a field's covariance on the coarser levels, shape (c, c), to one more."""
        if not number:
            return GaussianField.with_precision(precision).times(size * scale).root()
        exposure, from_coarser = self._rims[number - 1]
        pins = exposure / tuning.PIN_STD**2
        given_rim = GaussianField.with_precision(precision + sparse.diags_array(pins * scale**2)).times(scale)
        own = given_rim.root()
        rim = np.flatnonzero(pins)
        kriged = (root @ from_coarser[rim].T * pins[rim]) @ (own[:, rim].T @ own)
        return np.block([[root, kriged], [np.zeros((len(own), root.shape[1])), size * own]])

    @cached_property
    def _rims(self) -> list[tuple[Array, sparse.csr_array]]:
        """For each patch, how much of each spline overlaps coarser ones, and the mean of those beneath it."""
        rims = []
        for number, level in enumerate(self.splines.levels[1:], start=1):
            averaging = sparse.diags_array(1 / level.functions.sum(axis=0)) @ level.functions.T
            rims.append((averaging @ level.left_over, averaging @ blended(self.splines.levels[:number])))
        return rims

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
        pins = self._pins_at_walls(self.splines.functions)
        on_walls = np.flatnonzero(pins.diagonal())
        precision = pins[on_walls][:, on_walls].toarray()
        covariance = self.stationary(length, is_pinned=False).covariance[on_walls]
        gain = np.linalg.solve(np.eye(len(on_walls)) + precision @ covariance[:, on_walls], precision @ covariance)
        return lambda fields: fields - fields[..., on_walls] @ gain

    def stationary(self, length: float, is_pinned: bool) -> GaussianField:
        """Return the smooth `field` whose length is the nearest power of two. These are kept for reuse."""
        key = (2.0 ** round(np.log2(length)), is_pinned)
        if key not in self._stationary:
            self._stationary[key] = self.field(key[0], tuning.SMOOTH_ORDER, is_pinned)
        return self._stationary[key]

    def unresolved_share(self, length: float, order: int) -> Array:
        """Return the share of a field's variance that is in waves too short for each spline, shape (r,)."""
        return unresolved_share(length / self.splines.sizes, order, self.splines.dim)

    def blurred(self, values: Array, width: float) -> Array:
        """Average values, shape (r,), under a Gaussian of standard deviation `width` that stays within the body."""
        laplacian = self._laplacian
        density = self.splines.shares / self.splines.room
        steps = int(np.ceil(width**2 * max(laplacian.diagonal().max(), 1)))
        spread = np.column_stack([density * values, density])
        for _ in range(steps):
            spread -= width**2 / (2 * steps) * (laplacian @ spread)
        return np.asarray(spread[:, 0] / spread[:, 1])

    @cached_property
    def _laplacian(self) -> sparse.csr_array:
        gradient = self.splines.gradient
        volumes = self.splines.sizes**self.splines.dim
        stiffness = gradient.matrix.T @ sparse.diags_array(volumes[gradient.origins]) @ gradient.matrix
        return sparse.csr_array(sparse.diags_array(1 / volumes) @ stiffness)

    def _pins_at_walls(self, functions: sparse.csr_array) -> sparse.csr_array:
        """Return what it says of a field on some splines that it reads zero at the walls."""
        values = functions[self._wall_nodes] / tuning.PIN_STD
        return sparse.csr_array(values.T @ values)
