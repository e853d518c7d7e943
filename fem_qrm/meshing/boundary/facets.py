"""The boundary facets of a mesh, and where they meet."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from ...base.validation import Array
from .. import simplices
from ..locate import Locator
from ..simplices import EDGES, Mesh

# Facets that differ in direction by less than this many radians are in line. It allows for files with six digits.
IN_LINE = 1e-4


@dataclass(frozen=True)
class Ridges:
    """Where two facets meet: a vertex in 2D, and an edge in 3D.

    Attributes
    ----------
    sides : the two facets, shape (r, 2)
    vertices : shape (r, d - 1)
    """

    sides: Array
    vertices: Array


@dataclass(frozen=True, eq=False)
class Facets:
    """The boundary of a 2D or 3D mesh, numbered as in `mesh.boundary_facets()`.

    Attributes
    ----------
    vertices, corners : their numbers in the mesh, shape (f, d), and their positions, shape (f, d, d)
    normals : the outward ones of the straight facets, shape (f, d)
    middles : the second-order nodes, shape (f, edges, d), or None if there are none that leave the straight facets
    is_stated_straight : whether there are such nodes, and all are on the straight facets
    """

    vertices: Array
    corners: Array
    normals: Array
    middles: Array | None
    is_stated_straight: bool = False

    @classmethod
    def of(cls, mesh: Mesh) -> "Facets":
        facets = mesh.boundary_facets()
        vertices = mesh.facets[:, facets].T
        straight = cls(vertices, mesh.p.T[vertices], simplices.facet_normals(mesh, facets), None)
        if not simplices.is_curved(mesh):
            return straight
        middles = mesh.p.T[mesh.nvertices + simplices.facet_edges(mesh, facets)]
        curved = cls(vertices, straight.corners, straight.normals, middles)
        return curved if (curved.bending > IN_LINE).any() else replace(straight, is_stated_straight=True)

    def __len__(self) -> int:
        return len(self.vertices)

    @property
    def dim(self) -> int:
        return int(self.vertices.shape[1])

    @cached_property
    def centres(self) -> Array:
        return np.asarray(self.corners.mean(axis=1))

    @cached_property
    def sizes(self) -> Array:
        """The longest edge of each facet."""
        first, second = EDGES[self.dim - 1].T
        return np.asarray(np.linalg.norm(self.corners[:, first] - self.corners[:, second], axis=2).max(axis=1))

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.corners)

    @cached_property
    def bending(self) -> Array:
        """About the angle by which each second-order facet turns."""
        if self.middles is None:
            return np.zeros(len(self))
        heights = np.einsum("fed,fd->fe", self.middles - self.centres[:, None], self.normals)
        return np.asarray(8 * np.abs(heights).max(axis=1) / self.sizes)

    @cached_property
    def ridges(self) -> Ridges:
        """Those of exactly two facets. Where parts of the body touch, there is none."""
        local = list(combinations(range(self.dim), self.dim - 1))
        vertices = np.sort(self.vertices[:, local], axis=2).reshape(-1, self.dim - 1)
        numbers = simplices.row_numbers(vertices)[0]
        shared = np.flatnonzero(np.bincount(numbers)[numbers] == 2)
        pairs = shared[np.argsort(numbers[shared], kind="stable")].reshape(-1, 2)
        return Ridges(pairs // self.dim, vertices[pairs[:, 0]])

    @cached_property
    def turns(self) -> Array:
        """The angle between the straight facets at each ridge."""
        return angle_between(*self.normals[self.ridges.sides.T])

    @cached_property
    def in_line(self) -> Array:
        """Which ridges lie between two flat facets of one direction."""
        return np.asarray((self.turns <= IN_LINE) & (self.bending[self.ridges.sides] <= IN_LINE).all(axis=1))

    @cached_property
    def steepest_turns(self) -> Array:
        """The largest of those angles round each facet, or its own bending."""
        steepest = self.bending.copy()
        np.maximum.at(steepest, self.ridges.sides, self.turns[:, None])
        return steepest

    def ridge_normals(self, side: int) -> Array:
        """Return the normals of the second-order facets on one side, in the middle of each ridge."""
        assert self.middles is not None
        facets = self.ridges.sides[:, side]
        on_ridge = (self.vertices[facets, :, None] == self.ridges.vertices[:, None]).any(axis=2)
        nodes = np.concatenate([self.corners[facets], self.middles[facets]], axis=1)
        tangents = simplices.quadratic_slopes(on_ridge / (self.dim - 1)) @ nodes
        normals = tangents[:, 0, ::-1] * [1, -1] if self.dim == 2 else np.cross(tangents[:, 0], tangents[:, 1])
        return facing(normals, self.normals[facets])

    def connected(self, joined: Array) -> Array:
        """Label the facets so that two share a label if the `joined` ridges lead from one to the other."""
        return simplices.components(len(self), *self.ridges.sides[joined].T)


def angle_between(first: Array, second: Array) -> Array:
    """Return the angles between unit vectors, shape (..., d), accurately even when they are small."""
    return np.asarray(2 * np.arcsin((np.linalg.norm(first - second, axis=-1) / 2).clip(0, 1)))


def facing(normals: Array, outward: Array) -> Array:
    """Return vectors, shape (p, d), with unit length and on the side of `outward`."""
    sign = np.where((normals * outward).sum(axis=1) < 0, -1, 1)
    return np.asarray(normals * (sign / np.linalg.norm(normals, axis=1).clip(1e-300))[:, None])
