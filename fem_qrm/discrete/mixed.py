"""Mixed P1 and P2: the residual in weak form, with the flux as a natural condition."""

from typing import Any

import numpy as np
from scipy import sparse

from ..meshing.body import Body
from ..problem.validation import Array
from .forms import WeakOperator, lumped_mass
from .residual import Residual
from .space import Space, at_quadrature, quadrature_points

VALUE_PENALTY = 10.0


def mixed_residual(space: Space, body: Body, operator: WeakOperator) -> Residual:
    """Return r^T D^-1 r + h^-3 |U - F|^2, with r = K U + M U S^T - (G, v) + (source, v) and D the lumped mass."""
    K, M = operator.K, operator.M
    inverse = sparse.diags_array(1 / lumped_mass(space, M))
    test_L, test_I = -K.T @ inverse, M @ inverse
    trace = at_quadrature(space.rim)
    flux = integration(space.rim)
    weight = (
        VALUE_PENALTY * normal_diffusivity(space.rim, body) ** 2 / (cell_heights(space.rim, body) / space.degree) ** 3
    )
    value_weight = sparse.diags_array((weight * space.rim.dx).ravel())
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


def integration(basis: Any) -> sparse.csr_array:
    """Return the matrix from g at a basis's quadrature points to the load (g, v)."""
    return sparse.csr_array(at_quadrature(basis).T @ sparse.diags_array(basis.dx.ravel()))


def normal_diffusivity(facets: Any, body: Body) -> Array:
    """Return n . A n at the quadrature points of a facet basis."""
    normals = np.asarray(facets.normals)
    return np.einsum("i...,ij...,j...->...", normals, body.A(*quadrature_points(facets)), normals)


def cell_heights(facets: Any, body: Body) -> Array:
    """Return the height of each facet's cell over it, shape (f, 1)."""
    return (body.dim * body.cell_measures[facets.tind] / facets.dx.sum(axis=1))[:, None]
