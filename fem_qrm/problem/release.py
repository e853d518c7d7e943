"""An unknown source that takes time to deliver f."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import integrate

from ..base.errors import InputError
from ..base.validation import Array, positive_number
from .history import Series
from .operator import Operator, nonlinear_terms


def parse_release(name: str, given: Any) -> float | Series | None:
    """Return a duration or a logged rate, or None for an instant."""
    if isinstance(given, list | tuple) and len(given) == 2 and np.ndim(given[0]):
        given = Series(*given)
    if isinstance(given, str | list | tuple) or (callable(given) and not isinstance(given, Series)):
        raise InputError(f"{name} must be a length of time, or a Series of the source's rate; got {given!r:.60}.")
    if not isinstance(given, Series):
        return positive_number(name, given, allow_zero=True) or None
    if given.values.min() < 0 or not given.values.any():
        raise InputError(
            f"The rate in {name} must be zero or more, and somewhere above zero; it runs from {given.values.min():g} "
            f"to {given.values.max():g}. Only its shape counts, so clip it at zero or change its sign."
        )
    return given


def require_definite_release(operator: Operator, release: float | Series | None) -> None:
    if release is not None and "capacity" in nonlinear_terms(operator):
        raise InputError(
            "A release delivers the capacity times f, which has no one meaning if the capacity depends on u. Give its "
            "mean over the range of u, or set start= to the end of the release and leave release out."
        )


@dataclass(frozen=True)
class Release:
    """The share of f that arrives in unit time: linear between `times` on the record's clock, and zero outside."""

    times: Array
    rates: Array

    @classmethod
    def of(cls, given: float | Series | None, start: float) -> "Release | None":
        if given is None:
            return None
        series = given if isinstance(given, Series) else Series([start, start + given], [1, 1])
        active = np.flatnonzero(series.values)
        kept = slice(max(active[0] - 1, 0), active[-1] + 2)
        times, rates = series.times[kept], series.values[kept]
        if times[0] < start:
            raise InputError(
                f"The release begins at t = {times[0]:.10g}, before the start at t = {start:.10g}. Give "
                f"start={times[0]:.10g}, or put the release on the record's clock."
            )
        return cls(times, rates / np.trapezoid(rates, times))

    def __call__(self, t: Any) -> Array:
        # Rounding must not put the ends themselves outside.
        slack = 4 * np.spacing(np.abs(self.times).max())
        is_on = (t >= self.times[0] - slack) & (t <= self.times[-1] + slack)
        return np.asarray(is_on * np.interp(t, self.times, self.rates))

    def quantiles(self, count: int) -> Array:
        """Return about the times at which each of `count` equal portions arrives."""
        arrived = integrate.cumulative_trapezoid(self.rates, self.times, initial=0)
        return np.asarray(np.interp((np.arange(count) + 0.5) / count, arrived, self.times))
