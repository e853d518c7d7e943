"""A long table: a row for each sensor and time."""

import numpy as np
import pandas as pd

from ...base.errors import list_some, warn
from ...base.validation import Array
from ...problem.data import Readings
from ..tables.cells import label, tidy
from ..tables.table import Table, only_unit
from ..tables.unit_rows import UNITS_LABEL
from .assembly import Samples, assemble_record, rounded_codes
from .columns import Options, key_column, read_labels, readings_column, require_roles, roles_with_position
from .conversion import Column
from .headers import unit_of
from .positions import Positions
from .roles import counts_rows
from .times.clock import read_clock
from .units import usual_unit


def from_long_table(table: Table, positions: Positions | None, options: Options) -> Readings:
    """Read rows of (position or name, time, value, flux)."""
    roles, ignored, position = roles_with_position(table, options.columns, ("t", "date", "ms", "value", "flux", "name"))
    place = ["name"] if positions else {3: ["depth"], 6: ["x", "y", "z"]}.get(len(table.headers), ["x", "y"])
    usual = [*place, "t", "value", "flux"]
    require_roles(table, roles, ("name", "t") if positions else (*(position or "xy"), "t"), usual)
    if "value" not in roles and "flux" not in roles:
        require_roles(table, roles, ("value", "flux"), usual)
    table.require_cells(roles.values(), ignored)
    spare = [j for j, header in enumerate(table.headers) if header and j not in {*roles.values(), *ignored}]
    unused = [table.headers[j] for j in spare if not counts_rows(table, j)]
    if unused and not ("value" in roles and "flux" in roles):
        warn(
            f"{table.source} has no {'flux' if 'value' in roles else 'value'} column. "
            f"If it is one of {list_some(map(repr, unused))}, say so with columns=."
        )
    if positions is None:
        sensors, axes, names = _sensors_by_position(table, roles, position, options)
    else:
        codes, found = read_labels(table, roles["name"])
        places = (table.place(int(row), roles["name"]) for row in np.unique(codes, return_index=True)[1])
        sensors = positions.numbers(found, places)
        positions, renumbered = positions.without_commented(set(sensors.tolist()))
        sensors, axes, names = renumbered[sensors][codes], positions.axes, positions.names
    times = read_clock(table, roles, options)
    samples, in_rows = [], None if {"value", "flux"} <= roles.keys() else _unit_in_rows(table, spare)
    for quantity in ("value", "flux"):
        if (index := roles.get(quantity)) is not None:
            column = readings_column(table, index, quantity, options, unit_of(table.headers[index]) or in_rows)
            samples.append(Samples(quantity, table, index, column, sensors, 0))
    return assemble_record(axes, names, [times], samples, options)


def _unit_in_rows(table: Table, spare: list[int]) -> str | None:
    """Return the unit from a column of units, if there is one."""
    for column in (column for column in spare if UNITS_LABEL.fullmatch(table.headers[column])):
        units = {usual_unit(text): text for text in map(tidy, table.distinct(column)[1]) if text}
        if units and None not in units:
            return only_unit(table.source, list(units.values()))
    return None


def _sensors_by_position(
    table: Table, roles: dict[str, int], position: list[str], options: Options
) -> tuple[Array, list[Column], list[str] | None]:
    axes = [key_column(table, roles[axis], axis, options) for axis in position]
    sensors = np.zeros(len(table.lines), dtype=np.int64)
    for axis in axes:
        codes, distinct = rounded_codes(axis.numbers)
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
