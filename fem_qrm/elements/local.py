"""Triangles with derivatives as unknowns, in cell-local coordinates.

scikit-fem's own use monomials of the global coordinates, which lose all accuracy on small cells.
"""

import math
from typing import Any

import numpy as np
import skfem
from skfem.element import DiscreteField
from skfem.refdom import RefTri

from ..base.validation import Array
from ..meshing.simplices import Mesh

_Derivative = tuple[int, int]


class LocalElement(skfem.Element):
    """An element whose unknowns are derivatives at the vertices and the normal slope at edge middles.

    An instance belongs to one mesh.
    """

    refdom = RefTri
    facet_dofs = 1
    vertex_derivatives: tuple[_Derivative, ...]

    def __init__(self, mesh: Mesh, highest_derivative: int = 2) -> None:
        self.nodal_dofs = len(self.vertex_derivatives)
        self.dofnames = ["u" + "_" * bool(i + j) + "x" * i + "y" * j for i, j in self.vertex_derivatives] + ["u_n"]
        middles = [[0.5, 0.0], [0.5, 0.5], [0.0, 0.5]]
        self.doflocs = np.vstack([np.repeat(RefTri.p.T, self.nodal_dofs, axis=0), middles])
        self._highest = highest_derivative
        self._powers = [(i, total - i) for total in range(self.maxdeg + 1) for i in range(total + 1)]
        corners = mesh.p[:, mesh.t]
        self._centres = corners.mean(axis=1)
        self._sizes = np.linalg.norm(corners - self._centres[:, None], axis=0).max(axis=0)
        self._weights = self._dual_basis(mesh)
        self._tabulated: tuple[Any, Any, list[DiscreteField]] = (None, None, [])

    def shapes(self, x: Array, cells: Any, derivative: _Derivative = (0, 0)) -> Array:
        """Return a derivative of every shape function at `x`, shape (2, c, q) -> (functions, c, q)."""
        values = self._monomials(x, cells, derivative) @ self._weights[cells]
        return np.ascontiguousarray(np.moveaxis(values, 2, 0)) / self._sizes[cells, None] ** sum(derivative)

    def gbasis(self, mapping: Any, X: Array, i: int, tind: Array | None = None) -> tuple[DiscreteField]:
        # All the functions come from one table of monomials, so it is kept until other points are asked for.
        known_points, known_cells, functions = self._tabulated
        if not (np.array_equal(X, known_points) and np.array_equal(tind, known_cells)):  # type: ignore[arg-type]
            functions = self._tabulate(mapping.F(X, tind=tind), slice(None) if tind is None else tind)
            self._tabulated = (X.copy(), None if tind is None else tind.copy(), functions)
        return (functions[i],)

    def _tabulate(self, x: Array, cells: Any) -> list[DiscreteField]:
        fields = {}
        for order, name in enumerate(("value", "grad", "hess", "grad3")[: self._highest + 1]):
            distinct = np.stack([self.shapes(x, cells, (order - j, j)) for j in range(order + 1)], axis=1)
            fields[name] = distinct[:, np.indices((2,) * order).sum(axis=0)]
        return [DiscreteField(**{name: fields[name][i] for name in fields}) for i in range(len(self._powers))]

    def _monomials(self, x: Array, cells: Any, derivative: _Derivative) -> Array:
        """Return derivatives in the local coordinates, shape (c, q, monomials)."""
        local = (x - self._centres[:, cells, None]) / self._sizes[cells, None]
        powers = [np.ones_like(local)]
        for _ in range(self.maxdeg):
            powers.append(powers[-1] * local)
        dx, dy = derivative
        terms = [
            math.perm(i, dx) * math.perm(j, dy) * powers[max(i - dx, 0)][0] * powers[max(j - dy, 0)][1]
            for i, j in self._powers
        ]
        return np.stack(terms, axis=-1)

    def _dual_basis(self, mesh: Mesh) -> Array:
        every = slice(None)
        corners = mesh.p[:, mesh.t.T]
        at_vertices = np.stack([self._monomials(corners, every, d) for d in self.vertex_derivatives], axis=2)
        # Normals come from the mesh's edges, so both cells of an edge use the same one.
        ends = mesh.p[:, mesh.facets[:, mesh.t2f.T]]
        along = ends[:, 1] - ends[:, 0]
        along = (along / np.linalg.norm(along, axis=0))[..., None]
        middles = ends.mean(axis=1)
        slopes = along[1] * self._monomials(middles, every, (1, 0)) - along[0] * self._monomials(middles, every, (0, 1))
        functionals = np.concatenate([at_vertices.reshape(len(slopes), -1, len(self._powers)), slopes], axis=1)
        orders = np.array([sum(d) for d in self.vertex_derivatives] * 3 + [1, 1, 1])
        return np.linalg.inv(functionals) * self._sizes[:, None, None] ** orders
