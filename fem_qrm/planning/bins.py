"""The corrected model's window, and the bins of time in which it averages the samples."""

from dataclasses import dataclass

import numpy as np

from ..base import limits
from ..base.errors import InputError
from ..base.ties import TIE, round_up
from ..base.validation import Array
from ..problem.data import Readings
from ..problem.history import Level, level_at
from ..problem.noise import peak, rms
from ..problem.release import Release
from ..problem.time_basis import UnitBasis
from .histories.resolution import Pace, even_knots
from .scales import Scales
from .settings import Settings
from .tuning import (
    BIN_GROWTH,
    CLOSED_CROSSINGS,
    DECAY_TIMES,
    GROWTH_TIMES,
    LEVEL_TOLERANCE,
    MOST_HISTORY_STEPS,
    OPEN_CROSSINGS,
    SHORTEST_WINDOW,
    UNBINNED,
)
from .window import Window, columns_within, initial_time, warn_if_short

# Steps of the grid on which a level that varies is followed. Each row of the record is stored on it.
LEVEL_STEPS = 512
# For the bins, a release counts as this many instant ones.
PORTIONS = 32
_MOST_DECAY_TIMES = 1000


@dataclass(frozen=True)
class BinnedWindow(Window):
    """A window whose `n_modes` are bins of equal length in a warped time.

    Attributes
    ----------
    bins : the bin of each sample, shape (k,)
    quickest : the scaled time in which the finest detail of f fades
    passing : how many bins the drift needs over the window
    onsets : the scaled times at which equal portions of f arrive
    count : that of the bins
    pace, knot_steps : those of any unknown histories, for which there are even bins besides
    """

    bins: Array
    quickest: float
    passing: float
    onsets: Array
    count: int
    pace: Pace | None
    knot_steps: float

    @property
    def n_modes(self) -> int:
        return self.count

    def warp(self, s: Array) -> Array:
        return warp(s, self.quickest, self.passing, self.onsets)

    @property
    def resolved(self) -> float:
        """The shortest scaled time in which the sensors resolve anything of a history."""
        return self.pace.resolved / self.length if self.pace else 1.0

    @property
    def knots(self) -> Array:
        """Those of the unknown histories, scaled."""
        return even_knots(self.knot_steps)[0]


def whole_record(
    data: Readings,
    scales: Scales,
    levels: list[Level],
    is_closed: bool,
    sees_from_outside: bool,
    settings: Settings,
    seeks_histories: bool = False,
) -> Window:
    """Fill in `window`. `levels` are those of the walls and the ambient, and `is_closed` says all walls are known."""
    start = initial_time(data, settings)
    times = data.times - start
    sampled = times[(times >= 0) & ~(np.isnan(data.value) & np.isnan(data.flux)).all(axis=0)]
    if not len(sampled) or sampled[-1] <= 0:
        raise InputError(f"The record has no samples after t = {start:.10g}. Give an earlier start=.")
    length = settings.window
    release = Release.of(settings.release, start)
    _require_timely(sampled[0] - (release.times[-1] - start if release else 0.0), scales)
    if length is None and seeks_histories:
        length = float(sampled[-1])
    if length is None:
        useful = _useful_time(scales, is_closed or bool(settings.estimate))
        useful += release.times[-1] - start if release else 0.0
        useful = min(useful, sampled[-1] - sampled[0])
        signal = peak(data.value - np.fmin.reduce(data.value, axis=None))
        while useful > 2 * scales.sensor_time and _is_too_quick(levels, start, sampled[0] + useful, signal):
            useful /= 2
        last = int(np.searchsorted(sampled, (sampled[0] + useful) / (1 + TIE)))
        length = float(sampled[min(max(last, UNBINNED // 2), len(sampled) - 1)])
    columns = columns_within(times, length)
    if not len(columns):
        raise InputError(f"window={length:g} ends before the first sample, {sampled[0]:g} after start. Lengthen it.")
    if release and release.times[0] >= start + times[columns[-1]]:
        raise InputError(
            f"The release begins at t = {release.times[0]:.10g}, after the last sample that is used. Put it on the "
            "record's clock."
        )
    if sees_from_outside and not (settings.estimate or seeks_histories or settings.initial):
        warn_if_short(length, min(SHORTEST_WINDOW * scales.sensor_time, scales.crossing_time / 4), settings)
    return Window(start, length, columns, (times[columns] / length).clip(0, 1), UnitBasis(1), np.inf)


def _require_timely(delay: float, scales: Scales) -> None:
    """Refuse a first sample that comes very long after f has evened out, as when the clock counts from 1970."""
    if delay > _MOST_DECAY_TIMES * _decay_time(scales):
        raise InputError(
            f"The readings hold no trace of f: the first comes {delay:.6g} after the start, and any pattern evens out "
            f"in about {_decay_time(scales):.3g}. Give a later start=, or check the units of A and of the times."
        )


def _decay_time(scales: Scales) -> float:
    # The scaled body's longest side is 2, so its slowest mode decays at the rate A (pi / 2)^2.
    return float(max(4 / np.pi**2 / scales.diffusivities[0], scales.sensor_time, scales.contact_time))


def _useful_time(scales: Scales, is_closed: bool) -> float:
    """Return how long after its first sample a record still says something of f."""
    evened_out = DECAY_TIMES * _decay_time(scales)
    carried_off = (CLOSED_CROSSINGS if is_closed else OPEN_CROSSINGS) * scales.crossing_time
    outgrown = max(GROWTH_TIMES / scales.growths[1], scales.sensor_time) if scales.growths[1] > 0 else np.inf
    return min(evened_out, carried_off, outgrown)


def _is_too_quick(levels: list[Level], start: float, length: float, signal: float) -> bool:
    """Tell whether a level changes too fast for the grid of a window to follow it, beside the signal's range."""
    times = start + length * np.linspace(0, 1, 2 * LEVEL_STEPS + 1)
    for level in levels:
        history = level_at(level, times)
        if rms(np.diff(history, 2) / 2) > LEVEL_TOLERANCE * max(signal, np.ptp(history)):
            return True
    return False


def binned(window: Window, scales: Scales, spacing: float, settings: Settings, pace: Pace | None) -> BinnedWindow:
    """Fill in `n_modes`, with bins that follow the detail of splines `spacing` apart, and any histories' `pace`."""
    s = window.s
    length = window.length
    quickest = spacing**2 / (2 * scales.diffusivities[1] * length)
    passing = scales.speed * length / (2 * spacing)
    release = Release.of(settings.release, window.start)
    onsets = (release.quantiles(PORTIONS) - window.start) / length if release else np.zeros(1)
    steps = min(length / pace.step(s * length), MOST_HISTORY_STEPS) if pace else 0.0
    warped = warp(s, quickest, passing, onsets) + steps * s
    if settings.n_modes is None and len(s) <= UNBINNED:
        bins = np.arange(len(s))
    else:
        most = limits.MODES + round_up(steps)
        count = settings.n_modes or int(np.clip(round_up(np.ptp(warped)) + 1, UNBINNED // 2, most))
        # The first sample, which may see f itself, has a bin of its own.
        bins = round_up((count - 1) * (warped - warped[0]) / max(np.ptp(warped), 1e-300))
        bins = bins if settings.n_modes else np.unique(bins, return_inverse=True)[1]
    count = settings.n_modes or int(bins[-1]) + 1
    basis = UnitBasis(min(count, limits.MODES), settings.rate)
    knot_steps = length / pace.step(s * length, pace.knots_per_sample) if pace else 0.0
    return BinnedWindow(
        window.start, length, window.columns, s, basis, np.inf, bins, quickest, passing, onsets, count, pace, knot_steps
    )


def warp(s: Array, quickest: float, passing: float, onsets: Array) -> Array:
    """Diffusion is smooth in log time, and a drift in plain time. One unit of the result is about one bin."""
    diffused = sum(np.log1p((s - onset).clip(0) / quickest) for onset in onsets) / len(onsets)
    return np.asarray(diffused / BIN_GROWTH + passing * s)
