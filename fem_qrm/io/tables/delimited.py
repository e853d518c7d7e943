"""Read CSV, TSV and whitespace-separated text with pandas, after working out its layout."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice, pairwise
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd

from ...base import limits
from ...base.errors import InputError
from ...base.validation import Array
from ..text import text_encoding
from .cells import looks_like_data
from .clutter import drop_clutter
from .dialect import WHITESPACE, aligned, fitted, likeliest_delimiter, split
from .expected import Expected
from .header import HEAD_ROWS, Row, filled_width, find_header, usual_row, with_legend
from .rewriting import Rewriting, rewriting_for, with_short_remarks, with_units_joined
from .stack import ROWS_ABOVE, folded_headers
from .table import Table, decimal_mark

_LONGEST_LINE = 10_000_000
# Before pandas 3.1, correctly rounded parsing must be asked for, and is too slow for large logs.
_EXACT = {"float_precision": "round_trip"} if np.lib.NumpyVersion(pd.__version__) < "3.1.0" else {}
_EXACT_BELOW_BYTES = 50_000_000
_CELLS_AT_ONCE = 3_000_000


@dataclass(frozen=True)
class _Text:
    """A text file, and the name that errors give it. `path` may be a copy."""

    source: str
    path: Path
    encoding: str

    def open(self) -> TextIO:
        return self.path.open(encoding=self.encoding, errors="replace")

    def head(self) -> list[str]:
        head: list[str] = []
        with self.open() as stream:
            while (
                len(head) < HEAD_ROWS
                and sum(map(len, head)) < _LONGEST_LINE
                and (line := stream.readline(_LONGEST_LINE + 1))
            ):
                limits.refuse_past(
                    _LONGEST_LINE, len(line), f"characters in a line of {self.source}", "Check the file."
                )
                head.append(line)
        return head

    @contextmanager
    def rewritten(self, rewriting: Rewriting | None) -> Iterator["_Text"]:
        if rewriting is None:
            yield self
            return
        with tempfile.TemporaryDirectory() as folder:
            copy = _Text(self.source, Path(folder) / "table", "utf-8")
            with self.open() as stream, copy.path.open("w", encoding=copy.encoding) as target:
                target.writelines(rewriting(stream))
            yield copy


def read_delimited(
    path: Path, expected: Expected, delimiter: str | None, decimal: str | None, encoding: str | None
) -> Table:
    text = _Text(str(path), path, text_encoding(path, encoding))
    try:
        with text.rewritten(rewriting_for(text.source, text.head(), delimiter)) as plain:
            return _read(plain, expected, delimiter, decimal)
    except UnicodeError as problem:
        raise InputError(f"{path} is not in the encoding {text.encoding}: {problem}. Set encoding=.") from None


def _read(text: _Text, expected: Expected, delimiter: str | None, decimal: str | None) -> Table:
    head = text.head()
    delimiter = delimiter or likeliest_delimiter(head)
    headers, header_row, body = _layout(head, expected, delimiter)
    if not body:
        advice = ", or set delimiter=" if any(re.search(r"\d\D+\d", line) for line in head[1:]) else ""
        raise InputError(
            f"{text.source} has no rows of numbers in its first {HEAD_ROWS} lines. Check the file{advice}."
        )
    first = min(body)
    units = [cell for before, cell in pairwise(body[first]) if looks_like_data(before) and expected.unit(cell)]
    if delimiter == WHITESPACE and units and len(body[first]) - len(units) == len(headers):
        with text.rewritten(partial(with_units_joined, set(units))) as plain:
            if plain.head() != head:
                return _read(plain, expected, delimiter, decimal)
    labels = [column for column, header in enumerate(headers) if expected.is_label(header)]
    verbatim = [
        column for column, header in enumerate(headers or [""] * len(body[first])) if expected.is_verbatim(header)
    ]
    if decimal is None:
        cells = [
            (number + 1, column + 1, cell)
            for number, row in body.items()
            for column, cell in enumerate(row[:200])
            if column not in labels and column not in verbatim
        ]
        decimal = decimal_mark(text.source, cells, suspect_points=delimiter == ";")
    width = max(len(headers), *map(len, body.values())) + 1
    try:
        columns = _parse(text, delimiter, decimal or ".", first, width, labels + verbatim)
    except _RaggedRow:
        with text.rewritten(partial(with_short_remarks, delimiter, width)) as plain:
            columns = _parse(plain, delimiter, decimal or ".", first, width, labels + verbatim)
    headers = headers + [""] * (width - len(headers))
    table = Table(text.source, headers, columns, first + 1 + np.arange(len(columns[0])), decimal, header_row + 1)
    table.titles = [line.replace('"', "").strip() for number, line in enumerate(head[:first]) if number != header_row]
    table.padded = {j for row in body.values() for j, cell in enumerate(row[:20]) if re.match(r"0\d", cell)}
    drop_clutter(table, expected)
    named = max(filled_width(headers) or filled_width(body[first]), min(expected.listed or 0, len(body[first])))
    _measure_rows(table, text, delimiter, named)
    return table


def _layout(head: list[str], expected: Expected, delimiter: str) -> tuple[Row, int, dict[int, Row]]:
    """Return the headers, their row or -1, and the rows of data among the first lines, by number."""
    commented = {number for number, line in enumerate(head) if _is_commented(line, delimiter, expected)}
    # A header may be behind a comment mark, or in brackets.
    bare = [
        line.lstrip("#%/ ") if number in commented else re.sub(r'^\s*\((".*")\)\s*$', r"\1", line)
        for number, line in enumerate(head)
    ]
    rows = [split(line, delimiter) for line in bare]
    if delimiter == WHITESPACE and (sample := usual_row(rows, commented)) is not None:
        rows = aligned(bare, rows, sample, expected.names)
    rows = with_legend(rows, expected, commented)
    found, first = find_header(rows, expected, commented)
    body = {number: row for number, row in enumerate(rows) if number >= first and any(row) and number not in commented}
    for number in range(max(found - ROWS_ABOVE, 0), first) if body and found >= 0 else ():
        line = bare[number] if delimiter == WHITESPACE else None
        rows[number] = fitted(rows[number], line, body[first], expected.names)
    headers = folded_headers(rows, found, first, expected, commented)
    if body and expected.listed == filled_width(body[first]) > filled_width(headers):
        # The user's list fits the data, so this was a title.
        return [], -1, body
    return headers, found, body


def _is_commented(line: str, delimiter: str, expected: Expected) -> bool:
    """A name such as #A1 keeps its hash."""
    if not line.lstrip().startswith(("#", "%", "//")):
        return False
    first, unmarked = ((split(text, delimiter) or [""])[0] for text in (line, line[1:]))
    return bool(re.match(r" *(%|//|#(?![^\s#]+$))", first)) or (line.startswith("#") and expected.is_known(unmarked))


class _RaggedRow(InputError):
    pass


def _parse(text: _Text, delimiter: str, decimal: str, skip: int, width: int, labels: list[int]) -> list[Array]:
    """Return the columns. Those of `labels` stay text, so that the names 1.1 and 1.10 differ."""
    most_rows = 6 * limits.SAMPLES // width
    pieces: list[list[Array]] = [[] for _ in range(width)]
    try:
        with text.open() as stream:
            for _ in range(skip):
                stream.readline()
            # Left to cut the file up itself, pandas would warn of columns that turn out to hold text.
            for frame in pd.read_csv(
                stream,
                sep=r"\s+" if delimiter == WHITESPACE else delimiter,
                decimal=decimal if decimal != delimiter else ".",
                names=range(width),
                dtype=dict.fromkeys(labels, object),
                index_col=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                keep_default_na=False,
                na_values=["", "nan", "NaN", "NAN"],
                nrows=most_rows + 1,
                chunksize=1 + _CELLS_AT_ONCE // width,
                low_memory=False,
                **(_EXACT if text.path.stat().st_size < _EXACT_BELOW_BYTES else {}),
            ):
                for column, earlier in enumerate(pieces):
                    earlier.append(frame[column].to_numpy())
    except pd.errors.ParserError as problem:
        found = re.search(r"(?:line|row) (\d+)", str(problem))
        where = f", line {int(found[1]) + skip}" if found else ""
        raise _RaggedRow(
            f"{text.source}{where}: the row has more cells than the header, or an unclosed quote. Correct it."
        ) from None
    limits.refuse_past(most_rows, sum(map(len, pieces[0])), f"rows in {text.source}", "Thin the record.")
    return [np.concatenate(pieces.pop(0)) for _ in range(width)]


def _measure_rows(table: Table, text: _Text, delimiter: str, named: int) -> None:
    """Refuse rows with more numbers than there are headers, and note those with fewer cells."""
    for column in range(named, len(table.columns)):
        filled = np.flatnonzero(~pd.isna(table.columns[column]))
        for row in filled[:50]:
            if looks_like_data(table.columns[column][row]):
                raise InputError(
                    f"{table.place(row, column)}: the row has more cells than the header, so they cannot be matched. "
                    + _cause_of_extra_cells(table, row, delimiter, named)
                )
    del table.columns[named:], table.headers[named:]
    suspects = set(table.lines[pd.isna(table.columns[-1])].tolist())
    if not suspects:
        return
    with text.open() as stream:
        for number, line in enumerate(islice(stream, max(suspects)), 1):
            if number not in suspects or (delimiter != WHITESPACE and line.count(delimiter) >= named - 1):
                continue
            if (count := len(split(line, delimiter))) < named:
                table.short_rows[number] = count


def _cause_of_extra_cells(table: Table, row: int, delimiter: str, named: int) -> str:
    cells = [values[row] for values in table.columns if not pd.isna(values[row])]
    if delimiter == "," and not any(isinstance(cell, float) and cell % 1 for cell in cells[named - 1 :]):
        return (
            "If its commas are decimal marks, the file needs another delimiter, or quotes. Otherwise name each column."
        )
    if delimiter == WHITESPACE and any(isinstance(cell, str) and not looks_like_data(cell) for cell in cells):
        return "A unit or a word between spaces counts as a cell. Give each a header, or remove them."
    return f"Line {table.header_line} was taken for the header. Name each column there."
