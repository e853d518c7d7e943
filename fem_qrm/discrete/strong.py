"""Morley and Argyris: the residual in strong form, with the Cauchy data as penalties."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..meshing.body import Body
from ..problem.errors import InputError, format_point
from ..problem.validation import Array
from .forms import assemble
from .mixed import cell_heights, normal_diffusivity
from .residual import Residual
from .space import Space, at_quadrature, quadrature_points

# Factors of h^-3 |U - F|^2 and h^-1 |flux - G|^2 on the boundary, and of Morley's jumps inside.
BOUNDARY_PENALTY = {"argyris": 1000.0, "morley": 10.0}
JUMP_PENALTY = 0.01

_Quantity = Callable[[Any], Array]


def strong_residual(space: Space, body: Body) -> Residual:
    """Return |A : hess U + (div A + b) . grad U + c U - S U - source|^2 + penalties.

    Morley takes the mean of the residual in each cell: taken pointwise it locks or is not coercive.
    """
    _require_continuous_diffusivity(body, space.name)
    cells, rim = space.cells, space.rim
    where = quadrature_points(cells)
    A, drift, c = body.A(*where), body.b(*where) + _divergence_of_A(body, *where), body.c(*where)

    def tested(field: Array) -> Array:
        if space.name == "argyris":
            return field
        return np.broadcast_to(np.average(field, axis=1, weights=cells.dx, keepdims=True), field.shape)

    L = _remembered(
        lambda u: tested(
            np.einsum("ij...,ij...", A, u.hess) + np.einsum("i...,i...", drift, u.grad) + c * np.asarray(u)
        )
    )
    identity = _remembered(lambda u: tested(np.asarray(u)))

    conormal = np.einsum("ij...,j...->i...", body.A(*quadrature_points(rim)), np.asarray(rim.normals))
    trace, flux = at_quadrature(rim), at_quadrature(rim, lambda u: np.einsum("i...,i...", conormal, u.grad))
    h, weight = cell_heights(rim, body), BOUNDARY_PENALTY[space.name] * rim.dx
    value_weight = sparse.diags_array((weight * normal_diffusivity(rim, body) ** 2 / h**3).ravel())
    flux_weight = sparse.diags_array((weight / h).ravel())
    value_load, flux_load = trace.T @ value_weight, flux.T @ flux_weight
    penalty = value_load @ trace + flux_load @ flux
    if space.name == "morley":
        penalty = penalty + _jump_penalty(space, body)

    def source_load(source: Array) -> tuple[Array, Array]:
        weighted = cells.dx.reshape(-1, 1) * source
        return at_quadrature(cells, L).T @ weighted, at_quadrature(cells, identity).T @ weighted

    return Residual(
        LL=assemble(lambda u, v: L(u) * L(v), cells) + penalty,
        LI=assemble(lambda u, v: identity(u) * L(v), cells),
        II=assemble(lambda u, v: identity(u) * identity(v), cells),
        value_load=value_load,
        flux_load=flux_load,
        flux_coupling=None,
        source_load=source_load,
        value_weight=value_weight,
        flux_weight=flux_weight,
    )


def _remembered(quantity: _Quantity) -> _Quantity:
    """Compute a quantity once for each shape function, not once for each pair."""
    known: dict[int, Array] = {}

    def lookup(u: Any) -> Array:
        if id(u) not in known:
            known[id(u)] = quantity(u)
        return known[id(u)]

    return lookup


def _jump_penalty(space: Space, body: Body) -> Any:
    """h^-3 |[U]|^2 + h^-1 |[grad U]|^2 over the inner edges."""
    sides = [space.inner_facets(side) for side in (0, 1)]
    h = sides[0].dx.sum(axis=1, keepdims=True)
    weight = JUMP_PENALTY * normal_diffusivity(sides[0], body) ** 2 * sides[0].dx
    total = sparse.csr_array((space.size, space.size))
    for quantity, power in ((np.asarray, 3), (lambda u: u.grad[0], 1), (lambda u: u.grad[1], 1)):
        jump = at_quadrature(sides[0], quantity) - at_quadrature(sides[1], quantity)
        total = total + jump.T @ sparse.diags_array((weight / h**power).ravel()) @ jump
    return total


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
