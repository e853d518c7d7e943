"""The heat transfer coefficient of a wall whose flux and value were found: h = flux / (ambient - value)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.validation import Array
from ..problem.history import Level, level_at, parse_level
from .histories import FoundHistory

# A ratio means nothing unless its divisor is this many standard deviations from zero.
_CLEAR = 3.0


@dataclass(frozen=True)
class Transfer:
    history: FoundHistory
    ambient: Level

    def at(self, times: Any, points: Any = None) -> tuple[Array, Array]:
        """Return h and its standard deviation, with the shapes that `FoundHistory.at` gives."""
        history = self.history
        times = history.checked_times("times", times)
        flux, value = history.courses["flux"], history.courses["value"]
        assert history.covariance is not None
        correlation = history.covariance / (flux.std * value.std).clip(1e-300)
        tables = flux.mean, flux.std, value.mean, value.std, correlation
        q, q_std, u, u_std, correlation = (history.at(table, times, points) for table in tables)
        drop = level_at(self.ambient, times.ravel()).reshape(times.shape) - u
        drop = np.where(np.abs(drop) > _CLEAR * u_std, drop, np.nan)
        h = q / drop
        variance = q_std**2 + 2 * correlation * q_std * h * u_std + (h * u_std) ** 2
        return h, np.sqrt(np.maximum(variance, 0)) / np.abs(drop)

    def at_values(self, values: Array) -> tuple[Array, Array]:
        """Return the same when the mean of the surface first passes each of some values."""
        times = self.history.times
        surface = self.history.courses["value"].mean[0]
        above = surface - values.reshape(-1, 1)
        passes = (above[:, :-1] * above[:, 1:] <= 0) & (np.diff(surface) != 0)
        first = passes.argmax(axis=1)
        is_passed = passes.any(axis=1)
        share = (values.ravel() - surface[first]) / np.where(is_passed, np.diff(surface)[first], np.inf)
        h, std = (np.where(is_passed, one, np.nan) for one in self.at(times[first] + share * np.diff(times)[first]))
        return h.reshape(values.shape), std.reshape(values.shape)


def transfers_of(histories: Mapping[str, FoundHistory], ambient: Any) -> list[Transfer]:
    """Return that of each wall among some histories, or none without an ambient."""
    walls = [history for history in histories.values() if history.area is not None]
    return [] if ambient is None else [Transfer(wall, parse_level("ambient", ambient)) for wall in walls]
