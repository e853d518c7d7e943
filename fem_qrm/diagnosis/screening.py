"""Find the samples that a logger got wrong."""

import numpy as np
from scipy.spatial import KDTree

from ..base.validation import Array
from ..planning.setup import Record, Setup
from ..problem.data import Readings, sensor_label
from ..problem.noise import peak

# A source close to a sensor can peak within the first few samples.
_EARLIEST_SPIKE = 4


def screened(data: Readings, columns: Array) -> tuple[Array, Array, list[str]]:
    """Return value and flux at some times, with NaN for spikes and stuck sensors, and messages on the spikes."""
    value, flux, messages = data.value[:, columns], data.flux[:, columns], []
    for name, samples in (("value", value), ("flux", flux)):
        rows, moments = _spikes(samples)
        if len(rows):
            messages.append(
                f"Left out {len(rows)} spikes in the {name}, the first at sensor {sensor_label(data, rows[0])} and "
                f"t = {data.times[columns[moments[0]]]:.6g}, where it jumps to {samples[rows[0], moments[0]]:.6g}."
            )
            samples[rows, moments] = np.nan
    stuck = _stuck_sensors(data.points, value, flux)
    value[stuck] = flux[stuck] = np.nan
    return value, flux, messages


def _spikes(samples: Array) -> tuple[Array, Array]:
    """Find single samples that leave both their neighbours by far more than that sensor's noise ever does."""
    if samples.shape[1] <= 3 * _EARLIEST_SPIKE:
        return np.empty(0, dtype=int), np.empty(0, dtype=int)
    before, here = samples[:, _EARLIEST_SPIKE - 1 : -1], samples[:, _EARLIEST_SPIKE:]
    after = np.hstack([here[:, 1:], samples[:, -3:-2]])
    calm = np.clip(here, np.fmin(before, after), np.fmax(before, after))
    jumps = np.nan_to_num(np.abs(here - calm))
    large = 0.2 * peak(calm - np.fmin.reduce(calm, axis=1, keepdims=True))
    suspects = np.flatnonzero(jumps.max(axis=1) > large)
    steps = np.nan_to_num(np.abs(here - before)[suspects])
    usual = np.quantile(steps, 0.75, axis=1, keepdims=True) if len(suspects) else 0.0
    rows, moments = np.nonzero(jumps[suspects] > large + 12 * usual)
    return suspects[rows], moments + _EARLIEST_SPIKE


def _stuck_sensors(points: Array, value: Array, flux: Array) -> Array:
    """Find dead channels that log a constant: at a level no other sensor reads, or while their neighbours move."""

    def span(samples: Array) -> Array:
        return np.nan_to_num(np.fmax.reduce(samples, axis=1) - np.fmin.reduce(samples, axis=1))

    swing, level = span(value), np.fmax.reduce(value, axis=1)
    flat, moving = np.flatnonzero((swing == 0) & ~np.isnan(level)), np.flatnonzero(swing > 0)
    if not len(flat) or len(flat) > len(moving):
        return flat[:0]
    nearest = moving[KDTree(points[moving]).query(points[flat])[1]]
    # A steady value with a changing flux is a wall held at that value.
    silent = span(flux)[flat] == 0
    astray = np.abs(level[flat] - level[nearest]) > 3 * np.ptp(level[moving]) + 3 * swing.max()
    return flat[astray | (silent & (swing[nearest] > 0.1 * swing.max()))]


def screened_record(setup: Setup, data: Readings) -> Record:
    """Cut a record to the window, screen it and scale it."""
    return setup.record(data, *screened(data, setup.window.columns))
