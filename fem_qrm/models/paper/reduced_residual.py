"""The mixed residual restricted to a small smooth space."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ...base.validation import Array
from ...elements.families.lagrange import row_weights
from ...elements.families.strong import penalty_weights
from ...elements.quadrature import at_quadrature, boundary_loads, capacity_at, integration, normal_diffusivity
from ...elements.residual import Penalty, Residual
from ...elements.weak_operator import WeakOperator
from ...linalg.dense import chunks, gram, product
from ...planning.resolution import Reduction
from ...planning.setup import Setup
from .reduced_space import layer_fluxes, smooth_space

# Tied to the space's own spacing: at the mesh's h, the few functions would be spent on fitting boundary noise.
PENALTY = 10.0


def reduced_residual(
    setup: Setup, operator: WeakOperator, plan: Reduction, advance: Callable[[float], None]
) -> tuple[Residual, Array]:
    """Return the residual in a reduced space, and that space's functions, shape (n, r).

    Each function has a flux of its own, so both kinds of Cauchy data enter as penalties.
    """
    space = setup.space
    body = setup.body
    weighting = setup.weighting
    boundary = space.facet_basis
    K = operator.K
    M = operator.M
    splines = layer_fluxes(setup, plan)
    loads = boundary_loads(integration(boundary), splines)
    smooth = smooth_space(space, operator, plan, loads, advance)
    loads = sparse.csr_array(loads)
    on_boundary = space.dofs.get_facet_dofs(boundary.find).all()
    V = smooth.functions
    W = row_weights(space, M, weighting)[:, None]

    LL, LI, II = np.zeros((3, V.shape[1], V.shape[1]))
    for rows in chunks(*V.shape):
        root = sparse.diags_array(np.sqrt(W[rows, 0]))
        L = -root @ K[rows] @ V
        inflow = root @ loads[rows]
        touched = np.flatnonzero(np.diff(inflow.indptr))
        L[touched] += product(inflow[touched].toarray(), smooth.fluxes)
        identity = root @ M[rows] @ V
        LL += gram(L)
        LI += product(L.T, identity)
        II += gram(identity)

    def source_load(source: Array) -> tuple[Array, Array]:
        tested = integration(space.cells) @ source * W
        return smooth.fluxes.T @ (loads.T @ tested) - V.T @ (K.T @ tested), V.T @ (M @ tested)

    measure = PENALTY * weighting.at(boundary) * boundary.dx / capacity_at(boundary, body)
    value_weight, flux_weight = penalty_weights(measure, normal_diffusivity(boundary, body), plan.spacing, weighting)
    # The boundary has far fewer unknowns and knots than quadrature points, so the penalties are formed on those.
    value = Penalty.of(at_quadrature(boundary)[:, on_boundary], value_weight).after(V[on_boundary])
    flux = Penalty.of(splines, flux_weight).after(smooth.fluxes)
    return Residual(LL, LI, II, source_load, value, flux), V
