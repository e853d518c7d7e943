"""Named arrays in NumPy and MATLAB files, which are never unpickled."""

import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ..base import limits
from ..base.errors import InputError


def read_arrays(path: Path) -> dict[str, Any]:
    """Return the arrays in an .npz or .mat file by name."""
    try:
        return _read_mat(path) if path.suffix.lower() == ".mat" else _read_npz(path)
    except InputError:
        raise
    except Exception as problem:  # Damaged archives fail in the zip, zlib, HDF5 and header parsers alike.
        raise InputError(
            f"{path} cannot be read ({str(problem)[:200]}). It may be damaged, or hold Python objects; "
            "save plain arrays."
        ) from None


def _refuse_large(path: Path, size: float) -> None:
    limits.refuse_past(limits.FILE_BYTES, size, f"bytes in {path} when unpacked", "Thin the record.")


def _read_npz(path: Path) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        _refuse_large(path, sum(entry.file_size for entry in archive.infolist()))
    with np.load(path, allow_pickle=False) as archive:
        return dict(archive)


def _read_mat(path: Path) -> dict[str, Any]:
    import h5py
    from scipy.io import loadmat, whosmat

    if h5py.is_hdf5(path):
        with h5py.File(path) as file:
            found: dict[str, Any] = {}
            file.visititems(
                lambda name, item: (
                    found.update({name.rpartition("/")[2]: item}) if isinstance(item, h5py.Dataset) else None
                )
            )
            _refuse_large(path, sum(item.nbytes for item in found.values()))
            return {name: np.squeeze(item[()]).T for name, item in found.items() if item.dtype.kind in "fiu"}
    _refuse_large(path, sum(8 * math.prod(shape) for _, shape, _ in whosmat(path)))
    found = {name: item for name, item in loadmat(path, simplify_cells=True).items() if not name.startswith("__")}
    structs = [item for item in found.values() if isinstance(item, dict)]
    return structs[0] if len(found) == len(structs) == 1 else found


def write_versioned(path: Path, name: str, version: int, **arrays: Any) -> None:
    with path.open("wb") as stream:
        np.savez(stream, format=np.array(name), format_version=np.array(version), **arrays)


def require_format(path: Path, arrays: dict[str, Any], name: str, newest: int, otherwise: str) -> None:
    if str(arrays.get("format", "")) != name:
        raise InputError(f"{path} is not a {name} file. {otherwise}")
    if str(arrays.get("format_version")) not in map(str, range(1, newest + 1)):
        raise InputError(
            f"{path} has format version {arrays.get('format_version')}, and this release reads up to {newest}. "
            "Upgrade fem_qrm."
        )
