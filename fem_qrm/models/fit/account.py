"""All that a report says of the record and the problem. It is small, so a saved result keeps it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...base.validation import Array

# More curves than these would not be read, and more samples would not be seen.
_MOST_CURVES = 64
_MOST_SAMPLES = 300


@dataclass(frozen=True, eq=False)
class Fit:
    """How the sensors of one quantity are fitted.

    Attributes
    ----------
    counts, means, sizes : the number of each sensor's residuals, their mean and their root mean square, shape (m,)
    drawn : the sensors that have curves, shape (c,). If they are too many, it is those with the largest residuals.
    times, measured, residuals : some samples of each of those, shape (c, j), with NaN to fill the rows
    """

    counts: Array
    means: Array
    sizes: Array
    drawn: Array
    times: Array
    measured: Array
    residuals: Array

    @classmethod
    def of(cls, times: Array, measured: Array, residuals: Array) -> "Fit":
        """The shapes are (k,), (m, k) and (m, k)."""
        is_used = ~np.isnan(residuals)
        counts = is_used.sum(axis=1)
        divisors = np.where(counts, counts, np.nan)
        sizes = np.sqrt(np.nansum(np.square(residuals, dtype=float), axis=1) / divisors)
        live = np.flatnonzero(counts)
        drawn = np.sort(live[np.argsort(-sizes[live], kind="stable")[:_MOST_CURVES]])
        curves = np.full((3, len(drawn), min(counts.max(), _MOST_SAMPLES)), np.nan)
        for row, sensor in enumerate(drawn):
            own = np.flatnonzero(is_used[sensor])
            own = own[np.linspace(0, len(own) - 1, min(len(own), _MOST_SAMPLES)).round().astype(int)]
            curves[:, row, : len(own)] = times[own], measured[sensor, own], residuals[sensor, own]
        return cls(counts, np.nansum(residuals, axis=1, dtype=float) / divisors, sizes, drawn, *curves)


@dataclass(frozen=True, eq=False)
class Account:
    """What was `read` and `assumed`, in words, the sensors' `names`, and the `fits` by quantity."""

    read: Sequence[str]
    assumed: Sequence[tuple[str, str]]
    names: Sequence[str]
    fits: Mapping[str, Fit]
