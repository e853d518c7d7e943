"""What the smooth parts of a boundary have in common, in 2D and 3D."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...base.validation import Array


@dataclass(frozen=True)
class Marks:
    """Points on or near the boundary, shape (p, d), each with the facet that it lies over."""

    points: Array
    facets: Array

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, chosen: Array | slice) -> "Marks":
        return Marks(self.points[chosen], self.facets[chosen])


class Sheet(Protocol):
    """Smooth curves or surfaces over those facets for which `covers` is true."""

    @property
    def covers(self) -> Array:
        """Shape (f,)."""

    def project(self, marks: Marks) -> tuple[Array, Array]:
        """Return the nearest points of the sheet, and its outward unit normals there, shapes (p, d)."""


@dataclass(frozen=True, eq=False)
class Sphere:
    """A sheet in closed form."""

    centre: Array
    radius: float
    covers: Array

    def project(self, marks: Marks) -> tuple[Array, Array]:
        offsets = marks.points - self.centre
        normals = offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
        return self.centre + self.radius * normals, normals
