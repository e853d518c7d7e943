"""Read CSV, TSV and whitespace-separated text with pandas, after working out its layout."""

import csv
import re
from itertools import islice, pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from ...base import limits
from ...base.errors import InputError
from ...base.validation import Array
from ..text import text_encoding
from .cells import looks_like_data, tidy
from .header import HEAD_ROWS, Expected, find_header
from .table import Table, decimal_mark

_WHITESPACE = " "
_DELIMITERS = ("\t", ";", "|", ",", _WHITESPACE)
_LONGEST_LINE = 10_000_000
# Before pandas 3.1, correctly rounded parsing must be asked for, and is too slow for large logs.
_EXACT = {"float_precision": "round_trip"} if np.lib.NumpyVersion(pd.__version__) < "3.1.0" else {}
_EXACT_BELOW_BYTES = 50_000_000
_CELLS_AT_ONCE = 3_000_000


def read_delimited(
    path: Path, expected: Expected, delimiter: str | None, decimal: str | None, encoding: str | None
) -> Table:
    encoding = text_encoding(path, encoding)
    head = _head(path, encoding)
    if delimiter is None:
        declared = re.fullmatch(r'"?sep=(.)"?', head[0].strip("\r\n"), re.IGNORECASE) if head else None
        delimiter = declared[1] if declared else _likeliest_delimiter(head)
    # A header may be behind a comment mark, or in brackets. A name such as #A1 keeps its hash.
    commented = {
        number
        for number, line in enumerate(head)
        if re.match(r" *(%|//|#(?![^\s#]+$))", _split(line, delimiter)[0] if line.strip() else "")
        and line.lstrip()[0] != '"'
    }
    commented |= {
        number
        for number, line in enumerate(head)
        if line.startswith("#") and expected.is_known(_split(line[1:] or " ", delimiter)[0] if line[1:].strip() else "")
    }
    bare = [
        line.lstrip("#%/ ") if number in commented else re.sub(r'^\s*\((".*")\)\s*$', r"\1", line)
        for number, line in enumerate(head)
    ]
    rows = [_split(line, delimiter) for line in bare]
    headers, header_row, first = find_header(rows, expected, commented)
    body = [
        (number + 1, rows[number])
        for number in range(first, len(rows))
        if any(rows[number]) and number not in commented
    ]
    if not body:
        raise InputError(
            f"{path} has no rows of numbers in its first {HEAD_ROWS} lines. Check the file, or set delimiter=."
        )
    if delimiter == _WHITESPACE and header_row >= 0:
        headers = _fitted_headers(headers, bare[header_row], body[0][1])
    labels = [column for column, header in enumerate(headers) if expected.is_label(header)]
    if decimal is None:
        cells = [
            (line, column + 1, cell)
            for line, row in body
            for column, cell in enumerate(row[:200])
            if column not in labels
        ]
        decimal = decimal_mark(str(path), cells, suspect_points=delimiter == ";")
    width = max(len(headers), *(len(row) for _, row in body))
    columns = _parse(path, encoding, delimiter, decimal or ".", first, width + 1, labels)
    headers = headers + [""] * (width + 1 - len(headers))
    table = Table(str(path), headers, columns, first + 1 + np.arange(len(columns[0])), decimal, header_row + 1)
    table.drop_clutter(expected)
    _measure_rows(table, path, encoding, delimiter, len(body[0][1]))
    return table


def _head(path: Path, encoding: str) -> list[str]:
    head: list[str] = []
    try:
        with path.open(encoding=encoding, errors="replace") as stream:
            while (
                len(head) < HEAD_ROWS
                and sum(map(len, head)) < _LONGEST_LINE
                and (line := stream.readline(_LONGEST_LINE + 1))
            ):
                limits.refuse_past(_LONGEST_LINE, len(line), f"characters in a line of {path}", "Check the file.")
                head.append(line)
    except UnicodeError as problem:
        raise InputError(f"{path} is not in the encoding {encoding}: {problem}. Set encoding=.") from None
    return head


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == _WHITESPACE:
        # A unit in brackets belongs to the name before it.
        return [tidy(cell) for cell in re.findall(r'"[^"]*"|\S+(?: ?[\[(][^\])]*[\])])?', line.replace("[", " ["))]
    try:
        return [tidy(cell) for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def _likeliest_delimiter(head: list[str]) -> str:
    """Prefer the delimiter that leaves no cell unreadable. Commas come late, since they may be decimal marks."""
    lines = [line[:2000] for line in head if re.search(r"\d", line)][-30:]

    def score(delimiter: str, most_needed: float) -> float:
        rows = [[cell for cell in _split(line, delimiter) if cell] for line in lines]
        enough = [min(len(row) / 2, max(2, len(row) / 3), most_needed) for row in rows]
        is_data = [
            len(row) > 1 and sum(map(looks_like_data, row)) >= least for row, least in zip(rows, enough, strict=True)
        ]
        return float(np.mean(is_data or [False]))

    scores = {delimiter: score(delimiter, np.inf) for delimiter in _DELIMITERS}
    if not any(scores.values()):
        # A list of sensors may have a depth as its only number.
        scores = {delimiter: score(delimiter, 1) for delimiter in _DELIMITERS}
    good = [delimiter for delimiter in _DELIMITERS if scores[delimiter] >= 0.6 * max(scores.values())]
    # "1,5 2,5" also splits at its commas, but leaves spaces between digits.
    if good[0] == "," and _WHITESPACE in good and any(re.search(r",\d[\de+-]* +-?\d+,\d", line) for line in lines):
        return _WHITESPACE
    return good[0]


def _fitted_headers(headers: list[str], line: str, row: list[str]) -> list[str]:
    """Cut a header line with spaces in its names, or none between them, into as many as a row of data has cells."""
    split_stamps = [
        column
        for column, (date, clock) in enumerate(pairwise(row))
        if re.fullmatch(r"\d+[-/.]\d+[-/.]\d+", date) and ":" in clock
    ]
    gaps = (r"\s{2,}|\t", r"\s{2,}|\t|(?<=[\d)\]]) ?(?=[A-Z][a-z])")
    for cut in [headers, *([tidy(cell) for cell in re.split(gap, line.strip())] for gap in gaps)]:
        if len(cut) == len(row):
            return cut
        if split_stamps and len(cut) == len(row) - 1:
            return [*cut[: split_stamps[0]], "date", "time", *cut[split_stamps[0] + 1 :]]
    return headers


def _parse(
    path: Path, encoding: str, delimiter: str, decimal: str, skip: int, width: int, labels: list[int]
) -> list[Array]:
    """Return the columns. Those of `labels` stay text, so that the names 1.1 and 1.10 differ."""
    most_rows = 6 * limits.SAMPLES // width
    pieces: list[list[Array]] = [[] for _ in range(width)]
    try:
        with path.open(encoding=encoding, errors="replace") as stream:
            for _ in range(skip):
                stream.readline()
            # Left to cut the file up itself, pandas would warn of columns that turn out to hold text.
            for frame in pd.read_csv(
                stream,
                sep=r"\s+" if delimiter == _WHITESPACE else delimiter,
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
                **(_EXACT if path.stat().st_size < _EXACT_BELOW_BYTES else {}),
            ):
                for column, earlier in enumerate(pieces):
                    earlier.append(frame[column].to_numpy())
    except pd.errors.ParserError as problem:
        found = re.search(r"(?:line|row) (\d+)", str(problem))
        where = f", line {int(found[1]) + skip}" if found else ""
        raise InputError(
            f"{path}{where}: the row has more cells than the header, or an unclosed quote. Correct it, "
            "or set delimiter=."
        ) from None
    limits.refuse_past(most_rows, sum(map(len, pieces[0])), f"rows in {path}", "Thin the record.")
    return [np.concatenate(pieces.pop(0)) for _ in range(width)]


def _measure_rows(table: Table, path: Path, encoding: str, delimiter: str, first_width: int) -> None:
    """Refuse rows with more numbers than there are headers, and note those with fewer cells."""
    named = max((j + 1 for j, header in enumerate(table.headers) if header), default=first_width)
    for column in range(named, len(table.columns)):
        filled = np.flatnonzero(~pd.isna(table.columns[column]))
        for row in filled[:50]:
            if looks_like_data(table.columns[column][row]):
                raise InputError(
                    f"{table.place(row, column)}: the row has more cells than the header, so they cannot be matched. "
                    "A file with decimal commas needs another delimiter, or quotes."
                )
    del table.columns[named:], table.headers[named:]
    suspects = set(table.lines[pd.isna(table.columns[-1])].tolist())
    if not suspects:
        return
    with path.open(encoding=encoding, errors="replace") as stream:
        for number, line in enumerate(islice(stream, max(suspects)), 1):
            if number not in suspects or (delimiter != _WHITESPACE and line.count(delimiter) >= named - 1):
                continue
            if (count := len(_split(line, delimiter))) < named:
                table.short_rows[number] = count
