"""Find a record among named arrays."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import InputError, list_some
from ...base.validation import Array, real_array
from ...problem.data import Readings
from .headers import COORDINATES, role_of

_POINTS = ("points", "positions", "coordinates", "coords", "xy", "xyz", "sensors", "p")


def record_from_arrays(
    path: Path, arrays: dict[str, Any], given: dict[str, str], flux_factor: float, missing: list[float]
) -> Readings:
    """Find the record among arrays with the usual names. `given` maps other names to roles."""
    found: dict[str, str] = {role: name for name, role in given.items() if name in arrays}
    stated = set(found)
    for name in arrays:
        role = {"F": "value", "T": "value" if "t" in arrays else "t"}.get(name) or role_of(name)
        role = "points" if name.lower() in _POINTS and np.ndim(arrays[name]) == 2 else role
        if role is None or role in stated or name in given:
            continue
        if role in found:
            raise InputError(
                f"{path}: both {found[role]!r} and {name!r} could be {role!r}. "
                f"Settle it with columns={{{name!r}: {role!r}}}."
            )
        found[role] = name
    position = [axis for axis in ("xyz" if {"x", "y"} <= set(found) else COORDINATES) if axis in found]
    if "t" not in found or not ("points" in found or position) or not {"value", "flux"} & set(found):
        raise InputError(
            f"{path} must hold the arrays points, times, and value or flux; it holds {list_some(arrays) or 'none'}. "
            "Rename them, or map them like columns={'myname': 'value'}."
        )

    def numbers(role: str) -> Array:
        return real_array(f"{found[role]!r} in {path}", arrays[found[role]], allow_nan=role in ("value", "flux"))

    times = np.squeeze(numbers("t"))
    axes = [] if "points" in found else [numbers(axis).ravel() for axis in position]
    points = real_array(f"The coordinates in {path}", axes).T if axes else numbers("points")
    if points.ndim == 2 and points.shape[1] > 3 >= len(points):
        points = points.T
    samples = {}
    for role in found.keys() & {"value", "flux"}:
        grid = numbers(role)
        grid = grid.T if grid.shape == (times.size, len(points)) != (len(points), times.size) else grid
        samples[role] = np.where(np.isin(grid, missing), np.nan, grid) * (flux_factor if role == "flux" else 1)
    names = np.asarray(arrays.get(found.get("name", ""), ()))
    is_ours = str(arrays.get("format", "")).startswith("fem_qrm.") and "about" in arrays
    try:
        labels = json.loads(str(arrays["about"])) if is_ours else {}
        return Readings(
            points,
            times,
            samples.get("value"),
            samples.get("flux"),
            names=names.tolist() if names.shape == (len(points),) else None,
            **labels,
        )
    except (ValueError, TypeError) as problem:
        raise InputError(f"{path}: {problem}") from None
