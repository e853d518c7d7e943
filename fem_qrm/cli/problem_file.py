"""Read a problem file in TOML."""

import datetime
import inspect
import re
import tomllib
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..api.histories import HISTORY_ENDINGS
from ..api.planner import checked_settings
from ..api.record import CauchyData, read_data
from ..base import limits
from ..base.errors import InputError, collected_warnings, nearest_hint, warn
from ..base.validation import require_type, whole_number
from ..io.files import FilePath, as_path, existing_file, require_ending
from ..io.films import FILM_KEYS, read_film
from ..io.meshes.reading import AXISYMMETRIC, load_field, load_mesh
from ..io.results.export import RESULT_ENDINGS
from ..io.text import read_text
from ..meshing import domains
from ..meshing.simplices import Mesh
from ..planning.histories.sought import sought_in
from ..planning.settings import SETTING_NAMES
from ..problem.data import Readings
from ..problem.heating import Heating
from ..problem.history import Series, Unknown, parse_level
from ..problem.operator import Operator
from ..problem.walls import Fixed, Neumann, Robin
from ..sensors.positions import placed_on

PROBLEM_VERSION = 1
_DATA_FILES = ("file", "sensors", "value", "flux")
_UNKNOWN = {"unknown": Unknown(), "unknown along wall": Unknown(along_wall=True)}
_ROBIN = tuple(inspect.signature(Robin).parameters)
_SECTIONS: dict[str, Collection[str] | None] = {
    "mesh": ("file", "scale", "interval"),
    "data": ("file", *list(inspect.signature(read_data).parameters)[1:], *FILM_KEYS),
    "operator": tuple(inspect.signature(Operator).parameters),
    "walls": None,
    "settings": [name for name in SETTING_NAMES if name != "walls"],
    "output": ("files", "forward_check", "histories", "ambient"),
}


@dataclass(frozen=True)
class Loaded:
    """The arguments of `reconstruct`, and the `ambient` for any heat transfer coefficients."""

    mesh: Mesh
    operator: Operator
    data: CauchyData
    settings: dict[str, Any]
    ambient: Any = None


@dataclass(frozen=True)
class ProblemFile:
    """A problem file whose keys have been checked, and whose other files have not been read yet."""

    path: Path
    sections: dict[str, dict[str, Any]]
    outputs: list[Path]
    forward_check: Path | None
    history_outputs: list[Path]

    def load(self) -> Loaded:
        try:
            with collected_warnings(silent=True) as heard:
                return self._load()
        finally:
            for message in heard:
                if message != AXISYMMETRIC or "symmetry" not in self.sections["operator"]:
                    warn(message)

    def _load(self) -> Loaded:
        mesh = self._mesh()
        data = placed_on(mesh, self._record())
        try:
            given = self.sections["operator"]
            operator = Operator(**{name: self._term(name, entry, data) for name, entry in given.items()})
            settings = self.sections["settings"] | {
                "walls": {tag: self._wall(tag, wall, data) for tag, wall in self.sections["walls"].items()}
            }
            if isinstance(settings.get("start"), str | datetime.date | datetime.time) and settings["start"] != "auto":
                settings["start"] = _seconds_after(data.epoch, settings["start"]) / _seconds_per_unit(data)
            if "release" in settings:
                settings["release"] = self._level(settings["release"], data)
            if "initial" in settings:
                settings["initial"] = self._coefficient(settings["initial"], data)
            is_sought = bool(sought_in(operator, checked_settings(settings).walls))
            ambient = self._level(self.sections["output"].get("ambient"), data)
            if ambient is not None:
                parse_level("ambient under [output]", ambient)
            if not is_sought and self.sections["output"].keys() & {"histories", "ambient"}:
                raise InputError('[output] asks for histories, and none is sought. Write flux = "unknown" for a wall.')
        except InputError as problem:
            raise InputError(f"{self.path}: {problem}") from None
        return Loaded(mesh, operator, data, settings, ambient)

    def _record(self) -> CauchyData:
        given = self.sections["data"]
        own_keys = {*FILM_KEYS, "units"}
        if strays := (given.keys() - own_keys if "frames" in given else given.keys() & set(FILM_KEYS)):
            kind = "does not go" if "frames" in given else "goes only"
            raise InputError(f"{self.path}: {min(strays)} under [data] {kind} with frames. Leave it out.")
        if "frames" not in given:
            return read_data(**self._with_paths(given, _DATA_FILES))
        files = [key for key in FILM_KEYS if key == "frames" or isinstance(given.get(key), str)]
        film = read_film(given | {key: _beside(self.path, key, given[key]) for key in files})
        return CauchyData.from_frames(**film)

    def _mesh(self) -> Mesh:
        given = self.sections["mesh"]
        if "interval" not in given:
            return load_mesh(**self._with_paths(given, ["file"]))
        if given.keys() != {"interval"} or not isinstance(given["interval"], list) or len(given["interval"]) != 2:
            raise InputError(f"{self.path}: write a 1D body as interval = [lower, upper], alone under [mesh].")
        return domains.interval(*given["interval"])

    def _term(self, name: str, given: Any, data: CauchyData) -> Any:
        if name == "ambient":
            return self._level(given, data)
        if name == "heating":
            return [self._heating(one, data) for one in (given if isinstance(given, list) else [given])]
        if name == "contact":
            return _contacts(given if isinstance(given, list) else [given])
        return self._coefficient(given, data)

    def _heating(self, given: Any, data: CauchyData) -> Heating:
        if not isinstance(given, dict) or "pattern" not in given:
            raise InputError("heating must be { pattern = ..., history = ... }, or a list of such tables.")
        _require_known(given, ("pattern", "history"), "of a heating")
        return Heating(self._coefficient(given["pattern"], data), self._level(given.get("history", 1.0), data))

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

    def _coefficient(self, given: Any, data: CauchyData) -> Any:
        if isinstance(given, list):
            return [self._coefficient(entry, data) for entry in given]
        if not isinstance(given, dict):
            return given
        if "mesh_field" not in given and _is_path(given.get("file")):
            return self._level(given, data)
        if isinstance(given.get("series"), dict | list) or _is_path(given.get("series")):
            _require_known(given, ("pattern", "series"), "of a pattern times a series")
            logged = {"file": given["series"]} if _is_path(given["series"]) else given["series"]
            series: Any = parse_level("series", self._level(logged, data))
            return series * self._coefficient(given.get("pattern", 1.0), data)
        if "pattern" in given and isinstance(given.get("history"), dict):
            raise InputError("A coefficient follows a log as { pattern = ..., series = { file = ... } }.")
        if "mesh_field" not in given:
            return {name: self._coefficient(entry, data) for name, entry in given.items()}
        _require_known(given, ("mesh_field", "factor", "file"), "of a field")
        source = self.sections["mesh"] | given
        file = _beside(self.path, "The file of a field", source.get("file"))
        return load_field(file, given["mesh_field"], scale=source.get("scale", 1.0)) * given.get("factor", 1.0)

    def _level(self, given: Any, data: CauchyData) -> Any:
        if unknown := _unknown_in(given):
            return unknown
        if not isinstance(given, dict):
            return given
        # Tables need pandas, which is slow to import.
        from ..io.logs.reading import read_series

        _require_known(given, ("file", *list(inspect.signature(read_series).parameters)[1:]), "of a logged series")
        options = {
            name: entry for name, entry in self.sections["data"].items() if name in ("to_si", "dayfirst", "missing")
        }
        options |= {name: entry for name, entry in given.items() if name != "file"}
        logged = read_series(_beside(self.path, "file", given.get("file")), **options)
        times = logged.times
        if "time" in data.units and "time" in logged.units:
            times = times * (_seconds_per_unit(logged) / _seconds_per_unit(data))
        if logged.epoch:
            times = times + _seconds_after(data.epoch, logged.epoch) / _seconds_per_unit(data)
        return Series(times, logged.value[0])

    def _wall(self, tag: str, given: Any, data: CauchyData) -> Any:
        if not isinstance(given, dict):
            return given
        _require_known(given, ("value", "flux", *_ROBIN), f"of the wall {tag!r}")
        if given.keys() == {"value"}:
            return Fixed(self._level(given["value"], data))
        if given.keys() == {"flux"}:
            return Neumann(self._level(given["flux"], data))
        if {"ambient"} < given.keys() <= set(_ROBIN):
            levels = {name: self._level(given.get(name, 0.0), data) for name in ("coefficient", "ambient")}
            return Robin(**given | levels)
        raise InputError(
            f'The wall {tag!r} must be "insulated", {{ value = ... }}, {{ flux = ... }} or '
            "{ coefficient = ..., ambient = ... }, to which emissivity and absolute_zero may be added."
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
    _require_shallow(content)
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
    has_record = data.keys() & {*_DATA_FILES, "frames"}
    if not mesh.keys() & {"file", "interval"} or not has_record or "A" not in sections["operator"]:
        raise InputError(
            "It needs file under [mesh], file under [data], and A under [operator]. 'fem-qrm init' writes an example."
        )

    files = output.get("files", [f"{path.stem}-result{ending}" for ending in (".vtu", ".png", ".json")])
    outputs = _outputs(path, "files", files, RESULT_ENDINGS)
    usual = [f"{path.stem}-histories{ending}" for ending in (".csv", ".png")] * ("files" not in output)
    histories = output.get("histories", usual if _names_an_unknown([sections["walls"], sections["operator"]]) else [])
    check = _beside(path, "forward_check", output["forward_check"]) if "forward_check" in output else None
    return ProblemFile(path, sections, outputs, check, _outputs(path, "histories", histories, HISTORY_ENDINGS))


def _is_path(entry: Any) -> bool:
    """A subdomain may have any name, but no formula ends like a file."""
    return isinstance(entry, str) and bool(re.search(r"\.[A-Za-z]{3,4}$", entry))


def _contacts(given: list[Any]) -> dict[tuple[Any, ...], Any]:
    contacts = {}
    for entry in given:
        is_table = isinstance(entry, dict) and entry.keys() == {"between", "conductance"}
        if not (is_table and isinstance(entry["between"], list) and [*map(type, entry["between"])] == [str, str]):
            raise InputError(
                'contact must be { between = ["chip", "sink"], conductance = ... }, or a list of such tables.'
            )
        if tuple(entry["between"]) in contacts:
            raise InputError(f"contact names {entry['between']} twice. Keep one of them.")
        contacts[tuple(entry["between"])] = entry["conductance"]
    return contacts


def _outputs(path: Path, key: str, given: Any, endings: Collection[str]) -> list[Path]:
    files = [_beside(path, f"An entry of {key}", entry) for entry in (given if isinstance(given, list) else [given])]
    for file in files:
        require_ending(file, endings)
    return files


def _names_an_unknown(entry: Any) -> bool:
    if isinstance(entry, dict | list):
        return any(map(_names_an_unknown, entry.values() if isinstance(entry, dict) else entry))
    return _unknown_in(entry) is not None


def _unknown_in(entry: Any) -> Unknown | None:
    return _UNKNOWN.get(entry.strip().lower()) if isinstance(entry, str) else None


def _require_shallow(entry: Any, depth: int = 0) -> None:
    """Dotted keys nest without the parser noticing."""
    limits.refuse_past(limits.PROBLEM_FILE_DEPTH, depth, "levels of nesting", "Check its keys and brackets.")
    for part in entry.values() if isinstance(entry, dict) else entry if isinstance(entry, list) else ():
        _require_shallow(part, depth + 1)


def _beside(path: Path, name: str, entry: Any) -> Path:
    require_type(name, entry, str)
    return path.parent / as_path(entry.replace("\\", "/"))


def _seconds_per_unit(record: Readings) -> float:
    from ..io.logs.units import seconds_in

    return seconds_in(record.units.get("time")) or 1.0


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
