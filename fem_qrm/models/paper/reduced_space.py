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
from ...linalg.frontal_lu import FrontalLU
from ...meshing.simplices import facet_width, spread_points
from ...planning.resolution import Reduction
from ...planning.setup import Setup
from ...planning.tuning import PASSES
from ...sensors.spline import SurfaceSpline
from ...sensors.surface import Surface

# A spline that has this many segments from knot to knot is as good as smooth.
_SEGMENTS_PER_KNOT = 8
# A surface of their own pays if the sensors' has this many times the cells that the splines need.
_WORTH_COARSENING = 4
# A symmetric product is made in up to this many panels, none narrower than this. More skip more, and run slower.
_PANELS = 8
_NARROWEST_PANEL = 48


@dataclass(frozen=True)
class SmoothSpace:
    """Functions, shape (n, r), orthonormal in M. `fluxes`, shape (knots, r), gives each one's flux at the knots."""

    functions: Array
    fluxes: Array


def layer_fluxes(setup: Setup, plan: Reduction) -> Array:
    """Return splines that are 1 at one knot and 0 at the others, at the boundary's quadrature points: (p, knots)."""
    body = setup.body
    surface = setup.sensors.surface
    to_points = setup.transfer.from_surface
    knots = surface.centres[spread_points(surface.centres, plan.knots)]
    # Where the sensors are many, their surface is far finer than these splines need.
    needed = max(len(body.boundary), len(knots) * _SEGMENTS_PER_KNOT ** (body.dim - 1))
    if len(surface.cells) > _WORTH_COARSENING * needed:
        size = facet_width(surface.measures.sum() / len(knots), body.dim) / _SEGMENTS_PER_KNOT
        surface = Surface(body, body.boundary, float(size), cut_corners=len(surface.seams) > 0)
        to_points = surface.probes(surface.locate(setup.space.boundary_on_chords))
    spline = SurfaceSpline(surface, surface.probes(surface.locate(knots)), continuous=False)
    return np.asarray(to_points @ spline(np.eye(len(knots))))


def smooth_space(
    space: Space,
    operator: WeakOperator,
    plan: Reduction,
    flux_loads: Any,
    advance: Callable[[float], None],
) -> SmoothSpace:
    """Build the space, given the loads (theta, v) of the smooth fluxes as a sparse matrix, shape (n, knots)."""
    functions = _spanning_functions(space, operator, plan, flux_loads, advance)
    mixing = _orthonormaliser(project_symmetric(operator.M, functions))
    # The mixed functions overwrite the old, row by row, since two copies may not fit.
    mixed = functions.ravel()[: len(functions) * mixing.shape[1]].reshape(len(functions), -1)
    for rows in chunks(*functions.shape):
        mixed[rows] = product(functions[rows], mixing)
    return SmoothSpace(mixed, mixing[: flux_loads.shape[1]])


def _spanning_functions(
    space: Space, operator: WeakOperator, plan: Reduction, flux_loads: Any, advance: Callable[[float], None]
) -> Array:
    shifted_mass = operator.diffusivity / plan.spacing**2 * operator.M
    candidates = np.random.default_rng(0).permutation(space.size)[: 100 * plan.bumps]
    centres = candidates[spread_points(space.points[candidates], plan.bumps)]
    knots = flux_loads.shape[1]
    functions = np.empty((space.size, knots + len(centres)))
    # In the factor's own order, the passes need no shuffling of rows.
    elimination = space.elimination_order
    order = elimination.order
    factor = FrontalLU(elimination.permuted(operator.diffusion + shifted_mass), elimination)
    shifted_mass = elimination.permuted(shifted_mass)
    for columns in chunks(knots, space.size):
        functions[order, columns] = factor.solve(flux_loads[:, columns].toarray(order="C")[order])
    for columns in chunks(len(centres), space.size):
        solved = np.zeros((space.size, columns.stop - columns.start))
        solved[elimination.position[centres[columns]], np.arange(solved.shape[1])] = 1
        for number in range(PASSES):
            solved = shifted_mass @ solved if number else solved
            factor.solve(solved)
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
    if abs(matrix - matrix.T).max() <= 1e-14 * abs(matrix).max():
        return project_symmetric(matrix, functions)
    total = np.zeros((functions.shape[1],) * 2)
    for rows in chunks(*functions.shape):
        total += product(functions[rows].T, matrix[rows] @ functions)
    return total


def project_symmetric(matrix: sparse.csr_array, functions: Array) -> Array:
    """The same for a symmetric matrix, in little more than half the time."""
    count = functions.shape[1]
    width = max(-(-count // _PANELS), _NARROWEST_PANEL)
    upper = np.zeros((count, count))
    for rows in chunks(*functions.shape):
        applied = matrix[rows] @ functions
        for first in range(0, count, width):
            panel = slice(first, first + width)
            upper[panel, first:] += functions[rows, panel].T @ applied[:, first:]
    return np.triu(upper) + np.triu(upper, 1).T
