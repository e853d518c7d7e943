"""Mixed P1 and P2: the residual in weak form, with the flux as a natural condition."""

import numpy as np
import skfem
from scipy import sparse

from ...base.validation import Array
from ...meshing.body import Body
from .. import forms
from ..quadrature import at_quadrature, capacity_at, cell_heights, integration, normal_diffusivity, rows_matrix
from ..residual import NaturalFlux, Penalty, Residual, Weighting
from ..space import Family, Space
from ..weak_operator import weak_operator

# Weighs h^-3 |U - F|^2 on the boundary: more holds the value closer, and lets more of its noise in.
VALUE_PENALTY = 10.0


def mixed_residual(space: Space, body: Body, weighting: Weighting) -> Residual:
    """Return r^T W r + h^-3 |U - F|^2, with r = K U + M U S^T - (G, v) + (source, v).

    W is the weight over the lumped mass. Where G is not known it is a further unknown, which can cancel the rows of r
    that it enters. Eliminating it gives those rows no weight.
    """
    operator = weak_operator(space, body)
    K = operator.K
    M = operator.M
    boundary = space.facet_basis
    lacks_flux = ~np.broadcast_to(weighting.has_flux, boundary.dx.shape).all(axis=1)
    weights = row_weights(space, M, weighting)
    weights[space.dofs.get_facet_dofs(boundary.find[lacks_flux]).all()] = 0
    W = sparse.diags_array(weights)
    test_L = -K.T @ W
    test_I = M @ W
    flux = integration(boundary)

    def source_load(source: Array) -> tuple[Array, Array]:
        load = integration(space.cells) @ source
        return test_L @ load, test_I @ load

    return Residual(
        LL=-test_L @ K,
        LI=test_L @ M,
        II=test_I @ M,
        source_load=source_load,
        value=Penalty.of(at_quadrature(boundary), _value_weight(space, body, weighting)),
        natural=NaturalFlux(-test_L @ flux, -test_I @ flux, flux.T @ W @ flux),
    )


def row_weights(space: Space, M: sparse.csr_array, weighting: Weighting) -> Array:
    """Return the weight's mean round each node, over the lumped mass M: shape (n,)."""
    inverse = 1 / space.lumped(M)
    if weighting.weight is None:
        return inverse
    weighted = forms.weighted_mass(space.cells, weighting.at(space.cells))
    return np.asarray(inverse * weighted.diagonal() / space.mass.diagonal())


def _value_weight(space: Space, body: Body, weighting: Weighting) -> sparse.csr_array:
    """Return the quadratic form of U - F at the boundary's quadrature points.

    P2 is held that hard only in the mean over each facet. Its error changes sign within a facet, and pressing on that
    would feed an error of order h^2 into the flux.
    """
    boundary = space.facet_basis
    h = cell_heights(boundary, body) / space.degree
    measure = weighting.at(boundary) * boundary.dx / capacity_at(boundary, body)
    weight = VALUE_PENALTY * normal_diffusivity(boundary, body) ** 2 / h**3 * measure
    softness = np.ones_like(h) if space.degree == 1 else np.minimum(h, 1)
    scale = np.sqrt((1 - softness) / weight.sum(axis=1, keepdims=True))
    weight = weight * np.broadcast_to(weighting.has_value, weight.shape).all(axis=1, keepdims=True)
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
