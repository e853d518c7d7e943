"""A table from a file, whose errors can name the line and column."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...base.errors import InputError, warn
from ...base.validation import Array
from .cells import MISSING_WORDS, is_comment, looks_like_data, parse_number, tidy

HEAD_ROWS = 300


@dataclass
class Table:
    """Columns of numbers or of raw cells.

    Attributes
    ----------
    source : the file, and the sheet if it has them
    headers : one for each column; empty if the table has none
    lines : the line or row in the file of each entry
    decimal : the decimal mark in cells that are still text
    """

    source: str
    headers: list[str]
    columns: list[Array]
    lines: Array
    decimal: str = "."
    header_line: int = 1

    def place(self, row: int | None, column: int) -> str:
        """Say where a cell is, or with no row, a column's header."""
        line = self.header_line if row is None else self.lines[row]
        header = f" ({self.headers[column]!r})" if self.headers[column] else ""
        return f"{self.source}, line {line}, column {column + 1}{header}"

    def distinct(self, column: int) -> tuple[Array, list[Any]]:
        """Return (codes, distinct cells) in order of appearance. The code of an empty cell is -1."""
        codes, cells = pd.factorize(self.columns[column])
        return codes, list(cells)

    def numbers(self, column: int, missing: frozenset[Any] = frozenset()) -> Array:
        """Return a column as floats, with NaN for missing entries."""
        values = self.columns[column]
        if values.dtype.kind not in "fiu":
            codes, cells = self.distinct(column)
            parsed = [self._number(cell, missing) for cell in cells]
            if None in parsed:
                bad = parsed.index(None)
                raise InputError(
                    f"{self.place(int((codes == bad).argmax()), column)}: {cells[bad]!r:.60} is not a number with "
                    f"the decimal mark {self.decimal!r}. Correct it, set decimal=, or list it in missing=[...]."
                )
            values = np.array([*parsed, np.nan])[codes]
        values = values.astype(float, copy=False)
        if marks := [mark for mark in missing if not isinstance(mark, str)]:
            values = np.where(np.isin(values, marks), np.nan, values)
        if np.isinf(values).any():
            raise InputError(
                f"{self.place(int(np.isinf(values).argmax()), column)}: the number is infinite. Correct it, or "
                "pass missing=['inf'] to leave such samples out."
            )
        return values

    def data_rows(self, column: int) -> Array:
        """Tell which rows hold a number or a timestamp in a column."""
        values = self.columns[column]
        return ~np.isnan(values) if values.dtype.kind in "fiu" else self._where(column, looks_like_data)

    def require_filled(self, empty: Array, column: int, what: str) -> None:
        if empty.any():
            raise InputError(
                f"{self.place(int(empty.argmax()), column)}: the {what} is missing. Fill it in or delete the row."
            )

    def drop_clutter(self) -> None:
        """Remove blank rows, comments, repeats of the header, and notes under the last row of data."""
        if not len(self.lines):
            return
        has_data = np.zeros(len(self.lines), dtype=bool)
        has_text = has_data.copy()
        repeats = ~has_data
        for column, values in enumerate(self.columns):
            has_data |= self.data_rows(column)
            if values.dtype.kind not in "fiu":
                has_text |= self._where(column, lambda cell: bool(tidy(cell)))
                repeats &= self._where(column, lambda cell, j=column: tidy(cell) == self.headers[j]) | pd.isna(values)
        comments = self._where(0, is_comment)
        kept = (has_data | (has_text & ~repeats)) & ~comments
        last = np.flatnonzero(has_data & kept).max(initial=-1)
        if kept[last + 1 :].any():
            warn(
                f"{self.source}: ignored the text under the table, "
                f"from line {self.lines[last + 1 + kept[last + 1 :].argmax()]}."
            )
            kept[last + 1 :] = False
        self.keep(kept)

    def keep(self, rows: Array) -> None:
        if not rows.all():
            self.columns, self.lines = [values[rows] for values in self.columns], self.lines[rows]

    def _where(self, column: int, test: Callable[..., bool]) -> Array:
        if self.columns[column].dtype.kind in "fiu":
            return np.zeros(len(self.lines), dtype=bool)
        codes, cells = self.distinct(column)
        return np.array([*map(test, cells), False])[codes]

    def _number(self, cell: Any, missing: frozenset[Any]) -> float | None:
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return float(cell)
        text = tidy(cell)
        return np.nan if text.lower() in MISSING_WORDS or text.lower() in missing else parse_number(text, self.decimal)


def find_header(rows: list[list[str]], is_known: Callable[[str], bool]) -> tuple[list[str], int, int]:
    """Return (headers, their row or -1, the first row of data) among the first rows of a file.

    The header is the row that names the most known columns, above rows of data as wide as itself.
    A row of units under it is folded in.
    """
    best, found = 0, -1
    for number, row in enumerate(rows):
        known = sum(is_known(cell) for cell in row if cell)
        # "Time: 12:00" in a title names a known column too, but is narrower than the table.
        score = known and 100 * known + sum(map(bool, row))
        if score > best and not any(map(looks_like_data, row[:1])):
            best, found = score, number

    def is_data(row: list[str]) -> bool:
        if not row or is_comment(row[0]):
            return False
        mostly_numbers = sum(map(looks_like_data, row)) >= max(1, sum(map(bool, row)) / 2)
        return mostly_numbers or (found >= 0 and any(map(looks_like_data, row[1:])))

    first = next((i for i in range(found + 1, len(rows)) if is_data(rows[i])), len(rows))
    if found < 0:
        found = next((i for i in reversed(range(first)) if sum(map(bool, rows[i])) > 1), -1)
    if found < 0:
        return [], found, first
    headers = list(rows[found])
    below = next((row for row in rows[found + 1 : first] if any(row) and not is_comment(row[0])), [])
    if 0 < len(below) <= len(headers) and below != headers and not any(map(looks_like_data, below)):
        for i, cell in enumerate(below):
            unit = cell[1:-1] if cell[:1] + cell[-1:] in ("[]", "()") else cell
            if unit.strip("-") and headers[i] and not headers[i].endswith((f"[{unit}]", f"({unit})")):
                headers[i] += f" [{unit}]"
    return headers, found, first


def decimal_mark(source: str, cells: list[tuple[int, int, str]], suspect_points: bool) -> str:
    """Judge the decimal mark from (line, column, text) cells, and refuse if it could be either.

    `suspect_points` doubts 1.234 too, for files of a kind that programs with decimal commas write.
    """
    votes, doubtful = {".": 0, ",": 0}, None
    for line, column, text in cells:
        as_point, as_comma = parse_number(text, "."), parse_number(text, ",")
        if (as_point is None) != (as_comma is None):
            votes["," if as_point is None else "."] += 1
        elif as_point != as_comma and ("," in text or suspect_points):
            doubtful = doubtful or (line, column, text)
    if doubtful and not any(votes.values()):
        line, column, text = doubtful
        raise InputError(
            f"{source}, line {line}, column {column}: {text!r} could have a decimal mark or a thousands separator. "
            "Settle it with decimal=',' or decimal='.'."
        )
    return "," if votes[","] > votes["."] else "."
