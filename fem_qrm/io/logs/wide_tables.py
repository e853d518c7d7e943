"""Wide tables: a row for each time, and a column for each sensor. The table of positions says which columns matter."""

import difflib
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...base.errors import InputError, list_some, nearest_hint, note
from ...problem.data import Readings
from ..tables.cells import is_hashed_name, label, label_key, tidy
from ..tables.header import Expected
from ..tables.table import Table
from .assembly import Samples, assemble_record
from .columns import Clock, Options, read_clock, readings_column, require_roles
from .conversion import Column
from .headers import assign_roles, split_unit, unit_within
from .positions import Positions

_TIME_ROLES = ("t", "date", "ms")


def from_wide_tables(positions: Positions, tables: dict[str, list[tuple[Path, Table]]], options: Options) -> Readings:
    """Read, for each quantity, one table or several. A file without the name of any sensor in it goes by its own."""
    expected, clocks, samples = Expected(lambda _: False, positions.names), list[Clock](), []
    for quantity, files in tables.items():
        found: list[Samples] = []
        unread = []
        for path, table in files:
            roles, ignored = assign_roles(table, options.columns, _TIME_ROLES)
            require_roles(table, roles, ("t",))
            free = [
                column
                for column, header in enumerate(table.headers)
                if header and column not in {*roles.values(), *ignored}
            ]
            matches = _columns_by_name(table, free, expected) or _column_by_file(
                path, table, free, quantity, expected, options
            )
            table.require_cells([*roles.values(), *matches], ignored)
            clocks.append(read_clock(table, roles, options))
            for index, (name, unit) in matches.items():
                column = readings_column(table, index, quantity, options)
                column.unit = options.units.get(quantity, unit)
                found.append(
                    Samples(quantity, table, index, column, int(positions.numbers([name], [""])[0]), len(clocks) - 1)
                )
            unread += [(table, column) for column in free if column not in matches]
        _report_unread(positions, quantity, found, unread)
        samples += found
    positions, renumbered = positions.without_commented({int(part.sensors) for part in samples})
    samples = [replace(part, sensors=int(renumbered[part.sensors])) for part in samples]
    return assemble_record(positions.axes, positions.names, clocks, samples, options)


def single_series(table: Table, header: str | None, options: Options) -> Readings:
    """Read the time and one other column, as a record of one sensor at the origin."""
    roles, _ = assign_roles(table, None, _TIME_ROLES)
    require_roles(table, roles, ("t",))
    numeric = [
        column for column in range(len(table.headers)) if column not in roles.values() and table.data_rows(column).any()
    ]
    chosen = [
        column for column in numeric if header in (None, table.headers[column], split_unit(table.headers[column])[0])
    ]
    if len(chosen) != 1:
        raise InputError(
            f"{table.source}: say which column is the series, with column = .... "
            f"{nearest_hint(header, [table.headers[column] for column in numeric])}"
        )
    table.require_cells([*roles.values(), *chosen], ())
    samples = Samples("value", table, chosen[0], readings_column(table, chosen[0], "value", options), 0, 0)
    return assemble_record(
        [Column(np.zeros(1), None, "")] * 2, None, [read_clock(table, roles, options)], [samples], options
    )


def _columns_by_name(table: Table, free: list[int], expected: Expected) -> dict[int, tuple[str, str | None]]:
    """Return the sensor and the unit of each column whose header is a name, a name and a unit, or holds a name."""
    names, matches = {label_key(name): name for name in expected.names}, {}
    for column in free:
        header = table.headers[column]
        short, unit = split_unit(header)
        if label_key(label(header)) in names:
            matches[column] = names[label_key(label(header))], unit_within(header)
        elif label_key(label(short)) in names:
            matches[column] = names[label_key(label(short))], unit
    taken = {name for name, _ in matches.values()}
    within = defaultdict(list)
    for column in free:
        held = set(expected.names_in(table.headers[column]))
        if column not in matches and len(held) == 1 and not held & taken and table.data_rows(column).any():
            within[held.pop()].append(column)
    for name, columns in within.items():
        # A channel's alarm or status is named after it too, but has no unit.
        columns = [column for column in columns if unit_within(table.headers[column])] or columns
        if len(columns) > 1:
            first, second = (table.headers[column] for column in columns[:2])
            raise InputError(
                f"{table.place(None, columns[1])} and {first!r} could both be the sensor {name!r}. Settle it with "
                f"columns={{{second!r}: 'ignore'}}."
            )
        matches[columns[0]] = name, unit_within(table.headers[columns[0]])
    return matches


def _column_by_file(
    path: Path, table: Table, free: list[int], quantity: str, expected: Expected, options: Options
) -> dict[int, tuple[str, str | None]]:
    names = [name for name in expected.names if label_key(name) == label_key(label(path.stem))] or expected.names_in(
        path.stem
    )
    if len(set(names)) != 1:
        raise InputError(
            f"{table.source}, line {table.header_line}: neither a header nor the file's name is that of a sensor. The "
            f"headers are {list_some(map(repr, table.headers))}, and the sensors "
            f"{list_some(map(repr, expected.names))}. Make them agree."
        )
    numeric = [column for column in free if table.data_rows(column).any()]
    by_role = assign_roles(table, options.columns, (quantity,))[0].values()
    chosen = list(by_role) or [column for column in numeric if unit_within(table.headers[column])] or numeric
    if len(chosen) != 1:
        raise InputError(
            f"{table.source}: it is unclear which of {list_some(repr(table.headers[column]) for column in numeric)} is "
            f"the {quantity}. Say so, like columns={{'My header': {quantity!r}}}."
        )
    stated = {
        tidy(cell)
        for column in free
        if table.headers[column].casefold() in ("unit", "units")
        for cell in table.distinct(column)[1]
    }
    if len(stated) > 1:
        raise InputError(
            f"{table.source} changes its unit from row to row, between {list_some(sorted(stated))}. Export it in one."
        )
    return {chosen[0]: (names[0], stated.pop() if stated else unit_within(table.headers[chosen[0]]))}


def _report_unread(positions: Positions, quantity: str, found: list[Samples], unread: list[tuple[Table, int]]) -> None:
    read = {int(part.sensors) for part in found}
    lacking = [name for number, name in enumerate(positions.names) if number not in read and not is_hashed_name(name)]
    for table, column in unread:
        name = split_unit(table.headers[column])[0]
        # A column without a position, beside a position without a column, is probably a slip in one name.
        if (
            difflib.get_close_matches(name.casefold(), [one.casefold() for one in lacking], cutoff=0.5)
            and table.data_rows(column).any()
        ):
            raise InputError(
                f"{table.place(None, column)}: {positions.source} has no sensor {name!r}. "
                f"{nearest_hint(name, lacking)} Add its position, or skip a column with columns={{{name!r}: 'ignore'}}."
            )
    if unread:
        note(
            "Not read, since no sensor is placed under these names: the columns "
            f"{list_some(dict.fromkeys(repr(table.headers[column]) for table, column in unread))}."
        )
    if lacking:
        note(f"No {quantity} column for the sensors {list_some(map(repr, lacking))}.")
