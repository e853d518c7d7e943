"""Numbers that a logger writes for "no reading", as when a probe is unplugged."""

import re

import numpy as np

from ...base.errors import InputError, list_some, warn
from ...base.validation import Array
from ..tables.table import Table
from .units import absolute_zero

# A run of one digit, a limit of a binary number or of a logger's range, or a vast number.
_SENTINEL = re.compile(
    r"-?((\d)\2{2,}(\.\2+)?|[67]999|32767|32768|65535|65536|8190|2147483647|2147483648|[\d.]+e\+[23]\d)"
    r"|-127|-196\.6|-1000+|-3276\.[78]|3276\.7"
)
_COLDEST_CELSIUS = -273.15


def refuse_usual_marks(table: Table, index: int, numbers: Array) -> None:
    """Refuse a number that looks like a mark and lies far from the column's others."""
    present = numbers[~np.isnan(numbers)]
    extremes = sorted({present.min(), present.max()}) if len(present) else []
    marks = [number for number in extremes if _SENTINEL.fullmatch(f"{number:.10g}") and abs(number) > 99]
    rest = present[~np.isin(present, marks)]
    for mark in marks:
        # A short run such as 111 is an ordinary reading, unless it is negative or all nines.
        is_ordinary = 0 < mark < 999
        if (len(rest) or not is_ordinary) and (
            not len(rest) or np.abs(mark - rest).min() > np.ptp(rest) * (20 if is_ordinary else 1)
        ):
            raise InputError(
                f"{table.place(int((numbers == mark).argmax()), index)}: {mark:.10g} looks like a logger's mark for no "
                f"reading. Pass missing=[{str(mark).removesuffix('.0')}] to leave such samples out, or missing=['nan'] "
                "to keep them."
            )


def screen_other_marks(values: Array, unit: str | None, names: list[str] | None) -> None:
    """Make NaN, in `values` of shape (m, k), of what is impossible, and warn of what is only unlikely."""

    def described(is_mark: Array) -> str:
        sensors = [repr(names[row]) if names else row for row in np.flatnonzero(is_mark.any(axis=1))]
        return f"{is_mark.sum()} samples at the sensors {list_some(sensors)}"

    is_cold = _impossibly_cold(values, unit)
    if is_cold.any() and not (is_cold | np.isnan(values)).all():
        warn(
            f"Left out {described(is_cold)}. They lie below absolute zero, so they are a logger's mark for no reading. "
            "Pass missing=['nan'] to keep them."
        )
        values[is_cold] = np.nan
    if (is_stuck := _stuck_far_off(values)).any():
        warn(
            f"{described(is_stuck)} stand still, far from all the other readings. If that is a logger's mark for no "
            f"reading, pass missing={np.unique(values[is_stuck]).tolist()}. If not, pass missing=['nan']."
        )


def _impossibly_cold(values: Array, unit: str | None) -> Array:
    """Kelvin may be differences, and bare numbers anything. Those count only if they lie far from the rest."""
    zero = _COLDEST_CELSIUS if unit is None else absolute_zero(unit)
    is_cold = values <= (-np.inf if zero is None else zero)
    if not is_cold.any() or (unit is not None and zero):
        return is_cold
    rest = values[values > zero]
    return is_cold & bool(len(rest) and rest.min() - values[is_cold].max() > np.ptp(rest) > 0)


def _stuck_far_off(values: Array) -> Array:
    """Find an extreme that a live sensor jumps to and repeats, beyond the others by more than their whole range."""
    extremes = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    repeated = {
        extreme: rows for extreme in extremes if len(rows := np.flatnonzero((values == extreme).sum(axis=1) > 1))
    }
    is_mark = np.zeros(values.shape, dtype=bool)
    rest = values[np.isfinite(values) & ~np.isin(values, list(repeated))] if repeated else values[:0]
    for extreme, rows in repeated.items():
        if (
            len(rest)
            and np.abs(rest - extreme).min() > np.ptp(rest)
            and any(_jumps_to(values[row], extreme) for row in rows)
        ):
            is_mark |= values == extreme
    return is_mark


def _jumps_to(readings: Array, extreme: float) -> bool:
    """A sensor may start at rest, and a wall may be held from the first step on."""
    others = np.flatnonzero(np.isfinite(readings) & (readings != extreme))
    return len(np.unique(readings[others])) > 2 and bool((readings[others[0] :] == extreme).any())
