"""A coarser level for a fine 2D mesh: the same boundary and interfaces, with fewer vertices between them."""

from dataclasses import replace

import numpy as np
from scipy.spatial import Delaunay, KDTree

from ..base.validation import Array
from . import simplices
from .body import Body, CellField
from .locate import Locator
from .simplices import Mesh

# Cells grow by about this share of their distance from the nearest boundary or interface.
_GRADING = 0.8
# Coefficients are compared in this many cells, and may differ by this share between the two levels.
_COMPARED_CELLS = 20_000
_COEFFICIENT_CHANGE = 0.02


def thinned(body: Body, spacing: float) -> Body | None:
    """Return the body with vertices about `spacing` apart, or None if that would change its shape or coefficients."""
    mesh = body.mesh
    if body.dim != 2 or simplices.is_curved(mesh):
        return None
    outline = _outline(mesh)
    kept = _kept_vertices(mesh.p.T, mesh.facets[:, outline], spacing)
    coarse = _triangulated(mesh, kept, outline)
    if coarse is None or not _has_same_coefficients(body, replace(body, mesh=coarse)):
        return None
    return replace(body, mesh=coarse, true_boundary=body.true_boundary and body.true_boundary.renumbered(coarse))


def _outline(mesh: Mesh) -> Array:
    """Return the facets on the boundary, and those between subdomains."""
    is_outline = mesh.f2t[1] < 0
    for cells in (mesh.subdomains or {}).values():
        inside = np.zeros(mesh.nelements, dtype=bool)
        inside[cells] = True
        is_outline |= inside[mesh.f2t[0]] != inside[mesh.f2t[1]]
    return np.flatnonzero(is_outline)


def _kept_vertices(points: Array, outline: Array, spacing: float) -> Array:
    """Keep the outline's vertices, and the most central one in each square of a graded quadtree."""
    fixed = np.unique(outline)
    distance = KDTree(points[fixed]).query(points, distance_upper_bound=spacing / _GRADING)[0]
    level = np.ceil(np.log2(spacing / np.clip(_GRADING * distance, 1e-9 * spacing, spacing)))
    position = points * (2**level / spacing)[:, None]
    square = np.floor(position)
    order = np.argsort(((position - square - 0.5) ** 2).sum(axis=1), kind="stable")
    first = simplices.row_numbers(np.column_stack([level, square]).astype(np.int64)[order])[1]
    return np.union1d(fixed, order[first])


def _triangulated(mesh: Mesh, kept: Array, outline: Array) -> Mesh | None:
    """Return the Delaunay triangles that lie in the body, if every facet of the outline is an edge of them."""
    # Far corners keep a straight boundary off the convex hull, where flat triangles would form.
    points = np.vstack([mesh.p.T[kept], [[-9, -9], [9, -9], [9, 9], [-9, 9]]])
    whole = simplices.make_mesh(points, Delaunay(points).simplices)
    ends = np.searchsorted(kept, mesh.facets[:, outline].T)
    facets = simplices.find_rows(whole.facets.T, ends)
    if (facets < 0).any():
        return None
    is_open = whole.f2t[1] >= 0
    is_open[facets] = False
    region = simplices.components(whole.nelements, *whole.f2t[:, is_open])
    # Each region takes its names from a fine cell on the same side of one of its facets.
    parent = np.full(region.max() + 1, -1)
    for side in (0, 1):
        present = mesh.f2t[side, outline] >= 0
        fine_normals = simplices.facet_normals(mesh, outline[present], side)
        is_second = (simplices.facet_normals(whole, facets[present]) * fine_normals).sum(axis=1) < 0
        parent[region[whole.f2t[is_second.astype(int), facets[present]]]] = mesh.f2t[side, outline[present]]
    inside = parent[region] >= 0
    coarse = simplices.make_mesh(points[: len(kept)], whole.t.T[inside])
    subdomains = {
        name: np.flatnonzero(np.isin(parent, cells)[region[inside]]) for name, cells in (mesh.subdomains or {}).items()
    }
    return simplices.with_tags(coarse, subdomains, {})


def _has_same_coefficients(fine: Body, coarse: Body) -> bool:
    cells = np.random.default_rng(0).integers(fine.mesh.nelements, size=_COMPARED_CELLS)
    centres = fine.mesh.p[:, fine.mesh.t[:, cells]].mean(axis=1)
    corners = coarse.mesh.p.T[coarse.mesh.t.T]
    holders = Locator(corners).locate(centres.T).cells
    for on_fine, on_coarse in zip(_fields(fine), _fields(coarse), strict=True):
        exact = on_fine(centres, cells)
        nearby = on_coarse(corners[holders].mean(axis=1).T, holders)
        if np.linalg.norm(nearby - exact) > _COEFFICIENT_CHANGE * np.linalg.norm(exact):
            return False
    return True


def _fields(body: Body) -> list[CellField]:
    return [body.A, body.b, body.c, body.capacity, *(pattern for pattern, _ in body.heating)]
