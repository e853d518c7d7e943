"""One panel of a figure: a field along a line or on a plane mesh."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.tri import Triangulation

from ..base.validation import Array
from ..meshing import simplices
from ..meshing.embedding import embedding_of, spanned_axes
from ..meshing.refine import refined
from ..meshing.simplices import Mesh
from .sensors import mark_sensors

_SMOOTH_CELLS = 4_000
_LINE_POINTS = 600
# It shows on both dark and light colours.
_HATCH = "0.65"
Sampler = Callable[[Array], Array]


def draw_field(
    axes: Any,
    mesh: Mesh,
    sampler: Sampler,
    title: str,
    level: float | None,
    sensors: Array | None,
    span: Array | None = None,
) -> None:
    """Colour a 2D mesh by a field. `span` holds the values that the colours must cover, by default its own."""
    while mesh.nelements < _SMOOTH_CELLS:
        mesh = refined(mesh)
    points = simplices.vertices(mesh)
    values = sampler(points)
    colours = colours_for(values if span is None else span, level)
    image = axes.tripcolor(
        Triangulation(points[:, 0], points[:, 1], mesh.t.T), values, shading="gouraud", rasterized=True, **colours
    )
    axes.add_collection(
        LineCollection(list(points[mesh.facets[:, mesh.boundary_facets()].T]), colors="0.3", linewidths=0.6)
    )
    axes.figure.colorbar(image, ax=axes, shrink=0.9)
    label_axes(axes, axis_names(mesh), title, sensors)


def draw_line(
    axes: Any, mesh: Mesh, sampler: Sampler, title: str, sensors: Array | None, std: Sampler | None = None
) -> None:
    """Draw a field along a 1D mesh, with a band of two standard deviations, and mark the sensors on the axis."""
    x = np.union1d(mesh.p[0], np.linspace(mesh.p.min(), mesh.p.max(), _LINE_POINTS))
    values = sampler(x[:, None])
    axes.plot(x, values, color="C3", label="recovered")
    if std is not None:
        band = 2 * std(x[:, None])
        axes.fill_between(x, values - band, values + band, color="C3", alpha=0.2, lw=0, label="two standard deviations")
    if sensors is not None:
        marks = {"transform": axes.get_xaxis_transform(), "clip_on": False, "color": "deepskyblue", "label": "sensors"}
        axes.plot(sensors[:, 0], np.zeros(len(sensors)), "^", **marks)
        axes.legend(fontsize=8)
    axes.set_xlabel("x")
    axes.set_title(title, fontsize=10)
    axes.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    axes.grid(alpha=0.3)


def hatch_plane(axes: Any, mesh: Mesh, margin: Sampler) -> None:
    """Hatch the part of a 2D mesh where a function is negative."""
    while mesh.nelements < _SMOOTH_CELLS:
        mesh = refined(mesh)
    points = simplices.vertices(mesh)
    hatch(axes, Triangulation(points[:, 0], points[:, 1], mesh.t.T), margin(points))


def hatch(axes: Any, triangulation: Triangulation, margins: Array) -> None:
    margins = np.nan_to_num(margins)
    if margins.min() < 0:
        region = axes.tricontourf(triangulation, margins, levels=[-2, 0], colors="none", hatches=["///"])
        region.set(edgecolor=_HATCH, linewidth=0)
    axes.set_title(f"{axes.get_title()}\nhatched: unsupported by the data", fontsize=10)


def hatch_line(axes: Any, mesh: Mesh, margin: Sampler) -> None:
    x = np.linspace(mesh.p.min(), mesh.p.max(), _LINE_POINTS)
    style = {"facecolor": "none", "edgecolor": _HATCH, "hatch": "///", "label": "unsupported by the data"}
    axes.fill_between(x, 0, 1, where=margin(x[:, None]) < 0, transform=axes.get_xaxis_transform(), **style)
    axes.legend(fontsize=8)


def colours_for(values: Array, level: float | None) -> dict[str, Any]:
    """Use a diverging map about the background only for a field that really has both signs."""
    low, high = (float(np.nanmin(values)), float(np.nanmax(values))) if not np.isnan(values).all() else (0.0, 1.0)
    if level is not None and min(level - low, high - level) > 0.25 * max(level - low, high - level):
        reach = max(level - low, high - level)
        return {"cmap": "RdBu_r", "vmin": level - reach, "vmax": level + reach}
    return {"cmap": "viridis" if level is None else "inferno", "vmin": low, "vmax": high}


def label_axes(axes: Any, names: Sequence[str], title: str, sensors: Array | None) -> None:
    if sensors is not None and (words := mark_sensors(axes, sensors, "deepskyblue", 4.5, "sensors")):
        title += f" ({words})"
    axes.set(xlabel=names[0], ylabel=names[1], aspect="equal")
    axes.set_title(title, fontsize=10)
    axes.autoscale_view()
    axes.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    axes.locator_params(nbins=5)


def axis_names(mesh: Mesh) -> list[str]:
    return ["xyz"[axis] for axis in spanned_axes(mesh.dim(), embedding_of(mesh))]


def panel_size(mesh: Mesh) -> tuple[float, float]:
    width, height = np.ptp(mesh.p, axis=1)
    ratio = float(np.clip(width / height, 0.4, 3)) ** 0.5
    return 4.2 * ratio, 4.2 / ratio
