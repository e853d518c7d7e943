"""A spacing that is coarse over a body, and finer in some patches."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..base.ties import exceeds
from ..base.validation import Array

# What has diffused some way from a patch is smooth over about this share of that way.
SLOPE = 0.25
# A patch is measured at this many points along its largest radius.
_SAMPLES = 6


@dataclass(frozen=True, eq=False)
class Patch:
    """A union of balls with one `spacing`. `centres` has shape (c, d), and `radii` (c,).

    `share` is about the part of the body that they cover.
    """

    spacing: float
    centres: Array
    radii: Array
    share: float = 0.0

    def distance(self, points: Array) -> Array:
        """Return how far points, shape (p, d), are outside. That is negative within."""
        return np.asarray(np.min([tree.query(points)[0] - radius for radius, tree in self._trees.items()], axis=0))

    def within(self, volume: float) -> "Patch":
        """Return the patch with its share of a body of some volume, as if none of it were outside that."""
        dim = self.centres.shape[1]
        side = self.radii.max()
        homes = np.unique(np.floor(self.centres / side), axis=0)
        blocks = np.unique((homes[:, None] + _cube(3, dim) - 1).reshape(-1, dim), axis=0)
        points = side * (blocks[:, None] + (_cube(_SAMPLES, dim) + 0.5) / _SAMPLES).reshape(-1, dim)
        covered = np.mean(self.distance(points) < 0) * len(blocks) * side**dim
        return replace(self, share=min(float(covered / volume), 1.0))

    @cached_property
    def _trees(self) -> dict[float, KDTree]:
        return {radius: KDTree(self.centres[self.radii == radius]) for radius in np.unique(self.radii)}


@dataclass(frozen=True)
class Grading:
    """The spacing is the `coarsest` outside the `patches`, each of which is finer than the one before."""

    coarsest: float
    patches: tuple[Patch, ...] = ()

    @property
    def finest(self) -> float:
        return self.patches[-1].spacing if self.patches else self.coarsest

    def scaled(self, factor: float) -> "Grading":
        """Multiply every spacing."""
        patches = tuple(replace(patch, spacing=factor * patch.spacing) for patch in self.patches)
        return Grading(factor * self.coarsest, patches)

    def at_most(self, spacing: float) -> "Grading":
        """Return the grading that is nowhere coarser than a spacing."""
        patches = tuple(patch for patch in self.patches if exceeds(spacing, patch.spacing))
        return Grading(min(spacing, self.coarsest), patches)

    def spacing_near(
        self, points: Array, radii: Array | float = 0.0, drift_length: float = np.inf, slope: float = SLOPE
    ) -> Array:
        """Return the spacing that follows what spreads from the patches, within `radii` of points of shape (p, d).

        It grows with a `slope`, but a current keeps a plume narrow. `drift_length` is the diffusivity over its speed.
        """
        spacing = np.full(len(points), self.coarsest)
        for patch in self.patches:
            distance = (patch.distance(points) - radii).clip(1e-300)
            widening = np.minimum(slope * distance, np.sqrt(drift_length * distance))
            spacing = np.minimum(spacing, patch.spacing + widening)
        return spacing


def _cube(count: int, dim: int) -> Array:
    return np.indices((count,) * dim).reshape(dim, -1).T
