"""Parts that touch without sharing nodes, which nothing would flow between."""

import numpy as np
from scipy.spatial import KDTree

from ...base.errors import InputError, format_point, warn
from ...base.validation import Array
from .. import simplices
from ..locate import Locator
from ..simplices import Mesh

# A facet touches a cell that is within this share of the facet's size.
_CONTACT = 1e-5


def has_separate_parts(mesh: Mesh) -> bool:
    first, second = mesh.f2t[:, mesh.f2t[1] >= 0]
    return bool(simplices.components(mesh.nelements, first, second).any())


def report_touching(mesh: Mesh, is_tied: bool) -> None:
    """Warn of boundary facets that lie against another cell; refuse them if the file says that the parts are joined."""
    facets, origin = mesh.boundary_facets(), mesh.p[:, 0]
    corners = mesh.p.T[mesh.facets[:, facets].T] - origin
    sizes = np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1, keepdims=True)
    beyond = corners.mean(axis=1) + _CONTACT * sizes * simplices.facet_normals(mesh, facets)
    found = Locator(mesh.p.T[mesh.t.T[np.unique(mesh.f2t[0, facets])]] - origin).locate(beyond, reach=0.0)
    touching = found.distance < _CONTACT * sizes[:, 0] / 10
    if touching.any():
        where = format_point(corners[touching.argmax()].mean(axis=0) + origin)
        remedy = "Mesh them as one body (merge the instances in Abaqus, or use Coherence or BooleanFragments in Gmsh)"
        if is_tied:
            raise InputError(
                f"Its tied parts do not share their nodes at {where}, and such a tie can be joined only between "
                f"straight 2D cells. {remedy}."
            )
        warn(
            f"Parts of the mesh touch without sharing nodes, along {touching.sum()} facets from {where} on, so nothing "
            f"flows between them. {remedy}, or leave a gap if they are insulated."
        )


def stitched(mesh: Mesh) -> tuple[Mesh, Array]:
    """Split each boundary edge of a plane mesh at the nodes that hang on it.

    Returns the mesh and each cell's parent.
    """
    parents = np.arange(mesh.nelements)
    while mesh.dim() == 2 and not simplices.is_curved(mesh) and (splits := _hanging_nodes(mesh)):
        cells, added, sources = mesh.t.T.copy(), [], []
        for facet, node in splits.items():
            cell, (first, second) = mesh.f2t[0, facet], mesh.facets[:, facet]
            added.append(np.where(cells[cell] == first, node, cells[cell]))
            cells[cell] = np.where(cells[cell] == second, node, cells[cell])
            sources.append(cell)
        origin = np.r_[np.arange(len(cells)), sources]
        joined = simplices.make_mesh(mesh.p.T, np.vstack([cells, added]))
        boundaries = {}
        for name, facets in (mesh.boundaries or {}).items():
            halves = [(end, splits[facet]) for facet in facets if facet in splits for end in mesh.facets[:, facet]]
            found = simplices.find_rows(joined.facets.T, np.array([*mesh.facets[:, facets].T, *halves]))
            boundaries[name] = np.unique(found[found >= 0])
        subdomains = {
            name: np.flatnonzero(np.isin(origin, members)) for name, members in (mesh.subdomains or {}).items()
        }
        mesh, parents = simplices.with_tags(joined, subdomains, boundaries), parents[origin]
    return mesh, parents


def _hanging_nodes(mesh: Mesh) -> dict[int, int]:
    """Return a node for each boundary edge that one lies inside, with at most one edge of any cell."""
    facets, nodes = mesh.boundary_facets(), mesh.boundary_nodes()
    start, end = mesh.p.T[mesh.facets[:, facets]]
    along, lengths = end - start, np.linalg.norm(end - start, axis=1)
    by_cell = {}
    for row, near in enumerate(
        KDTree(mesh.p.T[nodes]).query_ball_point((start + end) / 2, lengths / 2 * (1 - _CONTACT))
    ):
        offsets = mesh.p.T[nodes[near]] - start[row]
        is_on = np.abs(offsets @ [along[row, 1], -along[row, 0]]) < _CONTACT * lengths[row] ** 2
        if is_on.any():
            by_cell[mesh.f2t[0, facets[row]]] = int(facets[row]), int(nodes[near][is_on.argmax()])
    return dict(by_cell.values())
