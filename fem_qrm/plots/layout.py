"""A picture of a mesh and its sensors."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ..base.validation import Array
from ..io.files import FilePath
from ..meshing import simplices
from ..meshing.simplices import Mesh
from .canvas import finish, literal, new_figure
from .panels import axis_names, label_axes, panel_size
from .sensors import mark_sensors


def plot_layout(mesh: Mesh, sensors: Array, dead: Array, path: FilePath | None) -> Figure:
    """Draw the mesh, its tagged boundaries and the sensors; in 3D, as three views of the boundary."""
    if mesh.dim() == 1:
        return _plot_line(mesh, sensors, dead, path)
    points, rim = simplices.vertices(mesh), mesh.boundary_facets()
    views = [[0, 1]] if mesh.dim() == 2 else [[0, 1], [0, 2], [1, 2]]
    width, height = panel_size(mesh) if mesh.dim() == 2 else (3.8, 3.8)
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
        mark_sensors(axes, sensors[~dead][:, view], "black", 4.5, " sensors")
        if dead.any():
            axes.plot(*sensors[dead][:, view].T, "x", color="red", label=" dead sensors")
        label_axes(axes, [axis_names(mesh)[i] for i in view], "mesh and sensors", None)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper")
    return finish(figure, path)


def _plot_line(mesh: Mesh, sensors: Array, dead: Array, path: FilePath | None) -> Figure:
    figure = new_figure(path, 8.5, 2.2)
    axes = figure.subplots()
    axes.plot(np.sort(mesh.p[0]), np.zeros(mesh.nvertices), "|-", color="0.7")
    for name, facets in list((mesh.boundaries or {}).items())[:10]:
        ends = mesh.p[0, mesh.facets[0, facets]]
        axes.plot(ends, 0 * ends, "|", markersize=22, markeredgewidth=2, label=" " + literal(name))
    axes.plot(sensors[~dead], 0 * sensors[~dead], "o", color="black", markersize=4, label=" sensors")
    if dead.any():
        axes.plot(sensors[dead], 0 * sensors[dead], "x", color="red", label=" dead sensors")
    axes.set(xlabel="x", yticks=[], title="mesh and sensors")
    figure.legend(loc="outside right upper")
    return finish(figure, path)
