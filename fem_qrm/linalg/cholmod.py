"""CHOLMOD's sparse Cholesky factorisation, from the optional cvxopt wheel."""

from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse

from ..base.errors import InputError
from ..base.validation import Array
from .kronecker import KroneckerSum


def is_installed() -> bool:
    return find_spec("cvxopt") is not None


def require_installed() -> None:
    if not is_installed():
        raise InputError(
            "backend='cholmod' needs cvxopt, which is optional because of its GPL licence. "
            "Run 'pip install cvxopt', or use backend='scipy'."
        )


def minimum_degree(graph: sparse.csr_array) -> tuple[Array, Array]:
    """Return the approximate-minimum-degree order of a graph, and the length of each column of its factor."""
    from cvxopt import amd, cholmod

    # Any positive definite matrix with this pattern shows the fill.
    lower = _to_cvxopt(sparse.tril(sparse.diags_array(graph.sum(axis=1) + 1.0) - graph))
    order = amd.order(lower)
    factor = cholmod.symbolic(lower, p=order)
    cholmod.numeric(lower, factor)
    starts = cholmod.getfactor(factor).CCS[0]
    return np.ravel(order), np.diff(np.ravel(starts)).astype(float)


def _to_cvxopt(matrix: sparse.coo_array) -> Any:
    import cvxopt

    indices = (cvxopt.matrix(index.astype(np.int64)) for index in (matrix.row, matrix.col))
    return cvxopt.spmatrix(cvxopt.matrix(matrix.data.astype(float, copy=False)), *indices, matrix.shape)


class Cholmod:
    """The factor of a sparse `KroneckerSum`, with the nodes eliminated in `order`."""

    def __init__(self, matrix: KroneckerSum, order: Array) -> None:
        import cvxopt
        from cvxopt import cholmod

        self._order = order
        lower, entries = matrix.lower_blocks(self._order)
        size = matrix.nodes * matrix.modes
        blocks = np.einsum("et,tab->eba", entries, np.array(matrix.blocks))
        # Read by rows, the transposed blocks of the lower triangle come out in column order.
        transposed = sparse.bsr_array((blocks, lower.indices, lower.indptr), shape=(size, size)).tocsr()
        del blocks
        transposed.eliminate_zeros()
        upper = sparse.triu(transposed)
        del transposed
        assembled = _to_cvxopt(upper.T)
        del upper
        self._factor = cholmod.symbolic(assembled, p=cvxopt.matrix(np.arange(size)))
        try:
            cholmod.numeric(assembled, self._factor)
        except ArithmeticError:
            raise np.linalg.LinAlgError("the matrix is not positive definite") from None

    def solve(self, rhs: Array) -> Array:
        """Solve for right-hand sides of shape (n N, columns)."""
        import cvxopt
        from cvxopt import cholmod

        by_node = rhs.reshape(len(self._order), -1, rhs.shape[1])
        x = cvxopt.matrix(by_node[self._order].reshape(rhs.shape))
        cholmod.solve(self._factor, x)
        solution = np.empty_like(by_node)
        solution[self._order] = np.array(x).reshape(by_node.shape)
        return solution.reshape(rhs.shape)
