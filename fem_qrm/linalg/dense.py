"""Dense kernels, for reduced spaces."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from ..base.validation import Array

_NUMBERS_AT_ONCE = 2_000_000
# The side of a square that stays in the cache.
_TILE = 96


def cholesky(matrix: Array) -> Array:
    """Return L with L L^T = matrix, from its lower triangle. A Fortran-ordered matrix is overwritten."""
    factor, info = lapack.dpotrf(matrix, lower=1, clean=1, overwrite_a=1)
    if info:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return np.asarray(factor)


def triangular_inverse(lower: Array) -> Array:
    """Invert a lower triangular matrix by halves, which takes under half the time of OpenBLAS's own routine."""
    inverse = np.array(lower, order="F")
    _invert_in_place(inverse)
    return inverse


def _invert_in_place(lower: Array) -> None:
    if len(lower) <= _TILE:
        lower[:] = lapack.dtrtri(lower, lower=1)[0]
        return
    first, second = slice(len(lower) // 2), slice(len(lower) // 2, None)
    _invert_in_place(lower[first, first])
    _invert_in_place(lower[second, second])
    corner = blas.dtrmm(-1.0, lower[first, first], lower[second, first], side=1, lower=1)
    lower[second, first] = blas.dtrmm(1.0, lower[second, second], corner, lower=1, overwrite_b=1)


def inverse_from_factor(factor: Array) -> Array:
    """Return the inverse of L L^T."""
    return triangular_gram(triangular_inverse(factor))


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
    return _mirrored(lower).T


def triangular_gram(lower: Array) -> Array:
    """Return lower^T lower for a lower triangular matrix, which is overwritten."""
    if lower.flags.f_contiguous:
        return _mirrored(lapack.dlauum(lower, lower=1, overwrite_c=1)[0]).T
    return _mirrored(lapack.dlauum(lower.T, lower=0, overwrite_c=1)[0].T)


def _mirrored(lower: Array) -> Array:
    """Copy the lower triangle of a matrix onto its upper one, which is zero."""
    for start in range(0, len(lower), _TILE):
        own, rest = slice(start, start + _TILE), slice(start + _TILE, None)
        lower[own, own] += np.tril(lower[own, own], -1).T
        lower[own, rest] = lower[rest, own].T
    return lower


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


def spectrum_along(matrix: Array, vector: Array) -> tuple[Array, Array]:
    """Return the eigenvalues of a semidefinite matrix, and the squares of a vector's components along their vectors.

    In a tridiagonal form whose basis starts with that vector, the eigenvectors need not be transformed back.
    """
    if len(vector) < 2:
        return matrix.diagonal().clip(0), vector**2
    bordered = np.zeros((len(vector) + 1,) * 2, order="F")
    bordered[1:, 0], bordered[1:, 1:] = vector, matrix.T
    _, diagonal, beside, _, _ = lapack.dsytrd(bordered, lower=1, lwork=32 * len(bordered), overwrite_a=1)
    # Before version 1.16, SciPy's routine fails on a matrix with large entries.
    scale = np.abs(diagonal).max() or 1.0
    values, vectors = linalg.eigh_tridiagonal(diagonal[1:] / scale, beside[1:] / scale, check_finite=False)
    return scale * values.clip(0), (beside[0] * vectors[0]) ** 2
