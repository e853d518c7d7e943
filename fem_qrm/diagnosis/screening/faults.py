"""Find the samples that a logger got wrong, and take off the offsets that a rest before the start shows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import KDTree

from ...base.errors import InputError
from ...base.validation import Array
from ...forward.walls import flux_factors
from ...planning.record import Record
from ...planning.settings import Settings
from ...planning.setup import Setup
from ...problem.data import Readings, sensor_label
from ...problem.history import Series
from ...problem.noise import peak, rounding_step

# A spike leaves its neighbours by this share of the signal, and by this many of the sensor's usual steps.
_LARGE = 0.2
_USUAL_STEPS = 12
# A source close to a sensor can peak within the first few samples. A spike there must also dwarf the next steps.
_EARLY = 4
_NEXT_STEPS = 12
# A sensor that never moves is dead only if those around it all move by this many steps of the rounding.
_VISIBLE_STEPS = 4


@dataclass(frozen=True)
class Screened:
    """Value and flux at some times, shape (m, k), with NaN for spikes and stuck sensors."""

    value: Array
    flux: Array
    resolution: float
    messages: list[str]


def screened(
    data: Readings,
    columns: Array,
    start: float,
    settings: Settings,
    is_held: Array,
    allows_pulses: bool = False,
    gains: Sequence[Series] = (),
) -> Screened:
    """`is_held`, shape (m,), marks the sensors on a fixed wall. An unknown history or a spray `allows_pulses`.

    The flux jumps with the `gains`.
    """
    samples = {"value": data.value[:, columns], "flux": data.flux[:, columns]}
    is_at_switch, is_after_switch = _switches(gains, data.times[columns].clip(start))
    # The flux has two values at that instant.
    samples["flux"][:, is_at_switch] = np.nan
    messages = []
    for name, part in samples.items():
        rows, moments = _spikes(part, allows_pulses)
        is_true = is_after_switch[moments] & (name == "flux")
        rows, moments = rows[~is_true], moments[~is_true]
        if len(rows):
            messages.append(
                f"Left out {len(rows)} spikes in the {name}, the first at sensor {sensor_label(data, rows[0])} and "
                f"t = {data.times[columns[moments[0]]]:.6g}, where it jumps to {part[rows[0], moments[0]]:.6g}."
            )
            part[rows, moments] = np.nan
    value, flux = samples.values()
    resolution = rounding_step(value) if settings.noise.resolution is None else settings.noise.resolution
    stuck = _stuck_sensors(data.points, value, flux, resolution, is_held)
    value[stuck] = flux[stuck] = np.nan
    if settings.at_rest:
        value -= _resting_offsets(data, start, settings.background)
    return Screened(value, flux, resolution, messages)


def cut_to_window(setup: Setup, data: Readings, kept: Readings) -> Record:
    """Spikes are sought among all the `data`, since a steep fall beside a gap would pass for one."""
    window = setup.window
    gains = flux_factors(setup.body, setup.settings.walls)
    clean = screened(data, window.columns, window.start, setup.settings, setup.on_fixed_wall, setup.has_events, gains)
    for name in ("value", "flux") if kept is not data else ():
        getattr(clean, name)[np.isnan(getattr(kept, name)[:, window.columns])] = np.nan
    return replace(setup.record(kept, clean.value, clean.flux, clean.resolution), doubts=tuple(clean.messages))


def _switches(gains: Sequence[Series], times: Array) -> tuple[Array, Array]:
    """Tell at which times a gain jumps, and at which one has changed much since the time before."""
    is_at = np.zeros(len(times), dtype=bool)
    is_after = np.zeros(len(times), dtype=bool)
    instant = max(1e-8 * np.ptp(times), 4 * np.spacing(np.abs(times).max()))
    for gain in gains:
        before, after = (np.interp(times + side * instant, gain.times, gain.values) for side in (-1, 1))
        is_at |= ~np.isclose(before, after, rtol=_LARGE**2)
        is_after[1:] |= ~np.isclose(before[:-1], after[1:], rtol=_LARGE)
    return is_at, is_after


def _resting_offsets(data: Readings, start: float, level: float | None) -> Array:
    """Return how far each sensor read from the common level before the start, shape (m, 1)."""
    before = np.ma.masked_invalid(data.value[:, data.times < start])
    if not before.count():
        raise InputError(
            f"at_rest=True needs values from before the start at t = {start:.10g}, and the record has none. "
            "Give start=, or leave at_rest out."
        )
    # The median sets spikes aside, and the mean of the rest sees through rounding.
    deviation = np.ma.abs(before - np.ma.median(before, axis=1, keepdims=True))
    usual = np.ma.masked_where(deviation > 5 * np.quantile(deviation.compressed(), 0.95), before)
    levels = usual.mean(axis=1, keepdims=True)
    return np.asarray((levels - (levels.mean() if level is None else level)).filled(0.0))


def _spikes(samples: Array, allows_pulses: bool) -> tuple[Array, Array]:
    """Find single samples that leave both their neighbours by far more than that sensor's noise ever does."""
    if samples.shape[1] <= 3 * _EARLY:
        return np.empty(0, dtype=int), np.empty(0, dtype=int)
    before = np.hstack([samples[:, 2:3], samples[:, :-1]])
    after = np.hstack([samples[:, 1:], samples[:, -3:-2]])
    calm = np.clip(samples, np.fmin(before, after), np.fmax(before, after))
    jumps = np.nan_to_num(np.abs(samples - calm))
    large = _LARGE * peak(calm - np.fmin.reduce(calm, axis=1, keepdims=True))
    # A sensor that was never read twice running has no steps to be judged by.
    suspects = np.flatnonzero((jumps.max(axis=1) > large) & ~np.isnan(samples - before).all(axis=1))
    if not len(suspects):
        return suspects, suspects
    steps = np.abs(samples - before)[suspects]
    # A gap is no step of zero.
    threshold = large + _USUAL_STEPS * np.nanquantile(steps, 0.75, axis=1, keepdims=True) + np.zeros(steps.shape)
    steps = np.nan_to_num(steps)
    threshold[:, :_EARLY] += _NEXT_STEPS * sliding_window_view(steps[:, 2 : _EARLY + 3], 2, axis=1).max(axis=2)
    is_spike = jumps[suspects] > threshold
    if allows_pulses:
        tails = ((after - before) * np.sign(samples - calm))[suspects]
        is_spike &= ~(tails > _LARGE * jumps[suspects])
    # What many sensors do at once at the start is a wall that takes hold.
    is_spike[:, :_EARLY] &= is_spike[:, :_EARLY].sum(axis=0) <= max(2, len(samples) // 10)
    rows, moments = np.nonzero(is_spike)
    return suspects[rows], moments


def _stuck_sensors(points: Array, value: Array, flux: Array, resolution: float, is_held: Array) -> Array:
    """Find dead channels that log a constant: at a level no other sensor reads, or while their neighbours move."""

    def span(samples: Array) -> Array:
        return np.nan_to_num(np.fmax.reduce(samples, axis=1) - np.fmin.reduce(samples, axis=1))

    swing, level = span(value), np.fmax.reduce(value, axis=1)
    flat = np.flatnonzero((swing == 0) & ((~np.isnan(value)).sum(axis=1) > 1))
    moving = np.flatnonzero(swing > 0)
    if not len(flat) or len(flat) > len(moving):
        return flat[:0]
    nearest = moving[KDTree(points[moving]).query(points[flat])[1]]
    # A steady value with a changing flux is a wall held at that value, even if nobody said so.
    silent = span(flux)[flat] == 0
    astray = np.abs(level[flat] - level[nearest]) > 3 * np.ptp(level[moving]) + 3 * swing.max()
    read = np.flatnonzero(~np.isnan(level))
    around = read[KDTree(points[read]).query(points[flat], k=np.arange(2, min(len(read), 3) + 1))[1]]
    should_move = (swing[nearest] > 0.1 * swing.max()) & (swing[around].min(axis=1) >= _VISIBLE_STEPS * resolution)
    return flat[(astray | (silent & should_move)) & ~is_held[flat]]
