"""A one-line progress display that works in terminals and notebooks alike."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from ..base.progress import Progress

_QUIET_SECONDS = 1.0
_BAR = 24


@contextmanager
def shown_progress(wanted: bool | None) -> Iterator[Progress]:
    """Yield a `Progress` that is drawn on stderr once work has lasted a second. None draws only for a person."""
    progress = Progress()
    if not (_is_watched() if wanted is None else wanted):
        yield progress
        return
    finished = threading.Event()
    painter = threading.Thread(target=_paint, args=(progress, finished), daemon=True)
    painter.start()
    try:
        yield progress
    finally:
        finished.set()
        painter.join()


def _is_watched() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


def _paint(progress: Progress, finished: threading.Event) -> None:
    start, width, pause = time.perf_counter(), 0, _QUIET_SECONDS
    while not finished.wait(pause):
        line, done = f"{progress.name} ({time.perf_counter() - start:.0f} s)", progress.done
        if done is not None:
            line += f" [{'#' * round(_BAR * done):-<{_BAR}}] {done:4.0%}"
        print(f"\r{line:<{width}}", end="", file=sys.stderr, flush=True)
        width, pause = max(width, len(line)), 0.2
    if width:
        print(f"\r{'':<{width}}\r", end="", file=sys.stderr, flush=True)
