"""Quadratic B-splines on a regular lattice, cut at gaps in the body."""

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
from .. import tuning

# The best quadratic spline misses a smooth function by this times h^3 f''' in the mean square: sqrt(|B_6| / 6!).
_ERROR_CONSTANT = 30240**-0.5


@dataclass(frozen=True)
class Difference:
    """A `matrix` of differences along `axes`. It has a row for each spline in `origins`, where the stencil fits."""

    matrix: sparse.csr_array
    origins: Array
    axes: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Splines:
    """A field is `functions` @ coefficients, at the unknowns of a Lagrange space.

    Attributes
    ----------
    functions : sparse, shape (n, r)
    neighbours : for each axis, the pairs (spline, next spline) that overlap within the body, shape (2, pairs)
    lattice, origin : spline i peaks at origin + spacing * lattice[i]. Shapes (r, d) and (d,).
    centroids : those of the splines within the body, which tell the pieces of a cut one apart, shape (r, d)
    shares : each spline's share of the volume, shape (r,)
    across_axis : the pairs, shape (2, pairs), that mirror each other in the axis of a symmetry
    """

    functions: sparse.csr_array
    neighbours: list[Array]
    lattice: Array
    origin: Array
    centroids: Array
    shares: Array
    spacing: float
    across_axis: Array

    @classmethod
    def on(cls, space: Space, spacing: float, allowed: Array) -> "Splines":
        """`allowed`, shape (n,), marks the nodes at which f may leave the background."""
        points = space.points[allowed]
        origin = (points.min(axis=0) + points.max(axis=0)) / 2
        has_axis = space.frame.on_axis(points.T).any()
        if has_axis:
            origin[0] = space.frame.axis + spacing / 2
        places, values = _splines_at((points - origin) / spacing)
        pieces = _connected_pieces(places, space.couplings()[allowed][:, allowed])
        splines = rows_matrix(values, pieces, pieces.max() + 1)
        lattice = np.empty((splines.shape[1], places.shape[2]), dtype=int)
        lattice[pieces] = places
        # A spline that barely reaches the body costs as much as any other.
        kept = exceeds(splines.max(axis=0).toarray().ravel(), tuning.FAINTEST_SPLINE)
        neighbours = _neighbours(splines[:, kept], lattice[kept])
        order = _banded_order(neighbours, kept.sum())
        kept = np.flatnonzero(kept)[order]
        neighbours = [np.argsort(order)[pairs] for pairs in neighbours]
        splines = splines[:, kept]
        splines = sparse.diags_array(1 / splines.sum(axis=1)) @ splines
        splines = sparse.eye_array(space.size, format="csc")[:, allowed] @ splines
        volumes = splines.T @ space.lumped_mass
        return cls(
            sparse.csr_array(splines),
            neighbours,
            lattice[kept],
            origin,
            splines.T @ space.points / splines.sum(axis=0)[:, None],
            volumes / volumes.sum(),
            spacing,
            neighbours[0][:, has_axis & (lattice[kept][neighbours[0][1], 0] == 0)],
        )

    @property
    def size(self) -> int:
        return len(self.shares)

    @cached_property
    def at_peaks(self) -> sparse.csr_array:
        """Evaluates the splines at the node where each is highest, shape (r, r)."""
        return sparse.csr_array(self.functions[self.functions.argmax(axis=0)])

    @cached_property
    def differences(self) -> list[list[Difference]]:
        """For each order from 0, its differences: one for each way to share that order among the axes."""
        dim = len(self.neighbours)
        orders = [[Difference(sparse.eye_array(self.size, format="csr"), np.arange(self.size), ())]]
        for _ in range(tuning.SMOOTH_ORDER):
            orders.append(
                [
                    self._differenced(lower, axis)
                    for lower in orders[-1]
                    for axis in range(max(lower.axes, default=0), dim)
                ]
            )
        return orders

    def _differenced(self, lower: Difference, axis: int) -> Difference:
        row = np.full(self.size, -1)
        row[lower.origins] = np.arange(len(lower.origins))
        behind, ahead = row[self.neighbours[axis]]
        exists = (behind >= 0) & (ahead >= 0)
        behind = behind[exists]
        ahead = ahead[exists]
        return Difference(lower.matrix[ahead] - lower.matrix[behind], lower.origins[behind], (*lower.axes, axis))

    def squared_derivative(self, coefficients: Array, order: int) -> Array:
        """Sum the squared differences of an order along each axis, at the splines that they span: shape (r,)."""
        squares = np.zeros(self.size)
        for difference in self.differences[order]:
            if len(set(difference.axes)) == 1:
                squares += abs(difference.matrix).T @ (difference.matrix @ coefficients) ** 2 / 2**order
        return squares

    def truncation_variance(self, coefficients: Array) -> Array:
        """Estimate the square of what the splines miss of the function that they stand for, shape (r,)."""
        return _ERROR_CONSTANT**2 * self.squared_derivative(coefficients, 3)

    def reach(self, homes: Array, variances: Array) -> Array:
        """Return how much of n spots gets to each spline, shape (n, r). A spot stops at a long gap.

        `homes` are the splines that they stand on, and `variances` their squared widths in spacings.
        """
        if not self._has_gaps:
            return np.ones((len(homes), self.size))
        return np.asarray(np.exp(-(self._detours(homes) ** 2) / (4 * (variances[:, None] + 1))))

    @cached_property
    def _has_gaps(self) -> bool:
        """Whether any way within the body is longer than that across the lattice. Some way from its ends then is."""
        ends = np.r_[self.lattice.argmin(axis=0), self.lattice.argmax(axis=0)]
        return bool(self._detours(np.r_[ends, np.arange(0, self.size, 1 + self.size // 16)]).any())

    def _detours(self, homes: Array) -> Array:
        """Return the steps from some splines to each other within the body, beyond those across the lattice."""
        known = self._known_detours
        if new := [home for home in set(homes.tolist()) if home not in known]:
            steps = csgraph.dijkstra(self._links, indices=new, unweighted=True)
            known |= zip(new, steps - np.abs(self.lattice - self.lattice[new, None]).sum(axis=2), strict=True)
        return np.array([known[home] for home in homes.tolist()]).reshape(len(homes), self.size)

    @cached_property
    def _known_detours(self) -> dict[int, Array]:
        return {}

    @cached_property
    def _links(self) -> sparse.csr_array:
        pairs = np.hstack(self.neighbours).astype(np.int32)
        pairs = np.hstack([pairs, pairs[::-1]])
        return sparse.csr_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(self.size, self.size))

    def quantile(self, values: Array, share: float) -> float:
        """Return what values, shape (r,), are below in a share of the volume."""
        return float(np.quantile(values, share, weights=self.shares, method="inverted_cdf"))

    def less_median(self, values: Array) -> Array:
        """Return some values on the splines, shape (r,), above their usual level."""
        return values - self.quantile(values, 0.5)

    def quiet_weights(self, mean: Array, variance: Array, level: float) -> Array:
        """Return the weights, shape (r,), that average f where it is flat and well known, sought from `level` on."""
        for _ in range(tuning.QUIET_PASSES):
            power = (mean - level) ** 2 + variance
            weights = self.shares / (power + 1e-12 * power.max() + 1e-200)
            weights /= weights.sum()
            level = float(weights @ mean)
        return np.asarray(weights)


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
