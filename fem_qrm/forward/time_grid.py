"""A fine grid on the unit window, on which any history of a diffusing quantity can be tabulated."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np
from scipy import sparse

from ..base.validation import Array
from ..elements.quadrature import rows_matrix

_FIRST_STEP = 2.0**-20
_STEPS_PER_OCTAVE = 8
_ROUNDING = 1e-8


class TimeGrid:
    """Increasing `nodes` from 0 to 1. Nothing that happens at any of the `jumps` may show before its time."""

    def __init__(self, nodes: Array, jumps: Any = ()) -> None:
        self.jumps = np.unique(jumps)
        self.nodes = nodes
        self.steps = np.diff(nodes)

    @classmethod
    def graded(cls, longest_step: float) -> "TimeGrid":
        """Return the grid whose steps are powers of two, and grow with time up to `longest_step`."""
        nodes, step = [0.0], _FIRST_STEP
        while nodes[-1] < 1:
            if nodes[-1] >= 2 * _STEPS_PER_OCTAVE * step and 2 * step <= longest_step:
                step *= 2
            nodes.append(nodes[-1] + step)
        return cls(np.array(nodes))

    def refined_after(self, onset: float, shortest_step: float) -> "TimeGrid":
        """Halve steps until they grow from `onset` as they do from zero, starting at about `shortest_step`."""
        grid = self
        while True:
            starts, ends = grid.nodes[:-1], grid.nodes[1:]
            wanted = np.maximum(onset - ends, (starts - onset) / _STEPS_PER_OCTAVE)
            is_long = grid.steps > wanted.clip(max(shortest_step, _FIRST_STEP))
            if not is_long.any():
                return grid
            grid = TimeGrid(np.union1d(grid.nodes, (starts + ends)[is_long] / 2))

    def interpolation(self, s: Array, last: Array | None = None) -> sparse.csr_array:
        """Return the matrix, shape (k, nodes), that interpolates by cubics to the times `s`, shape (k,).

        Each time may have a `last` node that it can use.
        """
        last = self._last_before_jumps(s) if last is None else last
        first = np.minimum(np.searchsorted(self.nodes, s) - 2, last - 3).clip(0)
        columns = first[:, None] + np.arange(4)
        near = self.nodes[columns]
        weights = np.ones_like(near)
        for i, j in permutations(range(4), 2):
            weights[:, i] *= (s - near[:, j]) / (near[:, i] - near[:, j])
        return rows_matrix(weights, columns, len(self.nodes))

    def _last_before_jumps(self, s: Array) -> Array:
        """Return the last node that does not feel the next jump. A time within rounding of a jump is before it."""
        # The nodes on both sides of a jump feel it.
        lasts = np.searchsorted(self.nodes, self.jumps, "right") - 2
        return np.r_[lasts, len(self.steps)][np.searchsorted(self.jumps, s - _ROUNDING)]

    def lagged(self, histories: Array, lags: Array) -> Array:
        """Return what slow sensors read of histories, shape (m, nodes), given their time constants, shape (m,).

        A reading y obeys lag y' = u - y, and starts at u. This is exact for a value that is linear on each step.
        """
        if not lags.any():
            return histories
        kept, mean_kept = self._decay(lags)
        u, readings = histories.T, [histories[:, 0]]
        for i in range(len(self.steps)):
            readings.append(kept[i] * readings[-1] + (mean_kept[i] - kept[i]) * u[i] + (1 - mean_kept[i]) * u[i + 1])
        return np.array(readings).T

    def _decay(self, lags: Array) -> tuple[Array, Array]:
        """Return the share of a reading that outlasts each step, and its mean over the step."""
        ratio = self.steps[:, None] / np.maximum(lags, 1e-300)
        return np.exp(-ratio), -np.expm1(-ratio) / ratio

    def through_lag(self, functionals: Array, lags: Array) -> Array:
        """Apply the transpose of `lagged` to functionals, shape (p, nodes), with `lags` of shape (p,)."""
        kept, mean_kept = self._decay(lags)
        carried, result = functionals.T.copy(), np.zeros(functionals.shape[::-1])
        for i in reversed(range(len(self.steps))):
            result[i + 1] += (1 - mean_kept[i]) * carried[i + 1]
            result[i] += (mean_kept[i] - kept[i]) * carried[i + 1]
            carried[i] += kept[i] * carried[i + 1]
        result[0] += carried[0]
        return result.T


@dataclass(frozen=True)
class Tabulated:
    """Functions of time by their `values` on a grid, shape (nodes, N)."""

    grid: TimeGrid
    values: Array

    def __call__(self, s: Any) -> Array:
        """Return the functions at scaled times `s`, shape (..., N)."""
        values = self.grid.interpolation(np.ravel(s)) @ self.values
        return np.asarray(values).reshape(*np.shape(s), self.values.shape[1])


def changes_round_nodes(values: Array) -> Array:
    """Return how values on a grid change from the middle of the step before each node to that of the next.

    A flux is not defined at time zero itself, so the second node takes all of the first step.
    """
    between = np.concatenate([values[[0, 0]], (values[1:-1] + values[2:]) / 2, values[-1:]])
    return np.diff(between, axis=0)


def read_with_lag(values_at: Callable[[Array], Array], s: Array, lags: Array) -> Array:
    """Return readings at the scaled times `s`, shape (..., m, k), from a function of times that begin with zero."""
    if not lags.any():
        return values_at(np.r_[0, s[s > 0]])[..., -len(s) :]
    nodes = TimeGrid.graded(1 / 512).nodes
    grid = TimeGrid(np.r_[0, nodes[nodes >= min(s[s > 0][0], lags[lags > 0].min()) / 16]])
    values = values_at(grid.nodes)
    readings = grid.lagged(values.reshape(-1, len(grid.nodes)), np.broadcast_to(lags, values.shape[:-1]).ravel())
    return np.asarray(readings @ grid.interpolation(s).T).reshape(*values.shape[:-1], len(s))
