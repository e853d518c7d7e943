"""Turn long and wide tables into a record."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...base import limits
from ...base.errors import InputError, list_some, nearest_hint, warn
from ...base.validation import Array
from ...problem.data import Readings
from ..tables.cells import label, label_key
from ..tables.table import Table
from .conversion import Column, Conversion
from .headers import assign_roles, split_unit
from .timestamps import holds_timestamps, read_timestamps

# What loggers write for "no reading".
_SENTINELS = (-99999, -9999.9, -9999, -999.99, -999.9, -999, 9999, 9999.9, 99999, -32768, 32767, -9.9e37, 9.9e37)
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


@dataclass(frozen=True)
class _Samples:
    """One column of readings, with each row's sensor (or one for all) and time."""

    quantity: str
    table: Table
    index: int
    column: Column
    sensors: Array | int
    times: Column


def from_long_table(table: Table, positions: Table | None, options: Options) -> Readings:
    """Read rows of (position or name, time, value, flux)."""
    roles, ignored = assign_roles(table, options.columns, ("x", "y", "z", "t", "date", "value", "flux", "name"))
    _require_roles(table, roles, ("name", "t") if positions else ("x", "y", "t"))
    if "value" not in roles and "flux" not in roles:
        _require_roles(table, roles, ("value", "flux"))
    unused = [header for j, header in enumerate(table.headers) if header and j not in {*roles.values(), *ignored}]
    if unused and not ("value" in roles and "flux" in roles):
        warn(
            f"{table.source} has no {'flux' if 'value' in roles else 'value'} column. "
            f"If it is one of {list_some(map(repr, unused))}, say so with columns=."
        )
    if positions is None:
        sensors, axes, names = _sensors_by_position(table, roles, options)
    else:
        axes, names = _read_positions(positions, options)
        codes, found = _labels(table, roles["name"])
        places = (table.place(int(row), roles["name"]) for row in np.unique(codes, return_index=True)[1])
        sensors = _match(found, places, names, positions)[codes]
    times = _time_column(table, roles, options)
    samples = [
        _Samples(quantity, table, roles[quantity], _readings(table, roles[quantity], quantity, options), sensors, times)
        for quantity in ("value", "flux")
        if quantity in roles
    ]
    return _assemble(axes, names, [times], samples, options)


def from_wide_tables(positions: Table, tables: dict[str, Table], options: Options) -> Readings:
    """Read a table for each quantity, with a row for each time and a column for each sensor."""
    axes, names = _read_positions(positions, options)
    keys = {label_key(name) for name in names}
    clocks, samples = [], []
    for quantity, table in tables.items():
        roles, ignored = assign_roles(table, options.columns, ("t", "date"))
        _require_roles(table, roles, ("t",))
        clocks.append(_time_column(table, roles, options))
        used = [j for j, header in enumerate(table.headers) if header and j not in {*roles.values(), *ignored}]
        # A column of remarks has no numbers, and names no sensor.
        used = [j for j in used if label_key(label(table.headers[j])) in keys or table.data_rows(j).any()]
        whole = [label_key(label(table.headers[j])) in keys for j in used]
        found = [
            label(table.headers[j] if same else split_unit(table.headers[j])[0])
            for j, same in zip(used, whole, strict=True)
        ]
        sensors = _match(found, (table.place(None, j) for j in used), names, positions)
        for j, sensor, same in zip(used, sensors, whole, strict=True):
            column = _readings(table, j, quantity, options)
            if same:
                column.unit = options.units.get(quantity)
            samples.append(_Samples(quantity, table, j, column, int(sensor), clocks[-1]))
    return _assemble(axes, names, clocks, samples, options)


def _require_roles(table: Table, roles: dict[str, int], needed: tuple[str, ...]) -> None:
    absent = [role for role in needed if role not in roles]
    if absent and not any(table.headers):
        raise InputError(
            f"{table.source}, line {table.lines[0] if len(table.lines) else 1}: the table has no header, "
            "so the meaning of its columns is unknown. "
            "Add one, or pass them in order, like columns=['x', 'y', 't', 'value', 'flux']."
        )
    if absent:
        raise InputError(
            f"{table.source}, line {table.header_line}: no column is {' or '.join(map(repr, absent))}; the headers are "
            f"{list_some(map(repr, table.headers))}. Say which it is, like columns={{'My header': {absent[0]!r}}}. "
            "A table with a column for each sensor is read with read_data(sensors=..., value=..., flux=...)."
        )
    if not len(table.lines):
        raise InputError(f"{table.source} has a header but no rows. Export it again.")


def _column(table: Table, index: int, role: str, options: Options, missing: frozenset[Any] = frozenset()) -> Column:
    name, unit = split_unit(table.headers[index])
    stated = options.units.get(role, options.units.get("length") if role in "xyz" else None)
    return Column(
        table.numbers(index, missing), stated or unit, table.place(None, index), "heat" in name.lower() or name == "q"
    )


def _key_column(table: Table, index: int, role: str, options: Options) -> Column:
    column = _column(table, index, role, options)
    table.require_filled(np.isnan(column.numbers), index, "time" if role == "t" else "coordinate")
    return column


def _readings(table: Table, index: int, quantity: str, options: Options) -> Column:
    column = _column(table, index, quantity, options, options.missing)
    marked = np.isin(column.numbers, _SENTINELS)
    if marked.any() and not options.missing:
        row, rest = int(marked.argmax()), column.numbers[~marked & ~np.isnan(column.numbers)]
        if not len(rest) or np.abs(column.numbers[row] - rest).min() > np.ptp(rest):
            raise InputError(
                f"{table.place(row, index)}: {column.numbers[row]:g} looks like a logger's mark for no reading. "
                f"Pass missing=[{column.numbers[row]:g}] to leave such samples out, or missing=['nan'] to keep them."
            )
    return column


def _time_column(table: Table, roles: dict[str, int], options: Options) -> Column:
    """Timestamps come back as whole nanoseconds, and other times as floats."""
    if holds_timestamps(table, roles["t"]):
        return Column(
            read_timestamps(table, roles["t"], roles.get("date"), options.dayfirst), "s", table.place(None, roles["t"])
        )
    column = _key_column(table, roles["t"], "t", options)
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
    return column


def _labels(table: Table, index: int) -> tuple[Array, list[str]]:
    codes, cells = table.distinct(index)
    table.require_filled(codes < 0, index, "sensor's name")
    return codes, [label(cell) for cell in cells]


def _read_positions(table: Table, options: Options) -> tuple[list[Column], list[str]]:
    given = options.columns if isinstance(options.columns, Mapping) else None
    roles, _ = assign_roles(table, given, ("x", "y", "z", "name"))
    others = [j for j in range(len(table.headers)) if j not in roles.values()]
    if "name" not in roles and len(others) == 1:
        roles["name"] = others[0]
    _require_roles(table, roles, ("name", "x", "y"))
    axes = [_key_column(table, roles[axis], axis, options) for axis in "xyz" if axis in roles]
    codes, cells = _labels(table, roles["name"])
    first: dict[str, int] = {}
    for row, code in enumerate(codes):
        earlier = first.setdefault(label_key(cells[code]), row)
        if any(axis.numbers[row] != axis.numbers[earlier] for axis in axes):
            raise InputError(
                f"{table.place(row, roles['name'])}: {cells[code]!r} already has another position, "
                f"on line {table.lines[earlier]}. Delete one."
            )
    rows = list(first.values())
    for axis in axes:
        axis.numbers = axis.numbers[rows]
    return axes, [cells[codes[row]] for row in rows]


def _match(found: list[str], places: Any, names: list[str], positions: Table) -> Array:
    numbers = {label_key(name): i for i, name in enumerate(names)}
    for name, place in zip(found, places, strict=True):
        if label_key(name) not in numbers:
            raise InputError(
                f"{place}: {positions.source} has no sensor {name!r}. {nearest_hint(name, names)} "
                f"Add its position, or skip a column with columns={{{name!r}: 'ignore'}}."
            )
    return np.array([numbers[label_key(name)] for name in found], dtype=np.int64)


def _sensors_by_position(
    table: Table, roles: dict[str, int], options: Options
) -> tuple[Array, list[Column], list[str] | None]:
    axes = [_key_column(table, roles[axis], axis, options) for axis in "xyz" if axis in roles]
    sensors = np.zeros(len(table.lines), dtype=np.int64)
    for axis in axes:
        codes, distinct = _rounded_codes(axis.numbers)
        sensors = pd.factorize(sensors * len(distinct) + codes)[0]
    first = np.empty(sensors.max() + 1, dtype=np.int64)
    first[sensors[::-1]] = np.arange(len(sensors))[::-1]
    for axis in axes:
        axis.numbers = axis.numbers[first]
    names = None
    if "name" in roles:
        cells = table.columns[roles["name"]]
        labels = [label(cell) for cell in cells[first]]
        # A column of row numbers is not one of names.
        constant = (pd.factorize(cells)[0][first][sensors] == pd.factorize(cells)[0]).all()
        names = labels if constant and len(set(labels)) == len(labels) else None
    return sensors, axes, names


def _rounded_codes(numbers: Array) -> tuple[Array, Array]:
    """Return (codes, sorted distinct numbers), taking those that differ only by rounding as one."""
    codes, distinct = pd.factorize(numbers, sort=True)
    fresh = np.r_[True, np.diff(distinct) > 4 * np.spacing(np.abs(distinct).max())]
    return (np.cumsum(fresh) - 1)[codes], distinct[fresh]


def _assemble(
    axes: list[Column], names: list[str] | None, clocks: list[Column], samples: list[_Samples], options: Options
) -> Readings:
    stamped = [clock for clock in clocks if clock.numbers.dtype.kind == "i"]
    if stamped and len(stamped) < len(clocks):
        raise InputError(f"{stamped[0].place} holds timestamps, and the other table plain times. Use one kind in both.")
    start = min((clock.numbers.min() for clock in stamped), default=0)
    for clock in stamped:
        clock.numbers = (clock.numbers - start) / 1e9
    by_quantity = {name: [part.column for part in samples if part.quantity == name] for name in ("value", "flux")}
    options.conversion.apply(axes, clocks, *by_quantity.values())
    codes, times = _rounded_codes(np.concatenate([clock.numbers for clock in clocks]))
    ends = np.cumsum([len(clock.numbers) for clock in clocks])
    moments = {id(clock): part for clock, part in zip(clocks, np.split(codes, ends[:-1]), strict=True)}
    points = np.column_stack([axis.numbers for axis in axes])
    limits.refuse_past(
        limits.SAMPLES,
        len(points) * len(times),
        f"samples ({len(points):,} positions x {len(times):,} distinct times)",
        "Round the positions and times, so that rows share them, or thin the record.",
    )
    grids = {name: np.full(len(points) * len(times), np.nan) for name, columns in by_quantity.items() if columns}
    for part in samples:
        _fill(grids[part.quantity], part.sensors * len(times) + moments[id(part.times)], part)
    shaped = {name: grid.reshape(len(points), -1) for name, grid in grids.items()}
    return Readings(points, times, shaped.get("value"), shaped.get("flux"), names=names)


def _fill(grid: Array, slots: Array, part: _Samples) -> None:
    rows = np.flatnonzero(~np.isnan(part.column.numbers))
    slots, numbers = slots[rows], part.column.numbers[rows]
    if (np.abs(grid[slots] - numbers) > 0).any():
        raise InputError(
            f"{part.table.place(None, part.index)} repeats a sensor with other readings. Delete one of the columns."
        )
    grid[slots] = numbers
    clashes = np.flatnonzero(grid[slots] != numbers)
    if len(clashes):
        twins = np.flatnonzero(slots == slots[clashes[0]])
        first, second = rows[twins[0]], rows[twins[numbers[twins] != numbers[twins[0]]][0]]
        raise InputError(
            f"{part.table.place(second, part.index)}: a duplicate of line {part.table.lines[first]}, "
            f"with the same sensor and time but a conflicting {part.quantity}. "
            "Delete one, or write the times with more digits."
        )
