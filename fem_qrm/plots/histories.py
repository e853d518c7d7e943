"""Histories and heat transfer coefficients, each with a band of two standard deviations."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from scipy import sparse
from scipy.sparse import csgraph

from ..base.units import transfer_unit
from ..base.validation import Array
from ..models.histories import FoundHistory
from ..models.summary import history_unit
from ..models.transfer import Transfer
from .canvas import Destination, finish, headed_figure, literal, time_label, with_unit
from .captions import Caption
from .panels import add_legend

# The band of the last moments may be far wider than the history, and is cut off where it would hide that.
_SHOWN_BAND = 0.95
_CURVE_POINTS = 400
# The letters of a title that fit over half a page.
_HALF_LINE = 40


def plot_histories(
    courses: Sequence[tuple[FoundHistory, str]],
    transfers: Sequence[Transfer],
    caption: Caption,
    path: Destination,
) -> Figure:
    """Draw a row for each history's quantity, and one for each coefficient."""
    has_second = [history.wall is not None for history, _ in courses] + [True] * len(transfers)
    subject = "Histories" if len(courses) > 1 else "History" if courses else "Heat transfer coefficient"
    figure = headed_figure(path, caption, f"{subject} found from the record", 0.5 + 2.4 * len(has_second))
    rows = figure.add_gridspec(len(has_second), 2)
    panels = [
        [figure.add_subplot(place) for place in ((rows[row, 0], rows[row, 1]) if is_split else (rows[row, :],))]
        for row, is_split in enumerate(has_second)
    ]
    units = caption.units
    time = time_label(units)
    value = caption.quantity()
    names = {"heating": "factor on the pattern", "value": value, "ambient": f"ambient {value}", "flux": "flux inwards"}
    for (history, quantity), (axes, *beside) in zip(courses, panels, strict=False):
        course = history.courses[quantity]
        label = with_unit(names[quantity], history_unit(quantity, units))
        title = (
            history.name.capitalize() if quantity == "heating" else f"{names[quantity].capitalize()} at {history.name}"
        )
        _draw_band(axes, history.times, course.mean[0], course.std[0])
        axes.set(xlabel=time, ylabel=label)
        _set_title(axes, title + ", mean over the wall" * bool(beside), 1 if beside else 2)
        for other in beside:
            _draw_along_wall(other, history, course.mean[1:], label, units)
    h = with_unit("h", transfer_unit(units))
    for transfer, (in_time, by_value) in zip(transfers, panels[len(courses) :], strict=True):
        history = transfer.history
        surface = history.courses["value"].mean[0]
        values = np.linspace(np.nanmin(surface), np.nanmax(surface), _CURVE_POINTS)
        _draw_band(in_time, history.times, *transfer.at(history.times))
        _draw_band(by_value, values, *transfer.at_values(values))
        in_time.set(xlabel=time, ylabel=h)
        by_value.set(xlabel=with_unit(f"{value} at the surface", units.get("value")), ylabel=h)
        for axes in (in_time, by_value):
            _set_title(axes, f"Heat transfer coefficient at {history.name}")
    add_legend(figure, panels[0])
    return finish(figure, path)


def _set_title(axes: Axes, title: str, halves: int = 1) -> None:
    axes.set_title(literal(textwrap.fill(title, halves * _HALF_LINE)), fontsize=10)


def _draw_band(axes: Axes, x: Array, mean: Array, std: Array) -> None:
    axes.plot(x, mean, linewidth=1.2, label="estimate")
    axes.fill_between(
        x, mean - 2 * std, mean + 2 * std, alpha=0.3, linewidth=0, label="uncertainty (two standard deviations)"
    )
    axes.set_xlim(x[0], x[-1] if x[-1] > x[0] else None)
    axes.grid(alpha=0.3)
    if np.isnan(mean).all():
        return
    shown = 2 * np.minimum(std, np.nanquantile(std, _SHOWN_BAND))
    low, high = np.nanmin(mean - shown), np.nanmax(mean + shown)
    if high > low:
        axes.set_ylim(low - 0.1 * (high - low), high + 0.1 * (high - low))


def _draw_along_wall(axes: Axes, history: FoundHistory, table: Array, label: str, units: Mapping[str, str]) -> None:
    """A curve gets a map of place against time. A surface is shown at the moment when the history differs most."""
    assert history.wall is not None
    points = history.wall.points
    first, *others = np.argsort(-np.ptp(points, axis=0))
    image: ScalarMappable
    names = [with_unit(name, units.get("length")) for name in "xyz"]
    if points.shape[1] == 3:
        moment = int(np.nan_to_num(np.ptp(table, axis=0)).argmax())
        triangles = Triangulation(points[:, first], points[:, others[0]], history.wall.cells)
        image = axes.tripcolor(triangles, table[:, moment], shading="gouraud", cmap="inferno", rasterized=True)
        axes.set(xlabel=names[first], ylabel=names[others[0]], aspect="equal")
        _set_title(axes, f"Over the wall at t = {history.times[moment]:.4g} {units.get('time', '')}")
    else:
        order = _along(points, history.wall.cells)
        is_plain = (np.diff(points[order, first]) > 0).all()
        steps = np.linalg.norm(np.diff(points[order], axis=0), axis=1)
        places = points[order, first] if is_plain else np.r_[0, np.cumsum(steps)]
        image = axes.pcolormesh(history.times, places, table[order], shading="nearest", cmap="inferno", rasterized=True)
        origin = ", ".join(f"{x:.3g}" for x in points[order[0]])
        place = names[first] if is_plain else with_unit(f"way from ({origin})", units.get("length"))
        axes.set(xlabel=time_label(units), ylabel=place)
        _set_title(axes, "Along the wall")
    axes.figure.colorbar(image, ax=axes, label=label)


def _along(points: Array, cells: Array) -> Array:
    """Order the nodes of curves from end to end, beginning with the lowest along the longest axis."""
    graph = sparse.csr_array((np.ones(len(cells)), tuple(cells[:, [0, -1]].T)), shape=(len(points),) * 2)
    is_inner = np.bincount(cells.ravel(), minlength=len(points)) > 1
    order: list[int] = []
    for start in np.lexsort((points[:, np.ptp(points, axis=0).argmax()], is_inner)):
        if start not in order:
            order += csgraph.depth_first_order(graph, start, directed=False, return_predecessors=False).tolist()
    return np.array(order)
