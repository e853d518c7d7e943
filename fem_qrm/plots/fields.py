"""Pictures of results."""

import textwrap
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..base.errors import InputError, format_point
from ..base.validation import Array, finite_number, point_array
from ..io.files import FilePath
from ..meshing import domains
from ..meshing.simplices import Mesh
from ..models.reconstruction import Reconstruction
from .canvas import finish, literal, new_figure
from .panels import Sampler, draw_field, draw_line, hatch_line, hatch_plane, panel_size
from .solids import draw_solid
from .spots import mark_on_line, mark_on_plane


def plot_result(result: Reconstruction, path: FilePath | None, t: float | None, through: Any) -> Figure:
    mesh = result.opened_mesh()
    fields: list[tuple[str, Sampler, float | None]] = []
    if t is None:
        fields.append(
            (f"f at {literal(result.instant)}", lambda x: result.initial(x, outside="nan"), result.background)
        )
        if result.f_std is not None:
            fields.append(("standard deviation of f", lambda x: result.std(x, outside="nan"), None))
    else:
        t = finite_number("t", t)
        fields.append(
            (
                f"u at t = {t:g}{literal(result.unit('time'))}",
                lambda x: result.state(x, t, outside="nan"),
                result.background,
            )
        )
    margin = None if result.harmonic_measure is None else partial(result.support_margin, outside="nan")
    if mesh.dim() == 1:
        figure = new_figure(path, 7.5, 4.2)
        (title, sampler, _), *std = fields
        draw_line(figure.subplots(), mesh, sampler, title, result.sensors, std[0][1] if std else None)
        if margin:
            hatch_line(figure.axes[0], mesh, margin)
    elif mesh.dim() == 2:
        width, height = panel_size(mesh)
        figure = new_figure(path, len(fields) * (width + 1.6), height + 1.0)
        for axes, (title, sampler, level) in zip(
            figure.subplots(1, len(fields), squeeze=False)[0], fields, strict=True
        ):
            draw_field(axes, mesh, sampler, title, level, result.sensors)
            if margin:
                hatch_plane(axes, mesh, margin)
    else:
        deviation = np.abs(result.initial() - result.background)
        centre = mesh.p[:, deviation.argmax()] if through is None else point_array("through", through, 3)[0]
        lower, upper = mesh.p.min(axis=1), mesh.p.max(axis=1)
        if (np.abs(centre - (lower + upper) / 2) > 0.501 * (upper - lower)).any():
            raise InputError(f"through must lie between {format_point(lower)} and {format_point(upper)}.")
        figure = new_figure(path, 15, 4.4 * len(fields))
        for row, (title, sampler, level) in zip(
            figure.subfigures(len(fields), squeeze=False)[:, 0], fields, strict=True
        ):
            draw_solid(row, mesh, sampler, centre, title, level, result.sensors, margin)
    if t is None:
        _mark_spots(figure, result)
    _label(figure, result)
    if result.warnings:
        count = len(result.warnings)
        summary = textwrap.shorten(result.warnings[0], int(10 * figure.get_figwidth()), placeholder=" ...")
        figure.suptitle(f"Warning 1 of {count}: {literal(summary)}", color="firebrick", fontsize=9)
    return finish(figure, path)


def plot_rows(rows: Sequence[Sequence[tuple[str, Sampler]]], mesh: Mesh, path: FilePath | None) -> Figure:
    """Draw rows of titled fields on one 1D or 2D mesh."""
    count = max(map(len, rows))
    figure = new_figure(path, 2.9 * count, 2.5 * len(rows))
    for row, panels in zip(figure.subplots(len(rows), count, squeeze=False), rows, strict=True):
        for axes, (title, sampler) in zip(row, panels, strict=False):
            if mesh.dim() == 1:
                draw_line(axes, mesh, sampler, title, None)
            else:
                draw_field(axes, mesh, sampler, title, None, None)
        for axes in row[len(panels) :]:
            axes.set_axis_off()
    return finish(figure, path)


def plot_against_truth(
    mesh: Mesh, initial: Sampler, sensors: Array, truth: Callable[..., Array], path: FilePath | None
) -> Figure:
    """Draw truth, reconstruction and difference on a 2D mesh."""
    width, height = panel_size(mesh)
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
    mesh = result.opened_mesh()
    height = []
    if mesh.dim() == 3:
        height = [mesh.p[2, np.abs(result.initial() - result.background).argmax()]]
        mesh = domains.rectangle(mesh.p[:2].min(axis=1), mesh.p[:2].max(axis=1))

    def mode(number: int, points: Array) -> Array:
        return modes(np.hstack([points, np.tile(height, (len(points), 1))]), outside="nan")[:, number]

    panels = [(f"mode {number + 1}", partial(mode, number)) for number in range(count)]
    return plot_rows([panels[first : first + 4] for first in range(0, count, 4)], mesh, path)


def _mark_spots(figure: Figure, result: Reconstruction) -> None:
    """In 3D each slice shows all the spots, as seen from above it."""
    if result.mesh.dim() == 1:
        mark_on_line(figure.axes[0], result.spots)
    elif result.mesh.dim() == 2:
        mark_on_plane(figure.axes[0], result.spots)
    else:
        for axes, view in zip(figure.subfigs[0].axes, ((0, 1), (0, 2), (1, 2)), strict=False):
            mark_on_plane(axes, result.spots, view)


def _label(figure: Figure, result: Reconstruction) -> None:
    """Add the units, and name the radius."""
    length = literal(f" [{result.units['length']}]") if "length" in result.units else ""
    for axes in (axes for axes in figure.axes if axes.name != "3d"):
        if axes.get_xlabel():
            axes.set_xlabel(("radius" if result.frame.symmetry else axes.get_xlabel()) + length)
        # A colour bar and a line plot have the value along their height.
        axes.set_ylabel(axes.get_ylabel() + length if axes.get_ylabel() else literal(result.units.get("value", "")))
