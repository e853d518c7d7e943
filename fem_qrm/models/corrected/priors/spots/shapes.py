"""The shape of a spot. Lengths are in spacings of the lattice.

A spot is proportional to exp(-g u - (1 - g) u^p), where u grows with the squared distance from its centre along its
own axes. p = 1 is a Gaussian, a smaller p a cusp and a larger one a flat top, which g rounds off. It is given by its
moments, on which a record depends almost linearly. A row of parameters holds

    amount, centre (d), log of the standard deviation, stretches (d (d + 1) / 2 - 1), logit g, log p.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import special

from .....base.validation import Array
from ... import tuning

# Sampled on the lattice, a Gaussian with this variance keeps its amount to 0.3% along each axis.
LEAST_VARIANCE = 1 / 3
# Values of the radius, at which a profile is integrated. It ends there too.
_RADII = (np.arange(140) + 0.5) * 0.05
_SPHERE_AREA = {1: 2.0, 2: 2 * np.pi, 3: 4 * np.pi}
_STEP = 1e-5


@dataclass(frozen=True)
class Shapes:
    """Several spots, with `rows` of parameters of shape (m, d (d + 3) / 2 + 3).

    `homes`, shape (m, d), are points of the body near the centres. They say which side of a gap each spot is on.
    """

    rows: Array
    homes: Array

    @property
    def dim(self) -> int:
        return int(self.homes.shape[1])

    @classmethod
    def gaussians(cls, amounts: Array | float, centres: Array, widths: Array | float) -> "Shapes":
        """Return round Gaussians with `centres` of shape (m, d), and standard deviations `widths`."""
        count, dim = centres.shape
        rows = np.zeros((count, dim * (dim + 3) // 2 + 3))
        rows[:, 0], rows[:, 1 : 1 + dim], rows[:, 1 + dim] = amounts, centres, np.log(widths)
        rows[:, -2] = special.logit(tuning.GAUSSIAN_PART)
        return cls(rows, centres)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: Array | list[int]) -> "Shapes":
        return Shapes(self.rows[which], self.homes[which])

    def joined(self, others: "Shapes") -> "Shapes":
        return Shapes(np.r_[self.rows, others.rows], np.r_[self.homes, others.homes])

    def without(self, index: int) -> "Shapes":
        return self[np.arange(len(self)) != index]

    def merged(self, pair: list[int]) -> "Shapes":
        """Return these spots with a round Gaussian in place of two, which has their amount, centre and spread."""
        both, others = self[pair], self[np.delete(np.arange(len(self)), pair)]
        sizes = np.abs(both.amounts) + 1e-300
        weights = sizes / sizes.sum()
        centre = weights @ both.centres
        variance = weights @ (both.principal[0] + (both.centres - centre) ** 2).mean(axis=1)
        rows = Shapes.gaussians(both.amounts.sum(), centre[None], np.sqrt(variance)).rows
        return others.joined(Shapes(rows, both.homes[[weights.argmax()]]))

    def rescaled(self, factor: float, shift: Array) -> "Shapes":
        """Return the same spots in the coordinates factor * x + shift."""
        rows = self.rows.copy()
        rows[:, 0] *= factor**self.dim
        rows[:, 1 : 1 + self.dim] = factor * self.centres + shift
        rows[:, 1 + self.dim] += np.log(factor)
        return Shapes(rows, factor * self.homes + shift)

    def slopes(self, measure: Callable[["Shapes"], Array]) -> Array:
        """Differentiate something that has a row for each spot, shape (m, c). Returns shape (m, parameters, c)."""
        count, size = self.rows.shape
        scales = np.c_[np.where(self.amounts, np.abs(self.amounts), 1.0), np.ones((count, size - 1))]
        nudged = self.rows[:, None] + _STEP * scales[:, None] * np.eye(size + 1, size, -1)
        measured = measure(Shapes(nudged.reshape(-1, size), np.repeat(self.homes, size + 1, axis=0)))
        measured = measured.reshape(count, size + 1, measured.shape[1])
        return np.asarray((measured[:, 1:] - measured[:, :1]) / (_STEP * scales[..., None]))

    @property
    def amounts(self) -> Array:
        """The integrals over all space, shape (m,)."""
        return self.rows[:, 0]

    @property
    def centres(self) -> Array:
        return self.rows[:, 1 : 1 + self.dim]

    @cached_property
    def principal(self) -> tuple[Array, Array]:
        """The variances along each spot's axes from the least on, shape (m, d), and the axes in columns, (m, d, d)."""
        logarithms, axes = np.linalg.eigh(np.tensordot(self.rows[:, 1 + self.dim : -2], _symmetric_basis(self.dim), 1))
        return np.exp(2 * logarithms.clip(-8, 8)), axes

    @cached_property
    def narrowness(self) -> Array:
        """From 0 for a spot that the lattice samples well, to 1 for a point: shape (m,)."""
        return np.asarray(np.exp(-1 / (LEAST_VARIANCE / self.principal[0]).mean(axis=1)))

    @property
    def is_too_narrow(self) -> Array:
        """Whether the splines only mimic each spot, which they do below a standard deviation of about 0.7."""
        return self.narrowness > 1 / 4

    @property
    def blur(self) -> Array:
        """The variance that a narrow spot is given besides its own before it is sampled, shape (m,)."""
        return LEAST_VARIANCE * self.narrowness

    def values(self, points: Array, is_blurred: bool = False) -> Array:
        """Evaluate at points, shape (n, d). Returns shape (m, n)."""
        variances, axes = self.principal
        variances = variances + is_blurred * self.blur[:, None]
        stretch, volume = self._moments
        precisions = stretch[:, None, None] * (axes / variances[:, None]) @ axes.swapaxes(1, 2)
        pulled = np.einsum("mij,mj->mi", precisions, self.centres)
        squared_radii = precisions.reshape(len(self), self.dim**2) @ np.einsum("ni,nj->ijn", points, points).reshape(
            self.dim**2, -1
        )
        squared_radii += (pulled * self.centres).sum(axis=1, keepdims=True) - 2 * pulled @ points.T
        is_near = squared_radii < _RADII[-1] ** 2
        spot = np.repeat(np.arange(len(self)), np.count_nonzero(is_near, axis=1))
        heights = self.amounts / volume / np.sqrt(variances.prod(axis=1))
        values = np.zeros(squared_radii.shape)
        values[is_near] = heights[spot] * self._profile(spot, squared_radii[is_near].clip(0))
        return values

    @property
    def full_widths(self) -> Array:
        """Those at half height along the axes, shape (m, d)."""
        radii = [np.interp(-0.5, -profile, _RADII) for profile in self._tabulated]
        return np.asarray(2 * np.c_[radii] * np.sqrt(self.principal[0] / self._moments[0][:, None]))

    def _profile(self, spot: Array, squared_radii: Array) -> Array:
        # The lattice cannot hold the edge of a narrow spot, which therefore tends to a Gaussian.
        power = np.exp((1 - self.narrowness) * self.rows[:, -1].clip(-2, 2.5))[spot]
        gaussian_part, u = special.expit(self.rows[:, -2])[spot], squared_radii / 2
        return np.asarray(np.exp(-np.minimum(gaussian_part * u + (1 - gaussian_part) * u**power, 100)))

    @cached_property
    def _tabulated(self) -> Array:
        return self._profile(np.arange(len(self))[:, None], _RADII**2)

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """The variance of each profile along an axis, and its integral when stretched to a variance of 1."""
        shells = self._tabulated * _SPHERE_AREA[self.dim] * _RADII ** (self.dim - 1) * 2 * _RADII[0]
        variance = shells @ _RADII**2 / shells.sum(axis=1) / self.dim
        return variance, shells.sum(axis=1) / variance ** (self.dim / 2)


@cache
def _symmetric_basis(dim: int) -> Array:
    """Return the identity, and then symmetric matrices without trace that are alike under rotation."""
    basis = [np.eye(dim)]
    for axis in range(1, dim):
        diagonal = np.r_[np.ones(axis), -axis, np.zeros(dim - axis - 1)]
        basis.append(np.diag(np.sqrt(2) * diagonal / np.linalg.norm(diagonal)))
    for first, second in itertools.combinations(np.eye(dim), 2):
        basis.append(np.outer(first, second) + np.outer(second, first))
    return np.array(basis)
