"""Fields in a 3D body: three slices through each, their surfaces, and the sensors in a transparent body."""

from collections.abc import Sequence
from itertools import combinations, pairwise
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from ..base.validation import Array
from ..meshing import simplices
from ..meshing.refine import split_simplices
from ..meshing.simplices import Mesh
from .canvas import PAGE_WIDTH
from .panels import (
    Layer,
    Marks,
    Painted,
    add_colour_bar,
    add_legend,
    hatch,
    label_axes,
    paint,
    shape_axes,
    shown_extent,
)
from .sensors import SENSOR_COLOUR, dot_style, is_crowded, mark_sensors
from .spots import mark_on_plane

_SMOOTH_TRIANGLES = 4_000
# A side that is shorter than this share of the longest is stretched to it.
_THINNEST = 0.25
# Sensors within this share of the body's extent across a slice are drawn on it.
_NEAR = 0.06
# So many sensors can each have a mark on every slice, and a stem, without hiding the field or one another.
_FEW_SENSORS = 40
# Facets whose normals have a smaller cosine meet in an edge of the body.
_CREASE = 0.75
# In inches: the width of a slice, the words round a row of them, a line on hatching, and the row of whole bodies.
_SLICE = 1.55
_WORDS = 0.85
_HATCH_LINE = 0.2
_BODIES = 2.3


class Solid:
    """A 3D mesh, seen in slices through `centre` and from that side. Its `points`, shape (p, 3), are those on show."""

    def __init__(self, mesh: Mesh, marks: Marks, centre: Array) -> None:
        self._mesh = mesh
        self._marks = marks
        self._centre = centre
        self._extent = np.ptp(mesh.p, axis=1)
        self._shown = shown_extent(mesh.p, _THINNEST)
        self._slices = {normal: _smoothed(*_slice(mesh, normal, centre)) for normal in (2, 1, 0)}
        self._towards = _viewpoint(mesh, centre)
        facets = mesh.boundary_facets()
        self._facets = mesh.facets[:, facets].T
        self._normals = simplices.facet_normals(mesh, facets)
        self._is_in_sight = self._normals @ (self._towards * self._extent / self._shown) > 0
        corners, triangles = _smoothed(mesh.p.T, self._facets[self._is_in_sight])
        self._faces = corners[triangles]
        parts = [points for points, _ in self._slices.values()] + [self._faces.mean(axis=1)]
        self.points = np.vstack(parts)
        self._parts = [slice(*ends) for ends in pairwise(np.cumsum([0, *map(len, parts)]))]

    def height(self, count: int) -> float:
        """Return the inches that so many layers need on a page."""
        return 0.3 + sum(self._row_heights(count))

    def _row_heights(self, count: int) -> list[float]:
        x, y, z = self._shown
        words = _WORDS + _HATCH_LINE * (self._marks.margin is not None)
        slices = words + _SLICE * float(np.clip(max(y / x, z / x, z / y), 0.6, 1))
        return [slices] * count + [min(_BODIES, PAGE_WIDTH / (count + 1))]

    def draw(self, figure: Figure, layers: Sequence[Layer]) -> list[Painted]:
        """Draw a row of slices for each layer, with its colour bar, and under them a row of whole bodies."""
        count = len(layers)
        *rows, bodies = figure.subfigures(count + 1, squeeze=False, height_ratios=self._row_heights(count))[:, 0]
        painted = []
        for row, layer in zip(rows, layers, strict=True):
            panels = row.subplots(1, 3)
            for axes, normal, part in zip(panels, self._slices, self._parts, strict=False):
                painted += self._draw_slice(axes, normal, layer, part)
            add_colour_bar(panels, layer)
            row.suptitle(layer.title, fontsize=11)
        *surfaces, sensors = bodies.subplots(1, count + 1, subplot_kw={"projection": "3d"})
        for axes, layer in zip(surfaces, layers, strict=True):
            painted.append(self._draw_surface(axes, layer))
            self._frame(axes, f"{layer.title.split()[0].rstrip(',')}: surface" if count > 1 else "Surface")
        self._draw_sensors(sensors)
        add_legend(figure, rows[0].axes)
        return painted

    def _draw_slice(self, axes: Any, normal: int, layer: Layer, part: slice) -> list[Painted]:
        points, triangles = self._slices[normal]
        view = [axis for axis in range(3) if axis != normal]
        height = round(float(self._centre[normal]), 2 - int(np.floor(np.log10(self._extent[normal])))) + 0.0
        title = f"Slice at {'xyz'[normal]} = {height:.10g}"
        label_axes(axes, [self._marks.names[axis] for axis in view], title, None)
        axes.title.set_fontsize(9)
        coordinates = self._mesh.p[view]
        shape_axes(axes, coordinates, _THINNEST, 4)
        painted = []
        if len(triangles):
            triangulation = Triangulation(points[:, view[0]], points[:, view[1]], triangles)
            painted.append((paint(axes, triangulation, layer.values[part], layer.colours), part))
            if self._marks.margin is not None:
                hatch(axes, triangulation, self._marks.margin(points))
        self._mark_sensors(axes, normal, view)
        # Each slice shows all the spots, as seen from above it.
        mark_on_plane(axes, layer.spots, view)
        axes.set(xlim=(coordinates[0].min(), coordinates[0].max()), ylim=(coordinates[1].min(), coordinates[1].max()))
        return painted

    def _mark_sensors(self, axes: Any, normal: int, view: list[int]) -> None:
        sensors = self._marks.sensors
        assert sensors is not None
        is_near = np.abs(sensors[:, normal] - self._centre[normal]) < _NEAR * self._extent[normal]
        mark_sensors(axes, sensors[is_near][:, view], SENSOR_COLOUR, 4.5, "sensors on the slice")
        if 0 < (~is_near).sum() <= _FEW_SENSORS:
            style = dot_style(2.8, _FEW_SENSORS) | {"color": "white", "clip_on": False}
            axes.plot(*sensors[~is_near][:, view].T, "o", label="sensors before or behind it", **style)

    def _draw_surface(self, axes: Any, layer: Layer) -> Painted:
        colours = {"cmap": layer.colours.cmap, "norm": layer.colours.norm}
        surface = Poly3DCollection(self._faces, antialiased=False, lw=0, rasterized=True, **colours)
        surface.set_array(layer.values[self._parts[-1]])
        axes.add_collection3d(surface)
        return surface, self._parts[-1]

    def _draw_sensors(self, axes: Any) -> None:
        """Draw the body as a wire frame, which hides no sensor, and whose sensors hide no field."""
        sensors = self._marks.sensors
        assert sensors is not None
        axes.add_collection3d(Line3DCollection(self._wires(), colors="0.35", linewidths=0.7))
        is_pixel = is_crowded(sensors)
        alone = sensors[~is_pixel]
        if 0 < len(alone) <= _FEW_SENSORS:
            feet = np.column_stack([alone[:, :2], np.full(len(alone), self._mesh.p[2].min())])
            axes.add_collection3d(Line3DCollection(np.stack([alone, feet], axis=1), colors="0.6", linewidths=0.4))
        for group in filter(len, (sensors[is_pixel], alone)):
            style = dot_style(4.5, len(group))
            axes.plot(*group.T, "o", color=SENSOR_COLOUR, zorder=10, rasterized=len(group) > 1000, **style)
        self._frame(axes, f"All {len(sensors):,} sensors" if len(sensors) > 1 else "The sensor")

    def _wires(self) -> Array:
        """Return the ends, shape (s, 2, 3), of the edges along which the boundary bends sharply or turns from sight."""
        ends = np.sort(self._facets[:, simplices.EDGES[2]], axis=2).reshape(-1, 2)
        order = np.lexsort(ends.T)
        is_pair = (ends[order[1:]] == ends[order[:-1]]).all(axis=1)
        edges = order[1:][is_pair]
        first, second = edges // 3, order[:-1][is_pair] // 3
        is_crease = (self._normals[first] * self._normals[second]).sum(axis=1) < _CREASE
        is_horizon = self._is_in_sight[first] != self._is_in_sight[second]
        return np.asarray(self._mesh.p.T[ends[edges[is_crease | is_horizon]]])

    def _frame(self, axes: Any, title: str) -> None:
        lower, upper = self._mesh.p.min(axis=1), self._mesh.p.max(axis=1)
        axes.set(xlim=(lower[0], upper[0]), ylim=(lower[1], upper[1]), zlim=(lower[2], upper[2]))
        axes.set(xticks=[], yticks=[], zticks=[], proj_type="ortho")
        for axis, name in zip((axes.xaxis, axes.yaxis, axes.zaxis), "xyz", strict=True):
            axis.set_label_text(name, fontsize=9)
            axis.labelpad = -14
        axes.set_box_aspect(tuple(self._shown))
        x, y, z = self._towards
        axes.view_init(*np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]))
        axes.set_title(title + "\nnot to scale" * bool((self._shown > self._extent).any()), fontsize=9)


def _slice(mesh: Mesh, normal: int, centre: Array) -> tuple[Array, Array]:
    """Return the points, shape (p, 3), and the triangles in which a plane cuts the cells."""
    along, offsets = mesh.p[normal], mesh.p[:, mesh.t].mean(axis=1).T - centre
    # Moving the plane a hair towards the nearest cell keeps it off the vertices, and in the body.
    side = 1 if offsets[np.linalg.norm(offsets, axis=1).argmin(), normal] > 0 else -1
    height = centre[normal] + side * max(1e-8 * np.ptp(along), 4 * np.spacing(np.abs(along).max()))
    count = (along[mesh.t] > height).sum(axis=0)
    cells = mesh.t.T[count % 4 > 0]
    ends = mesh.p.T[cells[:, list(combinations(range(4), 2))]]
    first, second = np.moveaxis(ends[..., normal] - height, 2, 0)
    is_cut = (first > 0) != (second > 0)
    crossings = ends[:, :, 0] + (first / np.where(is_cut, first - second, 1))[..., None] * (
        ends[:, :, 1] - ends[:, :, 0]
    )
    # Three or four edges of a cell are cut. In this order the first and the last of four are opposite.
    starts, has_four = np.cumsum(is_cut.sum(axis=1)) - is_cut.sum(axis=1), is_cut.sum(axis=1) == 4
    points, triangles = crossings[is_cut], np.r_[starts, starts[has_four] + 1][:, None] + np.arange(3)
    # Slivers, where the plane grazes a cell, would show as scratches.
    areas = simplices.measures(points[triangles])
    return points, triangles[areas > 1e-4 * areas.max(initial=0.0)]


def _smoothed(points: Array, triangles: Array) -> tuple[Array, Array]:
    while 0 < len(triangles) < _SMOOTH_TRIANGLES:
        points, triangles = split_simplices(points, triangles)
    return points, triangles


def _viewpoint(mesh: Mesh, centre: Array) -> Array:
    """Return the direction of the corner of the bounding box that is nearest to a point."""
    middle = (mesh.p.min(axis=1) + mesh.p.max(axis=1)) / 2
    return np.where(centre >= middle, 1, -1) * np.array([0.5, 0.7, 0.5])
