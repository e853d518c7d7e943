"""The table of the sensors' names and positions."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...base.errors import InputError, nearest_hint
from ...base.validation import Array
from ..tables.cells import is_hashed_name, label_key
from ..tables.table import Table
from .columns import Options, key_column, read_labels, require_roles, roles_with_position
from .conversion import Column
from .headers import COORDINATES, role_of
from .roles import stated_roles
from .unread import report_unread, unit_of_positions


@dataclass(frozen=True)
class Positions:
    source: str
    axes: list[Column]
    names: list[str]

    def numbers(self, found: Sequence[str], places: Iterable[str]) -> Array:
        """Return the sensor that each name stands for."""
        known = {label_key(name): number for number, name in enumerate(self.names)}
        for name, place in zip(found, places, strict=True):
            if label_key(name) not in known:
                raise InputError(
                    f"{place}: {self.source} has no sensor {name!r}. {nearest_hint(name, self.names)} Add its position."
                )
        return np.array([known[label_key(name)] for name in found], dtype=np.int64)

    def without_commented(self, used: Collection[int]) -> tuple["Positions", Array]:
        """Drop the names that begin with a hash and that no log uses. Also returns each sensor's new number."""
        kept = np.array([number in used or not is_hashed_name(name) for number, name in enumerate(self.names)])
        axes = [replace(axis, numbers=axis.numbers[kept]) for axis in self.axes]
        return Positions(
            self.source, axes, [name for name, keep in zip(self.names, kept, strict=True) if keep]
        ), np.cumsum(kept) - 1


def read_positions(table: Table, options: Options) -> Positions:
    given = options.columns if isinstance(options.columns, Mapping) else {}
    # The option serves the log too, whose column X may be ignored without this table's x going with it.
    given = {
        header: role
        for header, role in given.items()
        if role in COORDINATES
        or (role == "name" and not str(header).startswith("column "))
        or (role in ("ignore", None) and header in table.headers and not role_of(header))
    }
    roles, _, position = roles_with_position(table, given, ("name",))
    others = [j for j in range(len(table.headers)) if j not in roles.values()]
    if "name" not in roles and len(likely := _likely_names(table, others)) == 1:
        roles["name"] = likely[0]
    require_roles(table, roles, ("name", *(position or "xy")), ["name", "x", "y", "z"])
    table.require_cells(roles.values(), ())
    ignored = stated_roles(table, options.columns if isinstance(options.columns, Mapping) else None)
    others = [column for column in others if column != roles["name"]]
    others = [j for j in others if ignored.get(j) != "ignore" or table.key(j).startswith("column ")]
    unit, of_units = unit_of_positions(table, others)
    axes = [key_column(table, roles[axis], axis, options, unit) for axis in position]
    report_unread(table, [column for column in others if column != of_units])
    codes, cells = read_labels(table, roles["name"])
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
    return Positions(table.source, axes, [cells[codes[row]] for row in rows])


def _likely_names(table: Table, columns: list[int]) -> list[int]:
    """Of several columns, the names are text that differs in each row, under a header that suggests them."""
    if len(columns) < 2:
        return columns
    texts = [j for j in columns if len(table.distinct(j)[1]) == len(table.lines) and not table.data_rows(j).all()]
    return [j for j in texts if re.search(r"(?i)name|id\b|code", table.headers[j])] or texts
