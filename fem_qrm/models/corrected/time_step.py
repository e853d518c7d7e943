"""One discontinuous-Galerkin step over the whole window: K U + M U (S + Psi(0) Psi(0)^T)^T = load."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ...base.validation import Array
from ...linalg.backends import sparse_lu
from ...linalg.dense import chunks
from ...problem.time_basis import UnitBasis


def stable_derivative(basis: UnitBasis) -> Array:
    """Return S + Psi(0) Psi(0)^T, whose eigenvalues lie in the right half plane."""
    return basis.S + np.outer(basis.start, basis.start)


class TimeStep:
    """Solves through a real Schur form: one shifted scalar solve for each conjugate pair or real eigenvalue.

    K and M are sparse, or K is dense and M is None for the identity.
    """

    def __init__(self, K: Any, M: Any, basis: UnitBasis) -> None:
        self._M, self._basis = M, basis
        self._triangle, self._rotation = linalg.schur(stable_derivative(basis))
        self._stages: list[tuple[slice, Array, Array, Callable[..., Array]]] = []
        stop = basis.size
        while stop:
            width = 2 if stop > 1 and self._triangle[stop - 1, stop - 2] else 1
            span = slice(stop - width, stop)
            shifts, vectors = np.linalg.eig(self._triangle[span, span])
            # The second of a pair is the conjugate of the first.
            self._stages.append((span, np.linalg.inv(vectors)[0], width * vectors[:, 0], _shifted(K, M, shifts[0])))
            stop -= width

    def solve(self, load: Array, transposed: bool = False) -> Array:
        """Map loads of shape (N, n, columns) to U of the same shape. `transposed` uses K^T for K."""
        return self._sweep(np.tensordot(self._rotation.T, load, 1), transposed)

    def impulse_response(self, left: Any, right: Any, advance: Callable[[float], None]) -> Array:
        """Return left @ U for each load right[:, j] Psi(0), shape (rows of left, N, columns of right).

        None for `right` is the identity. The solves start from whichever side has fewer vectors.
        """
        count = left.shape[1] if right is None else right.shape[1]
        transposed = right is None or left.shape[0] < count
        near, far = (left.T, None if right is None else right.T) if transposed else (right, left)
        start = self._rotation.T @ self._basis.start
        response = np.empty((left.shape[0], len(start), count))
        by_mode = response.transpose((1, 2, 0) if transposed else (1, 0, 2))
        for columns in chunks(near.shape[1], near.shape[0] * len(start), least=128):
            part = near[:, columns].toarray() if sparse.issparse(near) else near[:, columns]
            for mode, U in enumerate(self._sweep(start[:, None, None] * np.ascontiguousarray(part), transposed)):
                by_mode[mode, :, columns] = U if far is None else far @ U
            advance(columns.stop / near.shape[1])
        return response

    def _sweep(self, work: Array, transposed: bool) -> Array:
        for span, into, back, solve in self._stages:
            load = work[span]
            if span.stop < len(work):
                coupled = np.tensordot(self._triangle[span, span.stop :], work[span.stop :], 1)
                load = load - (coupled if self._M is None else np.stack([self._M @ part for part in coupled]))
            solved = solve(sum(weight * part for weight, part in zip(into, load, strict=True)), transposed)
            work[span] = (back[:, None, None] * solved).real
        return np.tensordot(self._rotation, work, 1)


def _shifted(K: Any, M: Any, shift: complex) -> Callable[[Array, bool], Array]:
    if M is None:
        factor = linalg.lu_factor(K + shift * np.eye(len(K)), overwrite_a=True, check_finite=False)
        solve = partial(linalg.lu_solve, factor, check_finite=False)
        return lambda load, transposed: solve(load, trans=int(transposed))
    lu = sparse_lu(K + shift * M)
    return lambda load, transposed: lu.solve(load, "T" if transposed else "N")


def convolution_matrices(basis: UnitBasis) -> Array:
    """Return T, shape (N, N, N): if h is the response to an impulse, that to an input g is sum_j h_j T[j] g.

    For one spatial mode of decay rate z the responses are (z + S~)^-1 Psi(0) and (z + S~)^-1 g, rational in z
    with one denominator. So T is exact, and a fit along the imaginary axis finds it stably.
    """
    N = basis.size
    rates = 1j * np.r_[0, np.geomspace(0.3, 30 * N**2, 20 * N)]
    resolvents = np.linalg.inv(rates[:, None, None] * np.eye(N) + stable_derivative(basis))
    weights = np.sqrt(1 + np.abs(rates))[:, None]
    impulses, wanted = weights * (resolvents @ basis.start), weights * resolvents.reshape(len(rates), -1)
    fit = np.linalg.lstsq(np.vstack([impulses.real, impulses.imag]), np.vstack([wanted.real, wanted.imag]), rcond=None)
    return fit[0].reshape(N, N, N)


def through_initial_state(U: Array, f: Array, basis: UnitBasis) -> tuple[Array, UnitBasis]:
    """Add one mode, so that the solution starts at f exactly and keeps its value at the end of the window."""
    wider = UnitBasis(basis.size + 1, basis.rate)
    bend = np.linalg.solve(np.array([wider.start[-2:], wider(1.0)[-2:]]), [1.0, 0.0])
    widened = np.column_stack([U, np.zeros(len(U))])
    widened[:, -2:] += np.outer(f - U @ basis.start, bend)
    return widened, wider
