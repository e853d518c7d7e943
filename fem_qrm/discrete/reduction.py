"""A small space of smooth functions inside a large finite-element space.

Let T = diffusion + shift M. The space holds bumps, made by applying T^-1 M several times to point sources
spread over the body, and boundary layers, made from T^-1 of smooth fluxes. Each function solves the discrete
equation with a smooth source and a known flux. So its residual stays small however fine the mesh is, and it
follows holes, narrow gaps and jumps of A.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..linalg.backends import scalar_solver
from ..meshing.simplices import spread_points
from ..problem.validation import Array
from .space import Space
from .spline import SurfaceSpline
from .surface import Surface

_NUMBERS_AT_ONCE = 10_000_000

# With fewer passes the bumps are too peaked to add up to smooth functions, and the residual biases f to zero.
PASSES = 5
SHIFT = 1.0
THINNER = 10.0


@dataclass(frozen=True)
class Reduction:
    """The size of a reduced space: `bumps` that are `spacing` apart, and `layers` for each of `knots` fluxes."""

    spacing: float
    bumps: int
    knots: int
    layers: int

    @property
    def size(self) -> int:
        return self.bumps + self.layers * self.knots


@dataclass(frozen=True)
class SmoothSpace:
    """Functions, shape (n, r), orthonormal in M. `fluxes`, shape (knots, r), gives each one's flux at the knots."""

    functions: Array
    fluxes: Array


def boundary_functions(surface: Surface, knots: Array) -> Array:
    """Return the splines that are 1 at one knot and 0 at the others, on the surface's nodes: (nodes, knots)."""
    return SurfaceSpline(surface, surface.probes(surface.locate(knots)), continuous=False)(np.eye(len(knots)))


def smooth_space(
    space: Space,
    M: Any,
    diffusion: Any,
    diffusivity: float,
    plan: Reduction,
    flux_loads: Any,
    advance: Callable[[float], None],
) -> SmoothSpace:
    """Build the space, given the loads (theta, v) of the smooth fluxes as a sparse matrix, shape (n, knots)."""
    shift = SHIFT * diffusivity / plan.spacing**2
    solve = scalar_solver(diffusion + shift * M, space.points)
    candidates = np.random.default_rng(0).permutation(space.size)[: 100 * plan.bumps]
    centres = candidates[spread_points(space.points[candidates], plan.bumps)]
    sources = sparse.eye_array(space.size, format="csc")[:, centres]
    knots = flux_loads.shape[1]
    functions = np.empty((space.size, plan.layers * knots + len(centres)))
    for layer in range(plan.layers):
        thinner = scalar_solver(diffusion + THINNER**layer * shift * M, space.points) if layer else solve
        for columns in chunks(knots, space.size):
            functions[:, layer * knots :][:, columns] = thinner(flux_loads[:, columns].toarray())
    for columns in chunks(len(centres), space.size):
        solved = solve(sources[:, columns].toarray())
        for _ in range(PASSES - 1):
            solved = solve(shift * (M @ solved))
        functions[:, plan.layers * knots :][:, columns] = solved
        advance(columns.stop / len(centres))
    mixing = _orthonormaliser(project(M, functions))
    count = mixing.shape[1]
    for rows in chunks(*functions.shape):
        functions[rows, :count] = functions[rows] @ mixing
    return SmoothSpace(np.ascontiguousarray(functions[:, :count]), mixing[:knots])


def _orthonormaliser(gram: Array) -> Array:
    """Return C with C^T gram C = I, leaving out combinations that are lost in rounding."""
    scale = 1 / np.sqrt(gram.diagonal())
    sizes, directions = linalg.eigh(gram * np.outer(scale, scale), driver="evd", check_finite=False)
    kept = sizes > 1e-13 * sizes[-1]
    return np.ascontiguousarray(scale[:, None] * directions[:, kept] / np.sqrt(sizes[kept]))


def chunks(count: int, each: int) -> Iterator[slice]:
    """Cut `count` rows or columns of `each` numbers into runs of bounded memory."""
    step = max(32, _NUMBERS_AT_ONCE // max(each, 1))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def project(matrix: Any, functions: Array) -> Array:
    """Return functions^T matrix functions."""
    matrix = sparse.csr_array(matrix)
    total = np.zeros((functions.shape[1],) * 2)
    for rows in chunks(*functions.shape):
        total += functions[rows].T @ (matrix[rows] @ functions)
    return total


def boundary_loads(integration: Any, values: Array) -> sparse.csc_array:
    """Return `integration @ values` as a sparse matrix, since only the boundary's rows are nonzero."""
    rows = np.flatnonzero(np.asarray(abs(integration).sum(axis=1)))
    spread = sparse.eye_array(integration.shape[0], format="csc")[:, rows]
    return sparse.csc_array(spread @ sparse.csr_array(integration[rows] @ values))
