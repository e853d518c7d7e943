"""Read a problem file in TOML."""

import tomllib
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..api.histories import HISTORY_ENDINGS
from ..api.planner import checked_settings
from ..api.record import CauchyData
from ..base import limits
from ..base.errors import InputError, collected_warnings, warn
from ..base.validation import require_type, whole_number
from ..io.files import FilePath, existing_file, require_ending
from ..io.meshes.reading import AXISYMMETRIC
from ..io.results.export import RESULT_ENDINGS
from ..io.text import read_text
from ..meshing.simplices import Mesh
from ..planning.histories.sought import sought_in
from ..planning.window import initial_time
from ..problem.data import Layout
from ..problem.history import parse_level
from ..problem.operator import Operator
from ..sensors.positions import placed_on
from .sections.body import BODY_KEYS, read_mesh
from .sections.clock import Clock
from .sections.keys import SECTIONS, beside, require_known
from .sections.later import LATER_KEYS, Later, takes_option
from .sections.record import read_layout, read_log
from .sections.terms import Terms, names_an_unknown

PROBLEM_VERSION = 1


@dataclass(frozen=True)
class Loaded:
    """The arguments of `reconstruct`, the `ambient` for any heat transfer coefficients, and what is asked of `later`.

    `data` is None if the file names no log. The `layout` holds the sensors in either case.
    """

    mesh: Mesh
    operator: Operator
    data: CauchyData | None
    layout: Layout
    settings: dict[str, Any]
    ambient: Any
    later: Later


@dataclass(frozen=True)
class ProblemFile:
    """A problem file whose keys have been checked, and whose other files have not been read yet."""

    path: Path
    sections: dict[str, dict[str, Any]]
    outputs: list[Path]
    forward_check: Path | None
    history_outputs: list[Path]
    probe_table: Path | None

    def load(self) -> Loaded:
        try:
            with collected_warnings(silent=True) as heard:
                return self._load()
        finally:
            for message in heard:
                if message != AXISYMMETRIC or "symmetry" not in self.sections["operator"]:
                    warn(message)

    def _load(self) -> Loaded:
        mesh = read_mesh(self.path, self.sections["mesh"])
        data = read_log(self.path, self.sections["data"])
        if data is None:
            layout = read_layout(self.path, self.sections["data"], mesh)
        else:
            data = placed_on(mesh, data)
            layout = Layout.of(data)
        terms = Terms(self.path, self.sections, Clock(data))
        try:
            operator = terms.operator()
            settings = terms.settings()
            later = Later.read(self.sections["output"], mesh, Clock(data))
            # Only the corrected model has error bars and forecasts.
            if self.sections["output"].keys() & set(LATER_KEYS) and settings.get("model", "auto") == "auto":
                settings["model"] = "corrected"
            checked = checked_settings(settings)
            is_sought = bool(sought_in(operator, checked.walls))
            if data is not None and later.until is not None:
                later.times_from(initial_time(data, checked))
            ambient = terms.level(self.sections["output"].get("ambient"))
            if ambient is not None:
                parse_level("ambient under [output]", ambient)
            if not is_sought and self.sections["output"].keys() & {"histories", "ambient"}:
                raise InputError('[output] asks for histories, and none is sought. Write flux = "unknown" for a wall.')
        except InputError as problem:
            raise InputError(f"{self.path}: {problem}") from None
        return Loaded(mesh, operator, data, layout, settings, ambient, later)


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
    require_known(content, ["format_version", *SECTIONS], "at the top")
    sections = {}
    for name, keys in SECTIONS.items():
        section = content.get(name, {})
        if name in ("mesh", "data") and isinstance(section, str):
            section = {"file": section}
        if not isinstance(section, dict):
            raise InputError(f"{name} must be a section, headed [{name}]; got {section!r:.60}.")
        require_known(section, keys or section, f"in [{name}]")
        sections[name] = section
    output = sections["output"]
    if not sections["mesh"].keys() & set(BODY_KEYS) or "A" not in sections["operator"]:
        raise InputError(
            f"It needs A under [operator], and under [mesh] one of {', '.join(BODY_KEYS)}. 'fem-qrm init' writes an "
            "example."
        )

    require_type("title under [output]", output.get("title", ""), str)
    files = output.get("files", [f"{path.stem}-result{ending}" for ending in (".vtu", ".png", ".json")])
    outputs = _outputs(path, "files", files, RESULT_ENDINGS)
    has_series = any(takes_option(file, "times") for file in outputs)
    if output.keys() & {"times", "until"} and not (has_series or "probes" in output):
        raise InputError("[output] gives times, and nothing that shows them. Add probes, or a report to the files.")
    usual = [f"{path.stem}-histories{ending}" for ending in (".csv", ".png")] * ("files" not in output)
    histories = output.get("histories", usual if names_an_unknown([sections["walls"], sections["operator"]]) else [])
    check = beside(path, "forward_check", output["forward_check"]) if "forward_check" in output else None
    histories = _outputs(path, "histories", histories, HISTORY_ENDINGS)
    return ProblemFile(path, sections, outputs, check, histories, _probe_table(path, output))


def _probe_table(path: Path, output: dict[str, Any]) -> Path | None:
    if "probes" not in output:
        if "probe_table" in output:
            raise InputError("[output] has a probe_table, and no probes. Add them, as in probes = { core = [0.1, 0] }.")
        return None
    table = beside(path, "probe_table", output.get("probe_table", f"{path.stem}-probes.csv"))
    require_ending(table, (".csv",))
    return table


def _outputs(path: Path, key: str, given: Any, endings: Collection[str]) -> list[Path]:
    files = [beside(path, f"An entry of {key}", entry) for entry in (given if isinstance(given, list) else [given])]
    for file in files:
        require_ending(file, endings)
    return files


def _require_shallow(entry: Any, depth: int = 0) -> None:
    """Dotted keys nest without the parser noticing."""
    limits.refuse_past(limits.PROBLEM_FILE_DEPTH, depth, "levels of nesting", "Check its keys and brackets.")
    for part in entry.values() if isinstance(entry, dict) else entry if isinstance(entry, list) else ():
        _require_shallow(part, depth + 1)
