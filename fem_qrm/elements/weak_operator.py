"""The weak form of -L on continuous elements."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..meshing.body import Body
from . import forms
from .quadrature import quadrature_points
from .space import Space


@dataclass(frozen=True)
class WeakOperator:
    """-(L u, v) = (K u) . v less the boundary's flux, with K = diffusion + transport and M = (capacity u, v)."""

    M: sparse.csr_array
    diffusion: sparse.csr_array
    transport: sparse.csr_array
    diffusivity: float  # The geometric mean of trace(A) / (d capacity) over the body.

    @property
    def K(self) -> sparse.csr_array:
        return sparse.csr_array(self.diffusion + self.transport)


def weak_operator(space: Space, body: Body) -> WeakOperator:
    """Assemble (A grad u, grad v) - (b . grad u + c u, v)."""
    basis = space.cells
    where = quadrature_points(basis)
    A, b, c = body.A(*where), body.b(*where), body.c(*where)
    transport = -forms.transport(basis, b, c) if b.any() or c.any() else sparse.csr_array((space.size, space.size))
    capacity = body.capacity(*where)
    M = space.mass if (capacity == 1).all() else forms.weighted_mass(basis, capacity)
    diffusivity = float(np.exp(np.average(np.log(np.trace(A) / body.dim / capacity), weights=basis.dx)))
    return WeakOperator(M, forms.diffusion(basis, A), transport, diffusivity)
