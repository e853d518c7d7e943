"""Symmetric matrices of the form sum of (scalar matrix) x (N x N matrix)."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from ..base.validation import Array


class Factor(Protocol):
    """A factorised symmetric positive definite matrix."""

    def solve(self, rhs: Array) -> Array:
        """Solve for right-hand sides of shape (n N, columns), with the N modes of a node adjacent."""


@dataclass(frozen=True)
class KroneckerSum:
    """The matrix sum_i kron(scalars[i], blocks[i]). The scalar matrices are all sparse or all dense."""

    scalars: list[Any]
    blocks: list[Array]

    @classmethod
    def least_squares(cls, LL: Any, LI: Any, II: Any, S: Array) -> "KroneckerSum":
        """Return the normal matrix of |L U - S U|^2 from LL = (Lu, Lv), LI = (u, Lv) and II = (u, v)."""
        return cls([LL, LI, LI.T, II], [np.eye(len(S)), -S, -S.T, S.T @ S])

    @classmethod
    def scalar(cls, matrix: Any) -> "KroneckerSum":
        return cls([matrix], [np.ones((1, 1))])

    @property
    def nodes(self) -> int:
        return int(self.scalars[0].shape[0])

    @property
    def modes(self) -> int:
        return len(self.blocks[0])

    def __matmul__(self, U: Array) -> Array:
        """Apply the matrix to coefficients of shape (n, N)."""
        return np.sum([scalar @ U @ block.T for scalar, block in zip(self.scalars, self.blocks, strict=True)], axis=0)

    def assembled(self) -> sparse.csr_array:
        """Return the whole matrix, with the N modes of a node adjacent."""
        products = [
            sparse.kron(sparse.csr_array(scalar), sparse.csr_array(block), format="csr")
            for scalar, block in zip(self.scalars, self.blocks, strict=True)
        ]
        return sparse.csr_array(sum(products[1:], products[0]))

    def graph(self) -> sparse.csr_array:
        """Return the symmetric pattern of the nonzero blocks, with ones on it."""
        pattern = sparse.csr_array(sum(abs(scalar) for scalar in self.scalars))
        pattern = sparse.csr_array(pattern + pattern.T + sparse.eye_array(self.nodes))
        pattern.data[:] = 1
        return pattern

    def lower_blocks(self, order: Array) -> tuple[sparse.csc_array, Array]:
        """Return the lower triangle with the nodes in `order`: its pattern, and each term's entries on it.

        The entries have shape (nonzero blocks, terms).
        """
        lower = sparse.csc_array(sparse.tril(self.graph()[order][:, order]))
        lower.sort_indices()
        rows, columns = order[lower.indices], np.repeat(order, np.diff(lower.indptr))
        entries = [np.ravel(sparse.csr_array(scalar)[rows, columns]) for scalar in self.scalars]
        return lower, np.column_stack(entries)
