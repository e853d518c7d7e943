"""Write a result in the format that a file's ending names."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...base.errors import InputError, collected_warnings
from ...base.interrupts import interrupts_held
from ...base.validation import Array, real_array, require_type
from ...io.files import ANIMATION_ENDING, REPORT_ENDING, FilePath
from ...io.results.account import account_of
from ...io.results.export import export
from ...io.results.probes import ProbeCourses, named_points, write_probes
from ...io.results.xdmf import series_times, write_xdmf
from ...models.reconstruction import Reconstruction
from ...models.transfer import transfers_of
from ...plots.captions import Caption
from ..histories import Histories
from .timeline import Timeline

# The endings that take each of the `Options`.
ENDINGS = {
    "times": (".xdmf", ANIMATION_ENDING, REPORT_ENDING, ".csv"),
    "probes": (REPORT_ENDING, ".csv"),
    "ambient": (REPORT_ENDING,),
    "truth": (REPORT_ENDING,),
    "title": (REPORT_ENDING,),
}
_PROBE_TIMES = 101


@dataclass(frozen=True)
class Options:
    """As `Result.save` documents them. A `truth` that was a result is its reconstruction."""

    times: Any
    probes: Any
    ambient: Any
    truth: Any
    title: str | None

    def require_usable(self, ending: str) -> None:
        for name, endings in ENDINGS.items():
            if getattr(self, name) is not None and ending not in endings:
                raise InputError(
                    f"{name} does nothing for a {ending} file. Leave it out, or use {' or '.join(endings)}."
                )
        if ending == ".csv" and self.times is not None and self.probes is None:
            raise InputError("A table over times needs the points too. Give probes=, or save the whole state as .xdmf.")
        if self.title is not None:
            require_type("title", self.title, str)


def write(found: Reconstruction, timeline: Timeline, path: FilePath, ending: str, options: Options) -> None:
    """Write any file but a figure. A result that is to be stored must have its `inputs`.

    Ctrl-C waits while a file is drawn or written, so any solve or forecast comes before that.
    """
    times = None if options.times is None else checked_times(found.calendar.times("times", options.times))
    series = series_times(found) if times is None else times
    if ending == REPORT_ENDING:
        _write_report(found, timeline, path, replace(options, times=times))
    elif options.probes is not None:
        write_probes(_courses(found, timeline, options.probes, times), found, path)
    elif ending == ".xdmf":
        write_xdmf(found, path, series, *timeline.samplers)
    elif ending == ANIMATION_ENDING:
        from ...plots.animation import save_animation

        timeline.prepare(series[-1], with_std=False)
        with interrupts_held():
            save_animation(found, path, series, timeline.samplers[0])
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


def _write_report(found: Reconstruction, timeline: Timeline, path: FilePath, options: Options) -> None:
    from ...plots.fields import plot_comparison, plot_state
    from ...report.page import Extras, write_report

    times = options.times
    state, std = timeline.samplers
    histories = Histories(found.histories, Caption.of(found))
    transfers = transfers_of(found.histories, options.ambient)
    if options.ambient is not None and not transfers:
        raise InputError("ambient is for the transfer coefficient of a wall whose history was sought. Leave it out.")
    if times is not None:
        timeline.prepare(times[-1], with_std=timeline.has_std)
    with collected_warnings() as heard:
        extras = Extras(
            title=options.title,
            comparison=None if options.truth is None else partial(plot_comparison, found, truth=options.truth),
            histories=partial(histories.plot, ambient=options.ambient) if histories else None,
            transfers=transfers,
            probes=None if options.probes is None else _courses(found, timeline, options.probes, times),
            last_state=None if times is None else partial(plot_state, found, t=times[-1], state=state, std=std),
            warnings=heard,
            assumptions=[] if times is None and options.probes is None else timeline.assumptions,
        )
        with interrupts_held():
            write_report(found, path, extras)
