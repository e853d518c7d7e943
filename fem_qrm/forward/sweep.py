"""The equation in a basis of exponentials: K U + M U (D + shift)^T = M f psi(0)^T + load.

D is triangular, so this is one sweep of N scalar solves, with one factorisation for each distinct pole.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..base.validation import Array
from ..linalg.blocked import BlockedRows
from ..linalg.dense import chunks
from ..linalg.frontal_lu import FrontalLU, FrontalOrder
from .exponentials import Exponentials


class Sweep:
    """Solves M u' + K u = load. `order` serves all matrices on one space."""

    def __init__(self, M: Any, K: Any, basis: Exponentials, order: FrontalOrder) -> None:
        self.basis = basis
        self._order = order
        self._M = order.permuted(M)
        self._K = order.permuted(K) + basis.shift * self._M
        self._factors = {pole: FrontalLU(self._K + pole * self._M, order) for pole in np.unique(basis.poles)}

    def forward(self, initial: Array | None, loads: Array | None = None) -> Array:
        """Map f, shape (n, c), and loads, shape (N, n, c), to U, shape (N, n, c). None is zero."""
        order = self._order.order
        rest = 0.0 if initial is None else self._M @ initial[order]
        modes = []
        for j, (pole, start) in enumerate(zip(self.basis.poles, self.basis.start, strict=True)):
            modes.append(self._factors[pole].solve(start * rest + (0.0 if loads is None else loads[j][order])))
            rest = rest - start * (self._M @ modes[-1])
        return np.array(modes)[:, self._order.position]

    def impulse_response(self, probes: Any, initial: Any, loads: Any, advance: Callable[[float], None]) -> Array:
        """Return probes @ U for each initial state, and then for an impulse of each load: shape (m, N, columns).

        All three are sparse, with shapes (m, n) and (n, c). One adjoint sweep from each probe serves them all.
        """
        order, basis = self._order.order, self.basis
        probes = sparse.csr_array(probes)[:, order]
        states, loads = (BlockedRows(sparse.csr_array(matrix)[order]) for matrix in (initial, loads))
        response = np.empty((probes.shape[0], basis.size, states.width + loads.width))
        for rows in chunks(*probes.shape):
            rest = probes[rows].T.toarray(order="C")
            for j, (pole, start) in enumerate(zip(basis.poles, basis.start, strict=True)):
                adjoint = self._factors[pole].solve(rest.copy(), transposed=True)
                weighted = self._M @ adjoint
                response[rows, j] = (
                    start * np.vstack([states.transposed_times(weighted), loads.transposed_times(adjoint)]).T
                )
                weighted *= start**2
                rest -= weighted
                advance((rows.start + (rows.stop - rows.start) * (j + 1) / basis.size) / len(response))
        return response

    def static(self, loads: Array) -> Array:
        """Solve (K + shift M) w = loads, shape (n, c)."""
        return FrontalLU(self._K, self._order).solve(loads[self._order.order])[self._order.position]
