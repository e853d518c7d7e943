"""Find readings that are piled at the end of an instrument's range.

A reading may also stand still because nothing happens. Where the noise stops, a pile is certainly a limit. Any other
is only suspect, and a fit to the other readings must decide.
"""

from dataclasses import dataclass

import numpy as np

from ...base.validation import Array
from ...problem.data import starting_level

# A pile has at least this many readings, and this many times as many as lie just short of it.
_PILE = 3
# From this many times as many, it is worth a fit.
_SUSPECT_PILE = 1.5
# A difference is clear at this many times the noise and the rounding.
_CLEAR = 3
# Noise turns three in four of the third differences' signs, and a smooth history hardly any.
_NOISY_TURNS = 0.5
# The noise near a limit is judged from this many of the nearest differences.
_NEAREST = 60
# Noise below this share of the range is rounding, and so is a slope below the second.
_LEAST_NOISE = 1e-4
_LEAST_STEP = 1e-3
# A history runs straight if its next step is at most this many times as long.
_STRAIGHT = 4 / 3
# A floor within this share of the range from zero is as good as zero.
_NEGLIGIBLE_FLOOR = 0.02


@dataclass(frozen=True)
class Piles:
    """Which samples, shape (m, k), lie at a limit.

    Attributes
    ----------
    certain : where they do
    suspect : 1 where they may be at a ceiling, -1 at a floor, and otherwise 0
    floor : a limit that the body seems to rest at. Readings there are better kept: they say where the source is not.
    """

    certain: Array
    suspect: Array
    floor: float | None = None


def find_piles(samples: Array, resolution: float) -> Piles:
    moves, rest = np.fmax.reduce(samples, axis=1) > np.fmin.reduce(samples, axis=1), starting_level(samples)
    certain, suspect = np.zeros(samples.shape, dtype=bool), np.zeros(samples.shape, dtype=np.int8)
    if rest is None or not moves.any():
        return Piles(certain, suspect)
    live = samples if moves.all() else samples[moves]
    extremes = {sign: _Extreme(live, sign, rest, resolution) for sign in (1, -1)}
    for sign, extreme in extremes.items():
        is_suspect = np.zeros(samples.shape, dtype=bool)
        is_suspect[moves] = extreme.of_single_sensors()
        if extreme.is_certain:
            certain |= samples == extreme.level
        elif extreme.is_suspect or (samples[is_suspect] == extreme.level).any():
            is_suspect |= samples == extreme.level
        suspect[is_suspect & ~certain] = sign
    bottom = extremes[-1]
    return Piles(certain, suspect, bottom.level if bottom.is_a_floor and not bottom.is_certain else None)


class _Extreme:
    """The highest reading, or for a `sign` of -1 the lowest, and how the others come near it."""

    def __init__(self, samples: Array, sign: int, rest: float, resolution: float) -> None:
        self.level = float(sign * np.nanmax(sign * samples))
        self._shortfall = shortfall = sign * (self.level - samples)
        self._span = float(np.nanmax(shortfall))
        self._count = int((shortfall == 0).sum())
        self._noise = _noise_near(shortfall, self.level == rest) if self._count >= _PILE else 0.0
        # Too few readings do not show their rounding, which is then no coarser than their least step.
        steps = np.abs(np.diff(samples[:_NEAREST, : _NEAREST**2]))
        self._resolution = resolution or float(steps[steps > 0].min(initial=self._span))
        self._clear_step = max(_CLEAR * (2 * self._resolution + self._noise), _LEAST_STEP * self._span)
        self._rest = sign * (self.level - rest)
        # A body may rest at a floor or at zero, and leave it abruptly when the source arrives.
        self._may_rest = sign < 0 or not self.level

    @property
    def is_certain(self) -> bool:
        if not (self._is_noisy and self._is_crowded(_PILE, _PILE)) or self._is_resting(0.0):
            return False
        after = self._shortfall[:, 1:][self._shortfall[:, :-1] == 0]
        return not self._may_rest or ((after > 0).any() and bool(np.median(after[after > 0]) > self._clear_step))

    @property
    def is_suspect(self) -> bool:
        """Symmetry also makes readings equal, but at one time. So does a uniform start."""
        is_at = self._shortfall == 0
        is_rest = abs(self._rest) <= _CLEAR * self._noise + self._resolution
        return self._is_crowded(_SUSPECT_PILE, 0) and not is_rest and bool((is_at[:, 1:] & is_at[:, :-1]).any())

    @property
    def is_a_floor(self) -> bool:
        """Whether the noise of a body at rest is cut off, at a level that matters."""
        is_grazed = self._is_noisy and self._is_crowded(_PILE, _PILE) and _returns(self._shortfall) >= _PILE
        return is_grazed and abs(self.level) > _NEGLIGIBLE_FLOOR * self._span

    def of_single_sensors(self) -> Array:
        """Tell which readings are at an extreme of their own sensor that its history runs into."""
        own = np.nanmin(self._shortfall, axis=1, keepdims=True)
        is_at = self._shortfall == own
        is_cut = is_at.sum(axis=1) >= _PILE
        for row in np.flatnonzero(is_cut):
            is_cut[row] = not self._is_resting(own[row, 0]) and _runs_into_its_limit(
                self._shortfall[row] - own[row], self._clear_step
            )
        return np.asarray(is_at & is_cut[:, None])

    def _is_resting(self, shortfall: float) -> bool:
        return self._may_rest and abs(self._rest - shortfall) <= _CLEAR * self._noise + self._resolution

    @property
    def _is_noisy(self) -> bool:
        return self._noise > max(self._resolution, _LEAST_NOISE * self._span)

    def _is_crowded(self, ratio: float, spare: int) -> bool:
        """Unrounded readings are never equal by chance. Rounded ones are about as often as at the next step."""
        if self._count < _PILE:
            return False
        short = ((self._shortfall > 0) & (self._shortfall < 1.5 * self._resolution)).sum()
        is_rounded = self._resolution > _LEAST_STEP * self._span
        return bool(self._count >= ratio * short + spare * (1 + is_rounded))


def _returns(shortfall: Array) -> int:
    """Count how often sensors come back to a limit."""
    return int(((shortfall[:, :-1] > 0) & (shortfall[:, 1:] == 0)).sum())


def _entry(shortfall: Array) -> float:
    """Return the usual step on to a limit or off it."""
    steps = np.abs(np.diff(shortfall, axis=1))[np.diff(shortfall == 0, axis=1)]
    return float(np.median(steps[~np.isnan(steps)])) if not np.isnan(steps).all() else 0.0


def _noise_near(shortfall: Array, is_rest: bool) -> float:
    """Return the noise on the readings that are nearest to a limit without reaching it, or 0 if they are smooth."""
    inside = np.where(shortfall > 0, shortfall, np.nan)
    differences = np.diff(inside, 3, axis=1)
    turns = (differences[:, 1:] * differences[:, :-1]).ravel()
    turns = turns[~np.isnan(turns)]
    if not len(turns) or np.mean(turns < 0) < _NOISY_TURNS:
        return 0.0
    present = ~np.isnan(differences)
    sizes = np.abs(differences[present])[np.argsort(inside[:, 1:-2][present], kind="stable")]
    count = min(_NEAREST, max(len(sizes) // 4, 1))
    near, far = np.median(sizes[:count]), np.median(sizes[-count:])
    # Noise that is a share of the signal fades towards the level of rest, and so stops there by itself.
    if is_rest and near < far / 2:
        return 0.0
    # A third difference of white noise has 20 times its variance, and the median size of that is 0.67.
    return float(near / (0.67 * np.sqrt(20)))


def _runs_into_its_limit(shortfall: Array, least: float) -> bool:
    """Tell whether one sensor's history meets its longest stay at an extreme in a straight line, from either side."""
    shortfall = shortfall[~np.isnan(shortfall)]
    edges = np.flatnonzero(np.diff(np.r_[0, shortfall == 0, 0])).reshape(-1, 2)
    first, last = edges[np.diff(edges).argmax()]
    if last - first < _PILE:
        return False
    for away in (shortfall[:first][::-1], shortfall[last:]):
        # A quiet logger shows its slope only over many samples.
        for stride in 2 ** np.arange(int(np.log2(max((last - first) / 4, 1))) + 1):
            if len(away) < 4 * stride:
                break
            entry, step, *further = np.diff(away[stride - 1 :: stride][:4], prepend=0)
            is_straight = step / _STRAIGHT**2 <= min(further) and max(entry, *further) <= _STRAIGHT * step
            if step >= least and is_straight:
                return True
    return False
