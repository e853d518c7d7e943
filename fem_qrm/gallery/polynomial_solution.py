"""A solution of L U = S U for variable coefficients, by collocation with one polynomial for the whole body.

It shares nothing with the finite elements, and is accurate almost to rounding if the coefficients are smooth.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy import linalg

from ..base.errors import InputError, format_point, warn
from ..base.validation import Array
from ..meshing.body import Body
from ..meshing.jumps import jump_of_A

# By dimension, the degrees that are tried in turn.
_DEGREES = {1: (24, 48, 96), 2: (16, 24, 34, 46), 3: (10, 14, 18)}
# Shares of the equation's terms: a residual that ends the search, and one that is worth a warning.
_EXACT = 3e-9
_TOO_ROUGH = 1e-5
# Among all the solutions, the penalty chooses one near the guess whose coefficients fall by this factor a degree.
_DECAY = 1.3
_PENALTY = 1e-10
_STEP = 2e-4
_POINTS_PER_TERM = 4
_POINTS_AT_ONCE = 4000


@dataclass(frozen=True, eq=False)
class Polynomial:
    """A Chebyshev series on a box, with `coefficients` of shape (degree + 1,) * d + (N,)."""

    middle: Array
    half_sides: Array
    coefficients: Array

    def __call__(self, points: Array) -> Array:
        """Evaluate at points, shape (..., d) -> (..., N)."""
        flat = (points.reshape(-1, points.shape[-1]) - self.middle) / self.half_sides
        *sizes, count = self.coefficients.shape
        parts = []
        for chunk in np.array_split(flat, 1 + len(flat) // _POINTS_AT_ONCE):
            first, *others = (chebyshev.chebvander(x, size - 1) for x, size in zip(chunk.T, sizes, strict=True))
            values = np.tensordot(first, self.coefficients, 1)
            for table in others:
                values = np.einsum("pi,pi...->p...", table, values)
            parts.append(values)
        return np.concatenate(parts).reshape(*points.shape[:-1], count)

    def derivative(self, axis: int) -> "Polynomial":
        slopes = chebyshev.chebder(self.coefficients, axis=axis) / self.half_sides[axis]
        return Polynomial(self.middle, self.half_sides, slopes)


def polynomial_solution(body: Body, S: Array, guess: Callable[[Array], Array]) -> Polynomial:
    """Return U near a `guess`, both in the user's coordinates. S is upper triangular, for the body's unit of time."""
    if (jump := jump_of_A(body)) is not None:
        raise InputError(
            f"A is discontinuous at {format_point(jump)}, and no polynomial solves such an equation. Use simulate, and "
            "leave `exact` out of the study."
        )
    for degree in _DEGREES[body.dim]:
        solution, residual = _Collocation(body, degree).solved(S, guess)
        if residual < _EXACT:
            break
    if residual > _TOO_ROUGH:
        warn(
            f"The coefficients vary too sharply for an exact solution: the equation holds only to {residual:.0e}. A "
            "convergence study will stall near there. Use smoother ones, or leave `exact` out."
        )
    return solution


class _Collocation:
    """The polynomials of a total degree, and the operator applied to them, at points all over a body."""

    def __init__(self, body: Body, degree: int) -> None:
        self._degree, self._body = degree, body
        exponents = np.indices((degree + 1,) * body.dim).reshape(body.dim, -1)
        self._exponents = exponents[:, exponents.sum(axis=0) <= degree]
        self._x, cells = _points(body, _POINTS_PER_TERM * self._exponents.shape[1])
        lower, upper = self._x.min(axis=1), self._x.max(axis=1)
        self._middle, self._half_sides = (lower + upper) / 2, (upper - lower) / 2
        x, directions = self._x, np.eye(body.dim, dtype=int)
        A, drift = body.A(x, cells), body.b(x, cells) + _divergence_of_A(body, x, cells)
        self._values = self._basis(0 * directions[0])
        L = body.c(x, cells)[:, None] * self._values
        for i, first in enumerate(directions):
            L += drift[i][:, None] * self._basis(first)
            for j, second in enumerate(directions):
                L += A[i, j][:, None] * self._basis(first + second)
        self._L = L / body.capacity(x, cells)[:, None]

    def solved(self, S: Array, guess: Callable[[Array], Array]) -> tuple[Polynomial, float]:
        """Return the solution, and its residual as a share of the terms that cancel in it."""
        frame, weights = self._body.frame, _DECAY ** self._exponents.sum(axis=0)
        # The guess need only be followed roughly, and a stronger penalty keeps it tame outside the body.
        coefficients = _least_squares(self._values, 1e3 * _PENALTY * weights)(guess(frame.physical(self._x.T)))
        shifted = self._L - S[0, 0] * self._values
        correction = _least_squares(shifted, _PENALTY * weights * np.abs(self._L[:, :10]).max(initial=abs(S[0, 0])))
        for mode in reversed(range(len(S))):
            defect = self._values @ (coefficients @ S[mode]) - self._L @ coefficients[:, mode]
            coefficients[:, mode] += correction(defect)
        change = self._values @ coefficients @ S.T
        residual = np.linalg.norm(self._L @ coefficients - change) / np.linalg.norm(change)
        series = np.zeros((self._degree + 1,) * self._body.dim + (len(S),))
        series[tuple(self._exponents)] = coefficients
        return Polynomial(frame.physical(self._middle), frame.length * self._half_sides, series), float(residual)

    def _basis(self, derivative: Array) -> Array:
        """Return a derivative of every polynomial at the points, shape (p, terms)."""
        product = np.ones((self._x.shape[1], self._exponents.shape[1]))
        for x, middle, half, order, exponents in zip(
            self._x, self._middle, self._half_sides, derivative, self._exponents, strict=True
        ):
            table = chebyshev.chebvander((x - middle) / half, self._degree - order)
            product *= (table @ chebyshev.chebder(np.eye(self._degree + 1), order) / half**order)[:, exponents]
        return product


def _points(body: Body, count: int) -> tuple[Array, Array]:
    """Return scaled points, shape (d, p), and their cells: half all over the body, and half next to its boundary."""
    fine = body
    while fine.mesh.nelements < count:
        fine = fine.refined(1)
    rng, mesh = np.random.default_rng(0), fine.mesh
    cells = rng.choice(mesh.nelements, count // 2, p=fine.cell_measures / fine.cell_measures.sum())
    inside = np.einsum("pk,pkd->pd", rng.dirichlet(np.ones(body.dim + 1), len(cells)), mesh.p.T[mesh.t.T[cells]])
    # Polynomials swing most at the boundary, so these crowd towards it as Chebyshev's points do.
    facets = rng.choice(fine.boundary, count // 2)
    on_facets = np.einsum(
        "pk,pkd->pd", rng.dirichlet(np.ones(body.dim), len(facets)), mesh.p.T[mesh.facets[:, facets].T]
    )
    feet, owners = fine.sites(on_facets, facets).points, mesh.f2t[0, facets]
    near = feet + rng.random((len(feet), 1)) ** 2 * (mesh.p.T[mesh.t.T[owners]].mean(axis=1) - feet)
    return np.vstack([inside, near]).T, np.r_[cells, owners] // (mesh.nelements // body.mesh.nelements)


def _divergence_of_A(body: Body, x: Array, cells: Array) -> Array:
    """Central differences of the fourth order."""
    divergence = np.zeros(x.shape)
    for j, step in enumerate(_STEP * np.eye(body.dim)[:, :, None]):
        near, far = (body.A(x + k * step, cells)[:, j] - body.A(x - k * step, cells)[:, j] for k in (1, 2))
        divergence += (8 * near - far) / (12 * _STEP)
    return divergence


def _least_squares(matrix: Array, penalties: Array) -> Callable[[Array], Array]:
    """Return the map from y to the a that minimises |matrix a - y|^2 + mean-square penalties on a."""
    Q, R = linalg.qr(np.vstack([matrix, np.diag(penalties * np.sqrt(len(matrix)))]), mode="economic")
    return lambda y: linalg.solve_triangular(R, Q[: len(matrix)].T @ y)
