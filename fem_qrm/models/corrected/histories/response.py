"""What an unknown history does to the body.

The equation does not change with time, so the response to each knot's hat function is that to the second knot's,
delayed. The first knot's is half a hat.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ....base.validation import Array
from ....forward.driven import State, lifted_fields, lifted_functions
from ....forward.sweep import PerturbedSweep, Sweep
from .block import UnknownHistory

# The error is then that of the response to a step, which stays small for changes at any rate.
_RATE = 1.0


class HistoryResponse:
    """That of one `block`, whose modes have some `loads`, shape (n, q)."""

    def __init__(self, block: UnknownHistory, sweep: Sweep | PerturbedSweep, loads: Array) -> None:
        self.block = block
        self.loads = loads
        self._basis = sweep.basis
        self._nodes = sweep.basis.grid.nodes
        self.fields = lifted_fields(sweep, loads, np.full(loads.shape[1], _RATE))

    def state(self, coefficients: Array) -> State:
        """Return the state that some coefficients, shape (q, J), make from zero."""
        histories = self.block.on_grid(coefficients, self._nodes)
        functions = [lifted_functions(self._basis, history, _RATE) for history in histories]
        return State(np.hstack(list(self.fields)), np.hstack(functions))

    @cached_property
    def largest(self) -> float:
        """The largest change anywhere in the body that a constant 1 makes within the window."""
        functions = lifted_functions(self._basis, np.ones(len(self._nodes)), _RATE)
        return float(np.abs(np.tensordot(self.block.uniform, self.fields, 1) @ functions[-1]).max())

    def design(self, probes: Any, direct: Array, functionals: Array, group: Array) -> Array:
        """Return p observations for each coefficient, shape (p, q J).

        Groups read probes @ u + direct @ (the modes' histories), with shapes (groups, n) and (groups, q). Each
        observation applies one of the `functionals`, shape (p, nodes), to the history that its `group` reads.
        """
        design = np.empty((len(group), *self.block.shape))
        edges = np.searchsorted(group, np.arange(len(direct) + 1))
        for kernels, first, last in zip(self._kernels(probes, direct), edges, edges[1:], strict=False):
            own = functionals[first:last]
            # Most means hold only a few samples.
            own = sparse.csr_array(own) if np.count_nonzero(own) < own.size / 20 else own
            for mode, kernel in enumerate(kernels):
                design[first:last, mode] = own @ kernel[self._places]
        return design.reshape(len(group), -1)

    def readings(self, probes: Any, sampling: Any, coefficients: Array) -> Array:
        """Return what m probes read in c runs: coefficients of shape (q, J, c) give (m, k, c).

        `sampling`, shape (k, nodes), interpolates to the times.
        """
        used = np.unique(sampling.indices)
        delayed = np.array([sampling[:, used] @ function[self._places[used]] for function in self._hats.T])
        parts = zip(self.fields, coefficients, strict=True)
        return np.asarray(sum(np.tensordot(probes @ fields, delayed @ own, 1) for fields, own in parts))

    def final_states(self, coefficients: Array) -> Array:
        """Return the states at the window's end in c runs: coefficients of shape (q, J, c) give (n, c)."""
        functions = self._hats[self._places[-1]].T
        return np.asarray(np.tensordot(self.fields, functions @ coefficients, ((0, 2), (0, 1))))

    def _kernels(self, probes: Any, direct: Array) -> Array:
        """Return the groups' responses to the two hats, as `_hats` has them: shape (groups, q, 2 nodes)."""
        seen = np.stack([probes @ fields for fields in self.fields], axis=1)
        # The first function is the history itself.
        seen[..., 0] += direct
        return np.asarray(seen @ self._hats.T)

    @cached_property
    def _hats(self) -> Array:
        """The functions of time for the second knot's hat, and below those the first knot's: shape (2 nodes, 1 + N)."""
        hats = self.block.on_grid(np.eye(len(self.block.knots))[[1, 0]], self._nodes)
        return np.vstack([lifted_functions(self._basis, hat, _RATE) for hat in hats])

    @cached_property
    def _places(self) -> Array:
        """The row of `_hats` for each node and knot, shape (nodes, J). Row 0 is zero, as before a hat begins."""
        nodes = self._nodes
        delayed = np.searchsorted(nodes, nodes - self.block.knots[:-1, None]).T
        return np.column_stack([len(nodes) + np.arange(len(nodes)), delayed])
