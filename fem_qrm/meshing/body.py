"""The problem in scaled variables: centred, of unit size, with a chosen unit of time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..base.validation import Array
from ..problem.operator import Operator, sample_coefficient
from . import simplices
from .refine import refined
from .simplices import Mesh


@dataclass(frozen=True, eq=False)
class Frame:
    """Maps the user's points, shape (..., d), to scaled ones and back."""

    centre: Array
    length: float

    @classmethod
    def around(cls, points: Array) -> "Frame":
        """Return the frame in which the longest side of the points' bounding box runs from -1 to 1."""
        lower, upper = points.min(axis=0), points.max(axis=0)
        return cls((lower + upper) / 2, float((upper - lower).max() / 2))

    def scaled(self, points: Array) -> Array:
        return (points - self.centre) / self.length

    def physical(self, points: Array) -> Array:
        return points * self.length + self.centre


@dataclass(frozen=True, eq=False)
class Body:
    """A scaled mesh with its operator. One unit of scaled time is `duration` in the user's units.

    A, b and c take scaled points `x`, shape (d, ...), and the numbers of the cells that hold them.
    """

    mesh: Mesh
    frame: Frame
    operator: Operator
    duration: float = 1.0

    @classmethod
    def of(cls, mesh: Mesh, operator: Operator) -> "Body":
        frame = Frame.around(simplices.vertices(mesh))
        return cls(simplices.with_points(mesh, frame.scaled(mesh.p.T)), frame, operator)

    @property
    def dim(self) -> int:
        return int(self.mesh.dim())

    @property
    def flux_scale(self) -> float:
        """Multiplies a flux in the user's units to give the scaled one."""
        return self.duration / self.frame.length

    @cached_property
    def cell_measures(self) -> Array:
        return simplices.cell_measures(self.mesh)

    @property
    def cell_size(self) -> float:
        """The edge length of the cell that holds a typical point, were it equilateral."""
        regular = np.sqrt(3) / 4 if self.dim == 2 else np.sqrt(2) / 12
        return float(np.average((self.cell_measures / regular) ** (1 / self.dim), weights=self.cell_measures))

    def refined(self, times: int) -> "Body":
        return replace(self, mesh=refined(self.mesh, times)) if times else self

    def straightened(self) -> "Body":
        if not simplices.is_curved(self.mesh):
            return self
        return replace(self, mesh=simplices.with_points(self.mesh, simplices.vertices(self.mesh)))

    def A(self, x: Array, cells: Array) -> Array:
        return self._sample("A", x, cells, self.duration / self.frame.length**2)

    def b(self, x: Array, cells: Array) -> Array:
        return self._sample("b", x, cells, self.duration / self.frame.length)

    def c(self, x: Array, cells: Array) -> Array:
        return self._sample("c", x, cells, self.duration)

    def physical(self, x: Array) -> Array:
        """Return points of shape (d, ...) in the user's coordinates."""
        return np.moveaxis(self.frame.physical(np.moveaxis(np.asarray(x), 0, -1)), -1, 0)

    def _sample(self, name: str, x: Array, cells: Array, factor: float) -> Array:
        values = sample_coefficient(self.operator, name, self.physical(x), cells, self.mesh.subdomains)
        # A constant stays a view of one value, which costs no memory on a large mesh.
        distinct = values[tuple(slice(None) if stride else slice(1) for stride in values.strides)]
        return np.broadcast_to(distinct * factor, values.shape)
