"""The Morley triangle: the cell mean of the strong residual, with a light penalty on jumps."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from skfem.helpers import grad

from ...base.validation import Array
from ...meshing.body import Body
from ..local import LocalElement
from ..quadrature import at_quadrature, capacity_at, normal_diffusivity
from ..residual import Residual
from ..space import Family, Space
from .strong import strong_residual

# The jumps only have to make the form coercive. A heavier weight locks the element.
JUMP_PENALTY = 0.01
_BOUNDARY_PENALTY = 10.0


class Morley(LocalElement):
    """The nonconforming quadratic triangle."""

    maxdeg = 2
    vertex_derivatives = ((0, 0),)


def _residual(space: Space, body: Body) -> Residual:
    """Return |mean(L U - S U - source)|^2 + penalties. Taken pointwise, the residual locks or is not coercive."""

    def cell_mean(values: Array) -> Array:
        return np.broadcast_to(np.average(values, axis=1, weights=space.cells.dx, keepdims=True), values.shape)

    residual = strong_residual(space, body, _BOUNDARY_PENALTY, cell_mean)
    return replace(residual, LL=residual.LL + _jumps(space, body))


def _jumps(space: Space, body: Body) -> Any:
    """h^-3 |[U]|^2 + h^-1 |[grad U]|^2 over the inner edges."""
    sides = [space.inner_facets(side) for side in (0, 1)]
    h = sides[0].dx.sum(axis=1, keepdims=True)
    weight = JUMP_PENALTY * normal_diffusivity(sides[0], body) ** 2 * sides[0].dx / capacity_at(sides[0], body)
    total = sparse.csr_array((space.size, space.size))
    for quantity, power in ((np.asarray, 3), (lambda u: grad(u)[0], 1), (lambda u: grad(u)[1], 1)):
        jump = at_quadrature(sides[0], quantity) - at_quadrature(sides[1], quantity)
        total = total + jump.T @ sparse.diags_array((weight / h**power).ravel()) @ jump
    return total


MORLEY = Family(
    name="morley",
    degree=2,
    mixed=False,
    highest_norm="h2",
    element=Morley,
    residual=_residual,
    unknowns_per_cell={2: 2},
    bytes_per_cell={2: 15e3},
    fill=15,
)
