"""Lagrange elements whose functions may jump across some inner facets. The mesh itself stays whole."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..base.validation import Array
from ..meshing import simplices
from ..meshing.locate import Locator
from ..meshing.simplices import Mesh
from .quadrature import rows_matrix

# An unknown on a cut stands this share of its cell to its own side, so that its position says which it is.
_HAIR = 1e-6
# A point within this share of a hair is on the cut itself.
_ON_CUT = 0.05


@dataclass(frozen=True, eq=False)
class Cut:
    """Each node on the `facets` has an unknown for each side. The further ones come last, in the order of their cells.

    Attributes
    ----------
    element_dofs : each cell's unknowns, shape (nodes, c)
    nodes : the node of the mesh that each unknown is at, shape (n,)
    offsets : the hair by which it stands off that node, shape (n, d)
    """

    mesh: Mesh
    facets: Array
    element_dofs: Array
    nodes: Array
    offsets: Array

    @classmethod
    def along(cls, mesh: Mesh, facets: Array, degree: int) -> "Cut":
        whole = mesh.t if degree == 1 else simplices.cell_nodes(mesh)
        element_dofs, nodes = _doubled(mesh, whole, facets, degree)
        offsets = np.zeros((len(nodes), mesh.dim()))
        for side, cells in enumerate(mesh.f2t[:, facets]):
            inward = -_hairs(mesh, facets)[:, None] * simplices.facet_normals(mesh, facets, side)
            own = facet_unknowns(mesh, element_dofs, nodes, facets, cells, degree)
            np.add.at(offsets, own, inward[:, None])
        return cls(mesh, facets, element_dofs, nodes, offsets)

    def holds(self, points: Array, barycentric: Array) -> Array:
        """Tell which points are on it, given where they are in their cells."""
        is_on = np.asarray(barycentric.min(axis=1) < _HAIR)
        found = Locator(self.mesh.p.T[self.mesh.facets[:, self.facets].T]).locate(points[is_on], reach=0.0)
        is_on[is_on] = found.distance < _ON_CUT * _hairs(self.mesh, self.facets)[found.cells]
        return is_on

    def averaged(self, probes: sparse.csr_array, is_on: Array) -> sparse.csr_array:
        """Make the probes of the points that are on it read the mean of its sides."""
        if not is_on.any():
            return probes
        to_nodes = rows_matrix(np.ones((len(self.nodes), 1)), self.nodes[:, None], self.nodes.max() + 1)
        means = probes @ to_nodes @ sparse.diags_array(1 / np.bincount(self.nodes)) @ to_nodes.T
        return sparse.csr_array(probes + sparse.diags_array(1.0 * is_on) @ (means - probes))


def opened(mesh: Mesh, facets: Array) -> Mesh:
    """Return the mesh with a gap of two hairs along some facets, so that a picture on its vertices shows a jump."""
    cut = Cut.along(mesh, facets, 1)
    gaping = simplices.make_mesh(simplices.vertices(mesh)[cut.nodes] + cut.offsets, cut.element_dofs.T)
    if not simplices.is_curved(mesh):
        return gaping
    ends = simplices.edges(gaping)
    middles = mesh.p.T[mesh.nvertices + simplices.find_rows(simplices.edges(mesh).T, cut.nodes[ends.T])]
    return simplices.with_points(gaping, np.vstack([gaping.p.T, middles + cut.offsets[ends].mean(axis=0)]))


def facet_unknowns(mesh: Mesh, element_dofs: Array, nodes: Array, facets: Array, cells: Array, degree: int) -> Array:
    """Return the unknowns that each of some cells has on its one of the `facets`, shape (f, nodes of a facet)."""
    own = element_dofs[:, cells].T
    wanted = _facet_nodes(mesh, facets, degree)
    is_on = (nodes[own][:, :, None] == wanted[:, None]).any(axis=2)
    return np.asarray(own[is_on].reshape(wanted.shape))


def _doubled(mesh: Mesh, whole: Array, facets: Array, degree: int) -> tuple[Array, Array]:
    """Cells keep sharing an unknown if a way round its node leads from one to the other without crossing the cut."""
    slots = whole.T.ravel()
    is_on_cut = np.isin(slots, _facet_nodes(mesh, facets, degree))
    is_near = np.asarray(is_on_cut.reshape(mesh.nelements, -1).any(axis=1))
    first, second = mesh.f2t[:, np.setdiff1d(np.flatnonzero((mesh.f2t[1] >= 0) & is_near[mesh.f2t[0]]), facets)]
    pair, here, there = np.nonzero(whole.T[first, :, None] == whole.T[second, None])
    labels = simplices.components(len(slots), len(whole) * first[pair] + here, len(whole) * second[pair] + there)
    _, first_slots, sides = np.unique(labels[is_on_cut], return_index=True, return_inverse=True)
    numbers = slots[is_on_cut][first_slots]
    is_further = ~np.isin(np.arange(len(numbers)), np.unique(numbers, return_index=True)[1])
    nodes = np.r_[np.arange(whole.max() + 1), numbers[is_further]]
    numbers[is_further] = np.arange(whole.max() + 1, len(nodes))
    unknowns = slots.copy()
    unknowns[is_on_cut] = numbers[sides]
    return np.ascontiguousarray(unknowns.reshape(mesh.nelements, -1).T), nodes


def _facet_nodes(mesh: Mesh, facets: Array, degree: int) -> Array:
    corners = mesh.facets[:, facets].T
    return np.asarray(corners if degree == 1 else np.c_[corners, mesh.nvertices + simplices.facet_edges(mesh, facets)])


def _hairs(mesh: Mesh, facets: Array) -> Array:
    measures = [simplices.measures(mesh.p.T[mesh.t.T[cells]]) for cells in mesh.f2t[:, facets]]
    return np.asarray(_HAIR * np.min(measures, axis=0) ** (1 / mesh.dim()))
