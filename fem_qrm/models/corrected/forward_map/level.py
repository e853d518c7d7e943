"""Quadratic B-splines on one regular lattice, cut at gaps in the body."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ....base.ties import exceeds
from ....base.validation import Array
from ....elements.quadrature import rows_matrix
from ....elements.space import Space
from ....meshing import simplices
from ....meshing.grading import Patch
from .. import tuning


@dataclass(frozen=True, eq=False)
class Level:
    """The splines add up to 1. In a patch they fade out towards its rim.

    Attributes
    ----------
    functions : their values at the unknowns of a Lagrange space; sparse, shape (n, r)
    neighbours : for each axis, the pairs (spline, next spline) that overlap within the body, shape (2, pairs)
    places, origin : spline i peaks at origin + spacing * places[i]. Shapes (r, d) and (d,).
    """

    functions: sparse.csr_array
    neighbours: list[Array]
    places: Array
    origin: Array
    spacing: float

    @classmethod
    def on(
        cls, space: Space, spacing: float, allowed: Array, patch: Patch | None = None, across_contacts: bool = False
    ) -> "Level":
        """`allowed`, shape (n,), marks the nodes at which f may leave the background."""
        points = space.points[allowed]
        origin = (points.min(axis=0) + points.max(axis=0)) / 2
        if space.frame.on_axis(points.T).any():
            origin[0] = space.frame.axis + spacing / 2
        if patch is not None:
            allowed = allowed & (patch.distance(space.points) < 1.5 * spacing * np.sqrt(len(origin)))
        places, values = _splines_at((space.points[allowed] - origin) / spacing)
        pieces = _connected_pieces(places, space.couplings(across_contacts)[allowed][:, allowed])
        splines = rows_matrix(values, pieces, pieces.max() + 1)
        lattice = np.empty((splines.shape[1], places.shape[2]), dtype=int)
        lattice[pieces] = places
        # A spline that barely reaches the body costs as much as any other.
        kept = exceeds(splines.max(axis=0).toarray().ravel(), tuning.FAINTEST_SPLINE)
        is_within = np.ones(len(kept), dtype=bool) if patch is None else patch.distance(origin + spacing * lattice) < 0
        sums = splines @ (kept | ~is_within)
        kept &= is_within
        neighbours = _neighbours(splines[:, kept], lattice[kept])
        order = _banded_order(neighbours, kept.sum())
        kept = np.flatnonzero(kept)[order]
        neighbours = [np.argsort(order)[pairs] for pairs in neighbours]
        splines = sparse.diags_array(1 / sums) @ splines[:, kept]
        splines = sparse.eye_array(space.size, format="csc")[:, allowed] @ splines
        return cls(sparse.csr_array(splines), neighbours, lattice[kept], origin, spacing)

    @property
    def size(self) -> int:
        return len(self.places)

    @cached_property
    def left_over(self) -> Array:
        """What the splines lack of adding up to 1, shape (n,)."""
        return np.asarray(1 - self.functions.sum(axis=1)).round(12)

    @cached_property
    def has_gaps(self) -> bool:
        """Whether any way within the body is longer than that across the lattice. Some way from its ends then is."""
        ends = np.r_[self.places.argmin(axis=0), self.places.argmax(axis=0)]
        return bool(self.detours(np.r_[ends, np.arange(0, self.size, 1 + self.size // 16)]).any())

    def detours(self, homes: Array) -> Array:
        """Return the steps from some splines to each other within the body, beyond those across the lattice."""
        known = self._known_detours
        if new := [home for home in set(homes.tolist()) if home not in known]:
            steps = csgraph.dijkstra(self._links, indices=new, unweighted=True)
            known |= zip(new, steps - np.abs(self.places - self.places[new, None]).sum(axis=2), strict=True)
        return np.array([known[home] for home in homes.tolist()]).reshape(len(homes), self.size)

    @cached_property
    def _known_detours(self) -> dict[int, Array]:
        return {}

    @cached_property
    def _links(self) -> sparse.csr_array:
        pairs = np.hstack(self.neighbours).astype(np.int32)
        pairs = np.hstack([pairs, pairs[::-1]])
        return sparse.csr_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(self.size, self.size))


def _splines_at(position: Array) -> tuple[Array, Array]:
    """Return the places, shape (n, 3^d, d), and the values, (n, 3^d), of the splines that cover points in spacings.

    A column holds the splines whose places agree modulo 3. Those never overlap.
    """
    dim = position.shape[1]
    # The shift keeps the nodes of a regular mesh off the knots, where rounding would decide which splines they join.
    first = np.floor(position - 0.5 + 1e-6).astype(int)[:, None]
    residues = np.indices((3,) * dim).reshape(dim, -1).T
    places = first + (residues - first) % 3
    distance = np.abs(position[:, None] - places)
    profile = np.where(distance < 0.5, 0.75 - distance**2, (1.5 - distance) ** 2 / 2)
    return places, profile.prod(axis=2)


def _connected_pieces(places: Array, couplings: sparse.csr_array) -> Array:
    """Number the splines of `_splines_at`, with a number for each connected piece of the body that one covers."""
    first, second = sparse.triu(couplings, 1).tocoo().coords
    corner = places.min(axis=(0, 1))
    numbers = np.ravel_multi_index(tuple((places - corner).T), places.max(axis=(0, 1)) - corner + 1)
    pieces = []
    count = 0
    for number in numbers:
        joined = number[first] == number[second]
        pieces.append(count + simplices.components(len(number), first[joined], second[joined]))
        count = pieces[-1].max() + 1
    return np.column_stack(pieces)


def _neighbours(splines: sparse.csr_array, lattice: Array) -> list[Array]:
    pairs = np.array(sparse.coo_array(splines.T @ splines).coords)
    steps = lattice[pairs[1]] - lattice[pairs[0]]
    return [pairs[:, (steps == step).all(axis=1)] for step in np.eye(lattice.shape[1])]


def _banded_order(neighbours: list[Array], count: int) -> Array:
    """Number neighbours alike, so that a field's precision is banded."""
    pairs = np.hstack(neighbours)
    return np.asarray(csgraph.reverse_cuthill_mckee(sparse.csr_array((np.ones(pairs.shape[1]), pairs), (count, count))))
