"""Read a clock whose layout the user gave, as for strptime."""

import datetime
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ....base.errors import InputError, warn
from ...tables.cells import tidy
from ...tables.expected import Expected
from ...tables.table import Table
from ..headers import COORDINATES, role_of
from ..roles import counts_rows, stated_roles

_DIGITS = {"Y": 4, "j": 3, **dict.fromkeys("ymdHIMS", 2)}
_GAP = r"[\s,;|]+"
_CLOCK = re.compile(r"(?i)clock|hh.?mm|stamp|date")
_COMMON_YEAR = 2001
# A date that goes back by more than this many days is in the next year.
_NEW_YEAR = 300
_MOST_COLUMNS = 8
# The format is tried on this many rows, to find its columns.
_TRIED_ROWS = 20


class TimeFormat:
    """A format for strptime, in which a space, a comma or a semicolon may also part two columns."""

    def __init__(self, text: Any) -> None:
        if not isinstance(text, str) or "%" not in text:
            raise InputError(f"time_format must be a format for strptime, such as '%d.%m.%Y %H:%M'; got {text!r}.")
        self.text = text
        self._pieces = re.split(_GAP, text.strip())
        self._codes = set(re.findall(r"%(.)", text))
        if self._codes & set("aAwu") and not self._codes & set("djUWVcx"):
            raise InputError(f"time_format={text!r} has a weekday, and no date to say which week it is in. Add one.")
        try:
            datetime.datetime.strptime("", text if self._has_year else f"{text} %Y")
        except (ValueError, re.error) as problem:
            if "does not match" not in str(problem):
                raise InputError(f"time_format={text!r} is no format for strptime ({problem}). Correct it.") from None

    @property
    def _has_year(self) -> bool:
        return bool(self._codes & set("YyGcx"))

    def moment(self, text: str, year: int = 2000) -> datetime.datetime | None:
        """Return what a text says, or None. `year` stands in for one that the format lacks."""
        words, pieces = re.split(_GAP, text.strip()), self._pieces
        if re.fullmatch(r"\d+(,\d*)?", text) and re.fullmatch(r"(%.)+,(%.)+", self.text):
            # Within one cell, the comma is a decimal mark.
            words, pieces = [text.replace(",", ".")], [self.text.replace(",", ".")]
        if len(words) == len(pieces):
            words = [_with_its_zeros(word, piece) for word, piece in zip(words, pieces, strict=True)]
        if not self._has_year:
            words, pieces = [*words, str(year)], [*pieces, "%Y"]
        text, layout = " ".join(words), " ".join(pieces)
        # Midnight may be the hour 24 of the day before.
        for one, days in ((layout, 0), (layout.replace("%H", "24"), 1)):
            with suppress(ValueError, OverflowError):
                return datetime.datetime.strptime(text, one) + datetime.timedelta(days)
        return None

    def in_usual_form(self, texts: list[str]) -> list[str | None]:
        """Return timestamps in ISO 8601, clock times or durations, as far as the format has a date."""
        if self._has_year:
            return [moment.isoformat(" ") if moment else None for moment in map(self.moment, texts)]
        # Without a year, it is a leap year only if some date needs that.
        moments = [self.moment(text, _COMMON_YEAR) for text in texts]
        if None in moments:
            moments = [self.moment(text, _COMMON_YEAR - 1) for text in texts]
        elif {2, 3} <= {moment.month for moment in moments if moment} and "j" not in self._codes:
            warn(f"time_format={self.text!r} has no year, so February was taken to have 28 days.")
        days = np.array([moment.timetuple().tm_yday if moment else 0 for moment in moments])
        days += max(365, days.max()) * np.cumsum(np.diff(days, prepend=0) < -_NEW_YEAR)
        return [
            self._without_a_year(moment, day) if moment else None for moment, day in zip(moments, days, strict=True)
        ]

    def _without_a_year(self, moment: datetime.datetime, day: int) -> str:
        if offset := moment.utcoffset():
            day += ((moment - offset).date() - moment.date()).days
            moment -= offset
        seconds = f"{moment:%M:%S.%f}" if "f" in self._codes else f"{moment:%M:%S}"
        if self._codes & set("djmbB"):
            # The hours go on from the first New Year, since a date would invent the year.
            return f"{24 * (day + 1) + moment.hour}:{seconds}"
        return f"{moment:%H}:{seconds}" if self._codes & set("HIX") else f"{moment:%M:%S.%f}"


def _with_its_zeros(word: str, piece: str) -> str:
    """A program that takes 0030 or 09.30 for a number writes 30 or 9.3, which strptime would read as 3:00 or 9:03."""
    parts = piece.split(".")
    if len(parts) > 2 or not re.fullmatch(r"\d+(\.\d*)?", word):
        return word
    if not all(re.fullmatch(rf"(%[{''.join(_DIGITS)}f])+", part) for part in parts) or "%f" in parts[0]:
        return word
    whole, _, fraction = word.partition(".")
    widths = [sum(_DIGITS.get(code, 1) for code in part[1::2]) for part in parts]
    if len(parts) == 1:
        return word if fraction.strip("0") else whole.zfill(widths[0])
    return f"{whole.zfill(widths[0])}.{fraction.ljust(widths[1], '0')}"


def apply_format(table: Table, layout: TimeFormat, given: Any, expected: Expected) -> None:
    """Rewrite the columns that the format describes as one of timestamps, and settle their roles."""
    if not len(table.lines):
        return
    columns = _columns_of(table, layout, stated_roles(table, given), expected)
    codes, texts = pd.factorize(np.array(_joined(table, columns, slice(None)), dtype=object))
    written = layout.in_usual_form(list(texts))
    if None in written:
        row = int((codes == written.index(None)).argmax())
        raise InputError(
            f"{table.place(row, columns[0])}: {texts[codes[row]]!r:.60} does not match time_format={layout.text!r}. "
            "Correct the one or the other."
        )
    table.headers[columns[0]], table.columns[columns[0]] = "time", np.array(written, dtype=object)[codes]
    table.settled = dict.fromkeys(columns, "ignore") | {columns[0]: "t"}


def _columns_of(table: Table, layout: TimeFormat, stated: dict[int, str], expected: Expected) -> list[int]:
    """Return the one choice of columns that most of the first rows match, and whose headers suit best."""
    matching = [
        columns
        for columns in dict.fromkeys(map(tuple, _choices(table, stated, expected)))
        if np.mean([layout.moment(text) is not None for text in _joined(table, columns, slice(_TRIED_ROWS))]) >= 1 / 2
    ]

    def merit(columns: tuple[int, ...]) -> tuple[int, bool, bool]:
        timely = [expected.is_time(table.headers[j]) or bool(_CLOCK.search(table.headers[j])) for j in columns]
        has_a_count = any(counts_rows(table, j) and not is_timely for j, is_timely in zip(columns, timely, strict=True))
        return sum(column in stated for column in columns), not has_a_count, any(timely)

    best = [columns for columns in matching if merit(columns) == max(map(merit, matching))]
    rivals = {tuple(_joined(table, columns, slice(_TRIED_ROWS))): columns for columns in reversed(best)}
    if len(rivals) > 1 and not merit(best[0])[0]:
        roles = dict.fromkeys(map(table.key, best[0]), "t")
        raise InputError(
            f"{table.source}: more than one column, or run of columns, matches time_format={layout.text!r}. Say "
            f"which is meant, like columns={roles!r}."
        )
    if best and (len(best[0]) > 1 or any(merit(best[0])[:2])):
        return list(best[0])
    first = [tidy(values[0]) for values in table.columns[:_MOST_COLUMNS] if not pd.isna(values[0])]
    raise InputError(
        f"{table.source}, line {table.lines[0]}: no column, or run of columns, matches time_format={layout.text!r}. "
        f"The line begins {' '.join(first)!r:.80}. Correct the format, or give each of its columns the role 't'."
    )


def _choices(table: Table, stated: dict[int, str], expected: Expected) -> Iterator[list[int]]:
    """Yield the columns with the role of the time, and then runs of neighbours."""
    timed = sorted(column for column, role in stated.items() if role in ("t", "date"))
    if timed:
        yield from (timed, sorted(timed, key=lambda column: stated[column] == "t"))
    free = {
        column
        for column, header in enumerate(table.headers)
        if stated.get(column, "t") in ("t", "date")
        and (expected.is_time(header) or may_hold_time(header, expected.count_names([header]) > 0))
    }
    runs = [
        list(range(first, first + length))
        for first, length in product(sorted(free), range(1, _MOST_COLUMNS + 1))
        if free.issuperset(range(first, first + length))
    ]
    by_role = [[j for j in sorted(free) if role_of(table.headers[j]) == role] for role in ("date", "t")]
    runs += [list(pair) for pair in product(*by_role)]
    needed = {column for column in timed if stated[column] == "t"}
    yield from (run for run in runs if needed.issubset(run))


def may_hold_time(header: str, names_a_sensor: bool) -> bool:
    return not names_a_sensor and role_of(header) not in (*COORDINATES, "value", "flux")


def _joined(table: Table, columns: Sequence[int], rows: slice) -> list[str]:
    """A workbook's date comes with a midnight that nobody wrote, and its whole numbers may have a point."""

    def text(cell: Any) -> str:
        if pd.isna(cell):
            return ""
        return f"{cell:.15g}" if isinstance(cell, float) else tidy(cell).removesuffix("T00:00:00" * (len(columns) > 1))

    return [" ".join(map(text, cells)) for cells in zip(*(table.columns[j][rows] for j in columns), strict=True)]
