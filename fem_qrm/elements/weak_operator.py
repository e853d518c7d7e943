"""The weak form of -L on continuous elements."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from skfem.helpers import dot

from ..base.validation import Array
from ..meshing.body import Body
from ..meshing.regions import interface
from ..problem.operator import conductances
from . import forms
from .quadrature import at_quadrature, cell_heights, normal_diffusivity, quadrature_points
from .space import Space

# A contact that is this many times stiffer than its cells is as good as perfect, and more would only cost digits.
_PERFECT_CONTACT = 1e8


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
    """Assemble (A grad u, grad v) - (b . grad u + c u, v), with the terms of any contacts."""
    basis = space.cells
    where = quadrature_points(basis)
    A, b, c = body.A(*where), body.b(*where), body.c(*where)
    transport = -forms.transport(basis, b, c) if b.any() or c.any() else sparse.csr_array((space.size, space.size))
    capacity = body.capacity(*where)
    M = space.mass if (capacity == 1).all() else forms.weighted_mass(basis, capacity)
    diffusivity = float(np.exp(np.average(np.log(np.trace(A) / body.dim / capacity), weights=basis.dx)))
    diffusion = forms.diffusion(basis, A)
    for parts, conductance in conductances(body.operator).items():
        if len(facets := interface(space.mesh, parts)):
            conducted, carried = _across_contact(space, body, facets, conductance * body.flux_scale)
            diffusion = diffusion + conducted
            transport = transport + carried
    return WeakOperator(M, diffusion, transport, diffusivity)


def _across_contact(space: Space, body: Body, facets: Array, conductance: float) -> tuple[Any, Any]:
    """Return (conductance [u], [v]), and (inward velocity [u], v) on each side, which keeps what a current carries."""
    sides = [space.inner_facets(side, facets) for side in (0, 1)]
    traces = [at_quadrature(side) for side in sides]
    jump = traces[0] - traces[1]
    ds = sides[0].dx
    stiffness = np.minimum(*(normal_diffusivity(side, body) / cell_heights(side, body) for side in sides))
    conducted = sparse.diags_array((ds * np.minimum(conductance, _PERFECT_CONTACT * stiffness)).ravel())
    # Both sides have the normal that points out of the first.
    into_first, into_second = (
        sparse.diags_array((ds * (sign * dot(body.b(*quadrature_points(side)), sides[0].normals)).clip(0)).ravel())
        for sign, side in zip((1, -1), sides, strict=True)
    )
    return jump.T @ conducted @ jump, (traces[0].T @ into_first - traces[1].T @ into_second) @ jump
