"""Quadrature over a user's mesh, for measuring errors."""

from dataclasses import dataclass

import numpy as np

from ..base.validation import Array
from ..meshing import simplices
from ..meshing.frame import Frame
from ..meshing.refine import refined
from ..meshing.simplices import Mesh
from .families.lagrange import P1
from .quadrature import flat_points
from .space import Space

_FEWEST_CELLS, _MANY_CELLS = 2_000, 20_000


@dataclass(frozen=True)
class Sample:
    """Points, shape (p, d), in the user's coordinates, with their weights and their cells in the given mesh."""

    points: Array
    weights: Array
    cells: Array

    @classmethod
    def of(cls, mesh: Mesh, symmetry: str | None = None) -> "Sample":
        frame = Frame.around(simplices.vertices(mesh), symmetry)
        fine = simplices.with_points(mesh, frame.scaled(mesh.p.T))
        while fine.nelements < _FEWEST_CELLS:
            fine = refined(fine)
        basis = Space(fine, P1, frame).cell_basis(4 if fine.nelements < _MANY_CELLS and mesh.dim() < 3 else 2)
        cells = np.arange(basis.dx.size) // (basis.dx.size // mesh.nelements)
        return cls(frame.physical(flat_points(basis)), basis.dx.ravel(), cells)

    def relative_error(self, found: Array, reference: Array, background: float = 0.0) -> float:
        """Return the L2 norm of the difference over that of the reference above its background. NaN is skipped."""
        both = ~np.isnan(found + reference)
        size = self.weights[both] @ (reference[both] - background) ** 2
        return float(np.sqrt(self.weights[both] @ (found - reference)[both] ** 2 / size)) if size else float("nan")
