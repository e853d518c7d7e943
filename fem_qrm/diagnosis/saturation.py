"""Find readings that are piled at the end of an instrument's range.

A reading may also stand still because nothing happens. Two things tell a limit from that: the noise stops there, or
the history runs into it at full slope.
"""

import numpy as np

from ..base.validation import Array
from ..problem.data import starting_level

# A pile has at least this many readings, and this many times as many as lie just short of it.
_PILE = 3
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


def saturated(samples: Array, resolution: float) -> tuple[Array, float | None]:
    """Tell which samples, shape (m, k), are only a bound, and return any floor that the body seems to rest at.

    Readings at such a floor are better kept, since they say where the source is not.
    """
    is_bound, floor = np.zeros(samples.shape, dtype=bool), None
    tops, bottoms = np.fmax.reduce(samples, axis=1), np.fmin.reduce(samples, axis=1)
    moves = tops > bottoms
    if not moves.any():
        return is_bound, floor
    span, rest = float(tops[moves].max() - bottoms[moves].min()), starting_level(samples)
    assert rest is not None
    for sign, extremes in ((1, tops), (-1, bottoms)):
        limit = sign * (sign * extremes[moves]).max()
        shortfall = sign * (limit - samples[moves])
        noise = _noise_near(shortfall) if (shortfall == 0).sum() >= _PILE else 0.0
        is_piled = noise > max(resolution / 2, _LEAST_NOISE * span) and _is_crowded(shortfall, noise, resolution)
        is_at_rest = abs(limit - rest) <= _PILE * noise + resolution
        if is_piled and is_at_rest and (sign < 0 or not limit):
            floor = float(limit) if abs(limit) > _NEGLIGIBLE_FLOOR * span else floor
        elif is_piled:
            is_bound |= samples == limit
        least = max(_PILE * resolution, _LEAST_STEP * span)
        for row in np.flatnonzero(moves & ((samples == extremes[:, None]).sum(axis=1) >= _PILE)):
            is_resting = abs(extremes[row] - rest) <= _PILE * noise + resolution or not extremes[row]
            if not is_resting and _runs_into_its_limit(sign * (extremes[row] - samples[row]), least):
                is_bound[row] |= samples[row] == extremes[row]
                is_bound |= (samples == limit) & (extremes[row] == limit)
    return is_bound, floor


def _noise_near(shortfall: Array) -> float:
    """Return the noise on the readings that are nearest to a limit without reaching it, or 0 if they are smooth."""
    inside = np.where(shortfall > 0, shortfall, np.nan)
    differences = np.diff(inside, 3, axis=1)
    turns = (differences[:, 1:] * differences[:, :-1]).ravel()
    turns = turns[~np.isnan(turns)]
    if not len(turns) or np.mean(turns < 0) < _NOISY_TURNS:
        return 0.0
    present = ~np.isnan(differences)
    nearest = np.argsort(inside[:, 1:-2][present], kind="stable")[:_NEAREST]
    # A third difference of white noise has 20 times its variance, and the median size of that is 0.67.
    return float(np.median(np.abs(differences[present][nearest])) / (0.67 * np.sqrt(20)))


def _is_crowded(shortfall: Array, noise: float, resolution: float) -> bool:
    """Unrounded readings are never equal by chance. Rounded ones are about as often as at the next step."""
    short = (shortfall > 0) & (shortfall < (1.5 * resolution if resolution else 1e-2 * noise))
    return bool((shortfall == 0).sum() >= _PILE * (short.sum() + 1 + bool(resolution)))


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
