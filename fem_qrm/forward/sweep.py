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

    def static(self, loads: Array, rate: float) -> Array:
        """Solve (K + (shift + rate) M) w = loads, shape (n, c)."""
        if rate not in self._factors:
            self._factors[rate] = FrontalLU(self._K + rate * self._M, self._order)
        return self._factors[rate].solve(loads[self._order.order])[self._order.position]


class NudgedSweep:
    """Solves with M + dM and K + dK, which differ only slightly from a sweep's, by correcting its defects."""

    # The flux through a fixed wall magnifies the error that one correction leaves.
    _CORRECTIONS = 2

    def __init__(self, sweep: Sweep, dM: Any, dK: Any) -> None:
        self.basis = sweep.basis
        self._sweep = sweep
        self._dM = dM
        self._dK = dK + sweep.basis.shift * dM

    def forward(self, initial: Array | None, loads: Array | None = None) -> Array:
        U = self._sweep.forward(initial, loads)
        for _ in range(self._CORRECTIONS):
            rates = np.tensordot(self.basis.D, U, 1)
            if initial is not None:
                rates -= self.basis.start[:, None, None] * initial
            defects = np.array([self._dK @ mode + self._dM @ rate for mode, rate in zip(U, rates, strict=True)])
            U = self._sweep.forward(initial, -defects if loads is None else loads - defects)
        return U

    def static(self, loads: Array, rate: float) -> Array:
        w = self._sweep.static(loads, rate)
        for _ in range(self._CORRECTIONS):
            w = self._sweep.static(loads - self._dK @ w - rate * (self._dM @ w), rate)
        return w
