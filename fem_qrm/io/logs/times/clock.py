"""Read the time of each row, from one column or several."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ....base.errors import InputError
from ....base.validation import Array
from ...tables.table import Table
from ..columns import Options, key_column
from ..conversion import Column
from ..headers import is_fraction_of_a_second, role_of
from ..roles import OTHER_TIME, ambiguity, stated_roles
from ..units import seconds_in
from .advice import about_time
from .durations import layout_in
from .numbers import require_plausible
from .order import Timeline, past_midnight, require_forward, warn_of_summer_time
from .timestamps import NANO, Stamps, holds_timestamps, read_timestamps, settle

_DIGITS_ONLY = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_USUAL_SECONDS = (1, 1e-3, 1e-6, 60, 3600, 86400)
# The share by which two clocks may drift apart.
_DRIFT = 0.02


@dataclass
class Clock:
    """A table's times: plain numbers in `column`, or timestamps until they are settled along with other tables'.

    `sensors` and `place` are as for a `Timeline`.
    """

    column: Column
    stamps: Stamps | None = None
    sensors: Array | None = None
    place: Callable[[int], str] = str


def read_clock(table: Table, roles: dict[str, int], options: Options, sensors: Array | None = None) -> Clock:
    """`sensors` has each row's, in a long table."""
    index = roles["t"]
    with about_time():
        clock = _agreed_clock(table, roles, options)
        if clock.stamps is None and "t" not in options.units:
            header, is_padded = table.headers[index], index in table.padded
            require_plausible(clock.column, header, table.place(0, index), "date" in roles, is_padded)

    def place(row: int) -> str:
        if index in table.settled:
            return f"{table.source}, line {table.lines[row]}: the time"
        cell = table.columns[index][row]
        return f"{table.place(row, index)}: " + (f"{cell!r:.60}" if isinstance(cell, str) else f"{cell:.15g}")

    return replace(clock, sensors=sensors, place=place)


def on_one_clock(clocks: list[Clock], options: Options) -> str | None:
    """Fill in the numbers of timestamps, and judge each table's order. Returns the date of time zero, if certain."""
    stamped = [clock.stamps for clock in clocks if clock.stamps]
    with about_time():
        if stamped and len(stamped) < len(clocks):
            raise stamped[0].refusal(0, "is a timestamp, and another table has plain times. Use one kind in all.")
        times, epoch = settle(stamped) if stamped else ([clock.column.numbers for clock in clocks], None)
        lines = [
            Timeline(own, clock.sensors, clock.place, bool(stamped)) for own, clock in zip(times, clocks, strict=True)
        ]
        if stamped and all(stamps.period for stamps in stamped):
            times = past_midnight(lines, max(stamps.period for stamps in stamped))
            lines = [replace(line, times=own - min(map(np.min, times))) for line, own in zip(lines, times, strict=True)]
        for line in lines:
            require_forward(line)
            if epoch and stamped[0].zone is None:
                warn_of_summer_time(line, epoch)
    # Timestamps have no unit of their own to keep, so they take the one that was asked for.
    size = None if options.conversion.to_si or not stamped else seconds_in(options.units.get("t"))
    for clock, line in zip(clocks, lines, strict=True):
        clock.column.numbers = line.times / (size or 1)
        clock.column.unit = options.units["t"] if size else clock.column.unit
    return epoch


def _agreed_clock(table: Table, roles: dict[str, int], options: Options) -> Clock:
    clock = _clock(table, roles, options)
    if OTHER_TIME not in roles:
        is_bare = clock.stamps is None and clock.column.unit is None
        return _checked_by_timestamps(clock, table, roles, options) if is_bare else clock
    if (agreed := _confirmed(clock, table, roles, options)) is None:
        raise ambiguity(table, roles["t"], roles[OTHER_TIME], "t")
    return agreed


def _checked_by_timestamps(clock: Clock, table: Table, roles: dict[str, int], options: Options) -> Clock:
    """Timestamps beside bare numbers show if those are not seconds. A column t may even be a temperature."""
    index, stated = roles["t"], stated_roles(table, options.columns)
    stamped = [j for j in range(len(table.columns)) if j not in stated and holds_timestamps(table, j)]
    stamped = [j for j in stamped if len(table.distinct(j)[1]) > len(table.distinct(index)[1]) / 2]
    if not stamped or not (span := np.ptp(clock.column.numbers)):
        return clock
    both = {"t": stamped[0], OTHER_TIME: index}
    try:
        agreed = _confirmed(_clock(table, both, options), table, both, options)
    except InputError:
        return clock
    if agreed is None and table.headers[index] == "t" and index not in stated and clock.column.numbers.min():
        raise ambiguity(table, stamped[0], index, "t")
    if agreed is None or agreed.stamps is None:
        return clock
    are_seconds = any(abs(np.ptp(reading) / NANO - span) < span / 2 + 1 for reading in agreed.stamps.readings.values())
    return clock if are_seconds else agreed


def _clock(table: Table, roles: dict[str, int], options: Options) -> Clock:
    index, milliseconds = roles["t"], 0 * table.lines
    _spell_out_digits(table, index)
    if "ms" in roles and not any(re.search(r":\d\d[.,]\d", str(cell)) for cell in table.columns[index][:20]):
        milliseconds = key_column(table, roles["ms"], "t", options).numbers
        if is_fraction_of_a_second(table.headers[roles["ms"]]) and milliseconds.max() < 1:
            milliseconds = 1000 * milliseconds
    if milliseconds.max() >= 1000:
        # That is a count from the start, which the other column already gives.
        if holds_timestamps(table, index) and len(table.distinct(index)[1]) != len(np.unique(milliseconds)):
            return Clock(Column(milliseconds / 1000, "s", table.place(None, roles["ms"])))
        milliseconds = 0 * table.lines
    if holds_timestamps(table, index):
        return Clock(Column(np.zeros(0), "s", table.place(None, index)), _stamps(table, roles, options, milliseconds))
    column = key_column(table, index, "t", options)
    if milliseconds.any() and not (column.numbers % 1).any():
        column.numbers = column.numbers + milliseconds / 1000
    return Clock(column)


def _stamps(table: Table, roles: dict[str, int], options: Options, milliseconds: Array) -> Stamps:
    """The headers may give the layout, like dd/mm/yyyy or mm:ss."""
    headers = " ".join(table.headers[roles[role]] for role in ("t", "date") if role in roles)
    order = re.search(r"(?i)(?<![a-z][-/.])\b(dd?[-/.]mm?|mm?[-/.]dd?)[-/.]yy", headers)
    dayfirst = order[0][0] in "dD" if options.dayfirst is None and order else options.dayfirst
    layout = layout_in(options.units.get("t", "")) or layout_in(table.headers[roles["t"]])
    nanoseconds = np.round(milliseconds * 1e6).astype(np.int64)
    return read_timestamps(table, roles["t"], roles.get("date"), dayfirst, layout, nanoseconds)


def _spell_out_digits(table: Table, index: int) -> None:
    """Make timestamps of numbers like 20250314093000. Eight digits may be seconds, unless they are called a date."""
    digits = len(str(table.columns[index][0]).removesuffix(".0"))
    if digits not in _DIGITS_ONLY or (digits == 8 and role_of(table.headers[index]) != "date"):
        return
    codes, cells = table.distinct(index)
    texts = [str(cell).removesuffix(".0") for cell in cells]
    if all(re.fullmatch(rf"(19|20)\d{{{digits - 2}}}", text) for text in texts):
        moments = pd.to_datetime(texts, format=_DIGITS_ONLY[digits], errors="coerce")
        if not moments.hasnans:
            table.columns[index] = np.array([*moments.strftime("%Y-%m-%d %H:%M:%S"), None], dtype=object)[codes]


def _confirmed(clock: Clock, table: Table, roles: dict[str, int], options: Options) -> Clock | None:
    """Return the clock if a second column tells the same time. Timestamps take on any finer digits from it."""
    index = roles[OTHER_TIME]
    if holds_timestamps(table, index):
        stamps = _stamps(table, roles | {"t": index}, options, 0 * table.lines)
        others = [(reading - reading[0]) / NANO for reading in stamps.readings.values()]
    else:
        other = key_column(table, index, "t", replace(options, units={}))
        if clock.stamps is None:
            pairs = [(own, size) for own in _seconds_in(clock.column.unit) for size in _seconds_in(other.unit)]
            seconds = [(own * clock.column.numbers, size * other.numbers) for own, size in pairs]
            return clock if any(np.abs(a - b).max() <= _DRIFT * np.ptp(a) for a, b in seconds) else None
        others = [size * (other.numbers - other.numbers[0]) for size in _seconds_in(other.unit) or _USUAL_SECONDS]
    assert clock.stamps is not None
    readings = {}
    for order, reading in clock.stamps.readings.items():
        own = (reading - reading[0]) / NANO
        nearest = min(others, key=lambda elapsed: float(np.abs(elapsed - own).max()))
        is_coarser = len(np.unique(own)) < len(np.unique(nearest))
        rounding = np.diff(np.unique(own)).min(initial=60.0) if is_coarser else 1.0
        if np.abs(nearest - own).max() <= _DRIFT * np.ptp(own) + rounding:
            is_finer = is_coarser or (len(own) > 2 and np.diff(nearest).std() < np.diff(own).std() / 2)
            readings[order] = reading[0] + np.round(nearest * NANO).astype(np.int64) if is_finer else reading
    return replace(clock, stamps=replace(clock.stamps, readings=readings)) if readings else None


def _seconds_in(unit: str | None) -> list[float]:
    return [size] if (size := seconds_in(unit)) else []
