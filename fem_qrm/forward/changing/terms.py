"""The terms of the equation that change in time, each a fixed matrix times a weight."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...base.validation import Array
from ...elements.space import Space
from ...elements.weak_operator import WeakOperator, weak_operator
from ...meshing.body import Body
from ...problem.history import Series
from ..drift import wall_layers
from ..walls import WallTerms


@dataclass(frozen=True)
class Change:
    """With w its `weight`, on the record's clock, K gains w `K`, and the load of the input in a `column` w `load`."""

    weight: Series
    K: sparse.csr_array
    load: Array
    column: int


def changes_of_walls(space: Space, walls: WallTerms, loads: Array) -> list[Change]:
    """`loads`, shape (n, s), begin with those of the walls."""
    return [
        Change(Series(gain.times, gain.values - 1), walls.only(number).matrix(space), loads[:, number], number)
        for number, gain in walls.gains.items()
    ]


def changes_of_operator(space: Space, body: Body, walls: WallTerms, typical: WeakOperator, column: int) -> list[Change]:
    """Return those of A, b and c, and all of the walls' layers. `column` is that of the ambient."""
    assert body.schedule is not None
    changes = []
    for frozen, weight in zip(body.moments(), body.schedule.weights, strict=True):
        operator = weak_operator(space, frozen)
        load = (operator.transport - typical.transport) @ space.one
        changes.append(Change(weight, operator.K - typical.K, load, column))
        layers = wall_layers(space, frozen, walls)
        if not isinstance(layers, float):
            # These are not linear in b, and must never take diffusion away.
            changes.append(Change(Series(weight.times, weight.values.clip(0)), layers, 0 * load, column))
    return changes


class WeightedSum:
    """Makes sums of some sparse matrices quickly, by holding them on one pattern."""

    def __init__(self, matrices: Sequence[Any], shape: tuple[int, int]) -> None:
        self._pattern = sum((abs(matrix) for matrix in matrices), sparse.csr_array(shape))
        places = self._pattern.tocoo().coords
        self._entries = np.zeros((len(matrices), self._pattern.nnz))
        for entries, matrix in zip(self._entries, matrices if self._pattern.nnz else (), strict=False):
            entries[:] = matrix[places]

    def __call__(self, weights: Array) -> sparse.csr_array:
        pattern = self._pattern
        used = np.flatnonzero(weights)
        entries = weights @ self._entries if 2 * len(used) > len(weights) else weights[used] @ self._entries[used]
        return sparse.csr_array((entries, pattern.indices, pattern.indptr), shape=pattern.shape)
