"""Write names beside points, so that none covers another or a point."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox

from ..base.validation import Array
from .canvas import literal

_LONGEST_NAME = 24
_MOST_IN_ONE_PLACE = 3
# In typographic points: how far from its point a name may stand, and the room that a point and a name need.
_DISTANCES = (5, 17, 29, 41, 53)
_DOT = 3.0
_GAP = 1.0
_DIRECTIONS = ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1))


def shortened(name: object) -> str:
    """Return a user's name as one short line of plain text."""
    text = " ".join(str(name).split())
    half = _LONGEST_NAME // 2
    return literal(text if len(text) <= _LONGEST_NAME else f"{text[:half]}…{text[1 - half :]}")


def name_points(axes: Any, points: Array, names: Sequence[str]) -> None:
    """Name points, shape (m, 2), on axes that are laid out already. A name that finds no room is left out."""
    pixels = axes.figure.dpi / 72
    places = axes.transData.transform(points)
    taken = [Bbox([place, place]).padded(_DOT * pixels) for place in places]
    # Points that one dot stands for, as behind one another in a view of a solid, share a label.
    is_near = np.linalg.norm(places[:, None] - places, axis=2) < pixels
    leaders = is_near.argmax(axis=1)
    for leader in np.unique(leaders):
        together = [shortened(name) for name, own in zip(names, leaders, strict=True) if own == leader]
        text = ", ".join(together) if len(together) <= _MOST_IN_ONE_PLACE else f"{together[0]} +{len(together) - 1}"
        label = axes.annotate(text, points[leader], (0, 0), textcoords="offset points", ha="center", va="center")
        label.set(fontsize=8, in_layout=False, path_effects=[withStroke(linewidth=2, foreground="white")])
        if not _moved_clear(axes, label, taken, places[leaders != leader]):
            label.remove()


def _moved_clear(axes: Any, label: Any, taken: list[Bbox], others: Array) -> bool:
    """Move a label from its point to the nearest free place within the axes, and add that to those `taken`.

    `others` are the other points, in pixels. A label that could be read as one of theirs moves on, and gets a line.
    """
    pixels = axes.figure.dpi / 72
    centred = label.get_window_extent().padded(_GAP * pixels)
    for distance in _DISTANCES:
        for direction in np.array(_DIRECTIONS):
            step = distance * direction / np.linalg.norm(direction)
            offset = step + direction * centred.size / 2 / pixels
            box = centred.translated(*offset * pixels)
            if box.count_overlaps(taken):
                continue
            if not all(axes.bbox.contains(*corner) for corner in box.get_points()):
                continue
            has_line = distance > _DISTANCES[0]
            if not has_line and box.padded((distance + _DOT) * pixels).count_contains(others):
                continue
            if has_line and _passes_over((others - axes.transData.transform(label.xy)) / pixels, step):
                continue
            label.set_position(offset)
            taken.append(box)
            if has_line:
                line = {"arrowstyle": "-", "linewidth": 0.5, "shrinkA": 0, "shrinkB": 0}
                axes.annotate("", label.xy, step, textcoords="offset points", arrowprops=line, in_layout=False)
            return True
    return False


def _passes_over(dots: Array, end: Array) -> bool:
    """Tell whether a line from the origin to `end` meets any of some dots, shape (m, 2), that lie ahead."""
    shares = dots @ end / (end @ end)
    gaps = np.linalg.norm(dots - shares.clip(0, 1)[:, None] * end, axis=1)
    return bool(((gaps < _DOT) & (shares > 1e-6)).any())
