"""Uniform refinement that keeps curved geometry and tags."""

import numpy as np

from ..base.ties import TIE
from ..base.validation import Array
from . import simplices
from .simplices import EDGES, Mesh

# Children of a simplex, as corners and then edge nodes in the order of EDGES.
_CHILDREN = {
    0: np.array([[0]]),
    1: np.array([[0, 2], [2, 1]]),
    2: np.array([[0, 3, 5], [1, 3, 4], [2, 4, 5], [3, 4, 5]]),
    3: np.array([[0, 4, 6, 7], [1, 4, 5, 8], [2, 5, 6, 9], [3, 7, 8, 9]]),
}
# A tetrahedron's inner octahedron splits along any of three diagonals, each with its ring of nodes.
_DIAGONALS = np.array([[4, 9], [5, 7], [6, 8]])
_RINGS = np.array([[5, 6, 7, 8], [4, 6, 9, 8], [4, 5, 9, 7]])
_OCTAHEDRA = np.array(
    [[[*ends, ring[i - 1], ring[i]] for i in range(4)] for ends, ring in zip(_DIAGONALS, _RINGS, strict=True)]
)


def split_simplices(points: Array, cells: Array) -> tuple[Array, Array]:
    """Halve the edges of segments or triangles. The children of cell i are consecutive."""
    dim = cells.shape[1] - 1
    ends = np.sort(cells[:, EDGES[dim]], axis=2).reshape(-1, 2)
    numbers, first = simplices.row_numbers(ends)
    nodes = np.hstack([cells, len(points) + numbers.reshape(len(cells), -1)])
    return np.vstack([points, points[ends[first]].mean(axis=1)]), nodes[:, _CHILDREN[dim]].reshape(-1, dim + 1)


def refined(mesh: Mesh, times: int = 1) -> Mesh:
    """Return the mesh with every edge halved `times` times."""
    for _ in range(times):
        mesh = halved(mesh)
    return mesh


def unrefined(mesh: Mesh, times: int, cells: Array | None = None) -> Mesh:
    """Return the straight cells, without tags, that a mesh was made from. Their vertices kept their numbers.

    Unless `refined` alone made it, those `cells` must be given.
    """
    dim = mesh.dim()
    if cells is None:
        cells = mesh.t.T
        for _ in range(times):
            # A cell's corners stand once each among its children, and before all the new vertices.
            cells = np.sort(cells.reshape(-1, 2**dim * (dim + 1)), axis=1)[:, : dim + 1]
    return simplices.make_mesh(simplices.vertices(mesh)[: cells.max() + 1], cells)


def halved(mesh: Mesh, points: Array | None = None) -> Mesh:
    """Halve every edge. `points` are the new vertices of a straight mesh, by default its `second_order_points`."""
    dim, nodes = mesh.dim(), simplices.cell_nodes(mesh).T
    points = simplices.second_order_points(mesh) if points is None else points
    local = local_children(points, nodes)
    parents = np.repeat(np.arange(len(nodes)), 2**dim)
    local = local.reshape(len(parents), dim + 1)
    cells = nodes[parents[:, None], local]
    fine = children_of(mesh, points, cells, parents, local)
    boundaries = {
        name: np.sort(child_facets(mesh, fine, old), axis=None) for name, old in (mesh.boundaries or {}).items()
    }
    return simplices.with_tags(fine, {}, boundaries)


def children_of(mesh: Mesh, points: Array, cells: Array, parents: Array, local: Array) -> Mesh:
    """Return the mesh of some `cells` between `points`, with the curves and the subdomains of their `parents`.

    `local`, shape (c, d + 1), says which of its parent's second-order nodes each corner is.
    """
    dim = mesh.dim()
    fine = simplices.make_mesh(points, cells)
    if simplices.is_curved(mesh):
        local = np.take_along_axis(local, np.argsort(cells, axis=1), axis=1)
        node_coordinates = np.vstack([np.eye(dim + 1), np.eye(dim + 1)[EDGES[dim]].mean(axis=1)])
        shapes = simplices.quadratic_shapes(node_coordinates[local[:, EDGES[dim]]].mean(axis=2))
        curved = simplices.second_order_points(fine)
        curved[simplices.cell_nodes(fine)[dim + 1 :].T] = shapes @ mesh.p.T[simplices.cell_nodes(mesh).T[parents]]
        fine = simplices.with_points(fine, curved)
    subdomains = {name: np.flatnonzero(np.isin(parents, old)) for name, old in (mesh.subdomains or {}).items()}
    return simplices.with_tags(fine, subdomains, {})


def local_children(points: Array, nodes: Array) -> Array:
    """Return the children of cells with second-order `nodes`, as places among those: shape (c, 2^d, d + 1)."""
    dim = points.shape[1]
    outer = np.broadcast_to(_CHILDREN[dim], (len(nodes), *_CHILDREN[dim].shape))
    if dim < 3:
        return outer
    ends = points[nodes[:, _DIAGONALS]]
    # The shortest diagonal keeps the shapes good. The bias settles ties in any units.
    lengths = np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=2) * (1 + TIE * np.arange(3))
    return np.concatenate([outer, _OCTAHEDRA[lengths.argmin(axis=1)]], axis=1)


def child_facets(mesh: Mesh, fine: Mesh, facets: Array) -> Array:
    """Return the facets of the halved mesh that make up each of some facets, shape (f, 2^(d - 1))."""
    dim, facets = mesh.dim(), np.asarray(facets)
    nodes = np.hstack([mesh.facets[:, facets].T, mesh.nvertices + simplices.facet_edges(mesh, facets)])
    cells = 2**dim * mesh.f2t[0, facets].astype(np.int64)[:, None] + np.arange(2**dim)
    candidates = fine.t2f[:, cells].ravel()
    found = simplices.find_rows(fine.facets.T[candidates], nodes[:, _CHILDREN[dim - 1]].reshape(-1, dim))
    return np.asarray(candidates[found].reshape(len(facets), 2 ** (dim - 1)))
