"""The section [mesh]."""

from pathlib import Path
from typing import Any

from ...base.errors import InputError
from ...io.meshes.reading import load_mesh
from ...meshing.simplices import Mesh
from .keys import beside
from .shapes import SHAPES, shape_mesh

BODY_KEYS = ("file", *SHAPES)


def read_mesh(path: Path, section: dict[str, Any]) -> Mesh:
    """Read the mesh that the problem file at `path` names, or make the one that it describes."""
    kind, *others = [key for key in BODY_KEYS if key in section]
    if others:
        raise InputError(f"{path}: [mesh] has both {kind} and {others[0]}, and there is only one body. Keep one.")
    if kind == "file":
        if strays := section.keys() - {"file", "scale"}:
            raise InputError(
                f"{path}: {min(strays)} under [mesh] goes with a shape, and not with a file. Leave it out."
            )
        return load_mesh(beside(path, "file", section["file"]), scale=section.get("scale", 1.0))
    try:
        return shape_mesh(kind, section)
    except InputError as problem:
        raise InputError(f"{path}: {problem}") from None
