"""Dense kernels, for reduced spaces."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from ..base.validation import Array

_NUMBERS_AT_ONCE = 2_000_000


def cholesky(matrix: Array) -> Array:
    """Return L with L L^T = matrix, from its lower triangle. A Fortran-ordered matrix is overwritten."""
    factor, info = lapack.dpotrf(matrix, lower=1, clean=0, overwrite_a=1)
    if info:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return np.asarray(factor)


def inverse_from_factor(factor: Array) -> Array:
    """Return the inverse of L L^T."""
    lower = np.tril(lapack.dpotri(factor, lower=1)[0])
    return np.asarray(lower + np.tril(lower, -1).T)


def product(left: Array, right: Array) -> Array:
    """Return left @ right through SciPy's BLAS, so that a threaded stage wakes one pool and not two."""
    if not left.size or not right.size:
        return left @ right
    # Computing the transposed product lets BLAS read row-major arrays without a copy.
    a, turn_a = (right, 1) if right.flags.f_contiguous else (right.T, 0)
    b, turn_b = (left, 1) if left.flags.f_contiguous else (left.T, 0)
    return np.asarray(blas.dgemm(1.0, a, b, trans_a=turn_a, trans_b=turn_b).T)


def gram(rows: Array) -> Array:
    """Return rows^T rows."""
    if not rows.size:
        return rows.T @ rows
    lower = blas.dsyrk(1.0, rows, trans=1, lower=1) if rows.flags.f_contiguous else blas.dsyrk(1.0, rows.T, lower=1)
    return np.asarray(lower + np.tril(lower, -1).T)


def chunks(count: int, each: int, least: int = 64) -> Iterator[slice]:
    """Cut `count` rows or columns of `each` numbers into runs small enough for the allocator to reuse."""
    runs = min(-(-count * each // _NUMBERS_AT_ONCE), -(-count // least))
    edges = np.linspace(0, count, max(runs, 1) + 1).astype(int).tolist()
    return (slice(start, stop) for start, stop in pairwise(edges) if stop > start)


def low_rank_root(matrix: Array, tolerance: float) -> tuple[Array, Array]:
    """Return (R, pivots), with R^T R = matrix to `tolerance` on the diagonal and R[:, pivots] upper triangular."""
    if matrix.diagonal().max(initial=0.0) <= tolerance:
        return np.zeros((0, len(matrix))), np.zeros(0, dtype=int)
    factor, order, rank, _ = lapack.dpstrf(matrix, tol=tolerance, lower=0)
    root = np.empty((rank, len(matrix)))
    root[:, order - 1] = np.triu(factor[:rank])
    return root, order[:rank] - 1


def forward_substitute(lower: Array, right_hand_sides: Array, transposed: bool = False) -> Array:
    """Solve with a lower triangular matrix, or with its transpose."""
    return np.asarray(
        linalg.solve_triangular(lower, right_hand_sides, lower=True, trans=int(transposed), check_finite=False)
    )
