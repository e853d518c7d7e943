"""The mixed residual restricted to a small smooth space."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ...base.validation import Array
from ...elements.quadrature import at_quadrature, boundary_loads, capacity_at, integration, normal_diffusivity
from ...elements.residual import Residual
from ...elements.space import Space
from ...elements.weak_operator import weak_operator
from ...linalg.dense import chunks, gram, product
from ...meshing.body import Body
from ...planning.resolution import Reduction
from ...sensors.surface import Surface
from .reduced_space import layer_fluxes, smooth_space

# Tied to the space's own spacing: at the mesh's h, the few functions would be spent on fitting boundary noise.
PENALTY = 10.0


def reduced_residual(
    space: Space,
    body: Body,
    surface: Surface,
    to_boundary: sparse.csr_array,
    plan: Reduction,
    advance: Callable[[float], None],
) -> tuple[Residual, Array]:
    """Return the residual in a reduced space, and that space's functions, shape (n, r).

    Each function has a flux of its own, so both kinds of Cauchy data enter as penalties.
    `to_boundary` maps the surface's nodes to the boundary's quadrature points.
    """
    operator = weak_operator(space, body)
    facet_basis, K, M = space.facet_basis, operator.K, operator.M
    splines = to_boundary @ layer_fluxes(surface, plan)
    loads = boundary_loads(integration(facet_basis), splines)
    smooth = smooth_space(space, operator, plan, loads, advance)
    V, D, loads = smooth.functions, space.lumped(M)[:, None], sparse.csr_array(loads)

    LL, LI, II = np.zeros((3, V.shape[1], V.shape[1]))
    for rows in chunks(*V.shape):
        L = (loads[rows] @ smooth.fluxes - K[rows] @ V) / np.sqrt(D[rows])
        identity = M[rows] @ V / np.sqrt(D[rows])
        LL += gram(L)
        LI += product(L.T, identity)
        II += gram(identity)

    trace, flux = at_quadrature(facet_basis) @ V, product(splines, smooth.fluxes)
    weight = PENALTY * facet_basis.dx / capacity_at(facet_basis, body)
    value_weight = (weight * normal_diffusivity(facet_basis, body) ** 2 / plan.spacing**3).ravel()
    flux_weight = (weight / plan.spacing).ravel()
    value_load, flux_load = trace.T * value_weight, flux.T * flux_weight

    def source_load(source: Array) -> tuple[Array, Array]:
        tested = integration(space.cells) @ source / D
        return smooth.fluxes.T @ (loads.T @ tested) - V.T @ (K.T @ tested), V.T @ (M @ tested)

    residual = Residual(
        LL=LL + product(value_load, trace) + product(flux_load, flux),
        LI=LI,
        II=II,
        value_load=value_load,
        flux_load=flux_load,
        flux_coupling=None,
        source_load=source_load,
        value_weight=sparse.diags_array(value_weight),
        flux_weight=sparse.diags_array(flux_weight),
    )
    return residual, V
