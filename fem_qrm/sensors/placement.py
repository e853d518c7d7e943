"""Even sensor positions on the true boundary, and its normals at sensors."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..base.errors import InputError, nearest_hint
from ..base.validation import Array
from ..meshing import simplices
from ..meshing.body import Body
from ..meshing.locate import Locator
from ..meshing.simplices import Mesh
from ..problem.operator import Operator
from .surface import Surface

# Lengths along a curve are measured in steps this many times shorter than a cell.
_STEPS_PER_CELL = 16


def spread_on_boundary(mesh: Mesh, count: int, tag: str | None, symmetry: str | None = None) -> Array:
    """Return `count` points, shape (count, d), on the boundary or on its part `tag`."""
    body = Body.of(mesh, Operator(symmetry=symmetry))
    facets, tags = body.boundary, mesh.boundaries or {}
    if tag is not None:
        facets = np.intersect1d(facets, tags.get(str(tag), []))
        if not len(facets):
            raise InputError(f"No part of the boundary is tagged {tag!r}. {nearest_hint(tag, tags)}")
    if mesh.dim() == 1:
        if count > len(facets):
            raise InputError(f"This line has {len(facets)} ends for {count} sensors. List their positions instead.")
        return np.sort(mesh.p.T[mesh.facets[0, facets]], axis=0)[:count]
    points, parents = (_along_curves if mesh.dim() == 2 else _over_surface)(body, facets.astype(int), count)
    return body.frame.physical(body.sites(points, parents).points)


def outward_normals(body: Body, points: Array) -> Array:
    """Return the unit normals, shape (m, d), of the true boundary near scaled `points`."""
    facets = body.boundary[Locator(body.boundary_corners).locate(points, reach=1.0).cells]
    return body.sites(points, facets).normals


def _along_curves(body: Body, facets: Array, count: int) -> tuple[Array, Array]:
    """Give each smooth stretch its share of the points, at equal steps and half a step from its ends."""
    surface = Surface(body, facets, body.cell_size / _STEPS_PER_CELL if body.is_round else np.inf)
    owners = np.empty(len(surface.points), dtype=int)
    owners[surface.cells] = surface.parents[:, None]
    on_curve = body.sites(surface.points, owners).points
    steps = simplices.measures(on_curve[surface.cells])
    first, second = surface.cells.T
    graph = sparse.csr_array((np.arange(len(first)) + 1, (first, second)), shape=(len(surface.points),) * 2)
    graph = graph + graph.T
    labels = simplices.components(len(surface.points), first, second)
    lengths = np.bincount(labels[first], steps)
    shares = np.diff(np.round(np.r_[0, np.cumsum(lengths)] / lengths.sum() * count + 1e-6)).astype(int)
    points, parents = [], []
    for stretch in np.flatnonzero(shares):
        nodes = np.flatnonzero(labels == stretch)
        path = csgraph.depth_first_order(graph, nodes[surface.on_cut[nodes].argmax()], return_predecessors=False)
        path = path if surface.on_cut[nodes].any() else np.r_[path, path[0]]
        cells = np.ravel(graph[path[:-1], path[1:]]) - 1
        travelled = np.r_[0, np.cumsum(steps[cells])]
        wanted = (np.arange(shares[stretch]) + 0.5) * travelled[-1] / shares[stretch]
        points.append(np.column_stack([np.interp(wanted, travelled, column) for column in on_curve[path].T]))
        parents.append(surface.parents[cells[np.searchsorted(travelled, wanted) - 1]])
    return np.vstack(points), np.concatenate(parents)


def _over_surface(body: Body, facets: Array, count: int) -> tuple[Array, Array]:
    corners, rng = body.mesh.p.T[body.mesh.facets[:, facets].T], np.random.default_rng(0)
    areas = simplices.measures(corners)
    chosen = rng.choice(len(facets), max(2000, 12 * count), p=areas / areas.sum())
    candidates = np.einsum("ck,ckd->cd", rng.dirichlet([2, 2, 2], len(chosen)), corners[chosen])
    picked = simplices.spread_points(candidates, count)
    return candidates[picked], facets[chosen[picked]]
