"""How the package refuses bad input and doubts the rest."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


class ReliabilityWarning(UserWarning):
    """The work went on, but its result may not be what you think."""


class Note(UserWarning):
    """Something routine was done to the input, such as a change of units. It casts no doubt on the result."""


_listeners: ContextVar[tuple[tuple[list[str], bool], ...]] = ContextVar("listeners", default=())
_notes: ContextVar[tuple[list[str], bool]] = ContextVar("notes")


def warn(message: str) -> None:
    """Issue a `ReliabilityWarning` that points at the caller's line, outside this package."""
    for heard, silent in reversed(_listeners.get()):
        if message not in heard:
            heard.append(message)
        if silent:
            return
    _issue(message, ReliabilityWarning)


def note(message: str) -> None:
    """Issue a `Note`, and add it to those being collected."""
    collected, silent = _notes.get(([], False))
    collected.append(message)
    if not silent:
        _issue(message, Note)


def keep_as_note(message: str) -> None:
    """Add a warning that has been issued to the notes being collected."""
    _notes.get(([], False))[0].append(message)


@contextmanager
def collected_notes(silent: bool = False) -> Iterator[list[str]]:
    """Gather the messages that `note` gets in this thread; `silent` also keeps them from the user."""
    token = _notes.set(([], silent or _notes.get(([], False))[1]))
    try:
        yield _notes.get()[0]
    finally:
        _notes.reset(token)


def _issue(message: str, category: type[Warning]) -> None:
    frame: Any = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("fem_qrm."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collected_warnings(silent: bool = False) -> Iterator[list[str]]:
    """Gather the messages that `warn` gets in this thread; `silent` also keeps them from the user."""
    heard: list[str] = []
    token = _listeners.set((*_listeners.get(), (heard, silent)))
    try:
        yield heard
    finally:
        _listeners.reset(token)


def nearest_hint(word: object, known: Iterable[str]) -> str:
    """Return a sentence that suggests the closest known word and lists them all."""
    choices = list(known)
    if not choices:
        return "There are none to choose from."
    by_lower = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(str(word).lower(), by_lower, n=1, cutoff=0.5)
    listed = "Choose from " + list_some(map(repr, choices), 20) + "."
    return f"Did you mean {by_lower[close[0]]!r}? {listed}" if close else listed


def list_some(items: Iterable[object], most: int = 8) -> str:
    """Join the first few items with commas, and count the rest."""
    words = [str(item) for item in items]
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "")


def format_point(point: Any) -> str:
    """Write a point with enough digits for map coordinates."""
    return "(" + ", ".join(f"{float(x):.8g}" for x in np.ravel(point)) + ")"


class BeyondPaperModel(InputError):
    """The paper's model cannot take this input, but the corrected one may. `reason` says why in a few words."""

    def __init__(self, message: str, reason: str = "") -> None:
        super().__init__(message)
        self.reason = reason


def with_error(value: float, std: float | None) -> str:
    """Write a number to the digits that its standard deviation supports, and that deviation after it."""
    if std is None or not 0 < std < np.inf:
        return f"{value:.4g}"
    places = 1 - int(np.floor(np.log10(std)))
    if 0 <= places <= 6:
        return f"{value:.{places}f} +/- {std:.{places}f}"
    digits = int(np.floor(np.log10(max(abs(value), std)))) + places
    return f"{float(f'{value:.{min(digits, 11)}e}'):.12g} +/- {float(f'{std:.1e}'):g}"
