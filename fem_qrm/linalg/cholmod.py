"""CHOLMOD's sparse Cholesky factorisation, from the optional cvxopt wheel."""

from importlib.util import find_spec

import numpy as np
from scipy import sparse

from ..problem.errors import InputError
from ..problem.validation import Array
from .kronecker import KroneckerSum


def is_installed() -> bool:
    return find_spec("cvxopt") is not None


def require_installed() -> None:
    if not is_installed():
        raise InputError(
            "backend='cholmod' needs cvxopt, which is optional because of its GPL licence. "
            "Run 'pip install cvxopt', or use backend='scipy'."
        )


class Cholmod:
    """The factor of a sparse `KroneckerSum`, with the nodes eliminated in `order` or else in CHOLMOD's own."""

    def __init__(self, matrix: KroneckerSum, order: Array | None = None) -> None:
        import cvxopt
        from cvxopt import cholmod

        self._order = np.arange(matrix.nodes) if order is None else order
        lower, entries = matrix.lower_blocks(self._order)
        size = matrix.nodes * matrix.modes
        blocks = np.einsum("et,tab->eba", entries, np.array(matrix.blocks))
        # Read by rows, the transposed blocks of the lower triangle come out in column order.
        transposed = sparse.bsr_array((blocks, lower.indices, lower.indptr), shape=(size, size)).tocsr()
        del blocks
        transposed.eliminate_zeros()
        upper = sparse.triu(transposed)
        del transposed
        indices = (cvxopt.matrix(index.astype(np.int64)) for index in (upper.col, upper.row))
        assembled = cvxopt.spmatrix(cvxopt.matrix(upper.data), *indices, (size, size))
        del upper
        given = {} if order is None else {"p": cvxopt.matrix(np.arange(size))}
        self._factor = cholmod.symbolic(assembled, **given)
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
