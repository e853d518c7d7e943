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

from ...base.validation import Array
from ...elements.space import Space
from ...elements.weak_operator import WeakOperator
from ...linalg.dense import chunks, product
from ...linalg.dissection import dissect
from ...linalg.kronecker import KroneckerSum
from ...linalg.multifrontal import Multifrontal
from ...meshing.simplices import spread_points
from ...planning.resolution import Reduction
from ...planning.tuning import PASSES
from ...sensors.spline import SurfaceSpline
from ...sensors.surface import Surface


@dataclass(frozen=True)
class SmoothSpace:
    """Functions, shape (n, r), orthonormal in M. `fluxes`, shape (knots, r), gives each one's flux at the knots."""

    functions: Array
    fluxes: Array


def layer_fluxes(surface: Surface, plan: Reduction) -> Array:
    """Return splines on the surface's nodes that are 1 at one knot and 0 at the others: (nodes, knots)."""
    knots = surface.centres[spread_points(surface.centres, plan.knots)]
    return SurfaceSpline(surface, surface.probes(surface.locate(knots)), continuous=False)(np.eye(len(knots)))


def smooth_space(
    space: Space,
    operator: WeakOperator,
    plan: Reduction,
    flux_loads: Any,
    advance: Callable[[float], None],
) -> SmoothSpace:
    """Build the space, given the loads (theta, v) of the smooth fluxes as a sparse matrix, shape (n, knots)."""
    functions = _spanning_functions(space, operator, plan, flux_loads, advance)
    mixing = _orthonormaliser(project(operator.M, functions))
    # The mixed functions overwrite the old, row by row, since two copies may not fit.
    mixed = functions.ravel()[: len(functions) * mixing.shape[1]].reshape(len(functions), -1)
    for rows in chunks(*functions.shape):
        mixed[rows] = product(functions[rows], mixing)
    return SmoothSpace(mixed, mixing[: flux_loads.shape[1]])


def _spanning_functions(
    space: Space, operator: WeakOperator, plan: Reduction, flux_loads: Any, advance: Callable[[float], None]
) -> Array:
    shifted_mass = operator.diffusivity / plan.spacing**2 * operator.M
    graph = KroneckerSum.scalar(abs(operator.M) + abs(operator.diffusion)).graph()
    dissection = dissect(graph, space.points, 1)
    candidates = np.random.default_rng(0).permutation(space.size)[: 100 * plan.bumps]
    centres = candidates[spread_points(space.points[candidates], plan.bumps)]
    knots = flux_loads.shape[1]
    functions = np.empty((space.size, knots + len(centres)))
    factor = Multifrontal(KroneckerSum.scalar(operator.diffusion + shifted_mass), dissection)
    for columns in chunks(knots, space.size):
        functions[:, columns] = factor.solve(flux_loads[:, columns].toarray(order="C"))
    # In the factor's own order, the passes need no shuffling of rows.
    order = dissection.order
    shifted_mass, position = sparse.csr_array(shifted_mass[order][:, order]), np.argsort(order)
    for columns in chunks(len(centres), space.size):
        solved = np.zeros((space.size, columns.stop - columns.start))
        solved[position[centres[columns]], np.arange(solved.shape[1])] = 1
        for number in range(PASSES):
            solved = shifted_mass @ solved if number else solved
            factor.solve_in_order(solved)
        functions[:, knots:][order, columns] = solved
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
