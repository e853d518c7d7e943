"""The state at named points over time, and its table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...base.errors import InputError
from ...base.validation import Array, real_array
from ...models.reconstruction import Reconstruction
from ..files import FilePath, atomic_write, write_numbers


@dataclass(frozen=True, eq=False)
class ProbeCourses:
    """The `state` and any `std`, shapes (p, k), at `points`, shape (p, d). After `window_end` they are a forecast."""

    names: Sequence[str]
    points: Array
    times: Array
    state: Array
    std: Array | None
    window_end: float


def named_points(given: Any, dim: int) -> tuple[list[str], Array]:
    """Return the names and the points, shape (p, d), of probes that are given by name, or in a list."""
    if not isinstance(given, Mapping):
        rows = real_array("probes", given)
        rows = rows.reshape(-1, 1) if dim == 1 and rows.ndim < 2 else np.atleast_2d(rows)
        given = {f"probe {number}": point for number, point in enumerate(rows, 1)}
    points = [np.atleast_1d(real_array(f"The probe {name!r}", point)) for name, point in given.items()]
    if {point.shape for point in points} not in ({(dim,)}, {(3,)}):
        example = [0.1, 0.05, 0.02][:dim]
        raise InputError(f"probes must be one or more points of this {dim}D body, as in {{'core': {example}}}.")
    return list(map(str, given)), np.array(points)


def write_probes(courses: ProbeCourses, result: Reconstruction, path: FilePath) -> None:
    """No header begins with a user's text, which a spreadsheet might take for a formula."""
    units = result.units
    time, value = (f" [{units[kind]}]" if kind in units else "" for kind in ("time", "value"))
    columns = {f"t{time}": courses.times}
    for number, name in enumerate(courses.names):
        columns[f"u at {name}{value}"] = courses.state[number]
        if courses.std is not None:
            columns[f"std at {name}{value}"] = courses.std[number]
    if all(dates := [result.calendar.date_of(time) for time in courses.times]):
        columns["date"] = _in_one_format(dates)
    with atomic_write(path) as scratch:
        write_numbers(scratch, list(columns), np.array(list(columns.values()), dtype=object).T)


def _in_one_format(dates: Sequence[Any]) -> Array:
    """Readers take a column's format from its first row, so bare dates get a time of day if others have one."""
    if all(" " not in date for date in dates):
        return np.array(dates)
    return np.array([date if " " in date else f"{date} 00:00:00" for date in dates])
