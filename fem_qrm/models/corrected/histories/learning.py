"""Learn a Gaussian prior for the histories from what a record says of them.

Each is a level, plus a stationary part, plus a few events. The prior has the stationary part's covariance, and gives
each candidate for an event the second moment that it has in the posterior. So it is wide where something happened, or
where no sensor could have told.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, special

from ....base.validation import Array
from ....linalg.dense import gram, low_rank_root, product
from . import tuning
from .events import Events
from .sampler import Candidates, Chain
from .stationary import StationaryParts, Waves

# The first search starts from the best of these multiples of the usual length and size.
_FIRST_LENGTHS = (1 / 4, 1.0)
_FIRST_SIZES = (1.0, 8.0)
# A chain that starts from events leaves this share of a history to its stationary part.
_FAINT = 1e-3


@dataclass(frozen=True, eq=False)
class Seen:
    """One history, as a record sees it.

    Attributes
    ----------
    root : maps its values to the target, shape (k, q, J)
    uniform : the modes' coefficients for 1 all along the wall, shape (q,)
    narrowest : the shortest time in which the sensors resolve anything
    """

    root: Array
    waves: Waves
    uniform: Array
    narrowest: float

    @property
    def uniform_root(self) -> Array:
        """The same for a history that is even along the wall, shape (k, J)."""
        return np.asarray(self.uniform @ self.root)


def learnt_roots(histories: Sequence[Seen], target: Array, with_events: bool) -> list[tuple[Array, Array]]:
    """Return R for each history, shape (q J, r), whose prior is R @ (standard normal), and the same for its past.

    That has the stationary part, and a level like the one at the start.
    """
    stationary = _stationary_parts(histories, target)
    starts = [stationary.scaled(stationary.usual, size, length) for size in _FIRST_SIZES for length in _FIRST_LENGTHS]
    logarithms = stationary.likeliest(starts, _levels(histories))
    means, doubts = _stationary_fit(histories, stationary, logarithms, target)
    variances = np.exp(stationary.log_variances(logarithms))
    of_events: Sequence[Array | float] = [0.0] * len(histories)
    if with_events:
        amplitudes = np.maximum([np.ptp(mean) / 2 for mean in means], doubts)
        variances, of_events = _with_events(histories, stationary, logarithms, target, amplitudes)
    roots = []
    for one, mean, waves, in_time in zip(histories, means, stationary.roots(variances), of_events, strict=True):
        constant = np.repeat(one.uniform, len(mean))
        in_time = in_time + np.full((len(mean),) * 2, (tuning.LEVEL_STD * one.waves.size) ** 2)
        covariance = gram(waves.T) + np.kron(np.outer(one.uniform, one.uniform), in_time)
        root = low_rank_root(covariance, 1e-13 * covariance.diagonal().max())[0].T
        roots.append((root, np.column_stack([waves, mean[0] * constant])))
    return roots


def _stationary_parts(histories: Sequence[Seen], target: Array) -> StationaryParts:
    roots = [one.root.reshape(len(target), one.root.shape[1] * one.root.shape[2]) for one in histories]
    return StationaryParts([one.waves for one in histories], roots, target)


def _levels(histories: Sequence[Seen]) -> Array:
    """Return the signals of the constants, shape (c, k)."""
    return np.array([tuning.LEVEL_STD * one.waves.size * one.uniform_root.sum(axis=1) for one in histories])


def _with_events(
    histories: Sequence[Seen], stationary: StationaryParts, logarithms: Array, target: Array, amplitudes: Array
) -> tuple[Array, list[Array]]:
    """Return the waves' variances, and for each history the covariance in time that its events add.

    A rough stationary part, a few kinks and a staircase can each stand in for the others, and no chain would cross
    between them. So one starts from the stationary part, one from kinks alone, and one from the other events.
    """
    levels = _levels(histories)
    events = []
    for one, amplitude in zip(histories, amplitudes, strict=True):
        own = Events.on(one.waves.knots, one.narrowest)
        events.append(replace(own, sizes=amplitude * own.sizes))
    candidates = Candidates(
        np.vstack([product(own.shapes, one.uniform_root.T) for own, one in zip(events, histories, strict=True)]),
        np.concatenate([own.kinds + number * (own.kinds[-1] + 1) for number, own in enumerate(events)]),
        np.concatenate([own.chances for own in events]),
        np.hstack([own.sizes.T**2 for own in events]),
    )
    faint = stationary.scaled(stationary.usual, _FAINT)
    chains = [Chain(stationary, candidates, levels, target, start) for start in (logarithms, faint, faint)]
    is_kink = np.concatenate([own.is_kink for own in events])
    chains[0].run_round()
    chains[1].run_round(is_kink)
    chains[2].run_round(~is_kink)
    weights, kept = _continued(chains)
    variances, second_moments = (np.average(part, axis=0, weights=weights) for part in zip(*kept, strict=True))
    by_history = np.split(second_moments, np.cumsum([len(own.kinds) for own in events])[:-1])
    covariances = [gram(own.shapes * part[:, None] ** 0.5) for own, part in zip(events, by_history, strict=True)]
    return variances, [_with_blur(own, one) for own, one in zip(covariances, histories, strict=True)]


def _with_blur(covariance: Array, history: Seen) -> Array:
    """Allow for edges that are softer than any event's, by less than the sensors could tell."""
    widths = history.narrowest / history.waves.knots[1] * np.array(tuning.BLUR_WIDTHS)
    blurs = np.zeros(covariance.shape)
    for width in widths:
        change = covariance
        for axis in (0, 1):
            change = ndimage.gaussian_filter1d(change, width, axis, mode="nearest") - change
        blurs += change
    return np.asarray(covariance + tuning.BLUR_SHARE * blurs)


def _continued(chains: list[Chain]) -> tuple[Array, list[tuple[Array, Array]]]:
    """Return the weights of the rounds that are kept, and the variances of the waves and the candidates in each."""
    for margin in tuning.HOPELESS:
        best = max(chain.log_evidence for chain in chains)
        chains = [chain for chain in chains if chain.log_evidence > best - margin]
        for chain in chains:
            chain.run_round()
    evidences, kept = [], []
    for chain in chains:
        own = []
        for number in range(tuning.KEPT_ROUNDS):
            if number:
                chain.run_round()
            own.append(chain.log_evidence)
            kept.append((chain.wave_variances, chain.second_moments))
        evidences += [np.mean(own)] * len(own)
    return special.softmax(np.array(evidences) / tuning.ROUGHNESS_OF_ODDS), kept


def _stationary_fit(
    histories: Sequence[Seen], stationary: StationaryParts, logarithms: Array, target: Array
) -> tuple[list[Array], list[float]]:
    """Return each history's mean over its wall without events, shape (J,), and the size of its unfelt part."""
    deviations = np.exp(stationary.log_variances(logarithms) / 2)
    felt, signals = stationary.felt_signals(logarithms)
    columns = np.hstack([signals, _levels(histories).T])
    factors = np.linalg.solve(np.eye(columns.shape[1]) + gram(columns), target @ columns)
    coefficients = np.zeros(len(deviations))
    coefficients[felt] = factors[: len(felt)] * deviations[felt]
    deviations[felt] = 0
    means = [
        one.uniform @ own.reshape(len(one.uniform), -1) @ one.waves.cosines.T
        + level * tuning.LEVEL_STD * one.waves.size
        for one, own, level in zip(histories, stationary.split(coefficients), factors[len(felt) :], strict=True)
    ]
    return means, [float(np.linalg.norm(own)) for own in stationary.split(deviations)]
