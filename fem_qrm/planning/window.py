"""The window of the record and the number of modes.

With tau the diffusion time, the window T must be long enough for the deepest point to be felt, and
N^2 tau / T sets the finest detail that the modes resolve. Cost grows as N^3, so the window is kept short.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..base.errors import BeyondPaperModel, InputError, warn
from ..base.ties import TIE, exceeds, nearest_whole
from ..base.validation import Array
from ..problem.data import Readings, time_zero
from ..problem.time_basis import STABLE_GAIN, UnitBasis, noise_gain
from .scales import Scales
from .settings import Settings
from .tuning import (
    CROSSINGS,
    DETAIL,
    DETAIL_PER_PECLET,
    FEWEST_MODES,
    LEAST_DETAIL,
    MODES_PER_DEPTH_DRIFTED,
    MOST_DETAIL_FOR_DRIFT,
    MOST_MODES,
    MOST_STRETCH,
    SAMPLES_IN_WINDOW,
    SHORTEST_WINDOW,
    WINDOW,
)


@dataclass(frozen=True)
class Window:
    """The span of time that is used.

    Attributes
    ----------
    start, length : in the user's units
    columns : which samples of the record fall in it
    s : their scaled times, from 0 to 1
    detail : N^2 tau / T
    """

    start: float
    length: float
    columns: Array
    s: Array
    basis: UnitBasis
    detail: float

    @property
    def n_modes(self) -> int:
        return self.basis.size


def columns_within(times: Array, length: float) -> Array:
    """Return the samples whose times, counted from the initial state, fall in a window."""
    return np.flatnonzero((times >= -1e-9 * length) & (times <= length * (1 + 1e-7)))


def initial_time(data: Readings, settings: Settings) -> float:
    """Return the instant of f, and check that the record and any window that was asked for follow it."""
    start = time_zero(data.times) if settings.start is None else settings.start
    lasts = data.times[-1] - start
    if lasts <= 0:
        raise InputError(
            f"The record ends at t = {data.times[-1]:.10g}, so it holds nothing from after the initial state at "
            f"t = {start:.10g}. Give start=, the earlier instant that you want to see, on the record's clock."
        )
    if settings.window is not None and exceeds(settings.window, lasts):
        raise InputError(
            f"window={settings.window:g} is longer than the record, which ends {lasts:g} after its start. "
            "Lower window, in the units of the times. A forecast needs none: ask the result for state(points, t)."
        )
    return start


def needed_window(scales: Scales) -> float:
    """Return how long it takes for all of the body to be felt by the sensors."""
    return min(WINDOW * scales.sensor_time, CROSSINGS * scales.crossing_time)


def choose_window(data: Readings, scales: Scales, settings: Settings) -> Window:
    """Fill in `window` and `n_modes` for the paper's model, and warn if the record cannot show the interior."""
    start = initial_time(data, settings)
    times = data.times - start
    typical = _typical_times(data, times)
    if len(typical) < 3:
        raise BeyondPaperModel(
            "The paper's model needs three or more samples from most sensors. Use model='corrected'.",
            "there are too few samples",
        )
    if settings.start is not None and exceeds(typical[0], 2 * (typical[1] - typical[0])):
        raise BeyondPaperModel(
            f"The paper's model needs samples from start={start:.10g} on, and they begin {typical[0]:g} later. Use "
            "model='corrected'.",
            "the record begins after start",
        )
    needed = needed_window(scales)
    detail = DETAIL * min(1 + DETAIL_PER_PECLET * scales.peclet, MOST_DETAIL_FOR_DRIFT)

    def within(length: float) -> Array:
        return typical[typical <= length * (1 + 1e-7)] / length

    @cache
    def basis(count: int) -> UnitBasis:
        return UnitBasis(count, settings.rate)

    @cache
    def gain(count: int, length: float) -> float:
        s = within(length)
        # Thousands of samples say no more about the conditioning than their spread does.
        s = s[:: 1 + len(s) // 2000]
        return noise_gain(basis(count), s)

    length = settings.window
    if length is None:
        wanted = needed
        if settings.n_modes is not None:
            wanted = max(needed, 0.99 * settings.n_modes**2 * scales.diffusion_time / detail)
        last = min(max(int(np.searchsorted(typical, wanted / (1 + TIE))), 1), len(typical) - 1)
        longest = np.inf if settings.n_modes else MOST_STRETCH * needed
        while last < len(typical) - 1 and (last < 4 or exceeds(longest, typical[last])):
            if gain(settings.n_modes or FEWEST_MODES - 2, typical[last]) <= STABLE_GAIN:
                break
            last = min(last + 1 + last // 8, len(typical) - 1)
        length = float(typical[last])

    samples, count = len(within(length)), settings.n_modes
    if count is None:
        count = nearest_whole(np.sqrt(detail * length / scales.diffusion_time))
        count = max(count, nearest_whole(MODES_PER_DEPTH_DRIFTED * scales.peclet * length / scales.diffusion_time))
        count = int(np.clip(count, FEWEST_MODES, MOST_MODES))
        while count > 3 and gain(count, length) > STABLE_GAIN:
            count -= 1
    amplification = gain(count, length)
    if amplification > 1e6:
        raise InputError(
            f"Too few samples for n_modes={count}: the window holds {samples}, and about "
            f"{max(count, count**2 // 4)} evenly spaced ones are needed. Lower n_modes, lengthen the window "
            "or sample more often."
        )
    if amplification > 5 * STABLE_GAIN:
        warn(
            f"The record is too coarsely sampled for n_modes={count}: fitting its {samples} samples amplifies "
            f"noise {amplification:.0f} times. Lower n_modes."
        )
    reached = count**2 * scales.diffusion_time / length
    _warn_if_blind(length, needed * SHORTEST_WINDOW / WINDOW, reached, count, samples, settings)
    columns = columns_within(times, length)
    return Window(start, length, columns, times[columns] / length, basis(count), reached)


def _typical_times(data: Readings, times: Array) -> Array:
    """Return the times, from zero on, at which a typical sensor has samples."""
    present = ~np.isnan(np.vstack([data.value, data.flux])) & (times >= -1e-9 * times[-1])
    counts = present.sum(axis=1)
    live = np.flatnonzero(counts)
    if not len(live):
        return times[:0]
    shares = present[live].mean(axis=0)
    if (shares > 0.5).sum() >= np.median(counts[live]):
        return times[shares > 0.5]
    return times[present[live[np.argsort(counts[live], kind="stable")[len(live) // 2]]]]


def _warn_if_blind(length: float, shortest: float, detail: float, count: int, samples: int, settings: Settings) -> None:
    warn_if_short(length, shortest, settings)
    if settings.n_modes is None and (detail < LEAST_DETAIL or count < 6):
        cause = (
            f"The window of {length:.3g} is too long"
            if count == MOST_MODES and settings.window
            else "The record is too coarsely sampled"
        )
        warn(
            f"{cause} to see the interior: {samples} samples support {count} modes, so detail is lost and "
            f"peaks may come out too low or too high. About {SAMPLES_IN_WINDOW} samples in the first "
            f"{2.2 * shortest:.3g} are needed. If that is a surprise, check the units of A and of the times."
        )


def warn_if_short(length: float, shortest: float, settings: Settings) -> None:
    if exceeds(shortest, length):
        what = "record" if settings.window is None else "window"
        warn(
            f"The {what} is too short to see the interior: it lasts {length:.3g}, and the deepest point needs "
            f"about {shortest:.3g} to be felt. Only the sensors' surroundings can be trusted. If that is a "
            "surprise, check the units of A and of the times."
        )
