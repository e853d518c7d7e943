"""Drop the rows of a table that are not data."""

import re

import numpy as np
import pandas as pd

from ...base.errors import list_some, note, warn
from ...base.validation import Array
from .cells import MISSING_WORDS, is_comment, is_hashed_name, tidy
from .expected import Expected
from .table import Table

_TOTAL = re.compile(
    r"((grand )?totals?|sum|summe|gesamt|mean|average|avg|mittelwert|"
    r"median|min|max|minimum|maximum|std|st\.? ?dev|count)[.:]?"
)
_MOST_TOTALS = 10
_MOST_COMMENTS = 100


def drop_clutter(table: Table, expected: Expected) -> None:
    """Remove blank rows, comments, repeats of the header, events, and totals and notes under the last row of data."""
    if not len(table.lines):
        return
    numbers, words = np.zeros((2, len(table.lines)), dtype=np.int32)
    repeats = np.ones(len(table.lines), dtype=bool)
    for column, values in enumerate(table.columns):
        numbers += table.data_rows(column)
        if values.dtype.kind not in "fiu":
            words += table.where(column, lambda cell: bool(tidy(cell)))
            repeats &= table.where(column, lambda cell, j=column: tidy(cell) == table.headers[j]) | pd.isna(values)
    has_data = numbers > 0
    comments = table.where(0, is_comment)
    if comments.any() and expected.is_label(table.headers[0]):
        # A name may begin with a hash. If the same name stands without one, the row was commented out.
        plain = {tidy(cell) for cell in table.distinct(0)[1]}
        comments &= ~(table.where(0, lambda cell: is_hashed_name(cell) and tidy(cell)[1:] not in plain) & has_data)
    table.titles += [tidy(cell) for cell in table.columns[0][comments][:_MOST_COMMENTS]]
    has_data &= ~_totals(table, expected)
    kept = (has_data | ((words > 0) & ~repeats)) & ~comments
    last = np.flatnonzero(has_data & kept).max(initial=-1)
    if kept[last + 1 :].any():
        warn(
            f"{table.source}: ignored the text or totals under the table, "
            f"from line {table.lines[last + 1 + kept[last + 1 :].argmax()]}."
        )
        kept[last + 1 :] = False
    if expected.is_log and kept.any() and (events := _events(table, expected, kept, numbers, words)):
        note(f"{table.source}: skipped the remarks on the lines {list_some(table.lines[events])}.")
        kept[events] = False
    table.keep(kept)


def _events(table: Table, expected: Expected, kept: Array, numbers: Array, words: Array) -> list[int]:
    """Return the rows that are a single cell of text, a time and a remark, or a word and few of the usual numbers."""
    usual = np.median(numbers[kept])
    suspects = np.flatnonzero(kept & (words > 0) & ((numbers < usual / 2) | (numbers < min(usual, 2))))
    if not len(suspects):
        return []
    leads = table.data_rows(0)
    starts_with_data, sample = leads[kept].mean() > 1 / 2, np.flatnonzero(kept & (numbers >= usual))[0]

    def letters(row: int) -> int:
        cell = table.columns[0][row]
        return sum(map(str.isalpha, cell)) if isinstance(cell, str) else 0

    def is_event(row: int) -> bool:
        cells = [tidy(values[row]) for values in table.columns if not pd.isna(values[row])]
        # A header that differs from the first changes what the rows after it mean.
        if len(cells) >= max(usual - 1, 2) and (
            expected.count_names(cells[1:]) or sum(bool(expected.unit(cell)) for cell in cells) > len(cells) / 2
        ):
            return False
        starts_with_word = isinstance(table.columns[0][row], str) and not leads[row]
        if starts_with_data and starts_with_word and numbers[row] < max(usual / 2, 1):
            return True
        filled = [j for j, values in enumerate(table.columns) if not pd.isna(values[row]) and tidy(values[row])]
        if starts_with_data and leads[row] and usual > 2 and filled == [0, 1] and numbers[row] == 1:
            return tidy(table.columns[1][row]).lower() not in MISSING_WORDS
        # A time or a sensor's name alone is a row without readings. A remark has more words than those.
        return len(filled) == 1 and (filled[0] > 0 and not numbers[row] or letters(row) > letters(sample) + 2)

    return [row for row in suspects.tolist() if is_event(row)]


def _totals(table: Table, expected: Expected) -> Array:
    """Tell which rows are headed by a word such as Total or Average."""
    names = {name.casefold() for name in expected.names}
    found = np.zeros(len(table.lines), dtype=bool)
    last = slice(-_MOST_TOTALS, None)
    for values in table.columns[:2]:
        if values.dtype.kind == "O":
            found[last] |= [
                bool(_TOTAL.fullmatch(word := tidy(cell).casefold()))
                and word not in names
                and (values == cell).sum() == 1
                for cell in values[last]
            ]
    return found
