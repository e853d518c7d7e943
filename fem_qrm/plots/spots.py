"""Marks for spots, numbered as in the printed result."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from ..models.estimates import Spot

_COLOUR = "limegreen"


def mark_on_line(axes: Any, spots: Sequence[Spot]) -> None:
    for number, spot in enumerate(spots, 1):
        _mark(axes, spot.position.value[0], spot.peak.value, number)


def mark_on_plane(axes: Any, spots: Sequence[Spot], view: Sequence[int] = (0, 1)) -> None:
    """Draw each spot's centre and its outline at half height, as seen in the plane of two coordinates."""
    angles = np.linspace(0, 2 * np.pi, 65)
    for number, spot in enumerate(spots, 1):
        centre = spot.position.value[list(view)]
        directions, radii, _ = np.linalg.svd((spot.axes.T * spot.widths.value / 2)[list(view)])
        outline = centre[:, None] + directions * radii @ [np.cos(angles), np.sin(angles)]
        # An outline that reaches past the body must not widen the view.
        axes.add_artist(Line2D(*outline, color=_COLOUR, linewidth=0.9))
        _mark(axes, centre[0], centre[1], number)


def _mark(axes: Any, x: float, y: float, number: int) -> None:
    axes.plot(x, y, "+", color=_COLOUR, markersize=7)
    tag = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
    axes.annotate(str(number), (x, y), (6, 5), textcoords="offset points", fontsize=8, bbox=tag)
