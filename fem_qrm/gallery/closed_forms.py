"""Records of the heat equation in closed form, on any mesh."""

from functools import partial
from typing import Any

import numpy as np

from ..api.record import CauchyData
from ..api.simulate import boundary_points
from ..base.errors import InputError
from ..base.validation import Array, point_array, positive_number, require_type
from ..linalg.memory import require_room_for
from ..meshing.body import Body
from ..meshing.intake.build import as_mesh
from ..problem.data import increasing_times
from ..problem.operator import COEFFICIENTS, Operator, nonlinear_terms, sample_coefficient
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
        Each is ``height * exp(-|x - centre|^2 / (2 width^2))``, with a centre of shape (d,).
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
    points, normals = sensors_and_normals(mesh, points, normals)
    sources = [(point_array("centre", x, dim)[0], positive_number("width", w), float(h)) for x, w, h in sources]
    require_room_for(len(points), len(times), 8 + 3 * dim)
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


def require_plain(operator: Operator) -> None:
    """Refuse the terms that no closed form here has."""
    require_type("operator", operator, Operator)
    if operator.ambient:
        raise InputError(
            "The closed forms hold only for an ambient of zero. Add the level to their values, or use simulate."
        )
    if terms := nonlinear_terms(operator):
        raise InputError(f"The operator's {terms[0]} is nonlinear, and this closed form is not. Use simulate.")
    if operator.heating or operator.symmetry or operator.contact:
        raise InputError("The closed forms hold for no contact, no heating and no symmetry. Use simulate instead.")


def _constants(mesh: Any, operator: Operator) -> list[Array]:
    """Return A, b and c over the capacity, and the capacity."""
    require_plain(operator)
    sampled = [sample_coefficient(operator, name, mesh.p) for name in COEFFICIENTS]
    if any(np.ptp(values, axis=-1).any() for values in sampled):
        raise InputError("The closed forms hold only for constant A, b, c and capacity. Use simulate instead.")
    *rates, capacity = (values[..., 0] for values in sampled)
    return [*(rate / capacity for rate in rates), capacity]


def sensors_and_normals(mesh: Any, points: Any, normals: Any) -> tuple[Array, Array]:
    """Return positions and outward unit normals, shapes (m, d), given a count or positions, and any normals."""
    points = boundary_points(mesh, points) if np.ndim(points) == 0 else point_array("points", points, mesh.dim())
    if normals is None:
        body = Body.of(mesh, Operator(), sensors=points)
        normals = outward_normals(body, body.frame.scaled(points))
    normals = point_array("normals", normals, mesh.dim())
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    if len(normals) not in (1, len(points)) or not lengths.all():
        raise InputError(
            f"normals must be nonzero and have the shape of the points, {points.shape}; got {normals.shape}."
        )
    return points, np.broadcast_to(normals / lengths, points.shape)


def sum_of_gaussians(sources: Any, *x: Array) -> Array:
    squares = [sum((part - middle) ** 2 for part, middle in zip(x, centre, strict=True)) for centre, _, _ in sources]
    return np.sum([h * np.exp(-r2 / (2 * w**2)) for r2, (_, w, h) in zip(squares, sources, strict=True)], axis=0)
