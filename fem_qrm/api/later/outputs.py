"""Write a result in the format that a file's ending names."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...base.errors import InputError, collected_warnings
from ...base.interrupts import interrupts_held
from ...base.validation import Array, real_array
from ...io.files import ANIMATION_ENDING, REPORT_ENDING, FilePath
from ...io.results.account import account_of
from ...io.results.export import export
from ...io.results.probes import ProbeCourses, named_points, write_probes
from ...io.results.xdmf import series_times, write_xdmf
from ...models.reconstruction import Reconstruction
from ...plots.captions import Caption
from ..histories import Histories
from .timeline import Timeline

# The options of `Result.save`, and the endings that take each.
OPTIONS = {
    "times": (".xdmf", ANIMATION_ENDING, REPORT_ENDING, ".csv"),
    "probes": (REPORT_ENDING, ".csv"),
    "ambient": (REPORT_ENDING,),
}
_PROBE_TIMES = 101


def require_usable(ending: str, **options: Any) -> None:
    for name, endings in OPTIONS.items():
        if options[name] is not None and ending not in endings:
            raise InputError(f"{name} does nothing for a {ending} file. Leave it out, or use {' or '.join(endings)}.")
    if ending == ".csv" and options["times"] is not None and options["probes"] is None:
        raise InputError("A table over times needs the points too. Give probes=, or save the whole state as .xdmf.")


def write(
    found: Reconstruction, timeline: Timeline, path: FilePath, ending: str, times: Any, probes: Any, ambient: Any
) -> None:
    """Write any file but a figure. A result that is to be stored must have its `inputs`.

    Ctrl-C waits while a file is drawn or written, so any solve or forecast comes before that.
    """
    times = None if times is None else checked_times(times)
    state = partial(timeline.state, outside="nan")
    std = partial(timeline.std, outside="nan") if timeline.has_std else None
    if ending == REPORT_ENDING:
        _write_report(found, timeline, path, times, probes, ambient, state, std)
    elif probes is not None:
        write_probes(_courses(found, timeline, probes, times), found.units, path)
    elif ending == ".xdmf":
        write_xdmf(found, path, series_times(found) if times is None else times, state, std)
    elif ending == ANIMATION_ENDING:
        from ...plots.animation import save_animation

        times = series_times(found) if times is None else times
        timeline.prepare(times[-1], with_std=False)
        with interrupts_held():
            save_animation(found, path, times, state)
    elif ending == ".npz":
        export(replace(found, outlook=timeline.outlook(), account=account_of(found)), path)
    else:
        export(found, path)


def checked_times(given: Any) -> Array:
    times = np.atleast_1d(real_array("times", given))
    if times.ndim > 1 or not len(times) or (np.diff(times) <= 0).any():
        raise InputError(f"times must be one or more times on the record's clock, in rising order; got {given!r:.80}.")
    return times


def _courses(found: Reconstruction, timeline: Timeline, probes: Any, times: Array | None) -> ProbeCourses:
    names, points = named_points(probes, found.space.mesh.dim())
    end = found.start + found.settings["window"]
    times = np.linspace(found.start, end, _PROBE_TIMES) if times is None else times
    state = timeline.state(points, times, "raise")
    std = timeline.std(points, times, "raise") if timeline.has_std else None
    return ProbeCourses(names, points, times, state, std, end)


def _write_report(
    found: Reconstruction,
    timeline: Timeline,
    path: FilePath,
    times: Array | None,
    probes: Any,
    ambient: Any,
    state: Callable[[Array, Array], Array],
    std: Callable[[Array, Array], Array] | None,
) -> None:
    from ...plots.fields import plot_state
    from ...report.page import write_report

    histories = Histories(found.histories, Caption.of(found))
    if ambient is not None and not histories:
        raise InputError("ambient is for the transfer coefficient of a wall whose history was sought. Leave it out.")
    if times is not None:
        timeline.prepare(times[-1], with_std=timeline.has_std)
    with collected_warnings() as heard:
        courses = None if probes is None else _courses(found, timeline, probes, times)
        of_histories = partial(histories.plot, ambient=ambient) if histories else None
        last_state = None if times is None else partial(plot_state, found, t=times[-1], state=state, std=std)
        with interrupts_held():
            write_report(found, path, of_histories, courses, last_state, heard)
