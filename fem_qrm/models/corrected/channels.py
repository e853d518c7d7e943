"""Reduce a record to rows: means over a group of neighbouring sensors and a span of time.

The model is linear, so a mean of samples is predicted exactly by the mean of their responses. Groups and spans are
as fine as the response is, so little is lost, and a camera or a fast logger costs no more than they do.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from ...base.validation import Array
from ...elements.quadrature import rows_matrix
from ...forward.time_grid import TimeGrid
from ...planning.record import Record
from ...planning.setup import CorrectedSetup
from ...sensors.groups import averaging, group_nearby
from . import tuning


@dataclass(frozen=True)
class Channels:
    """Groups of sensors of one quantity.

    Attributes
    ----------
    averaging : sparse, shape (channels, m)
    lags : each channel's time constant, scaled
    """

    quantity: str
    averaging: sparse.csr_array
    lags: Array

    @classmethod
    def of(cls, setup: CorrectedSetup, record: Record, quantity: str, used: Array) -> "Channels":
        sensors, plan = setup.sensors, setup.resolution
        lags = setup.lags * (quantity == "value")
        members = np.flatnonzero(used)
        filled = _in_bins(setup, ~np.isnan(getattr(record, quantity)[members])) > 0
        # Sensors with a few gaps are grouped with complete ones; the others only with those of the same times.
        filled |= (filled.sum(axis=1) >= tuning.NEARLY_COMPLETE * filled.any(axis=0).sum())[:, None]
        traits = np.column_stack([np.where(sensors.on_boundary, sensors.stretches, -1)[members], lags[members], filled])
        labels = np.zeros(0, dtype=int)
        if len(members):
            radius = plan.sensor_radius if sensors.on_boundary[members].all() else plan.inner_sensor_radius
            kinds = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
            labels = group_nearby(sensors.scaled[members], kinds, radius)
            while (labels.max() + 1) * filled.any(axis=0).sum() > tuning.MOST_ROWS and radius < setup.scales.depth:
                radius *= 1.15
                labels = group_nearby(sensors.scaled[members], kinds, radius)
        mean = averaging(labels, members, len(used))
        return cls(quantity, mean, mean @ lags)

    def __len__(self) -> int:
        return len(self.lags)


@dataclass(frozen=True)
class Rows:
    """The means for some `Channels`, channel by channel. Arrays have shape (p,) unless stated.

    Attributes
    ----------
    channel, span : which channel and which bin of time each row is from
    weights : sparse, shape (p, k): the weight of each time in the row's mean
    sensors : how many sensors it averages
    additive, relative : its variance under unit additive noise, and under unit multiplicative noise
    """

    channels: Channels
    channel: Array
    span: Array
    weights: sparse.csr_array
    sensors: Array
    additive: Array
    relative: Array

    @classmethod
    def of(cls, setup: CorrectedSetup, channels: Channels, samples: Array) -> "Rows":
        """Lay out the rows for samples, shape (m, k), with NaN for those that are missing."""
        present = channels.averaging @ (~np.isnan(samples)).astype(float)
        sensors = np.diff(channels.averaging.indptr)
        counts = present * sensors[:, None]
        totals = _in_bins(setup, channels.averaging @ np.nan_to_num(samples))
        signal = (totals / np.maximum(_in_bins(setup, present), 1e-300))[:, setup.window.bins]
        channel, moment = np.nonzero(counts)
        keys, row = np.unique(channel * setup.window.n_modes + setup.window.bins[moment], return_inverse=True)
        counts, signal = counts[channel, moment], signal[channel, moment]
        shares = counts / np.bincount(row, counts)[row]
        weights = sparse.csr_array((shares, (row, moment)), shape=(len(keys), samples.shape[1]))
        additive = np.bincount(row, shares**2 / counts, len(keys))
        relative = np.bincount(row, (shares * signal) ** 2 / counts, len(keys))
        channel, span = np.divmod(keys, setup.window.n_modes)
        return cls(channels, channel, span, weights, sensors[channel], additive, relative)

    def __len__(self) -> int:
        return len(self.channel)

    def means(self, samples: Array, s: Array) -> Array:
        """Average samples, shape (m, k), at the scaled times `s`."""
        gaps = np.isnan(samples)
        bridged = np.where(gaps, 0.0, samples)
        for sensor in np.flatnonzero(gaps.any(axis=1) & ~gaps.all(axis=1)):
            # A sensor's gap counts only where the others of its group have samples.
            bridged[sensor] = np.interp(s, s[~gaps[sensor]], samples[sensor, ~gaps[sensor]])
        return self.of_histories(self.channels.averaging @ bridged)

    def of_histories(self, histories: Array) -> Array:
        """Average each channel's history at the sample times, shape (channels, k)."""
        entries = self.weights.tocoo()
        return np.bincount(entries.row, entries.data * histories[self.channel[entries.row], entries.col], len(self))

    def on_grid(self, grid: TimeGrid, s: Array) -> Array:
        """Return each row as a functional of the true history on a grid, lag included: shape (p, nodes)."""
        functionals = (self.weights @ grid.interpolation(s)).toarray()
        lags = self.channels.lags[self.channel]
        if lags.any():
            functionals[lags > 0] = grid.through_lag(functionals[lags > 0], lags[lags > 0])
        return np.asarray(functionals)

    @cached_property
    def blocks(self) -> list[slice]:
        """The rows of each channel."""
        edges = np.searchsorted(self.channel, np.arange(len(self.channels) + 1))
        return [slice(first, last) for first, last in pairwise(edges)]


def _in_bins(setup: CorrectedSetup, samples: Array) -> Array:
    """Sum samples, shape (m, k), within each bin of time."""
    bins = setup.window.bins
    return np.asarray(samples @ rows_matrix(np.ones((len(bins), 1)), bins[:, None], setup.window.n_modes))
