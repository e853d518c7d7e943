"""The boundary as a surface of its own, cut open along corners."""

from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse

from ..base.ties import exceeds
from ..base.validation import Array
from ..elements.quadrature import rows_matrix
from ..meshing import simplices
from ..meshing.body import Body
from ..meshing.boundary.corners import CORNER
from ..meshing.boundary.facets import angle_between
from ..meshing.locate import Location, Locator
from ..meshing.paths import shortest_paths
from ..meshing.refine import split_simplices


class Surface:
    """Boundary facets, subdivided towards the edge length `size`, with separate nodes on each side of a corner.

    Attributes
    ----------
    points, cells : the nodes, shape (n, d), and the ends, segments or triangles, shape (c, d)
    parents : the mesh facet that each cell is part of
    seams : pairs of nodes that coincide across a corner, shape (s, 2)
    on_cut : which nodes lie on a corner or on the edge of the surface
    """

    def __init__(self, body: Body, facets: Array, size: float = np.inf, cut_corners: bool = True) -> None:
        self.dim, mesh = body.dim, body.mesh
        corners = mesh.facets[:, facets].T
        labels = _cut_vertices(body, np.asarray(facets), cut_corners)
        self.points = mesh.p.T[corners.ravel()[np.unique(labels, return_index=True)[1]]]
        self.cells, self.parents = labels.reshape(corners.shape), np.asarray(facets)
        self._subdivide(size)
        self.measures = simplices.measures(self.points[self.cells])
        self.node_measures = np.bincount(self.cells.ravel(), np.repeat(self.measures, self.dim)) / self.dim
        ridges = _ridges(self.cells)
        numbers = simplices.row_numbers(ridges)[0]
        self.on_cut = np.zeros(len(self.points), dtype=bool)
        self.on_cut[ridges[np.bincount(numbers)[numbers] == 1]] = True
        cut = np.flatnonzero(self.on_cut)
        numbers, first = simplices.row_numbers(self.points[cut])
        seams = np.column_stack([cut[first[numbers]], cut])
        self.seams = seams[seams[:, 0] != seams[:, 1]]

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.points[self.cells])

    @cached_property
    def centres(self) -> Array:
        return self.points[self.cells].mean(axis=1)

    def locate(self, points: Array) -> Location:
        return self.locator.locate(points, reach=1.0)

    def probes(self, where: Location) -> sparse.csr_array:
        """Return the matrix from nodal values to values at located points."""
        return rows_matrix(where.barycentric, self.cells[where.cells], len(self.points))

    def at_corner(self, where: Location) -> Array:
        """Tell which located points lie on a corner, where the normal and so the flux are not defined."""
        on_seam = np.isin(self.cells[where.cells], self.seams)
        return np.asarray((where.barycentric * on_seam).sum(axis=1) > 1 - 1e-4)

    def stiffness(self) -> sparse.csr_array:
        """Return the weak form of minus the surface Laplacian."""
        sides = self.points[self.cells[:, 1:]] - self.points[self.cells[:, :1]]
        steps = np.hstack([-np.ones((self.dim - 1, 1)), np.eye(self.dim - 1)])
        local = steps.T @ np.linalg.inv(sides @ sides.swapaxes(1, 2)) @ steps * self.measures[:, None, None]
        rows, columns = np.broadcast_arrays(self.cells[:, :, None], self.cells[:, None, :])
        return sparse.csr_array((local.ravel(), (rows.ravel(), columns.ravel())), shape=(len(self.points),) * 2)

    def distance_from(self, where: Location) -> Array:
        """Return each node's distance along the surface from the nearest located point; inf on other loops."""
        count, nodes = len(self.points), self.cells[where.cells]
        feet = self.probes(where) @ self.points
        start = np.full(count, np.inf)
        np.minimum.at(start, nodes, np.linalg.norm(self.points[nodes] - feet[:, None], axis=2))
        return self.least_sums(start)

    def least_sums(self, start: Array) -> Array:
        """Return for each node the least of start[i] + its distance from node i. `start` is not negative."""
        pairs = np.sort(self.cells[:, simplices.EDGES[self.dim - 1]].reshape(-1, 2), axis=1)
        pairs = np.vstack([pairs[simplices.row_numbers(pairs)[1]], self.seams])
        return shortest_paths(pairs.T, np.linalg.norm(np.diff(self.points[pairs], axis=1)[:, 0], axis=1), start)

    def _subdivide(self, size: float) -> None:
        for _ in range(6 if self.dim > 1 else 0):
            pairs = self.points[self.cells[:, simplices.EDGES[self.dim - 1]]]
            long = exceeds(np.linalg.norm(pairs[:, :, 0] - pairs[:, :, 1], axis=2).max(axis=1), size)
            if self.dim == 3:
                # Triangles must all be split or none, to stay conforming.
                long[:] = long.mean() > 0.5 and len(long) < 10_000
            if not long.any():
                return
            self.points, children = split_simplices(self.points, self.cells[long])
            self.cells = np.vstack([self.cells[~long], children])
            self.parents = np.r_[self.parents[~long], np.repeat(self.parents[long], 2 ** (self.dim - 1))]


def _ridges(cells: Array) -> Array:
    """Return the end points of segments or the edges of triangles, as sorted node tuples, cell by cell."""
    size = cells.shape[1]
    if size == 1:
        return cells[:0]
    return np.sort(cells[:, list(combinations(range(size), size - 1))], axis=2).reshape(-1, size - 1)


def _cut_vertices(body: Body, facets: Array, cut_corners: bool) -> Array:
    """Label each corner of each facet. Two share a label if a smooth stretch of boundary joins them."""
    corners = body.mesh.facets[:, facets].T
    count, size = corners.shape
    if size == 1:
        return np.arange(count)
    local = np.array(list(combinations(range(size), size - 1)))
    slots = (size * np.arange(count)[:, None, None] + local).reshape(-1, size - 1)
    slots = np.take_along_axis(slots, np.argsort(corners.ravel()[slots], axis=1), axis=1)
    numbers, first = simplices.row_numbers(corners.ravel()[slots])
    partner = first[numbers]
    sides = np.array([np.arange(len(slots)), partner]) // size
    joined = (angle_between(*simplices.facet_normals(body.mesh, facets)[sides]) < CORNER) | (not cut_corners)
    # The facets of a coarse mesh may turn sharply where the true boundary does not.
    middles = body.mesh.p.T[corners.ravel()[slots[~joined]]].mean(axis=1)
    joined[~joined] = angle_between(*(body.sites(middles, side).normals for side in facets[sides[:, ~joined]])) < CORNER
    return simplices.components(count * size, slots[joined].ravel(), slots[partner[joined]].ravel())
