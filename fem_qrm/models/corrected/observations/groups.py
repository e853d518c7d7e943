"""Reduce a record to means over a group of neighbouring sensors and a bin of time.

The model is linear, so a mean of samples is predicted exactly by the mean of their responses. Groups and bins are
as fine as the response is, so little is lost, and a camera or a fast logger costs no more than they do.
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from ....base.validation import Array
from ....elements.quadrature import rows_matrix
from ....forward.time_grid import TimeGrid
from ....meshing.grading import SLOPE
from ....planning.setup import CorrectedSetup
from ....planning.tuning import BOUNDARY_SPACING, FEWEST_SPLINES, MOST_ROWS
from ....sensors.groups import averaging, group_nearby
from .. import tuning


@dataclass(frozen=True)
class SensorGroups:
    """Groups of sensors of one quantity.

    Attributes
    ----------
    averaging : sparse, shape (groups, m)
    lags : each group's time constant, scaled
    """

    averaging: sparse.csr_array
    lags: Array

    @classmethod
    def of(cls, setup: CorrectedSetup, present: Array, lags: Array, laws: Array) -> "SensorGroups":
        """Group the sensors that have any sample `present`, shape (m, k), and the same `lags` and `laws`, (m,)."""
        sensors = setup.sensors
        members = np.flatnonzero(present.any(axis=1))
        filled = _in_bins(setup, present[members]) > 0
        traits = np.column_stack([np.where(sensors.on_boundary, sensors.stretches, -1), lags, laws])[members]

        def grouped(traits: Array, radii: Array) -> Array:
            kinds = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
            return group_nearby(sensors.scaled[members], kinds, radii)

        labels = np.zeros(0, dtype=int)
        if len(members):
            is_dense = len(members) > FEWEST_SPLINES[setup.body.dim]
            radii = setup.spacing_near(sensors.scaled[members], tuning.DENSE_SLOPE if is_dense else SLOPE)
            radii *= BOUNDARY_SPACING if sensors.on_boundary[members].all() else 1
            labels = grouped(traits, radii)
            while (labels.max() + 1) * filled.any(axis=0).sum() > MOST_ROWS and radii.min() < 1:
                radii *= 1.15
                labels = grouped(traits, radii)
            # Sensors with other gaps get groups of their own, unless they are as many as a camera's lost pixels.
            by_gaps = grouped(np.column_stack([traits, filled]), radii)
            if by_gaps.max() <= labels.max() + tuning.GROUPS_FOR_GAPS:
                labels = by_gaps
        mean = averaging(labels, members, len(present))
        return cls(mean, mean @ lags)

    def __len__(self) -> int:
        return len(self.lags)


class BinnedMeans:
    """The means for some `SensorGroups`, group by group. Each sensor in a mean counts alike, and no gap is filled.

    Attributes
    ----------
    group, bin : which group and which bin of time each mean is from, shape (p,)
    sensors : how many sensors its group has
    additive : its variance under unit white noise
    """

    def __init__(self, setup: CorrectedSetup, groups: SensorGroups, present: Array) -> None:
        self._setup = setup
        self.groups = groups
        self._members = sparse.csr_array(groups.averaging > 0).astype(float)
        counts = _in_bins(setup, present)
        sensors = np.diff(groups.averaging.indptr)
        reporting = self._members @ (counts > 0)
        # One sensor cannot stand for a group, since it does not show how much the others differ.
        self.group, self.bin = np.nonzero(reporting >= np.minimum(sensors, 2)[:, None])
        self.sensors = sensors[self.group]
        self._reporting = reporting[self.group, self.bin]
        self._counts = np.maximum(counts, 1)
        self._weights = present / (self._counts * np.maximum(self._members.T @ reporting, 1))[:, setup.window.bins]
        self.additive = self._summed(self._weights**2)

    def __len__(self) -> int:
        return len(self.group)

    @property
    def is_used(self) -> Array:
        """Which samples the means hold, shape (m, k)."""
        return np.asarray(self._weights > 0)

    def with_lags(self, lags: Array) -> "BinnedMeans":
        """Return the same means for sensors with other time constants, shape (m,)."""
        means = copy(self)
        means.groups = SensorGroups(self.groups.averaging, self.groups.averaging @ lags)
        return means

    def means(self, samples: Array) -> Array:
        """Average samples, shape (m, k)."""
        return self._summed(self._weights * np.nan_to_num(samples))

    def relative(self, signal: Array) -> Array:
        """Return each mean's variance under unit multiplicative noise on a `signal`, shape (m, k)."""
        return self._summed((self._weights * np.nan_to_num(signal)) ** 2)

    def sampling_variance(self, samples: Array) -> Array:
        """Return the variance that comes from taking the sensors that reported for their whole group."""
        missing = 1 - self._reporting / self.sensors
        if not missing.any():
            return missing
        own = _in_bins(self._setup, np.where(self._weights > 0, samples, 0.0)) / self._counts
        scatter = (self._members @ own**2)[self.group, self.bin] / self._reporting - self.means(samples) ** 2
        return np.asarray(missing * scatter.clip(0) / np.maximum(self._reporting - 1, 1))

    def on_grid(self, grid: TimeGrid, gains: Array | float = 1.0) -> Array:
        """Return each mean as a functional of the true history on a grid, shape (p, nodes).

        That includes the lag, and any `gains` on the samples, shape (m, k).
        """
        window = self._setup.window
        row = np.full((len(self.groups), window.n_modes), -1)
        row[self.group, self.bin] = np.arange(len(self))
        row = row[:, window.bins]
        weights = self._members @ (self._weights * gains)
        group, moment = np.nonzero((row >= 0) & (weights > 0))
        by_time = sparse.csr_array(
            (weights[group, moment], (row[group, moment], moment)), shape=(len(self), len(window.s))
        )
        functionals = (by_time @ grid.interpolation(window.s)).toarray()
        lags = self.groups.lags[self.group]
        if lags.any():
            functionals[lags > 0] = grid.through_lag(functionals[lags > 0], lags[lags > 0])
        return np.asarray(functionals)

    @cached_property
    def by_group(self) -> list[slice]:
        """The means of each group."""
        edges = np.searchsorted(self.group, np.arange(len(self.groups) + 1))
        return [slice(first, last) for first, last in pairwise(edges)]

    def _summed(self, samples: Array) -> Array:
        return _in_bins(self._setup, self._members @ samples)[self.group, self.bin]


def _in_bins(setup: CorrectedSetup, samples: Array) -> Array:
    """Sum samples, shape (m, k), within each bin of time."""
    bins = setup.window.bins
    return np.asarray(samples @ rows_matrix(np.ones((len(bins), 1)), bins[:, None], setup.window.n_modes))
