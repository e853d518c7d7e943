"""Cut lines of text into cells."""

import csv
import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .cells import is_measured, tidy
from .header import Row, filled_width

WHITESPACE = " "
_DELIMITERS = ("\t", ";", "|", ",", WHITESPACE)
# A unit in brackets belongs to the name before it.
_WORD = r'"[^"]*"|\S+(?: ?[\[(][^\])]*[\])])?'
_PHRASE = r"\S+(?: \S+)*"


def split(line: str, delimiter: str) -> Row:
    if delimiter == WHITESPACE:
        return [tidy(cell) for cell in re.findall(_WORD, line.replace("[", " ["))]
    try:
        return [tidy(cell) for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def likeliest_delimiter(head: list[str]) -> str:
    """Prefer the delimiter that leaves no cell unreadable. Commas come late, since they may be decimal marks."""
    if head and (declared := re.fullmatch(r'"?sep=(.)"?', head[0].strip("\r\n"), re.IGNORECASE)):
        return declared[1]
    lines = [line[:2000] for line in head if re.search(r"\d", line)][-30:]

    def score(delimiter: str, most_needed: float) -> float:
        rows = [[cell for cell in split(line, delimiter) if cell] for line in lines]
        enough = [min(len(row) / 2, max(2, len(row) / 3), most_needed) for row in rows]
        is_data = [
            len(row) > 1 and sum(map(is_measured, row)) >= least for row, least in zip(rows, enough, strict=True)
        ]
        return float(np.mean(is_data or [False]))

    scores = {delimiter: score(delimiter, np.inf) for delimiter in _DELIMITERS}
    if not any(scores.values()):
        # A list of sensors may have a depth as its only number.
        scores = {delimiter: score(delimiter, 1) for delimiter in _DELIMITERS}
    good = [delimiter for delimiter in _DELIMITERS if scores[delimiter] >= 0.6 * max(scores.values())]
    # A sensor's name may hold a delimiter that the header does not.
    plain = [line for line in head if good[0] not in line]
    if not _fits_a_header(head, lines, good[0]):
        good = [one for one in good if one != WHITESPACE and _fits_a_header(plain, lines, one)] or good
    # "1,5 2,5" also splits at its commas, but leaves spaces between digits.
    if good[0] == "," and WHITESPACE in good and any(re.search(r",\d[\de+-]* +-?\d+,\d", line) for line in lines):
        return WHITESPACE
    return good[0]


def _fits_a_header(head: list[str], last_lines: list[str], delimiter: str) -> bool:
    """Tell whether some line of words has as many cells as the last one with digits."""
    width = len(split(last_lines[-1], delimiter)) if last_lines else 0
    rows = (split(line[:2000], delimiter) for line in head)
    return width > 1 and any(len(row) == width and not any(map(is_measured, row)) for row in rows)


def aligned(lines: list[str], rows: list[Row], sample: int, names: Sequence[str]) -> list[Row]:
    """Put the cells of a line that leaves the first column blank, and of its neighbours, where they stand on the page.

    `sample` is a line of data in columns of fixed width.
    """
    columns = np.array([found.span() for found in re.finditer(r"\S+", lines[sample].expandtabs())])

    def placed(line: str, pattern: str) -> Row | None:
        cells = [""] * len(columns)
        for found in re.finditer(pattern, line.expandtabs()):
            column = int(np.abs(columns.sum(axis=1) - sum(found.span())).argmin())
            if cells[column]:
                return None
            cells[column] = tidy(" ".join(found[0].split()))
        return cells

    rows = list(rows)
    for number, line in enumerate(lines[:sample]):
        if not line.strip() or not line.expandtabs()[: columns[0, 1]].isspace():
            continue
        cells = placed(line, _names_or_words(names)) or placed(line, _PHRASE)
        if cells is None or cells[0]:
            continue
        rows[number] = cells
        for near in (number - 1, number + 1):
            is_doubtful = len(rows[near]) != len(columns) or (near < number and not set(names).isdisjoint(cells))
            if near >= 0 and is_doubtful:
                rows[near] = placed(lines[near], _PHRASE) or rows[near]
    return rows


def fitted(cells: Row, line: str | None, data: Row, names: Sequence[str]) -> Row:
    """Cut a line of the header into as many cells as a row of `data` has, if there is a way.

    Under one header may stand a date and a time. With a `line` that is cut at spaces, names may hold spaces, or have
    none between them.
    """
    split_stamps = [
        column
        for column, (date, clock) in enumerate(pairwise(data))
        if re.fullmatch(r"\d+[-/.]\d+[-/.]\d+", date) and ":" in clock
    ]
    cuts = [cells]
    if line is not None:
        gaps = (r"\s{2,}|\t", r"\s{2,}|\t|(?<=[\d)\]]) ?(?=[A-Z][a-z])")
        cuts += [[tidy(cell) for cell in re.split(gap, line.strip())] for gap in gaps]
        cuts += [[tidy(" ".join(cell.split())) for cell in re.findall(_names_or_words(names), line)]]
    for cut in cuts:
        if len(cut) == len(data) or (line is None and len(cut) >= filled_width(data)):
            return cut
        if split_stamps and len(cut) == filled_width(data) - 1:
            return [*cut[: split_stamps[0]], "date", "time", *cut[split_stamps[0] + 1 :]]
    return cells


def _names_or_words(names: Sequence[str]) -> str:
    spaced = sorted((name for name in names if " " in name), key=len, reverse=True)
    patterns = [r"\s+".join(map(re.escape, name.split())) + r"(?: ?[\[(][^\])]*[\])])?(?!\S)" for name in spaced]
    return "(?i)" + "|".join([*patterns, _WORD])
