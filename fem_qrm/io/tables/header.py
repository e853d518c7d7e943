"""Find the row that names a table's columns, and the first row of data."""

import re
from collections.abc import Collection
from itertools import islice

from .cells import MISSING_WORDS, TIMESTAMP, is_comment, is_hashed_name, is_measured, looks_like_data
from .expected import Expected

HEAD_ROWS = 300

Row = list[str]


def filled_width(row: Row) -> int:
    return max((column + 1 for column, cell in enumerate(row) if cell), default=0)


def usual_row(rows: list[Row], commented: Collection[int] = ()) -> int | None:
    """Return a row of data of the usual width. It is one of the last, since titles may hold numbers too."""
    backwards = (number for number in reversed(range(len(rows))) if number not in commented)
    last = list(islice((number for number in backwards if _is_mostly_numbers(rows[number])), 5))[::-1]
    return sorted(last, key=lambda number: filled_width(rows[number]))[len(last) // 2] if last else None


def find_header(rows: list[Row], expected: Expected, commented: Collection[int] = ()) -> tuple[int, int]:
    """Return (the header's row or -1, the first row of data) among the first rows of a file.

    The header is the row that names the most sensors and known columns. The rows in `commented` have had their comment
    marks taken off, and are never data.
    """
    sample = usual_row(rows, commented)
    usual = [] if sample is None else rows[sample]
    remarks = {*commented, *(number for number, row in enumerate(rows) if row and re.fullmatch(r"#\w+", row[0]))}
    eligible = [number for number, row in enumerate(rows) if number not in remarks or _may_head(row, usual, expected)]
    scores = {number: score for number in eligible if (score := _score(rows[number], expected))}
    found = max(scores, key=scores.__getitem__, default=-1)
    header = rows[found] if scores else []
    later = (number for number in range(found + 1, len(rows)) if number not in commented)
    first = next((number for number in later if _is_data(rows[number], header, usual, expected)), len(rows))
    if found < 0:
        found = max((number for number in eligible if number < first and sum(map(bool, rows[number])) > 1), default=-1)
    return found, first


def with_legend(rows: list[Row], expected: Expected, commented: Collection[int]) -> list[Row]:
    """Put sensors' names for the bare numbers in a commented header, if other comments list them like "Probe 0"."""
    listed = [name for number in commented for name in expected.names_in(" ".join(rows[number]))]
    legend = {found[1]: name for name in listed if (found := re.fullmatch(r"\D+(\d+)", name))}
    return [
        row[:1] + [legend.get(cell, cell) for cell in row[1:]]
        if number in commented and all(map(str.isdecimal, row[1:])) and not expected.count_names(row[1:])
        else row
        for number, row in enumerate(rows)
    ]


def _may_head(comment: Row, usual: Row, expected: Expected) -> bool:
    """A comment must span the data. One that mixes words and numbers is a setting, unless it names sensors."""
    are_numbers = [looks_like_data(cell) for cell in comment[1:] if cell]
    is_setting = any(are_numbers) and not all(are_numbers) and not expected.count_names(comment)
    return len(comment) >= filled_width(usual) and not is_setting


def _score(row: Row, expected: Expected) -> int:
    if any(map(looks_like_data, row[:1])):
        return 0
    # One row of a table of settings may know many words, but names one sensor at most.
    known = 3 * expected.count_names(row) + len({cell for cell in row if cell and expected.is_known(cell)})
    # "Time: 12:00" in a title names a known column too, but is narrower than the table.
    return known and 100 * known + sum(bool(cell) and not looks_like_data(cell) for cell in row)


def _is_mostly_numbers(row: Row) -> bool:
    return sum(map(is_measured, row)) >= max(1, sum(map(bool, row)) / 2)


def _is_data(row: Row, header: Row, usual: Row, expected: Expected) -> bool:
    starts_with_names = bool(header) and expected.is_label(header[0])
    if not row or (is_comment(row[0]) and not (starts_with_names and is_hashed_name(row[0]))):
        return False
    if (expected.names or expected.listed) and _describes_columns(row, header, usual, expected):
        return False
    # A sensor's name with its one coordinate left blank is no row of units.
    is_bare_name = starts_with_names and len(header) == 2 and row[1:] == [""] and bool(row[0])
    has_data = any(map(looks_like_data, row[1:])) or _has_only_its_time(row, usual)
    return _is_mostly_numbers(row) or is_bare_name or (bool(header) and has_data)


def _has_only_its_time(row: Row, usual: Row) -> bool:
    """A sample whose readings are all missing, or all below a limit, still says when the record began."""
    if not usual or len(row) < filled_width(usual) or not looks_like_data(row[0]) or not looks_like_data(usual[0]):
        return False
    return bool(TIMESTAMP.search(row[0])) == bool(TIMESTAMP.search(usual[0]))


def _describes_columns(row: Row, header: Row, usual: Row, expected: Expected) -> bool:
    """Serial numbers or depths come under a label, or under none, where a sample has its time or its number."""
    if not usual or not is_measured(usual[0]) or is_measured(row[0]):
        return False
    has_a_time = any(
        ":" in own and ":" in other and looks_like_data(own) for own, other in zip(row, usual, strict=False)
    )
    if has_a_time or row[0].lower() in MISSING_WORDS - {""}:
        return False
    if row[0]:
        return bool(re.fullmatch(r"#\w+|[^\W\d]{2}.*", row[0])) and not re.search(r"\d[.,]\d", row[0])
    starts_with_time = bool(header) and (expected.is_time(header[0]) or not any(map(expected.is_time, header)))
    is_whole, are_readings_whole = (
        all(cell.isdecimal() for cell in one[1:] if is_measured(cell)) for one in (row, usual)
    )
    return starts_with_time and is_whole and not are_readings_whole
