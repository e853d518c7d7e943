"""Records in closed form, on any mesh."""

from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from ..api.record import CauchyData
from ..api.simulate import boundary_points
from ..base.errors import InputError
from ..base.validation import Array, point_array, positive_number, require_type, whole_number
from ..meshing.body import Body
from ..meshing.intake.build import as_mesh
from ..problem.data import increasing_times
from ..problem.operator import COEFFICIENTS, Operator, nonlinear_terms, sample_coefficient
from ..problem.time_basis import UnitBasis
from ..sensors.placement import outward_normals
from .known import Problem


def gaussians(mesh: Any, operator: Operator, sources: Any, points: Any, times: Any, *, normals: Any = None) -> Problem:
    """Return a problem whose record is in closed form: Gaussians that spread through the whole space.

    Parameters
    ----------
    mesh : scikit-fem or meshio mesh
    operator : Operator
        With constant A, b, c and capacity.
    sources : sequence of (centre, width, height)
        Each is height * exp(-|x - centre|^2 / (2 width^2)), with a centre of shape (d,).
    points : int, or array_like of shape (m, d)
        The sensors, or how many to spread over the boundary.
    times : array_like, shape (k,)
    normals : array_like, shape (m, d), optional
        Outward unit normals. The default is those of the true boundary.

    Returns
    -------
    Problem
    """
    mesh, times = as_mesh(mesh), increasing_times(times)
    dim, (A, b, c, capacity) = mesh.dim(), _constants(mesh, operator)
    points, normals = _sensors(mesh, points, normals)
    sources = [(point_array("centre", x, dim)[0], positive_number("width", w), float(h)) for x, w, h in sources]
    value, flux = np.zeros((2, len(points), len(times)))
    for centre, width, height in sources:
        covariance = width**2 * np.eye(dim) + 2 * times[:, None, None] * A
        offset = points[:, None] - centre + times[:, None] * b
        pull = np.einsum("kij,mkj->mki", np.linalg.inv(covariance), offset)
        u = (
            height
            * width**dim
            / np.sqrt(np.linalg.det(covariance))
            * np.exp(c * times - (offset * pull).sum(axis=2) / 2)
        )
        value += u
        flux -= u * np.einsum("mi,ij,mkj->mk", normals, A, pull)
    return Problem(
        mesh, operator, CauchyData(points, times, value, capacity * flux), partial(sum_of_gaussians, sources)
    )


def coupled(mesh: Any, operator: Operator, points: Any, times: Any, *, n_modes: int = 4) -> Problem:
    """Return a problem that the truncated model L U = S U solves exactly, for convergence studies.

    Its solution is exp(t/T) times a polynomial in t. Reconstruct it with this `n_modes`, the whole record as the
    window, ``background=0`` and a tiny epsilon; the error then comes from the discretisation alone.

    Parameters
    ----------
    mesh, operator, points, times
        As for `gaussians`. The times start at zero.
    n_modes : int
        From 2 to 8.

    Returns
    -------
    Problem
        Its `truth` takes the time as the keyword ``t``.
    """
    mesh, times = as_mesh(mesh), increasing_times(times)
    (A, b, c, capacity), (points, normals) = _constants(mesh, operator), _sensors(mesh, points, None)
    basis = UnitBasis(whole_number("n_modes", n_modes, 2, 8))
    S, identity = basis.S / times[-1], np.eye(n_modes)
    waves, flux = [], np.zeros((len(points), len(times)))
    # Along a direction n, U = exp(K n.x) U0 solves the system if (n.An) K^2 + (n.b) K + c = S.
    for direction in np.array([[0.8, 0.6, 0.0], [-0.28, 0.0, 0.96], [-0.6, 0.8, 0.0]])[:, : mesh.dim()]:
        diffusivity, drift = direction @ A @ direction, direction @ b
        root = linalg.sqrtm((drift**2 * identity + 4 * diffusivity * (S - c * identity)).astype(complex))
        waves.append((direction, (root - drift * identity) / (2 * diffusivity)))
    solution = partial(_sum_of_waves, waves, basis, times[-1], mesh.p.mean(axis=1))
    for direction, K in waves:
        U = _wave(K, (points - mesh.p.mean(axis=1)) @ direction)
        flux += (normals @ A @ direction)[:, None] * (U @ K.T).real @ basis(times / times[-1]).T
    return Problem(mesh, operator, CauchyData(points, times, solution(*points.T, t=times), capacity * flux), solution)


def _wave(K: Array, distance: Array) -> Array:
    """Return exp(K distance) U0, shape (..., N). K less its constant diagonal is nilpotent, so the series ends."""
    term, total = np.ones(len(K)), 0
    for power in range(len(K)):
        total = total + distance[..., None] ** power * term
        term = (K - K[0, 0] * np.eye(len(K))) @ term / (power + 1)
    return np.asarray(np.exp(K[0, 0] * distance)[..., None] * total)


def _sum_of_waves(waves: Any, basis: UnitBasis, duration: float, centre: Array, *x: Array, t: Any = 0.0) -> Array:
    offset = np.stack(x, axis=-1) - centre
    return np.sum([_wave(K, offset @ direction).real for direction, K in waves], axis=0) @ basis(t / duration).T


def _constants(mesh: Any, operator: Operator) -> list[Array]:
    """Return A, b and c over the capacity, and the capacity."""
    require_type("operator", operator, Operator)
    if operator.ambient:
        raise InputError(
            "The closed forms hold only for an ambient of zero. Add the level to their values, or use simulate."
        )
    if terms := nonlinear_terms(operator):
        raise InputError(f"The operator's {terms[0]} is nonlinear, and this closed form is not. Use simulate.")
    if operator.heating or operator.symmetry:
        raise InputError("The closed forms hold for no heating and no symmetry. Use simulate instead.")
    sampled = [sample_coefficient(operator, name, mesh.p) for name in COEFFICIENTS]
    if any(np.ptp(values, axis=-1).any() for values in sampled):
        raise InputError("The closed forms hold only for constant A, b, c and capacity. Use simulate instead.")
    *rates, capacity = (values[..., 0] for values in sampled)
    return [*(rate / capacity for rate in rates), capacity]


def _sensors(mesh: Any, points: Any, normals: Any) -> tuple[Array, Array]:
    points = boundary_points(mesh, points) if np.ndim(points) == 0 else point_array("points", points, mesh.dim())
    if normals is None:
        body = Body.of(mesh, Operator(), sensors=points)
        normals = outward_normals(body, body.frame.scaled(points))
    return points, point_array("normals", normals, mesh.dim())


def sum_of_gaussians(sources: Any, *x: Array) -> Array:
    squares = [sum((part - middle) ** 2 for part, middle in zip(x, centre, strict=True)) for centre, _, _ in sources]
    return np.sum([h * np.exp(-r2 / (2 * w**2)) for r2, (_, w, h) in zip(squares, sources, strict=True)], axis=0)
