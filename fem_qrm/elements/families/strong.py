"""What Morley and Argyris share: the residual in strong form, with the Cauchy data as penalties."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from skfem.helpers import dd, ddot, dot, grad, mul

from ...base.errors import InputError, format_point
from ...base.validation import Array
from ...meshing.body import Body
from .. import forms
from ..quadrature import at_quadrature, cell_heights, normal_diffusivity, quadrature_points
from ..residual import Residual
from ..space import Space


def strong_residual(space: Space, body: Body, boundary_penalty: float, measured: Callable[[Array], Array]) -> Residual:
    """Return |measured(L U - S U - source)|^2 + boundary_penalty (h^-3 |U - F|^2 + h^-1 |flux - G|^2)."""
    _require_continuous_diffusivity(body, space.name)
    cells, rim = space.cells, space.rim
    where = quadrature_points(cells)
    A = body.A(*where)
    drift = body.b(*where) + _divergence_of_A(body, *where)
    c = body.c(*where)

    def L(u: Any) -> Array:
        """A : D^2 u + (div A + b) . grad u + c u"""
        return measured(ddot(A, dd(u)) + dot(drift, grad(u)) + c * u)

    def identity(u: Any) -> Array:
        return measured(np.asarray(u))

    conormal = mul(body.A(*quadrature_points(rim)), rim.normals)
    trace = at_quadrature(rim)
    flux = at_quadrature(rim, lambda u: dot(conormal, grad(u)))
    h = cell_heights(rim, body)
    weight = boundary_penalty * rim.dx
    value_weight = sparse.diags_array((weight * normal_diffusivity(rim, body) ** 2 / h**3).ravel())
    flux_weight = sparse.diags_array((weight / h).ravel())
    value_load, flux_load = trace.T @ value_weight, flux.T @ flux_weight
    penalty = value_load @ trace + flux_load @ flux

    def source_load(source: Array) -> tuple[Array, Array]:
        weighted = cells.dx.reshape(-1, 1) * source
        return at_quadrature(cells, L).T @ weighted, at_quadrature(cells, identity).T @ weighted

    return Residual(
        LL=forms.inner_product(cells, L, L) + penalty,
        LI=forms.inner_product(cells, identity, L),
        II=forms.inner_product(cells, identity, identity),
        value_load=value_load,
        flux_load=flux_load,
        flux_coupling=None,
        source_load=source_load,
        value_weight=value_weight,
        flux_weight=flux_weight,
    )


def _divergence_of_A(body: Body, x: Array, cells: Array) -> Array:
    """Central differences, with steps so short that they stay inside each cell."""
    corners = body.mesh.p[:, body.mesh.t]
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=0).max(axis=0)
    step = (2e-3 * body.cell_measures / longest)[:, None]
    divergence = np.zeros(x.shape)
    for j, direction in enumerate(np.eye(2)[:, :, None, None]):
        ahead, behind = x + step * direction, x - step * direction
        # Far from the origin, rounding changes the step that A really sees.
        taken = (body.physical(ahead)[j] - body.physical(behind)[j]) / body.frame.length
        divergence += (body.A(ahead, cells)[:, j] - body.A(behind, cells)[:, j]) / taken
    return divergence


def _require_continuous_diffusivity(body: Body, element: str) -> None:
    """Bisect towards the greatest change of A between the centres of neighbouring cells."""
    mesh = body.mesh
    inner = np.flatnonzero(mesh.f2t[1] >= 0)
    neighbours = mesh.f2t[:, inner]
    start, end = (mesh.p[:, mesh.t[:, cells]].mean(axis=1) for cells in neighbours)
    middle = mesh.p[:, mesh.facets[:, inner]].mean(axis=1)

    def on_path(s: Array) -> Array:
        return middle + np.abs(s) * (np.where(s < 0, start, end) - middle)

    def A(s: Array) -> Array:
        return body.A(on_path(s), np.where(s < 0, *neighbours)).reshape(4, -1)

    low, high = -np.ones(len(inner)), np.ones(len(inner))
    at_low, at_high = A(low), A(high)
    for _ in range(20):
        half = (low + high) / 2
        at_half = A(half)
        first = np.abs(at_half - at_low).max(axis=0) > np.abs(at_high - at_half).max(axis=0)
        low, at_low = np.where(first, low, half), np.where(first, at_low, at_half)
        high, at_high = np.where(first, half, high), np.where(first, at_half, at_high)
    jumps = np.abs(at_high - at_low).max(axis=0) > 2e-3 * np.abs(at_low).max(axis=0)
    if jumps.any():
        raise InputError(
            f"A is discontinuous at {format_point(body.physical(on_path(low))[:, jumps.argmax()])}, and the "
            f"{element} element needs its derivative. Use element='p1' or 'p2', which allow jumps."
        )
