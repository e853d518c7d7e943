"""Read a column of dates, clock times or durations."""

import re
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...base.errors import InputError
from ...base.validation import Array
from ..tables.cells import TIMESTAMP, tidy
from ..tables.table import Table

_CLOCK = re.compile(r"(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([ap]m)?", re.IGNORECASE)
_ZONE = re.compile(r":\d\d(\.\d+)?\s*(Z|UTC|GMT|[-+]\d\d(:?\d\d)?)$")
_NANO = 10**9


def holds_timestamps(table: Table, column: int) -> bool:
    values = table.columns[column]
    return values.dtype.kind == "O" and any(TIMESTAMP.search(tidy(cell)) for cell in values[:20])


def read_timestamps(table: Table, column: int, date_column: int | None, dayfirst: bool | None) -> Array:
    """Return whole nanoseconds since a fixed moment, shape (rows,)."""
    codes, cells = table.distinct(column)
    table.require_filled(codes < 0, column, "time")
    texts = [re.sub(r"(?<=:\d\d),(?=\d)", ".", tidy(cell)) for cell in cells]
    if date_column is not None and _CLOCK.fullmatch(texts[0]):
        date_codes, dates = table.distinct(date_column)
        table.require_filled(date_codes < 0, date_column, "date")
        codes, pairs = pd.factorize(date_codes * len(texts) + codes)
        texts = [
            f"{tidy(dates[pair // len(texts)]).removesuffix('T00:00:00')} {texts[pair % len(texts)]}" for pair in pairs
        ]

    def refusal(index: Any, reason: str) -> InputError:
        return InputError(f"{table.place(int((codes == index).argmax()), column)}: {texts[index]!r:.60} {reason}")

    return (_clock_times(texts, refusal) if _CLOCK.fullmatch(texts[0]) else _dates(texts, dayfirst, refusal))[codes]


def _clock_times(texts: list[str], refusal: Any) -> Array:
    seconds = np.empty(len(texts))
    for i, text in enumerate(texts):
        found = _CLOCK.fullmatch(text)
        if not found or not (found[3] or found[4]):
            raise refusal(i, "is not a time as hours:minutes:seconds. Write all three parts, or a number of seconds.")
        hours = int(found[1]) % 12 + 12 * (found[4].lower() == "pm") if found[4] else int(found[1])
        seconds[i] = 3600 * hours + 60 * int(found[2]) + float(found[3] or 0)
    ordered = np.sort(seconds)
    if ordered[-1] < 86400 and np.diff(ordered, prepend=ordered[0]).max() > 43200:
        raise refusal(seconds.argmin(), "seems to be after midnight, but has no date. Add the dates.")
    return np.round(seconds * _NANO).astype(np.int64)


def _dates(texts: list[str], dayfirst: bool | None, refusal: Any) -> Array:
    zoned = np.array([bool(_ZONE.search(text)) for text in texts])
    if zoned.any() and not zoned.all():
        raise refusal(
            (zoned != zoned[0]).argmax(), "and the first time do not both have a time zone. Give all one, or none."
        )
    day_month = re.compile(r"(\d{1,2})([-/.])(\d{1,2})\2(\d{4}|\d\d)\b,?")
    if not day_month.match(texts[0]):
        readings = [_parsed(texts)]
    else:
        # Dates with dots are written day first everywhere.
        dotted = dayfirst is None and re.match(r"\d+\.", texts[0])
        orders = [True] if dotted else [True, False] if dayfirst is None else [dayfirst]

        def iso(found: re.Match[str], day_first: bool) -> str:
            day, month = (found[1], found[3]) if day_first else (found[3], found[1])
            return f"{found[4]:>4}-{month:0>2}-{day:0>2}".replace("  ", "20") if int(month) <= 12 else "?"

        readings = [
            _parsed([day_month.sub(partial(iso, day_first=order), text, 1) for text in texts]) for order in orders
        ]
    whole = [reading.as_unit("ns").asi8 for reading in readings if not reading.hasnans]
    if not whole:
        raise refusal(
            readings[0].isna().argmax(), "is not a date and time. Write it like 2025-03-13 14:05:00, or set dayfirst=."
        )
    differs = (whole[0] - whole[0][0]) != (whole[-1] - whole[-1][0])
    if differs.any():
        raise refusal(
            differs.argmax(), "could have the day or the month first. Settle it with dayfirst=True or dayfirst=False."
        )
    return np.asarray(whole[0])


def _parsed(texts: list[str]) -> pd.DatetimeIndex:
    # Without a year, the parser would fill in today's date.
    texts = [text if re.search(r"\d{4}", text) and "?" not in text else "?" for text in texts]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        parsed = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
        if parsed.hasnans:
            parsed = pd.to_datetime(texts, format="mixed", utc=True, errors="coerce")
    return parsed.where((parsed.year > 1700) & (parsed.year < 2250))
