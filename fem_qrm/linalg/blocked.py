"""A tall sparse matrix as dense blocks, for products with many columns."""

import numpy as np
from scipy import sparse

from ..base.validation import Array

_ROWS = 128


class BlockedRows:
    """Neighbouring rows of a matrix in elimination order share most of their columns, so dense products win."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.width = matrix.shape[1]
        counts = np.diff(matrix.indptr)
        filled = np.flatnonzero(counts)
        self._blocks = []
        for first in range(0, len(filled), _ROWS):
            rows = filled[first : first + _ROWS]
            span = slice(matrix.indptr[rows[0]], matrix.indptr[rows[-1] + 1])
            columns, place = np.unique(matrix.indices[span], return_inverse=True)
            block = np.zeros((len(columns), len(rows)))
            block[place, np.arange(len(rows)).repeat(counts[rows])] = matrix.data[span]
            is_run = rows[-1] - rows[0] < len(rows)
            self._blocks.append((slice(rows[0], rows[-1] + 1) if is_run else rows, columns, block))

    def transposed_times(self, x: Array) -> Array:
        """Return matrix^T x, shape (width, c)."""
        total = np.zeros((self.width, x.shape[1]))
        for rows, columns, block in self._blocks:
            total[columns] += block @ x[rows]
        return total
