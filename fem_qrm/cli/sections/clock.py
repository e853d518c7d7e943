"""Put timestamps and other logs on the record's clock."""

import datetime
from dataclasses import dataclass
from typing import Any

from ...base.clock import parse_timestamp, seconds_after
from ...base.validation import Array
from ...problem.data import Readings


@dataclass(frozen=True)
class Clock:
    """That of a `record`. Until there is one, any timestamp counts as zero, and a log keeps its own times."""

    record: Readings | None

    def time_of(self, moment: Any) -> float:
        if self.record is None:
            parse_timestamp(moment, datetime.date.min)
            return 0.0
        return seconds_after(self.record.epoch, moment) / _seconds_per_unit(self.record)

    def times_of(self, logged: Readings) -> Array:
        times = logged.times
        if self.record is not None and "time" in self.record.units and "time" in logged.units:
            times = times * (_seconds_per_unit(logged) / _seconds_per_unit(self.record))
        return times + self.time_of(logged.epoch) if logged.epoch else times


def _seconds_per_unit(record: Readings) -> float:
    from ...io.logs.units import seconds_in

    return seconds_in(record.units.get("time")) or 1.0
