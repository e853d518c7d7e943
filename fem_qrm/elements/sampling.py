"""Quadrature over a user's mesh, for measuring errors."""

from dataclasses import dataclass

import numpy as np
from skfem.quadrature import get_quadrature

from ..base.validation import Array
from ..meshing.body import Body
from ..meshing.simplices import Mesh
from ..problem.operator import Operator
from .families.lagrange import P1
from .quadrature import flat_points
from .space import Space

_FEWEST_CELLS, _MANY_CELLS = 2_000, 20_000
_ORDERS = {1: (2, 4, 6), 2: (2, 4, 6, 8, 12), 3: (2, 5, 7)}


@dataclass(frozen=True)
class Sample:
    """Points, shape (p, d), in the user's coordinates, with their weights and their cells in the given mesh."""

    points: Array
    weights: Array
    cells: Array
    length: float  # Half the body's longest side.

    @classmethod
    def of(cls, mesh: Mesh, symmetry: str | None = None) -> "Sample":
        """Sample the cells as they are, which every solution on them or on their refinements covers."""
        body = Body.unoutlined(mesh, Operator(symmetry=symmetry))
        while body.mesh.nelements < _FEWEST_CELLS:
            body = body.refined(1)
        return cls._by_rule(body, 4 if body.mesh.nelements < _MANY_CELLS and body.dim < 3 else 2, mesh.nelements)

    @classmethod
    def within(cls, body: Body, refine: int, order: int, most: int) -> "Sample":
        """Sample the true domain, by a rule of some order on a refinement, as far as `most` points allow."""
        # Some rules between these have negative weights.
        rules = [rule for rule in _ORDERS[body.dim] if rule <= order + 1]
        sizes = [len(get_quadrature(body.mesh.refdom, rule + 2 * bool(body.frame.power))[1]) for rule in rules]
        given = body.mesh.nelements
        for _ in range(refine):
            body = body.refined(1) if body.mesh.nelements * 2**body.dim * sizes[0] <= most else body
        affordable = [rule for rule, size in zip(rules, sizes, strict=True) if size * body.mesh.nelements <= most]
        return cls._by_rule(body.bent(), max(affordable, default=rules[0]), given)

    @classmethod
    def _by_rule(cls, body: Body, order: int, given_cells: int) -> "Sample":
        basis = Space(body.mesh, P1, body.frame).cell_basis(order)
        cells = np.arange(basis.dx.size) // (basis.dx.size // given_cells)
        return cls(body.frame.physical(flat_points(basis)), basis.dx.ravel(), cells, body.frame.length)

    def relative_error(self, found: Array, reference: Array, background: float = 0.0) -> float:
        """Return the L2 norm of the difference over that of the reference above its background. NaN is skipped.

        The fields have shape (p,), or (p, k) for k components.
        """
        found, reference = (field.reshape(len(self.weights), -1) for field in (found, reference))
        both = ~np.isnan(found + reference).any(axis=1)
        size = np.sum(self.weights[both] @ (reference[both] - background) ** 2)
        miss = np.sum(self.weights[both] @ (found - reference)[both] ** 2)
        return float(np.sqrt(miss / size)) if size else float("nan")
