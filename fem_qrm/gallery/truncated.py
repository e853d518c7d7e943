"""Records that the truncated model L U = S U explains exactly."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from ..api.record import CauchyData
from ..base.validation import Array, whole_number
from ..linalg.threads import one_thread
from ..meshing.body import Body
from ..meshing.intake.fields import mesh_and_operator
from ..meshing.locate import Locator
from ..problem.data import increasing_times
from ..problem.operator import COEFFICIENTS, Operator, sample_coefficient
from ..problem.time_basis import UnitBasis
from .closed_forms import require_plain, sensors_and_normals
from .known import Problem
from .polynomial_solution import Polynomial, polynomial_solution

_DIRECTIONS = np.array([[0.8, 0.6, 0.0], [-0.28, 0.0, 0.96], [-0.6, 0.8, 0.0]])


def coupled(
    mesh: Any, operator: Operator, points: Any, times: Any, *, n_modes: int = 4, normals: Any = None
) -> Problem:
    """Return a problem that the truncated model L U = S U solves exactly, for convergence studies.

    Its solution is exp(t/T) times a polynomial in t. Reconstruct it with this `n_modes`, the whole record as the
    window, ``background=0`` and a tiny epsilon; the error then comes from the discretisation alone.

    Parameters
    ----------
    mesh, points, times, normals
        As for `gaussians`. The times start at zero.
    operator : Operator
        With constant A, b, c and capacity, U is in closed form. With smooth variable ones it is a polynomial of high
        degree, and a warning says if that meets the equation to no better than 1e-5.
    n_modes : int
        From 2 to 8.

    Returns
    -------
    Problem
        Its `truth` takes the time as the keyword ``t``.
    """
    require_plain(operator)
    (mesh, operator), times = mesh_and_operator(mesh, operator), increasing_times(times)
    points, normals = sensors_and_normals(mesh, points, normals)
    basis, duration = UnitBasis(whole_number("n_modes", n_modes, 2, 8)), float(times[-1])
    where = np.hstack([mesh.p[:, mesh.t].mean(axis=1), mesh.p[:, mesh.t[0]]]), np.tile(np.arange(mesh.nelements), 2)
    sampled = [sample_coefficient(operator, name, *where, mesh.subdomains) for name in COEFFICIENTS]
    A, b, c, capacity = (values.mean(axis=-1) for values in sampled)
    U: _Waves | Polynomial = _Waves.of(
        A / capacity, b / capacity, c / capacity, basis.S / duration, mesh.p.mean(axis=1)
    )
    if any(np.ptp(values, axis=-1).any() for values in sampled):
        with one_thread():
            U = polynomial_solution(replace(Body.of(mesh, operator, sensors=points), duration=duration), basis.S, U)
    cells = Locator(mesh.p.T[mesh.t.T]).locate(points, reach=1.0).cells
    conormals = np.einsum("mi,ijm->jm", normals, sample_coefficient(operator, "A", points.T, cells, mesh.subdomains))
    flux = sum(conormal[:, None] * U.derivative(axis)(points) for axis, conormal in enumerate(conormals))
    psi = basis(times / duration).T
    return Problem(
        mesh, operator, CauchyData(points, times, U(points) @ psi, flux @ psi), partial(_state, U, basis, duration)
    )


def _state(U: "_Waves | Polynomial", basis: UnitBasis, duration: float, *x: Array, t: Any = 0.0) -> Array:
    return np.asarray(U(np.stack(np.broadcast_arrays(*x), axis=-1)) @ basis(np.asarray(t) / duration).T)


@dataclass(frozen=True, eq=False)
class _Waves:
    """The real part of the sum of exp(K n . (x - centre)) U0 over some directions n, each with its K and U0."""

    waves: list[tuple[Array, Array, Array]]
    centre: Array

    @classmethod
    def of(cls, A: Array, b: Array, c: Array, S: Array, centre: Array) -> "_Waves":
        """A wave solves the system if (n . A n) K^2 + (n . b) K + c = S."""
        waves, identity = [], np.eye(len(S))
        for direction in _DIRECTIONS[:, : len(centre)]:
            diffusivity, drift = direction @ A @ direction, direction @ b
            root = linalg.sqrtm((drift**2 * identity + 4 * diffusivity * (S - c * identity)).astype(complex))
            waves.append((direction, (root - drift * identity) / (2 * diffusivity), np.ones(len(S))))
        return cls(waves, centre)

    def __call__(self, points: Array) -> Array:
        """Evaluate at points, shape (..., d) -> (..., N)."""
        return np.sum([_wave(K, U0, (points - self.centre) @ n).real for n, K, U0 in self.waves], axis=0)

    def derivative(self, axis: int) -> "_Waves":
        return _Waves([(n, K, n[axis] * K @ U0) for n, K, U0 in self.waves], self.centre)


def _wave(K: Array, U0: Array, distance: Array) -> Array:
    """Return exp(K distance) U0, shape (..., N). K less its constant diagonal is nilpotent, so the series ends."""
    term, total = U0, 0
    for power in range(len(K)):
        total = total + distance[..., None] ** power * term
        term = (K - K[0, 0] * np.eye(len(K))) @ term / (power + 1)
    return np.asarray(np.exp(K[0, 0] * distance)[..., None] * total)
