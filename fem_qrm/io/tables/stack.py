"""Fold the rows that describe a table's columns into one header for each."""

from collections import Counter
from collections.abc import Collection
from itertools import takewhile

from ...base.errors import note
from .cells import is_comment, is_measured, is_set_point
from .expected import Expected
from .header import Row, filled_width
from .unit_rows import UNITS_LABEL, units_of

ROWS_ABOVE = 3
_LABELLED_ROWS_ABOVE = 12


def folded_headers(rows: list[Row], found: int, first: int, expected: Expected, commented: Collection[int]) -> Row:
    """Return the names in row `found`, completed from the rows round it, each with its unit in brackets."""
    if found < 0:
        return []
    headers, below = list(rows[found]), list[Row]()
    for number, row in enumerate(rows[found + 1 : first], found + 1):
        if number not in commented and any(map(is_measured, row[1:])):
            note(f"Line {number + 1} has numbers but no time, and was taken for a part of the header.")
        is_remark = not any(row) or is_comment(row[0]) or (len(row) == 1 and number in commented)
        if len(row) == 1 and not below and expected.is_known(row[0]):
            # The first column's name is on a line of its own.
            headers[0] = row[0]
        elif not is_remark and row != headers and filled_width(row) <= len(headers) + 1:
            below.append(row)
    headers += [""] * (max(map(filled_width, below), default=0) - len(headers))
    earlier = [row for row in reversed(rows[max(found - _LABELLED_ROWS_ABOVE, 0) : found]) if any(row)]

    def spans(row: Row) -> bool:
        return filled_width(row) <= len(headers) and len(row) >= max(filled_width(headers), 2)

    above = list(takewhile(spans, earlier[:ROWS_ABOVE]))
    labelled = [row for row in earlier if UNITS_LABEL.fullmatch(row[0])]
    named = [column for column, header in enumerate(headers) if header and expected.count_names([header])]
    headers = _with_time(headers, below, above, named, expected)
    if named and len(headers) > named[-1] + 1 and not any(headers[column + 1] for column in named):
        # A merged cell names all the columns under it.
        headers[named[0] :] = _filled_in(headers[named[0] :])
    units = units_of(headers, below, labelled + above, expected)
    units += [""] * (len(headers) - len(units))
    return [
        f"{header} [{unit}]" if header and unit not in ("", header) else header
        for header, unit in zip(_told_apart(headers, below + above, expected), units, strict=True)
    ]


def _filled_in(row: Row) -> Row:
    filled = row[:1]
    for cell in row[1:]:
        filled.append(cell or filled[-1])
    return filled


def _with_time(headers: Row, below: list[Row], above: list[Row], named: list[int], expected: Expected) -> Row:
    """Before the sensors' names may stand nothing, or the label of their row. The time is then named in another."""
    headers, has_time = list(headers), any(map(expected.is_time, headers))
    for column, own in enumerate(headers[: named[0] if named else None]):
        others = [row[column] for row in (below if has_time else below + above) if column < len(row)]
        others = [cell for cell in others if cell and not is_measured(cell) and not UNITS_LABEL.fullmatch(cell)]
        times = [cell for cell in others if expected.is_time(cell) and not (own and expected.unit(cell))]
        times.sort(key=lambda cell: expected.unit(cell) is not None)
        if not own:
            known = [cell for cell in others if expected.is_known(cell) and not expected.is_label(cell)]
            headers[column] = next(iter(times + known + (others if named else [])), "")
        elif times and named and not has_time:
            headers[column] = times[0]
    return headers


def _told_apart(headers: Row, others: list[Row], expected: Expected) -> Row:
    """Add a word such as Temperature from another row to a sensor's name that heads several columns."""
    counts, headers = Counter(headers), list(headers)
    twins = [column for column, header in enumerate(headers) if counts[header] > 1 and expected.count_names([header])]
    for row in others if twins else ():
        words = _filled_in(row + [""] * len(headers))
        telling = [word for word in map(words.__getitem__, twins) if expected.is_known(word) or is_set_point(word)]
        if not all(map(expected.is_time, telling)):
            return [f"{header} {words[j]}".strip() if j in twins else header for j, header in enumerate(headers)]
    return headers
