"""Quadratic B-splines on a lattice over the whole body, and on finer ones in patches.

Where a patch's splines add up to less than 1, the coarser ones make up the rest. So all add up to 1, and each
coefficient is about the value of f at its spline's peak.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ....base.ties import exceeds
from ....base.validation import Array
from ....elements.space import Space
from ....linalg.backends import sparse_lu
from ....meshing.grading import Grading
from .. import tuning
from .differences import Difference, differences_up_to
from .level import Level

# The best quadratic spline misses a smooth function by this times h^3 f''' in the mean square: sqrt(|B_6| / 6!).
_ERROR_CONSTANT = 30240**-0.5
# The second moment of two splines' overlap is a quarter of the squared spacing, along each axis and to each side.
_OVERLAP_TO_SLOPE = 4.0


@dataclass(frozen=True, eq=False)
class Splines:
    """A field is `functions` @ coefficients, at the unknowns of a Lagrange space. Lengths are in finest spacings.

    Attributes
    ----------
    functions : sparse, shape (n, r)
    levels : from the coarsest on, each with the splines that a finer one covers too
    members : which those in use are, counted through all the levels, shape (r,)
    lattice, origin : spline i peaks at origin + spacing * lattice[i]. Shapes (r, d) and (d,).
    sizes : the spacing of each one's level, shape (r,)
    room : the volume of its cell of the lattice, less what finer splines take of that, shape (r,)
    centroids : those of the splines within the body, which tell the pieces of a cut one apart, shape (r, d)
    shares : each spline's share of the volume, shape (r,)
    axis : the first coordinate of the axis of a symmetry on the lattice, or minus infinity
    grounds : the coarsest level, over which a spot spreads; then, if there are contacts, one that they do not cut
    """

    functions: sparse.csr_array
    levels: tuple[Level, ...]
    members: Array
    lattice: Array
    origin: Array
    sizes: Array
    room: Array
    centroids: Array
    shares: Array
    spacing: float
    axis: float
    grounds: tuple[Level, ...]

    @classmethod
    def on(cls, space: Space, grading: Grading, allowed: Array) -> "Splines":
        """`allowed`, shape (n,), marks the nodes at which f may leave the background."""
        levels = [Level.on(space, grading.coarsest, allowed)]
        levels += [Level.on(space, patch.spacing, allowed, patch) for patch in grading.patches]
        uncut = [Level.on(space, grading.coarsest, allowed, across_contacts=True)] if space.cut else []
        origin = levels[-1].origin
        spacing = grading.finest
        blend = blended(levels)
        members = np.flatnonzero(exceeds(blend.max(axis=0).toarray().ravel(), tuning.FAINTEST_SPLINE))
        splines = blend[:, members]
        splines = sparse.diags_array(1 / np.where(allowed, splines.sum(axis=1), 1)) @ splines
        volumes = splines.T @ space.lumped_mass
        lattice = np.vstack([(one.origin - origin) / spacing + one.spacing / spacing * one.places for one in levels])
        sizes = np.concatenate([np.full(level.size, level.spacing / spacing) for level in levels])
        uncovered = blend.sum(axis=0) / np.concatenate([level.functions.sum(axis=0) for level in levels])
        return cls(
            functions=sparse.csr_array(splines),
            levels=tuple(levels),
            members=members,
            lattice=lattice[members],
            origin=origin,
            sizes=sizes[members],
            room=(uncovered * sizes ** len(origin))[members],
            centroids=splines.T @ space.points / splines.sum(axis=0)[:, None],
            shares=volumes / volumes.sum(),
            spacing=spacing,
            axis=-0.5 if space.frame.on_axis(space.points[allowed].T).any() else -np.inf,
            grounds=(levels[0], *uncut),
        )

    def for_each_ground(self) -> list["Splines"]:
        """Return these splines, and if there are contacts the same again with spots that reach across those."""
        return [self, *(replace(self, grounds=(ground,)) for ground in self.grounds[1:])]

    @property
    def size(self) -> int:
        return len(self.shares)

    @property
    def dim(self) -> int:
        return len(self.origin)

    @property
    def peaks(self) -> Array:
        """Their scaled positions, which may be outside the body: shape (r, d)."""
        return np.asarray(self.origin + self.spacing * self.lattice)

    def nearest(self, fields: Array) -> Array:
        """Return the coefficients that fit some fields best: shape (n, c) gives (r, c)."""
        normal = self.functions.T @ self.functions
        return np.asarray(
            sparse_lu(normal + sparse.diags_array(1e-8 * normal.diagonal())).solve(self.functions.T @ fields)
        )

    @cached_property
    def at_peaks(self) -> sparse.csr_array:
        """Evaluates the splines at the node where each is highest, shape (r, r)."""
        return sparse.csr_array(self.functions[self.functions.argmax(axis=0)])

    @cached_property
    def neighbours(self) -> list[Array]:
        """As for a level, among the splines in use."""
        starts = np.cumsum([0, *(level.size for level in self.levels)])
        numbers = np.full(starts[-1], -1)
        numbers[self.members] = np.arange(self.size)
        by_level = [
            numbers[start + np.hstack(level.neighbours)] for start, level in zip(starts, self.levels, strict=False)
        ]
        pairs = np.hstack(by_level)
        pairs = pairs[:, (pairs >= 0).all(axis=0)]
        axes = (self.lattice[pairs[1]] - self.lattice[pairs[0]]).argmax(axis=1)
        return [pairs[:, axes == axis] for axis in range(self.dim)]

    @property
    def across_axis(self) -> Array:
        """The pairs, shape (2, pairs), that mirror each other in the axis of a symmetry."""
        inner, outer = self.lattice[self.neighbours[0], 0]
        return self.neighbours[0][:, (inner < self.axis) & (outer > self.axis)]

    @cached_property
    def gradient(self) -> Difference:
        """Slopes whose squares add up to |grad f|^2 at their origins. Where two levels overlap, they join those."""
        overlaps = sparse.coo_array(self.functions.T @ self.functions)
        is_across = self.sizes[overlaps.row] < self.sizes[overlaps.col]
        fine = overlaps.row[is_across]
        weights = _OVERLAP_TO_SLOPE * overlaps.data[is_across] / self.functions.sum(axis=0)[fine]
        behind, ahead = np.hstack([*self.neighbours, [fine, overlaps.col[is_across]]])
        scales = np.r_[np.ones(len(behind) - len(fine)), np.sqrt(weights)] / self.sizes[behind]
        identity = sparse.eye_array(self.size, format="csr")
        return Difference(
            sparse.csr_array(sparse.diags_array(scales) @ (identity[ahead] - identity[behind])), behind, ()
        )

    @cached_property
    def _differences(self) -> list[list[Difference]]:
        return differences_up_to(3, self.neighbours, self.size)

    def squared_difference(self, coefficients: Array, order: int) -> Array:
        """Sum the squared differences of an order along each axis, at the splines that they span: shape (r,)."""
        squares = np.zeros(self.size)
        for difference in self._differences[order]:
            if len(set(difference.axes)) == 1:
                squares += abs(difference.matrix).T @ (difference.matrix @ coefficients) ** 2 / 2**order
        return squares

    def truncation_variance(self, coefficients: Array) -> Array:
        """Estimate the square of what the splines miss of the function that they stand for, shape (r,)."""
        return _ERROR_CONSTANT**2 * self.squared_difference(coefficients, 3)

    def carried(self, widths: Array) -> Array:
        """Return how much each spline holds of n spots, shape (n, r). A coarse one cannot stand for a narrow spot."""
        narrowest = tuning.NARROWEST_BUMP * np.where(self.sizes > 1, self.sizes, 1e-300)
        return np.asarray(np.minimum(widths[:, None], narrowest) / narrowest) ** (2 * self.dim + 2)

    def reach(self, homes: Array, variances: Array) -> Array:
        """Return how much of n spots gets to each spline, shape (n, r). A spot stops at a long gap.

        `homes` are the splines that they stand on, and `variances` their squared widths.
        """
        whole = self.grounds[0]
        carried = self.carried(np.sqrt(variances)) if len(self.levels) > 1 else np.ones((len(homes), self.size))
        if not whole.has_gaps:
            return carried
        detours = whole.detours(self._beneath[homes])[:, self._beneath] * whole.spacing / self.spacing
        return np.asarray(carried * np.exp(-(detours**2) / (4 * (variances[:, None] + 1))))

    @cached_property
    def _beneath(self) -> Array:
        """The spline of the ground that each is, or overlaps most."""
        whole = self.grounds[0]
        most = (self.functions.T @ whole.functions).argmax(axis=1)
        return np.where((self.members < whole.size) & (whole is self.levels[0]), self.members, most)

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


def blended(levels: list[Level] | tuple[Level, ...]) -> sparse.csr_array:
    """Return the splines of all the levels side by side, each times what the finer levels leave over."""
    functions = levels[0].functions
    for level in levels[1:]:
        functions = sparse.hstack([sparse.diags_array(level.left_over) @ functions, level.functions], format="csr")
    return functions
