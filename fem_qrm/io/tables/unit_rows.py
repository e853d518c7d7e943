"""Find the row of a header that gives the columns' units."""

import re

from ...base.errors import InputError
from .cells import is_measured
from .expected import Expected
from .header import Row, filled_width

UNITS_LABEL = re.compile(r"(?i)(?!.*time)(.*[^a-z])?(units?|einheit(en)?|unités?|unidad(es)?)([^a-z].*)?")
# Under some other label, these are types of thermocouple.
_TYPES = ("K", "R")


def units_of(headers: Row, below: list[Row], above: list[Row], expected: Expected) -> Row:
    """Return the unit that each column gains. A row that is labelled so wins, and else the one with the most.

    A row `above` the names may be a title or a setting, so it must be nothing but units.
    """
    candidates = below + [row for row in above if _is_plainly_units(row, headers, expected)]
    offers = [(_is_labelled(row), _cells(row, headers, expected), row in below) for row in candidates]
    if not offers:
        return []

    def merit(offer: tuple[bool, Row, bool]) -> tuple[bool, int, bool]:
        is_labelled, cells, _ = offer
        return is_labelled, _count(cells, expected), any(cell not in ("", *_TYPES) for cell in cells)

    _, units, is_below = max(offers, key=merit)
    for column, (header, unit) in enumerate(zip(headers, units, strict=False)):
        own = re.search(r"[\[(]([^\[(]+)[\])]$", header)
        is_a_type = header.endswith(tuple(f"({letter})" for letter in _TYPES)) and unit not in ("", *_TYPES)
        if own and not is_a_type and (expected.unit(own[1]) or own[1] == unit):
            if is_below and expected.unit(unit) not in (None, expected.unit(own[1])):
                raise InputError(f"The header {header!r} has the unit {unit!r} under it. Delete one of the two.")
            units[column] = ""
    return units


def _is_labelled(row: Row) -> bool:
    """Campbell's loggers give TS as the unit of a timestamp."""
    return row[0] == "TS" or bool(UNITS_LABEL.fullmatch(row[0]))


def _count(cells: Row, expected: Expected) -> int:
    return sum(expected.unit(cell) is not None for cell in cells)


def _bare(row: Row, expected: Expected) -> Row:
    """Return a row without its label, its brackets, the words before those, and the dashes that stand for no unit."""
    cells = [row[0].partition(":")[2].strip() if _is_labelled(row) else row[0], *row[1:]]
    for column, cell in enumerate(cells):
        if (found := re.fullmatch(r"(.*?) ?[\[(](.*)[\])]", cell)) and (not found[1] or expected.unit(found[2])):
            cells[column] = found[2]
    return [cell if cell.strip("-") else "" for cell in cells]


def _is_plainly_units(row: Row, headers: Row, expected: Expected) -> bool:
    cells = _bare(row, expected)
    filled, known = sum(map(bool, cells)), _count(cells, expected)
    is_of_time_alone = filled == 1 and expected.is_time(cells[0]) and len(row) == len(headers) > 1
    spans = filled_width(row) <= len(headers) and (filled > (sum(map(bool, headers)) - 1) / 2 or is_of_time_alone)
    opens_well = not cells[0] or expected.unit(cells[0]) is not None or ":" in cells[0][1:-1]
    return spans and opens_well and known >= max(filled / 2, 1) and not any(map(is_measured, cells))


def _cells(row: Row, headers: Row, expected: Expected) -> Row:
    """A unit that is not known, such as NTU, counts if it is among known ones, in brackets, or repeated."""
    cells = _bare(row, expected)
    if any(map(is_measured, cells)) and not _is_labelled(row):
        return []
    has_other_label = bool(cells[0]) and cells[0] == row[0] and not expected.unit(cells[0])
    for column, (header, cell) in enumerate(zip(headers, cells, strict=False)):
        is_word = (expected.is_known(cell) and not expected.unit(cell) and ":" not in cell) or cell == "PV"
        is_time_of_a_sensor = expected.is_time(cell) and expected.count_names([header])
        if is_word or is_time_of_a_sensor or (has_other_label and cell in _TYPES):
            cells[column] = ""
    are_mostly_known = _is_labelled(row) or 0 < _count(cells, expected) >= sum(map(bool, cells)) / 2

    unknown = {cell for cell in cells[1:] if cell and not expected.unit(cell)}

    def counts(column: int, cell: str) -> bool:
        if cell != row[column] or (":" in cell and expected.is_time(headers[column])):
            return True
        if expected.unit(cell):
            # Among words, "in" and "S" are words too.
            return are_mostly_known or not cell.isalpha() or len(cell) > 2 or cell in ("C", "F", "K") or not column
        return column > 0 and (
            are_mostly_known or (unknown == {cell} and cells.count(cell) > 1 and not has_other_label)
        )

    return [cell if cell and counts(column, cell) else "" for column, cell in enumerate(cells[: len(headers)])]
