"""How a run of a nonlinear equation responds to its inputs, beyond what the linear equation would.

A small change v of the run u obeys ((M - dR/du') v)' + (K - dR/du) v = loads h(t), where R is the remainder at rest.
That is projected on a few fields, and stepped for all the hat functions of h at once. So is the linear equation, and
most of the error of both cancels in their difference.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import linalg

from ...base.validation import Array
from ..sdirk import GAMMA, TABLEAU
from ..system import System
from .remainder import Remainder

# The coefficients are held over about so many stretches of time, in each of which the run changes alike.
_STRETCHES = 48
# Fields that add less than this share to the others are dropped.
_NEGLIGIBLE = 1e-6


def extra_responses(
    system: System, remainder: Remainder, run: Array, step: float, loads: Array, fields: Array, probes: Any
) -> Iterator[Array]:
    """Yield, for each knot after the first, what m probes read then of the hat at each knot: shape (m, q, J).

    The `run`, shape (n, J), is given at knots `step` apart, and `loads` has shape (n, q). The `fields`, shape (n, c),
    span the linear equation's responses.
    """
    count = run.shape[1]
    edges = _stretches(run)
    V = _orthonormal(np.hstack([fields, np.diff(run[:, edges])]))
    M = V.T @ (system.M @ V)
    seen = probes @ V
    K = V.T @ (system.K @ V)
    b = V.T @ loads
    linear = _propagator(M, K, b, step)
    states = np.zeros((2, count, loads.shape[1], len(M)))
    mass = M
    for first, last in pairwise(edges):
        middle = (run[:, (first + last) // 2] + run[:, (first + last + 1) // 2]) / 2
        now = min(step * (first + last) / 2, 1.0)
        by_u, by_rate = remainder.jacobians(now, middle, 0 * middle)
        if system.changes:
            K = V.T @ (system.K_for(np.array([change.weight(remainder.time(now)) for change in system.changes])) @ V)
            linear = _propagator(M, K, b, step)
        mass_before = mass
        mass = M - V.T @ (by_rate @ V)
        # The heat stays as the capacity changes.
        states[0] = states[0] @ np.linalg.solve(mass, mass_before).T
        tangent = _propagator(mass, K - V.T @ (by_u @ V), b, step)
        for knot in range(first, last):
            for own, (carried, of_fall, of_rise) in zip(states, (tangent, linear), strict=True):
                begun = own[: knot + 1].reshape(-1, len(M))
                begun[:] = begun @ carried.T
                own[knot] += of_fall.T
                own[knot + 1] = of_rise.T
            yield np.asarray(((states[0] - states[1]) @ seen.T).T)


def _stretches(run: Array) -> Array:
    """Return the knots at which they meet. Time counts too, so that none is long."""
    moves = np.abs(np.diff(run)).max(axis=0)
    progress = np.r_[0, np.cumsum(3 * moves / (moves.sum() or 1.0) + 1 / len(moves))]
    return np.unique(np.searchsorted(progress, np.linspace(0, progress[-1], _STRETCHES + 1)))


def _orthonormal(fields: Array) -> Array:
    return np.asarray(linalg.orth(fields / np.linalg.norm(fields, axis=0).clip(1e-300), _NEGLIGIBLE))


def _propagator(M: Array, K: Array, b: Array, step: float) -> list[Array]:
    """Return what one step makes of the state, of inputs that fall from 1 to 0, and of inputs that rise from 0 to 1."""
    size, count = b.shape
    factor = linalg.lu_factor(M + GAMMA * step * K)
    start = np.eye(size, size + 2 * count)
    slopes = np.zeros((len(TABLEAU), *start.shape))
    for stage, weights in enumerate(TABLEAU):
        load = np.hstack([np.zeros((size, size)), (1 - weights.sum()) * b, weights.sum() * b])
        slopes[stage] = linalg.lu_solve(factor, load - K @ (start + step * np.tensordot(weights, slopes, 1)))
    return np.split(start + step * np.tensordot(TABLEAU[-1], slopes, 1), [size, size + count], axis=1)
