"""Put columns of readings together into a record."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...base import limits
from ...base.errors import InputError, keep_as_note, list_some, warn
from ...base.validation import Array
from ...linalg.memory import require_memory
from ...problem.data import BYTES_TO_MAKE_A_SAMPLE, Readings
from ..tables.table import Table
from .columns import Options
from .conversion import Column
from .marks import screen_other_marks
from .times.advice import ANY_CLOCK
from .times.clock import Clock, on_one_clock


@dataclass(frozen=True)
class Samples:
    """One column of readings, with each row's sensor (or one for all) and the number of its table's clock."""

    quantity: str
    table: Table
    index: int
    column: Column
    sensors: Array | int
    clock: int


def rounded_codes(numbers: Array) -> tuple[Array, Array]:
    """Return (codes, sorted distinct numbers), taking those that differ only by rounding as one."""
    codes, distinct = pd.factorize(numbers, sort=True)
    fresh = np.r_[True, np.diff(distinct) > 4 * np.spacing(np.abs(distinct).max())]
    return (np.cumsum(fresh) - 1)[codes], distinct[fresh]


def assemble_record(
    axes: list[Column], names: list[str] | None, timing: list[Clock], samples: list[Samples], options: Options
) -> Readings:
    clocks, epoch = [clock.column for clock in timing], on_one_clock(timing, options)
    by_quantity = {name: [part.column for part in samples if part.quantity == name] for name in ("value", "flux")}
    units = options.conversion.apply(axes, clocks, *by_quantity.values())
    codes, times = rounded_codes(np.concatenate([clock.numbers for clock in clocks]))
    ends = np.cumsum([len(clock.numbers) for clock in clocks])
    moments = np.split(codes, ends[:-1])
    points = np.column_stack([axis.numbers for axis in axes])
    size = f"{len(points):,} positions x {len(times):,} distinct times"
    remedy = "Round the positions and times, so that rows share them, or thin the record."
    limits.refuse_past(limits.SAMPLES, len(points) * len(times), f"samples ({size})", remedy)
    require_memory(BYTES_TO_MAKE_A_SAMPLE * len(points) * len(times), None, remedy, f"A record of {size}")
    grids = {name: np.full(len(points) * len(times), np.nan) for name, columns in by_quantity.items() if columns}
    for part in samples:
        _fill(grids[part.quantity], part.sensors * len(times) + moments[part.clock], part)
    shaped = {name: grid.reshape(len(points), -1) for name, grid in grids.items()}
    if "value" in shaped and "nan" not in options.missing:
        screen_other_marks(shaped["value"], units.get("value"), names)
    _report_censored(samples, all(np.isnan(grid).all() for grid in shaped.values()))
    if names:
        silent = np.all([np.isnan(grid).all(axis=1) for grid in shaped.values()], axis=0)
        if silent.any() and not silent.all():
            warn(
                "No column or no readable cell was found for the placed sensors "
                f"{list_some(repr(names[number]) for number in np.flatnonzero(silent))}. Check their names."
            )
    return Readings(points, times, shaped.get("value"), shaped.get("flux"), names=names, units=units, epoch=epoch)


def _report_censored(samples: list[Samples], is_empty: bool) -> None:
    parts = [part for part in samples if len(part.column.censored)]
    if not parts:
        return
    first = parts[0]
    found = (
        f"{sum(len(part.column.censored) for part in parts):,} readings beyond a detection limit, the first "
        f"{first.column.limit!r:.40} in {first.table.place(first.column.censored[0], first.index)}"
    )
    if is_empty:
        raise InputError(f"The record has nothing but {found}. At least some must be measured.")
    message = (
        f"Left out {found}. The fit does not know of those limits. Where a limit is small beside the signal, it is "
        "better to write half of it."
    )
    warn(message)
    # A result repeats the notes of its record.
    keep_as_note(message)


def _fill(grid: Array, slots: Array, part: Samples) -> None:
    rows = np.flatnonzero(~np.isnan(part.column.numbers))
    slots, numbers = slots[rows], part.column.numbers[rows]
    if (np.abs(grid[slots] - numbers) > 0).any():
        raise InputError(
            f"{part.table.place(None, part.index)} repeats a sensor with other readings. Delete one of the columns."
        )
    grid[slots] = numbers
    clashes = np.flatnonzero(grid[slots] != numbers)
    if len(clashes):
        twins = np.flatnonzero(slots == slots[clashes[0]])
        first, second = rows[twins[0]], rows[twins[numbers[twins] != numbers[twins[0]]][0]]
        raise InputError(
            f"{part.table.place(second, part.index)}: a duplicate of line {part.table.lines[first]}, "
            f"with the same sensor and time but a conflicting {part.quantity}. "
            "Delete one, or write the times with more digits. If the clock restarted there, or summer time ended, "
            f"correct the times.{ANY_CLOCK}"
        )
