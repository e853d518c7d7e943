"""Scaled coordinates, and the solid that a mesh stands for when its x is a radius."""

from dataclasses import dataclass

import numpy as np

from ..base.errors import InputError
from ..base.validation import Array
from ..problem.operator import SYMMETRIES
from .simplices import Mesh

# A radius under this share of the body's size is on the axis. Mesh files often hold only single precision.
_ON_AXIS = 1e-6


@dataclass(frozen=True, eq=False)
class Frame:
    """Maps the user's points, shape (..., d), to scaled ones and back."""

    centre: Array
    length: float
    symmetry: str | None = None

    @classmethod
    def around(cls, points: Array, symmetry: str | None = None) -> "Frame":
        """Return the frame in which the longest side of the points' bounding box runs from -1 to 1."""
        lower, upper = points.min(axis=0), points.max(axis=0)
        frame = cls((lower + upper) / 2, float((upper - lower).max() / 2), symmetry)
        if symmetry and len(lower) + frame.power > 3:
            raise InputError(
                f"symmetry={symmetry!r} needs a {'1D' if frame.power == 2 else '1D or 2D'} mesh, whose x is the "
                f"radius, and this one is {len(lower)}D. Mesh only a section of the body, or leave symmetry out."
            )
        if symmetry and lower[0] < -_ON_AXIS * frame.length:
            raise InputError(
                f"With symmetry={symmetry!r}, x is the radius, but the mesh reaches the negative radius "
                f"{lower[0]:.6g}. Mesh only the side x >= 0, with the axis at x = 0."
            )
        return frame

    def scaled(self, points: Array) -> Array:
        return (points - self.centre) / self.length

    def physical(self, points: Array) -> Array:
        return points * self.length + self.centre

    @property
    def power(self) -> int:
        """The power of the radius in the volume element."""
        return SYMMETRIES[self.symmetry] if self.symmetry else 0

    @property
    def axis(self) -> float:
        """The scaled x of the radius zero."""
        return -float(self.centre[0]) / self.length

    def weight(self, x: Array) -> Array:
        """Return the volume element at scaled points, shape (d, ...), over that at the centre."""
        return np.abs(1 - x[0] / self.axis) ** self.power if self.power else np.ones(x.shape[1:])

    @property
    def unit_volume(self) -> float:
        """Turns a scaled integral with that weight into one over the whole solid, in the user's units."""
        revolution = 2 * np.pi * self.power * self.centre[0] ** self.power if self.power else 1.0
        return float(revolution * self.length ** len(self.centre))

    def on_axis(self, x: Array) -> Array:
        """Tell which scaled points, shape (d, ...), have the radius zero."""
        return (x[0] < self.axis + _ON_AXIS) & bool(self.power)

    def boundary(self, mesh: Mesh) -> Array:
        """Return the facets of a scaled mesh that are the solid's surface. The axis lies inside it."""
        facets = mesh.boundary_facets()
        return np.asarray(facets[~self.on_axis(mesh.p[:, mesh.facets[:, facets]]).all(axis=0)])


UNSCALED = Frame(np.zeros(1), 1.0)
