"""Fold the rows that describe a table's columns into one header for each."""

import re
from collections.abc import Collection
from itertools import takewhile

from ...base.errors import note
from .cells import is_comment, is_measured
from .expected import Expected
from .header import Row, filled_width

ROWS_ABOVE = 3
_LABELLED_ROWS_ABOVE = 12
_UNITS_LABEL = re.compile(r"(?i)(?<![a-z])(units?|einheit(en)?|unités?|unidad(es)?)(?![a-z])")


def folded_headers(rows: list[Row], found: int, first: int, expected: Expected, commented: Collection[int]) -> Row:
    """Return the names in row `found`, completed from the rows round it, each with its unit in brackets."""
    if found < 0:
        return []
    headers = list(rows[found])
    below: list[Row] = []
    for number, row in enumerate(rows[found + 1 : first], found + 1):
        if number not in commented and any(map(is_measured, row[1:])):
            note(f"Line {number + 1} has numbers but no time, and was taken for a part of the header.")
        if len(row) == 1 and not below and expected.is_known(row[0]):
            # The first column's name is on a line of its own.
            headers[0] = row[0]
        elif any(row) and not is_comment(row[0]) and row != headers and (len(row) > 1 or number not in commented):
            below += [row] * (filled_width(row) <= len(headers) or expected.is_unit(row[filled_width(row) - 1]))
    earlier = [row for row in reversed(rows[max(found - _LABELLED_ROWS_ABOVE, 0) : found]) if any(row)]

    def spans(row: Row) -> bool:
        return filled_width(row) <= len(headers) and len(row) >= max(filled_width(headers), 2)

    above = list(takewhile(spans, earlier[:ROWS_ABOVE]))
    labelled = [row for row in earlier if _UNITS_LABEL.search(row[0]) and len(headers) - 1 <= len(row) <= len(headers)]
    units = _units(below, [row for row in labelled + above if _share_of_units(row, expected) >= 1 / 2], expected)
    headers += [""] * (filled_width(units) - len(headers))
    units += [""] * (len(headers) - len(units))
    named = [column for column, header in enumerate(headers) if header and expected.count_names([header])]
    has_time = any(map(expected.is_time, headers))
    for column in range(len(headers)):
        if not named or column < named[0]:
            others = [row[column] for row in below + above * (not has_time) if column < len(row) and row[column]]
            headers[column] = _best_name(headers[column], others, bool(named), has_time, expected)
        elif not headers[column] and units[column] not in ("", units[column - 1]):
            # A merged cell names all the columns under it.
            headers[column] = headers[column - 1]
    return [
        f"{header} [{unit}]"
        if header and unit and unit != header and not header.endswith((f"[{unit}]", f"({unit})"))
        else header
        for header, unit in zip(headers, units, strict=False)
    ]


def _best_name(own: str, others: Row, is_wide: bool, has_time: bool, expected: Expected) -> str:
    """Beside the sensors' names may stand nothing, or the label of their row. The time is then named in another."""
    times = [cell for cell in others if expected.is_time(cell) and not is_measured(cell)]
    if own:
        return next((cell for cell in times if is_wide and not has_time and not expected.is_unit(cell)), own)
    known = [cell for cell in others if expected.is_known(cell) and not expected.is_label(cell)]
    words = [cell for cell in others if is_wide and not is_measured(cell) and not _UNITS_LABEL.fullmatch(cell)]
    return next(iter(sorted(times, key=expected.is_unit) + known + words), "")


def _bare_cells(row: Row) -> Row:
    """Return a row without its label, its brackets and the dashes that stand for no unit."""
    cells = ["" if not column and _UNITS_LABEL.search(cell) else cell for column, cell in enumerate(row)]
    cells = [cell[1:-1] if cell[:1] + cell[-1:] in ("[]", "()") else cell for cell in cells]
    return [cell if cell.strip("-") else "" for cell in cells]


def _share_of_units(row: Row, expected: Expected) -> float:
    cells = [cell for cell in _bare_cells(row) if cell]
    return 0.0 if not cells or any(map(is_measured, cells)) else sum(map(expected.is_unit, cells)) / len(cells)


def _units(below: list[Row], above: list[Row], expected: Expected) -> Row:
    """Return each column's unit, from the row that holds the most.

    A unit that is not known, such as NTU, counts if it is among known ones, in brackets, or repeated.
    """
    rows = [row for row in below + above if not any(map(is_measured, row)) or _UNITS_LABEL.search(row[0])]
    if not rows:
        return []
    best = max(rows, key=lambda row: sum(map(expected.is_unit, _bare_cells(row))))
    cells = _bare_cells(best)
    if _share_of_units(best, expected) >= 1 / 2 or _UNITS_LABEL.search(best[0]):
        return ["" if expected.is_known(cell) and not expected.is_unit(cell) else cell for cell in cells]
    return [
        cell
        if expected.is_unit(cell) or cell != written or (cells.count(cell) > 1 and not expected.is_known(cell))
        else ""
        for cell, written in zip(cells, best, strict=True)
    ]
