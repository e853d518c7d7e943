"""The response, in a basis of exponentials, to inputs that change in time.

Few exponentials cannot follow an input that jumps late, so their response to an impulse is convolved with it.
Taking out w g(t), with (K + (shift + rate) M) w = load, leaves the smooth load M w ((shift + rate) g - g').
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..base.validation import Array
from ..linalg.dense import gram
from .exponentials import Exponentials
from .history import History
from .sweep import PerturbedSweep, Sweep
from .time_grid import TimeGrid

# Functions of time with less than this share of the largest singular value are dropped.
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class State:
    """u less the background: `coefficients`, shape (n, J), times functions of time on the grid, shape (nodes, J)."""

    coefficients: Array
    histories: Array

    def times(self, factor: float) -> "State":
        return State(factor * self.coefficients, self.histories)

    def compressed(self) -> "State":
        """Return the same state in as few functions of time as it needs."""
        U = spanning_functions(self.histories * np.abs(self.coefficients).max(axis=0))
        return State(self.coefficients @ (self.histories.T @ U), U)

    def with_fewest_fields(self) -> "State":
        """Return the same in as few fields as it needs. The state at the first node stays exact."""
        first = self.coefficients @ self.histories[0]
        is_first = np.arange(len(self.histories)) == 0
        Q, R = np.linalg.qr(self.histories * ~is_first[:, None])
        fields = self.coefficients @ R.T
        eigenvalues, V = np.linalg.eigh(gram(fields))
        V = V[:, eigenvalues >= _NEGLIGIBLE**2 * eigenvalues[-1]]
        return State.sum(State(first, 1.0 * is_first), State(fields @ V, Q @ V))

    @classmethod
    def sum(cls, *states: "State") -> "State":
        return cls(
            np.column_stack([state.coefficients for state in states]),
            np.column_stack([state.histories for state in states]),
        )


def spanning_functions(functions: Array) -> Array:
    """Return the fewest orthonormal ones that span some, shape (nodes, J), each of which counts by its size."""
    U, singular_values, _ = np.linalg.svd(functions, full_matrices=False)
    return np.asarray(U[:, singular_values >= _NEGLIGIBLE * singular_values[0]])


def steady_and_changing(histories: Sequence[History], grid: TimeGrid) -> tuple[Array, Array]:
    """Return the histories' medians, shape (s,), and the rest on a grid, shape (s, nodes).

    A pulse is then no difference of two long inputs, which would magnify their errors.
    """
    values = np.array([history.on(grid) for history in histories])
    weights = np.broadcast_to(grid.steps, values[:, 1:].shape)
    steady = np.quantile(values[:, 1:], 0.5, axis=1, weights=weights, method="inverted_cdf")
    return steady, values - steady[:, None]


def rates_of_change(changes: Array, grid: TimeGrid) -> Array:
    """Return the total variation of each history over its mean size, shape (s,): 2 / length for a pulse."""
    sizes = np.trapezoid(np.abs(changes), grid.nodes)
    return np.asarray(np.abs(np.diff(changes, prepend=0)).sum(axis=1) / np.where(sizes > 0, sizes, 1))


def driven(sweep: Sweep | PerturbedSweep, loads: Array, histories: Array) -> State:
    """Return the state that `loads`, shape (n, s), make from zero, with their `histories`, shape (s, nodes)."""
    basis = sweep.basis
    active = np.flatnonzero(loads.any(axis=0) & histories.any(axis=1))
    if not len(active):
        return State(np.zeros((len(loads), 0)), np.zeros((histories.shape[1], 0)))
    loads = loads[:, active]
    histories = histories[active]
    # The error is least for changes at the `rate`, so each is its history's own, to a factor of two.
    rates = 2.0 ** np.floor(np.log2(rates_of_change(histories, basis.grid)) + 0.3)
    functions = [lifted_functions(basis, history, rate) for history, rate in zip(histories, rates, strict=True)]
    return State(np.hstack(list(lifted_fields(sweep, loads, rates))), np.hstack(functions))


def lifted_fields(sweep: Sweep | PerturbedSweep, loads: Array, rates: Array) -> Array:
    """Return w for each of some loads, shape (n, s), and beside it the modes of its decay: shape (s, n, 1 + N)."""
    static = np.hstack([sweep.static(load[:, None], rate) for load, rate in zip(loads.T, rates, strict=True)])
    return np.concatenate([static[None], sweep.forward(static)]).T


def lifted_functions(basis: Exponentials, history: Array, rate: float) -> Array:
    """Return the functions of time that multiply those fields, for a history on the grid: shape (nodes, 1 + N)."""
    lifted = basis.convolved(history) @ (basis.D + rate * np.eye(basis.size)).T - np.outer(history, basis.start)
    functions = np.column_stack([history, lifted])
    functions[0] = 0
    return functions
