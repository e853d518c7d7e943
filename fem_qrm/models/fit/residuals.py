"""What an answer leaves of each sample."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...base.validation import Array
from ...planning.record import Record
from ...planning.setup import Setup

QUANTITIES = ("value", "flux")


@dataclass(frozen=True, eq=False)
class Residuals:
    """Measured less predicted in the user's units, shape (m, k), at `times` on the record's clock, shape (k,).

    A sample that was not used is NaN, and a quantity without any is left out.
    """

    times: Array
    by_quantity: Mapping[str, Array]

    @classmethod
    def of(cls, times: Array, value: Array, flux: Array) -> "Residuals":
        both = zip(QUANTITIES, (value, flux), strict=True)
        return cls(times, {name: misses.astype(np.float32) for name, misses in both if not np.isnan(misses).all()})

    def only(self, sensors: Array | slice, times: Array | slice) -> "Residuals":
        return Residuals(self.times[times], {name: one[sensors][:, times] for name, one in self.by_quantity.items()})

    @classmethod
    def joined(cls, count: int, parts: Sequence[tuple[Array, "Residuals"]]) -> "Residuals":
        """Put those of spans or pieces together. Each comes with the numbers of its sensors among all `count`."""
        times = np.unique(np.concatenate([part.times for _, part in parts]))
        whole = {name: np.full((count, len(times)), np.nan, np.float32) for name in QUANTITIES}
        for sensors, part in parts:
            for name, misses in part.by_quantity.items():
                whole[name][np.ix_(sensors, np.searchsorted(times, part.times))] = misses
        return cls.of(times, **whole)


def residuals_of(setup: Setup, record: Record, value: Array, flux: Array) -> Residuals:
    """Return those of a scaled prediction, shapes (m, k). A corner has no one normal, so no flux is predicted there."""
    of_flux = np.where(setup.sensors.at_corner[:, None], np.nan, record.flux - flux) / setup.body.flux_scale
    return Residuals.of(record.data.times[setup.window.columns], record.value - value, of_flux)
