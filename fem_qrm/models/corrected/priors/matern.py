"""A Matern field on one level of the splines. Lengths are in its spacings.

A field of order m and length L has the precision sum_k binomial(m, k) (L^2 / 2 nu)^k |D^k f|^2, with nu = m - d/2.
In the whole space that is Matern's. Here a difference D^k counts only where its stencil lies within the body, so a
field stops at a slit and follows a pipe, and no slope is forced on it at the boundary.
"""

import math
from collections import Counter

import numpy as np
from scipy import sparse, special

from ....base.validation import Array
from .. import tuning
from ..forward_map.differences import differences_up_to
from ..forward_map.level import Level

# Past this length, rounding swamps the precision of order 4.
LONGEST = 32.0


class Roughness:
    """The matrix of |D^k f|^2 for each order k. A mixed difference counts once for each order of its axes."""

    def __init__(self, level: Level) -> None:
        self._dim = len(level.neighbours)
        self._matrices = [
            sum(_permutations(entry.axes) * (entry.matrix.T @ entry.matrix) for entry in differences)
            for differences in differences_up_to(tuning.SMOOTH_ORDER, level.neighbours, level.size)
        ]

    def precision(self, length: float, order: int) -> sparse.csr_array:
        """Return that of a field, up to its size."""
        twice_nu = 2 * order - self._dim
        weights = [math.comb(order, k) * (min(length, LONGEST) ** 2 / twice_nu) ** k for k in range(order + 1)]
        return sparse.csr_array(sum(weight * matrix for weight, matrix in zip(weights, self._matrices, strict=False)))


def unresolved_share(length: Array | float, order: int, dim: int) -> Array:
    """Return the share of a field's variance that is in waves too short for the splines."""
    nu = order - dim / 2
    return np.asarray(special.betainc(nu, dim / 2, 1 / (1 + (np.pi * length) ** 2 / (2 * nu))))


def _permutations(axes: tuple[int, ...]) -> int:
    return math.factorial(len(axes)) // math.prod(map(math.factorial, Counter(axes).values()))
