"""Grids of blocks, cut into simplices."""

import math
from collections.abc import Sequence
from itertools import permutations

import numpy as np

from ...base import limits
from ...base.validation import Array, positive_number
from .. import simplices
from ..simplices import Mesh


def edge_length(size: float | None, default: float) -> float:
    return default if size is None else positive_number("size", size)


def divisions(ratio: float) -> int:
    limits.refuse_past(limits.CELLS, min(ratio, 1e18), "cells along a side", "Raise size.")
    return max(1, round(ratio))


def lattice(axes: Sequence[Array], mirrored: bool = False) -> Mesh:
    """Cut each block between the nodes of `axes` into simplices round a diagonal.

    `mirrored` points the diagonals at the centre.
    """
    dim = len(axes)
    counts = np.array([len(nodes) - 1 for nodes in axes])
    limits.refuse_past(limits.CELLS, np.prod(counts, dtype=float) * math.factorial(dim), "cells", "Raise size.")
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dim)
    blocks = np.indices(counts.tolist()).reshape(dim, -1).T
    flipped = (blocks < counts // 2) & mirrored
    cells = []
    for order in permutations(range(dim)):
        path = np.vstack([np.zeros(dim), np.cumsum(np.eye(dim)[list(order)], axis=0)]).astype(bool)
        corners = blocks[:, None] + (path ^ flipped[:, None])
        cells.append(np.ravel_multi_index(tuple(np.moveaxis(corners, 2, 0)), counts + 1))
    return simplices.make_mesh(points, np.vstack(cells))
