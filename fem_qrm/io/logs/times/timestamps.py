"""Read a column of dates, clock times or durations."""

import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ....base.errors import InputError
from ....base.validation import Array
from ...tables.cells import TIMESTAMP, tidy
from ...tables.table import Table
from .durations import DURATION, seconds_of
from .spelling import CLOCK_WITHOUT_COLONS, NUMERIC_DATE, in_usual_order

_ZONE = re.compile(
    r"(?i)(?:(?<=:\d\d)|(?<=\.\d)|(?<=\.\d\d)|(?<=\d\d\d)|(?<=[ap]m))\s*\(?((?:UTC|GMT)?\s*[-+]\d{1,2}(?::?\d\d)?|(?![ap]m$)[a-z]{1,5}|[a-z]+/[a-z_/]+)\)?$"
)
_HOUR_24 = re.compile(r"(?<=[ T])24:00(?=(:00(\.0+)?)?$)")
_SPOILT_ZONE = re.compile(r":\d\d[\d.]* ?[-+]")
# Hours east of Greenwich. CST and CDT are taken as North American; the intervals are the same elsewhere.
_ZONES = {
    **dict.fromkeys(("Z", "UT", "UTC", "GMT", "WET"), 0),
    **dict.fromkeys(("CET", "MEZ", "BST", "WEST"), 1),
    **dict.fromkeys(("CEST", "MESZ", "EET"), 2),
    **{"EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "ACST": 9.5, "ACDT": 10.5},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8},
}
_ORDERS = {"day": (3, 2, 0), "month": (3, 0, 2), "year": (0, 2, 3)}
NANO = 10**9
_DAY = 86400 * NANO
# Taking the day for the month or the year turns one midnight into at least this many days.
_JUMP = 27 * _DAY


@dataclass(frozen=True)
class Stamps:
    """A column of times as whole nanoseconds, once for each part of a date that could come first.

    Attributes
    ----------
    zone : the seconds by which the first time is ahead of Greenwich, if it says
    has_open_order : whether the dates begin with a day or a month in digits
    is_order_stated : whether the user or the header said which
    period : the seconds after which a clock without a date starts again, or 0
    refusal : makes the error for a row, given the reason
    """

    readings: dict[str, Array]
    has_dates: bool
    zone: float | None
    has_open_order: bool
    is_order_stated: bool
    refusal: Callable[[int, str], InputError]
    period: int = 0


def holds_timestamps(table: Table, column: int) -> bool:
    values = table.columns[column]
    return values.dtype.kind == "O" and any(TIMESTAMP.search(tidy(cell)) for cell in values[:20])


def read_timestamps(
    table: Table, column: int, date_column: int | None, dayfirst: bool | None, layout: list[str], nanoseconds: Array
) -> Stamps:
    """`layout` is that of a time without a date. `nanoseconds` are added to each row, from a column of their own."""
    codes, cells = table.distinct(column)
    table.require_filled(codes < 0, column, "time")
    texts = [tidy(cell) for cell in cells]
    is_elapsed = bool(layout) and layout[0][0] != "h"
    has_no_date = DURATION.match(texts[0]) and not re.search(r"\d[-/.]\d+[-/.]\d", texts[0])
    # Beside a date, 09.30.00 is none.
    has_no_date = has_no_date or (date_column != column and bool(CLOCK_WITHOUT_COLONS.fullmatch(texts[0])))
    if date_column is not None and has_no_date and not is_elapsed:
        date_codes, dates = table.distinct(date_column)
        table.require_filled(date_codes < 0, date_column, "date")
        codes, pairs = pd.factorize(date_codes * len(texts) + codes)
        texts = [
            f"{tidy(dates[pair // len(texts)]).removesuffix('T00:00:00')} {texts[pair % len(texts)]}" for pair in pairs
        ]

    def refusal(row: int, reason: str) -> InputError:
        return InputError(f"{table.place(row, column)}: {texts[codes[row]]!r:.60} {reason}")

    def refusal_of_text(index: Any, reason: str) -> InputError:
        return refusal(int((codes == index).argmax()), reason)

    if DURATION.fullmatch(texts[0]):
        seconds, period = seconds_of(texts, layout, refusal_of_text)
        elapsed = np.round(seconds * NANO).astype(np.int64)
        return Stamps(dict.fromkeys(_ORDERS, elapsed[codes] + nanoseconds), False, None, False, False, refusal, period)
    local, zones = zip(*map(_split_zone, in_usual_order(texts)), strict=True)
    readings = _dates(local, dayfirst, refusal_of_text)
    offsets = _offsets(zones, next(iter(readings.values())), refusal_of_text)
    shift = 0 if offsets is None else np.round(offsets * NANO).astype(np.int64)
    zone = None if offsets is None else float(offsets[0])
    in_rows = {order: (reading - shift)[codes] + nanoseconds for order, reading in readings.items()}
    return Stamps(in_rows, True, zone, bool(NUMERIC_DATE.match(local[0])), dayfirst is not None, refusal)


def settle(columns: list[Stamps]) -> tuple[list[Array], str | None]:
    """Read all columns one way. Returns their seconds from the first time, and that time if its date is certain.

    Times without a date stay on their own clock.
    """
    orders = [order for order in _ORDERS if all(order in stamps.readings for stamps in columns)]
    if not orders or len({(stamps.has_dates, stamps.zone is None) for stamps in columns}) > 1:
        raise columns[-1].refusal(
            0, "is not written like the times of the other tables. Give all dates and zones in one way."
        )
    joined = {order: np.concatenate([stamps.readings[order] for stamps in columns]) for order in orders}
    ends = np.cumsum([len(stamps.readings[orders[0]]) for stamps in columns])

    def refusal(position: int, reason: str) -> InputError:
        table = int(np.searchsorted(ends, position, side="right"))
        return columns[table].refusal(position - int(np.r_[0, ends][table]), reason)

    jumps = {order: _jump(times) for order, times in joined.items()}
    # With four digits in the year, day or month first is the user's to say. Two digits allow a third way.
    has_short_year = "year" in orders and len({times[0] for times in joined.values()}) > 1 or orders == ["year"]
    even = [order for order in orders if jumps[order] is None]
    orders = even if even and has_short_year else orders
    first = joined[orders[0]]
    for order in orders[1:]:
        if (differs := first - first[0] != joined[order] - joined[order][0]).any():
            if all(stamps.is_order_stated for stamps in columns):
                orders = orders[:1]
                break
            raise refusal(
                int(differs.argmax()),
                f"could have the {orders[0]} or the {order} first. Settle it with dayfirst=True or dayfirst=False, or "
                "write the year first, in full.",
            )
    if (row := jumps[orders[0]]) is not None:
        raise refusal(
            row,
            f"makes an even log jump by a month or a year, when read with the {orders[0]} first. Write the year first, "
            + (f"in full, or pass dayfirst={orders[0] != 'day'}." if columns[0].has_open_order else "in full."),
        )
    epoch = None
    if columns[0].has_dates and len({joined[order].min() for order in orders}) == 1:
        moment, zone = pd.Timestamp(first.min()).floor("us"), columns[0].zone
        if zone is not None:
            moment = moment.tz_localize("UTC").tz_convert(datetime.timezone(datetime.timedelta(seconds=zone)))
        epoch = moment.isoformat()
    zero = 0 if all(stamps.period for stamps in columns) else first.min()
    return np.split((first - zero) / NANO, ends[:-1]), epoch


def _jump(times: Array) -> int | None:
    """Return a row at which the date leaps by weeks while the clock goes on by its usual step."""
    distinct, rows = np.unique(times, return_index=True)
    steps = np.diff(distinct)
    if len(steps) < 3 or (usual := np.median(steps)) > _DAY / 4:
        return None
    leaps = (steps > _JUMP) & (steps % _DAY <= 1.5 * usual)
    return int(rows[leaps.argmax() + 1]) if leaps.any() else None


def _split_zone(text: str) -> tuple[str, str]:
    """Take a zone off the end, or from before a year that comes last."""
    text = re.sub(r"(:\d\d) ([A-Z]{3,4}) (\d{4})$", r"\1 \3 \2", text)
    found = _ZONE.search(text, text.find(":")) if ":" in text else None
    return (text[: found.start()], found[1].replace(" ", "")) if found else (text, "")


def _offsets(zones: Sequence[str], local: Array, refusal: Any) -> Array | None:
    """Return the seconds by which each time is ahead of Greenwich, or None if that is neither said nor needed."""
    kinds, which = np.unique(zones, return_inverse=True)
    if "" in kinds and len(kinds) > 1:
        raise refusal(
            ((which == 0) != (which[0] == 0)).argmax(),
            "and the first time do not both have a time zone. Give all one, or none.",
        )
    offsets = np.zeros(len(zones))
    for number, zone in enumerate(kinds.tolist()):
        if found := re.fullmatch(r"(?i)(?:UTC|GMT)?([-+])(\d{1,2}?):?(\d\d)?", re.sub(r"([-+]\d\d)$", r"\1:00", zone)):
            offsets[which == number] = int(f"{found[1]}1") * (3600 * int(found[2]) + 60 * int(found[3] or 0))
        elif zone.upper() in _ZONES:
            offsets[which == number] = 3600 * _ZONES[zone.upper()]
        elif "/" in zone:
            try:
                placed = pd.DatetimeIndex(local[which == number]).tz_localize(zone, ambiguous="infer")
            except Exception:  # Before version 3, pandas passes on the errors of pytz, which have no standard kind.
                raise refusal(
                    (which == number).argmax(),
                    "has a zone that is unknown, or a time that is unclear in it. Write offsets such as +01:00.",
                ) from None
            offsets[which == number] = (local[which == number] - placed.as_unit("ns").asi8) / NANO
        elif len(kinds) == 1:
            return None
        else:
            raise refusal(
                (which == number).argmax(),
                "changes to or from a time zone that is not known. Write offsets such as +01:00.",
            )
    return offsets


def _dates(texts: Sequence[str], dayfirst: bool | None, refusal: Any) -> dict[str, Array]:
    """Return each reading that makes sense of every date, by the part that comes first."""
    if (first := NUMERIC_DATE.match(texts[0])) is None:
        parsed = dict.fromkeys(_ORDERS, _parsed(texts))
    else:
        # Dates with dots are written day first everywhere.
        dayfirst = True if dayfirst is None and first[2][0] == "." else dayfirst
        orders = ["day", "month"] if dayfirst is None else ["day" if dayfirst else "month"]
        orders += ["year"] * (len(first[4]) == len(first[1]) == 2)

        def iso(found: re.Match[str], order: str) -> str:
            year, month, day = (found.groups()[place] for place in _ORDERS[order])
            return f"{year if len(year) == 4 else f'20{year:0>2}'}-{month:0>2}-{day:0>2}" if int(month) <= 12 else "?"

        parsed = {
            order: _parsed([NUMERIC_DATE.sub(partial(iso, order=order), text, 1) for text in texts]) for order in orders
        }
    whole = {order: reading.as_unit("ns").asi8 for order, reading in parsed.items() if not reading.hasnans}
    if not whole:
        advice = f", or if that is its order, pass dayfirst={not dayfirst}" if first and _suits(texts, dayfirst) else ""
        raise refusal(
            max(parsed.values(), key=lambda reading: reading.notna().sum()).isna().argmax(),
            f"is not a date and time. Write it like 2025-03-13 14:05:00{advice}.",
        )
    return whole


def _suits(texts: Sequence[str], dayfirst: bool | None) -> bool:
    """Tell whether every date could have its day and month the other way round than was tried."""
    dates = [NUMERIC_DATE.match(text) for text in texts]
    if dayfirst is None or not all(dates):
        return False
    tried, other = ([int(date[place]) for date in dates if date] for place in ((3, 1) if dayfirst else (1, 3)))
    return max(tried) > 12 >= max(other)


def _parsed(texts: Sequence[str]) -> pd.DatetimeIndex:
    # Without a year, the parser would fill in today's date.
    texts = [
        text if re.search(r"\d{4}|\d[- ][A-Za-z]{3}[- ]\d\d\b", text) and "?" not in text else "?" for text in texts
    ]
    # Every sound zone has been taken off by now.
    texts = ["?" if _SPOILT_ZONE.search(text) else text for text in texts]
    ends_the_day = np.array(["24:00" in text and bool(_HOUR_24.search(text)) for text in texts])
    texts = [
        _HOUR_24.sub("00:00", text) if is_last else text for text, is_last in zip(texts, ends_the_day, strict=True)
    ]
    parsed = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
    if parsed.hasnans:
        # The lenient parser takes a clock without colons for a zone, or drops it.
        texts = ["?" if ":" not in text and len(re.findall(r"\d+", text)) > 3 else text for text in texts]
        parsed = pd.to_datetime(texts, format="mixed", errors="coerce", utc=True)
    parsed = parsed.where((parsed.year > 1700) & (parsed.year < 2250))
    return parsed + pd.to_timedelta(ends_the_day.astype(int), unit="D")
