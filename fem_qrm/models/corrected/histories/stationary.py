"""The stationary part of each history: a Matern process in time, and along the wall if it varies there.

It is a sum of cosines in time times the wall's modes, with independent coefficients whose variances are

    size^2 (1 + ((omega length)^2 + (kappa length along the wall)^2) / (2 nu))^-(nu + d/2) / (the sum of all).

The logarithms of the size, the two lengths and nu maximise the evidence, by Fisher's scoring.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, special

from ....base.validation import Array
from ....linalg.dense import cholesky, forward_substitute, gram, inverse_from_factor, product
from . import tuning

_NUDGE = 1e-5
_LONGEST_STEP = 1.5
_HALVINGS = 3
_NEGLIGIBLE = 1e-6
_DEVIATIONS = np.array([tuning.SIZE_LOG_STD, *[tuning.LENGTH_LOG_STD] * 2, tuning.SMOOTHNESS_LOG_STD])


@dataclass(frozen=True, eq=False)
class Waves:
    """Those of one history, on `knots`, shape (J,), and on modes with some `wavenumbers`, shape (q,).

    Its likely `size` centres the prior of the hyperparameters. `dim` counts time too.
    """

    knots: Array
    wavenumbers: Array
    dim: int
    size: float

    @cached_property
    def frequencies(self) -> Array:
        span = 1 + 2 * tuning.PADDING
        return np.arange(int(span / self.knots[1])) * np.pi / span

    @cached_property
    def cosines(self) -> Array:
        """Shape (J, M), each with a mean square of 1."""
        return np.cos(np.outer(self.knots + tuning.PADDING, self.frequencies)) * np.where(self.frequencies, 2**0.5, 1)

    @property
    def usual(self) -> Array:
        """The logarithms of the hyperparameters at the centre of their prior."""
        along = 1 / (float(np.median(self.wavenumbers)) + _NUDGE)
        return np.log([self.size, tuning.USUAL_LENGTH, along, tuning.USUAL_SMOOTHNESS])

    def log_variances(self, logarithms: Array) -> Array:
        """Return those of the coefficients, shape (q M,)."""
        size, length, along, nu = np.exp(logarithms)
        squares = (self.frequencies * length) ** 2 + (self.wavenumbers[:, None] * along) ** 2
        spectrum = -(nu + self.dim / 2) * np.log1p(squares.ravel() / (2 * nu))
        return np.asarray((spectrum - special.logsumexp(spectrum)).clip(-100) + 2 * np.log(size))

    def root(self, variances: Array) -> Array:
        """Return that of the history's covariance at its modes and knots, shape (q J, r)."""
        deviations = np.sqrt(variances).reshape(len(self.wavenumbers), -1)
        is_kept = deviations > _NEGLIGIBLE * deviations.max()
        blocks = (self.cosines[:, kept] * own[kept] for own, kept in zip(deviations, is_kept, strict=True))
        return np.asarray(linalg.block_diag(*blocks))


class StationaryParts:
    """The waves of all the histories, in target = signals @ coefficients + (other columns) + (standard normal).

    The hyperparameters are joined in one vector of logarithms. `signals` has shape (k, all the waves).
    """

    def __init__(self, waves: Sequence[Waves], roots: Sequence[Array], target: Array) -> None:
        """`roots` map each history's values to the target, with shapes (k, q J)."""
        self._waves = waves
        self._target = target
        self.signals = np.hstack(
            [
                product(root.reshape(-1, len(one.knots)), one.cosines).reshape(len(root), -1)
                for one, root in zip(waves, roots, strict=True)
            ]
        )
        self._gram = gram(self.signals)
        self.usual = np.concatenate([one.usual for one in waves])
        self._precisions = np.tile(_DEVIATIONS**-2.0, len(waves))

    def log_variances(self, logarithms: Array) -> Array:
        own = logarithms.reshape(-1, len(_DEVIATIONS))
        return np.concatenate([one.log_variances(row) for one, row in zip(self._waves, own, strict=True)])

    def split(self, entries: Array) -> list[Array]:
        """Part a vector with an entry for each wave by their histories."""
        return np.split(entries, np.cumsum([len(one.wavenumbers) * len(one.frequencies) for one in self._waves])[:-1])

    def roots(self, variances: Array) -> list[Array]:
        """Return that of each history's covariance."""
        return [one.root(own) for one, own in zip(self._waves, self.split(variances), strict=True)]

    def scaled(self, logarithms: Array, size: float = 1.0, length: float = 1.0) -> Array:
        """Multiply every history's size, and its length in time."""
        return logarithms + np.tile(np.log([size, length, 1, 1]), len(self._waves))

    def felt_signals(self, logarithms: Array) -> tuple[Array, Array]:
        """Return the waves that matter, and their signals at one standard deviation: shapes (r,) and (k, r)."""
        deviations = np.exp(self.log_variances(logarithms) / 2)
        felt = np.flatnonzero(deviations**2 * self._gram.diagonal() > tuning.FAINTEST_DIRECTION)
        return felt, self.signals[:, felt] * deviations[felt]

    def penalty(self, logarithms: Array) -> float:
        """Return the negative log of the hyperparameters' prior."""
        return float(self._precisions @ (logarithms - self.usual) ** 2 / 2)

    def likeliest(self, starts: Sequence[Array], others: Array) -> Array:
        """Climb from the best of some `starts`. `others` are the signals of all else, shape (c, k)."""
        best = min((self._at(start, others) for start in starts), key=lambda fit: fit.cost)
        for _ in range(tuning.MOST_SCORING_STEPS):
            gradient, information = self._score(best)
            step = np.linalg.solve(information, gradient)
            if gradient @ step < 2 * tuning.NEGLIGIBLE_EVIDENCE:
                break
            step /= max(1.0, np.abs(step).max() / _LONGEST_STEP)
            trials = (self._at(best.logarithms + step / 3**number, others) for number in range(_HALVINGS))
            better = next((trial for trial in trials if trial.cost < best.cost), None)
            if better is None:
                break
            best = better
        return best.logarithms

    def _at(self, logarithms: Array, others: Array) -> "_Fit":
        felt, signals = self.felt_signals(logarithms)
        deviations = np.exp(self.log_variances(logarithms)[felt] / 2)
        across = others @ signals
        own = self._gram[np.ix_(felt, felt)] * deviations * deviations[:, None]
        precision = np.block([[own, across.T], [across, others @ others.T]])
        # Rounding must not make it indefinite, however strong the signal is.
        precision.reshape(-1)[:: len(precision) + 1] += 1 + 1e-13 * precision.diagonal()
        factor = cholesky(precision.T)
        white = forward_substitute(factor, np.r_[self._target @ signals, others @ self._target])
        cost = np.log(factor.diagonal()).sum() - white @ white / 2 + self.penalty(logarithms)
        return _Fit(logarithms, felt, factor, white, float(cost))

    def _score(self, fit: "_Fit") -> tuple[Array, Array]:
        """Return the gradient of the log evidence in the hyperparameters, and Fisher's information."""
        count = len(fit.felt)
        here = self.log_variances(fit.logarithms)
        nudged = [self.log_variances(fit.logarithms + _NUDGE * unit) for unit in np.eye(len(fit.logarithms))]
        slopes = (np.array(nudged) - here)[:, fit.felt] / _NUDGE
        mean = forward_substitute(fit.factor, fit.white, transposed=True)[:count]
        learnt = np.eye(count) - inverse_from_factor(fit.factor)[:count, :count]
        gradient = slopes @ (mean**2 - learnt.diagonal()) / 2 - self._precisions * (fit.logarithms - self.usual)
        return gradient, slopes @ learnt**2 @ slopes.T / 2 + np.diag(self._precisions)


@dataclass(frozen=True)
class _Fit:
    """`factor` is Cholesky's of the posterior precision, and `cost` the negative log evidence plus a constant."""

    logarithms: Array
    felt: Array
    factor: Array
    white: Array
    cost: float
