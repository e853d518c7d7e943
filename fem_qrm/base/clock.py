"""Dates, and times on the clock of a record that counts from one."""

import datetime
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from .errors import InputError
from .validation import Array, real_array

_SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "week": 604800.0}
_SECONDS |= {"second": 1.0, "minute": 60.0, "hour": 3600.0, "hr": 3600.0, "day": 86400.0}
_TIMESTAMPS = (str, datetime.date, datetime.time, np.datetime64)


@dataclass(frozen=True)
class Calendar:
    """Times count in a `unit` from an `epoch`, which is an ISO timestamp or None."""

    epoch: str | None
    unit: str = "s"

    def date_of(self, time: float) -> str | None:
        """Return a time's timestamp, if that is known. On a clock of days, midnight is just the date."""
        if self.epoch is None or self._seconds is None:
            return None
        seconds = time * self._seconds
        with suppress(ValueError, OverflowError):
            delay = datetime.timedelta(seconds=seconds if self._seconds <= 1 else round(seconds))
            text = (datetime.datetime.fromisoformat(self.epoch) + delay).isoformat(" ")
            return text.removesuffix(" 00:00:00") if self._seconds >= _SECONDS["d"] else text
        return None

    def times(self, name: str, given: Any) -> Array:
        """Return a user's times as numbers. Any of them may be a timestamp."""
        if isinstance(given, _TIMESTAMPS):
            with suppress(ValueError):
                # A number in quotes is still a number.
                return real_array(name, given)
            if self.epoch is not None and self._seconds is None:
                raise InputError(f"{name} is a timestamp, and this clock counts in {self.unit!r}. Give a number.")
            return np.array(seconds_after(self.epoch, given) / (self._seconds or 1.0))
        if np.iterable(given) and any(isinstance(entry, _TIMESTAMPS) for entry in given):
            return np.array([self.times(name, entry) for entry in given])
        return real_array(name, given)

    @property
    def _seconds(self) -> float | None:
        return _SECONDS.get(self.unit) or _SECONDS.get(self.unit.lower().removesuffix("s"))


def seconds_after(epoch: str | None, moment: Any) -> float:
    """A timestamp without a zone or a date is read in the record's."""
    if epoch is None:
        raise InputError(
            f"The time {moment} is a timestamp, but the record has plain times. Give a number on its clock."
        )
    first = datetime.datetime.fromisoformat(epoch)
    when = parse_timestamp(moment, first.date())
    if when.tzinfo and not first.tzinfo:
        raise InputError(
            f"The time {moment} has a zone, and the record's times have none. Write it as the logger would."
        )
    return (when.replace(tzinfo=when.tzinfo or first.tzinfo) - first).total_seconds()


def parse_timestamp(moment: Any, day: datetime.date) -> datetime.datetime:
    """One without a date is on the given `day`."""
    text = str(moment).strip()
    try:
        if re.match(r"\d\d:", text):
            return datetime.datetime.combine(day, datetime.time.fromisoformat(text))
        return datetime.datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"{moment!r} is no time. Give a number, or a timestamp like 2026-03-13 14:05:00.") from None
