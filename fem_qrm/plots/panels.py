"""Fields along a line and on a plane mesh, and what their panels share with the slices of a solid."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from ..base.validation import Array
from ..meshing import simplices
from ..meshing.embedding import embedding_of, spanned_axes
from ..meshing.refine import refined
from ..meshing.simplices import Mesh
from ..models.estimates import Spot
from .canvas import PAGE_WIDTH, keep_together
from .sensors import SENSOR_COLOUR, mark_sensors
from .spots import mark_on_plane

_SMOOTH_CELLS = 4_000
_LINE_POINTS = 600
# It shows on both dark and light colours.
_HATCH = "0.65"
# A side that is shorter than this share of the longest is stretched to it.
_THINNEST = 0.095
# The panels of a body that is this many times wider than high stand one above the other.
_WIDE = 2.2
_TALLEST_INCHES = 4.2

Sampler = Callable[[Array], Array]
# An artist, and the part of a view's points whose values colour it.
Painted = tuple[Any, slice]


@dataclass(frozen=True)
class Layer:
    """A field at the points of a view, with its title, and its colours and their label."""

    title: str
    values: Array
    colours: ScalarMappable
    label: str
    spots: Sequence[Spot] = ()


@dataclass(frozen=True)
class Marks:
    """What all panels show: the axes' labels, the sensors, shape (m, d), and hatching where a `margin` is negative."""

    names: Sequence[str]
    sensors: Array | None = None
    margin: Sampler | None = None


class Line:
    """A 1D mesh, with enough `points`, shape (p, 1), for a smooth curve."""

    def __init__(self, mesh: Mesh, marks: Marks) -> None:
        self.x = np.union1d(mesh.p[0], np.linspace(mesh.p.min(), mesh.p.max(), _LINE_POINTS))
        self.points = self.x[:, None]
        self._marks = marks

    def draw(self, axes: Any, values: Array, label: str, std: Array | None = None) -> Any:
        """Draw a curve with a band of two standard deviations, and the sensors on the axis. Return the curve."""
        (curve,) = axes.plot(self.x, values, color="C3", label="estimate")
        if std is not None:
            band = values - 2 * std, values + 2 * std
            axes.fill_between(self.x, *band, color="C3", alpha=0.2, lw=0, label="uncertainty (two standard deviations)")
        on_axis = axes.get_xaxis_transform()
        if (sensors := self._marks.sensors) is not None:
            style = {"transform": on_axis, "clip_on": False, "color": SENSOR_COLOUR, "label": "sensors"}
            axes.plot(sensors[:, 0], np.zeros(len(sensors)), "^", **style)
        if self._marks.margin is not None:
            style = {"facecolor": "none", "edgecolor": _HATCH, "hatch": "///", "label": "unsupported by the data"}
            axes.fill_between(self.x, 0, 1, where=self._marks.margin(self.points) < 0, transform=on_axis, **style)
        axes.set(xlabel=self._marks.names[0], ylabel=label)
        axes.ticklabel_format(useOffset=False, scilimits=(-4, 8))
        axes.grid(alpha=0.3)
        return curve


class Plane:
    """A 2D mesh, with enough `points`, shape (p, 2), for smooth colours."""

    def __init__(self, mesh: Mesh, marks: Marks) -> None:
        while mesh.nelements < _SMOOTH_CELLS:
            mesh = refined(mesh)
        self.points = simplices.vertices(mesh)
        self._triangles = Triangulation(self.points[:, 0], self.points[:, 1], mesh.t.T)
        self._outline = self.points[mesh.facets[:, mesh.boundary_facets()].T]
        self._marks = marks
        width, height = shown_extent(self.points.T, _THINNEST)
        self.aspect = float(width / height)

    def height(self, count: int) -> float:
        """Return the inches that so many layers need on a page: those of the panels, and of the words round them."""
        if self._is_stacked(count):
            return 0.4 + count * (0.8 + float(np.clip((PAGE_WIDTH - 2) / self.aspect, 0.8, _TALLEST_INCHES)))
        return 1.9 + min(((PAGE_WIDTH - 0.9) / count - 0.2) / self.aspect, _TALLEST_INCHES)

    def draw(self, figure: Figure, layers: Sequence[Layer]) -> list[Painted]:
        """Draw a panel for each layer, with its colour bar."""
        count = len(layers)
        is_stacked = self._is_stacked(count)
        panels = figure.subplots(*((count, 1) if is_stacked else (1, count)), squeeze=False).ravel()
        if count == 1:
            keep_together(figure)
        painted = []
        for axes, layer in zip(panels, layers, strict=True):
            painted.append((self.draw_panel(axes, layer), slice(None)))
            axes.label_outer()
            add_colour_bar(axes, layer, "right" if is_stacked else "bottom")
        add_legend(figure, panels)
        return painted

    def draw_panel(self, axes: Any, layer: Layer) -> Any:
        """Colour the mesh by a layer, and return the artist."""
        image = paint(axes, self._triangles, layer.values, layer.colours)
        axes.add_collection(LineCollection(list(self._outline), colors="0.3", linewidths=0.6))
        if self._marks.sensors is not None:
            mark_sensors(axes, self._marks.sensors, SENSOR_COLOUR, 4.5, "sensors")
        label_axes(axes, self._marks.names, layer.title, None)
        shape_axes(axes, self.points.T, _THINNEST, 5)
        if self._marks.margin is not None:
            hatch(axes, self._triangles, self._marks.margin(self.points))
        mark_on_plane(axes, layer.spots)
        return image

    def _is_stacked(self, count: int) -> bool:
        return count == 1 or self.aspect > _WIDE


def paint(axes: Any, triangles: Triangulation, values: Array, colours: ScalarMappable) -> Any:
    return axes.tripcolor(triangles, values, shading="gouraud", rasterized=True, cmap=colours.cmap, norm=colours.norm)


def hatch(axes: Any, triangulation: Triangulation, margins: Array) -> None:
    margins = np.nan_to_num(margins)
    if margins.min() < 0:
        region = axes.tricontourf(triangulation, margins, levels=[-2, 0], colors="none", hatches=["///"])
        region.set(edgecolor=_HATCH, linewidth=0)
    _add_to_title(axes, "hatched: unsupported")


def colours_for(values: Array, level: float | None) -> ScalarMappable:
    """Use a diverging map about the background only for a field that really has both signs."""
    low, high = (float(np.nanmin(values)), float(np.nanmax(values))) if not np.isnan(values).all() else (0.0, 1.0)
    if level is not None and min(level - low, high - level) > 0.25 * max(level - low, high - level):
        return diverging(level, max(level - low, high - level))
    return ScalarMappable(Normalize(low, high), "viridis" if level is None else "inferno")


def diverging(level: float, reach: float) -> ScalarMappable:
    return ScalarMappable(Normalize(level - reach, level + reach), "RdBu_r")


def add_colour_bar(panels: Any, layer: Layer, side: str = "right") -> None:
    figure = np.ravel(panels)[0].figure
    bar = figure.colorbar(layer.colours, ax=panels, location=side, shrink=0.9, aspect=16, pad=0.03)
    bar.set_label(layer.label, fontsize=9)
    bar.ax.tick_params(labelsize=8)
    bar.formatter.set_useOffset(False)
    if side == "bottom":
        bar.ax.locator_params(nbins=4)


def add_legend(figure: Figure, panels: Iterable[Any]) -> None:
    """Explain the marks of some panels once, under them all."""
    handles: dict[str, Any] = {}
    for axes in panels:
        handles |= {label: handle for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    if handles:
        style: dict[str, Any] = {"loc": "outside lower center", "ncols": 4, "fontsize": 8, "frameon": False}
        figure.legend(list(handles.values()), list(handles), **style)


def label_axes(axes: Any, names: Sequence[str], title: str, sensors: Array | None) -> None:
    if sensors is not None and (words := mark_sensors(axes, sensors, SENSOR_COLOUR, 4.5, "sensors")):
        title += f" ({words})"
    axes.set(xlabel=names[0], ylabel=names[1], aspect="equal")
    axes.set_title(title, fontsize=10)
    axes.autoscale_view()
    axes.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    axes.locator_params(nbins=5)


def shape_axes(axes: Any, coordinates: Array, thinnest: float, bins: int) -> None:
    """Give a panel the shape of some points, shape (2, n), and ticks that have room."""
    extent = np.ptp(coordinates, axis=1)
    shown = shown_extent(coordinates, thinnest)
    stretch = shown / extent
    axes.set_aspect(stretch[1] / stretch[0])
    for name, side in zip("xy", shown / shown.max(), strict=True):
        axes.locator_params(name, nbins=max(round(bins * side), 2 if name == "y" else 1), steps=[1, 2, 5, 10])
    axes.tick_params(labelsize=8)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize(9)
    # Map coordinates are too long to stand side by side.
    if np.abs(coordinates[0]).max() > 10 * extent[0]:
        axes.tick_params("x", labelrotation=30)
    if (shown > extent).any():
        _add_to_title(axes, "not to scale")


def shown_extent(coordinates: Array, thinnest: float) -> Array:
    """Return the sides of the box round points, shape (d, n), with none under a share of the longest."""
    extent = np.ptp(coordinates, axis=1)
    return np.asarray(extent.clip(thinnest * extent.max()))


def _add_to_title(axes: Any, line: str) -> None:
    axes.title.set_text(f"{axes.get_title()}\n{line}".strip())


def axis_names(mesh: Mesh) -> list[str]:
    return ["xyz"[axis] for axis in spanned_axes(mesh.dim(), embedding_of(mesh))]


def panel_size(mesh: Mesh) -> tuple[float, float]:
    width, height = np.ptp(mesh.p, axis=1)
    ratio = float(np.clip(width / height, 0.4, 3)) ** 0.5
    return 4.2 * ratio, 4.2 / ratio
