"""Nested dissection of a mesh's graph by coordinate cuts."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..base.validation import Array


@dataclass(frozen=True)
class Front:
    """Nodes start:stop of the new order, eliminated together, and the later nodes that they reach."""

    start: int
    stop: int
    border: Array
    children: tuple[int, ...]


@dataclass(frozen=True)
class Dissection:
    """An elimination order and its fronts, children before parents."""

    order: Array
    fronts: list[Front]

    def factor_entries(self, modes: int) -> float:
        """Return how many numbers the Cholesky factor stores."""
        own, border = self._sizes(modes)
        return float((own * (own + border)).sum())

    def update_places(self, modes: int) -> tuple[list[int], int]:
        """Return where each front's update starts in a shared workspace, and that workspace's size.

        Fronts of even depth stack up from one end and those of odd depth from the other,
        so a parent never overlaps its children and nothing is moved.
        """
        sides = [0] * len(self.fronts)
        for number in reversed(range(len(self.fronts))):
            for child in self.fronts[number].children:
                sides[child] = 1 - sides[number]
        sizes = [(modes * len(front.border)) ** 2 for front in self.fronts]
        heights, tops, peak = [0, 0], [], 0
        for front, side, size in zip(self.fronts, sides, sizes, strict=True):
            heights[side] += size
            tops.append(heights[side])
            peak = max(peak, sum(heights))
            heights[1 - side] -= sum(sizes[child] for child in front.children)
        return [peak - top if side else top - size for side, size, top in zip(sides, sizes, tops, strict=True)], peak

    def peak_entries(self, modes: int) -> float:
        """Return the most numbers held at once while factorising."""
        return self.factor_entries(modes) + self.update_places(modes)[1]

    def operations(self, modes: int) -> float:
        """Return the floating-point operations of the factorisation."""
        own, border = self._sizes(modes)
        return float((own**3 / 3 + own**2 * border + own * border**2).sum())

    def _sizes(self, modes: int) -> tuple[Array, Array]:
        sizes = modes * np.array([(front.stop - front.start, len(front.border)) for front in self.fronts], float)
        return sizes[:, 0], sizes[:, 1]


def dissect(graph: sparse.csr_array, points: Array, modes: int) -> Dissection:
    """Order the nodes at `points`, shape (n, d), for a matrix with blocks of `modes` unknowns."""
    leaf = max(8, 192 // modes)
    dim = points.shape[1]
    diagonals = [[1, 1], [1, -1]] if dim == 2 else np.empty((0, dim))
    heights = points @ np.vstack([np.eye(dim), diagonals]).T
    # A cut at height h separates off the nodes below it that have a neighbour above it.
    highest = np.maximum.reduceat(heights[graph.indices], graph.indptr[:-1])
    groups: list[tuple[Array, tuple[int, ...]]] = []

    def split(nodes: Array) -> tuple[int, ...]:
        children: tuple[int, ...] = ()
        if len(nodes) > leaf and (parts := _bisect(graph, nodes, heights, highest, side)) is not None:
            nodes, *halves = parts
            children = tuple(child for half in halves for child in split(half))
        if not len(nodes):
            return children
        groups.append((nodes, children))
        return (len(groups) - 1,)

    side = np.zeros(len(points), dtype=bool)
    split(np.arange(len(points)))
    order = np.concatenate([nodes for nodes, _ in groups])
    ordered = sparse.csr_array(graph[order][:, order])
    fronts: list[Front] = []
    start = 0
    for nodes, children in groups:
        stop = start + len(nodes)
        neighbours = ordered.indices[ordered.indptr[start] : ordered.indptr[stop]]
        reached = np.concatenate([neighbours, *(fronts[child].border for child in children)])
        fronts.append(Front(start, stop, np.unique(reached[reached >= stop]), children))
        start = stop
    return Dissection(order, fronts)


def _bisect(
    graph: sparse.csr_array, nodes: Array, heights: Array, highest: Array, side: Array
) -> tuple[Array, Array, Array] | None:
    """Return (separator, lower half, upper half), or None if the nodes cannot be parted.

    `side` is scratch space, all False between calls.
    """
    own = heights[nodes]
    middle = np.partition(own, len(nodes) // 2, axis=0)[len(nodes) // 2]
    below = own <= middle
    crossing = below & (highest[nodes] > middle)
    cost = np.where(below.all(axis=0), np.inf, crossing.sum(axis=0) + 0.1 * below.sum(axis=0))
    axis = int(cost.argmin())
    if not np.isfinite(cost[axis]):
        return None
    upper, candidates = nodes[~below[:, axis]], np.flatnonzero(crossing[:, axis])
    separating = np.zeros(len(nodes), dtype=bool)
    if len(candidates):
        first = graph.indptr[nodes[candidates]]
        counts = graph.indptr[nodes[candidates] + 1] - first
        offsets = np.cumsum(counts) - counts
        neighbours = graph.indices[np.repeat(first - offsets, counts) + np.arange(counts.sum())]
        side[upper] = True
        separating[candidates] = np.logical_or.reduceat(side[neighbours], offsets)
        side[upper] = False
    separator = nodes[separating]
    if len(separator):
        # Sorted along the cut, the separator meets each later front in a few long runs.
        along = heights[separator]
        separator = separator[np.argsort(along[:, np.ptp(along, axis=0).argmax()], kind="stable")]
    return separator, nodes[below[:, axis] & ~separating], upper
