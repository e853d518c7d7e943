"""Flat meshes that lie in another plane of 3D space than z = 0, and lines that are not the x axis.

The embedding is a field of a mesh class, so scikit-fem's own copying methods carry it along.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import skfem

from ..base.validation import Array

# A mesh has no extent along an axis if it has less than this share of its greatest.
FLAT = 1e-7
# The axes that the mesh does not extend along, in order, each with the mesh's coordinate on it.
Embedding = tuple[tuple[int, float], ...]


@dataclass(repr=False)
class StraightMesh(skfem.MeshLine1):
    """Segments on a line."""

    embedding: Embedding | None = None

    def refined(self, times_or_ix: Any = 1) -> skfem.Mesh:
        return with_embedding(super().refined(times_or_ix), self.embedding)


@dataclass(repr=False)
class FlatMesh(skfem.MeshTri1):
    """Straight triangles in a plane."""

    embedding: Embedding | None = None


@dataclass(repr=False)
class CurvedFlatMesh(skfem.MeshTri2):
    """Second-order triangles in a plane."""

    embedding: Embedding | None = None

    def refined(self, times_or_ix: Any = 1) -> skfem.Mesh:
        # scikit-fem rebuilds second-order meshes as its own class.
        return with_embedding(super().refined(times_or_ix), self.embedding)


_KINDS = ((skfem.MeshTri2, CurvedFlatMesh), (skfem.MeshTri1, FlatMesh), (skfem.MeshLine1, StraightMesh))


def usual_embedding(dim: int) -> Embedding:
    """Return the x axis or the xy plane."""
    return tuple((axis, 0.0) for axis in range(dim, 3))


def embedding_of(mesh: skfem.Mesh) -> Embedding | None:
    """Return where a flat mesh or a line lay in 3D, unless that is the usual place."""
    return mesh.embedding if isinstance(mesh, StraightMesh | FlatMesh | CurvedFlatMesh) else None


def with_embedding(mesh: skfem.Mesh, embedding: Embedding | None) -> skfem.Mesh:
    """Return a mesh that remembers its plane or line, so that output goes back there."""
    if embedding is None:
        return mesh
    plain, embedded = next(pair for pair in _KINDS if isinstance(mesh, pair[0]))
    _let_skfem_save(embedded, plain)
    return embedded(**{entry.name: getattr(mesh, entry.name) for entry in fields(plain)}, embedding=embedding)


def _let_skfem_save(embedded: type, plain: type) -> None:
    """scikit-fem finds a mesh's cell type by its exact class, in a table that it does not document."""
    from skfem.io.meshio import TYPE_MESH_MAPPING

    TYPE_MESH_MAPPING[embedded] = TYPE_MESH_MAPPING[plain]


def spanned_axes(dim: int, embedding: Embedding | None) -> list[int]:
    """Return the axes of 3D space that a mesh's own coordinates stand for."""
    idle = dict(embedding or usual_embedding(dim))
    return [axis for axis in range(3) if axis not in idle]


def in_space(points: Array, embedding: Embedding | None) -> Array:
    """Return a mesh's points, shape (p, d), with all three coordinates."""
    for axis, level in embedding or usual_embedding(points.shape[1]):
        points = np.insert(points, axis, level, axis=1)
    return points


def without_idle_coordinates(points: Array, dim: int, embedding: Embedding | None) -> Array:
    """Return points, shape (p, d), without the coordinates that a flat mesh or a line lost, if they agree with it.

    Many programs write z = 0 for a 2D model. Any other points come back as they are.
    """
    if points.shape[1] <= dim or not len(points):
        return points
    spatial, reach = in_space(points, None), FLAT * np.ptp(points, axis=0).max()

    def lies_at(axis: int, level: float) -> bool:
        return bool(np.abs(spatial[:, axis] - level).max() <= reach + FLAT * abs(level))

    if all(lies_at(axis, level) for axis, level in embedding or usual_embedding(dim)):
        return spatial[:, spanned_axes(dim, embedding)]
    # A line has only one coordinate, whatever the sensors call it.
    in_use = [axis for axis in range(3) if not lies_at(axis, 0.0)]
    return spatial[:, in_use or [0]] if dim == 1 and len(in_use) <= 1 else points
