"""Sparse Cholesky factorisation by dense fronts, on SciPy's BLAS and LAPACK.

SciPy has no sparse Cholesky. Its banded one and SuperLU need several times the time and memory on these
matrices, whose dense N x N blocks suit large fronts.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack

from ..base.validation import Array
from .dissection import Dissection, Front
from .kronecker import KroneckerSum


class Multifrontal:
    """The factor of a sparse `KroneckerSum`. `advance` hears the share of the work that is done."""

    def __init__(
        self, matrix: KroneckerSum, dissection: Dissection, advance: Callable[[float], None] | None = None
    ) -> None:
        self._plan, self._modes = dissection, matrix.modes
        N = matrix.modes
        lower, entries = matrix.lower_blocks(dissection.order)
        blocks = np.array(matrix.blocks)
        self._panels: list[tuple[Array, Array]] = []
        updates: dict[int, Array] = {}
        # Two large arrays, since touching fresh memory for every front can cost as much as the arithmetic.
        places, room = dissection.update_places(N)
        unused, workspace = np.zeros(int(dissection.factor_entries(N))), np.empty(room)
        total, done = dissection.operations(N), 0.0
        for number, front in enumerate(dissection.fronts):
            n, m = (front.stop - front.start) * N, len(front.border) * N
            own, rest, unused = np.split(unused, [n * n, n * (n + m)])
            parts = [own.reshape(n, n).T, rest.reshape(n, m).T, workspace[places[number] :][: m * m].reshape(m, m).T]
            parts[2].fill(0)
            span = slice(lower.indptr[front.start], lower.indptr[front.stop])
            columns = np.repeat(np.arange(n // N), np.diff(lower.indptr[front.start : front.stop + 1]))
            values = np.einsum("et,tab->eba", entries[span], blocks)
            _scatter(parts, _positions(front, lower.indices[span]), columns, values)
            for child in front.children:
                _extend_add(parts, _positions(front, dissection.fronts[child].border), updates.pop(child), N)
            diagonal, below, update = parts
            diagonal, info = lapack.dpotrf(diagonal, lower=1, clean=0, overwrite_a=1)
            if info:
                raise np.linalg.LinAlgError("the matrix is not positive definite")
            if m:
                below = blas.dtrsm(1.0, diagonal, below, side=1, lower=1, trans_a=1, overwrite_b=1)
                update = blas.dsyrk(-1.0, below, beta=1.0, c=update, lower=1, overwrite_c=1)
            updates[number] = update
            self._panels.append((diagonal, below))
            done += n**3 / 3 + n * m * (n + m)
            if advance:
                advance(done / total)

    def solve(self, rhs: Array) -> Array:
        """Solve for right-hand sides of shape (n N, columns)."""
        order = self._plan.order
        x = np.ascontiguousarray(rhs.reshape(len(order), -1)[order], dtype=float)
        self.solve_in_order(x)
        solution = np.empty_like(x)
        solution[order] = x
        return solution.reshape(rhs.shape)

    def solve_in_order(self, rhs: Array) -> None:
        """Overwrite C-ordered right-hand sides, whose nodes are in elimination order, with the solutions."""
        if rhs.size == len(self._plan.order):
            self._solve_scalar_vector(rhs.reshape(-1))
            return
        x = rhs.reshape(len(self._plan.order), self._modes, -1)
        width = x.shape[2]
        steps = list(zip(self._plan.fronts, self._panels, strict=True))
        # Transposed, a run of rows of x is a Fortran array that BLAS updates in place.
        for front, (diagonal, below) in steps:
            own = x[front.start : front.stop].reshape(-1, width).T
            blas.dtrsm(1.0, diagonal, own, side=1, lower=1, trans_a=1, overwrite_b=1)
            if len(below):
                x[front.border] -= blas.dgemm(1.0, own, below, trans_b=1).T.reshape(-1, self._modes, width)
        for front, (diagonal, below) in reversed(steps):
            own = x[front.start : front.stop].reshape(-1, width).T
            if len(below):
                blas.dgemm(-1.0, x[front.border].reshape(-1, width).T, below, beta=1.0, c=own, overwrite_c=1)
            blas.dtrsm(1.0, diagonal, own, side=1, lower=1, overwrite_b=1)

    def _solve_scalar_vector(self, x: Array) -> None:
        """BLAS's routines for matrices would copy each panel first, which takes longer than using it once."""
        steps = list(zip(self._plan.fronts, self._panels, strict=True))
        for front, (diagonal, below) in steps:
            own = x[front.start : front.stop]
            blas.dtrsv(diagonal, own, lower=1, overwrite_x=1)
            x[front.border] -= below.dot(own)
        for front, (diagonal, below) in reversed(steps):
            own = x[front.start : front.stop]
            own -= x.take(front.border).dot(below)
            blas.dtrsv(diagonal, own, lower=1, trans=1, overwrite_x=1)


def _positions(front: Front, nodes: Array) -> Array:
    """Return where nodes stand in a front: its own nodes first, then its border."""
    in_border = front.stop - front.start + np.searchsorted(front.border, nodes)
    return np.where(nodes < front.stop, nodes - front.start, in_border)


def _scatter(parts: list[Array], rows: Array, columns: Array, values: Array) -> None:
    N = values.shape[1]
    own = len(parts[0]) // N
    for part, chosen, shift in ((parts[0], rows < own, 0), (parts[1], rows >= own, own)):
        part.T.reshape(own, N, len(part) // N, N)[columns[chosen], :, rows[chosen] - shift] = values[chosen]


def _extend_add(parts: list[Array], positions: Array, update: Array, N: int) -> None:
    """Add the lower triangle of a child's update to its parent's front, run by run."""
    if not len(positions):
        return
    own = len(parts[0])
    breaks = np.flatnonzero((np.diff(positions) != 1) | (positions[1:] * N == own)) + 1
    sources = (N * np.r_[0, breaks, len(positions)]).tolist()
    targets = (N * positions[np.r_[0, breaks]]).tolist()
    runs = []
    for target, start, stop in zip(targets, sources, sources[1:], strict=False):
        shift = own if target >= own else 0
        runs.append((target >= own, slice(target - shift, target - shift + stop - start), slice(start, stop)))
    if len(runs) * 24 > len(update):
        # Runs this short cost more in Python than gathering rows does.
        rows = (positions[:, None] * N + np.arange(N)).ravel()
        split = np.searchsorted(rows, own)
        inner, outer = rows[:split], rows[split:] - own
        parts[0].T[np.ix_(inner, inner)] += update.T[:split, :split]
        parts[1].T[np.ix_(inner, outer)] += update.T[:split, split:]
        parts[2].T[np.ix_(outer, outer)] += update.T[split:, split:]
        return
    for i, (row_outside, to_rows, from_rows) in enumerate(runs):
        for column_outside, to_columns, from_columns in runs[: i + 1]:
            parts[row_outside + column_outside][to_rows, to_columns] += update[from_rows, from_columns]
