"""The curve or surface that a mesh from `domains` was made for.

It rides on the tag "boundary", so the mesh is of scikit-fem's own class, and keeps it when it gets further tags.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ...base.validation import Array
from ..frame import Frame
from ..simplices import Mesh
from .curves import Curves
from .facets import Facets
from .sheet import Marks, Sheet, Sphere

_TAG = "boundary"
# A vertex this near, in scaled lengths, is on the shape. A mesh that was moved or refined since is not.
_ON_IT = 1e-7


@dataclass(frozen=True, eq=False)
class KnownCurves:
    """Closed smooth curves, by many points over each facet from one end to the other, shape (f, q, 2)."""

    points: Array

    def sheet(self, facets: Facets, frame: Frame) -> Sheet | None:
        points = frame.scaled(self.points)
        gaps, owners = KDTree(facets.centres).query(points[:, [0, -1]].mean(axis=1))
        if len(points) != len(facets) or gaps.max() > _ON_IT:
            return None
        # A curve that doubles back over one facet is too coarsely meshed to be followed.
        if (np.einsum("fqd,fd->fq", np.diff(points, axis=1), points[:, -1] - points[:, 0]) <= 0).any():
            return None
        marks = Marks(points[:, 1:-1].reshape(-1, 2), np.repeat(owners, points.shape[1] - 2))
        return Curves(facets, np.ones(len(facets.turns), dtype=bool), marks)


@dataclass(frozen=True, eq=False)
class KnownSphere:
    centre: Array
    radius: float

    def sheet(self, facets: Facets, frame: Frame) -> Sheet | None:
        centre, radius = frame.scaled(self.centre), self.radius / frame.length
        if np.abs(np.linalg.norm(facets.corners - centre, axis=2) - radius).max() > _ON_IT:
            return None
        return Sphere(centre, radius, np.ones(len(facets), dtype=bool))


KnownShape = KnownCurves | KnownSphere


class _ShapedTag(np.ndarray):
    """Facet numbers with the shape that they stand for. Whatever is computed from them is a plain array."""

    known: KnownShape | None = None

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = np.asarray(array)
        return plain[()] if return_scalar else plain

    def __reduce__(self) -> tuple[Any, ...]:
        return _shaped_tag, (np.asarray(self), self.known)

    def __deepcopy__(self, memo: Any) -> Any:
        return _shaped_tag(np.array(self), self.known)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def _shaped_tag(facets: Array, known: KnownShape | None) -> Array:
    tag = facets.view(_ShapedTag)
    tag.known = known
    return tag


def known_shape(mesh: Any) -> KnownShape | None:
    """Return the shape that a mesh was made for, in the user's coordinates, if it says so."""
    tag = (getattr(mesh, "boundaries", None) or {}).get(_TAG)
    return tag.known if isinstance(tag, _ShapedTag) else None


def remember_shape(mesh: Mesh, known: KnownShape | None) -> Mesh:
    """Let a newly made mesh say which shape it was made for, and return it."""
    if known is not None and _TAG in (mesh.boundaries or {}):
        mesh.boundaries[_TAG] = _shaped_tag(mesh.boundaries[_TAG], known)
    return mesh
