"""The space of initial states: quadratic B-splines on a regular lattice, and the constant."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ...base.ties import exceeds
from ...base.validation import Array
from ...elements.quadrature import rows_matrix
from ...elements.space import Space
from . import tuning


@dataclass(frozen=True, eq=False)
class SourceSpace:
    """f = `functions` @ coefficients, at the unknowns of a Lagrange space. The last function is the constant 1.

    Attributes
    ----------
    functions : sparse, shape (n, r + 1)
    lattice : each spline's place in the lattice, shape (r, d)
    shares : each spline's share of the volume, shape (r,)
    """

    functions: sparse.csr_array
    lattice: Array
    shares: Array
    spacing: float

    @classmethod
    def on(cls, space: Space, spacing: float, allowed: Array) -> "SourceSpace":
        """`allowed`, shape (n,), marks the nodes at which f may leave the background."""
        points = space.points[allowed]
        place = (points - (points.min(axis=0) + points.max(axis=0)) / 2) / spacing
        nearest = np.floor(place + 0.5)
        offset = place - nearest
        pieces = np.stack([(0.5 - offset) ** 2 / 2, 0.75 - offset**2, (0.5 + offset) ** 2 / 2])
        dim = points.shape[1]
        steps = np.indices((3,) * dim).reshape(dim, -1).T
        values = pieces[steps, :, np.arange(dim)].prod(axis=1).T
        corners = (nearest - nearest.min(axis=0)).astype(int)
        shape = corners.max(axis=0) + 3
        numbers = np.ravel_multi_index(corners.T, shape)[:, None] + np.ravel_multi_index(steps.T, shape)
        used, columns = np.unique(numbers, return_inverse=True)
        splines = rows_matrix(values, columns.reshape(numbers.shape), len(used))
        # A spline that barely reaches the body costs as much as any other.
        kept = exceeds(splines.max(axis=0).toarray().ravel(), tuning.FAINTEST_SPLINE)
        splines = splines[:, kept]
        splines = (
            sparse.eye_array(space.size, format="csc")[:, allowed]
            @ sparse.diags_array(1 / splines.sum(axis=1))
            @ splines
        )
        return cls(
            sparse.csr_array(sparse.hstack([splines, np.ones((space.size, 1))])),
            np.column_stack(np.unravel_index(used[kept], shape)),
            splines.T @ space.lumped_mass / space.lumped_mass.sum(),
            spacing,
        )

    @property
    def size(self) -> int:
        return len(self.lattice)

    def thinned(self, kept: Array) -> tuple["SourceSpace", sparse.csr_array]:
        """Keep the splines `kept` and every other one along each axis, and let the rest follow their neighbours.

        Returns the smaller space, and the map from its coefficients to all, shape (r + 1, r' + 1).
        """
        is_even = (self.lattice % 2 == 0).all(axis=1)
        near = KDTree(self.lattice).sparse_distance_matrix(KDTree(self.lattice), 1.5, np.inf, output_type="ndarray")
        follower, leader = near["i"][is_even[near["j"]]], near["j"][is_even[near["j"]]]
        kept = kept | is_even | ~np.isin(np.arange(self.size), follower)
        own, follows = np.flatnonzero(kept), ~kept[follower]
        follower, leader = np.r_[own, follower[follows]], np.r_[own, leader[follows]]
        weights = 1 / np.bincount(follower)[follower]
        spread = sparse.csr_array((weights, (follower, np.cumsum(kept)[leader] - 1)), shape=(self.size, len(own)))
        whole = sparse.csr_array(sparse.block_diag([spread, [[1.0]]]))
        smaller = SourceSpace(self.functions @ whole, self.lattice[kept], spread.T @ self.shares, self.spacing)
        return smaller, whole

    def kernel(self, profile: Callable[[Array], Array]) -> Array:
        """Return profile(distance) between all pairs of splines, shape (r, r)."""
        squares, which = self._squared_distances
        return np.asarray(profile(self.spacing * np.sqrt(squares))[which])

    @cached_property
    def _squared_distances(self) -> tuple[Array, Array]:
        """On a lattice they are few, so a kernel is a lookup."""
        squares = sum((column[:, None] - column) ** 2 for column in self.lattice.T.astype(np.int32))
        occurs = np.bincount(np.ravel(squares)) > 0
        return np.flatnonzero(occurs), (np.cumsum(occurs, dtype=np.int32) - 1)[squares]

    def gradient(self) -> list[sparse.csr_array]:
        """Return forward differences along each axis, shape (r, r + 1). They are zero at the lattice's edge."""
        tree, own = KDTree(self.lattice), np.arange(self.size)
        identity = sparse.eye_array(self.size, self.size + 1, format="csr")
        differences = []
        for step in np.eye(self.lattice.shape[1]):
            gap, ahead = tree.query(self.lattice + step)
            differences.append((identity[np.where(gap == 0, ahead, own)] - identity) / self.spacing)
        return differences
