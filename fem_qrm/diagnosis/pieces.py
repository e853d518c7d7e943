"""One verdict for a body that was solved in pieces."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..base.errors import format_point
from ..forward.system import NO_HEATING
from ..meshing.regions import Tile
from ..models.reconstruction import Reconstruction
from .corrected import UNTESTED_A
from .doubts import FEW_PATTERNS_FOUND, IS_UNIFORM
from .findings import UNIFORM


def with_joint_verdict(whole: Reconstruction, heard: Sequence[str]) -> Reconstruction:
    """Give the whole the worst of its pieces' verdicts, and their messages. `heard` are the warnings about it all."""
    assert whole.origin is not None
    pieces = whole.origin.pieces
    doubts, notes = [], []
    for tile, found in pieces:
        # A piece without a source has no picture to be sure of, and another may have the heater.
        is_empty = _is_empty(tile, whole)
        doubts.append([text for text in found.warnings if not (is_empty and text.startswith(FEW_PATTERNS_FOUND))])
        notes.append([text for text in found.notes if not (is_empty and text.startswith((IS_UNIFORM, UNTESTED_A)))])
    if not all(NO_HEATING in own for own in doubts):
        doubts = [[text for text in own if text != NO_HEATING] for own in doubts]
    places = [_place(tile, found) for tile, found in pieces]
    warnings = tuple(dict.fromkeys([*_placed(doubts, places), *heard]))
    summary = f"The body was too much for one solve, so it was solved as {len(pieces)} pieces that overlap."
    verdicts = {found.verdict for _, found in pieces}
    unsuspected = "passed" if whole.origin.settings.check else "unchecked"
    tests = [found.misfits["unexplained"] for _, found in pieces if "unexplained" in found.misfits]
    return replace(
        whole,
        verdict="failed" if "failed" in verdicts else "doubtful" if warnings else unsuspected,
        warnings=warnings,
        notes=(*whole.origin.data.notes, summary, *_placed(notes, places)),
        objection=next((found.objection for _, found in pieces if found.objection), ""),
        misfits=whole.misfits | ({"unexplained": max(tests)} if tests else {}),
    )


def _is_empty(tile: Tile, whole: Reconstruction) -> bool:
    assert whole.f_std is not None
    is_own = tile.holds(whole.frame.physical(whole.space.points))
    return bool(np.ptp(whole.f[is_own]) + whole.f_std[is_own].max() < UNIFORM * np.ptp(whole.f))


def _place(tile: Tile, found: Reconstruction) -> str:
    sensors = found.sensors[tile.holds(found.sensors)]
    return f"From {format_point(sensors.min(axis=0))} to {format_point(sensors.max(axis=0))}"


def _placed(messages: Sequence[Sequence[str]], places: Sequence[str]) -> list[str]:
    """Say once what all the pieces say, and otherwise say where."""
    texts = [
        text if all(text in others for others in messages) else f"{place}: {text}"
        for own, place in zip(messages, places, strict=True)
        for text in own
    ]
    return list(dict.fromkeys(texts))
