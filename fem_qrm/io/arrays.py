"""Read named arrays from NumPy and MATLAB files, never unpickling."""

import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ..problem import limits
from ..problem.data import CauchyData
from ..problem.errors import InputError, list_some
from ..problem.validation import Array, real_array
from .headers import role_of

_POINTS = ("points", "positions", "coordinates", "coords", "xy", "xyz", "sensors", "p")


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


def record_from_arrays(
    path: Path, arrays: dict[str, Any], given: dict[str, str], flux_factor: float, missing: list[float]
) -> CauchyData:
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
    if "t" not in found or not ("points" in found or {"x", "y"} <= set(found)) or not {"value", "flux"} & set(found):
        raise InputError(
            f"{path} must hold the arrays points, times, and value or flux; it holds {list_some(arrays) or 'none'}. "
            "Rename them, or map them like columns={'myname': 'value'}."
        )

    def numbers(role: str) -> Array:
        return real_array(f"{found[role]!r} in {path}", arrays[found[role]], allow_nan=role in ("value", "flux"))

    times = np.squeeze(numbers("t"))
    axes = [] if "points" in found else [numbers(axis).ravel() for axis in "xyz" if axis in found]
    points = real_array(f"The coordinates in {path}", axes).T if axes else numbers("points")
    if points.ndim == 2 and points.shape[1] > 3 >= len(points):
        points = points.T
    samples = {}
    for role in found.keys() & {"value", "flux"}:
        grid = numbers(role)
        grid = grid.T if grid.shape == (times.size, len(points)) != (len(points), times.size) else grid
        samples[role] = np.where(np.isin(grid, missing), np.nan, grid) * (flux_factor if role == "flux" else 1)
    names = np.asarray(arrays.get(found.get("name", ""), ()))
    try:
        return CauchyData(points, times, names=names.tolist() if names.shape == (len(points),) else None, **samples)
    except InputError as problem:
        raise InputError(f"{path}: {problem}") from None
