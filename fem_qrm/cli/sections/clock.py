"""Put timestamps and other logs on the record's clock."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

from ...base.errors import InputError
from ...base.validation import Array
from ...problem.data import Readings


@dataclass(frozen=True)
class Clock:
    """That of a `record`. Until there is one, any timestamp counts as zero, and a log keeps its own times."""

    record: Readings | None

    def time_of(self, moment: Any) -> float:
        if self.record is None:
            _parsed(moment, datetime.date.min)
            return 0.0
        return _seconds_after(self.record.epoch, moment) / _seconds_per_unit(self.record)

    def times_of(self, logged: Readings) -> Array:
        times = logged.times
        if self.record is not None and "time" in self.record.units and "time" in logged.units:
            times = times * (_seconds_per_unit(logged) / _seconds_per_unit(self.record))
        return times + self.time_of(logged.epoch) if logged.epoch else times


def _seconds_per_unit(record: Readings) -> float:
    from ...io.logs.units import seconds_in

    return seconds_in(record.units.get("time")) or 1.0


def _seconds_after(epoch: str | None, moment: Any) -> float:
    """A timestamp without a zone or a date is read in the record's."""
    if epoch is None:
        raise InputError(
            f"The time {moment} is a timestamp, but the record has plain times. Give a number on its clock."
        )
    first = datetime.datetime.fromisoformat(epoch)
    when = _parsed(moment, first.date())
    if when.tzinfo and not first.tzinfo:
        raise InputError(
            f"The time {moment} has a zone, and the record's times have none. Write it as the logger would."
        )
    return (when.replace(tzinfo=when.tzinfo or first.tzinfo) - first).total_seconds()


def _parsed(moment: Any, day: datetime.date) -> datetime.datetime:
    text = str(moment).strip()
    try:
        if re.match(r"\d\d:", text):
            return datetime.datetime.combine(day, datetime.time.fromisoformat(text))
        return datetime.datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"{moment!r} is no time. Give a number, or a timestamp like 2026-03-13 14:05:00.") from None
