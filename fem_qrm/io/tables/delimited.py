"""Read CSV, TSV and whitespace-separated text with pandas, after working out its layout."""

import csv
import re
import warnings
from collections.abc import Callable
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from ...base import limits
from ...base.errors import InputError, warn
from ..text import text_encoding
from .cells import is_comment, looks_like_data, tidy
from .table import HEAD_ROWS, Table, decimal_mark, find_header

_WHITESPACE = " "
_DELIMITERS = ("\t", ";", "|", ",", _WHITESPACE)
_LONGEST_LINE = 10_000_000
# Before pandas 3.1, correctly rounded parsing must be asked for, and is too slow for large logs.
_EXACT = {"float_precision": "round_trip"} if np.lib.NumpyVersion(pd.__version__) < "3.1.0" else {}
_EXACT_BELOW_BYTES = 50_000_000


def read_delimited(
    path: Path, is_known: Callable[[str], bool], delimiter: str | None, decimal: str | None, encoding: str | None
) -> Table:
    encoding = text_encoding(path, encoding)
    head = _head(path, encoding)
    if delimiter is None:
        declared = re.fullmatch(r'"?sep=(.)"?', head[0].strip("\r\n"), re.IGNORECASE) if head else None
        delimiter = declared[1] if declared else _likeliest_delimiter(head)
    rows = [_split(line, delimiter) for line in head]
    uncommented = [
        _split(line.lstrip("#%/ "), delimiter) if re.match(r" *(#|%|//) *\w", line) else row
        for line, row in zip(head, rows, strict=True)
    ]
    headers, header_row, first = find_header(
        [row if any(map(looks_like_data, bare)) else bare for row, bare in zip(rows, uncommented, strict=True)],
        is_known,
    )
    body = [(first + i + 1, row) for i, row in enumerate(rows[first:]) if any(row) and not is_comment(row[0])]
    if not body:
        raise InputError(
            f"{path} has no rows of numbers in its first {HEAD_ROWS} lines. Check the file, or set delimiter=."
        )
    if decimal is None:
        cells = [(line, j + 1, cell) for line, row in body for j, cell in enumerate(row[:200])]
        decimal = decimal_mark(str(path), cells, suspect_points=delimiter == ";")
    if delimiter == _WHITESPACE:
        headers = _with_split_timestamps(headers, body[0][1])
    width = max(len(headers), *(len(row) for _, row in body))
    columns = _parse(path, encoding, delimiter, decimal, first, width + 1)
    headers = headers + [""] * (width + 1 - len(headers))
    table = Table(str(path), headers, columns, first + 1 + np.arange(len(columns[0])), decimal, header_row + 1)
    table.drop_clutter()
    _check_row_lengths(table, path, encoding, delimiter, len(body[0][1]))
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

    def score(delimiter: str) -> float:
        rows = [[cell for cell in _split(line, delimiter) if cell] for line in lines]
        return float(
            np.mean([len(row) > 1 and sum(map(looks_like_data, row)) >= len(row) / 2 for row in rows] or [False])
        )

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    good = [delimiter for delimiter in _DELIMITERS if scores[delimiter] >= 0.6 * max(scores.values())]
    # "1,5 2,5" also splits at its commas, but leaves spaces between digits.
    if good[0] == "," and _WHITESPACE in good and any(re.search(r",\d[\de+-]* +-?\d+,\d", line) for line in lines):
        return _WHITESPACE
    return good[0]


def _with_split_timestamps(headers: list[str], row: list[str]) -> list[str]:
    """Give a header to the date of a timestamp whose own space split it in two."""
    for i in range(len(row) - 1 if len(row) == len(headers) + 1 else 0):
        if re.fullmatch(r"\d+[-/.]\d+[-/.]\d+", row[i]) and ":" in row[i + 1]:
            return [*headers[:i], "date", "time", *headers[i + 1 :]]
    return headers


def _parse(path: Path, encoding: str, delimiter: str, decimal: str, skip: int, width: int) -> list[np.ndarray]:
    try:
        with path.open(encoding=encoding, errors="replace") as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            for _ in range(skip):
                stream.readline()
            most_rows = 6 * limits.SAMPLES // width
            frame = pd.read_csv(
                stream,
                sep=r"\s+" if delimiter == _WHITESPACE else delimiter,
                decimal=decimal if decimal != delimiter else ".",
                names=range(width),
                index_col=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                keep_default_na=False,
                na_values=["", "nan", "NaN", "NAN"],
                nrows=most_rows + 1,
                **(_EXACT if path.stat().st_size < _EXACT_BELOW_BYTES else {}),
            )
    except pd.errors.ParserError as problem:
        found = re.search(r"(?:line|row) (\d+)", str(problem))
        where = f", line {int(found[1]) + skip}" if found else ""
        raise InputError(
            f"{path}{where}: the row has more cells than the header, or an unclosed quote. Correct it, "
            "or set delimiter=."
        ) from None
    limits.refuse_past(most_rows, len(frame), f"rows in {path}", "Thin the record.")
    return [frame.pop(column).to_numpy() for column in range(width)]


def _check_row_lengths(table: Table, path: Path, encoding: str, delimiter: str, first_width: int) -> None:
    """A row with too many or too few cells has its numbers under the wrong headers."""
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
            if (count := len(_split(line, delimiter))) >= named:
                continue
            if number == table.lines[-1]:
                warn(f"{path}: ignored line {number}, the last, which is cut short.")
                table.keep(table.lines != number)
                return
            raise InputError(
                f"{path}, line {number}, column {count + 1}: the row has {count} cells and the header {named}, so "
                "it is unclear which are missing. Write NaN for each missing sample."
            )
