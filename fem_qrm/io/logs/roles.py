"""Give each column one role, from its header and from what it holds."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...base.errors import InputError, nearest_hint, note, warn
from ...base.validation import Array
from ..tables.cells import parse_number, split_measurement, tidy
from ..tables.table import Table
from .headers import COORDINATES, ROLES, role_of, speaks_of_time, split_unit, time_unit_of
from .times.advice import ANY_CLOCK
from .times.numbers import unix_unit
from .times.timestamps import holds_timestamps
from .units import is_temperature, is_unit_of

TIME_ROLES = ("t", "date", "ms")
# The role of a second column that must tell the same time as the first.
OTHER_TIME = "other t"
# The rows that are looked at.
_SAMPLE = 100_000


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
    candidates["T"] = [j for j in candidates["t"] if j not in stated and _may_be_a_temperature(table, j)]
    candidates["t"] = [j for j in candidates["t"] if j not in candidates["T"]]
    for role in stated.values():
        candidates[role] = [j for j in candidates[role] if j in stated]
    placed = {j for role, columns in candidates.items() if role != "ms" for j in columns}
    free = [j for j, header in enumerate(table.headers) if j not in placed and split_unit(header)[0] not in sensors]
    if "t" in wanted and not candidates["t"]:
        time = _unnamed_time(table, [j for j in free if j not in stated], candidates)
        candidates = defaultdict(
            list, {role: [j for j in found if j not in time] for role, found in candidates.items()}
        )
        candidates["t"], free = time, [j for j in free if j not in time]
    for role in {"value", "flux", "name"} - set(stated.values()):
        # "Reading" and "ID" often head the row numbers, which shows only if another column could have the role.
        others = [j for j in candidates[role] if not counts_rows(table, j)]
        if others or (role != "name" and any(table.data_rows(j).any() for j in free + candidates["T"])):
            candidates[role] = others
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
        + ANY_CLOCK
        * (role in TIME_ROLES)
    )


def counts_rows(table: Table, column: int) -> bool:
    """Tell whether a column without a unit counts up by one, from 0 or 1."""
    numbers = _numbers(table, column)
    is_a_count = len(numbers) > 1 and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
    return bool(is_a_count and not split_unit(table.headers[column])[1])


def stated_roles(table: Table, given: Any) -> dict[int, str]:
    """Return the role, or the sensor's name, that the user gave each column."""
    if given is None:
        return dict(table.settled)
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
    return {column: "ignore" if role in (None, "") else str(role) for column, role in stated.items()} | table.settled


def _unnamed_time(table: Table, free: list[int], candidates: dict[str, list[int]]) -> list[int]:
    """No header says that it is the time. Take timestamps, or a column that speaks of time, and only then a T."""
    stamped, dates = [column for column in free if holds_timestamps(table, column)], candidates["date"]
    if dates and ":" in str(table.columns[dates[0]][0]).removesuffix("T00:00:00"):
        return dates
    if stamped:
        return stamped[:1]
    # A date alone serves, unless another column tells more times apart.
    days = len(table.distinct(dates[0])[1]) if dates else 0
    rising = [column for column in free if _could_be_times(table, column)]
    hinted = [j for j in rising if speaks_of_time(table.headers[j]) and len(table.distinct(j)[1]) > days]
    hinted += [j for j in rising if not table.headers[j] and any(table.headers) and unix_unit(_numbers(table, j))]
    # Beyond the first columns, "Min" is a minimum.
    if hinted := [j for j in hinted if table.headers[j].casefold() != "min" or j <= (1 if dates else 0)]:
        return [j for j in hinted if time_unit_of(table.headers[j])] or hinted
    capital = [j for j in candidates["T"] if days <= 1 and _passes_for_time(table, j, rising)]
    if capital:
        numbers = _numbers(table, capital[0])
        report = warn if numbers.min() > np.ptp(numbers) > 0 else note
        report(f"{table.place(None, capital[0])} was taken for the time, since no other column could be.")
    return capital or dates


def _may_be_a_temperature(table: Table, column: int) -> bool:
    name, unit = split_unit(table.headers[column])
    if holds_timestamps(table, column):
        return False
    return is_temperature(unit or "") or (name == "T" and not is_unit_of(unit or "", "t"))


def _passes_for_time(table: Table, column: int, rising: list[int]) -> bool:
    """A column T must run like a time. After another that could be the time, it must be even or start from zero."""
    if is_temperature(split_unit(table.headers[column])[1] or "") or not _could_be_times(table, column):
        return False
    distinct = np.unique(_numbers(table, column))
    steps, rivals = np.diff(distinct), [other for other in rising if other < column]
    if not rivals or abs(distinct[0]) <= 1.5 * steps.min(initial=np.inf):
        return True
    return np.allclose(steps, steps[0], rtol=1e-6) and all(counts_rows(table, other) for other in rivals)


def _could_be_times(table: Table, column: int) -> bool:
    """Times never turn back, unless most of them come up equally often, once for each sensor of a long table."""
    numbers = _numbers(table, column)
    if len(numbers) <= min(len(table.lines), _SAMPLE) / 2:
        return False
    steps, counts = np.diff(numbers), np.unique(numbers, return_counts=True)[1]
    if len(counts) == 1:
        return len(numbers) == 1 or table.headers[column] == "T"
    is_long = any(role_of(header) in (*COORDINATES, "name") for header in table.headers)
    is_regular = is_long and np.mean(counts >= max(0.7 * counts.max(), 2)) > 0.7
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
