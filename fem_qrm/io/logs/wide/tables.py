"""Wide tables: a row for each time, and a column for each sensor. The table of positions says which columns matter."""

import difflib
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....base.errors import InputError, list_some, nearest_hint, note
from ....problem.data import Readings
from ...tables.cells import is_hashed_name
from ...tables.expected import Expected
from ...tables.table import Table
from ..assembly import Samples, assemble_record
from ..columns import Options, readings_column, require_roles
from ..conversion import Column
from ..headers import split_unit, unit_of
from ..positions import Positions
from ..roles import TIME_ROLES, assign_roles, counts_rows
from ..times.clock import Clock, read_clock
from ..unread import warn_if_it_matters
from .matching import WideTable


def from_wide_tables(positions: Positions, tables: dict[str, list[tuple[Path, Table]]], options: Options) -> Readings:
    """Read, for each quantity, one table or several."""
    expected, clocks, samples = Expected(lambda _: False, positions.names), list[Clock](), list[Samples]()
    numbers = {name: number for number, name in enumerate(positions.names)}
    used: dict[str, set[int]] = defaultdict(set)
    unread: dict[str, list[tuple[WideTable, int]]] = defaultdict(list)
    qualifiers: set[tuple[str, int | None]] = set()
    for quantity, files in tables.items():
        for path, table in files:
            wide = WideTable(path, table, options.columns, expected)
            require_roles(table, wide.roles, ("t",), ["t", *positions.names])
            matches = wide.matches(quantity, used[table.source] if quantity == "flux" else ())
            table.require_cells([*wide.roles.values(), *matches], wide.ignored)
            clocks.append(read_clock(table, wide.roles, options))
            for index, (name, unit) in matches.items():
                qualifier = wide.qualifier_of(name) if quantity == "value" and len(wide.free) > len(matches) else None
                column = readings_column(table, index, quantity, options, unit, qualifier)
                qualifiers.add((table.source, qualifier))
                samples.append(Samples(quantity, table, index, column, numbers[name], len(clocks) - 1))
            used[table.source] |= matches.keys() if quantity == "value" else set()
            unread[quantity] += [(wide, column) for column in wide.free]
            for name, (counter, *_) in wide.by_name(wide.counters).items():
                note(f"{table.place(None, counter.column)} counts the rows, so it is not the readings of {name!r}.")
    read = {(part.table.source, part.index) for part in samples} | qualifiers
    for quantity, columns in unread.items():
        sensors = {int(part.sensors) for part in samples if part.quantity == quantity}
        _report_unread(
            positions, quantity, sensors, [(wide, j) for wide, j in columns if (wide.table.source, j) not in read]
        )
    positions, renumbered = positions.without_commented({int(part.sensors) for part in samples})
    samples = [replace(part, sensors=int(renumbered[part.sensors])) for part in samples]
    return assemble_record(positions.axes, positions.names, clocks, samples, options)


def single_series(table: Table, header: str | None, options: Options) -> Readings:
    """Read the time and one other column, as a record of one sensor at the origin."""
    roles, _ = assign_roles(table, options.columns, TIME_ROLES, [header] if header else [])
    require_roles(table, roles, ("t",), ["t", "value"])
    numeric = [j for j in range(len(table.headers)) if j not in roles.values() and table.data_rows(j).any()]
    numeric = [j for j in numeric if header or not counts_rows(table, j)] or numeric
    chosen = [
        column for column in numeric if header in (None, table.headers[column], split_unit(table.headers[column])[0])
    ]
    if len(chosen) != 1:
        raise InputError(
            f"{table.source}: say which column is the series, with column=. "
            f"{nearest_hint(header, [table.headers[column] for column in numeric])}"
        )
    table.require_cells([*roles.values(), *chosen], ())
    column = readings_column(table, chosen[0], "value", options, unit_of(table.headers[chosen[0]]))
    samples = Samples("value", table, chosen[0], column, 0, 0)
    # A wall or a heater may well be switched, and then stand still.
    options = replace(options, missing=options.missing | {"nan"})
    return assemble_record(
        [Column(np.zeros(1), None, "")] * 2, None, [read_clock(table, roles, options)], [samples], options
    )


def _report_unread(positions: Positions, quantity: str, read: set[int], unread: list[tuple[WideTable, int]]) -> None:
    lacking = [name for number, name in enumerate(positions.names) if number not in read and not is_hashed_name(name)]
    for wide, column in unread:
        table, name = wide.table, split_unit(wide.table.headers[column])[0]
        # A column without a position, beside a position without a column, is probably a slip in one name.
        if (
            difflib.get_close_matches(name.casefold(), [one.casefold() for one in lacking], cutoff=0.5)
            and table.data_rows(column).any()
            and not wide.by_name([column])
        ):
            raise InputError(
                f"{table.place(None, column)}: {positions.source} has no sensor {name!r}. "
                f"{nearest_hint(name, lacking)} Add its position, or skip a column with "
                f"columns={{{table.key(column)!r}: 'ignore'}}."
            )
    unread = [(wide, j) for wide, j in unread if not warn_if_it_matters(wide.table, j, has_positions=False)]
    if unread:
        headers = dict.fromkeys(repr(wide.table.headers[j] or wide.table.key(j)) for wide, j in unread)
        note(f"Not read, since they are not the {quantity} of a placed sensor: the columns {list_some(headers)}.")
    if lacking:
        note(f"No {quantity} column for the sensors {list_some(map(repr, lacking))}.")
