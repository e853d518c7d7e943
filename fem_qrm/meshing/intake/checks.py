"""Refuse meshes on which finite elements would give nonsense."""

import numpy as np

from ...base.errors import InputError, format_point
from ...base.validation import Array
from .. import simplices
from ..simplices import EDGES, Mesh


def check_cell_shapes(points: Array, cells: Array) -> None:
    """Refuse cells of no area or volume."""
    corners = points[cells]
    dim = points.shape[1]
    first, second = EDGES[dim].T
    longest = np.sqrt(((corners[:, first] - corners[:, second]) ** 2).sum(axis=2).max(axis=1))
    rounding = 4 * np.finfo(float).eps * np.abs(points).max()
    flat = simplices.measures(corners) <= longest ** (dim - 1) * (1e-10 * longest + rounding)
    if flat.any():
        raise InputError(
            f"The mesh has {flat.sum()} degenerate cells, with no {simplices.MEASURE_NAMES[dim]}; the first "
            f"is at {format_point(corners[flat.argmax()].mean(axis=0))}. Remove them or mesh that part again."
        )


def check_cells_fit(mesh: Mesh) -> None:
    """Refuse cells that overlap. The direction in which a cell lists its corners does not matter."""
    crowded = np.flatnonzero(np.bincount(mesh.t2f.ravel()) > 2)
    inner = np.flatnonzero(mesh.f2t[1] >= 0)
    agreement = (simplices.facet_normals(mesh, inner, 0) * simplices.facet_normals(mesh, inner, 1)).sum(axis=1)
    bad = np.union1d(crowded, inner[agreement > 0])
    if len(bad):
        where = mesh.p[:, mesh.facets[:, bad[0]]].mean(axis=1)
        raise InputError(
            f"The mesh is tangled: cells overlap or are inverted through their neighbours at {len(bad)} "
            f"facets, the first at {format_point(where)}. Mesh that part again."
        )


def folded_curved_cells(mesh: Mesh) -> Array:
    """Return the second-order cells whose curved edges turn them inside out."""
    dim = mesh.dim()
    corners = np.vstack([np.zeros(dim), np.eye(dim)])
    probes = np.vstack([corners, corners[EDGES[dim]].mean(axis=1)])
    local = simplices.with_points(mesh, mesh.p.T - mesh.p.T[0])
    jacobians = np.array(local.mapping().DF(np.ascontiguousarray(probes.T)))
    determinants = np.linalg.det(np.moveaxis(jacobians, (0, 1), (2, 3)))
    return np.flatnonzero((determinants * determinants.mean(axis=1, keepdims=True)).min(axis=1) < 0)
