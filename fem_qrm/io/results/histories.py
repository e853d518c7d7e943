"""Histories as a table for other programs, and as parts of a saved result."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...base.validation import Array, one_of
from ...models.histories import Course, FoundHistory, WallMesh
from ...models.transfer import Transfer
from ..files import FilePath, atomic_write, write_numbers

_QUANTITIES = ("flux", "value", "ambient", "heating")
_PARTS = ("mean", "std", "errors")


def write_histories_table(histories: Sequence[FoundHistory], transfers: Sequence[Transfer], path: FilePath) -> None:
    """Each header begins with its quantity, so that no tag can make a formula of it in a spreadsheet."""
    times = histories[0].times
    columns: dict[str, Array] = {"t": times}
    for history in histories:
        for quantity, course in history.courses.items():
            label = history.name if quantity == "heating" else f"{quantity} at {history.name}"
            columns |= {label: course.mean[0], f"std of {label}": course.std[0]}
    for transfer in transfers:
        label = f"h at {transfer.history.name}"
        columns[label], columns[f"std of {label}"] = transfer.at(times)
    with atomic_write(path) as scratch:
        write_numbers(scratch, list(columns), np.column_stack(list(columns.values())))


def plain_histories(histories: Mapping[str, FoundHistory]) -> tuple[list[dict[str, Any]], dict[str, Array | None]]:
    """Return what JSON can hold of each history, and their arrays."""
    about = []
    arrays: dict[str, Array | None] = {}
    for number, history in enumerate(histories.values()):
        about.append(
            {"name": history.name, "quantity": history.quantity, "courses": list(history.courses), "area": history.area}
        )
        own = {"times": history.times, "covariance": history.covariance}
        own |= {f"{name}_{part}": getattr(course, part) for name, course in history.courses.items() for part in _PARTS}
        own |= {"points": history.wall.points, "cells": history.wall.cells} if history.wall else {}
        arrays |= {f"history_{number}_{name}": array for name, array in own.items()}
    return about, arrays


def restored_histories(about: Sequence[Mapping[str, Any]], arrays: Mapping[str, Any]) -> dict[str, FoundHistory]:
    histories = {}
    for number, plain in enumerate(about):
        prefix = f"history_{number}_"
        own = {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}
        names = [one_of("The quantity of a history", name, _QUANTITIES) for name in plain["courses"]]
        history = FoundHistory(
            str(plain["name"]),
            one_of("The quantity of a history", plain["quantity"], names),
            own["times"],
            {name: Course(*(own[f"{name}_{part}"] for part in _PARTS)) for name in names},
            None if plain["quantity"] == "heating" else own["covariance"],
            plain["area"] and float(plain["area"]),
            WallMesh(own["points"], own["cells"]) if "points" in own else None,
        )
        _require_whole(history)
        histories[history.name] = history
    return histories


def _require_whole(history: FoundHistory) -> None:
    wall = history.wall
    shape = 1 + (len(wall.points) if wall else 0), len(history.times)
    tables = [table for course in history.courses.values() for table in (course.mean, course.std)]
    fits = all(table.shape == shape for table in [*tables, history.covariance] if table is not None)
    fits &= all(course.errors.shape[1:] == shape[1:] for course in history.courses.values())
    fits &= history.quantity == "heating" or {"flux", "value"} <= history.courses.keys()
    fits &= wall is None or 0 <= wall.cells.min() <= wall.cells.max() < len(wall.points)
    if not (fits and shape[1] > 1 and (np.diff(history.times) > 0).all()):
        raise ValueError(f"the parts of the history {history.name!r} do not fit together")
