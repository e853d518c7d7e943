"""A picture of the set-up: the body, its materials, its tagged boundaries and the sensors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.tri import Triangulation

from ..base.validation import Array
from ..meshing import simplices
from ..meshing.frame import Frame
from ..meshing.simplices import Mesh
from .canvas import Destination, finish, new_figure, with_unit
from .labels import name_points, shortened
from .panels import axis_names
from .sensors import mark_sensors

_MOST_NAMES = 40
_MOST_TAGS = 10
_MOST_EDGES = 50_000
# A side that is shorter than this share of the longest is stretched to it.
_THINNEST = 0.25
_UNTAGGED = "0.95"
_AXIS: dict[str, Any] = {"color": "black", "linestyle": "-.", "linewidth": 1}
# The axes across and up each view of a solid, and the direction towards the viewer.
_VIEWS = {
    "from above": ([0, 1], np.array([0, 0, 1])),
    "from the front": ([0, 2], np.array([0, -1, 0])),
    "from the right": ([1, 2], np.array([1, 0, 0])),
}
# A name, its cells or facets, and its colour.
_Tag = tuple[str, Array, Any]


def plot_layout(
    mesh: Mesh,
    sensors: Array,
    dead: Array,
    path: Destination,
    names: Sequence[str] | None = None,
    length_unit: str | None = None,
    symmetry: str | None = None,
) -> Figure:
    """Draw the body and its `sensors`, shape (m, d), of which some are `dead`, shape (m,). There may be none.

    A solid is seen from three sides, with the sensors, any inclusions and the materials' outlines showing through.
    With a `symmetry`, the radius zero is drawn as its axis or centre, and not as a boundary.
    """
    dim = mesh.dim()
    materials = _coloured(mesh.subdomains or {}, "Set3")
    axis = _axis(mesh, symmetry)
    tagged = _walls(mesh, axis)
    walls = _coloured(tagged, "tab10")
    legend: list[Any] = [Patch(facecolor=colour, edgecolor="0.5", label=name) for name, _, colour in materials]
    legend += [Line2D([], [], color=colour, linewidth=2, label=name) for name, _, colour in walls]
    if left_out := len(mesh.subdomains or {}) + len(tagged) - len(legend):
        legend.append(Line2D([], [], linestyle="", label=f"and {left_out} more tags"))
    if len(axis):
        legend.append(Line2D([], [], label=f"{'centre' if symmetry == 'spherical' else 'axis'} of symmetry", **_AXIS))

    width, height = _panel_size(mesh)
    figure = new_figure(path, width + 2.6, max(height + 1.2, 0.22 * len(legend) + 1.1))
    panels = figure.subplots(1, 3 if dim == 3 else 1, squeeze=False)[0]
    views = [view for view, _ in _VIEWS.values()] if dim == 3 else [list(range(dim))]
    # A line's sensors stand at the height zero.
    seen = [sensors[:, view] if dim > 1 else np.c_[sensors, np.zeros(len(sensors))] for view in views]
    for axes, side, view, points in zip(panels, _VIEWS, views, seen, strict=False):
        if dim == 1:
            _draw_line(axes, mesh, materials, walls)
        elif dim == 2:
            _draw_plane(axes, mesh, materials, walls, axis)
        else:
            _draw_solid(axes, mesh, materials, walls, side)
        if len(axis):
            axes.axvline(0, **_AXIS)
        mark_sensors(axes, points[~dead], "black", 5.5, "sensors")
        if dead.any():
            axes.plot(*points[dead].T, "x", color="red", label="dead sensors")
        _frame(axes, mesh, view, length_unit)

    legend += panels[0].get_legend_handles_labels()[0]
    if legend:
        # Matplotlib would skip a label that begins with an underscore.
        figure.legend(legend, [f" {entry.get_label()}" for entry in legend], loc="outside right center", fontsize=9)
    figure.suptitle(_title(len(mesh.subdomains or {}), len(sensors)))
    if names and len(names) <= _MOST_NAMES:
        # The names are fitted to the layout, so that must settle and then stay.
        for _ in range(2):
            figure.draw_without_rendering()
        figure.set_layout_engine("none")
        for axes, points in zip(panels, seen, strict=True):
            name_points(axes, points, names)
    return finish(figure, path)


def _title(materials: int, sensors: int) -> str:
    parts = [f"{materials} materials"] * (materials > 1)
    parts += [f"{sensors:,} sensor{'s' * (sensors > 1)}"] * bool(sensors)
    return f"The body, with {' and '.join(parts)}" if parts else "The body"


def _axis(mesh: Mesh, symmetry: str | None) -> Array:
    """Return the facets at the radius zero."""
    frame = Frame.around(simplices.vertices(mesh), symmetry)
    rim = mesh.boundary_facets()
    return np.asarray(rim[frame.on_axis(frame.scaled(mesh.p.T).T)[mesh.facets[:, rim]].all(axis=0)])


def _walls(mesh: Mesh, axis: Array) -> dict[str, Array]:
    """Return the tagged boundaries off the `axis`, without a tag for the whole that its parts would hide."""
    tags = mesh.boundaries or {}
    rim = mesh.boundary_facets()
    parts = {name: facets for name, facets in tags.items() if not np.isin(rim, facets).all()}
    shown = parts if parts and np.isin(rim, np.concatenate([axis, *parts.values()])).all() else tags
    off_axis = {name: np.setdiff1d(facets, axis) for name, facets in shown.items()}
    return {name: facets for name, facets in off_axis.items() if len(facets) or not len(shown[name])}


def _coloured(tags: dict[str, Array], palette: str) -> list[_Tag]:
    first = list(tags.items())[:_MOST_TAGS]
    return [(shortened(name), members, colormaps[palette](number)) for number, (name, members) in enumerate(first)]


def _largest_first(tags: list[_Tag]) -> list[_Tag]:
    """Tags may overlap, and a small one must not be painted over."""
    return sorted((tag for tag in tags if len(tag[1])), key=lambda tag: -len(tag[1]))


def _panel_size(mesh: Mesh) -> tuple[float, float]:
    """Return the inches that all the panels take."""
    if mesh.dim() == 1:
        return 7.0, 1.9
    extent = np.ptp(mesh.p, axis=1)
    shown = extent.clip(_THINNEST * extent.max()) / extent.max()
    return (6.4 * max(shown[0], 0.5), 6.0 * shown[1]) if mesh.dim() == 2 else (11.5, 3.4 * shown[1:].max() + 0.4)


def _frame(axes: Any, mesh: Mesh, view: list[int], length_unit: str | None) -> None:
    labels = [with_unit(axis_names(mesh)[axis], length_unit) for axis in view]
    extent = np.ptp(mesh.p[view], axis=1)
    axes.use_sticky_edges = False
    axes.margins(0.08)
    axes.autoscale_view()
    axes.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    axes.locator_params(nbins=5)
    axes.set_xlabel(labels[0])
    # Map coordinates are too long to stand side by side.
    if np.abs(mesh.p[view[0]]).max() > 10 * extent[0]:
        axes.tick_params("x", labelrotation=30)
    if mesh.dim() == 1:
        axes.set(ylim=(-1, 1), yticks=[])
        return
    stretch = extent.clip(_THINNEST * extent.max()) / extent
    axes.set(ylabel=labels[1], aspect=stretch[1] / stretch[0])
    axes.set_title(", ".join(filter(None, [axes.get_title(), "not to scale" * bool(stretch.max() > 1)])), fontsize=10)


def _draw_line(axes: Any, mesh: Mesh, materials: list[_Tag], walls: list[_Tag]) -> None:
    x = mesh.p[0]
    half = 0.14
    for _, cells, colour in [("", np.arange(mesh.nelements), _UNTAGGED), *_largest_first(materials)]:
        ends = x[mesh.t[:, cells]]
        axes.broken_barh(list(zip(ends[0], ends[1] - ends[0], strict=True)), (-half, 2 * half), color=colour, lw=0.3)
    axes.vlines(x, -half, -half / 2, colors="0.5", linewidths=0.4)
    for _, facets, colour in _largest_first(walls):
        axes.vlines(x[mesh.facets[0, facets]], -1.5 * half, 1.5 * half, colors=[colour], linewidths=2.5)


def _draw_plane(axes: Any, mesh: Mesh, materials: list[_Tag], walls: list[_Tag], axis: Array) -> None:
    points = simplices.vertices(mesh)
    for _, cells, colour in [("", np.arange(mesh.nelements), _UNTAGGED), *_largest_first(materials)]:
        # One filled contour is a single polygon, however many cells it covers.
        part = Triangulation(points[:, 0], points[:, 1], mesh.t.T[cells])
        axes.tricontourf(part, np.ones(len(points)), levels=[0, 2], colors=[colour])
    if mesh.nfacets < _MOST_EDGES:
        _draw_edges(axes, points[mesh.facets.T], colors="black", alpha=0.15, linewidths=0.3, rasterized=True)
    _draw_edges(axes, points[mesh.facets.T[np.setdiff1d(mesh.boundary_facets(), axis)]], colors="0.4", linewidths=0.8)
    for _, facets, colour in _largest_first(walls):
        _draw_edges(axes, points[mesh.facets.T[facets]], colors=[colour], linewidths=2)


def _draw_solid(axes: Any, mesh: Mesh, materials: list[_Tag], walls: list[_Tag], side: str) -> None:
    view, towards = _VIEWS[side]
    points = simplices.vertices(mesh)
    flat = points[:, view]
    colours = np.tile(to_rgba(_UNTAGGED), (mesh.nelements, 1))
    for _, cells, colour in _largest_first(materials):
        colours[cells] = colour
    rim = mesh.boundary_facets()
    faces = rim[simplices.facet_normals(mesh, rim) @ towards > 0]
    faces = faces[np.argsort(points[mesh.facets[:, faces]].mean(axis=0) @ towards)]
    style: dict[str, Any] = {"antialiased": False, "linewidths": 0, "rasterized": True}
    axes.add_collection(PolyCollection(flat[mesh.facets.T[faces]], facecolors=colours[mesh.f2t[0, faces]], **style))

    for _, cells, colour in _largest_first(materials):
        facets, counts = np.unique(mesh.t2f[:, cells], return_counts=True)
        surface = mesh.facets.T[facets[counts == 1]]
        if not np.isin(facets, rim).any():
            axes.add_collection(PolyCollection(flat[surface], facecolors=colour, **style))
        _draw_edges(axes, _outline(flat, surface), colors=[0.6 * np.array(colour[:3])], linewidths=0.8)
    _draw_edges(axes, _outline(flat, mesh.facets.T[rim]), colors="0.4", linewidths=0.8)
    # A wall that is seen edge on is a line, which the outline of one seen face on would hide.
    for _, facets, colour in sorted(walls, key=lambda tag: -simplices.measures(flat[mesh.facets.T[tag[1]]]).sum()):
        _draw_edges(axes, _outline(flat, mesh.facets.T[facets]), colors=[colour], linewidths=2)
    axes.set_title(side)


def _outline(points: Array, triangles: Array) -> Array:
    """Return the segments, shape (s, 2, 2), at which a projected surface ends or folds back."""
    corners = np.sort(triangles, axis=1)[:, [[0, 1, 2], [1, 2, 0], [0, 2, 1]]].reshape(-1, 3)
    spans = points[corners[:, 1:]] - points[corners[:, :1]]
    turns = np.linalg.det(spans)
    sides = np.sign(turns) * (np.abs(turns) > 1e-6 * np.linalg.norm(spans, axis=2).prod(axis=1))
    edges, first = simplices.row_numbers(corners[:, :2])
    # Within the surface an edge has a triangle on either side.
    is_inner = (np.bincount(edges, sides) == 0) & (np.bincount(edges, np.abs(sides)) > 0)
    return np.asarray(points[corners[first[~is_inner], :2]])


def _draw_edges(axes: Any, segments: Array, **style: Any) -> None:
    axes.add_collection(LineCollection(list(segments), **style))
