"""Read single columns of a log: coordinates, times and readings."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...base.errors import InputError, list_some
from ...base.validation import Array
from ..tables.cells import label
from ..tables.table import Table
from .conversion import Column, Conversion
from .headers import COORDINATES, assign_roles, split_unit
from .timestamps import Stamps, holds_timestamps, read_timestamps

# Marks for "no reading": a run of one digit, a limit of a binary number or of a logger's range, or a vast number.
_SENTINEL = re.compile(
    r"-?((\d)\2{2,}(\.\2+)?|[67]999|32767|32768|65535|65536|8190|2147483647|2147483648|[\d.]+e\+[23]\d)|-127|-1000+|-3276\.[78]|3276\.7"
)
# The years 1982 to 2091, as spreadsheets count days.
_SERIAL_DAYS = (30_000, 70_000)


@dataclass(frozen=True)
class Options:
    """The options of `read_data` that apply once a table has been parsed."""

    columns: Any
    units: Mapping[str, str]
    missing: frozenset[Any]
    dayfirst: bool | None
    conversion: Conversion


def require_roles(table: Table, roles: dict[str, int], needed: tuple[str, ...]) -> None:
    absent = [role for role in needed if role not in roles]
    if absent and not any(table.headers):
        raise InputError(
            f"{table.source}, line {table.lines[0] if len(table.lines) else 1}: the table has no header, "
            "so the meaning of its columns is unknown. "
            "Add one, or pass them in order, like columns=['x', 'y', 't', 'value', 'flux']."
        )
    if absent:
        on_a_line = "In 1D, give the position the role 'depth', or the rest 'ignore'. " if "y" in absent else ""
        raise InputError(
            f"{table.source}, line {table.header_line}: no column is {' or '.join(map(repr, absent))}; the headers are "
            f"{list_some(map(repr, table.headers))}. Say which it is, like columns={{'My header': {absent[0]!r}}}. "
            f"{on_a_line}A table with a column for each sensor is read with read_data(sensors=..., value=..., "
            "flux=...)."
        )
    if not len(table.lines):
        raise InputError(f"{table.source} has a header but no rows. Export it again.")


def roles_with_position(
    table: Table, given: Any, others: tuple[str, ...]
) -> tuple[dict[str, int], set[int], list[str]]:
    """Return `assign_roles` for a position and `others`, and the roles that make up that position, if any do.

    That is x, y[, z], or else one or two coordinates such as a depth, or r and z.
    """
    roles, ignored = assign_roles(table, given, ("x", "y", "z", *others))
    if "x" in roles and "y" in roles:
        return roles, ignored, [axis for axis in "xyz" if axis in roles]
    roles, ignored = assign_roles(table, given, (*COORDINATES, *others))
    axes = [axis for axis in COORDINATES if axis in roles]
    unknown = [j for j, header in enumerate(table.headers) if header and j not in {*roles.values(), *ignored}]
    # Beside x or r, a column that is not understood may be y or an angle. In a list of sensors, one is their names.
    spare = 1 if others == ("name",) and "name" not in roles else 0
    is_whole = axes in (["depth"], ["r", "z"]) or len(unknown) <= spare
    return roles, ignored, axes if is_whole and len(axes) < 3 else []


def numeric_column(
    table: Table, index: int, role: str, options: Options, missing: frozenset[Any] = frozenset()
) -> Column:
    name, unit = split_unit(table.headers[index])
    stated = options.units.get(role, options.units.get("length") if role in COORDINATES else None)
    return Column(
        table.numbers(index, missing), stated or unit, table.place(None, index), "heat" in name.lower() or name == "q"
    )


def key_column(table: Table, index: int, role: str, options: Options) -> Column:
    column = numeric_column(table, index, role, options)
    table.require_filled(np.isnan(column.numbers), index, "time" if role == "t" else "coordinate")
    return column


@dataclass
class Clock:
    """A table's times: plain numbers in `column`, or timestamps until they are settled along with other tables'."""

    column: Column
    stamps: Stamps | None = None


def readings_column(table: Table, index: int, quantity: str, options: Options) -> Column:
    """Refuse a number that looks like a logger's mark and lies far from the column's others."""
    column = numeric_column(table, index, quantity, options, options.missing)
    present = column.numbers[~np.isnan(column.numbers)]
    extremes = {present.min(), present.max()} if len(present) and "nan" not in options.missing else set()
    marks = [number for number in extremes if _SENTINEL.fullmatch(f"{number:.10g}") and abs(number) > 99]
    rest = present[~np.isin(present, marks)]
    for mark in marks:
        # A short run such as 111 is an ordinary reading, unless it is negative or all nines.
        is_ordinary = 0 < mark < 999
        if (len(rest) or not is_ordinary) and (
            not len(rest) or np.abs(mark - rest).min() > np.ptp(rest) * (20 if is_ordinary else 1)
        ):
            raise InputError(
                f"{table.place(int((column.numbers == mark).argmax()), index)}: {mark:.10g} looks like a logger's mark "
                f"for no reading. Pass missing=[{mark:.10g}] to leave such samples out, or missing=['nan'] to keep "
                "them."
            )
    return column


def read_clock(table: Table, roles: dict[str, int], options: Options) -> Clock:
    milliseconds = 0 * table.lines if "ms" not in roles else key_column(table, roles["ms"], "t", options).numbers
    if milliseconds.max() >= 1000:
        # That is a count from the start, which the other column already gives.
        if not holds_timestamps(table, roles["t"]) or len(table.distinct(roles["t"])[1]) == len(
            np.unique(milliseconds)
        ):
            milliseconds = 0 * table.lines
        else:
            return Clock(Column(milliseconds / 1000, "s", table.place(None, roles["ms"])))
    if holds_timestamps(table, roles["t"]):
        stamps = read_timestamps(
            table, roles["t"], roles.get("date"), options.dayfirst, np.round(milliseconds * 1e6).astype(np.int64)
        )
        return Clock(Column(np.zeros(0), "s", table.place(None, roles["t"])), stamps)
    column = key_column(table, roles["t"], "t", options)
    first, last = column.numbers.min(), column.numbers.max()
    if (
        column.unit is None
        and _SERIAL_DAYS[0] < first < _SERIAL_DAYS[1]
        and last - first < 60
        and (column.numbers % 1).any()
    ):
        raise InputError(
            f"{table.place(0, roles['t'])}: {column.numbers[0]:.6f} could be seconds, or a spreadsheet's date in days. "
            "Settle it with units={'t': 's'} or units={'t': 'd'}."
        )
    if milliseconds.any() and not (column.numbers % 1).any():
        column.numbers = column.numbers + milliseconds / 1000
    return Clock(column)


def read_labels(table: Table, index: int) -> tuple[Array, list[str]]:
    codes, cells = table.distinct(index)
    table.require_filled(codes < 0, index, "sensor's name")
    return codes, [label(cell) for cell in cells]
