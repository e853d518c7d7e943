"""Read sensor records."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import InputError, collected_notes, collected_warnings, nearest_hint, note
from ...base.validation import finite_number, one_of, positive_number, require_type
from ...problem.data import Layout, Readings
from ..arrays import chosen_struct, read_arrays
from ..echo import echo
from ..files import FilePath, as_path, existing_file
from ..kinds import kind_of
from ..tables.delimited import read_delimited
from ..tables.expected import Expected
from ..tables.table import Table
from .arrays import record_from_arrays
from .columns import Options
from .conversion import Conversion
from .headers import COORDINATES, role_of, speaks_of_time
from .long_table import from_long_table
from .positions import read_positions
from .stored import numbered_table, stored_data
from .times.parts import join_parts
from .times.stated import TimeFormat, apply_format, may_hold_time
from .units import usual_unit
from .wide.tables import from_wide_tables, single_series

_UNIT_KEYS = ("length", *COORDINATES, "t", "value", "flux")


def read_record(
    path: FilePath | None,
    sensors: FilePath | None = None,
    value: Any = None,
    flux: Any = None,
    *,
    columns: Any = None,
    units: Any = None,
    to_si: bool = True,
    heat_flux: str | None = None,
    heat_capacity: float | None = None,
    missing: Any = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
    time_format: str | None = None,
    sheet: Any = None,
) -> Readings:
    """Read a record. `read_data` documents the arguments."""
    wide = {name: file for name, file in (("value", value), ("flux", flux)) if file is not None and file != []}
    if (path is None) == (not wide) or (wide and sensors is None):
        raise InputError(
            "Give either one file, read_data(path), or wide tables, read_data(sensors=..., value=..., flux=...)."
        )
    options = _options(columns, units, to_si, heat_flux, heat_capacity, missing, dayfirst)
    layout = None if time_format is None else TimeFormat(time_format)
    _check_text_options(delimiter, decimal)

    table = partial(_table_of, columns, layout, sheet, delimiter, decimal, encoding)

    if path is not None and kind_of(existing_file(path)) in ("npz", "mat"):
        if units or sensors or layout or not isinstance(columns or {}, Mapping):
            raise InputError(
                f"units, sensors, time_format and a list of columns apply to tables, not to {path}. Convert its arrays "
                "yourself."
            )
        return _echoed(_from_arrays(existing_file(path), options, sheet))
    has_options = any((sensors, columns, units, heat_flux, missing, layout))
    if path is not None and not has_options and (own := numbered_table(as_path(path))):
        return _echoed(own)
    with collected_notes() as notes:
        positions = None if sensors is None else read_positions(table(sensors, "sensors"), options)
        if positions is not None and path is None:
            lists = {name: list(files) if isinstance(files, list | tuple) else [files] for name, files in wide.items()}
            tables = {
                name: [(as_path(file), table(file, name, positions.names)) for file in files]
                for name, files in lists.items()
            }
            record = from_wide_tables(positions, tables, options)
        else:
            assert path is not None
            record = from_long_table(table(path, "data"), positions, options)
        _echoed(record)
    return replace(record, notes=tuple(notes))


def read_series(
    path: FilePath,
    column: str | None = None,
    *,
    columns: Any = None,
    units: Any = None,
    to_si: bool = True,
    missing: Any = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
    time_format: str | None = None,
    sheet: str | None = None,
) -> Readings:
    """Read the time and one column of a table, as a record of one sensor."""
    options = _options(columns, units, to_si, None, None, missing, dayfirst)
    _check_text_options(delimiter, decimal)
    layout = None if time_format is None else TimeFormat(time_format)
    expected = _expected(columns, [column] if column else [], True, layout)
    table = _read_table(existing_file(path), expected, sheet, "series", delimiter, decimal, encoding)
    return single_series(_with_one_time(table, columns, expected, layout), column, options)


def read_sensors(
    path: FilePath,
    *,
    columns: Any = None,
    units: Any = None,
    to_si: bool = True,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: Any = None,
) -> Layout:
    """Read the table of names and positions alone, as `read_record` would beside a log."""
    options = _options(columns, units, to_si, None, None, None, None)
    _check_text_options(delimiter, decimal)
    positions = read_positions(_table_of(columns, None, sheet, delimiter, decimal, encoding, path, "sensors"), options)
    positions, _ = positions.without_commented(())
    if not positions.names:
        raise InputError(f"{path} has no sensor that is not commented out. Remove a #.")
    labels = options.conversion.apply(positions.axes, [], [], [])
    points = np.column_stack([axis.numbers for axis in positions.axes])
    return Layout(points, tuple(positions.names), labels.get("length"))


def _table_of(
    columns: Any,
    layout: TimeFormat | None,
    sheet: Any,
    delimiter: str | None,
    decimal: str | None,
    encoding: str | None,
    file: FilePath,
    part: str,
    names: Sequence[str] = (),
) -> Table:
    """The options are meant for some table of the call. One that they do not suit is read without them."""
    expected = _expected(columns, names, part != "sensors", layout)
    chosen = sheet.get(part) if isinstance(sheet, Mapping) else sheet
    with_options = partial(_read_table, existing_file(file), expected, chosen, part, delimiter, decimal, encoding)
    without = partial(_read_table, existing_file(file), expected, None, part, None, None, None)
    is_alone = part == "data" or (chosen, delimiter, decimal, encoding) == (None,) * 4
    found = with_options() if is_alone else _either(with_options, without)
    return _with_one_time(found, columns, expected, layout) if expected.is_log else found


def _from_arrays(file: Path, options: Options, sheet: Any) -> Readings:
    marks = [mark for mark in options.missing if not isinstance(mark, str)]
    arrays = stored_data(file, chosen_struct(file, read_arrays(file, kind_of(file) == "mat"), sheet))
    conversion = options.conversion
    record = record_from_arrays(file, arrays, dict(options.columns or {}), conversion.heat_factor or 1.0, marks)
    return replace(record, units={**record.units, **conversion.flux_label}) if conversion.flux_label else record


def _echoed(record: Readings) -> Readings:
    note(f"Read {'; '.join(echo(record))}.")
    return record


def _with_one_time(table: Table, columns: Any, expected: Expected, layout: TimeFormat | None) -> Table:
    """Join the columns that hold parts of the time."""
    if layout is None:
        join_parts(table, columns, expected.names)
    else:
        apply_format(table, layout, columns, expected)
    return table


def _options(
    columns: Any, units: Any, to_si: bool, heat_flux: Any, heat_capacity: Any, missing: Any, dayfirst: bool | None
) -> Options:
    require_type("to_si", to_si, bool)
    if dayfirst is not None:
        require_type("dayfirst", dayfirst, bool)
    conversion = Conversion(to_si, _heat_factor(heat_flux, heat_capacity), heat_capacity is None)
    return Options(columns, _checked_units(units), _missing_marks(missing), dayfirst, conversion)


def _check_text_options(delimiter: Any, decimal: Any) -> None:
    if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '\r\n"'):
        raise InputError(f"delimiter must be one character, such as ',', ';', ' ' or a tab; got {delimiter!r}.")
    if decimal:
        one_of("decimal", decimal, (".", ","))


def _expected(columns: Any, names: Sequence[str], is_log: bool, layout: TimeFormat | None) -> Expected:
    listed = len(columns) if is_log and isinstance(columns, list | tuple) else None
    is_known, is_label = partial(_is_known, columns), partial(_is_label, columns, not is_log)
    expected = Expected(is_known, names, is_label, usual_unit, _is_time, is_log, listed)
    if layout is None or not is_log:
        return expected
    return replace(
        expected,
        is_verbatim=lambda header: _is_time(header) or may_hold_time(header, expected.count_names([header]) > 0),
    )


def _is_time(header: str) -> bool:
    return role_of(header) in ("t", "date") or speaks_of_time(header)


def _is_known(columns: Any, header: str) -> bool:
    return role_of(header) is not None or (isinstance(columns, Mapping) and header in columns)


def _is_label(columns: Any, is_positions: bool, header: str) -> bool:
    stated = columns.get(header) if isinstance(columns, Mapping) else None
    role = stated if stated in (*COORDINATES, "name") else role_of(header)
    return role == "name" or (is_positions and role not in COORDINATES)


def _either(with_options: Callable[[], Table], without: Callable[[], Table]) -> Table:
    """Prefer the table that the options give, unless it is unreadable or the file plainly says otherwise."""
    try:
        with collected_warnings(silent=True), collected_notes(silent=True):
            plain = without()
    except InputError:
        return with_options()
    try:
        table = with_options()
    except InputError:
        return without()
    has_own_decimal = plain.decimal is not None and table.decimal not in (None, plain.decimal)
    return without() if len(table.columns) < len(plain.columns) or has_own_decimal else table


def _read_table(
    file: Path,
    expected: Expected,
    sheet: str | None,
    part: str,
    delimiter: str | None,
    decimal: str | None,
    encoding: str | None,
) -> Table:
    if (kind := kind_of(file)) in ("npz", "mat"):
        raise InputError(f"{file} holds arrays, and no table. Read it alone, as read_data(path).")
    if kind == "workbook":
        from ..tables.workbook import read_workbook

        return read_workbook(file, expected, sheet, part, decimal)
    return read_delimited(file, expected, delimiter, decimal, encoding)


def _heat_factor(direction: str | None, capacity: float | None) -> float | None:
    if direction is None and capacity is None:
        return None
    if direction is None:
        raise InputError(
            "heat_capacity converts a heat flux, which also needs heat_flux='outward' or 'inward', the direction that "
            "counts as positive."
        )
    sign = -1 if one_of("heat_flux", direction, ("outward", "inward")) == "outward" else 1
    return sign / (1.0 if capacity is None else positive_number("heat_capacity", capacity))


def _checked_units(units: Any) -> dict[str, str]:
    require_type("units", units or {}, Mapping)
    for key, unit in (units or {}).items():
        if key not in _UNIT_KEYS:
            raise InputError(f"units has the unknown key {key!r}. {nearest_hint(key, _UNIT_KEYS)}")
        require_type(f"units[{key!r}]", unit, str)
    return dict(units or {})


def _missing_marks(given: Any) -> frozenset[Any]:
    marks: set[Any] = set()
    for mark in [] if given is None else given if isinstance(given, list | tuple | set) else [given]:
        if not isinstance(mark, str):
            marks.add(mark if mark in (np.inf, -np.inf) else finite_number("An entry of missing", mark))
            continue
        marks.add(mark.strip().lower())
        if mark.lower().lstrip("+-") == "inf":
            marks |= {np.inf, -np.inf}
        elif mark.lstrip("+-").replace(".", "", 1).isdigit():
            marks.add(float(mark))
    return frozenset(marks)
