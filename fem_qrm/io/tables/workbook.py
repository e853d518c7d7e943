"""Read a sheet of an Excel workbook."""

import datetime
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl

from ...base import limits
from ...base.errors import InputError, nearest_hint
from .cells import tidy
from .clutter import drop_clutter
from .expected import Expected
from .header import HEAD_ROWS, find_header
from .stack import folded_headers
from .table import Table, decimal_mark


def read_workbook(path: Path, expected: Expected, sheet: str | None, part: str, decimal: str | None) -> Table:
    """Read `sheet`, or else the one named `part`, or else the only one that holds a table."""
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        limits.refuse_past(limits.FILE_BYTES, unpacked, f"bytes in {path} when unpacked", "Export it as CSV.")
        with _opened(path, values=True) as book:
            name = _choose_sheet(path, book, expected, sheet, part)
            rows = _rows(book[name])
        if any(None in row for row in rows):
            # A formula that was never worked out reads as empty. Its text makes that known.
            with _opened(path, values=False) as book:
                rows = [
                    [written if cell is None else cell for cell, written in zip(*pair, strict=False)]
                    for pair in zip(rows, _rows(book[name]), strict=False)
                ]
    except InputError:
        raise
    except Exception as problem:  # A damaged workbook fails anywhere in the zip and XML parsers.
        raise InputError(
            f"{path} cannot be read as an .xlsx workbook ({problem}). Save it again as .xlsx or CSV."
        ) from None
    source = f"{path}, sheet {name!r}"
    head = _as_text(rows[:HEAD_ROWS])
    header_row, first = find_header(head, expected)
    headers = folded_headers(head, header_row, first, expected, ())
    width = max([len(headers), *map(len, rows)])
    limits.refuse_past(limits.SAMPLES, width * len(rows), f"cells in {source}", "Delete stray cells.")
    cells = np.full((len(rows) - first, width), None, dtype=object)
    for target, row in zip(cells, rows[first:], strict=True):
        target[: len(row)] = row
    if decimal is None:
        text = [
            (first + i + 1, j + 1, tidy(cell))
            for (i, j), cell in np.ndenumerate(cells[:HEAD_ROWS])
            if isinstance(cell, str)
        ]
        decimal = decimal_mark(source, text, suspect_points=False)
    headers += [""] * (width - len(headers))
    table = Table(source, headers, list(cells.T), first + 1 + np.arange(len(cells)), decimal, header_row + 1)
    table.titles = [",".join(filter(None, row)) for number, row in enumerate(head[:first]) if number != header_row]
    drop_clutter(table, expected)
    return table


@contextmanager
def _opened(path: Path, values: bool) -> Iterator[Any]:
    with path.open("rb") as stream, closing(openpyxl.load_workbook(stream, read_only=True, data_only=values)) as book:
        yield book


def _rows(sheet: Any, most: int | None = None) -> list[list[Any]]:
    # Some programs record a wrong size for the sheet.
    sheet.reset_dimensions()
    return [[_plain(cell) for cell in row] for row in sheet.iter_rows(max_row=most, values_only=True)]


def _plain(cell: Any) -> Any:
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return cell.isoformat() if isinstance(cell, datetime.date | datetime.time) else cell


def _as_text(rows: list[list[Any]]) -> list[list[str]]:
    """A row's last cells may be left out of the file, if they are empty."""
    width = max(map(len, rows), default=0)
    return [["" if cell is None else tidy(cell) for cell in row] + [""] * (width - len(row)) for row in rows]


def _choose_sheet(path: Path, book: Any, expected: Expected, sheet: str | None, part: str) -> str:
    names = [page.title for page in book.worksheets]
    for name in names:
        if name.strip().casefold() == str(sheet or part).casefold():
            return str(name)
    if sheet is not None:
        raise InputError(f"{path} has no sheet {sheet!r}. {nearest_hint(sheet, names)}")
    tables = []
    for name in names:
        rows = _as_text(_rows(book[name], HEAD_ROWS))
        found, first = find_header(rows, expected)
        headers = rows[found] if found >= 0 else []
        if (any(map(expected.is_known, headers)) or expected.count_names(headers)) and first < len(rows):
            tables.append(name)
    if len(tables) > 1:
        raise InputError(
            f"{path} has tables on the sheets {', '.join(map(repr, tables))}. Choose one, like sheet={tables[0]!r}."
        )
    return str((tables or names)[0])
