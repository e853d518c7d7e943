"""Find a camera's frames, and what places them, in NumPy files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import InputError, list_some, warn
from ..base.validation import finite_number, positive_number
from .arrays import read_array, read_arrays
from .files import existing_file

FILM_KEYS = ("frames", "pixel", "times", "origin", "mask")


def read_film(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments of `CauchyData.from_frames`. Paths are read, and an archive may hold the rest."""
    film = _arrays_in(given["frames"], "frames")
    if unread := sorted(film.keys() - set(FILM_KEYS)):
        # One of them may be a mask or an origin under another name.
        warn(
            f"{given['frames']}: the arrays {list_some(unread)} were not read. Those known are {list_some(FILM_KEYS)}."
        )
    film = {key: film[key] for key in FILM_KEYS if key in film}
    for key, entry in given.items():
        if key != "frames":
            film[key] = _arrays_in(entry, key)[key] if isinstance(entry, Path) else entry
    for key in ("pixel", "times"):
        if key not in film:
            raise InputError(f"The frames in {given['frames']} need {key}. Give it under [data], or in that .npz file.")
    if isinstance(film["times"], dict):
        film["times"] = _evenly_spaced(film["times"], film["frames"])
    return film


def _arrays_in(given: Path, wanted: str) -> dict[str, Any]:
    """Return a file's arrays. If it has only one, that is the one `wanted`."""
    path = existing_file(given)
    if path.suffix.lower() not in (".npy", ".npz"):
        raise InputError(f"{wanted} must be in an .npy or .npz file, got {path}. Convert it with numpy.save.")
    arrays = read_arrays(path) if path.suffix.lower() == ".npz" else {wanted: read_array(path)}
    if len(arrays) == 1 and not arrays.keys() & set(FILM_KEYS):
        return {wanted: arrays.popitem()[1]}
    if wanted not in arrays:
        raise InputError(f"{path} has no array named {wanted!r}; it holds {list_some(arrays) or 'none'}. Rename one.")
    return arrays


def _evenly_spaced(given: dict[str, Any], frames: Any) -> Any:
    if given.keys() != {"first", "step", "count"}:
        raise InputError(
            f"Write even times as {{ first = 0.5, step = 0.2, count = 100 }}. The frames have shape {frames.shape}."
        )
    if given["count"] not in (1, *frames.shape):
        raise InputError(f"times has count = {given['count']!r:.20}, but the frames have shape {frames.shape}.")
    return finite_number("first", given["first"]) + positive_number("step", given["step"]) * np.arange(given["count"])
