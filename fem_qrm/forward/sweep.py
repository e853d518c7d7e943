"""The equation in a basis of exponentials: K U + M U (D + shift)^T = M f psi(0)^T + load.

D is triangular, so this is one sweep of N scalar solves, with one factorisation for each distinct pole.
"""

from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from ..base.validation import Array
from ..linalg.blocked import BlockedRows
from ..linalg.dense import chunks
from ..linalg.frontal_lu import FrontalLU, FrontalOrder
from .exponentials import Exponentials

# A probe does not feel where its adjoint state stays below this share of its peak. The basis errs by far more.
_UNFELT = 1e-7
# Smaller groups feel smaller pieces, but spend their time in Python. With fewer of them, scouting does not pay.
_GROUP = 60
_FEWEST_GROUPS = 3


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

    def transposed(self, weights: Array) -> Array:
        """Apply the transpose of the map from f to U, to weights of shape (N, n, c). Returns shape (n, c)."""
        order = self._order.order
        weighted = np.zeros(weights.shape[1:])
        for pole, start, weight in zip(self.basis.poles[::-1], self.basis.start[::-1], weights[::-1], strict=True):
            adjoint = self._factors[pole].solve_transposed(weight[order] - start * weighted)
            weighted += start * (self._M @ adjoint)
        return weighted[self._order.position]

    def impulse_response(self, probes: Any, initial: Any, loads: Any, advance: Callable[[float], None]) -> Array:
        """Return probes @ U for each initial state, and then for an impulse of each load: shape (m, N, columns).

        All three are sparse, with shapes (m, n) and (n, c). One adjoint sweep from each probe serves them all.
        """
        order = self._order.order
        basis = self.basis
        probes = sparse.csr_array(probes)[:, order]
        initial, loads = (sparse.csr_array(matrix)[order] for matrix in (initial, loads))
        response = np.empty((probes.shape[0], basis.size, initial.shape[1] + loads.shape[1]))
        done = 0
        last = None
        for rows, piece in self._groups(probes):
            if last is None or not np.array_equal(piece, last):
                states = BlockedRows(initial[piece])
                inputs = BlockedRows(loads[piece])
                last = piece
            for j, (adjoint, weighted) in enumerate(self._adjoints(probes[rows], piece)):
                response[rows, j] = np.vstack([states.transposed_times(weighted), inputs.transposed_times(adjoint)]).T
                done += len(rows)
                advance(done / (len(response) * basis.size))
        response *= basis.start[:, None]
        return response

    def _groups(self, probes: sparse.csr_array) -> list[tuple[Array, Array]]:
        """Return groups of neighbouring probes, each with the piece of the body that it feels.

        In a long body that is a small piece, so the cost grows with the length and not with its square.
        """
        whole = np.ones(probes.shape[1], dtype=bool)
        count = probes.shape[0]
        if count < _FEWEST_GROUPS * _GROUP:
            return [(np.arange(count)[run], whole) for run in chunks(count, len(whole))]
        groups = np.array_split(np.argsort((probes != 0).argmax(axis=1), kind="stable"), count // _GROUP)
        # One column scouts for each group. Its probes count alike, whatever their units.
        sizes = abs(probes) @ (1 / abs(self._K.diagonal() + self.basis.poles.min() * self._M.diagonal()))
        scouts = sparse.csr_array([1 / sizes[rows].clip(1e-300) @ abs(probes[rows]) for rows in groups])
        felt = reduce(np.maximum, (np.abs(adjoint) for adjoint, _ in self._adjoints(scouts, whole)))
        is_felt = (felt > _UNFELT * felt.max(axis=0)) | (scouts.T.toarray() > 0)
        return [(rows, self._order.piece_round(marks)) for rows, marks in zip(groups, is_felt.T, strict=True)]

    def _adjoints(self, probes: sparse.csr_array, piece: Array) -> Iterator[tuple[Array, Array]]:
        """Yield each mode of the probes' adjoint states within a piece, and M times it: shapes (unknowns, probes)."""
        M = self._M
        factors = self._factors
        if not piece.all():
            probes = probes[:, piece]
            M = M[piece][:, piece]
            factors = {pole: factor.within(piece) for pole, factor in factors.items()}
        rest = probes.T.toarray(order="C")
        for pole, start in zip(self.basis.poles, self.basis.start, strict=True):
            adjoint = factors[pole].solve_transposed(rest.copy())
            weighted = M @ adjoint
            yield adjoint, weighted
            weighted *= start**2
            rest -= weighted

    def static(self, loads: Array, rate: float) -> Array:
        """Solve (K + (shift + rate) M) w = loads, shape (n, c)."""
        if rate not in self._factors:
            self._factors[rate] = FrontalLU(self._K + rate * self._M, self._order)
        return self._factors[rate].solve(loads[self._order.order])[self._order.position]


class PerturbedSweep:
    """Solves with M + dM and K + dK, which differ only slightly from a sweep's, by correcting its defects."""

    def __init__(self, sweep: Sweep, dM: Any, dK: Any, corrections: int) -> None:
        self.basis = sweep.basis
        self._sweep = sweep
        self._dM = dM
        self._dK = dK + sweep.basis.shift * dM
        self._corrections = corrections

    def forward(self, initial: Array | None, loads: Array | None = None, guess: Array | None = None) -> Array:
        """A `guess` is the other sweep's U, if that is known."""
        U = self._sweep.forward(initial, loads) if guess is None else guess
        for _ in range(self._corrections):
            rates = np.tensordot(self.basis.D, U, 1)
            if initial is not None:
                rates -= self.basis.start[:, None, None] * initial
            defects = np.array([self._dK @ mode + self._dM @ rate for mode, rate in zip(U, rates, strict=True)])
            U = self._sweep.forward(initial, -defects if loads is None else loads - defects)
        return U

    def static(self, loads: Array, rate: float) -> Array:
        w = self._sweep.static(loads, rate)
        for _ in range(self._corrections):
            w = self._sweep.static(loads - self._dK @ w - rate * (self._dM @ w), rate)
        return w
