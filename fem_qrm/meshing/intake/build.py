"""Turn a scikit-fem or meshio mesh into a sound mesh of simplices."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import skfem
from scipy.spatial import KDTree

from ...base import limits
from ...base.errors import InputError, format_point, note, warn
from ...base.validation import Array, real_array
from .. import simplices
from ..boundary.known import known_shape, remember_shape
from ..embedding import FLAT, Embedding, embedding_of, in_space, spanned_axes, usual_embedding, with_embedding
from ..simplices import Mesh
from . import cells as cell_kinds
from . import checks, tags
from .touching import has_separate_parts, report_touching, stitched

# scikit-fem's reference cell -> meshio's type, and where meshio's corners stand in scikit-fem's.
_SKFEM_CELLS = {
    "RefLine": ("line", [0, 1]),
    "RefTri": ("triangle", [0, 1, 2]),
    "RefQuad": ("quad", [0, 1, 2, 3]),
    "RefTet": ("tetra", [0, 1, 2, 3]),
    "RefHex": ("hexahedron", [0, 1, 4, 2, 3, 5, 7, 6]),
    "RefWedge": ("wedge", [0, 1, 2, 3, 4, 5]),
}
_FACET_FAMILY = {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}


@dataclass
class _Draft:
    """A mesh as it arrived: cells of any family, numbered through the blocks in order."""

    points: Array
    dim: int
    blocks: list[tuple[str, Array]]
    subdomains: dict[str, Array] = field(default_factory=dict)
    boundaries: dict[str, list[Array]] = field(default_factory=dict)
    node_sets: dict[str, Array] = field(default_factory=dict)
    midpoints: list[tuple[Array, Array]] = field(default_factory=list)
    is_tied: bool = False
    is_from_file: bool = False


@dataclass(frozen=True)
class Mended:
    """A sound mesh, with the given mesh's node behind each vertex, and its cell behind each simplex."""

    mesh: Mesh
    nodes: Array
    cells: Array
    given_counts: tuple[int, int]


def as_mesh(given: Any) -> Mesh:
    """Return `given` as a checked scikit-fem mesh of simplices, with its tags."""
    return mend(given).mesh


def mend(given: Any) -> Mended:
    if isinstance(given, skfem.Mesh):
        mended = _assemble(_from_skfem(given))
        remember_shape(mended.mesh, known_shape(given))
        return mended
    if hasattr(given, "cells") and hasattr(given, "cell_sets"):
        return _assemble(_from_meshio(given))
    raise InputError(
        f"mesh must be a scikit-fem or meshio mesh, got {type(given).__name__}. Read a file with load_mesh."
    )


def _from_skfem(mesh: Mesh) -> _Draft:
    if mesh.refdom.__name__ not in _SKFEM_CELLS or type(mesh).__name__.endswith("DG"):
        raise InputError(f"A {type(mesh).__name__} cannot be used. Give a mesh that is not periodic.")
    name, corners = _SKFEM_CELLS[mesh.refdom.__name__]
    embedding = embedding_of(mesh)
    points = in_space(mesh.p.T, embedding) if embedding else mesh.p.T
    draft = _Draft(points, mesh.refdom.dim(), [(name, mesh.t[corners].T)])
    draft.subdomains = {str(key): np.asarray(found) for key, found in (mesh.subdomains or {}).items()}
    for key, found in (mesh.boundaries or {}).items():
        draft.boundaries[str(key)] = [_ordered_facets(mesh, np.asarray(found))]
    if simplices.is_curved(mesh) or isinstance(mesh, skfem.MeshQuad2):
        ends = simplices.edges(mesh).T
        draft.midpoints.append((ends, points[mesh.nvertices :][: len(ends)]))
    return draft


def _ordered_facets(mesh: Mesh, facets: Array) -> Array:
    """Return facets' corners in order round the facet, which `mesh.facets` does not promise."""
    owners = mesh.f2t[0, facets]
    sides = (mesh.t2f[:, owners] == facets).argmax(axis=0)
    return np.asarray(mesh.t[np.array(mesh.refdom.facets)[sides], owners[:, None]])


def _from_meshio(source: Any) -> _Draft:
    kinds = [cell_kinds.family(block.type, block.data) for block in source.cells]
    dims = [dim if len(block.data) else -1 for (_, dim), block in zip(kinds, source.cells, strict=True)]
    dim = max(dims, default=0)
    if dim < 1 or (dim == 1 and _axis_of_line(_coordinates(source.points)) is None):
        raise InputError(
            "The mesh has no surface or volume cells, only lines or points. Export the cells of the body too. Gmsh "
            "saves only those in physical groups: add a Physical Surface (or Physical Volume) for the body, and mesh "
            "it in 2D or 3D. A 1D body must lie along a coordinate axis."
        )
    draft = _Draft(_coordinates(source.points), dim, [], is_from_file=True)
    draft.is_tied = isinstance(source.info, dict) and bool(source.info.get("tied"))
    offsets, count = {}, 0
    for number, block in enumerate(source.cells):
        nodes = np.asarray(block.data, dtype=np.int64)
        if dims[number] >= dim - 1 and (nodes.min() < 0 or nodes.max() >= len(draft.points)):
            raise InputError("The mesh's cells refer to nodes that it does not have. Export it again.")
        if dims[number] == dim:
            name = kinds[number][0]
            draft.blocks.append((name, nodes))
            offsets[number], count = count, count + len(nodes)
            if (found := cell_kinds.edge_midpoints(block.type, name, nodes, draft.points)) is not None:
                draft.midpoints.append(found)
    prefixes = tags.tag_fields(source, dims)
    for name, members in tags.cell_groups(source, dims, dim, prefixes).items():
        draft.subdomains[name] = np.concatenate([offsets[block] + rows for block, rows in members.items()])
    tags.report_fields(source, prefixes)
    draft.node_sets = {name: np.asarray(nodes, dtype=np.int64) for name, nodes in source.point_sets.items()}
    draft.boundaries = tags.skfem_boundaries(source, dims)
    for name, members in tags.cell_groups(source, dims, dim - 1, prefixes).items():
        draft.boundaries.setdefault(name, []).extend(
            source.cells[block].data[rows, : cell_kinds.corner_count(kinds[block][0])]
            for block, rows in members.items()
        )
    return draft


def _assemble(draft: _Draft) -> Mended:
    limits.refuse_past(limits.CELLS, sum(len(nodes) for _, nodes in draft.blocks), "cells", "Use a coarser mesh.")
    corners = [(name, nodes[:, : cell_kinds.corner_count(name)]) for name, nodes in draft.blocks]
    used = np.zeros(len(draft.points), dtype=bool)
    for _, nodes in corners:
        used[nodes] = True
    points, embedding = _flattened(_coordinates(draft.points[used]), draft.dim)
    points, merged = _merged(points, draft.is_tied)
    renumber = np.full(len(draft.points), -1)
    renumber[used] = merged

    pieces, origins, count = [], [], 0
    for name, nodes in corners:
        piece, rows = cell_kinds.into_simplices(name, renumber[nodes], points)
        pieces.append(piece)
        origins.append(count + rows)
        count += len(nodes)
    cells, origin = np.sort(np.vstack(pieces), axis=1), np.concatenate(origins)
    if not len(cells):
        raise InputError("Every cell of the mesh is collapsed, with corners that coincide. Export it again.")
    # A cell in two groups is often listed twice.
    numbers, first = simplices.row_numbers(cells)
    kept = np.sort(first)
    position = np.searchsorted(kept, first[numbers])
    checks.check_cell_shapes(points, cells[kept])
    cells, origin_of_kept = cells[kept], origin[kept]
    mesh = simplices.make_mesh(points, cells)
    checks.check_cells_fit(mesh)
    if draft.midpoints:
        mesh = _curved(mesh, draft.midpoints, renumber, embedding)
    subdomains = {name: np.unique(position[np.isin(origin, rows)]) for name, rows in draft.subdomains.items()}
    boundaries = {name: _facets(mesh, parts, renumber) for name, parts in draft.boundaries.items()}
    rim = mesh.boundary_facets()
    for name, nodes in draft.node_sets.items():
        # An edge is often saved both as its nodes and as the cells along it. The nodes of a region are no boundary.
        if name not in subdomains or not np.isin(mesh.t[:, subdomains[name]], renumber[nodes]).all():
            boundaries.setdefault(name, rim[np.isin(mesh.facets[:, rim], renumber[nodes]).all(axis=0)])
    boundaries = {name: found for name, found in boundaries.items() if len(found)}
    if draft.dim == 1:
        ends = rim[np.argsort(mesh.p[0, mesh.facets[0, rim]])]
        boundaries = {"left": ends[:1], "right": ends[-1:]} | boundaries
    given_nodes = np.empty(len(points), dtype=np.int64)
    given_nodes[merged] = np.flatnonzero(used)
    mesh = simplices.with_tags(mesh, subdomains, boundaries)
    if draft.is_tied:
        mesh, parents = stitched(mesh)
        origin_of_kept = origin_of_kept[parents]
    if draft.dim > 1 and (draft.is_from_file or has_separate_parts(mesh)):
        report_touching(mesh, draft.is_tied)
    return Mended(with_embedding(mesh, embedding), given_nodes, origin_of_kept, (len(draft.points), count))


def _coordinates(given: Any) -> Array:
    points = real_array("The mesh's points", given)
    if points.ndim != 2 or not points.size or np.abs(points).max() > limits.COORDINATE:
        raise InputError(
            f"The mesh's points must have one to three coordinates each, none over {limits.COORDINATE:g}. "
            "Export it again."
        )
    return points


def _axis_of_line(points: Array) -> int | None:
    extent = np.ptp(points, axis=0)
    return int(extent.argmax()) if (extent > FLAT * extent.max()).sum() == 1 else None


def _flattened(points: Array, dim: int) -> tuple[Array, Embedding | None]:
    if points.shape[1] == dim:
        return points, None
    if not dim < points.shape[1] <= 3:
        raise InputError(f"The mesh has {dim}D cells, but its points have shape {points.shape}.")
    points = in_space(points, None)
    extent = np.ptp(points, axis=0)
    idle = np.sort(np.argsort(extent, kind="stable")[: 3 - dim])
    if dim == 2 and extent[idle[0]] > FLAT * extent.max():
        raise InputError(
            "The mesh is a surface in 3D that is curved or lies in no coordinate plane, and flattening would "
            "distort it. Mesh the volume it bounds (in Gmsh, add a Physical Volume), or rotate a flat part "
            "into the xy plane."
        )
    embedding = tuple((int(axis), float(np.median(points[:, axis]))) for axis in idle)
    return np.delete(points, idle, axis=1), (None if embedding == usual_embedding(dim) else embedding)


def _merged(points: Array, is_tied: bool) -> tuple[Array, Array]:
    """Join nodes that coincide. Returns the distinct points and each old node's new number."""
    reach = 1e-10 * np.ptp(points, axis=0).max() + 4 * np.finfo(float).eps * np.abs(points).max()
    pairs = KDTree(points, balanced_tree=False).query_pairs(reach, output_type="ndarray")
    if not len(pairs):
        return points, np.arange(len(points))
    labels = simplices.components(len(points), pairs[:, 0], pairs[:, 1])
    first = np.unique(labels, return_index=True)[1]
    (note if is_tied else warn)(
        f"Merged {len(points) - len(first)} duplicate nodes, the first at {format_point(points[pairs.min()])}. "
        "If they mark a crack, open it into a narrow gap. If they mark a contact, give the operator contact=."
    )
    return points[first], labels


def _curved(mesh: Mesh, midpoints: list[tuple[Array, Array]], renumber: Array, embedding: Embedding | None) -> Mesh:
    ends = renumber[np.vstack([pair[0] for pair in midpoints])]
    middles = _coordinates(np.vstack([pair[1] for pair in midpoints]))
    middles = middles[:, spanned_axes(mesh.dim(), embedding)]
    found = simplices.find_rows(simplices.edges(mesh).T, ends)
    points = simplices.second_order_points(mesh)
    points[mesh.nvertices + found[found >= 0]] = middles[found >= 0]
    curved = simplices.with_points(mesh, points)
    straight, straightened = simplices.second_order_points(mesh), 0
    while len(folded := checks.folded_curved_cells(curved)):
        nodes = simplices.cell_nodes(mesh)[:, folded]
        points[nodes] = straight[nodes]
        curved, straightened = simplices.with_points(mesh, points), straightened + len(folded)
    if straightened:
        warn(f"Straightened {straightened} curved cells that were turned inside out by their edge nodes.")
    return curved


def _facets(mesh: Mesh, parts: list[Array], renumber: Array) -> Array:
    pieces = [cell_kinds.into_simplices(_FACET_FAMILY[part.shape[1]], renumber[part])[0] for part in parts]
    wanted = np.vstack(pieces)
    candidates = np.flatnonzero(np.isin(mesh.facets, wanted).all(axis=0))
    found = simplices.find_rows(mesh.facets[:, candidates].T, wanted)
    return np.unique(candidates[found[found >= 0]])
