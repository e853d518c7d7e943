"""Give each column one role, from its header and from what it holds."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...base.errors import InputError, nearest_hint, note
from ...base.validation import Array
from ..tables.cells import parse_number, split_measurement, tidy
from ..tables.table import Table
from .headers import ROLES, role_of, speaks_of_time, split_unit, time_unit_of
from .times.timestamps import holds_timestamps
from .units import is_temperature, is_unit_of

TIME_ROLES = ("t", "date", "ms")
# The role of a second column that must tell the same time as the first.
OTHER_TIME = "other t"
# Rows that are looked at. So many whole numbers in a row from 0 or 1 are a count wherever they stand.
_SAMPLE, _SURE_COUNT = 100_000, 8


def assign_roles(
    table: Table, given: Any, wanted: tuple[str, ...], sensors: Collection[str] = ()
) -> tuple[dict[str, int], set[int]]:
    """Return (the column of each role in `wanted` that the table has, the columns to ignore).

    `given` is the user's option `columns`. A column that is named after one of `sensors` has no other role.
    """
    stated, known, sensors = stated_roles(table, given), [*ROLES, "ignore", *sensors], set(sensors)
    for entry in stated.values():
        if entry not in known:
            raise InputError(f"columns gives the role {entry!r}, which is not known. {nearest_hint(entry, known)}")
    candidates = defaultdict(list)
    for column, header in enumerate(table.headers):
        if column in stated:
            candidates[stated[column]].append(column)
        elif (role := role_of(header)) and split_unit(header)[0] not in sensors:
            candidates[role].append(column)
    for role in stated.values():
        is_temperature_too = [
            column for column in candidates[role] if role == "t" and _may_be_a_temperature(table, column)
        ]
        candidates["T"] += [column for column in is_temperature_too if column not in stated]
        candidates[role] = [column for column in candidates[role] if column in stated]
    if "t" in wanted and "t" not in stated.values():
        taken = {*stated, *(j for j, header in enumerate(table.headers) if split_unit(header)[0] in sensors)}
        _choose_time(table, candidates, taken)
    for role in {"value", "flux", "name"} - set(stated.values()):
        # "Reading" and "ID" often head the row numbers.
        if role != "name" or len(candidates[role]) > 1:
            times = candidates["t"] if role != "name" else [len(table.headers)]
            candidates[role] = [column for column in candidates[role] if not counts_rows(table, column, times)]
    # By the usual symbols, T is a temperature if another column is the time.
    candidates["value"] = candidates["value"] or candidates["T"]
    roles = {}
    for role in wanted:
        # Some loggers repeat the time beside each channel.
        found = _unlike(table, candidates[role])
        if role == "t" and len(found) == 2:
            found.sort(key=lambda column: not holds_timestamps(table, column))
            roles[OTHER_TIME] = found.pop()
        # Any column of names only labels the sensors, when they have coordinates too.
        if len(found) > 1 and not (role == "name" and candidates["x"]):
            raise ambiguity(table, found[0], found[1], role)
        if found:
            roles[role] = found[0]
    return roles, {column for column, role in stated.items() if role == "ignore"}


def ambiguity(table: Table, first: int, second: int, role: str) -> InputError:
    return InputError(
        f"{table.place(None, second)} and column {first + 1} ({table.headers[first]!r}) could both be {role!r}. "
        f"Settle it, like columns={{{table.key(first)!r}: {role!r}, {table.key(second)!r}: 'ignore'}}."
    )


def counts_rows(table: Table, column: int, time_columns: Collection[int]) -> bool:
    """Tell whether a column holds row numbers. In a short log it must stand before the time."""
    numbers = _numbers(table, column)
    if len(numbers) < 2 or (numbers % 1).any() or split_unit(table.headers[column])[1]:
        return False
    steps = np.diff(numbers)
    is_placed_so = column < min(time_columns, default=0) or (len(numbers) >= _SURE_COUNT and numbers[0] in (0, 1))
    return bool(is_placed_so and np.mean(steps == 1) > 1 / 2 and np.mean(steps > 0) > 0.9)


def stated_roles(table: Table, given: Any) -> dict[int, str]:
    """Return the role, or the sensor's name, that the user gave each column."""
    if given is None:
        return {}
    if isinstance(given, Mapping):
        by_key = {tidy(header).casefold(): role for header, role in given.items()}
        exact = {j: given[header] for j, header in enumerate(table.headers) if header in given}
        spare = by_key.keys() - {table.headers[j].casefold() for j in exact}
        keys = [(split_unit(header)[0], header) for header in table.headers]
        stated = {j: by_key[key.casefold()] for j, pair in enumerate(keys) for key in pair if key.casefold() in spare}
        stated |= exact | {j: by_key[f"column {j + 1}"] for j in range(len(keys)) if f"column {j + 1}" in spare}
    elif isinstance(given, list | tuple) and len(given) == len(table.headers):
        stated = dict(enumerate(given))
    else:
        raise InputError(
            f"columns must be a dict from header to role, or list a role for each of the {len(table.headers)} "
            f"columns of {table.source}; got {given!r}."
        )
    return {column: role or "ignore" for column, role in stated.items()}


def _choose_time(table: Table, candidates: dict[str, list[int]], taken: set[int]) -> None:
    """Prefer a header that says so, then timestamps or a header that speaks of time, and only then a column T."""
    candidates["T"] = [column for column in candidates["t"] if _may_be_a_temperature(table, column)]
    candidates["t"] = [column for column in candidates["t"] if column not in candidates["T"]]
    if candidates["t"]:
        return
    placed = taken | {column for role, columns in candidates.items() if role != "ms" for column in columns}
    free = [column for column in range(len(table.headers)) if column not in placed]
    stamped, dates = [column for column in free if holds_timestamps(table, column)], candidates["date"]
    has_a_clock = bool(dates) and ":" in str(table.columns[dates[0]][0]).removesuffix("T00:00:00")
    best = stamped[:1] if stamped and not has_a_clock else dates
    rising = [column for column in free if _could_be_times(table, column)]
    hinted = [column for column in rising if speaks_of_time(table.headers[column])]
    hinted = [column for column in hinted if not best or column not in candidates["ms"]]
    hinted = [column for column in hinted if time_unit_of(table.headers[column])] or hinted
    moments = len(table.distinct(best[0])[1]) if best else 0
    if hinted and (not best or (best is dates and not has_a_clock and len(table.distinct(hinted[0])[1]) > moments)):
        best = hinted
    elif moments <= 1 and (capital := [j for j in candidates["T"] if _passes_for_time(table, j, rising)]):
        note(f"{table.place(None, capital[0])} was taken for the time, since no other column could be.")
        best = capital
    for role in ("date", "ms", "T"):
        candidates[role] = [column for column in candidates[role] if column not in best]
    candidates["t"] = best


def _may_be_a_temperature(table: Table, column: int) -> bool:
    name, unit = split_unit(table.headers[column])
    if holds_timestamps(table, column):
        return False
    return is_temperature(unit or "") or (name == "T" and not is_unit_of(unit or "", "t"))


def _passes_for_time(table: Table, column: int, rising: list[int]) -> bool:
    """A column T must run like a time. It must also start from zero, if one before it could be the time too."""
    if is_temperature(split_unit(table.headers[column])[1] or "") or not _could_be_times(table, column):
        return False
    distinct = np.unique(_numbers(table, column))
    starts_from_zero = abs(distinct[0]) <= 1.5 * np.diff(distinct).min(initial=np.inf)
    return bool(starts_from_zero or not any(other < column for other in rising))


def _could_be_times(table: Table, column: int) -> bool:
    """Times never turn back, or else most of them come up equally often, once for each sensor."""
    numbers = _numbers(table, column)
    if len(numbers) <= min(len(table.lines), _SAMPLE) / 2:
        return False
    steps, counts = np.diff(numbers), np.unique(numbers, return_counts=True)[1]
    if len(counts) == 1:
        return len(numbers) == 1 or table.headers[column] == "T"
    is_regular = np.mean(counts >= max(0.7 * counts.max(), 2)) > 0.7 or np.mean(steps > 0) > 0.9
    return bool((steps >= 0).all() or (steps <= 0).all() or is_regular)


def _numbers(table: Table, column: int) -> Array:
    """Return the numbers among the first rows of a column, whatever else it holds."""
    values = table.columns[column][:_SAMPLE]
    if values.dtype.kind not in "fiu":
        codes, cells = pd.factorize(values)
        parsed = [parse_number(split_measurement(tidy(cell))[0], table.decimal or ".") for cell in cells]
        values = np.array([*parsed, None], dtype=float)[codes]
    return np.asarray(values[np.isfinite(values)], dtype=float)


def _unlike(table: Table, columns: list[int]) -> list[int]:
    kept: list[int] = []
    for column in columns:
        if not any(np.array_equal(table.columns[column], table.columns[other]) for other in kept):
            kept.append(column)
    return kept
