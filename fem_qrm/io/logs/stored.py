"""Records as this package writes them: a versioned .npz file, or a long table."""

from pathlib import Path
from typing import Any

import numpy as np

from ...base.units import HEAT_FLUX_UNIT
from ...problem.data import Readings
from ..arrays import require_format
from ..files import write_numbers

DATA_FORMAT = "fem_qrm.data"
DATA_VERSION = 1
HEAT_FLUX_HEADER = f"inward heat flux [{HEAT_FLUX_UNIT}]"
# A last column of this name numbers the sensors, and says that the table is to be read as it stands.
_NUMBERS = "fem_qrm sensor"


def write_long_table(data: Readings, path: Path, is_numbered: bool = False) -> None:
    count, dim = data.points.shape
    where, when = np.repeat(data.points, len(data.times), axis=0), np.tile(data.times, count)
    numbers = [np.repeat(np.arange(count), len(data.times))] * is_numbered
    rows = np.column_stack([where, when, data.value.ravel(), data.flux.ravel(), *numbers])
    flux = HEAT_FLUX_HEADER if data.units.get("flux") == HEAT_FLUX_UNIT else "flux"
    write_numbers(path, [*"xyz"[:dim], "t", "value", flux, *[_NUMBERS] * is_numbered], rows)


def numbered_table(path: Path) -> Readings | None:
    """Return the record in a table with numbered sensors, or None for any other file, or one that was edited."""
    with path.open(encoding="utf-8", errors="replace") as stream:
        headers = stream.readline(200).strip().split(",")
        if headers[-1] != _NUMBERS or not stream.readline(200).strip():
            return None
    try:
        rows = np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)
        grid = rows.reshape(len(np.unique(rows[:, -1])), -1, len(headers))
        points, times, value, flux = grid[..., :-4], grid[..., -4], grid[..., -3], grid[..., -2]
        if (points != points[:, :1]).any() or (times != times[0]).any():
            return None
        units = {"flux": HEAT_FLUX_UNIT} if headers[-2] == HEAT_FLUX_HEADER else {}
        return Readings(points[:, 0], times[0], value, flux, units=units)
    except (ValueError, IndexError):
        return None


def stored_data(path: Path, arrays: dict[str, Any]) -> dict[str, Any]:
    """Return the arrays of a record, after checking its format if this package wrote it."""
    if str(arrays.get("format", "")).startswith("fem_qrm."):
        require_format(path, arrays, DATA_FORMAT, DATA_VERSION, "Read a result with load_result.")
    return arrays
