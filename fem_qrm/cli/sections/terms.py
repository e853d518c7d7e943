"""The sections [operator], [walls] and [settings], whose entries may refer to other files."""

import datetime
import inspect
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...base.errors import InputError
from ...io.meshes.reading import load_field
from ...problem.heating import Heating
from ...problem.history import Series, Unknown, parse_level
from ...problem.operator import Operator
from ...problem.walls import Fixed, Neumann, Robin
from .clock import Clock
from .keys import beside, require_known

_UNKNOWN = {"unknown": Unknown(), "unknown along wall": Unknown(along_wall=True)}
_ROBIN = tuple(inspect.signature(Robin).parameters)


@dataclass(frozen=True)
class Terms:
    """Turns the `sections` of the problem file at `path` into the arguments of `reconstruct`."""

    path: Path
    sections: dict[str, dict[str, Any]]
    clock: Clock

    def operator(self) -> Operator:
        return Operator(**{name: self._term(name, entry) for name, entry in self.sections["operator"].items()})

    def settings(self) -> dict[str, Any]:
        walls = {tag: self._wall(tag, wall) for tag, wall in self.sections["walls"].items()}
        settings = self.sections["settings"] | {"walls": walls}
        if isinstance(settings.get("start"), str | datetime.date | datetime.time) and settings["start"] != "auto":
            settings["start"] = self.clock.time_of(settings["start"])
        if "release" in settings:
            settings["release"] = self.level(settings["release"])
        if "initial" in settings:
            settings["initial"] = self._coefficient(settings["initial"])
        return settings

    def _term(self, name: str, given: Any) -> Any:
        if name == "ambient":
            return self.level(given)
        if name == "heating":
            return [self._heating(one) for one in (given if isinstance(given, list) else [given])]
        if name == "contact":
            return _contacts(given if isinstance(given, list) else [given])
        return self._coefficient(given)

    def _heating(self, given: Any) -> Heating:
        if not isinstance(given, dict) or "pattern" not in given:
            raise InputError("heating must be { pattern = ..., history = ... }, or a list of such tables.")
        require_known(given, ("pattern", "history"), "of a heating")
        return Heating(self._coefficient(given["pattern"]), self.level(given.get("history", 1.0)))

    def _coefficient(self, given: Any) -> Any:
        if isinstance(given, list):
            return [self._coefficient(entry) for entry in given]
        if not isinstance(given, dict):
            return given
        if "mesh_field" not in given and _is_path(given.get("file")):
            return self.level(given)
        if isinstance(given.get("series"), dict | list) or _is_path(given.get("series")):
            require_known(given, ("pattern", "series"), "of a pattern times a series")
            logged = {"file": given["series"]} if _is_path(given["series"]) else given["series"]
            series: Any = parse_level("series", self.level(logged))
            return series * self._coefficient(given.get("pattern", 1.0))
        if "pattern" in given and isinstance(given.get("history"), dict):
            raise InputError("A coefficient follows a log as { pattern = ..., series = { file = ... } }.")
        if "mesh_field" not in given:
            return {name: self._coefficient(entry) for name, entry in given.items()}
        require_known(given, ("mesh_field", "factor", "file"), "of a field")
        source = self.sections["mesh"] | given
        file = beside(self.path, "The file of a field", source.get("file"))
        return load_field(file, given["mesh_field"], scale=source.get("scale", 1.0)) * given.get("factor", 1.0)

    def level(self, given: Any) -> Any:
        if unknown := _unknown_in(given):
            return unknown
        if not isinstance(given, dict):
            return given
        # Tables need pandas, which is slow to import.
        from ...io.logs.reading import read_series

        require_known(given, ("file", *list(inspect.signature(read_series).parameters)[1:]), "of a logged series")
        options = {
            name: entry for name, entry in self.sections["data"].items() if name in ("to_si", "dayfirst", "missing")
        }
        options |= {name: entry for name, entry in given.items() if name != "file"}
        logged = read_series(beside(self.path, "file", given.get("file")), **options)
        return Series(self.clock.times_of(logged), logged.value[0])

    def _wall(self, tag: str, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        require_known(given, ("value", "flux", *_ROBIN), f"of the wall {tag!r}")
        if given.keys() == {"value"}:
            return Fixed(self.level(given["value"]))
        if given.keys() == {"flux"}:
            return Neumann(self.level(given["flux"]))
        if {"ambient"} < given.keys() <= set(_ROBIN):
            levels = {name: self.level(given.get(name, 0.0)) for name in ("coefficient", "ambient")}
            return Robin(**given | levels)
        raise InputError(
            f'The wall {tag!r} must be "insulated", {{ value = ... }}, {{ flux = ... }} or '
            "{ coefficient = ..., ambient = ... }, to which emissivity and absolute_zero may be added."
        )


def names_an_unknown(entry: Any) -> bool:
    if isinstance(entry, dict | list):
        return any(map(names_an_unknown, entry.values() if isinstance(entry, dict) else entry))
    return _unknown_in(entry) is not None


def _unknown_in(entry: Any) -> Unknown | None:
    return _UNKNOWN.get(entry.strip().lower()) if isinstance(entry, str) else None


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
