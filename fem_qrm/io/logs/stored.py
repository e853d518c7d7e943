"""Records as this package writes them: a versioned .npz file, or a long table."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ...problem.data import HEAT_FLUX_UNIT, Readings
from ..arrays import require_format, write_versioned
from ..files import FilePath, atomic_write, require_ending, write_numbers

DATA_FORMAT = "fem_qrm.data"
DATA_VERSION = 1


def save_data(data: Readings, path: FilePath) -> None:
    ending = require_ending(path, (".npz", ".csv"))
    with atomic_write(path) as scratch:
        if ending == ".csv":
            write_long_table(data, scratch)
            return
        names = {"names": np.array(data.names, dtype=str)} if data.names else {}
        if data.units or data.epoch or data.notes:
            names["about"] = np.array(json.dumps({"units": dict(data.units), "epoch": data.epoch, "notes": data.notes}))
        write_versioned(
            scratch,
            DATA_FORMAT,
            DATA_VERSION,
            points=data.points,
            times=data.times,
            value=data.value,
            flux=data.flux,
            **names,
        )


def write_long_table(data: Readings, path: Path) -> None:
    count, dim = data.points.shape
    where, when = np.repeat(data.points, len(data.times), axis=0), np.tile(data.times, count)
    rows = np.column_stack([where, when, data.value.ravel(), data.flux.ravel()])
    flux = f"inward heat flux [{HEAT_FLUX_UNIT}]" if data.units.get("flux") == HEAT_FLUX_UNIT else "flux"
    write_numbers(path, [*"xyz"[:dim], "t", "value", flux], rows)


def stored_data(path: Path, arrays: dict[str, Any]) -> dict[str, Any]:
    """Return the arrays of a record, after checking its format if this package wrote it."""
    if str(arrays.get("format", "")).startswith("fem_qrm."):
        require_format(path, arrays, DATA_FORMAT, DATA_VERSION, "Read a result with load_result.")
    return arrays
