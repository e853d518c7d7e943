"""The picture of a study's table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..base.validation import Array
from ..plots.canvas import Destination, finish, literal, new_figure

_MARKERS = "os^DvP<X>*"
_SIZE = 5
_RING: dict[str, Any] = {"linestyle": "", "marker": "o", "markersize": 13, "fillstyle": "none", "color": "black"}


@dataclass(frozen=True)
class Curve:
    """Points, with those at which the error has stalled. Each array has shape (p,)."""

    x: Array
    y: Array
    is_stalled: Array


def plot_panels(panels: Mapping[str, Mapping[str, Curve]], x_name: str, title: str, path: Destination) -> Figure:
    """Draw named curves in a panel for each quantity. A name keeps its colour and its marker throughout."""
    figure = new_figure(path, 2.6 + 4.2 * len(panels), 4.6)
    names = list(dict.fromkeys(name for curves in panels.values() for name in curves))
    for axes, (y_name, curves) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True):
        legend = [_draw(axes, curve, name, names.index(name)) for name, curve in curves.items()]
        if any(curve.is_stalled.any() for curve in curves.values()):
            legend.append(Line2D([], [], label="stalled", **_RING))
        if any(curves):
            axes.legend(handles=legend)
        if _is_wide([curve.x for curve in curves.values()]):
            axes.set_xscale("log")
        if _is_wide([curve.y for curve in curves.values()]):
            axes.set_yscale("log")
        axes.set(xlabel=literal(x_name), ylabel=literal(y_name))
        axes.grid(alpha=0.3)
    (figure.suptitle if len(panels) > 1 else figure.axes[0].set_title)(literal(title), fontsize=10)
    return finish(figure, path)


def _draw(axes: Any, curve: Curve, name: str, number: int) -> Line2D:
    """Draw the points and a line through their mean at each x, and return the entry for the legend."""
    x = curve.x if curve.x.dtype.kind in "fib" else np.array([literal(entry) for entry in curve.x])
    distinct = np.array(list(dict.fromkeys(x.tolist())))
    distinct = np.sort(distinct) if distinct.dtype.kind in "fi" else distinct
    style: dict[str, Any] = {"color": f"C{number}", "marker": _MARKERS[number % len(_MARKERS)], "markersize": _SIZE}
    axes.plot(distinct, [curve.y[x == value].mean() for value in distinct], color=style["color"], label=literal(name))
    axes.plot(x, curve.y, linestyle="", **style)
    if curve.is_stalled.any():
        axes.plot(x[curve.is_stalled], curve.y[curve.is_stalled], **_RING)
    return Line2D([], [], label=literal(name), **style)


def _is_wide(parts: list[Array]) -> bool:
    """Tell whether numbers are positive and far enough apart for a log axis."""
    values = np.concatenate(parts or [np.zeros(1)])
    return bool(values.dtype.kind in "fi" and values.min() > 0 and values.max() > 3.5 * values.min())
