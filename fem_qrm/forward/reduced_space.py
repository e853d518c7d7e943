"""A small space of smooth functions inside a large finite-element space.

Let T = diffusion + shift M. The space holds bumps, made by applying T^-1 M several times to point sources
spread over the body, and boundary layers, made from T^-1 of smooth fluxes. Each function solves the discrete
equation with a smooth source and a known flux. So its residual stays small however fine the mesh is, and it
follows holes, narrow gaps and jumps of A.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..base.validation import Array
from ..elements.space import Space
from ..elements.weak_operator import WeakOperator
from ..linalg.dense import chunks, product
from ..linalg.dissection import dissect
from ..linalg.kronecker import KroneckerSum
from ..linalg.multifrontal import Multifrontal
from ..meshing.simplices import spread_points
from ..sensors.spline import SurfaceSpline
from ..sensors.surface import Surface

# With fewer passes the bumps are too peaked to add up to smooth functions, and the residual biases f to zero.
PASSES = 5
# Each further boundary layer has this many times the shift, to follow the earliest part of a record.
_THINNER = 10.0


@dataclass(frozen=True)
class Reduction:
    """A reduced space: `bumps` that are `spacing` apart, and `layers` for each knot."""

    spacing: float
    bumps: int
    knots: int
    layers: int

    @property
    def size(self) -> int:
        return self.bumps + self.layers * self.knots


@dataclass(frozen=True)
class SmoothSpace:
    """Functions, shape (n, r), orthonormal in M. `fluxes`, shape (knots, r), gives each one's flux at the knots.

    `roughness` holds their Rayleigh quotients, if they were sorted by a matrix.
    """

    functions: Array
    fluxes: Array
    roughness: Array


def boundary_functions(surface: Surface, knots: Array) -> Array:
    """Return the splines that are 1 at one knot and 0 at the others, on the surface's nodes: (nodes, knots)."""
    return SurfaceSpline(surface, surface.probes(surface.locate(knots)), continuous=False)(np.eye(len(knots)))


def layer_fluxes(surface: Surface, plan: Reduction) -> Array:
    """Return the smooth fluxes that drive the boundary layers, on the surface's nodes."""
    return boundary_functions(surface, surface.centres[spread_points(surface.centres, plan.knots)])


def smooth_space(
    space: Space,
    operator: WeakOperator,
    plan: Reduction,
    flux_loads: Any,
    advance: Callable[[float], None],
    sort_by: Any = None,
) -> SmoothSpace:
    """Build the space, given the loads (theta, v) of the smooth fluxes as a sparse matrix, shape (n, knots).

    With a symmetric matrix `sort_by`, the functions are its eigenfunctions within the space.
    """
    functions = _spanning_functions(space, operator, plan, flux_loads, advance)
    mixing, roughness = _orthonormaliser(project(operator.M, functions)), np.empty(0)
    if sort_by is not None:
        within = product(mixing.T, product(project(sort_by, functions), mixing))
        roughness, rotation = linalg.eigh(within, driver="evd", check_finite=False)
        mixing = product(mixing, rotation)
    # The mixed functions overwrite the old, row by row, since two copies may not fit.
    mixed = functions.ravel()[: len(functions) * mixing.shape[1]].reshape(len(functions), -1)
    for rows in chunks(*functions.shape):
        mixed[rows] = product(functions[rows], mixing)
    return SmoothSpace(mixed, mixing[: flux_loads.shape[1]], roughness.clip(0))


def _spanning_functions(
    space: Space, operator: WeakOperator, plan: Reduction, flux_loads: Any, advance: Callable[[float], None]
) -> Array:
    shifted_mass = operator.diffusivity / plan.spacing**2 * operator.M
    graph = KroneckerSum.scalar(abs(operator.M) + abs(operator.diffusion)).graph()
    dissection = dissect(graph, space.points, 1)
    candidates = np.random.default_rng(0).permutation(space.size)[: 100 * plan.bumps]
    centres = candidates[spread_points(space.points[candidates], plan.bumps)]
    knots = flux_loads.shape[1]
    functions = np.empty((space.size, plan.layers * knots + len(centres)))
    for layer in reversed(range(plan.layers)):
        factor = Multifrontal(KroneckerSum.scalar(operator.diffusion + _THINNER**layer * shifted_mass), dissection)
        for columns in chunks(knots, space.size):
            functions[:, layer * knots :][:, columns] = factor.solve(flux_loads[:, columns].toarray(order="C"))
    # In the factor's own order, the passes need no shuffling of rows.
    order = dissection.order
    shifted_mass, position = sparse.csr_array(shifted_mass[order][:, order]), np.argsort(order)
    for columns in chunks(len(centres), space.size):
        solved = np.zeros((space.size, columns.stop - columns.start))
        solved[position[centres[columns]], np.arange(solved.shape[1])] = 1
        for number in range(PASSES):
            solved = shifted_mass @ solved if number else solved
            factor.solve_in_order(solved)
        functions[:, plan.layers * knots :][order, columns] = solved
        advance(columns.stop / len(centres))
    return functions


def _orthonormaliser(gram: Array) -> Array:
    """Return C with C^T gram C = I, leaving out combinations that are lost in rounding."""
    scale = 1 / np.sqrt(gram.diagonal())
    sizes, directions = linalg.eigh(gram * np.outer(scale, scale), driver="evd", check_finite=False)
    kept = sizes > 1e-12 * sizes[-1]
    return np.ascontiguousarray(scale[:, None] * directions[:, kept] / np.sqrt(sizes[kept]))


def project(matrix: Any, functions: Array) -> Array:
    """Return functions^T matrix functions."""
    matrix = sparse.csr_array(matrix)
    total = np.zeros((functions.shape[1],) * 2)
    for rows in chunks(*functions.shape):
        total += product(functions[rows].T, matrix[rows] @ functions)
    return total


def boundary_loads(integration: Any, values: Array) -> sparse.csc_array:
    """Return `integration @ values` as a sparse matrix, since only the boundary's rows are nonzero."""
    rows = np.flatnonzero(np.asarray(abs(integration).sum(axis=1)))
    spread = sparse.eye_array(integration.shape[0], format="csc")[:, rows]
    return sparse.csc_array(spread @ sparse.csr_array(integration[rows] @ values))
