"""A table from a file, whose errors can name the line and column."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...base.errors import InputError, list_some, warn
from ...base.validation import Array
from .cells import MISSING_WORDS, is_censored, is_measured, looks_like_data, parse_number, split_measurement, tidy


@dataclass
class Table:
    """Columns of numbers or of raw cells.

    Attributes
    ----------
    source : the file, and the sheet if it has them
    headers : one for each column; empty if the table has none
    lines : the line or row in the file of each entry
    decimal : the decimal mark in cells that are still text, or None if the first rows did not show one
    short_rows : the number of cells on each line that has fewer than the header
    titles : the lines above the data, but for the header, and comments
    padded : the columns in which some of the first numbers have a zero in front, as 0930 has
    settled : the roles that some columns have, whatever their headers or the user say
    """

    source: str
    headers: list[str]
    columns: list[Array]
    lines: Array
    decimal: str | None = "."
    header_line: int = 1
    short_rows: dict[int, int] = field(default_factory=dict)
    titles: list[str] = field(default_factory=list)
    padded: set[int] = field(default_factory=set)
    settled: dict[int, str] = field(default_factory=dict)

    def place(self, row: int | None, column: int) -> str:
        """Say where a cell is, or with no row, a column's header."""
        line = self.header_line if row is None else self.lines[row]
        header = f" ({self.headers[column]!r})" if self.headers[column] else ""
        return f"{self.source}, line {line}, column {column + 1}{header}"

    def key(self, column: int) -> str:
        """Return what picks out a column in the option `columns`: its header, or its number if that is not unique."""
        header = self.headers[column]
        return header if header and self.headers.count(header) == 1 else f"column {column + 1}"

    def distinct(self, column: int) -> tuple[Array, list[Any]]:
        """Return (codes, distinct cells) in order of appearance. The code of an empty cell is -1."""
        codes, cells = pd.factorize(self.columns[column])
        return codes, list(cells)

    def take_unit(self, column: int) -> str | None:
        """Take the unit off a column's cells and return it, if each number has one."""
        if self.columns[column].dtype.kind in "fiu":
            return None
        codes, cells = self.distinct(column)
        if any(map(looks_like_data, cells)):
            return None
        texts = [tidy(cell) for cell in cells]
        units = [unit for unit in dict.fromkeys(split_measurement(text)[1] for text in texts) if unit]
        if unit := only_unit(self.place(None, column), units):
            self.columns[column] = np.array([*(text.removesuffix(unit) for text in texts), None], object)[codes]
        return unit

    def take_censored(self, column: int, missing: frozenset[Any]) -> tuple[Array, str]:
        """Empty the cells such as <0.05 that are not listed as `missing`. Returns their rows, and the first."""
        rows = np.flatnonzero(self.where(column, lambda cell: is_censored(cell) and tidy(cell).lower() not in missing))
        if not len(rows):
            return rows, ""
        first, self.columns[column] = tidy(self.columns[column][rows[0]]), self.columns[column].copy()
        self.columns[column][rows] = None
        return rows, first

    def numbers(self, column: int, missing: frozenset[Any] | None = None) -> Array:
        """Return a column as floats, with NaN for missing entries. `missing` is None where the user can list none."""
        values, may_list, missing = self.columns[column], missing is not None, missing or frozenset()
        if values.dtype.kind not in "fiu":
            codes, cells = self.distinct(column)
            decimal = self.decimal or self._late_decimal(column, codes, cells)
            parsed = [self._number(cell, missing, decimal) for cell in cells]
            if None in parsed:
                bad = [tidy(cell) for cell, number in zip(cells, parsed, strict=True) if number is None]
                place = self.place(int((codes == parsed.index(None)).argmax()), column)
                raise InputError(f"{place}: {_not_a_number(bad, decimal, may_list)}")
            values = np.array([*parsed, np.nan])[codes]
        values = values.astype(float, copy=False)
        if marks := [mark for mark in missing if not isinstance(mark, str)]:
            values = np.where(np.isin(values, marks), np.nan, values)
        if np.isinf(values).any():
            raise InputError(
                f"{self.place(int(np.isinf(values).argmax()), column)}: the number is infinite. Correct it"
                + (", or pass missing=['inf'] to leave such samples out." if may_list else ".")
            )
        return values

    def data_rows(self, column: int) -> Array:
        """Tell which rows hold a number or a timestamp in a column."""
        values = self.columns[column]
        return ~np.isnan(values) if values.dtype.kind in "fiu" else self.where(column, is_measured)

    def require_filled(self, empty: Array, column: int, what: str) -> None:
        if empty.any():
            raise InputError(
                f"{self.place(int(empty.argmax()), column)}: the {what} is missing. Fill it in or delete the row."
            )

    def require_cells(self, used: Collection[int], ignored: Collection[int]) -> None:
        """Refuse a short row whose numbers may be under the wrong headers. Unused last columns may be left off."""
        needed, short = max(used) + 1, self.short_rows
        for line, count in short.items():
            is_habit = len(short) > 1 or all(
                column in ignored or not self.data_rows(column).any() for column in range(count, len(self.columns))
            )
            if count >= needed and is_habit:
                continue
            if line == self.lines[-1] != self.lines[0]:
                warn(f"{self.source}: ignored line {line}, the last, which is incomplete.")
                self.keep(self.lines != line)
                return
            raise InputError(
                f"{self.source}, line {line}, column {count + 1}: the row has {count} cells and the header "
                f"{len(self.columns)}, so it is unclear which are missing. Write NaN for each missing sample."
            )

    def _late_decimal(self, column: int, codes: Array, cells: list[Any]) -> str:
        rows = np.unique(codes, return_index=True)[1][-len(cells) :]
        text = [
            (self.lines[row], column + 1, tidy(cell))
            for row, cell in zip(rows, cells, strict=False)
            if isinstance(cell, str)
        ]
        return decimal_mark(self.source, text, suspect_points=False) or "."

    def keep(self, rows: Array) -> None:
        if not rows.all():
            self.columns, self.lines = [values[rows] for values in self.columns], self.lines[rows]

    def where(self, column: int, test: Callable[..., bool]) -> Array:
        if self.columns[column].dtype.kind in "fiu":
            return np.zeros(len(self.lines), dtype=bool)
        codes, cells = self.distinct(column)
        return np.array([*map(test, cells), False])[codes]

    def _number(self, cell: Any, missing: frozenset[Any], decimal: str) -> float | None:
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return float(cell)
        text = tidy(cell)
        return np.nan if text.lower() in MISSING_WORDS or text.lower() in missing else parse_number(text, decimal)


def only_unit(place: str, units: list[str]) -> str | None:
    """Return the unit that a column's rows give, if they give any. `units` are the distinct ones."""
    if len(units) > 1:
        raise InputError(f"{place} changes its unit from row to row, between {list_some(units)}. Export it in one.")
    return units[0] if units else None


def _not_a_number(texts: list[str], decimal: str, may_list: bool) -> str:
    """Say what is wrong with the first text, and advise only an option that would help."""
    other = "," if decimal == "." else "."
    if texts[0].startswith("="):
        return "the formula has no stored value. Open the workbook in a spreadsheet program and save it."
    if parse_number(texts[0], other) is not None:
        return (
            f"{texts[0]!r:.60} is not a number with the decimal mark {decimal!r}. Correct it, or if that is the mark "
            f"of the whole table, pass decimal={other!r}."
        )
    advice = f", or leave such samples out with missing={texts!r}" if may_list and len(repr(texts)) < 100 else ""
    return f"{texts[0]!r:.60} is not a number. Correct it{advice}."


def decimal_mark(source: str, cells: list[tuple[int, int, str]], suspect_points: bool) -> str | None:
    """Judge the decimal mark from (line, column, text) cells, and refuse if it could be either. None is no sign of one.

    `suspect_points` doubts 1.234 too, for files of a kind that programs with decimal commas write.
    """
    votes, doubtful = {".": 0, ",": 0}, None
    for line, column, text in cells:
        as_point, as_comma = (parse_number(split_measurement(text)[0], mark) for mark in ".,")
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
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None
