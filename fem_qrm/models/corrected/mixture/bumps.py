"""Local fields: a Gaussian bump, and Hermite companions that change its shape. Lengths are in spacings."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ....base.validation import Array
from .. import tuning
from ..forward_map.splines import Splines

# A bump counts as wider than the source from this factor on.
_WIDER = 1.5


@dataclass(frozen=True)
class Places:
    """Where n bumps are: `centres`, shape (n, d), their standard deviations, and the splines that they stand on."""

    centres: Array
    widths: Array
    homes: Array

    def __getitem__(self, which: Array | slice) -> "Places":
        return Places(self.centres[which], self.widths[which], self.homes[which])

    def joined(self, others: "Places") -> "Places":
        return Places(
            np.concatenate([self.centres, others.centres]),
            np.concatenate([self.widths, others.widths]),
            np.concatenate([self.homes, others.homes]),
        )


@dataclass(frozen=True)
class Dictionary:
    """n plain bumps that stand for all.

    Attributes
    ----------
    coefficients : shape (n, r)
    entries : the one for each rung of widths and each home, shape (rungs, r)
    """

    coefficients: Array
    entries: Array


class Bumps:
    """Draws bumps on some splines. `pinned` makes them vanish at fixed walls, if they must.

    Under the prior, the logarithm of a width is uniform. A bump that is wider than the source's own `width` is lower,
    so that it has no more energy. A centre is uniform over the places where the sensors would feel such a source
    about as well: `root`, shape (k, r), maps one of unit height to its signal, in units of the source's own.

    Attributes
    ----------
    rungs : widths, in about factors of two
    home_weights : the prior probability of each spline as a home, shape (r,)
    home_densities : the same for each unit of volume
    """

    def __init__(self, splines: Splines, pinned: Callable[[Array], Array] | None, width: float, root: Array) -> None:
        lattice = splines.lattice
        dim = lattice.shape[1]
        self._splines = splines
        self._pinned = pinned or np.asarray
        self.source_width = width
        widest = max(tuning.WIDEST_BUMP * np.ptp(lattice, axis=0).max(), 2 * tuning.NARROWEST_BUMP)
        count = round(np.log2(widest / tuning.NARROWEST_BUMP))
        self.rungs = np.geomspace(tuning.NARROWEST_BUMP, widest, count + 1)
        self._ticks, tick_of = np.unique(lattice.T, return_inverse=True)
        self._tick_of = tick_of.reshape(dim, -1)
        orders = itertools.product(range(tuning.COMPANION_ORDER + 1), repeat=dim)
        self._orders = np.array(sorted((one for one in orders if sum(one) <= tuning.COMPANION_ORDER), key=sum)).T
        # The pieces of a cut spline share a place on the lattice, and their centroids tell them apart.
        centroids = (splines.centroids - splines.origin) / splines.spacing
        self._homes = KDTree(lattice + 0.01 * (centroids - lattice))

        self.dictionary = dictionary = self._plain_bumps()
        own_rungs = self.rung_of(np.maximum(width, splines.sizes))
        like_source, stands_for = np.unique(dictionary.entries[own_rungs, np.arange(splines.size)], return_inverse=True)
        power = ((dictionary.coefficients[like_source] @ root.T) ** 2).sum(axis=1)[stands_for]
        felt = power / (power + min(tuning.FELT**2, power.max())) + 1e-9
        # By volume, the axis of a symmetry would be unlikely, where most such sources are.
        weights = felt * splines.functions.max(axis=0).toarray().ravel()
        self.home_weights = weights / weights.sum()
        self.home_densities = self.home_weights / splines.sizes**dim

    def at(self, centres: Array, widths: Array) -> Places:
        """Return those of some places that the prior allows."""
        distances, homes = self._homes.query(centres, p=np.inf)
        is_allowed = (
            (distances < 0.51 * self._splines.sizes[homes]) & (widths >= self.rungs[0]) & (widths <= self.rungs[-1])
        )
        return Places(centres, widths, homes)[is_allowed]

    def drawn(self, rungs: Array, homes: Array, rng: np.random.Generator) -> Places:
        """Draw places from the prior, each on a spline and with a width just above a rung."""
        centres = self._splines.lattice[homes]
        widths = self.rungs[rungs] * (self.rungs[1] / self.rungs[0]) ** rng.random(len(rungs))
        offsets = self._splines.sizes[homes, None] * rng.uniform(-0.5, 0.5, centres.shape)
        return Places(centres + offsets, widths, homes)

    def rung_of(self, widths: Array) -> Array:
        return np.asarray(np.searchsorted(self.rungs[1:-1], widths))

    def functions(self, places: Places) -> Array:
        """Return the coefficients of each bump and then of its companions, shape (n, q, r)."""
        factors = self._along_axes(places, tuning.COMPANION_ORDER)
        functions = self._splines.reach(places.homes, places.widths**2)[:, None]
        for factor, orders, ticks in zip(factors, self._orders, self._tick_of, strict=True):
            functions = functions * factor.take(orders, axis=1).take(ticks, axis=2)
        return self._pinned(functions)

    def _plain_bumps(self) -> Dictionary:
        lattice = self._splines.lattice
        centres = []
        widths: list[float] = []
        entries = []
        for width in np.sqrt(self.rungs[1:] * self.rungs[:-1]):
            cells = np.unique(lattice // max(round(width), 1), axis=0, return_inverse=True)[1].ravel()
            members = sparse.csr_array((self._splines.shares.clip(1e-12), (cells, np.arange(len(cells)))))
            entries.append(len(widths) + cells)
            centres.append(members @ lattice / members.sum(axis=1)[:, None])
            widths += [width] * members.shape[0]
        factors = self._along_axes(Places(np.vstack(centres), np.array(widths), np.zeros(0)), 0)
        plain = self._splines.carried(np.array(widths))
        for factor, ticks in zip(factors, self._tick_of, strict=True):
            plain = plain * factor[:, 0].take(ticks, axis=1)
        return Dictionary(self._pinned(plain), np.array(entries))

    def _along_axes(self, places: Places, order: int) -> Array:
        """Return the Hermite functions up to an order at the lattice's ticks, shape (d, n, order + 1, ticks)."""
        factors = _hermite_functions((self._ticks - places.centres.T[..., None]) / places.widths[:, None], order)
        if np.isfinite(self._splines.axis):
            # A smooth solid has no slope on its axis.
            mirrored = (2 * self._splines.axis - self._ticks - places.centres[:, :1]) / places.widths[:, None]
            factors[0] += _hermite_functions(mirrored, order)
        return np.asarray(factors * np.sqrt(np.minimum(_WIDER * self.source_width / places.widths, 1))[:, None, None])


def _hermite_functions(x: Array, order: int) -> Array:
    """Return decay^n He_n(x) exp(-x^2 / 2) / sqrt(n!) for n up to an order, along a new axis before the last."""
    functions = [np.exp(-np.minimum(x**2 / 2, 50))]
    for n in range(order):
        functions.append(x * functions[-1] - (n * functions[-2] if n else 0))
    scales = [[tuning.COMPANION_DECAY**n / math.factorial(n) ** 0.5] for n in range(order + 1)]
    return np.stack(functions, axis=-2) * scales
