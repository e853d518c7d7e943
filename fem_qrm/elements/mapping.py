"""The map from the reference cell to second-order cells.

scikit-fem's own treats every cell as curved, and works out the Jacobian anew for each shape function. Here the few
cells that are bent correct the affine map, so bending a mesh costs little.
"""

from typing import Any

import numpy as np
import skfem

from ..base.validation import Array
from ..meshing import simplices
from ..meshing.simplices import EDGES, Mesh

_NEWTON_STEPS = 6


class BentCells:
    """The edge nodes' offsets from the straight edges, shape (c, edges, d), and which cells have any."""

    def __init__(self, mesh: Mesh) -> None:
        points, nodes = mesh.p.T, simplices.cell_nodes(mesh).T
        offsets = points[mesh.nvertices :] - points[simplices.edges(mesh)].mean(axis=0)
        self._offsets, self._edges = offsets, nodes[:, mesh.dim() + 1 :] - mesh.nvertices
        # Scaling a straight mesh leaves rounding errors of about this size.
        self.is_bent = (np.abs(offsets) > 1e-14).any(axis=1)[self._edges].any(axis=1)
        self._points, self._nodes = points, nodes

    def offsets(self, cells: Array) -> Array:
        return np.asarray(self._offsets[self._edges[cells]])

    def inverted(self, points: Array, cells: Array, barycentric: Array) -> Array:
        """Improve the barycentric coordinates of points, shape (p, d), from their values in the straight cells."""
        nodes = self._points[self._nodes[cells]]
        for _ in range(_NEWTON_STEPS):
            defect = points - np.einsum("pn,pnd->pd", simplices.quadratic_shapes(barycentric), nodes)
            jacobians = (simplices.quadratic_slopes(barycentric) @ nodes).swapaxes(1, 2)
            change = np.linalg.solve(jacobians, defect[..., None])[..., 0].clip(-0.25, 0.25)
            barycentric = barycentric + np.column_stack([-change.sum(axis=1), change])
            if np.abs(change).max(initial=0) < 1e-8:
                break
        return barycentric


class QuadraticMapping(skfem.MappingAffine):
    """Reference points have shape (d, q) or (d, c, q), and results are ordered as scikit-fem's are."""

    def __init__(self, mesh: Mesh, bent: BentCells) -> None:
        super().__init__(mesh)
        self._bent = bent
        self._inverses: tuple[Any, Any, Any] = (None, None, None)
        self._on_facets: tuple[Any, Any] = (None, None)

    def F(self, X: Array, tind: Any = None) -> Array:
        x = super().F(X, tind)
        rows, barycentric, offsets = self._in_bent_cells(X, tind)
        x[:, rows] += np.moveaxis(simplices.quadratic_shapes(barycentric)[..., self.dim + 1 :] @ offsets, 2, 0)
        return np.asarray(x)

    def DF(self, X: Array, tind: Any = None) -> Array:
        jacobians = super().DF(X, tind)
        rows, bent = self._bent_jacobians(X, tind)
        jacobians[:, :, rows] = np.moveaxis(bent, (2, 3), (0, 1))
        return np.asarray(jacobians)

    def detDF(self, X: Array, tind: Any = None) -> Array:
        determinants = super().detDF(X, tind)
        rows, bent = self._bent_jacobians(X, tind)
        determinants[rows] = np.linalg.det(bent)
        return np.asarray(determinants)

    def invDF(self, X: Array, tind: Any = None) -> Array:
        # A basis asks again for each of its functions.
        if X is not self._inverses[0] or tind is not self._inverses[1]:
            inverses = super().invDF(X, tind)
            rows, bent = self._bent_jacobians(X, tind)
            inverses[:, :, rows] = np.moveaxis(np.linalg.inv(bent), (2, 3), (0, 1))
            self._inverses = X, tind, inverses
        return np.asarray(self._inverses[2])

    def forget(self) -> None:
        """Free what was kept for the last basis."""
        self._inverses = (None, None, None)
        self._on_facets = (None, None)

    def G(self, X: Array, find: Any = None) -> Array:
        barycentric = np.column_stack([1 - X.sum(axis=0), X.T])
        nodes = self._facet_nodes(find)
        x = np.moveaxis(simplices.quadratic_shapes(barycentric) @ nodes, 2, 0)
        self._on_facets = x, np.moveaxis(barycentric @ nodes[:, : self.dim], 2, 0)
        return x

    def detDG(self, X: Array, find: Any = None) -> Array:
        slopes = simplices.quadratic_slopes(np.column_stack([1 - X.sum(axis=0), X.T]))
        tangents = slopes @ self._facet_nodes(find)[:, None]
        return np.asarray(np.sqrt(np.linalg.det(tangents @ tangents.swapaxes(2, 3))))

    def invF(self, x: Array, tind: Any = None) -> Array:
        # A facet basis inverts the points of `G`, which have the reference points of those on the straight facets.
        if x is self._on_facets[0]:
            return np.asarray(super().invF(self._on_facets[1], tind))
        X = super().invF(x, tind)
        rows, barycentric, _ = self._in_bent_cells(X, tind)
        cells = np.repeat(self._cells(tind)[rows], x.shape[2])
        found = self._bent.inverted(x[:, rows].reshape(self.dim, -1).T, cells, barycentric.reshape(-1, self.dim + 1))
        X[:, rows] = found[:, 1:].T.reshape(self.dim, len(rows), x.shape[2])
        return np.asarray(X)

    def _cells(self, tind: Any) -> Array:
        return np.arange(self.mesh.nelements) if tind is None else np.asarray(tind)

    def _in_bent_cells(self, X: Array, tind: Any) -> tuple[Array, Array, Array]:
        """Return which of the cells are bent, the points' barycentric coordinates there, and the cells' offsets."""
        cells = self._cells(tind)
        rows = np.flatnonzero(self._bent.is_bent[cells])
        local = np.moveaxis(X[:, rows] if X.ndim == 3 else X[:, None], 0, 2)
        barycentric = np.concatenate([1 - local.sum(axis=2, keepdims=True), local], axis=2)
        return rows, barycentric, self._bent.offsets(cells[rows])

    def _bent_jacobians(self, X: Array, tind: Any) -> tuple[Array, Array]:
        """Return which of the cells are bent, and their Jacobians, shape (bent, q, d, d)."""
        rows, barycentric, offsets = self._in_bent_cells(X, tind)
        change = simplices.quadratic_slopes(barycentric)[..., -len(EDGES[self.dim]) :] @ offsets[:, None]
        return rows, np.moveaxis(self.A[:, :, self._cells(tind)[rows]], 2, 0)[:, None] + change.swapaxes(2, 3)

    def _facet_nodes(self, find: Any) -> Array:
        mesh = self.mesh
        facets = np.arange(mesh.facets.shape[1]) if find is None else np.asarray(find)
        return np.asarray(
            mesh.p.T[np.hstack([mesh.facets[:, facets].T, mesh.nvertices + simplices.facet_edges(mesh, facets)])]
        )
