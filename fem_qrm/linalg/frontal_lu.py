"""Sparse LU by dense fronts, for scalar finite-element matrices with many right-hand sides.

Each front keeps an explicit inverse, so a solve is matrix products alone, and several times faster than SuperLU's.
Pivots stay within a front, which is safe for a shifted diffusion operator.
"""

from copy import copy
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..base.validation import Array
from .dissection import Dissection, Front, dissect

# Leaves of about 192 / this many nodes balance arithmetic against Python's overhead. A line has little arithmetic.
_LEAF_DIVISOR = 3


class FrontalOrder:
    """An elimination order for all matrices of one pattern."""

    def __init__(self, dissection: Dissection, is_dense: bool = False) -> None:
        self.order = dissection.order
        self.position = np.argsort(self.order)
        self.fronts = dissection.fronts
        self.is_dense = is_dense
        self.nodes = [np.concatenate([np.arange(front.start, front.stop), front.border]) for front in self.fronts]
        sizes = [(front.stop - front.start, len(front.border)) for front in self.fronts]
        self.factor_bytes = 8 * sum(own * (own + 2 * border) for own, border in sizes)

    @classmethod
    def for_pattern(cls, pattern: sparse.csr_array, points: Array) -> "FrontalOrder":
        """Order the unknowns at `points` for a symmetric pattern."""
        return cls(dissect(pattern, points, _LEAF_DIVISOR if points.shape[1] > 1 else 1))

    @classmethod
    def for_dense(cls, size: int) -> "FrontalOrder":
        return cls(Dissection(np.arange(size), [Front(0, size, np.zeros(0, dtype=int), ())]), is_dense=True)

    def piece_round(self, is_wanted: Array) -> Array:
        """Mark, in this order, the unknowns of the fronts that hold some wanted ones, and of their ancestors."""
        is_kept = np.zeros(len(self.fronts), dtype=bool)
        for number, front in enumerate(self.fronts):
            is_kept[number] = is_wanted[front.start : front.stop].any() or is_kept[list(front.children)].any()
        return np.repeat(is_kept, [front.stop - front.start for front in self.fronts])

    def permuted(self, matrix: Any) -> sparse.csr_array:
        if self.is_dense:
            return _all_entries(matrix) if isinstance(matrix, np.ndarray) else sparse.csr_array(matrix, copy=True)
        return sparse.csr_array(sparse.csr_array(matrix)[self.order][:, self.order])


def _all_entries(dense: Array) -> sparse.csr_array:
    """SciPy's own conversion looks for the zeros, and takes as long as an inverse."""
    rows, columns = dense.shape
    indices = np.tile(np.arange(columns, dtype=np.int32), rows)
    pointers = columns * np.arange(rows + 1, dtype=np.int32)
    return sparse.csr_array((dense.flatten(), indices, pointers), shape=dense.shape)


class FrontalLU:
    """The factors of a matrix whose rows and columns are already in `order`."""

    def __init__(self, matrix: sparse.csr_array, order: FrontalOrder) -> None:
        self._panels: list[tuple[slice, Array, Array, Array, Array]] = []
        self._dense = None
        if order.is_dense:
            # A dense system gets too few right-hand sides to repay an inverse.
            factors, pivots, info = lapack.dgetrf(matrix.toarray(order="F"), overwrite_a=1)
            if info:
                raise np.linalg.LinAlgError("the matrix is singular")
            self._dense = factors, pivots
            return
        by_row = sparse.csr_array(sparse.triu(matrix))
        by_column = sparse.csr_array(sparse.tril(matrix, -1).T)
        place = np.empty(matrix.shape[0], dtype=np.intp)
        updates: dict[int, Array] = {}
        for number, (front, nodes) in enumerate(zip(order.fronts, order.nodes, strict=True)):
            size = front.stop - front.start
            place[nodes] = np.arange(len(nodes))
            dense = np.zeros((len(nodes), len(nodes)))
            for entries, target in ((by_row, dense), (by_column, dense.T)):
                pointers = entries.indptr[front.start : front.stop + 1]
                span = slice(pointers[0], pointers[-1])
                target[np.arange(size).repeat(pointers[1:] - pointers[:-1]), place[entries.indices[span]]] = (
                    entries.data[span]
                )
            for child in front.children:
                where = place[order.fronts[child].border]
                np.add.at(dense.reshape(-1), (where[:, None] * len(nodes) + where).ravel(), updates.pop(child).ravel())
            inverse = np.linalg.inv(dense[:size, :size])
            below = dense[size:, :size] @ inverse
            updates[number] = dense[size:, size:] - below @ dense[:size, size:]
            upper = np.hstack([inverse, -inverse @ dense[:size, size:]])
            self._panels.append((slice(front.start, front.stop), front.border, nodes, below, upper))

    def within(self, piece: Array) -> "FrontalLU":
        """Return the factors for the unknowns that `FrontalOrder.piece_round` marked, with no load on the others.

        The others were eliminated first, so the piece's edge is no wall: what is found within it is exact.
        """
        part, place = copy(self), np.cumsum(piece) - 1
        part._panels = [
            (slice(place[own.start], place[own.stop - 1] + 1), place[border], place[nodes], below, upper)
            for own, border, nodes, below, upper in self._panels
            if piece[own.start]
        ]
        return part

    def solve(self, x: Array) -> Array:
        """Overwrite right-hand sides, shape (n, columns), with the solutions, and return them."""
        if self._dense:
            x[:] = lapack.dgetrs(*self._dense, x)[0]
            return x
        # Most fronts are so small that NumPy's overhead counts. It is least for vectors, `take` and `dot`.
        y = x[:, 0] if x.shape[1] == 1 else x
        for own, border, _, below, _ in self._panels:
            y[border] = y.take(border, axis=0) - below.dot(y[own])
        for own, _, nodes, _, upper in reversed(self._panels):
            y[own] = upper.dot(y.take(nodes, axis=0))
        return x

    def solve_transposed(self, x: Array) -> Array:
        """The same for the transposed matrix."""
        if self._dense:
            x[:] = lapack.dgetrs(*self._dense, x, trans=1)[0]
            return x
        for own, border, _, _, upper in self._panels:
            spread = upper.T.dot(x[own])
            x[own] = spread[: len(upper)]
            x[border] = x.take(border, axis=0) + spread[len(upper) :]
        for own, border, _, below, _ in reversed(self._panels):
            x[own] -= below.T.dot(x.take(border, axis=0))
        return x
