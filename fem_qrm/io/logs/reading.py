"""Read sensor records."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import InputError, nearest_hint
from ...base.validation import finite_number, one_of, positive_number, require_type
from ...problem.data import Readings
from ..arrays import read_arrays
from ..files import FilePath, existing_file
from ..tables.delimited import read_delimited
from ..tables.table import Table
from .arrays import record_from_arrays
from .conversion import Conversion
from .headers import role_of
from .layouts import Options, from_long_table, from_wide_tables
from .stored import stored_data

_UNIT_KEYS = ("length", "x", "y", "z", "t", "value", "flux")


def read_record(
    path: FilePath | None,
    sensors: FilePath | None,
    value: FilePath | None,
    flux: FilePath | None,
    *,
    columns: Any,
    units: Any,
    to_si: bool,
    heat_flux: str | None,
    heat_capacity: float | None,
    missing: Any,
    delimiter: str | None,
    decimal: str | None,
    encoding: str | None,
    dayfirst: bool | None,
    sheet: Any,
) -> Readings:
    """Read a record. `read_data` documents the arguments."""
    wide = {name: file for name, file in (("value", value), ("flux", flux)) if file is not None}
    if (path is None) == (not wide) or (wide and sensors is None):
        raise InputError(
            "Give either one file, read_data(path), or wide tables, read_data(sensors=..., value=..., flux=...)."
        )
    require_type("to_si", to_si, bool)
    if dayfirst is not None:
        require_type("dayfirst", dayfirst, bool)
    if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '\r\n"'):
        raise InputError(f"delimiter must be one character, such as ',', ';', ' ' or a tab; got {delimiter!r}.")
    decimal = decimal and one_of("decimal", decimal, (".", ","))
    conversion = Conversion(to_si, _heat_factor(heat_flux, heat_capacity))
    options = Options(columns, _checked_units(units), _missing_marks(missing), dayfirst, conversion)

    def table(file: FilePath, part: str) -> Table:
        chosen = sheet.get(part) if isinstance(sheet, Mapping) else sheet
        return _read_table(existing_file(file), columns, chosen, part, delimiter, decimal, encoding)

    if path is None:
        assert sensors is not None
        return from_wide_tables(
            table(sensors, "sensors"), {name: table(file, name) for name, file in wide.items()}, options
        )
    file = existing_file(path)
    if file.suffix.lower() not in (".npz", ".mat"):
        return from_long_table(table(file, "data"), None if sensors is None else table(sensors, "sensors"), options)
    if units or sensors or not isinstance(columns or {}, Mapping):
        raise InputError(
            f"units, sensors and a list of columns apply to tables, not to {file}. Convert its arrays yourself."
        )
    marks = [mark for mark in options.missing if not isinstance(mark, str)]
    arrays = stored_data(file, read_arrays(file))
    return record_from_arrays(file, arrays, dict(columns or {}), conversion.heat_factor or 1.0, marks)  # type: ignore[arg-type]


def _read_table(
    file: Path,
    columns: Any,
    sheet: str | None,
    part: str,
    delimiter: str | None,
    decimal: str | None,
    encoding: str | None,
) -> Table:
    def is_known(header: str) -> bool:
        return role_of(header) is not None or (isinstance(columns, Mapping) and header in columns)

    if file.suffix.lower() in (".xls", ".ods", ".xlsb", ".numbers"):
        raise InputError(f"{file} is in a spreadsheet format that is not supported. Save it as .xlsx or CSV.")
    if file.suffix.lower() in (".xlsx", ".xlsm"):
        from ..tables.workbook import read_workbook

        return read_workbook(file, is_known, sheet, part, decimal)
    return read_delimited(file, is_known, delimiter, decimal, encoding)


def _heat_factor(direction: str | None, capacity: float | None) -> float | None:
    if direction is None and capacity is None:
        return None
    if direction is None or capacity is None:
        raise InputError(
            "A heat flux needs both heat_flux='outward' or 'inward', the direction that counts as positive, "
            "and heat_capacity, the density times the specific heat in J/(m^3 K)."
        )
    sign = -1 if one_of("heat_flux", direction, ("outward", "inward")) == "outward" else 1
    return sign / positive_number("heat_capacity", capacity)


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


def read_series(path: FilePath, column: str | None, **options: Any) -> Readings:
    raise NotImplementedError
