"""Doubt plain numbers that have the steps of a clock, or the size of a date."""

import re

import numpy as np
import pandas as pd

from ....base.errors import InputError, note, warn
from ....base.validation import Array
from ..conversion import Column

# The years 1982 to 2091 in days, as spreadsheets, MATLAB and astronomers count them.
_SPREADSHEET_DAYS = (30_000, 70_000)
_DAY_NUMBERS = (_SPREADSHEET_DAYS, (723_960, 763_960), (2_445_018, 2_485_018))
# The years 2001 to 2096 in seconds, and the units that such a time is counted in.
_UNIX_SECONDS = (1e9, 4e9)
_UNIX_UNITS = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_DATES_IN_DIGITS = {6: ["%y%m%d"], 8: ["%Y%m%d"], 10: ["%Y%m%d%H", "%y%m%d%H%M"]}
# The format, the factor that makes whole numbers of it, and how many pairs of digits count to sixty.
_CLOCKS = (("%H%M", 1, 1), ("%H%M%S", 1, 2), ("%H.%M", 100, 1), ("%H.%M%S", 10_000, 2))
# So many different minutes, with none of 60 or more, are no chance: 0.6 ** 15 is one in 2,000.
_MANY_MINUTES = 15
_EVEN_SHARE = 0.8


def unix_unit(numbers: Array) -> str | None:
    """Return the unit in which numbers would be a Unix time of this century, if there is one."""
    return next((unit for unit, size in _UNIX_UNITS.items() if _within(numbers / size, _UNIX_SECONDS)), None)


def require_plausible(column: Column, header: str, place: str, is_beside_a_date: bool, is_padded: bool) -> None:
    """Refuse what is probably no count of the column's unit, and warn of what may be none. Unix time gets its unit.

    `is_padded` says that some of the numbers are written with a zero in front.
    """
    # Our own tables head their plain numbers so, and must go on being read as they were written.
    numbers, is_symbol = np.unique(column.numbers), header == "t"
    layout, is_sure = _clock_layout(numbers, is_padded and column.unit is None)
    if layout:
        doubt = (
            f"{place}: the times look like a clock without its colons, with never 60 or more in the last two digits. "
            f"Pass time_format={layout!r}, or if they are plain numbers, give their unit, like "
            f"units={{'t': {column.unit or 's'!r}}}."
        )
        if is_sure and not is_symbol and column.unit is None:
            raise InputError(doubt)
        warn(doubt)
        return
    if column.unit is not None:
        return
    is_serial = _within(numbers[:1], _SPREADSHEET_DAYS) and np.ptp(numbers) < 60 and (numbers % 1).any()
    is_date = re.search(r"(?i)(?<!up)date|datum|fecha", header) and not unix_unit(numbers)
    if layout := _date_layout(numbers):
        warn(
            f"{place}: {numbers[0]:.0f} was read as a plain number. If it is a date, pass time_format={layout!r}. "
            "units={'t': 's'} silences this."
        )
    elif is_serial or (is_date and (_is_day_number(numbers) or re.fullmatch(r"(?i)date|datum|fecha", header))):
        raise InputError(
            f"{place}: {column.numbers[0]:.6f} could be seconds, or a spreadsheet's date in days. "
            "Settle it with units={'t': 's'} or units={'t': 'd'}."
        )
    elif is_symbol and (unit := unix_unit(numbers)) not in (None, "s"):
        warn(
            f"{place}: {numbers[0]:.0f} was read as a plain number, but has the size of Unix time in {unit}. Settle it "
            f"with units={{'t': {unit!r}}} or units={{'t': 's'}}."
        )
    elif unit := unix_unit(numbers):
        column.unit = unit
        note(f"{place}: {column.numbers[0]:.0f} was taken for Unix time in {unit}.")
    elif _is_day_number(numbers):
        warn(
            f"{place}: {numbers[0]:.10g} was read as a plain number, but has the size of a date that a spreadsheet "
            "counts in days. Settle it with units={'t': 'd'} or units={'t': 's'}."
        )
    elif is_beside_a_date and len(numbers) > 1 and numbers[0] > 2 * (numbers[1] - numbers[0]):
        warn(
            f"{place}: {numbers[0]:.10g} was read as a plain number, and the date beside it was not used. If it is a "
            "clock time, pass its layout, like time_format='%H%M'. units={'t': 's'} silences this."
        )


def _within(numbers: Array, bounds: tuple[float, float]) -> bool:
    return bool(len(numbers) and bounds[0] < numbers.min() and numbers.max() < bounds[1])


def _is_day_number(numbers: Array) -> bool:
    return any(_within(numbers, bounds) for bounds in _DAY_NUMBERS)


def _date_layout(numbers: Array) -> str | None:
    texts = [f"{number:.0f}" for number in numbers[:1000]]
    for layout in [] if (numbers % 1).any() else _DATES_IN_DIGITS.get(len(texts[0]), []):
        dates = pd.to_datetime(texts, format=layout, errors="coerce")
        if not dates.hasnans and list(dates.strftime(layout)) == texts and dates.year.isin(range(1950, 2100)).all():
            return layout
    return None


def _clock_layout(numbers: Array, is_padded: bool) -> tuple[str | None, bool]:
    """Return the format in which sorted numbers seem to be a clock, if any, and whether even steps prove it."""
    layouts = {}
    for layout, factor, pairs in _CLOCKS:
        digits = np.round(numbers * factor)
        if len(digits) < 2 or digits[0] < 0 or np.abs(digits - numbers * factor).max() > 1e-6:
            continue
        sixties = [digits // 100**place % 100 for place in range(pairs)]
        hours = digits // 100**pairs
        if max(part.max() for part in sixties) >= 60:
            continue
        steps = np.diff(hours * 60**pairs + sum(part * 60**place for place, part in enumerate(sixties)))
        evenness, carries = _evenness(steps), np.flatnonzero(np.diff(digits // 100))
        is_even = evenness >= _EVEN_SHARE and evenness > _evenness(np.diff(digits))
        # A schedule such as 10, 20, ..., 50, 100, 200 does not go on in the same steps.
        is_even &= digits[0] >= 100 or np.median(steps) in steps[carries[carries < len(steps) - 1][:1] + 1]
        is_scattered = len(np.unique(sixties[0])) >= _MANY_MINUTES and len(carries) > 1 and evenness < 1 / 2
        if is_even or ((is_padded or is_scattered) and hours.min() >= 1 and hours.max() <= 24):
            layouts[layout] = bool(is_even and len(digits) > 3), hours.max() <= 24, evenness
    best = max(layouts, key=layouts.__getitem__, default=None)
    return best, best is not None and layouts[best][0]


def _evenness(steps: Array) -> float:
    """Return the share of the steps that are the commonest one."""
    return float(np.unique(steps, return_counts=True)[1].max() / len(steps))
