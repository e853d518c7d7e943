"""Topology and geometry of meshes of segments, triangles or tetrahedra."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from ..base.validation import Array

Mesh: TypeAlias = skfem.Mesh

# Corner pairs of a cell's edges, in the order of scikit-fem's second-order nodes.
EDGES = {
    0: np.zeros((0, 2), dtype=int),
    1: np.array([[0, 1]]),
    2: np.array([[0, 1], [1, 2], [0, 2]]),
    3: np.array([[0, 1], [1, 2], [0, 2], [0, 3], [1, 3], [2, 3]]),
}
MEASURE_NAMES = {1: "length", 2: "area", 3: "volume"}
# Straight and curved meshes, by dimension.
_KINDS = {1: [skfem.MeshLine1], 2: [skfem.MeshTri1, skfem.MeshTri2], 3: [skfem.MeshTet1, skfem.MeshTet2]}


def is_curved(mesh: Mesh) -> bool:
    """Tell whether the cells are second order."""
    return isinstance(mesh, skfem.MeshTri2 | skfem.MeshTet2)


def vertices(mesh: Mesh) -> Array:
    """Return the cells' corners, shape (n, d)."""
    return np.asarray(mesh.p[:, : mesh.nvertices].T)


def edges(mesh: Mesh) -> Array:
    """Return the two vertices of each edge, shape (2, e), in the order of the second-order nodes."""
    return np.asarray(mesh.t if mesh.dim() == 1 else mesh.facets if mesh.dim() == 2 else _with_edges(mesh).edges)


def cell_nodes(mesh: Mesh) -> Array:
    """Return each cell's corners and then its edge nodes, numbered after the vertices."""
    own_edges = np.arange(mesh.nelements) if mesh.dim() == 1 else mesh.t2f if mesh.dim() == 2 else _with_edges(mesh).t2e
    return np.vstack([mesh.t, own_edges + mesh.nvertices])


def _with_edges(mesh: Mesh) -> Mesh:
    if not hasattr(mesh, "_edges"):
        mesh._edges, mesh._t2e = _entities(mesh.t, mesh.elem.refdom.edges)
    return mesh


def _entities(cells: Array, corners: list[list[int]]) -> tuple[Array, Array]:
    """Return scikit-fem's private tables of edges or facets, which its own sort takes several times as long for."""
    tuples = np.sort(cells[np.transpose(corners)].reshape(len(corners[0]), -1), axis=0)
    numbers, first = row_numbers(tuples.T)
    return np.ascontiguousarray(tuples[:, first]), numbers.reshape(len(corners), -1)


def second_order_points(mesh: Mesh) -> Array:
    """Return the positions of the nodes that `cell_nodes` numbers, shape (n, d)."""
    if is_curved(mesh):
        return np.asarray(mesh.p.T)
    corners = vertices(mesh)
    return np.vstack([corners, corners[edges(mesh)].mean(axis=0)])


def facet_edges(mesh: Mesh, facets: Array) -> Array:
    """Return the numbers of the edges of some facets, shape (f, edges), in the order of `EDGES`."""
    dim = mesh.dim()
    if dim < 3:
        return np.asarray(facets).reshape(-1, 1)[:, : dim - 1]
    candidates = _with_edges(mesh).t2e[:, mesh.f2t[0, facets]].ravel()
    wanted = mesh.facets[:, facets].T[:, EDGES[2]].reshape(-1, 2)
    return np.asarray(candidates[find_rows(mesh.edges.T[candidates], wanted)].reshape(-1, 3))


def quadratic_shapes(barycentric: Array) -> Array:
    """Return the P2 shape functions at barycentric coordinates, shape (..., d + 1) -> (..., nodes)."""
    first, second = EDGES[barycentric.shape[-1] - 1].T
    on_edges = 4 * barycentric[..., first] * barycentric[..., second]
    return np.concatenate([barycentric * (2 * barycentric - 1), on_edges], axis=-1)


def quadratic_slopes(barycentric: Array) -> Array:
    """Return their derivatives from the first corner towards each other one, shape (..., d, nodes)."""
    corners = np.eye(barycentric.shape[-1])
    steps, at = corners[1:] - corners[0], barycentric[..., None, :]
    # Central differences are exact for quadratics.
    return (quadratic_shapes(at + steps) - quadratic_shapes(at - steps)) / 2


def straightened(mesh: Mesh) -> Mesh:
    """Return the mesh without any second-order nodes."""
    return with_points(mesh, vertices(mesh)) if is_curved(mesh) else mesh


def make_mesh(points: Array, cells: Array) -> Mesh:
    """Return a straight-sided mesh from points (n, d) and cells (c, d + 1).

    Sorting each cell's vertices makes the normals and nodes of shared edges agree.
    """
    kind = _KINDS[points.shape[1]][0]
    mesh = kind(np.ascontiguousarray(points.T), np.ascontiguousarray(np.sort(cells, axis=1).T))
    mesh._facets, mesh._t2f = _entities(mesh.t, mesh.elem.refdom.facets)
    return mesh


def with_points(mesh: Mesh, points: Array) -> Mesh:
    """Return the mesh with its nodes at `points`: curved if there are more of them than vertices."""
    moved = _KINDS[mesh.dim()][len(points) > int(mesh.nvertices)](np.ascontiguousarray(points.T), mesh.t)
    return with_tags(_with_topology_of(mesh, moved), mesh.subdomains or {}, mesh.boundaries or {})


def with_tags(mesh: Mesh, subdomains: Mapping[str, Array], boundaries: Mapping[str, Array]) -> Mesh:
    """Return the mesh with names added for some cells and facets, which are given by number."""
    tagged = mesh
    if subdomains:
        tagged = tagged.with_subdomains({name: np.asarray(found, dtype=np.int32) for name, found in subdomains.items()})
    if boundaries:
        tagged = tagged.with_boundaries({name: np.asarray(found, dtype=np.int32) for name, found in boundaries.items()})
    return _with_topology_of(mesh, tagged)


def _with_topology_of(known: Mesh, copy: Mesh) -> Mesh:
    """Hand scikit-fem's private tables of facets and edges to a copy, since they are slow to find again."""
    for table in ("_facets", "_t2f", "_f2t", "_edges", "_t2e"):
        if hasattr(known, table):
            setattr(copy, table, getattr(known, table))
    return copy


def measures(corners: Array) -> Array:
    """Return the length, area or volume of simplices with `corners`, shape (c, k + 1, d)."""
    sides = corners[:, 1:] - corners[:, :1]
    count = sides.shape[1]
    if count == corners.shape[2]:
        return np.abs(np.linalg.det(sides)) / math.factorial(count)
    return np.sqrt(np.abs(np.linalg.det(sides @ sides.swapaxes(1, 2)))) / math.factorial(count)


def facet_width(measure: Any, dim: int) -> Any:
    """Return the side of a piece of boundary with some length or area. The ends of a line have none."""
    return measure ** (1 / (dim - 1)) if dim > 1 else 0 * measure


def cell_measures(mesh: Mesh) -> Array:
    """Return each cell's length, area or volume, from its corners."""
    return measures(mesh.p.T[mesh.t.T])


def facet_normals(mesh: Mesh, facets: Array, side: int = 0) -> Array:
    """Return the unit normals of straight facets, shape (f, d), out of the cell on `side`."""
    points = mesh.p.T
    corners = points[mesh.facets[:, facets].T]
    outward = corners[:, 0] - points[mesh.t[:, mesh.f2t[side, facets]]].mean(axis=0)
    if mesh.dim() == 1:
        return np.asarray(np.sign(outward))
    along = corners[:, 1] - corners[:, 0]
    normals = along[:, ::-1] * [1, -1] if mesh.dim() == 2 else np.cross(along, corners[:, 2] - corners[:, 0])
    sign = np.where((normals * outward).sum(axis=1) < 0, -1, 1)
    return normals * (sign / np.linalg.norm(normals, axis=1))[:, None]


def row_numbers(rows: Array) -> tuple[Array, Array]:
    """Number the distinct rows of an array. Returns (each row's number, each number's first row)."""
    keys, base = rows.T, int(rows.max(initial=0)) + 1
    # One key sorts faster than several.
    if rows.dtype.kind == "i" and rows.min(initial=0) >= 0 and base ** len(keys) < 2**62:
        keys = np.ravel_multi_index(tuple(keys), (base,) * len(keys))[None]
    order = np.lexsort(keys[::-1])
    ranked, fresh = keys[:, order], np.ones(len(rows), dtype=bool)
    fresh[1:] = (ranked[:, 1:] != ranked[:, :-1]).any(axis=0)
    numbers = np.empty(len(rows), dtype=np.int64)
    numbers[order] = np.cumsum(fresh) - 1
    return numbers, order[fresh]


def find_rows(table: Array, wanted: Array) -> Array:
    """Return where each vertex tuple of `wanted` stands in `table`, in any vertex order, or -1."""
    numbers, first = row_numbers(np.sort(np.vstack([table, wanted]), axis=1))
    found = first[numbers[len(table) :]]
    return np.where(found < len(table), found, -1)


def components(count: int, first: Array, second: Array) -> Array:
    """Label `count` items so that each linked pair shares a label. Labels follow the items' order."""
    links = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return np.asarray(csgraph.connected_components(links, directed=False)[1])


def spread_points(points: Array, count: int, taken: Array | None = None, apart: float = 0.0) -> Array:
    """Pick up to `count` of `points`, each the farthest from those before it and from the points `taken`.

    Picking stops when none is left more than `apart` from the rest.
    A seeded jitter settles ties, so that rounding in the coordinates cannot change the choice.
    """
    jitter = 1 + 1e-2 * np.random.default_rng(0).random(len(points))
    columns = np.ascontiguousarray(points.T)
    if taken is None or not len(taken):
        score = (1e6 + 1e5 * ((points - points.mean(axis=0)) ** 2).sum(axis=1)) * jitter
    else:
        score = KDTree(taken).query(points)[0] ** 2 * jitter
    chosen = np.empty(min(count, len(points)), dtype=np.int64)
    for i in range(len(chosen)):
        chosen[i] = pick = score.argmax()
        if score[pick] <= apart**2:
            return chosen[:i]
        offset = columns - columns[:, pick, None]
        np.minimum(score, np.einsum("ij,ij->j", offset, offset) * jitter, out=score)
    return chosen
