"""Gibbs's sampler for which events there are, with all the coefficients integrated out.

    target = (stationary parts) + (levels) + sum of factor * signal of an event + (standard normal)

There are a fixed number of slots, each of which is empty or holds an event. One slot at a time is drawn given the
others, from a scan of all the candidates.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import linalg

from ....base.validation import Array
from ....linalg.dense import product
from . import tuning
from .stationary import StationaryParts


@dataclass(frozen=True)
class Candidates:
    """The events of all the histories, as the target sees them. `signals` has shape (D, k); the rest is as `Events`."""

    signals: Array
    kinds: Array
    chances: Array
    variances: Array
    _overlaps: dict[int, Array] = field(default_factory=dict)

    @cached_property
    def squares(self) -> Array:
        return np.asarray(np.einsum("dk,dk->d", self.signals, self.signals))

    def overlaps(self, index: int) -> Array:
        """Return the products of one signal with all of them. The chains come back to the same few."""
        if index not in self._overlaps:
            self._overlaps[index] = self.signals @ self.signals[index]
        return self._overlaps[index]


@dataclass(frozen=True)
class _Event:
    """A candidate that is there, with the `deviation` of its factor.

    `overlaps` are the products of its signal with all the candidates', under C^-1. `log_chance` is that of its being
    there, given the others.
    """

    index: int
    deviation: float
    overlaps: Array
    log_chance: float


@dataclass(frozen=True)
class _Scan:
    """What one slot may hold given the others.

    Attributes
    ----------
    cumulative : the probabilities of the candidates at each of their sizes, summed. The rest is for none.
    second_moments : that of each candidate's factor, counting zero if it is not there; shape (D,)
    chances : that any slot holds each of them
    log_evidence : that of the others alone
    """

    cumulative: Array
    second_moments: Array
    chances: Array
    log_evidence: float


class Chain:
    """It takes turns at fitting the stationary parts, and at drawing the events.

    Attributes
    ----------
    wave_variances, second_moments : the means of those of the waves and of the candidates, over the last round
    log_evidence : an estimate of that with the events summed out
    """

    def __init__(
        self, stationary: StationaryParts, candidates: Candidates, levels: Array, target: Array, logarithms: Array
    ) -> None:
        """`levels` are the signals of the constants, shape (c, k). The stationary parts start at `logarithms`."""
        self._stationary = stationary
        self._candidates = candidates
        self._levels = levels
        self._target = target
        self._logarithms = logarithms
        self._events: list[_Event] = []
        self._rng = np.random.default_rng(0)
        self._is_new = True

    def run_round(self, is_allowed: Array | bool = True) -> None:
        """Only the candidates that are allowed, shape (D,), can be drawn."""
        self._chances = self._candidates.chances * is_allowed / len(self._candidates.variances)
        if not self._is_new:
            there, deviations = self._there()
            others = np.vstack([self._levels, deviations[:, None] * self._candidates.signals[there]])
            self._logarithms = self._stationary.likeliest([self._logarithms], others)
        self._is_new = False
        self._take_as_noise()
        second_moments, evidences = zip(*(self._sweep() for _ in range(tuning.SWEEPS)), strict=True)
        self.wave_variances = np.exp(self._stationary.log_variances(self._logarithms))
        self.second_moments = np.mean(second_moments, axis=0)
        self.log_evidence = float(np.mean(evidences[len(evidences) // 2 :]))

    def _take_as_noise(self) -> None:
        """With the stationary parts and the levels as noise, the target has C^-1 = I - B B^T. B has few columns."""
        columns = np.hstack([self._stationary.felt_signals(self._logarithms)[1], self._levels.T])
        Q, R = linalg.qr(np.vstack([columns, np.eye(columns.shape[1])]), mode="economic", check_finite=False)
        B = Q[: len(columns)]
        explained = self._target @ B
        self._shared = product(self._candidates.signals, B)
        self._squares = self._candidates.squares - np.einsum("dr,dr->d", self._shared, self._shared)
        self._pulls = self._candidates.signals @ (self._target - B @ explained)
        chi_squared = self._target @ self._target - explained @ explained
        log_root = np.log(np.abs(R.diagonal())).sum()
        self._empty_evidence = float(-chi_squared / 2 - log_root - self._stationary.penalty(self._logarithms))
        self._events = [self._event(one.index, one.deviation, one.log_chance) for one in self._events]

    def _sweep(self) -> tuple[Array, float]:
        """Draw every slot once. Returns the candidates' second moments, summed over the slots, and the evidence."""
        second_moments = np.zeros(len(self._pulls))
        filled = len(self._events)
        scan = None
        for slot in range(tuning.MOST_EVENTS):
            if slot < filled:
                self._events.pop(0)
                scan = None
            scan = scan or self._scanned()
            second_moments += scan.second_moments
            drawn = int(np.searchsorted(scan.cumulative, self._rng.random()))
            if drawn < len(scan.cumulative):
                deviation = self._candidates.variances.flat[drawn] ** 0.5
                self._events.append(self._event(drawn % len(self._pulls), deviation, np.log(scan.chances.flat[drawn])))
                scan = None
        # Chib's identity: the evidence is the joint density of any set of events, over its posterior probability.
        log_joint = (scan or self._scanned()).log_evidence + self._log_prior()
        return second_moments, log_joint - sum(one.log_chance for one in self._events)

    def _event(self, index: int, deviation: float, log_chance: float) -> _Event:
        overlaps = self._candidates.overlaps(index) - self._shared @ self._shared[index]
        return _Event(index, deviation, deviation * overlaps, log_chance)

    def _there(self) -> tuple[list[int], Array]:
        """Return the events' indices and their deviations."""
        return [one.index for one in self._events], np.array([one.deviation for one in self._events])

    def _scanned(self) -> _Scan:
        there, deviations = self._there()
        overlaps = np.reshape([one.overlaps for one in self._events], (len(there), len(self._pulls)))
        # Rounding must not make it indefinite, however strong the signal is.
        least = 1 + 1e-13 * self._candidates.squares[there] * deviations**2
        factor = np.linalg.cholesky(np.diag(least) + overlaps[:, there] * deviations)
        whitening = np.linalg.inv(factor)
        overlaps = whitening @ overlaps
        explained = whitening @ (deviations * self._pulls[there])
        squares = (self._squares - np.einsum("cd,cd->d", overlaps, overlaps)).clip(0)
        pulls = self._pulls - explained @ overlaps
        inflation = 1 + self._candidates.variances * squares
        variances = self._candidates.variances / inflation
        means = variances * pulls
        log_bayes_factors = (means * pulls - np.log(inflation)) / 2
        top = log_bayes_factors.max(initial=0.0, where=self._chances > 0)
        odds = self._odds_of_kinds(there)[self._candidates.kinds] * self._chances
        weights = np.exp((log_bayes_factors - top).clip(-60, 0)) * odds
        total = weights.sum() + np.exp(-top)
        return _Scan(
            np.cumsum(weights) / total,
            np.einsum("sd,sd->d", weights, means**2 + variances) / total,
            weights / (weights.sum() + np.exp(-top) / tuning.MOST_EVENTS),
            float(self._empty_evidence + explained @ explained / 2 - np.log(factor.diagonal()).sum()),
        )

    def _log_prior(self) -> float:
        """Return the log of the prior odds of the events against none, in whichever slots they are."""
        there = self._there()[0]
        odds = [
            (tuning.MOST_EVENTS - number) * self._odds_of_kinds(there[:number])[self._candidates.kinds[index]]
            for number, index in enumerate(there)
        ]
        return float(np.log(np.array(odds) * self._candidates.chances[there] / len(self._candidates.variances)).sum())

    def _odds_of_kinds(self, there: list[int]) -> Array:
        """Return those of each against an empty slot, beside some events. What has been seen may well be seen again."""
        kinds = self._candidates.kinds
        counts = np.bincount(kinds[there], minlength=kinds[-1] + 1) + tuning.KIND_COUNT
        filled, empty = np.add(tuning.USUAL_EVENTS, (len(there), tuning.MOST_EVENTS - 1 - len(there)))
        return np.asarray(counts / counts.sum() * filled / empty)
