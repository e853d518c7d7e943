"""A table from a file, whose errors can name the line and column."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...base.errors import InputError, warn
from ...base.validation import Array
from .cells import MISSING_WORDS, is_comment, is_hashed_name, looks_like_data, parse_number, tidy
from .header import Expected

_TOTAL = re.compile(
    r"((grand )?totals?|sum|summe|gesamt|mean|average|avg|mittelwert|"
    r"median|min|max|minimum|maximum|std|st\.? ?dev|count)[.:]?"
)
_MOST_TOTALS = 10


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
    """

    source: str
    headers: list[str]
    columns: list[Array]
    lines: Array
    decimal: str | None = "."
    header_line: int = 1
    short_rows: dict[int, int] = field(default_factory=dict)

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
            decimal = self.decimal or self._late_decimal(column, codes, cells)
            parsed = [self._number(cell, missing, decimal) for cell in cells]
            if None in parsed:
                bad = parsed.index(None)
                if str(cells[bad]).startswith("="):
                    raise InputError(
                        f"{self.place(int((codes == bad).argmax()), column)}: the formula has no stored value. Open "
                        "the workbook in a spreadsheet program and save it."
                    )
                raise InputError(
                    f"{self.place(int((codes == bad).argmax()), column)}: {cells[bad]!r:.60} is not a number with "
                    f"the decimal mark {decimal!r}. Correct it, set decimal=, or list it in missing=[...]."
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

    def drop_clutter(self, expected: Expected) -> None:
        """Remove blank rows, comments, repeats of the header, and totals and notes under the last row of data."""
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
        if comments.any() and expected.is_label(self.headers[0]):
            # A name may begin with a hash. If the same name stands without one, the row was commented out.
            plain = {tidy(cell) for cell in self.distinct(0)[1]}
            comments &= ~(self._where(0, lambda cell: is_hashed_name(cell) and tidy(cell)[1:] not in plain) & has_data)
        has_data &= ~self._totals(expected)
        kept = (has_data | (has_text & ~repeats)) & ~comments
        last = np.flatnonzero(has_data & kept).max(initial=-1)
        if kept[last + 1 :].any():
            warn(
                f"{self.source}: ignored the text or totals under the table, "
                f"from line {self.lines[last + 1 + kept[last + 1 :].argmax()]}."
            )
            kept[last + 1 :] = False
        self.keep(kept)

    def require_cells(self, used: Collection[int], ignored: Collection[int]) -> None:
        """Refuse a short row whose numbers may be under the wrong headers. Unused last columns may be left off."""
        needed, short = max(used) + 1, self.short_rows
        for line, count in short.items():
            is_habit = len(short) > 1 or all(
                column in ignored or not self.data_rows(column).any() for column in range(count, len(self.columns))
            )
            if count >= needed and is_habit:
                continue
            if line == self.lines[-1]:
                warn(f"{self.source}: ignored line {line}, the last, which is incomplete.")
                self.keep(self.lines != line)
                return
            raise InputError(
                f"{self.source}, line {line}, column {count + 1}: the row has {count} cells and the header "
                f"{len(self.columns)}, so it is unclear which are missing. Write NaN for each missing sample."
            )

    def _totals(self, expected: Expected) -> Array:
        """Tell which rows are headed by a word such as Total or Average."""
        names = {name.casefold() for name in expected.names}
        found = np.zeros(len(self.lines), dtype=bool)
        last = slice(-_MOST_TOTALS, None)
        for values in self.columns[:2]:
            if values.dtype.kind == "O":
                found[last] |= [
                    bool(_TOTAL.fullmatch(word := tidy(cell).casefold()))
                    and word not in names
                    and (values == cell).sum() == 1
                    for cell in values[last]
                ]
        return found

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

    def _where(self, column: int, test: Callable[..., bool]) -> Array:
        if self.columns[column].dtype.kind in "fiu":
            return np.zeros(len(self.lines), dtype=bool)
        codes, cells = self.distinct(column)
        return np.array([*map(test, cells), False])[codes]

    def _number(self, cell: Any, missing: frozenset[Any], decimal: str) -> float | None:
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return float(cell)
        text = tidy(cell)
        return np.nan if text.lower() in MISSING_WORDS or text.lower() in missing else parse_number(text, decimal)


def decimal_mark(source: str, cells: list[tuple[int, int, str]], suspect_points: bool) -> str | None:
    """Judge the decimal mark from (line, column, text) cells, and refuse if it could be either. None is no sign of one.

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
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None
