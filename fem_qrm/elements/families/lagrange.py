"""Mixed P1 and P2: the residual in weak form, with the flux as a natural condition."""

import numpy as np
import skfem
from scipy import sparse

from ...base.validation import Array
from ...meshing.body import Body
from ..quadrature import at_quadrature, capacity_at, cell_heights, integration, normal_diffusivity, rows_matrix
from ..residual import Residual
from ..space import Family, Space
from ..weak_operator import weak_operator

# Weighs h^-3 |U - F|^2 on the boundary: more holds the value closer, and lets more of its noise in.
VALUE_PENALTY = 10.0


def mixed_residual(space: Space, body: Body) -> Residual:
    """Return r^T D^-1 r + h^-3 |U - F|^2, with r = K U + M U S^T - (G, v) + (source, v) and D the lumped mass."""
    operator = weak_operator(space, body)
    K, M = operator.K, operator.M
    inverse = sparse.diags_array(1 / space.lumped(M))
    test_L, test_I = -K.T @ inverse, M @ inverse
    trace = at_quadrature(space.facet_basis)
    flux = integration(space.facet_basis)
    value_weight = _value_weight(space, body)
    value_load = trace.T @ value_weight

    def source_load(source: Array) -> tuple[Array, Array]:
        load = integration(space.cells) @ source
        return test_L @ load, test_I @ load

    return Residual(
        LL=-test_L @ K + value_load @ trace,
        LI=test_L @ M,
        II=test_I @ M,
        value_load=value_load,
        flux_load=-test_L @ flux,
        flux_coupling=-test_I @ flux,
        source_load=source_load,
        value_weight=value_weight,
        flux_weight=flux.T @ inverse @ flux,
    )


def _value_weight(space: Space, body: Body) -> sparse.csr_array:
    """Return the quadratic form of U - F at the boundary's quadrature points.

    P2 is held that hard only in the mean over each facet. Its error changes sign within a facet, and pressing on that
    would feed an error of order h^2 into the flux.
    """
    facet_basis = space.facet_basis
    h = cell_heights(facet_basis, body) / space.degree
    weight = (
        VALUE_PENALTY
        * normal_diffusivity(facet_basis, body) ** 2
        / h**3
        * facet_basis.dx
        / capacity_at(facet_basis, body)
    )
    softness = np.ones_like(h) if space.degree == 1 else np.minimum(h, 1)
    scale = np.sqrt((1 - softness) / weight.sum(axis=1, keepdims=True))
    means = rows_matrix(weight * scale, np.arange(weight.size).reshape(weight.shape), weight.size)
    return sparse.csr_array(sparse.diags_array((softness * weight).ravel()) + means.T @ means)


P1 = Family(
    name="p1",
    degree=1,
    order=2,
    mixed=True,
    highest_norm="h1",
    element=lambda mesh, _: (skfem.ElementLineP1, skfem.ElementTriP1, skfem.ElementTetP1)[mesh.dim() - 1](),
    residual=mixed_residual,
    unknowns_per_cell={1: 1, 2: 0.5, 3: 0.2},
    bytes_per_cell={1: 500, 2: 1.5e3, 3: 2.5e3},
    fill=15,
)
P2 = Family(
    name="p2",
    degree=2,
    order=3,
    mixed=True,
    highest_norm="h2",
    element=lambda mesh, _: (skfem.ElementLineP2, skfem.ElementTriP2, skfem.ElementTetP2)[mesh.dim() - 1](),
    residual=mixed_residual,
    unknowns_per_cell={1: 2, 2: 2, 3: 1.5},
    bytes_per_cell={1: 1e3, 2: 8e3, 3: 25e3},
    fill=22,
)
