"""Put a mesh's edge nodes on the true boundary, without tangling a cell."""

from functools import cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...base.validation import Array
from .. import simplices
from ..refine import local_children
from ..simplices import Mesh
from .true_boundary import TrueBoundary

# Where a part of a cell would grow or shrink by more than this factor, the nodes behind it follow the boundary.
_DISTORTED = 1.4
_MOST_LAYERS = 40
# Nodes that move by less than this share of a cell's height cannot distort it so much.
_TRIFLE = 0.04
# No part of a cell may shrink to less than this share. Nodes that would do so move only these shares of the way.
_COLLAPSED = 0.02
_RETREATS = np.array([1.0, 0.95, 0.85, 0.7, 0.5, 0.25, 0.0])
# Two stretches that meet at a smaller sine than about this have no line of intersection to speak of.
_TANGENT = 0.05


def nodes_on_boundary(mesh: Mesh, boundary: TrueBoundary) -> Array:
    """Return `simplices.second_order_points`, with those of the boundary's edges moved onto `boundary`."""
    points = simplices.second_order_points(mesh)
    shifts = np.zeros_like(points)
    edges = simplices.facet_edges(mesh, boundary.facets)
    middles, shift = _shifts(points, mesh.nvertices + edges, boundary)
    vertices, leftover = _shifts(points, mesh.facets[:, boundary.facets].T, boundary)
    # Vertices stay, so where they are off the boundary the nodes between them must not zigzag.
    ends = np.searchsorted(vertices, simplices.edges(mesh)[:, middles - mesh.nvertices])
    shifts[middles] = shift - leftover[ends].mean(axis=0) * shift.any(axis=1, keepdims=True)
    cells = simplices.cell_nodes(mesh).T
    is_free = np.arange(len(points)) >= mesh.nvertices
    is_free[middles] = False
    _let_inner_nodes_follow(mesh, cells, points, shifts, is_free)
    return points + _untangled(cells, points, shifts)


def _shifts(points: Array, nodes: Array, boundary: TrueBoundary) -> tuple[Array, Array]:
    """Return the distinct `nodes`, which are listed facet by facet, and their ways to the boundary.

    A node on two stretches goes to where they meet.
    """
    facets = np.repeat(boundary.facets, nodes.shape[1])
    kinds = np.where(boundary.curves_over(facets), boundary.stretch_of(facets), -1)
    order = np.lexsort([kinds, nodes.ravel()])
    distinct, first, counts = np.unique(nodes.ravel()[order], return_index=True, return_counts=True)
    sides = order[[first, first + counts - 1]]
    start = points[distinct]
    moved = boundary.project(start, facets[sides[0]])[0]
    on_crease = kinds[sides[0]] != kinds[sides[1]]
    x, sides = start[on_crease], facets[sides[:, on_crease]]
    for _ in range(3 * bool(len(x))):
        feet, normals = np.swapaxes([boundary.project(x, side) for side in sides], 0, 1)
        feet = np.where(boundary.curves_over(sides)[..., None], feet, start[on_crease])
        heights = ((feet - x) * normals).sum(axis=2).T
        x = x + (np.linalg.pinv(normals.swapaxes(0, 1), rcond=_TANGENT) @ heights[..., None])[..., 0]
    moved[on_crease] = x
    return distinct, moved - start


def _let_inner_nodes_follow(mesh: Mesh, cells: Array, points: Array, shifts: Array, is_free: Array) -> None:
    """Extend the shifts harmonically, through as few layers of cells as it takes. Thin cells need that."""
    follows, on_interface = np.zeros_like(is_free), None
    for _ in range(_MOST_LAYERS):
        touched = _at_risk(cells, points, shifts)
        growth = _growth_of_children(touched, points, shifts)
        distorted = touched[((growth > _DISTORTED) | (growth < 1 / _DISTORTED)).any(axis=1)]
        nodes = np.unique(distorted[(is_free & ~follows)[distorted]])
        if not len(nodes):
            return
        on_interface = _interface_nodes(mesh, cells) if on_interface is None else on_interface
        follows[nodes if on_interface[nodes].all() else nodes[~on_interface[nodes]]] = True
        laplacian = _laplacian(_children(cells[follows[cells].any(axis=1)], points).reshape(-1, mesh.dim() + 1), points)
        shifts[follows] = 0
        rows = laplacian[follows]
        shifts[follows] = splu(sparse.csc_array(rows[:, follows])).solve(-(rows @ shifts))


def _interface_nodes(mesh: Mesh, cells: Array) -> Array:
    """Tell which nodes lie between subdomains. They move only if nothing else will do."""
    on_interface = np.zeros(cells.max() + 1, dtype=bool)
    sharers = np.bincount(cells.ravel())
    for members in (mesh.subdomains or {}).values():
        inside = np.bincount(cells[members].ravel(), minlength=len(sharers))
        on_interface |= (inside > 0) & (inside < sharers)
    return on_interface


def _untangled(cells: Array, points: Array, shifts: Array) -> Array:
    """Shorten the shifts of cells that they would collapse, whether those are bent or split."""
    retreats = np.zeros(len(points), dtype=int)
    suspects = cells = _at_risk(cells, points, shifts)
    while True:
        allowed = shifts * _RETREATS[retreats, None]
        least = np.minimum(
            _growth_of_children(suspects, points, allowed).min(axis=1, initial=1),
            _growth_of_jacobians(suspects, points, allowed).min(axis=1, initial=1),
        )
        nodes = np.unique(suspects[least < _COLLAPSED])
        nodes = nodes[allowed[nodes].any(axis=1)]
        if not len(nodes):
            return np.asarray(allowed)
        retreats[nodes] += 1
        suspects = cells[np.isin(cells, nodes).any(axis=1)]


def _at_risk(cells: Array, points: Array, shifts: Array) -> Array:
    """Return the cells whose nodes move by more than a trifle of their least height."""
    lengths = np.linalg.norm(shifts, axis=1)
    cells = cells[(lengths > 0)[cells].any(axis=1)]
    corners = points[cells[:, : points.shape[1] + 1]]
    steepest = np.linalg.norm(_gradients(corners), axis=1).max(axis=1, initial=0)
    return np.asarray(cells[lengths[cells].max(axis=1) * steepest > _TRIFLE])


def _gradients(corners: Array) -> Array:
    """Return the gradients of the barycentric coordinates, shape (c, d, d + 1)."""
    gradients = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    return np.concatenate([-gradients.sum(axis=2, keepdims=True), gradients], axis=2)


def _children(cells: Array, points: Array) -> Array:
    return np.asarray(cells[np.arange(len(cells))[:, None, None], local_children(points, cells)])


def _growth_of_children(cells: Array, points: Array, shifts: Array) -> Array:
    """Return the factors on the signed measures of the straight cells that halving makes, shape (c, 2^d)."""
    children = _children(cells, points + shifts)
    before, after = points[children], points[children] + shifts[children]
    return np.asarray(np.linalg.det(np.diff(after, axis=2)) / np.linalg.det(np.diff(before, axis=2)))


def _growth_of_jacobians(cells: Array, points: Array, shifts: Array) -> Array:
    """Return the factors on the determinants of the quadratic maps, at points all over each cell."""
    slopes = _slopes_on_lattice(points.shape[1])
    before, after = (np.linalg.det(slopes @ nodes[:, None]) for nodes in (points[cells], points[cells] + shifts[cells]))
    return np.asarray(after / before)


@cache
def _slopes_on_lattice(dim: int) -> Array:
    steps = np.indices((5,) * dim).reshape(dim, -1).T
    steps = steps[steps.sum(axis=1) <= 4] / 4
    return simplices.quadratic_slopes(np.column_stack([1 - steps.sum(axis=1), steps]))


def _laplacian(cells: Array, points: Array) -> sparse.csr_array:
    corners = points[cells]
    gradients = _gradients(corners)
    local = gradients.swapaxes(1, 2) @ gradients * simplices.measures(corners)[:, None, None]
    rows, columns = np.broadcast_arrays(cells[:, :, None], cells[:, None, :])
    return sparse.csr_array((local.ravel(), (rows.ravel(), columns.ravel())), shape=(len(points),) * 2)
