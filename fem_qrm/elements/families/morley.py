"""The Morley triangle: the residual tested against each cell, and against each vertex's hat function.

A cell's mean of the Laplacian is the sum of its edges' slopes, so it says nothing of the values at the vertices. Tied
to the slopes only by a penalty on jumps, those values would be smoothed, and peaks would come out low. The weak
residual of P1 gives them an equation of their own. Taken pointwise, the residual locks or is not coercive.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from skfem.helpers import grad

from ...base.validation import Array
from ...meshing.body import Body
from ..local import LocalElement
from ..quadrature import at_quadrature, capacity_at, cell_heights, normal_diffusivity
from ..residual import Residual, Weighting
from ..space import Family, Space
from .lagrange import P1, mixed_residual
from .strong import strong_residual

# The jumps only have to settle the slopes that no cell's mean sees. A heavier weight smooths f.
JUMP_PENALTY = 1e-4


class Morley(LocalElement):
    """The nonconforming quadratic triangle."""

    maxdeg = 2
    vertex_derivatives = ((0, 0),)


def _residual(space: Space, body: Body, weighting: Weighting) -> Residual:
    """Return the mean of two functionals, by cells and by vertices, and the penalty on jumps."""

    def cell_mean(values: Array) -> Array:
        return np.broadcast_to(np.average(values, axis=1, weights=space.cells.dx, keepdims=True), values.shape)

    # The vertices are held by their own penalty. At full weight this one would pull at them, and cost an order.
    by_cells = strong_residual(space, body, weighting, cell_heights(space.facet_basis, body), cell_mean)
    linear = space.with_family(P1)
    # The values at the vertices are the first unknowns.
    at_vertices = sparse.eye_array(linear.size, space.size, format="csr")
    residual = Residual.mean(by_cells, mixed_residual(linear, body, weighting).after(at_vertices))
    unseen = at_quadrature(space.cells) - at_quadrature(linear.cells) @ at_vertices
    return replace(residual, LL=residual.LL + _jumps(space, body, weighting), unseen=unseen)


def _jumps(space: Space, body: Body, weighting: Weighting) -> Any:
    """h^-3 |[U]|^2 + h^-1 |[grad U]|^2 over the inner edges."""
    sides = [space.inner_facets(side) for side in (0, 1)]
    h = sides[0].dx.sum(axis=1, keepdims=True)
    measure = weighting.at(sides[0]) * sides[0].dx / capacity_at(sides[0], body)
    weight = JUMP_PENALTY * normal_diffusivity(sides[0], body) ** 2 * measure
    total = sparse.csr_array((space.size, space.size))
    for quantity, power in ((np.asarray, 3), (lambda u: grad(u)[0], 1), (lambda u: grad(u)[1], 1)):
        jump = at_quadrature(sides[0], quantity) - at_quadrature(sides[1], quantity)
        total = total + jump.T @ sparse.diags_array((weight / h**power).ravel()) @ jump
    return total


MORLEY = Family(
    name="morley",
    degree=2,
    order=2,
    mixed=False,
    highest_norm="h2",
    element=Morley,
    residual=_residual,
    unknowns_per_cell={2: 2},
    bytes_per_cell={2: 15e3},
    fill=20,
)
