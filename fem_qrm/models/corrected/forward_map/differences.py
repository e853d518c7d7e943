"""Differences of the coefficients of splines on a lattice."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ....base.validation import Array


@dataclass(frozen=True)
class Difference:
    """A `matrix` of differences along `axes`. It has a row for each spline in `origins`, where the stencil fits."""

    matrix: sparse.csr_array
    origins: Array
    axes: tuple[int, ...]


def differences_up_to(highest: int, neighbours: list[Array], size: int) -> list[list[Difference]]:
    """For each order from 0, return its differences: one for each way to share that order among the axes.

    `neighbours` holds the pairs (spline, next spline) for each axis, shape (2, pairs).
    """
    orders = [[Difference(sparse.eye_array(size, format="csr"), np.arange(size), ())]]
    for _ in range(highest):
        orders.append(
            [
                _differenced(lower, axis, neighbours[axis])
                for lower in orders[-1]
                for axis in range(max(lower.axes, default=0), len(neighbours))
            ]
        )
    return orders


def _differenced(lower: Difference, axis: int, pairs: Array) -> Difference:
    row = np.full(lower.matrix.shape[1], -1)
    row[lower.origins] = np.arange(len(lower.origins))
    behind, ahead = row[pairs]
    exists = (behind >= 0) & (ahead >= 0)
    behind = behind[exists]
    ahead = ahead[exists]
    return Difference(lower.matrix[ahead] - lower.matrix[behind], lower.origins[behind], (*lower.axes, axis))
