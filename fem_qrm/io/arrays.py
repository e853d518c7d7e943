"""Named arrays in NumPy and MATLAB files, which are never unpickled."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..base import limits
from ..base.errors import InputError
from ..base.validation import one_of


def read_arrays(path: Path, is_matlab: bool = False) -> dict[str, Any]:
    """Return the arrays in an .npz or .mat file by name."""
    with _refusing_damage(path):
        return _read_mat(path) if is_matlab else _read_npz(path)


def read_array(path: Path) -> Any:
    """Return the array in an .npy file."""
    with _refusing_damage(path):
        # Mapping it first refuses a header that claims more than the file holds.
        return np.array(np.lib.format.open_memmap(path, mode="r"))


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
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
            sizes: list[int] = []
            file.visititems(lambda _, item: sizes.append(item.nbytes) if isinstance(item, h5py.Dataset) else None)
            _refuse_large(path, sum(sizes))

            def numbers(group: Any, depth: int) -> dict[str, Any]:
                arrays = {
                    name: np.squeeze(item[()]).T
                    for name, item in group.items()
                    if isinstance(item, h5py.Dataset) and item.dtype.kind in "fiu"
                }
                structs = [
                    name
                    for name, item in group.items()
                    if isinstance(item, h5py.Group) and name[0] != "#" and depth < 8
                ]
                return arrays | {name: numbers(group[name], depth + 1) for name in structs}

            return numbers(file, 0)
    _refuse_large(path, sum(8 * math.prod(shape) for _, shape, _ in whosmat(path)))
    return {name: item for name, item in loadmat(path, simplify_cells=True).items() if not name.startswith("__")}


def chosen_struct(path: Path, arrays: dict[str, Any], name: Any) -> dict[str, Any]:
    """Return a file's arrays with those of its structs among them, or with `name` those of that struct alone."""
    structs = {key: item for key, item in arrays.items() if isinstance(item, dict)}
    if name is not None and structs:
        return chosen_struct(path, structs[one_of("sheet", name, structs)], None)
    found, owners = {key: item for key, item in arrays.items() if key not in structs}, dict[str, str]()
    for struct, content in structs.items():
        for key, item in chosen_struct(path, content, None).items():
            if key in owners:
                raise InputError(
                    f"{path} has {key!r} in both the structs {owners[key]!r} and {struct!r}. Choose one with "
                    f"sheet={struct!r}."
                )
            owners[key] = struct
            found.setdefault(key, item)
    return found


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
