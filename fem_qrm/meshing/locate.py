"""Find the simplex that holds a point, or lies nearest to it."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from ..base.validation import Array

_PAIRS_AT_ONCE = 200_000


@dataclass(frozen=True)
class Location:
    """For each point: the nearest simplex, the barycentric coordinates of its foot there, and the distance."""

    cells: Array
    barycentric: Array
    distance: Array


class Locator:
    """Searches simplices with `corners`, shape (c, k + 1, d). They may be cells or facets."""

    def __init__(self, corners: Array) -> None:
        self.corners = corners
        centres = corners.mean(axis=1)
        self.radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1).clip(1e-300)
        # One tree per size of simplex, or the small ones of a graded mesh would hide the large.
        size_class = np.floor(np.log(self.radii.max() / self.radii) / np.log(3)).astype(int)
        members = [np.flatnonzero(size_class == size) for size in np.unique(size_class)]
        self._trees = [(cells, KDTree(centres[cells], balanced_tree=False)) for cells in members]

    def locate(self, points: Array, reach: float = np.inf, margin: float = 0.0) -> Location:
        """Locate points, shape (p, d). Those over `reach` radii and a `margin` from all simplices may get a far one."""
        found = Location(
            np.zeros(len(points), dtype=np.int64),
            np.zeros((len(points), self.corners.shape[1])),
            np.full(len(points), np.inf),
        )
        for cells, tree in self._trees:
            radius = self.radii[cells].max()
            pending, seen = np.flatnonzero(found.distance > 1e-9 * radius), 0
            while len(pending) and seen < min(len(cells), 1024):
                # Each round starts from the nearest again, since the tree may order equal distances anew.
                ranks = np.arange(min(max(2, 4 * seen), len(cells))) + 1
                farthest = np.empty(len(pending))
                for rows in np.array_split(np.arange(len(pending)), 1 + len(pending) * len(ranks) // _PAIRS_AT_ONCE):
                    gaps, nearest = tree.query(points[pending[rows]], k=ranks)
                    self._improve(found, points, pending[rows], cells[nearest], gaps)
                    farthest[rows] = gaps[:, -1]
                best = found.distance[pending]
                # An unseen simplex has its centre beyond the farthest seen, so it is no nearer than this.
                unsettled = (farthest - radius < np.minimum(best, max(reach * radius, margin))) & (best > 1e-9 * radius)
                pending, seen = pending[unsettled], ranks[-1]
        return found

    def _improve(self, found: Location, points: Array, rows: Array, candidates: Array, gaps: Array) -> None:
        """Try `candidates`, shape (rows, k), whose centres are `gaps` away, if they can beat the best so far."""
        count = candidates.shape[1]
        pairs = np.flatnonzero(gaps - self.radii[candidates] < found.distance[rows, None])
        barycentric, distance = np.empty((candidates.size, self.corners.shape[1])), np.full(candidates.size, np.inf)
        barycentric[pairs], distance[pairs] = _nearest_on(
            self.corners[candidates.ravel()[pairs]], points[rows[pairs // count]]
        )
        best = distance.reshape(-1, count).argmin(axis=1) + count * np.arange(len(rows))
        better = distance[best] < found.distance[rows]
        rows, best = rows[better], best[better]
        found.cells[rows], found.barycentric[rows] = candidates.ravel()[best], barycentric[best]
        found.distance[rows] = distance[best]


def affine_coordinates(corners: Array, points: Array) -> Array:
    """Return the barycentric coordinates of each point's projection on its simplex's span, shape (p, k + 1)."""
    sides, offset = corners[:, 1:] - corners[:, :1], points - corners[:, 0]
    if sides.shape[1] == 1:
        local = (sides[:, 0] * offset).sum(axis=1, keepdims=True) / (sides**2).sum(axis=2)
    elif sides.shape[1] == sides.shape[2]:
        local = np.linalg.solve(sides.swapaxes(1, 2), offset[..., None])[..., 0]
    else:
        local = np.linalg.solve(sides @ sides.swapaxes(1, 2), sides @ offset[..., None])[..., 0]
    return np.column_stack([1 - local.sum(axis=1), local])


def _nearest_on(corners: Array, points: Array) -> tuple[Array, Array]:
    barycentric = affine_coordinates(corners, points)
    count = corners.shape[1]
    if count == 2:
        barycentric = barycentric.clip(0, 1)
    distance = np.linalg.norm(np.einsum("pk,pkd->pd", barycentric, corners) - points, axis=1)
    beyond = barycentric < -1e-12
    distance[beyond.any(axis=1)] = np.inf
    # The nearest point of an outside point lies on a face that the point can see.
    for opposite, face in enumerate(reversed(list(combinations(range(count), count - 1)))):
        rows = np.flatnonzero(beyond[:, opposite])
        if len(rows):
            on_face, gap = _nearest_on(corners[rows][:, face], points[rows])
            closer = gap < distance[rows]
            distance[rows[closer]] = gap[closer]
            barycentric[rows[closer]] = np.insert(on_face[closer], opposite, 0, axis=1)
    return barycentric, distance
