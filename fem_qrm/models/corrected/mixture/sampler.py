"""Draw the hyperparameters of f = constant + a stationary field + a few bumps, with all coefficients integrated out.

It is a Gibbs sampler. Each bump in turn jumps to a place that a scan of the whole body suggests, and then takes a
random step. Either move chooses among several candidates and the present place (Tjelmeland 2004). Then the field's
length and size are drawn.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from ....base.validation import Array
from ....linalg.dense import cholesky
from .. import tuning
from .bumps import Bumps, Places
from .problem import Component, Spectrum

# A scan's log evidence is flattened to this range, since plain bumps only hint at the best place for a real one.
_SCAN_RANGE = 12.0
_STEP_SIZES = (0.05, 0.15, 0.4)
_SIZE_STEPS = (0.3, 0.9)
_SIZES_TRIED = 6


@dataclass(frozen=True)
class Draw:
    """One state of the chain.

    Attributes
    ----------
    log_evidence : an estimate for the whole family: that of the `component`, less the information in its choice
    """

    component: Component
    log_evidence: float


class PlainEquations(NamedTuple):
    """The normal equation of each plain bump's height, were it there too. Both have shape (n,)."""

    information: Array
    load: Array


@dataclass(frozen=True)
class _Bump:
    """Its `columns`, shape (q, r), and their `signals`, shape (q, k), have no rows if the bump is absent."""

    place: Places
    columns: Array
    signals: Array


class _Others:
    """What a further bump must explain, and against which noise: the field, the steady columns and the other bumps."""

    def __init__(self, spectrum: Spectrum, size: float, signals: list[Array]) -> None:
        self._scale = (1 + size**2 * spectrum.eigenvalues) ** -0.5
        white = np.vstack([spectrum.steady, *signals]) * self._scale
        gram = white @ white.T
        gram.flat[:: len(gram) + 1] += 1 + 1e-13 * gram.diagonal()
        self._explained = blas.dtrsm(1.0, cholesky(gram), white, lower=1).T * self._scale[:, None]
        self._weighted = spectrum.target * self._scale**2 - self._explained @ (spectrum.target @ self._explained)

    def normal_equations(self, signals: Array) -> tuple[Array, Array]:
        """Return Z C^-1 Z^T and Z C^-1 target for sets Z of signals, shape (n, q, k)."""
        white = signals * self._scale
        explained = signals @ self._explained
        return white @ white.swapaxes(1, 2) - explained @ explained.swapaxes(1, 2), signals @ self._weighted

    def diagonal_equations(self, signals: Array) -> PlainEquations:
        """The same for single signals, shape (n, k)."""
        explained = signals @ self._explained
        information = signals**2 @ self._scale**2 - np.einsum("nm,nm->n", explained, explained)
        return PlainEquations(information.clip(0), signals @ self._weighted)


class Sampler:
    """`spectrum_of` gives the field for each of `lengths` rungs, and the chain starts on the rung `first`.

    The field's size is log-uniform within a `size_range`, and `height` is that of the source, roughly.
    """

    def __init__(
        self,
        bumps: Bumps,
        spectrum_of: Callable[[int], Spectrum],
        lengths: int,
        first: int,
        size_range: Array,
        height: float,
    ) -> None:
        self._rng = np.random.default_rng(0)
        self._bumps = bumps
        self._spectrum_of = spectrum_of
        self._lengths = lengths
        self._rung = first
        self._spectrum = spectrum = spectrum_of(first)
        self._size_range = size_range
        sizes = np.geomspace(size_range[0], size_range[1], 24)
        no_signals = np.zeros((0, len(spectrum.target)))
        self._size = float(sizes[spectrum.log_evidence(sizes, no_signals).argmax()])
        self._scans: dict[int, Array] = {}

        heights = np.array(tuning.BUMP_HEIGHTS)
        self._plain_heights = height * heights
        weights = np.exp(-((np.log(heights) / tuning.BUMP_HEIGHT_LOG_STD) ** 2) / 2)
        self._plain_weights = tuning.BUMP_SHARE * weights / weights.sum()
        roughness = np.array(tuning.BUMP_ROUGHNESS)
        self._heights = np.repeat(self._plain_heights, len(roughness))
        self._companion_sizes = np.outer(self._plain_heights, roughness).ravel()
        self._log_priors = np.log(np.repeat(self._plain_weights, len(roughness)) / len(roughness))

        anywhere = bumps.drawn(np.zeros(1, int), np.zeros(1, int), self._rng)
        self._absent = np.zeros((0, len(bumps.home_weights))), no_signals
        self._present = [_Bump(anywhere, *self._absent)] * tuning.MOST_BUMPS

    def sweep(self) -> Draw:
        """Draw everything once."""
        information = 0.0
        for number in range(len(self._present)):
            others = _Others(
                self._spectrum, self._size, [one.signals for index, one in enumerate(self._present) if index != number]
            )
            bump, gained = self._jumped(self._present[number], others)
            self._present[number] = self._stepped(bump, others) if len(bump.columns) else bump
            information += gained
        log_evidence, gained = self._draw_field()
        columns = np.vstack([bump.columns for bump in self._present])
        return Draw(Component(self._spectrum, self._size, columns), log_evidence - information - gained)

    def plain_equations(self) -> PlainEquations:
        """Return the equation for one more plain bump beside the present ones, at each of its places."""
        others = _Others(self._spectrum, self._size, [one.signals for one in self._present])
        return others.diagonal_equations(self._plain_signals())

    def _plain_signals(self) -> Array:
        if self._rung not in self._scans:
            self._scans[self._rung] = self._bumps.dictionary.coefficients @ self._spectrum.root
        return self._scans[self._rung]

    def _jumped(self, bump: _Bump, others: _Others) -> tuple[_Bump, float]:
        """Return the bump after a jump, in which it may come or go, and the information that its choice took."""
        bumps = self._bumps
        scanned = self._scanned(others)
        chosen = _drawn_from((scanned * bumps.home_weights).ravel(), self._rng, tuning.JUMP_CANDIDATES)
        rungs, homes = np.divmod(chosen, scanned.shape[1])
        places = bump.place.joined(bumps.drawn(rungs, homes, self._rng))
        preference = scanned[bumps.rung_of(places.widths), places.homes] / np.mean(scanned @ bumps.home_weights)
        functions, signals, gains = self._evaluated(places, others)
        table = np.column_stack([gains + self._log_priors, np.full(len(gains), np.log1p(-tuning.BUMP_SHARE))])
        table -= np.log(preference * len(preference))[:, None]
        which, kind, log_total = _chosen(table, self._rng)
        if kind == len(self._heights):
            return _Bump(places[which : which + 1], *self._absent), -log_total
        return self._sized(places, functions, signals, which, kind), gains[which, kind] - log_total

    def _stepped(self, bump: _Bump, others: _Others) -> _Bump:
        """Step to a point near the bump, draw candidates round that, and choose among them all."""
        step = self._rng.choice(_STEP_SIZES)
        here = bump.place
        dim = here.centres.shape[1]
        moves = step * self._rng.standard_normal((1 + tuning.STEP_CANDIDATES, dim + 1))
        centre = here.centres + here.widths * moves[0, 1:]
        width = here.widths * np.exp(moves[0, 0])
        places = here.joined(self._bumps.at(centre + width * moves[1:, 1:], width * np.exp(moves[1:, 0])))
        # Steps are in proportion to the width, so the way back is not quite as likely.
        squares = ((places.centres - centre) ** 2).sum(axis=1) / (2 * step**2)
        back = squares * (width**-2.0 - places.widths**-2.0) - dim * np.log(places.widths)
        functions, signals, gains = self._evaluated(places, others)
        table = gains + self._log_priors + (back + np.log(self._bumps.home_densities[places.homes]))[:, None]
        return self._sized(places, functions, signals, *_chosen(table, self._rng)[:2])

    def _sized(self, places: Places, functions: Array, signals: Array, which: int, kind: int) -> _Bump:
        sizes = np.full((functions.shape[1], 1), self._companion_sizes[kind])
        sizes[0] = self._heights[kind]
        return _Bump(places[which : which + 1], sizes * functions[which], sizes * signals[which])

    def _scanned(self, others: _Others) -> Array:
        """Return how much the record likes a plain bump at each rung and home, shape (rungs, r)."""
        gains = log_bayes_factor(*others.diagonal_equations(self._plain_signals()), self._plain_heights[:, None])
        gains *= _SCAN_RANGE / max(gains.max(), _SCAN_RANGE)
        return np.asarray((1 - tuning.BUMP_SHARE + self._plain_weights @ np.exp(gains))[self._bumps.dictionary.entries])

    def _evaluated(self, places: Places, others: _Others) -> tuple[Array, Array, Array]:
        """Return the functions at n places, their signals, and the log Bayes factor of each kind, shape (n, kinds)."""
        functions = self._bumps.functions(places)
        signals = (functions.reshape(-1, functions.shape[2]) @ self._spectrum.root).reshape(*functions.shape[:2], -1)
        normal, load = others.normal_equations(signals)
        # Integrate the companions out in their own eigenvectors, for all their sizes at once.
        eigenvalues, V = np.linalg.eigh(normal[:, 1:, 1:])
        own_load, coupling = (np.stack([load[:, 1:], normal[:, 0, 1:]], axis=1) @ V).swapaxes(0, 1)
        variances = self._companion_sizes[:, None] ** 2
        inflation = 1 + variances * eigenvalues.clip(0)[:, None]
        products = np.stack([own_load**2, coupling**2, own_load * coupling], axis=2)
        fitted, lost_information, lost_load = np.moveaxis((variances / inflation) @ products, 2, 0)
        of_companions = (fitted - np.log(inflation).sum(axis=2)) / 2
        of_bump = log_bayes_factor(
            (normal[:, :1, 0] - lost_information).clip(0), load[:, :1] - lost_load, self._heights
        )
        return functions, signals, of_companions + of_bump

    def _draw_field(self) -> tuple[float, float]:
        """Draw the length and the size. Returns the log evidence given all, and the information in that choice."""
        rng = self._rng
        step = rng.choice(_SIZE_STEPS)
        sizes = self._size * np.exp(step * (np.arange(_SIZES_TRIED) - rng.integers(_SIZES_TRIED)))
        sizes = sizes[(sizes >= self._size_range[0] * 0.999) & (sizes <= self._size_range[1] * 1.001)]
        neighbour = self._rung + int(rng.choice([-1, 1]))
        rungs = [self._rung] + [neighbour] * (0 <= neighbour < self._lengths)
        spectra = [self._spectrum_of(rung) for rung in rungs]
        columns = np.vstack([bump.columns for bump in self._present])
        table = np.array([spectrum.log_evidence(sizes, columns @ spectrum.root) for spectrum in spectra])
        # As for the envelope, each length counts for its width.
        log_priors = np.log(2.0 ** np.array(rungs) / (2**self._lengths - 1))
        which, size, log_total = _chosen(table + log_priors[:, None], rng)
        self._size = float(sizes[size])
        if which:
            self._rung = rungs[which]
            self._spectrum = spectrum = spectra[which]
            self._present = [_Bump(one.place, one.columns, one.columns @ spectrum.root) for one in self._present]
        share = step / np.log(self._size_range[1] / self._size_range[0])
        return float(table[which, size]), float(table[which, size] - log_total - np.log(share))


def log_bayes_factor(information: Array, load: Array, height: Array) -> Array:
    """Return the log Bayes factor of one more column, whose coefficient has the standard deviation `height`."""
    inflation = 1 + height**2 * information
    return np.asarray(((height * load) ** 2 / inflation - np.log(inflation)) / 2)


def _drawn_from(weights: Array, rng: np.random.Generator, count: int) -> Array:
    cumulative = np.cumsum(weights)
    return np.asarray(np.searchsorted(cumulative, cumulative[-1] * rng.random(count)))


def _chosen(log_weights: Array, rng: np.random.Generator) -> tuple[int, int, float]:
    """Draw a row and a column of a table. Also return the logarithm of its sum."""
    weights = np.exp(log_weights - log_weights.max())
    row, column = divmod(int(_drawn_from(weights.ravel(), rng, 1)[0]), log_weights.shape[1])
    return row, column, float(log_weights.max() + np.log(weights.sum()))
