"""Local refinement, by bisecting the longest edges of cells.

scikit-fem's own marked refinement drops the boundaries' tags and the curved cells, and does not tell the parents.
"""

import numpy as np
from scipy import sparse

from ..base.validation import Array
from . import simplices
from .refine import children_of
from .simplices import EDGES, Mesh

# The edges of each face of a tetrahedron, in the order of EDGES.
_EDGES_OF_FACES = [[0, 1, 2], [0, 3, 4], [2, 3, 5], [1, 4, 5]]
# Edges whose logarithms agree to this many decimals are equally long, in any units.
_DECIMALS = 4


class Bisection:
    """Splits some `cells` of a mesh, and as many neighbours as keep it conforming and its angles wide.

    `points` are as for `halved`. Vertices keep their numbers.

    Attributes
    ----------
    fine : the new mesh
    """

    def __init__(self, mesh: Mesh, cells: Array, points: Array | None = None) -> None:
        self._mesh = mesh
        points = simplices.second_order_points(mesh) if points is None else points
        nodes = simplices.cell_nodes(mesh).T
        ends = simplices.edges(mesh)
        corners = simplices.vertices(mesh)
        lengths = np.linalg.norm(corners[ends[0]] - corners[ends[1]], axis=1)
        by_length = np.argsort(np.log(lengths / lengths.max()).round(_DECIMALS), kind="stable")
        ranks = np.argsort(by_length)[nodes[:, mesh.dim() + 1 :] - len(corners)]
        split = by_length[_closure(ranks, cells)]

        # New vertices are numbered by the length of their edge, so the highest number is the first to be put in.
        new = len(corners) + np.arange(len(split))
        places = tuple(np.sort(ends[:, split], axis=0))
        self._middles = sparse.csr_array((new, places), shape=(len(corners) + len(new),) * 2)
        old_nodes = np.r_[np.arange(len(corners)), len(corners) + split]
        children, parents = self._children(mesh.t.T)
        local = (old_nodes[children][:, :, None] == nodes[parents][:, None]).argmax(axis=2)
        self.fine = children_of(mesh, points[old_nodes], children, parents, local)
        boundaries = {name: np.sort(self.child_facets(old)[0]) for name, old in (mesh.boundaries or {}).items()}
        self.fine = simplices.with_tags(self.fine, {}, boundaries)

    def child_facets(self, facets: Array) -> tuple[Array, Array]:
        """Return the facets of the fine mesh that make up some of the old one, and the place of each one's parent."""
        children, parents = self._children(self._mesh.facets.T[np.asarray(facets)])
        is_touched = np.isin(self.fine.facets, children).all(axis=0)
        return np.flatnonzero(is_touched)[simplices.find_rows(self.fine.facets.T[is_touched], children)], parents

    def _children(self, corners: Array) -> tuple[Array, Array]:
        """Split simplices at their longest edges first, so that neighbours split the face between them alike."""
        pairs = EDGES[corners.shape[1] - 1]
        parents = np.arange(len(corners))
        for _ in range(len(pairs) if len(corners) else 0):
            ends = np.sort(corners[:, pairs], axis=2).reshape(-1, 2)
            middles = self._middles[ends[:, 0], ends[:, 1]].reshape(len(corners), -1)
            cut = np.flatnonzero(middles.any(axis=1))
            first, second = pairs[middles[cut].argmax(axis=1)].T
            middle = middles[cut].max(axis=1)
            corners = np.vstack([corners, corners[cut]])
            corners[cut, first] = middle
            corners[len(parents) + np.arange(len(cut)), second] = middle
            parents = np.r_[parents, parents[cut]]
        return corners, parents


def _closure(ranks: Array, cells: Array) -> Array:
    """Mark the longest edge of some cells, and then of every cell or face that has any edge marked.

    `ranks`, shape (c, edges), numbers each cell's edges by their length, and the result is indexed by those numbers.
    """
    is_marked = np.zeros(ranks.max() + 1, dtype=bool)
    is_marked[ranks[cells].max(axis=1)] = True
    groups = [ranks, ranks[:, _EDGES_OF_FACES].reshape(-1, 3)] if ranks.shape[1] == 6 else [ranks]
    longest = [edges.max(axis=1) for edges in groups]
    count = 0
    while count < (count := int(is_marked.sum())):
        for edges, own in zip(groups, longest, strict=True):
            is_marked[own[is_marked[edges].any(axis=1)]] = True
    return is_marked
