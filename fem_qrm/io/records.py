"""Write a record so that it reads back."""

import json
from pathlib import Path

import numpy as np

from ..base.errors import InputError, collected_notes, collected_warnings
from ..problem.data import Readings
from .arrays import write_versioned
from .files import FilePath, atomic_write, require_ending
from .logs.stored import DATA_FORMAT, DATA_VERSION, write_long_table


def save_data(data: Readings, path: FilePath) -> None:
    ending = require_ending(path, (".npz", ".csv"))
    with atomic_write(path) as scratch:
        (_write_table if ending == ".csv" else _write_arrays)(data, scratch)


def _write_arrays(data: Readings, path: Path) -> None:
    arrays = {name: getattr(data, name) for name in ("points", "times", "value", "flux")}
    if data.names:
        arrays["names"] = np.array(data.names, dtype=str)
    if data.units or data.epoch or data.notes:
        arrays["about"] = np.array(json.dumps({"units": dict(data.units), "epoch": data.epoch, "notes": data.notes}))
    write_versioned(path, DATA_FORMAT, DATA_VERSION, **arrays)


def _write_table(data: Readings, path: Path) -> None:
    """Other programs get the plain table, unless the reader of logs would doubt it, as it does a reading of -9999."""
    write_long_table(data, path)
    if not _reads_back(data, path):
        write_long_table(data, path, is_numbered=True)


def _reads_back(data: Readings, path: Path) -> bool:
    # Tables need pandas, which is slow to import.
    from .logs.reading import read_record

    try:
        with collected_warnings(silent=True) as doubts, collected_notes(silent=True):
            back = read_record(path)
    except InputError:
        return False
    pairs = [(getattr(back, name), getattr(data, name)) for name in ("points", "times", "value", "flux")]
    return not doubts and all(np.array_equal(*pair, equal_nan=True) for pair in pairs)
