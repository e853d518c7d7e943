"""Flat meshes that lie in some other plane of 3D space than z = 0.

The plane is a field of a mesh class, so scikit-fem's own copying methods carry it along.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import skfem

from ..base.validation import Array

# A mesh has no extent along an axis if it has less than this share of its greatest.
FLAT = 1e-7
# The axis that is normal to the plane, and the plane's coordinate on it.
Plane = tuple[int, float]


@dataclass(repr=False)
class FlatMesh(skfem.MeshTri1):
    """Straight triangles in a plane."""

    plane: Plane | None = None


@dataclass(repr=False)
class CurvedFlatMesh(skfem.MeshTri2):
    """Second-order triangles in a plane."""

    plane: Plane | None = None

    def refined(self, times_or_ix: Any = 1) -> skfem.Mesh:
        # scikit-fem rebuilds second-order meshes as its own class.
        return with_plane(super().refined(times_or_ix), self.plane)


def plane_of(mesh: skfem.Mesh) -> Plane | None:
    """Return the plane in which a flat mesh lay in 3D, if it did."""
    return mesh.plane if isinstance(mesh, FlatMesh | CurvedFlatMesh) else None


def with_plane(mesh: skfem.Mesh, plane: Plane | None) -> skfem.Mesh:
    """Return a mesh of triangles that remembers its plane, so that output goes back into it."""
    if plane is None:
        return mesh
    plain, flat = (skfem.MeshTri2, CurvedFlatMesh) if isinstance(mesh, skfem.MeshTri2) else (skfem.MeshTri1, FlatMesh)
    _let_skfem_save(flat, plain)
    return flat(**{entry.name: getattr(mesh, entry.name) for entry in fields(plain)}, plane=plane)


def _let_skfem_save(flat: type, plain: type) -> None:
    """scikit-fem finds a mesh's cell type by its exact class, in a table that it does not document."""
    from skfem.io.meshio import TYPE_MESH_MAPPING

    TYPE_MESH_MAPPING[flat] = TYPE_MESH_MAPPING[plain]


def without_idle_coordinates(points: Array, dim: int, plane: Plane | None) -> Array:
    """Return points, shape (p, d), without the coordinates that a flat mesh or a line lost, if they agree with it.

    Many programs write z = 0 for a 2D model. Any other points come back as they are.
    """
    if points.shape[1] <= dim or not len(points):
        return points
    axis, level = plane or (2, 0.0)
    is_idle = (np.abs(points - level) <= FLAT * np.ptp(points, axis=0).max() + 1e-7 * abs(level)).all(axis=0)
    if dim == 2 and points.shape[1] == 3 and is_idle[axis]:
        return np.delete(points, axis, axis=1)
    return points[:, [is_idle.argmin()]] if dim == 1 and (~is_idle).sum() <= 1 else points
