"""What Morley and Argyris share: the residual in strong form, with the Cauchy data as penalties."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from skfem.helpers import dd, ddot, dot, grad, mul

from ...base.errors import InputError, format_point
from ...base.validation import Array
from ...meshing.body import Body
from ...meshing.jumps import jump_of_A
from .. import forms
from ..cauchy_points import CauchyPoints
from ..local import LocalElement
from ..quadrature import at_quadrature, capacity_at, cell_heights, normal_diffusivity, quadrature_points, rows_matrix
from ..residual import Penalty, Residual, Weighting
from ..space import Space


def strong_residual(
    space: Space, body: Body, weighting: Weighting, boundary_penalty: Array | float, measured: Callable[[Array], Array]
) -> Residual:
    """Return |measured(L U - capacity S U - source)|^2 + boundary_penalty (h^-3 |U - F|^2 + h^-1 |flux - G|^2).

    Each square is multiplied by the weight over the capacity, as in the mixed form.
    """
    if (jump := jump_of_A(body)) is not None:
        raise InputError(
            f"A is discontinuous at {format_point(jump)}, and the {space.name} element needs its derivative. Use "
            "element='p1' or 'p2', which allow jumps."
        )
    cells = space.cells
    boundary = space.facet_basis
    where = quadrature_points(cells)
    A = body.A(*where)
    drift = body.b(*where) + _divergence_of_A(body, *where)
    c = body.c(*where)
    capacity = body.capacity(*where)
    root = np.sqrt(weighting.at(cells) / capacity)

    def L(u: Any) -> Array:
        """A : D^2 u + (div A + b) . grad u + c u"""
        return measured((ddot(A, dd(u)) + dot(drift, grad(u)) + c * u) * root)

    def identity(u: Any) -> Array:
        return measured(root * capacity * np.asarray(u))

    trace, flux = _cauchy_data(space, body)
    h = cell_heights(boundary, body)
    measure = boundary_penalty * weighting.at(boundary) * boundary.dx / capacity_at(boundary, body)

    def source_load(source: Array) -> tuple[Array, Array]:
        weighted = (cells.dx * root).reshape(-1, 1) * source
        return at_quadrature(cells, L).T @ weighted, at_quadrature(cells, identity).T @ weighted

    value_weight, flux_weight = penalty_weights(measure, normal_diffusivity(boundary, body), h, weighting)
    return Residual(
        LL=forms.inner_product(cells, L, L),
        LI=forms.inner_product(cells, identity, L),
        II=forms.inner_product(cells, identity, identity),
        source_load=source_load,
        value=Penalty.of(trace, value_weight),
        flux=Penalty.of(flux, flux_weight),
    )


def penalty_weights(measure: Array, diffusivity: Array, h: Array | float, weighting: Weighting) -> tuple[Any, Any]:
    """Return the forms diffusivity^2 h^-3 |value|^2 and h^-1 |flux|^2 under a measure, where each is known."""
    of_value = weighting.has_value * measure * diffusivity**2 / h**3
    of_flux = weighting.has_flux * measure / h
    return sparse.diags_array(of_value.ravel()), sparse.diags_array(of_flux.ravel())


def _cauchy_data(space: Space, body: Body) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return the maps from the unknowns to u and to A grad u . n on the true boundary.

    The cells stay straight, and each one's polynomial is evaluated on the curve, a little outside the cell or inside.
    """
    facet_basis = space.facet_basis
    element = space.element
    sites = CauchyPoints(space, body)[:]
    assert isinstance(element, LocalElement)
    x, normals = (vectors.T.reshape(2, *facet_basis.dx.shape) for vectors in (sites.points, sites.normals))
    conormal = mul(body.A(x, facet_basis.tind[:, None]), normals)
    values, along_x, along_y = (
        element.shapes(x, facet_basis.tind, derivative) for derivative in ((0, 0), (1, 0), (0, 1))
    )
    columns = np.repeat(facet_basis.element_dofs.T, facet_basis.dx.shape[1], axis=0)
    trace, flux = (
        rows_matrix(shapes.reshape(len(shapes), -1).T, columns, space.size)
        for shapes in (values, conormal[0] * along_x + conormal[1] * along_y)
    )
    return trace, flux


def _divergence_of_A(body: Body, x: Array, cells: Array) -> Array:
    """Central differences, with steps so short that they stay inside each cell."""
    corners = body.mesh.p[:, body.mesh.t]
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=0).max(axis=0)
    step = (2e-3 * body.cell_measures / longest)[:, None]
    divergence = np.zeros(x.shape)
    for j, direction in enumerate(np.eye(2)[:, :, None, None]):
        ahead = x + step * direction
        behind = x - step * direction
        # Far from the origin, rounding changes the step that A really sees.
        taken = (body.physical(ahead)[j] - body.physical(behind)[j]) / body.frame.length
        divergence += (body.A(ahead, cells)[:, j] - body.A(behind, cells)[:, j]) / taken
    return divergence
