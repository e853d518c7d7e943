"""Bases of the Krylov spaces of (K + shift M)^-1 M, in which a few dozen vectors follow M u' + K u = load."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.validation import Array

# A vector that shrinks to this share of its length when it is orthogonalised holds nothing new.
_DEPENDENT = 1e-10


class KrylovBasis:
    """Grows from `loads`, shape (n, c), to at most `largest` vectors that are orthonormal in M.

    `solve` applies the inverse of K + shift M to a vector.
    """

    def __init__(self, solve: Callable[[Array], Array], M: Any, loads: Array, largest: int) -> None:
        self._solve = solve
        self._M = M
        self._waiting = deque(loads.T)
        self._rows = np.empty((largest, len(loads)))
        self._size = 0

    def extended(self, size: int) -> Array:
        """Return the first `size` vectors, shape (n, size), or fewer if the space has no more."""
        while self._waiting and self._size < size:
            self._add(self._solve(self._waiting.popleft()))
        return self._rows[: self._size].T

    def _add(self, vector: Array) -> None:
        known = self._rows[: self._size]
        weighted = self._M @ vector
        before = np.sqrt(vector @ weighted)
        # One pass of Gram and Schmidt leaves too much of the known vectors.
        for _ in range(2):
            vector = vector - known @ weighted @ known
            weighted = self._M @ vector
        length = np.sqrt(vector @ weighted)
        if length > _DEPENDENT * before:
            self._rows[self._size] = vector / length
            self._waiting.append(weighted / length)
            self._size += 1
