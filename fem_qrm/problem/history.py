"""Levels that may change in time, such as a wall's value or the ambient."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from ..base.errors import InputError
from ..base.validation import Array, finite_number, real_array
from .data import increasing_times
from .formula import Formula


def _refuse_sum(*_: Any) -> NoReturn:
    raise InputError(
        "A series can only be multiplied. Make a new one of its times and values, or write the sum as a function, as "
        "in lambda x, y, t: base(x, y) + tide(x, y) * series(t)."
    )


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Series:
    """A logged level, linear between its samples.

    Parameters
    ----------
    times : array_like, shape (k,)
        Increasing, on the clock of the record. They must cover the part of it that is used.
    values : array_like, shape (k,)
        NaN marks a missing sample.

    Notes
    -----
    A series can be A, b or c, or an entry of one. So can ``pattern * series``, for a pattern in any form that the
    coefficient takes, such as a velocity field on the mesh that follows a gauge.

    Examples
    --------
    >>> float(qrm.Series([0, 60], [20, 23])(20))
    21.0
    """

    times: Array
    values: Array
    # An array then leaves its product with a series to the series.
    __array_ufunc__ = None

    def __init__(self, times: Any, values: Any) -> None:
        times, values = increasing_times(times), real_array("values", values, allow_nan=True)
        if values.shape != times.shape or (~np.isnan(values)).sum() < 2:
            raise InputError(
                f"values must have the shape of times, {times.shape}, and two or more samples; got {values.shape}."
            )
        object.__setattr__(self, "times", times[~np.isnan(values)])
        object.__setattr__(self, "values", values[~np.isnan(values)])

    def __repr__(self) -> str:
        return f"Series({len(self.times)} samples from t = {self.times[0]:g} to {self.times[-1]:g})"

    def __call__(self, t: Any) -> Array:
        first, last = self.times[[0, -1]]
        # A logger's samples may fall just short of the record's ends.
        beyond = max(first - np.min(t), np.max(t) - last)
        if beyond > 0 and beyond > np.median(np.diff(self.times)):
            raise InputError(
                f"A logged series runs from t = {first:.10g} to {last:.10g}, but is needed from {np.min(t):.10g} to "
                f"{np.max(t):.10g}. Extend it, put it on the record's clock, or shorten the window."
            )
        return np.asarray(np.interp(t, self.times, self.values))

    def __mul__(self, pattern: Any) -> Any:
        """Return a scaled series for a number, and otherwise a coefficient that follows this one."""
        if isinstance(pattern, numbers.Real):
            return Series(self.times, finite_number("The factor of a series", pattern) * self.values)
        if isinstance(pattern, Mapping):
            return {key: self * entry for key, entry in pattern.items()}
        return Modulated(pattern, self)

    __rmul__ = __mul__

    def __neg__(self) -> Any:
        return self * -1.0

    def __truediv__(self, divisor: float) -> Any:
        return self * (1 / divisor)

    __add__ = __radd__ = __sub__ = __rsub__ = _refuse_sum


@dataclass(frozen=True, eq=False, repr=False)
class Modulated:
    """A `pattern` times a `series`."""

    pattern: Any
    series: Series
    __array_ufunc__ = None

    def __repr__(self) -> str:
        return f"{self.pattern!r} * {self.series!r}"

    def __mul__(self, factor: Any) -> "Modulated":
        if isinstance(factor, Series):
            return Modulated(self, factor)
        return Modulated(self.pattern, self.series * finite_number("The factor of a pattern times a series", factor))

    __rmul__ = __mul__

    def __neg__(self) -> "Modulated":
        return self * -1.0

    def __truediv__(self, divisor: float) -> "Modulated":
        return self * (1 / divisor)

    __add__ = __radd__ = __sub__ = __rsub__ = _refuse_sum


@dataclass(frozen=True)
class Unknown:
    """A history for `reconstruct` to find: a wall's flux, its value or its fluid's temperature, or a heating's.

    Parameters
    ----------
    along_wall : bool
        It varies along its wall too, as under a moving torch.

    Examples
    --------
    >>> qrm.Neumann(qrm.Unknown())
    Neumann(flux=Unknown(along_wall=False))
    """

    along_wall: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.along_wall, bool | np.bool_):
            raise InputError(f"along_wall must be True or False, got {self.along_wall!r:.60}.")

    def __call__(self, t: Any) -> Array:
        raise InputError(
            "A wall or a heating has an Unknown history, which only reconstruct and Solver can take. Give a number, a "
            "formula in t, a function or a Series here."
        )


Level = float | Callable[[Any], Any]


def parse_level(name: str, given: Any, may_be_unknown: bool = False) -> Level:
    """Return a number, or a function of time from a function, a formula in t, or a pair (times, values)."""
    if given is Unknown:
        raise InputError(f"{name} is the class Unknown. Write Unknown(), with its brackets.")
    if isinstance(given, Unknown) and not may_be_unknown:
        raise InputError(f"{name} cannot be Unknown. Only a wall's flux, value or ambient can, or a heating's history.")
    if isinstance(given, str) and given.strip().lower() == "unknown" and may_be_unknown:
        raise InputError(f"{name} is the word {given!r}, as in a problem file. In Python, write Unknown().")
    if isinstance(given, str):
        return Formula(given, name, variables=("t",))
    if isinstance(given, list | tuple) and len(given) == 2:
        return Series(*given)
    return given if callable(given) else finite_number(name, given)  # type: ignore[no-any-return]


def require_logged_throughout(name: str, level: Level, start: float, end: float, how: str = "") -> None:
    """A level may be held for a sample past the end of its log. A power or a coefficient may have been switched."""
    if isinstance(level, Series) and max(level.times[0] - start, end - level.times[-1]) > 0.01 * (end - start):
        raise InputError(
            f"The series for {name} runs from t = {level.times[0]:.10g} to {level.times[-1]:.10g}, but is needed from "
            f"{start:.10g} to {end:.10g}. Extend it{how}, or put it on the record's clock."
        )


def level_at(level: Level, times: Array) -> Array:
    """Evaluate at times on the record's clock, shape (k,)."""
    if not callable(level):
        return np.full(len(times), level)
    try:
        values = level(times.copy())
    except InputError:
        raise
    except (TypeError, ValueError):
        # A function that was written for one time, with `if` or the math module.
        values = [level(float(t)) for t in times]
    values = real_array("A function of time", values)
    if values.shape not in ((), times.shape):
        raise InputError(f"A function of time must return one number for each time, got shape {values.shape}.")
    return np.broadcast_to(values, times.shape)
