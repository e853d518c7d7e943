"""Read a problem file in TOML."""

import datetime
import inspect
import re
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
from ..io.meshes.reading import load_field, load_mesh
from ..io.results.export import RESULT_ENDINGS
from ..io.text import read_text
from ..meshing.simplices import Mesh
from ..planning.settings import SETTING_NAMES, parse_settings
from ..problem.history import Series
from ..problem.operator import Operator
from ..problem.walls import Fixed, Robin

PROBLEM_VERSION = 1
_DATA_FILES = ("file", "sensors", "value", "flux")
_SECTIONS: dict[str, Collection[str] | None] = {
    "mesh": ("file", "scale"),
    "data": ("file", *list(inspect.signature(read_data).parameters)[1:]),
    "operator": ("A", "b", "c", "ambient"),
    "walls": None,
    "settings": [name for name in SETTING_NAMES if name != "walls"],
    "output": ("files", "forward_check"),
}


@dataclass(frozen=True)
class Loaded:
    """The arguments of `reconstruct`."""

    mesh: Mesh
    operator: Operator
    data: CauchyData
    settings: dict[str, Any]


@dataclass(frozen=True)
class ProblemFile:
    """A problem file whose keys have been checked, and whose other files have not been read yet."""

    path: Path
    sections: dict[str, dict[str, Any]]
    outputs: list[Path]
    forward_check: Path | None

    def load(self) -> Loaded:
        mesh_options = self._with_paths(self.sections["mesh"], ["file"])
        mesh = load_mesh(**mesh_options)
        data = read_data(**self._with_paths(self.sections["data"], _DATA_FILES))
        try:
            given = self.sections["operator"]
            operator = Operator(
                **{
                    name: self._level(entry, data) if name == "ambient" else self._coefficient(entry, mesh_options)
                    for name, entry in given.items()
                }
            )
            settings = self.sections["settings"] | {
                "walls": {tag: self._wall(tag, wall, data) for tag, wall in self.sections["walls"].items()}
            }
            if isinstance(settings.get("start"), str | datetime.date | datetime.time) and settings["start"] != "auto":
                settings["start"] = _seconds_after(data.epoch, settings["start"])
            parse_settings(settings)
        except InputError as problem:
            raise InputError(f"{self.path}: {problem}") from None
        return Loaded(mesh, operator, data, settings)

    def _with_paths(self, section: dict[str, Any], keys: Collection[str]) -> dict[str, Any]:
        def paths(key: str, entry: Any) -> Any:
            return (
                [_beside(self.path, key, one) for one in entry]
                if isinstance(entry, list)
                else _beside(self.path, key, entry)
            )

        return {
            "path" if key == "file" else key: paths(key, entry) if key in keys else entry
            for key, entry in section.items()
        }

    def _coefficient(self, given: Any, mesh_options: dict[str, Any]) -> Any:
        if not (isinstance(given, dict) and "mesh_field" in given):
            return given
        _require_known(given, ("mesh_field", "factor", "file"), "of a field")
        source = mesh_options | self._with_paths({key: given[key] for key in given.keys() & {"file"}}, ["file"])
        return load_field(name=given["mesh_field"], **source) * given.get("factor", 1.0)

    def _level(self, given: Any, data: CauchyData) -> Any:
        if not isinstance(given, dict):
            return given
        _require_known(given, ("file", "column"), "of a logged series")
        # Tables need pandas, which is slow to import.
        from ..io.logs.reading import read_series

        options = {
            name: entry for name, entry in self.sections["data"].items() if name in ("to_si", "dayfirst", "missing")
        }
        logged = read_series(_beside(self.path, "file", given.get("file")), given.get("column"), **options)
        return Series(
            logged.times + (_seconds_after(data.epoch, logged.epoch) if logged.epoch else 0.0), logged.value[0]
        )

    def _wall(self, tag: str, given: Any, data: CauchyData) -> Any:
        if not isinstance(given, dict):
            return given
        _require_known(given, ("value", "coefficient", "ambient"), f"of the wall {tag!r}")
        if given.keys() == {"value"}:
            return Fixed(self._level(given["value"], data))
        if given.keys() == {"coefficient", "ambient"}:
            return Robin(given["coefficient"], self._level(given["ambient"], data))
        raise InputError(
            f'The wall {tag!r} must be "insulated", {{ value = ... }} or {{ coefficient = ..., ambient = ... }}.'
        )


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

    files = output.get("files", [f"{path.stem}-result{ending}" for ending in (".vtu", ".png", ".json")])
    outputs = [_beside(path, "An entry of files", entry) for entry in (files if isinstance(files, list) else [files])]
    for file in outputs:
        require_ending(file, RESULT_ENDINGS)
    check = _beside(path, "forward_check", output["forward_check"]) if "forward_check" in output else None
    return ProblemFile(path, sections, outputs, check)


def _beside(path: Path, name: str, entry: Any) -> Path:
    require_type(name, entry, str)
    return path.parent / Path(entry.replace("\\", "/")).expanduser()


def _seconds_after(epoch: str | None, moment: Any) -> float:
    """Put a timestamp on the record's clock. One without a zone or a date is read in the record's."""
    if epoch is None:
        raise InputError(
            f"The time {moment} is a timestamp, but the record has plain times. Give a number on its clock."
        )
    first = datetime.datetime.fromisoformat(epoch)
    try:
        text = str(moment).strip()
        is_clock = re.match(r"\d\d:", text)
        when = (
            datetime.datetime.combine(first.date(), datetime.time.fromisoformat(text))
            if is_clock
            else datetime.datetime.fromisoformat(text)
        )
    except ValueError:
        raise InputError(f"{moment!r} is no time. Give a number, or a timestamp like 2026-03-13 14:05:00.") from None
    if when.tzinfo and not first.tzinfo:
        raise InputError(
            f"The time {moment} has a zone, and the record's times have none. Write it as the logger would."
        )
    return (when.replace(tzinfo=when.tzinfo or first.tzinfo) - first).total_seconds()


def _require_known(section: dict[str, Any], known: Collection[str], where: str) -> None:
    for key in section:
        if key not in known:
            homes = [f"[{name}]" for name, keys in _SECTIONS.items() if key in (keys or ())]
            hint = f"It belongs under {' or '.join(homes)}." if homes else nearest_hint(key, known)
            raise InputError(f"The key {key!r} {where} is not known. {hint}")
