"""Cholesky factors of a sparse matrix whose entries lie near its diagonal, for many right-hand sides."""

from itertools import pairwise

import numpy as np
from scipy import sparse

from ..base.validation import Array
from .dense import cholesky, triangular_inverse

# Smaller blocks would spend their time in Python.
_SMALLEST_BLOCK = 32


class BandedCholesky:
    """L L^T = matrix, in blocks as wide as the band is at each place. LAPACK's banded solves go column by column."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.size = matrix.shape[0]
        self._blocks: list[tuple[slice, slice, Array, Array]] = []
        before, inverse = slice(0, 0), np.zeros((0, 0))
        for start, stop in pairwise(_edges(matrix)):
            rows = matrix[start:stop, before.start : stop].toarray()
            coupling = rows[:, : len(inverse)] @ inverse.T
            inverse = triangular_inverse(cholesky(rows[:, len(inverse) :] - coupling @ coupling.T))
            self._blocks.append((before, slice(start, stop), coupling, inverse))
            before = slice(start, stop)

    def forward(self, x: Array) -> Array:
        """Overwrite x, shape (n, c), with L^-1 x, and return it."""
        for before, own, coupling, inverse in self._blocks:
            x[own] = inverse @ (x[own] - coupling @ x[before])
        return x

    def backward(self, x: Array) -> Array:
        """Overwrite x, shape (n, c), with L^-T x, and return it."""
        for before, own, coupling, inverse in reversed(self._blocks):
            x[own] = inverse.T @ x[own]
            x[before] -= coupling.T @ x[own]
        return x

    def inverse_factor(self) -> Array:
        """Return L^-1."""
        lower = np.zeros((self.size, self.size))
        for before, own, coupling, inverse in self._blocks:
            lower[own, own] = inverse
            np.matmul(-inverse @ coupling, lower[before, : own.start], out=lower[own, : own.start])
        return lower


def _edges(matrix: sparse.csr_array) -> list[int]:
    """Cut the rows so that each block couples only to the ones next to it."""
    reach = np.maximum.accumulate(np.maximum.reduceat(matrix.indices, matrix.indptr[:-1]))
    edges = [0, min(_SMALLEST_BLOCK, len(reach))]
    while edges[-1] < len(reach):
        edges.append(min(max(int(reach[edges[-1] - 1]) + 1, edges[-1] + _SMALLEST_BLOCK), len(reach)))
    return edges
