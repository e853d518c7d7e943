"""Dense Cholesky factorisation, for reduced spaces."""

import numpy as np
from scipy.linalg import blas, lapack

from ..problem.validation import Array
from .kronecker import KroneckerSum


class DenseCholesky:
    """The factor of a dense `KroneckerSum`."""

    def __init__(self, matrix: KroneckerSum) -> None:
        n, N = self._shape = matrix.nodes, matrix.modes
        scalars, blocks = np.array(matrix.scalars).reshape(-1, n * n), np.array(matrix.blocks)
        # With the modes outermost, each block of the matrix is one short sum of the scalar matrices.
        full = np.zeros((N, n, N, n))
        for a in range(N):
            full[a, :, a:] = (blocks[:, a, a:].T @ scalars).reshape(N - a, n, n).swapaxes(0, 1)
        self._factor = cholesky(full.reshape(N * n, N * n).T)

    def solve(self, rhs: Array) -> Array:
        """Solve for right-hand sides of shape (n N, columns)."""
        n, N = self._shape
        x = rhs.reshape(n, N, -1).swapaxes(0, 1).reshape(n * N, -1)
        if x.shape[1] == 1:
            x = blas.dtrsv(self._factor, blas.dtrsv(self._factor, x[:, 0], lower=1), lower=1, trans=1)
        else:
            x = lapack.dpotrs(self._factor, x, lower=1)[0]
        return x.reshape(N, n, -1).swapaxes(0, 1).reshape(rhs.shape)


def cholesky(matrix: Array) -> Array:
    """Return L with L L^T = matrix, from its lower triangle. A Fortran-ordered matrix is overwritten."""
    factor, info = lapack.dpotrf(matrix, lower=1, clean=0, overwrite_a=1)
    if info:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return np.asarray(factor)
