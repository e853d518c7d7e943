"""The section [data]: a record, or only its sensors."""

import inspect
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...api.record import CauchyData, read_data
from ...base.errors import InputError
from ...io.files import existing_file
from ...io.films import FILM_KEYS, read_film
from ...meshing.embedding import embedding_of, without_idle_coordinates
from ...meshing.simplices import Mesh
from ...problem.data import Layout
from .keys import beside

_LOG_KEYS = ("file", "value", "flux", "frames")


def read_log(path: Path, section: dict[str, Any]) -> CauchyData | None:
    """Read the record that the problem file at `path` names, if any."""
    own_keys = {*FILM_KEYS, "units"}
    if strays := (section.keys() - own_keys if "frames" in section else section.keys() & set(FILM_KEYS)):
        kind = "does not go" if "frames" in section else "goes only"
        raise InputError(f"{path}: {min(strays)} under [data] {kind} with frames. Leave it out.")
    logs = {key: _paths(path, key, section[key]) for key in _LOG_KEYS if key in section}
    if not logs:
        return None
    _require_logged(logs)
    if "frames" in section:
        files = [key for key in FILM_KEYS if key == "frames" or isinstance(section.get(key), str)]
        return CauchyData.from_frames(**read_film(section | {key: beside(path, key, section[key]) for key in files}))
    arguments = section | logs
    if "sensors" in section:
        arguments["sensors"] = beside(path, "sensors", section["sensors"])
    return read_data(arguments.pop("file", None), **arguments)


def read_layout(path: Path, section: dict[str, Any], mesh: Mesh) -> Layout:
    """Read the sensors of a section that names no log. There may be none."""
    if "sensors" not in section:
        return Layout(np.zeros((0, mesh.dim())))
    # Tables need pandas, which is slow to import.
    from ...io.logs.reading import read_sensors

    options = {name: entry for name, entry in section.items() if name in inspect.signature(read_sensors).parameters}
    layout = read_sensors(beside(path, "sensors", section["sensors"]), **options)
    return replace(layout, points=without_idle_coordinates(layout.points, mesh.dim(), embedding_of(mesh)))


def _paths(path: Path, key: str, entry: Any) -> Any:
    return [beside(path, key, one) for one in entry] if isinstance(entry, list) else beside(path, key, entry)


def _require_logged(logs: dict[str, Any]) -> None:
    files = [file for entry in logs.values() for file in (entry if isinstance(entry, list) else [entry])]
    for file in files:
        try:
            existing_file(file)
        except InputError as problem:
            if os.path.exists(file):
                raise
            unwanted = "all of [data]" if "frames" in logs else f"{' and '.join(logs)} under [data]"
            raise InputError(
                f"{problem} If nothing has been logged yet, comment out {unwanted}: 'fem-qrm check' needs no log, and "
                'takes sensors = "..." alone.'
            ) from None
