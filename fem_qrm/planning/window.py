"""The window of the record and the number of modes.

With tau the diffusion time, the window T must be long enough for the deepest point to be felt, and
N^2 tau / T sets the finest detail that the modes resolve. Cost grows as N^3, so the window is kept short.
"""

from dataclasses import dataclass

import numpy as np

from ..base.errors import InputError, warn
from ..base.ties import TIE, exceeds, nearest_whole
from ..base.validation import Array
from ..problem.data import Readings, time_zero
from ..problem.time_basis import UnitBasis, noise_gain
from .scales import Scales
from .settings import Settings
from .tuning import (
    CROSSINGS,
    DETAIL_PER_PECLET,
    LEAST_DETAIL,
    MOST_DETAIL_FOR_DRIFT,
    MOST_STRETCH,
    PAPER_AIM,
    SHORTEST_WINDOW,
    aim_of,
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


def choose_window(data: Readings, scales: Scales, settings: Settings) -> Window:
    """Fill in `window` and `n_modes`, and warn if the record cannot show the interior."""
    aim, start = aim_of(settings), time_zero(data.times)
    times = data.times - start
    typical = _typical_times(data, times)
    if len(typical) < 2:
        raise InputError("The record has too few samples: most sensors have fewer than two from time zero on.")
    if settings.window is not None and settings.window > times[-1] * (1 + 1e-6):
        raise InputError(
            f"window={settings.window:g} is longer than the record, which ends {times[-1]:g} after its start. "
            "Lower window, in the units of the times."
        )
    needed = min(aim.length * scales.sensor_time, aim.length / PAPER_AIM.length * CROSSINGS * scales.crossing_time)
    detail = aim.detail * min(1 + DETAIL_PER_PECLET * scales.peclet, MOST_DETAIL_FOR_DRIFT)

    def within(length: float) -> Array:
        return typical[typical <= length * (1 + 1e-7)] / length

    def gain(count: int, length: float) -> float:
        s = within(length)
        # Thousands of samples say no more about the conditioning than their spread does.
        s = s[:: 1 + len(s) // 2000]
        return noise_gain(UnitBasis(count, settings.rate), s)

    length = settings.window
    if length is None:
        wanted = needed
        if settings.n_modes is not None:
            wanted = max(needed, 0.99 * settings.n_modes**2 * scales.diffusion_time / detail)
        last = min(max(int(np.searchsorted(typical, wanted / (1 + TIE))), 1), len(typical) - 1)
        longest = np.inf if settings.n_modes else MOST_STRETCH * needed
        while last < len(typical) - 1 and (last < 4 or exceeds(longest, typical[last])):
            if gain(settings.n_modes or aim.fewest_modes - 2, typical[last]) <= aim.largest_gain:
                break
            last = min(last + 1 + last // 8, len(typical) - 1)
        length = float(typical[last])

    samples, count = len(within(length)), settings.n_modes
    if count is None:
        count = nearest_whole(np.sqrt(detail * length / scales.diffusion_time))
        count = int(np.clip(count, aim.fewest_modes, aim.most_modes))
        while count > 3 and gain(count, length) > aim.largest_gain:
            count -= 1
    amplification = gain(count, length)
    if amplification > 1e6:
        raise InputError(
            f"Too few samples for n_modes={count}: the window holds {samples}, and about "
            f"{max(count, count**2 // 4)} evenly spaced ones are needed. Lower n_modes, lengthen the window "
            "or sample more often."
        )
    if amplification > 5 * aim.largest_gain:
        warn(
            f"The record is too coarsely sampled for n_modes={count}: fitting its {samples} samples amplifies "
            f"noise {amplification:.0f} times. Lower n_modes."
        )
    reached = count**2 * scales.diffusion_time / length
    _warn_if_blind(length, needed * SHORTEST_WINDOW / aim.length, reached, count, samples, settings)
    columns = np.flatnonzero((times >= -1e-9 * length) & (times <= length * (1 + 1e-7)))
    return Window(start, length, columns, times[columns] / length, UnitBasis(count, settings.rate), reached)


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
    if length < shortest:
        what = "record" if settings.window is None else "window"
        warn(
            f"The {what} is too short to see the interior: it lasts {length:.3g}, and the deepest point needs "
            f"about {shortest:.3g} to be felt. Only a layer near the boundary can be trusted. If that is a "
            "surprise, check the units of A and of the times."
        )
    if settings.n_modes is None and (detail < LEAST_DETAIL or count < 6):
        cause = (
            f"The window of {length:.3g} is too long"
            if count == aim_of(settings).most_modes and settings.window
            else "The record is too coarsely sampled"
        )
        warn(
            f"{cause} to see the interior: {samples} samples support {count} modes, so the picture is blurred "
            f"and its peaks are low. About 25 samples in the first {2.2 * shortest:.3g} are needed. If that is "
            "a surprise, check the units of A and of the times."
        )
