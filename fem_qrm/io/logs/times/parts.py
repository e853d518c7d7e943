"""Join a time that is spread over columns such as Year, Month, Day, Hour, Minute and Second."""

import re
from collections.abc import Collection
from itertools import groupby
from typing import Any

import numpy as np

from ....base.errors import InputError
from ....base.validation import Array
from ...tables.expected import Expected
from ...tables.table import Table
from ..headers import role_of, split_unit
from ..roles import stated_roles
from ..units import TIME_UNITS
from .stated import TimeFormat, apply_format
from .timestamps import holds_timestamps

# From the largest down, each with the number that it stays below when a larger part is given.
_PARTS = {"year": np.inf, "month": 13, "d": 32, "h": 25, "min": 60, "s": 61}
_MORE_WORDS = {
    "year": "jahr année año ano anno",
    "month": "month mon mo monat mois mes mese",
    "d": "tag jour día dia giorno",
    "h": "hora ora",
    "s": "seconde segundo secondo",
}
_WORDS = TIME_UNITS | {word: part for part, words in _MORE_WORDS.items() for word in words.split()}
_DAY_OF_YEAR = re.compile(r"year (doy|jday|day|dayofyear|julianday) (hhmm|hourminute|hrmin)")


def join_parts(table: Table, given: Any, sensors: Collection[str]) -> None:
    """Rewrite such columns as a date and a time, unless another column is the time or the user gave them roles."""
    if _join_day_of_year(table, given, sensors):
        return
    columns = _neighbouring_parts(table, sensors)
    others = {
        role_of(header): j for j, header in enumerate(table.headers) if j not in columns.values() and header != "T"
    }
    parts = list(columns)
    has_date = "date" in others and parts[:1] == ["h"]
    lacks_only_date = parts == ["year", "month", "d"] and "t" in others and holds_timestamps(table, others["t"])
    if len(parts) + has_date < 2 or ("t" in others and not lacks_only_date):
        return
    if " ".join(parts) not in " ".join(_PARTS) or parts[0] == "month":
        return
    stated = stated_roles(table, given)
    if "t" in stated.values() or stated.keys() & columns.values() or parts == ["year", "month"]:
        return
    try:
        numbers = {part: table.numbers(column) for part, column in columns.items()}
    except InputError:
        return
    are_whole = all((numbers[part] % 1 == 0).all() for part in parts[:-1])
    limited = parts if has_date else parts[1:]
    if are_whole and all(((numbers[part] >= 0) & (numbers[part] < _PARTS[part])).all() for part in limited):
        joined = _texts(numbers)
        for column in columns.values():
            table.headers[column], table.columns[column] = "", np.full(len(table.lines), np.nan)
        for column, (header, texts) in zip(columns.values(), joined.items(), strict=False):
            table.headers[column], table.columns[column] = header, np.array(texts, dtype=object)


def _join_day_of_year(table: Table, given: Any, sensors: Collection[str]) -> bool:
    """Older field loggers write the year, its day, and the hour and minute as one number. Their headers say so."""
    keys = [re.sub(r"[\W_]|rtm$", "", header.casefold()) for header in table.headers]
    firsts = [first for first in range(len(keys)) if _DAY_OF_YEAR.fullmatch(" ".join(keys[first : first + 3]))]
    if not firsts:
        return False
    columns, stated = range(firsts[0], firsts[0] + 3), stated_roles(table, given)
    if "t" in stated.values() or stated.keys() & set(columns):
        return False
    roles = {f"column {column + 1}": "t" for column in columns}
    apply_format(table, TimeFormat("%Y %j %H%M"), roles, Expected(lambda _: False, list(sensors)))
    return True


def _neighbouring_parts(table: Table, sensors: Collection[str]) -> dict[str, int]:
    """Return the column of each part, from the largest down. They stand together: a "Min" elsewhere is a minimum."""
    names = [split_unit(header)[0] for header in table.headers]
    found = [(None if name in sensors else _WORDS.get(name.casefold()), j) for j, name in enumerate(names)]
    runs = [dict(run) for is_part, run in groupby(found, lambda entry: entry[0] in _PARTS) if is_part]
    longest = max(runs, key=len, default={})
    # Without a month, "Tag" is a sensor's and not the German day.
    return {
        part: longest[part]
        for part in _PARTS
        if part in longest and ("month" in longest or names[longest[part]] != "Tag")
    }


def _texts(numbers: dict[str, Array]) -> dict[str, list[str]]:
    texts, sizes = {}, {"d": 86400, "h": 3600, "min": 60, "s": 1}
    if "year" in numbers:
        dates = zip(numbers["year"], numbers["month"], numbers["d"], strict=True)
        texts["date"] = [f"{year + 2000 * (year < 100):.0f}-{month:02.0f}-{day:02.0f}" for year, month, day in dates]
        del sizes["d"]
    if spans := [size * numbers[part] for part, size in sizes.items() if part in numbers]:
        minutes, seconds = np.divmod(np.sum(spans, axis=0).round(6), 60)
        leads = [f"{one // 60:02.0f}:{one % 60:02.0f}" if "h" in numbers else f"{one:.0f}" for one in minutes]
        texts["time"] = [f"{lead}:{second:09.6f}" for lead, second in zip(leads, seconds, strict=True)]
    return texts
