"""Find the column of each sensor, and its unit."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ....base.errors import InputError, list_some
from ...tables.cells import is_set_point, label, label_key, looks_like_data, tidy
from ...tables.expected import Expected
from ...tables.table import Table, only_unit
from ...tables.unit_rows import UNITS_LABEL
from ..headers import ROLES, quantity_of, split_unit, unit_within
from ..roles import TIME_ROLES, assign_roles, counts_rows, stated_roles
from ..units import is_unit_of
from ..unread import qualified_rows

# By column: the sensor's name, and the unit.
Matches = dict[int, tuple[str, str | None]]


@dataclass(frozen=True)
class _Candidate:
    column: int
    unit: str | None
    quantity: str | None
    is_exact: bool


class WideTable:
    """A table whose time is known.

    Attributes
    ----------
    free : the columns that may hold readings
    counters : those that hold row numbers instead
    """

    def __init__(self, path: Path, table: Table, given: Any, expected: Expected) -> None:
        self._path, self.table, self._given, self._expected = path, table, given, expected
        _refuse_sensors_in_rows(table, expected)
        self.roles, self.ignored = assign_roles(table, given, TIME_ROLES, expected.names)
        self._stated = stated_roles(table, given)
        others = [j for j in range(len(table.headers)) if j not in {*self.roles.values(), *self.ignored}]
        others = [j for j in others if table.headers[j] or j in self._stated or table.data_rows(j).any()]
        self.counters = self._counters(others)
        self.free = [j for j in others if j not in self.counters]

    def _counters(self, columns: list[int]) -> list[int]:
        """A count under a sensor's name is its readings, if other sensors have theirs under their names too."""
        counts = [j for j in columns if j not in self._stated and counts_rows(self.table, j)]
        rest = [j for j in columns if j not in counts and self.table.data_rows(j).any()] if counts else []
        if not rest:
            return []
        named = self.by_name(rest)
        alone = [found for name, found in self.by_name(counts).items() if named and name not in named]
        readings = {one.column for found in alone for one in found}
        return [j for j in counts if j not in readings]

    def matches(self, quantity: str, used: Collection[int]) -> Matches:
        """Return the columns of a quantity, apart from the `used` ones. Without any, the file goes by its own name."""
        candidates = self.by_name(self.free)
        if not candidates:
            return self._by_file(quantity, used)
        spare = {name: [one for one in found if one.column not in used] for name, found in candidates.items()}
        if not any(spare.values()):
            raise self._used_twice()
        suitable = {name: [one for one in found if one.quantity in (quantity, None)] for name, found in spare.items()}
        matches: Matches = {}
        for name, found in (suitable if any(suitable.values()) else spare).items():
            matches |= {one.column: (name, one.unit) for one in self._likeliest(name, found, quantity)}
        return dict(sorted(matches.items()))

    def by_name(self, columns: list[int]) -> dict[str, list[_Candidate]]:
        """Return, for each sensor, the columns whose header is its name, that and a unit, or holds it."""
        names, found = {label_key(name): name for name in self._expected.names}, defaultdict(list)
        for column in columns:
            header, stated = self.table.headers[column], self._stated.get(column)
            (short, unit), held = split_unit(header), set(self._expected.names_in(header))
            if stated and stated in self._expected.names and stated not in ("value", "flux"):
                name, unit, is_exact = stated, unit_within(header), True
            elif label_key(label(header)) in names:
                name, unit, is_exact = names[label_key(label(header))], unit_within(header), True
            elif label_key(label(short)) in names:
                name, is_exact = names[label_key(label(short))], True
            elif len(held) == 1 and self.table.data_rows(column).any() and not _is_set_point(header, held):
                name, unit, is_exact = held.pop(), unit_within(header), False
                unit = unit or _unit_after(name, header)
            else:
                continue
            # Some loggers follow each channel with a column of its unit.
            unit = unit or self._unit_in([column + 1])
            quantity = stated if stated in ("value", "flux") else quantity_of(header.replace(name, " ", 1), unit)
            found[name].append(_Candidate(column, unit, quantity, is_exact))
        return found

    def qualifier_of(self, name: str) -> int | None:
        """Return the column that is named after a sensor, and marks its readings beyond a limit."""
        named = [column for column in self.free if name in self._expected.names_in(self.table.headers[column])]
        unnumbered = [column for column in named if not self.table.data_rows(column).any()]
        return next((column for column in unnumbered if qualified_rows(self.table, column).any()), None)

    def _unit_in(self, columns: Iterable[int]) -> str | None:
        """Return the unit from the first of some columns that is one of units."""
        table = self.table
        for column in columns:
            if column < len(table.headers) and UNITS_LABEL.fullmatch(table.headers[column]):
                return only_unit(table.source, sorted({tidy(cell) for cell in table.distinct(column)[1]} - {""}))
        return None

    def _likeliest(self, name: str, found: list[_Candidate], quantity: str) -> list[_Candidate]:
        """A channel's alarm or status is named after it too, but has no unit."""

        def rank(one: _Candidate) -> tuple[bool, ...]:
            suits = one.quantity == quantity
            may_suit = suits or (one.unit is None and one.is_exact)
            return (
                one.column in self._stated,
                suits and quantity == "flux",
                may_suit,
                one.is_exact,
                suits,
                one.unit is not None,
            )

        best = [one for one in found if rank(one) == max(map(rank, found))]
        columns = self.table.columns
        # Twins that never disagree are one record, as when a logger is read out twice.
        rivals = [
            one
            for one in best[1:]
            if not one.is_exact or one.unit != best[0].unit or _clash(columns[one.column], columns[best[0].column])
        ]
        if rivals:
            ignored = {self.table.key(one.column): "ignore" for one in best[1:]}
            raise InputError(
                f"{self.table.place(None, rivals[0].column)} and {self.table.headers[best[0].column]!r} could both be "
                f"the sensor {name!r}. Settle it, like columns={ignored!r}."
            )
        return best

    def _by_file(self, quantity: str, used: Collection[int]) -> Matches:
        table, name = self.table, self._own_name()
        numeric = [column for column in self.free if table.data_rows(column).any() and column not in used]
        if used and not numeric:
            raise self._used_twice()
        units = {column: unit_within(table.headers[column]) for column in numeric}
        quantities = {column: quantity_of(table.headers[column], units[column]) for column in numeric}
        numeric = [column for column in numeric if quantities[column] in (quantity, None)] or numeric
        by_role = assign_roles(table, self._given, (*TIME_ROLES, quantity), self._expected.names)[0].get(quantity)
        chosen = [by_role] if by_role in units else [column for column in numeric if units[column]] or numeric
        if len(chosen) != 1:
            raise InputError(
                f"{table.source}: it is unclear which of {list_some(repr(table.key(column)) for column in numeric)} "
                f"is the {quantity}. Say so, like columns={{{table.key(chosen[0])!r}: {quantity!r}}}."
                if chosen
                else f"{table.source} has no column of readings beside its times. Export it again."
            )
        return {chosen[0]: (name, self._unit_in(self.free) or units[chosen[0]])}

    def _own_name(self) -> str:
        """That is in the file's name, or it heads the row numbers."""
        table, sensors, stem = self.table, self._expected.names, self._path.stem
        names = [name for name in sensors if label_key(name) == label_key(label(stem))] or self._expected.names_in(stem)
        if len(set(names)) == 1 or len(names := list(self.by_name(self.counters))) == 1:
            return names[0]
        listed = ["ignore"] * len(table.headers)
        for column, name in zip(self.free, sensors, strict=False):
            listed[column] = name
        for role, column in self.roles.items():
            listed[column] = role if role in ROLES else "ignore"
        advice = f"Make them agree, or name the columns in order, like columns={listed!r}."
        raise InputError(
            f"{table.source}, line {table.header_line}: neither a header nor the file's name is that of a sensor. The "
            f"headers are {list_some(map(repr, table.headers))}, and the sensors {list_some(map(repr, sensors))}. "
            + (advice if len(listed) < 30 else "Make them agree.")
        )

    def _used_twice(self) -> InputError:
        return InputError(
            f"{self.table.source} is given for both the value and the flux, but has one column for each sensor. Leave "
            "out value= or flux=."
        )


def _refuse_sensors_in_rows(table: Table, expected: Expected) -> None:
    if expected.count_names(table.headers[2:]):
        return
    for column, header in enumerate(table.headers[:2]):
        cells = [] if table.columns[column].dtype.kind in "fiu" else table.distinct(column)[1][:1000]
        if expected.count_names([header, *(tidy(cell) for cell in cells if not looks_like_data(cell))]) > 1:
            raise InputError(
                f"{table.source} has a row for each sensor, and a wide table needs a column for each. Transpose it. If "
                "it has a row for each sensor and time, pass it as the path, beside the table of sensors."
            )


def _is_set_point(header: str, names: Iterable[str]) -> bool:
    return all(is_set_point(re.sub(re.escape(name), " ", header, flags=re.IGNORECASE)) for name in names)


def _unit_after(name: str, header: str) -> str | None:
    """Return the unit of a header such as "A/K" or "A_F"."""
    rest = header.casefold().startswith(name.casefold()) and re.fullmatch(r" ?[/_] ?(.+)", header[len(name) :])
    return rest[1] if rest and rest[1] != "M" and is_unit_of(rest[1], "value") else None


def _clash(first: Any, second: Any) -> bool:
    return bool(((first != second) & pd.notna(first) & pd.notna(second)).any())
