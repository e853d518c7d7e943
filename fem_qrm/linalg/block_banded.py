"""Factorise a `KroneckerSum` of dense matrices, in modes that couple only to their neighbours."""

import numpy as np
from scipy.linalg import blas

from ..base.validation import Array
from .dense import cholesky
from .kronecker import KroneckerSum


class BlockBandedCholesky:
    """The factor of a dense `KroneckerSum`.

    `change`, shape (N, N), holds new modes in its columns, in which each small matrix has only `bandwidth` diagonals
    beside the main one. The work is then N n^3 rather than N^3 n^3.
    """

    def __init__(self, matrix: KroneckerSum, change: Array, bandwidth: int) -> None:
        n, N = matrix.nodes, matrix.modes
        self._change, self._below = change, [range(a + 1, min(a + bandwidth + 1, N)) for a in range(N)]
        scalars = np.array([scalar.T for scalar in matrix.scalars]).reshape(-1, n * n)
        weights = change.T @ np.array(matrix.blocks) @ change
        # Fortran-ordered, so that BLAS works on each in place.
        self._blocks = blocks = {
            (b, a): (weights[:, b, a] @ scalars).reshape(n, n).T for a in range(N) for b in (a, *self._below[a])
        }
        for a, below in enumerate(self._below):
            cholesky(blocks[a, a])
            for b in below:
                blas.dtrsm(1.0, blocks[a, a], blocks[b, a], side=1, lower=1, trans_a=1, overwrite_b=1)
                blas.dsyrk(-1.0, blocks[b, a], beta=1.0, c=blocks[b, b], lower=1, overwrite_c=1)
                for c in range(a + 1, b):
                    blas.dgemm(-1.0, blocks[b, a], blocks[c, a], trans_b=1, beta=1.0, c=blocks[b, c], overwrite_c=1)

    def solve(self, rhs: Array) -> Array:
        """Solve for right-hand sides of shape (n N, columns)."""
        blocks, N = self._blocks, len(self._change)
        x = np.tensordot(self._change, rhs.reshape(len(rhs) // N, N, -1), (0, 1))
        for a, below in enumerate(self._below):
            x[a] = _substituted(blocks[a, a], x[a], transposed=False)
            for b in below:
                x[b] -= blocks[b, a] @ x[a]
        for a in reversed(range(N)):
            for b in self._below[a]:
                x[a] -= blocks[b, a].T @ x[b]
            x[a] = _substituted(blocks[a, a], x[a], transposed=True)
        return np.tensordot(self._change, x, 1).swapaxes(0, 1).reshape(rhs.shape)


def _substituted(lower: Array, x: Array, transposed: bool) -> Array:
    """For one column, BLAS's routine for matrices takes longer to copy the factor than to use it."""
    if x.shape[1] == 1:
        return np.asarray(blas.dtrsv(lower, x[:, 0], lower=1, trans=int(transposed))[:, None])
    return np.asarray(blas.dtrsm(1.0, lower, x, lower=1, trans_a=int(transposed)))
