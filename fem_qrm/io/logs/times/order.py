"""Judge times in the order in which the file has them, before they are sorted."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ....base.errors import InputError, note, warn
from ....base.validation import Array

_HOUR, _DAY = 3600, 86400
# Steps within this factor of each other are alike.
_ALIKE = 1.5
# Rows that go forward for fewer than this many at a time are shuffled, and no logger's clock.
_ORDERLY_RUN = 2.5
_CAUSES = {
    _DAY: "A row at midnight may still have the old date.",
    _DAY // 2: "It may be a 12-hour clock that lacks its AM and PM.",
    _HOUR: "Summer time may have ended. Write offsets such as +01:00.",
}


@dataclass(frozen=True)
class Timeline:
    """The time of each row of one table.

    Attributes
    ----------
    sensors : each row's, or None if all rows have the same ones
    place : says where a row's time stands
    is_clock : whether the times are the seconds of a clock or a calendar
    """

    times: Array
    sensors: Array | None
    place: Callable[[int], str]
    is_clock: bool

    def steps(self, rows: Array) -> tuple[Array, Array]:
        """Return the steps from each of some rows to its sensor's next, and the rows that they lead to."""
        if self.sensors is None:
            return np.diff(self.times[rows]), rows[1:]
        rows = rows[np.argsort(self.sensors[rows], kind="stable")]
        is_same = np.diff(self.sensors[rows]) == 0
        return np.diff(self.times[rows])[is_same], rows[1:][is_same]

    @property
    def rows(self) -> Array:
        return np.arange(len(self.times))


def past_midnight(lines: list[Timeline], period: float) -> list[Array]:
    """Return the times of clocks that start again after each `period`, counted on where their steps show a wrap."""
    lines = [replace(line, times=_unwrapped(line, period)) for line in lines]
    times = np.concatenate([line.times for line in lines])
    has_wrapped = np.ptp(times) >= period or not 0 <= times.min() <= times.max() < period
    starts = np.concatenate([_starts(line) for line in lines])
    has_a_gap = np.diff(np.sort(times), prepend=times.min()).max() > period / 2
    goes_back = any((line.steps(line.rows)[0] < 0).any() for line in lines)
    are_apart = np.ptp(starts) > period / 2
    if (has_a_gap and goes_back) or (are_apart and (has_a_gap or has_wrapped)):
        line = min(lines, key=lambda line: line.times.min())
        raise InputError(
            f"{line.place(int(line.times.argmin()))} "
            + (
                "seems to be in the next hour. Export the hours too."
                if period == _HOUR
                else "seems to be after midnight, but has no date. Add the dates."
            )
        )
    if has_wrapped:
        note(f"The clock passes {'the hour' if period == _HOUR else 'midnight'}, and its times were counted on.")
    return [line.times for line in lines]


def _starts(line: Timeline) -> Array:
    return line.times[:1] if line.sensors is None else line.times[np.unique(line.sensors, return_index=True)[1]]


def _unwrapped(line: Timeline, period: float) -> Array:
    steps, rows = line.steps(line.rows)
    direction = 1 if (steps > 0).sum() >= (steps < 0).sum() else -1
    longest = (direction * steps).max(initial=0)
    wraps = (direction * steps < 0) & (direction * steps + period <= _ALIKE * longest) & (longest <= period / 4)
    passed = np.zeros(len(line.times))
    passed[rows[wraps]] = direction * period
    sensors = np.zeros(len(passed)) if line.sensors is None else line.sensors
    return line.times + pd.Series(passed).groupby(sensors).cumsum().to_numpy() if wraps.any() else line.times


def require_forward(line: Timeline) -> None:
    """Refuse or doubt times that go back. A row that only repeats an earlier one is judged by its readings."""
    if not (line.steps(line.rows)[0] < 0).any():
        return
    keys = pd.DataFrame({"time": line.times, "sensor": 0 if line.sensors is None else line.sensors})
    steps, rows = line.steps(np.flatnonzero(~keys.duplicated().to_numpy()))
    is_newest_first = (steps < 0).sum() > (steps > 0).sum()
    steps = -steps if is_newest_first else steps
    back = np.flatnonzero(steps < 0)
    if not len(back):
        if is_newest_first:
            note(f"{line.place(0)} is the latest time, so the rows were read from the bottom up.")
        return
    sensors = 1 if line.sensors is None else len(np.unique(line.sensors))
    runs = len(back) + len(np.unique(0 if line.sensors is None else line.sensors[rows[back]]))
    lengths = (len(steps) + sensors) / sensors * (runs - len(back))
    is_orderly, usual = lengths / runs >= _ORDERLY_RUN, float(np.median(steps[steps > 0]))
    first = back[rows[back].argmin()]
    causes = [cause for size, cause in _CAUSES.items() if line.is_clock and abs(size + steps[first]) <= _ALIKE * usual]
    fault = f"{line.place(int(rows[first]))} is out of order: the time goes back there. " + (
        causes[0] if causes else "The logger or its clock may have restarted."
    )
    # A long table may come in any order.
    is_a_slip = steps.min() > -_ALIKE * usual or _is_even(np.diff(np.unique(line.times)), usual)
    if line.sensors is None and is_orderly and not is_a_slip:
        raise InputError(f"{fault} Correct the times, split the file there, or if all times are right, sort the rows.")
    if line.sensors is None or is_orderly:
        warn(f"{fault} The rows were sorted. If all times are right, sort the file to silence this.")


def _is_even(steps: Array, usual: float) -> bool:
    return bool(usual / _ALIKE < steps.min() and steps.max() < _ALIKE * usual)


def warn_of_summer_time(line: Timeline, epoch: str) -> None:
    """An even log without a zone skips an hour in the night that the clocks go forward."""
    times, rows = np.unique(line.times, return_index=True)
    if len(times) < 4:
        return
    steps = np.diff(times)
    usual = np.median(steps)
    for gap in np.flatnonzero((np.abs(steps - usual - _HOUR) < min(usual, _HOUR) / 2) & (usual <= _HOUR)):
        after = pd.Timestamp(epoch) + pd.Timedelta(seconds=times[gap + 1])
        if after.day_name() == "Sunday" and after.month in (3, 4, 9, 10) and 1 <= after.hour <= 4:
            warn(
                f"{line.place(int(rows[gap + 1]))} comes an hour late, as when summer time begins. If that hour did "
                "not pass, write offsets such as +01:00 after the times."
            )
            return
