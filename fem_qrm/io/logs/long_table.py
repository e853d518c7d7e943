"""A long table: a row for each sensor and time."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ...base.errors import list_some, warn
from ...base.validation import Array
from ...problem.data import Readings
from ..tables.cells import label, label_key, tidy
from ..tables.table import Table, only_unit
from ..tables.unit_rows import UNITS_LABEL
from .assembly import Samples, assemble_record, rounded_codes
from .columns import Options, key_column, read_labels, readings_column, require_roles, roles_with_position
from .conversion import Column
from .headers import COORDINATES, unit_of
from .positions import Positions
from .roles import counts_rows
from .stored import HEAT_FLUX_HEADER
from .times.clock import read_clock
from .units import usual_unit
from .unread import looks_like_a_coordinate, qualified_rows, report_unread, unit_of_positions


def from_long_table(table: Table, positions: Positions | None, options: Options) -> Readings:
    """Read rows of (position or name, time, value, flux)."""
    roles, ignored, position = roles_with_position(table, options.columns, ("t", "date", "ms", "value", "flux", "name"))
    if positions and "name" not in roles:
        roles |= _column_of_names(table, _spare(table, roles, ignored), positions)
    place = ["name"] if positions else {3: ["depth"], 6: ["x", "y", "z"]}.get(len(table.headers), ["x", "y"])
    usual = [*place, "t", "value", "flux"]
    require_roles(table, roles, ("name", "t") if positions else (*(position or "xy"), "t"), usual)
    if "value" not in roles and "flux" not in roles:
        require_roles(table, roles, ("value", "flux"), usual)
    table.require_cells(roles.values(), ignored)
    spare = _spare(table, roles, ignored)
    about_positions = [column for column in spare if re.search(r"(?i)coord|pos|xy", table.headers[column])]
    length, of_lengths = unit_of_positions(table, about_positions)
    if positions is None:
        sensors, axes, names = _sensors_by_position(table, roles, position, options, length)
    else:
        codes, found = read_labels(table, roles["name"])
        places = (table.place(int(row), roles["name"]) for row in np.unique(codes, return_index=True)[1])
        sensors = positions.numbers(found, places)
        positions, renumbered = positions.without_commented(set(sensors.tolist()))
        sensors, axes, names = renumbered[sensors][codes], positions.axes, positions.names
        _report_own_positions(table, [roles[axis] for axis in COORDINATES if axis in roles], sensors)
    clock = read_clock(table, roles, options, sensors)
    spare = [column for column in spare if column != of_lengths]
    quantities: list[str] = [quantity for quantity in ("value", "flux") if quantity in roles]
    unit, of_units = _unit_in_rows(table, spare) if len(quantities) == 1 else (None, None)
    qualifier = next((column for column in spare if qualified_rows(table, column).any()), None)
    samples = []
    for quantity in quantities:
        index, marks = roles[quantity], qualifier if quantity == quantities[0] else None
        if table.headers[index] == HEAT_FLUX_HEADER and options.conversion.heat_factor is None:
            # A saved record says itself which way its flux counts.
            options = replace(options, conversion=replace(options.conversion, heat_factor=1.0))
        column = readings_column(table, index, quantity, options, unit_of(table.headers[index]) or unit, marks)
        samples.append(Samples(quantity, table, index, column, sensors, 0))
    _report_spare(table, [column for column in spare if column not in (of_units, qualifier)], quantities)
    return assemble_record(axes, names, [clock], samples, options)


def _spare(table: Table, roles: dict[str, int], ignored: set[int]) -> list[int]:
    return [column for column in range(len(table.headers)) if column not in {*roles.values(), *ignored}]


def _column_of_names(table: Table, spare: list[int], positions: Positions) -> dict[str, int]:
    """Whatever its header, a column of text that holds the placed sensors' names is theirs."""
    known = set(map(label_key, positions.names))
    found = [j for j in spare if table.where(j, lambda cell: label_key(label(cell)) in known).any()]
    return {"name": found[0]} if len(found) == 1 else {}


def _report_own_positions(table: Table, columns: list[int], sensors: Array) -> None:
    """The table of sensors has placed them. A coordinate that differs between one sensor's rows is lost by that."""
    if moving := [j for j in columns if pd.Series(table.columns[j]).groupby(sensors).nunique().max() > 1]:
        warn(
            f"{table.place(None, moving[0])} differs between the rows of one sensor, and was not read. Give each "
            "position a name of its own."
        )
    report_unread(table, [column for column in columns if column not in moving], has_positions=False)


def _report_spare(table: Table, spare: list[int], quantities: list[str]) -> None:
    spare = [column for column in spare if not counts_rows(table, column)]
    numeric = [column for column in spare if table.headers[column] and table.data_rows(column).any()]
    numeric = [column for column in numeric if len(quantities) == 1 and not looks_like_a_coordinate(table, column)]
    if numeric:
        warn(
            f"{table.source} has no {'flux' if 'value' in quantities else 'value'} column. If it is one of "
            f"{list_some(repr(table.headers[column]) for column in numeric)}, say so with columns=."
        )
    report_unread(table, [column for column in spare if column not in numeric])


def _unit_in_rows(table: Table, spare: list[int]) -> tuple[str | None, int | None]:
    """Return the unit from a column of units, and that column, if there is one."""
    for column in (column for column in spare if UNITS_LABEL.fullmatch(table.headers[column])):
        units = {usual_unit(text): text for text in map(tidy, table.distinct(column)[1]) if text}
        if units and None not in units:
            return only_unit(table.source, list(units.values())), column
    return None, None


def _sensors_by_position(
    table: Table, roles: dict[str, int], position: list[str], options: Options, unit: str | None
) -> tuple[Array, list[Column], list[str] | None]:
    axes = [key_column(table, roles[axis], axis, options, unit) for axis in position]
    sensors = np.zeros(len(table.lines), dtype=np.int64)
    for axis in axes:
        codes, distinct = rounded_codes(axis.numbers)
        sensors = pd.factorize(sensors * len(distinct) + codes)[0]
    if "name" in roles:
        sensors = _told_apart(sensors, table.distinct(roles["name"])[0], table.distinct(roles["t"])[0])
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


def _told_apart(places: Array, names: Array, times: Array) -> Array:
    """Two names at one place and time are two sensors, unless the names only number the rows."""
    rows = pd.DataFrame({"place": places, "time": times, "name": names}).drop_duplicates()
    are_sensors = (names >= 0).all() and 2 * (names.max() + 1) <= len(names)
    if not are_sensors or not rows.duplicated(["place", "time"]).any():
        return places
    return np.asarray(pd.factorize(places * (names.max() + 1) + names)[0])
