"""Pictures of fields on a mesh, and of sensors."""

import textwrap
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from ..base.validation import Array, finite_number, point_array
from ..io.files import FilePath
from ..meshing import domains, simplices
from ..meshing.plane import plane_of
from ..meshing.refine import refined
from ..meshing.simplices import Mesh
from ..models.reconstruction import Reconstruction
from .canvas import finish, literal, new_figure

_SMOOTH_CELLS = 4_000
_SLICE_PIXELS = 110

Sampler = Callable[[Array], Array]


def plot_result(result: Reconstruction, path: FilePath | None, t: float | None, through: Any) -> Figure:
    mesh = result.mesh
    fields: list[tuple[str, Sampler, float | None]] = []
    if t is None:
        fields.append(("initial state f", lambda x: result.initial(x, outside="nan"), result.solution.background))
        if result.solution.std is not None:
            fields.append(("standard deviation of f", lambda x: result.std(x, outside="nan"), None))
    else:
        t = finite_number("t", t)
        fields.append((f"u at t = {t:g}", lambda x: result.state(x, t, outside="nan"), result.solution.background))
    if mesh.dim() == 2:
        width, height = _panel_size(mesh)
        figure = new_figure(path, len(fields) * (width + 1.6), height + 1.0)
        for axes, (title, sampler, level) in zip(
            figure.subplots(1, len(fields), squeeze=False)[0], fields, strict=True
        ):
            draw_field(axes, mesh, sampler, title, level, result.sensors)
    else:
        deviation = np.abs(result.initial() - result.solution.background)
        centre = mesh.p[:, deviation.argmax()] if through is None else point_array("through", through, 3)[0]
        figure = new_figure(path, 13, 4.2 * len(fields))
        for row, (title, sampler, level) in zip(figure.subplots(len(fields), 3, squeeze=False), fields, strict=True):
            _draw_slices(row, mesh, sampler, centre, title, level, result.sensors)
    if result.warnings:
        count = len(result.warnings)
        summary = textwrap.shorten(result.warnings[0], int(10 * figure.get_figwidth()), placeholder=" ...")
        figure.suptitle(f"Warning 1 of {count}: {literal(summary)}", color="firebrick", fontsize=9)
    return finish(figure, path)


def plot_rows(rows: Sequence[Sequence[tuple[str, Sampler]]], mesh: Mesh, path: FilePath | None) -> Figure:
    """Draw rows of titled fields on one 2D mesh."""
    count = max(map(len, rows))
    figure = new_figure(path, 2.9 * count, 2.5 * len(rows))
    for row, panels in zip(figure.subplots(len(rows), count, squeeze=False), rows, strict=True):
        for axes, (title, sampler) in zip(row, panels, strict=False):
            draw_field(axes, mesh, sampler, title, None, None)
        for axes in row[len(panels) :]:
            axes.set_axis_off()
    return finish(figure, path)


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
    colours = _colours(values if span is None else span, level)
    image = axes.tripcolor(
        Triangulation(points[:, 0], points[:, 1], mesh.t.T), values, shading="gouraud", rasterized=True, **colours
    )
    axes.add_collection(
        LineCollection(list(points[mesh.facets[:, mesh.boundary_facets()].T]), colors="0.3", linewidths=0.6)
    )
    axes.figure.colorbar(image, ax=axes, shrink=0.9)
    _frame(axes, _axis_names(mesh), title, sensors)


def plot_layout(mesh: Mesh, sensors: Array, dead: Array, path: FilePath | None) -> Figure:
    """Draw the mesh, its tagged boundaries and the sensors; in 3D, as three views of the boundary."""
    points, rim = simplices.vertices(mesh), mesh.boundary_facets()
    views = [[0, 1]] if mesh.dim() == 2 else [[0, 1], [0, 2], [1, 2]]
    width, height = _panel_size(mesh) if mesh.dim() == 2 else (3.8, 3.8)
    figure = new_figure(path, len(views) * (width + 0.8) + 1.8, height + 1.0)

    def lines(facets: Array, view: list[int], **style: Any) -> LineCollection:
        ends = mesh.facets[:, facets].T[:, simplices.EDGES[mesh.dim() - 1]].reshape(-1, 2)
        return LineCollection(list(points[ends][:, :, view]), **style)

    for axes, view in zip(figure.subplots(1, len(views), squeeze=False)[0], views, strict=True):
        shown = np.arange(mesh.nfacets) if mesh.dim() == 2 and mesh.nfacets < 50_000 else rim
        axes.add_collection(lines(shown, view, colors="0.8", linewidths=0.4))
        for number, (name, facets) in enumerate(list((mesh.boundaries or {}).items())[:10]):
            axes.add_collection(
                lines(
                    facets,
                    view,
                    colors=f"C{number}",
                    linewidths=2 if mesh.dim() == 2 else 0.3,
                    label=" " + literal(name),
                )
            )
        axes.plot(*sensors[~dead][:, view].T, "o", color="black", markersize=3, label=" sensors")
        if dead.any():
            axes.plot(*sensors[dead][:, view].T, "x", color="red", label=" dead sensors")
        _frame(axes, [_axis_names(mesh)[i] for i in view], "mesh and sensors", None)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper")
    return finish(figure, path)


def _draw_slices(
    row: Any, mesh: Mesh, sampler: Sampler, centre: Array, title: str, level: float | None, sensors: Array
) -> None:
    lower, upper = mesh.p.min(axis=1), mesh.p.max(axis=1)
    slices = []
    for normal in (2, 1, 0):
        view = [axis for axis in range(3) if axis != normal]
        grid = np.meshgrid(*(np.linspace(lower[axis], upper[axis], _SLICE_PIXELS) for axis in view))
        points = np.insert(np.stack(grid, axis=-1).reshape(-1, 2), normal, centre[normal], axis=1)
        slices.append((normal, view, grid, sampler(points).reshape(grid[0].shape)))
    colours = _colours(np.array([values for *_, values in slices]), level)
    for axes, (normal, view, grid, values) in zip(row, slices, strict=True):
        image = axes.pcolormesh(*grid, values, rasterized=True, **colours)
        near = np.abs(sensors[:, normal] - centre[normal]) < 0.06 * (upper - lower).max()
        _frame(
            axes,
            ["xyz"[axis] for axis in view],
            f"{title} at {'xyz'[normal]} = {centre[normal]:.4g}",
            sensors[near][:, view],
        )
    row[0].figure.colorbar(image, ax=list(row), shrink=0.9)


def _colours(values: Array, level: float | None) -> dict[str, Any]:
    """Use a diverging map about the background only for a field that really has both signs."""
    low, high = (float(np.nanmin(values)), float(np.nanmax(values))) if not np.isnan(values).all() else (0.0, 1.0)
    if level is not None and min(level - low, high - level) > 0.25 * max(level - low, high - level):
        reach = max(level - low, high - level)
        return {"cmap": "RdBu_r", "vmin": level - reach, "vmax": level + reach}
    return {"cmap": "viridis" if level is None else "inferno", "vmin": low, "vmax": high}


def _frame(axes: Any, names: Sequence[str], title: str, sensors: Array | None) -> None:
    if sensors is not None:
        size = 4.5 if len(sensors) < 100 else 3
        axes.plot(
            *sensors.T, "o", color="deepskyblue", markersize=size, markeredgewidth=0, label="sensors", clip_on=False
        )
        title += " (dots: sensors)"
    axes.set(xlabel=names[0], ylabel=names[1], aspect="equal")
    axes.set_title(title, fontsize=10)
    axes.autoscale_view()
    axes.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    axes.locator_params(nbins=5)


def _axis_names(mesh: Mesh) -> list[str]:
    plane = plane_of(mesh)
    return [name for axis, name in enumerate("xyz") if not plane or axis != plane[0]]


def _panel_size(mesh: Mesh) -> tuple[float, float]:
    width, height = np.ptp(mesh.p, axis=1)
    ratio = float(np.clip(width / height, 0.4, 3)) ** 0.5
    return 4.2 * ratio, 4.2 / ratio


def plot_against_truth(
    mesh: Mesh, initial: Sampler, sensors: Array, truth: Callable[..., Array], path: FilePath | None
) -> Figure:
    """Draw truth, reconstruction and difference on a 2D mesh."""
    width, height = _panel_size(mesh)
    figure = new_figure(path, 3 * (0.8 * width + 1.5), 0.8 * height + 0.9)
    both = np.r_[truth(*mesh.p), initial(mesh.p.T)]
    left, middle, right = figure.subplots(1, 3)
    draw_field(left, mesh, lambda x: truth(*x.T), "truth", 0.0, None, both)
    draw_field(middle, mesh, initial, "reconstruction", 0.0, sensors, both)
    draw_field(
        right,
        mesh,
        lambda x: initial(x) - truth(*x.T),
        "difference",
        0.0,
        None,
        np.array([-1, 1]) * np.abs(both).max() / 4,
    )
    return finish(figure, path)


def plot_modes(result: Reconstruction, modes: Callable[..., Array], count: int, path: FilePath | None) -> Figure:
    """Draw the first `count` modes; in 3D, on the plane of constant z through the peak of f."""
    mesh = result.mesh
    height = []
    if mesh.dim() == 3:
        height = [mesh.p[2, np.abs(result.initial() - result.solution.background).argmax()]]
        mesh = domains.rectangle(mesh.p[:2].min(axis=1), mesh.p[:2].max(axis=1))

    def mode(number: int, points: Array) -> Array:
        return modes(np.hstack([points, np.tile(height, (len(points), 1))]), outside="nan")[:, number]

    panels = [(f"mode {number + 1}", partial(mode, number)) for number in range(count)]
    return plot_rows([panels[first : first + 4] for first in range(0, count, 4)], mesh, path)
