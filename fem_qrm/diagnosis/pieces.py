"""One verdict for a body that was solved in pieces."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..base.errors import format_point
from ..meshing.regions import Tile
from ..models.reconstruction import Reconstruction
from .doubts import FEW_PATTERNS_FOUND
from .findings import UNIFORM


def with_joint_verdict(whole: Reconstruction, heard: Sequence[str]) -> Reconstruction:
    """Give the whole the worst of its pieces' verdicts, and their messages. `heard` are the warnings about it all."""
    assert whole.origin is not None
    pieces = whole.origin.pieces
    # A piece without a source has no picture to be sure of, and its notes would only say so.
    is_empty = [_is_empty(tile, whole) for tile, _ in pieces]
    doubts = [
        [text for text in found.warnings if not (empty and text.startswith(FEW_PATTERNS_FOUND))]
        for (_, found), empty in zip(pieces, is_empty, strict=True)
    ]
    places = [_place(tile, found) for tile, found in pieces]
    warnings = tuple(dict.fromkeys([*_placed(doubts, places), *heard]))
    filled = [number for number, empty in enumerate(is_empty) if not empty]
    notes = _placed([pieces[number][1].notes for number in filled], [places[number] for number in filled])
    summary = f"The body was too much for one solve, so it was solved as {len(pieces)} pieces that overlap."
    verdicts = {found.verdict for _, found in pieces}
    unsuspected = "passed" if whole.origin.settings.check else "unchecked"
    tests = [found.misfits["unexplained"] for _, found in pieces if "unexplained" in found.misfits]
    return replace(
        whole,
        verdict="failed" if "failed" in verdicts else "doubtful" if warnings else unsuspected,
        warnings=warnings,
        notes=(*whole.origin.data.notes, summary, *notes),
        objection=next((found.objection for _, found in pieces if found.objection), ""),
        misfits=whole.misfits | ({"unexplained": max(tests)} if tests else {}),
    )


def _is_empty(tile: Tile, whole: Reconstruction) -> bool:
    assert whole.f_std is not None
    is_own = tile.holds(whole.frame.physical(whole.space.points))
    return bool((np.abs(whole.f) + whole.f_std)[is_own].max(initial=0.0) < UNIFORM * np.abs(whole.f).max())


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
