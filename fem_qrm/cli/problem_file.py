"""Read a problem file in TOML."""

import inspect
import tomllib
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..api.record import CauchyData, read_data
from ..base import limits
from ..base.errors import InputError, nearest_hint
from ..base.validation import require_type, whole_number
from ..io.files import FilePath, existing_file, require_ending
from ..io.meshes.reading import companions, load_mesh
from ..io.results.export import RESULT_ENDINGS
from ..io.text import read_text
from ..meshing.simplices import Mesh
from ..planning.settings import SETTING_NAMES, parse_settings
from ..problem.operator import Operator
from ..problem.walls import Fixed, Robin

PROBLEM_VERSION = 1
_DATA_FILES = ("file", "sensors", "value", "flux")
_SECTIONS: dict[str, Collection[str] | None] = {
    "mesh": ("file", "scale"),
    "data": ("file", *list(inspect.signature(read_data).parameters)[1:]),
    "operator": ("A", "b", "c"),
    "walls": None,
    "settings": [name for name in SETTING_NAMES if name != "walls"],
    "output": ("files", "forward_check"),
}


@dataclass(frozen=True)
class ProblemFile:
    """A checked problem file, whose mesh and data have not been read yet. Paths are relative to it."""

    path: Path
    mesh_options: dict[str, Any]
    data_options: dict[str, Any]
    operator: Operator
    settings: dict[str, Any]
    outputs: list[Path]
    forward_check: Path | None

    @property
    def inputs(self) -> list[Path]:
        mesh = self.mesh_options["path"]
        return [self.path, mesh, *companions(mesh), *(v for v in self.data_options.values() if isinstance(v, Path))]

    def load(self) -> tuple[Mesh, CauchyData]:
        return load_mesh(**self.mesh_options), read_data(**self.data_options)


def read_problem(given: FilePath) -> ProblemFile:
    path = existing_file(given, limits.PROBLEM_FILE_BYTES)
    try:
        return _interpreted(path, tomllib.loads(read_text(path)))
    except tomllib.TOMLDecodeError as problem:
        raise InputError(
            f"{path} is not valid TOML: {problem}. Formulas and paths need straight quotes (single ones for a path "
            "with backslashes), and numbers a decimal point."
        ) from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a problem file.") from None
    except ValueError as problem:
        raise InputError(f"{path}: {problem}") from None


def _interpreted(path: Path, content: dict[str, Any]) -> ProblemFile:
    if whole_number("format_version", content.pop("format_version", 1), 1, 10**6) > PROBLEM_VERSION:
        raise InputError(
            f"Its format_version is newer than {PROBLEM_VERSION}, which this release reads. Upgrade fem_qrm."
        )
    _require_known(content, ["format_version", *_SECTIONS], "at the top")
    sections = {}
    for name, keys in _SECTIONS.items():
        section = content.get(name, {})
        if name in ("mesh", "data") and isinstance(section, str):
            section = {"file": section}
        if not isinstance(section, dict):
            raise InputError(f"{name} must be a section, headed [{name}]; got {section!r:.60}.")
        _require_known(section, keys or section, f"in [{name}]")
        sections[name] = section
    mesh, data, output = sections["mesh"], sections["data"], sections["output"]
    if "file" not in mesh or not data.keys() & set(_DATA_FILES) or "A" not in sections["operator"]:
        raise InputError(
            "It needs file under [mesh], file under [data], and A under [operator]. 'fem-qrm init' writes an example."
        )

    def beside(name: str, entry: Any) -> Path:
        require_type(name, entry, str)
        return path.parent / Path(entry.replace("\\", "/")).expanduser()

    def with_paths(section: dict[str, Any], keys: Collection[str]) -> dict[str, Any]:
        return {
            "path" if key == "file" else key: beside(key, entry) if key in keys else entry
            for key, entry in section.items()
        }

    settings = sections["settings"] | {"walls": {tag: _wall(tag, wall) for tag, wall in sections["walls"].items()}}
    parse_settings(settings)
    files = output.get("files", [f"{path.stem}-result{ending}" for ending in (".vtu", ".png", ".json")])
    outputs = [beside("An entry of files", entry) for entry in (files if isinstance(files, list) else [files])]
    for file in outputs:
        require_ending(file, RESULT_ENDINGS)
    check = beside("forward_check", output["forward_check"]) if "forward_check" in output else None
    operator = Operator(**sections["operator"])
    return ProblemFile(
        path, with_paths(mesh, ["file"]), with_paths(data, _DATA_FILES), operator, settings, outputs, check
    )


def _require_known(section: dict[str, Any], known: Collection[str], where: str) -> None:
    for key in section:
        if key not in known:
            homes = [f"[{name}]" for name, keys in _SECTIONS.items() if key in (keys or ())]
            hint = f"It belongs under {' or '.join(homes)}." if homes else nearest_hint(key, known)
            raise InputError(f"The key {key!r} {where} is not known. {hint}")


def _wall(tag: str, given: Any) -> Any:
    if not isinstance(given, dict):
        return given
    _require_known(given, ("value", "coefficient", "ambient"), f"of the wall {tag!r}")
    if given.keys() == {"value"}:
        return Fixed(**given)
    if given.keys() == {"coefficient", "ambient"}:
        return Robin(**given)
    raise InputError(
        f'The wall {tag!r} must be "insulated", {{ value = ... }} or {{ coefficient = ..., ambient = ... }}.'
    )
