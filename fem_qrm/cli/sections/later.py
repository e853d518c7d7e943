"""What [output] asks of the times after the start."""

import datetime
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...api.later.outputs import ENDINGS, checked_times
from ...base.errors import InputError, format_point
from ...base.validation import Array, finite_number
from ...elements.families.lagrange import P1
from ...elements.space import Space
from ...io.results.probes import named_points
from ...meshing.embedding import embedding_of, without_idle_coordinates
from ...meshing.simplices import Mesh
from .clock import Clock

LATER_KEYS = ("probes", "times", "until")
_STEPS = 60


@dataclass(frozen=True)
class Later:
    """The `probes` by name, and the `times` or else the last of them, `until`. Each may be None."""

    probes: dict[str, Array] | None = None
    times: Array | None = None
    until: float | None = None

    @classmethod
    def read(cls, output: dict[str, Any], mesh: Mesh, clock: Clock) -> "Later":
        def time(name: str, given: Any) -> float:
            is_timestamp = isinstance(given, str | datetime.date | datetime.time)
            return clock.time_of(given) if is_timestamp else finite_number(f"{name} under [output]", given)

        if {"times", "until"} <= output.keys():
            raise InputError("[output] has both times and until. Keep one of them.")
        listed = output.get("times", [])
        times = [time("An entry of times", one) for one in (listed if isinstance(listed, list) else [listed])]
        return cls(
            _probes(output["probes"], mesh) if "probes" in output else None,
            checked_times(times) if "times" in output else None,
            time("until", output["until"]) if "until" in output else None,
        )

    def times_from(self, start: float) -> Array | None:
        if self.until is None:
            return self.times
        if self.until <= start:
            raise InputError(f"until under [output] is {self.until:.10g}, and must be after the start, {start:.10g}.")
        return np.linspace(start, self.until, _STEPS + 1)


def takes_option(file: Path, name: str) -> bool:
    """Tell whether one of the `files` takes an option of `Result.save`. Among those, a table is that of f."""
    ending = file.suffix.lower()
    return ending != ".csv" and ending in ENDINGS[name]


def _probes(given: Any, mesh: Mesh) -> dict[str, Array]:
    """A probe that is outside is refused now, and not after the solve."""
    names, points = named_points(given, mesh.dim())
    embedding = embedding_of(mesh)
    if embedding and points.shape[1] == 3:
        points = without_idle_coordinates(points, mesh.dim(), embedding)
    if points.shape[1] != mesh.dim():
        raise InputError(f"Each of the probes needs {mesh.dim()} coordinates, as the mesh has.")
    if (is_outside := Space(mesh, P1).probes(points)[1]).any():
        first = int(is_outside.argmax())
        raise InputError(
            f"The probe {names[first]!r} at {format_point(points[first])} lies outside the mesh, which runs from "
            f"{format_point(mesh.p.min(axis=1))} to {format_point(mesh.p.max(axis=1))}. Give it in those units."
        )
    return dict(zip(names, points, strict=True))
