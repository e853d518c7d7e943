"""A field in a 3D body: three slices through it, and its surface."""

from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.tri import Triangulation
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from ..base.validation import Array
from ..meshing import simplices
from ..meshing.refine import split_simplices
from ..meshing.simplices import Mesh
from .panels import Sampler, colours_for, hatch, label_axes

_SMOOTH_TRIANGLES = 4_000
# A side that is shorter than this share of the longest is stretched to it.
_THINNEST = 0.25
# Sensors within this share of the body's extent across a slice are drawn on it.
_NEAR = 0.06


def draw_solid(
    figure: Any,
    mesh: Mesh,
    sampler: Sampler,
    centre: Array,
    title: str,
    level: float | None,
    sensors: Array,
    margin: Sampler | None = None,
) -> None:
    """Fill a subfigure with slices through `centre`, the surface as seen from that side, and one colour bar.

    The slices are hatched where a `margin` is negative.
    """
    extent = np.ptp(mesh.p, axis=1)
    slices = {normal: _smoothed(*_slice(mesh, normal, centre)) for normal in (2, 1, 0)}
    values = {normal: sampler(points) for normal, (points, _) in slices.items()}
    towards = _viewpoint(mesh, centre)
    faces = _faces_towards(mesh, towards)
    on_faces = sampler(faces.mean(axis=1))
    colours = colours_for(np.concatenate([*values.values(), on_faces]), level)
    scale = ScalarMappable(Normalize(colours["vmin"], colours["vmax"]), colours["cmap"])
    for number, (normal, (points, triangles)) in enumerate(slices.items(), 1):
        axes, view = figure.add_subplot(1, 4, number), [axis for axis in range(3) if axis != normal]
        if len(triangles):
            triangulation = Triangulation(points[:, view[0]], points[:, view[1]], triangles)
            axes.tripcolor(triangulation, values[normal], shading="gouraud", rasterized=True, **colours)
        near = np.abs(sensors[:, normal] - centre[normal]) < _NEAR * extent[normal]
        height = round(float(centre[normal]), 2 - int(np.floor(np.log10(extent[normal])))) + 0.0
        names = ["xyz"[axis] for axis in view]
        label_axes(axes, names, f"{'xyz'[normal]} = {height:.10g}", sensors[near][:, view])
        _frame(axes, mesh.p[view])
        if margin is not None and len(triangles):
            hatch(axes, triangulation, margin(points))
    _draw_surface(figure.add_subplot(1, 4, 4, projection="3d"), mesh, faces, scale.to_rgba(on_faces), towards)
    figure.colorbar(scale, ax=figure.axes, shrink=0.8, pad=0.04)
    figure.suptitle(title, fontsize=11)


def _frame(axes: Any, coordinates: Array) -> None:
    extent = np.ptp(coordinates, axis=1)
    shown = extent.clip(_THINNEST * extent.max())
    axes.set(xlim=(coordinates[0].min(), coordinates[0].max()), ylim=(coordinates[1].min(), coordinates[1].max()))
    axes.set_aspect((shown / extent)[1] / (shown / extent)[0])
    for name, side in zip("xy", shown / shown.max(), strict=True):
        axes.locator_params(name, nbins=max(round(4 * side), 1))
    # Map coordinates are too long to stand side by side.
    if np.abs(coordinates[0]).max() > 10 * extent[0]:
        axes.tick_params("x", labelrotation=30)
    if (shown > extent).any():
        axes.set_title(f"{axes.get_title()}\nnot to scale", fontsize=10)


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


def _faces_towards(mesh: Mesh, direction: Array) -> Array:
    """Return the corners, shape (f, 3, 3), of small triangles on the facets that a viewer can see."""
    facets, extent = mesh.boundary_facets(), np.ptp(mesh.p, axis=1)
    stretch = extent.clip(_THINNEST * extent.max()) / extent
    facets = facets[simplices.facet_normals(mesh, facets) @ (direction / stretch) > 0]
    points, triangles = _smoothed(mesh.p.T, mesh.facets[:, facets].T)
    return np.asarray(points[triangles])


def _draw_surface(axes: Any, mesh: Mesh, faces: Array, colours: Array, towards: Array) -> None:
    lower, upper = mesh.p.min(axis=1), mesh.p.max(axis=1)
    shown = (upper - lower).clip(_THINNEST * (upper - lower).max())
    axes.add_collection3d(Poly3DCollection(faces, facecolors=colours, antialiased=False, lw=0, rasterized=True))
    axes.set(xlim=(lower[0], upper[0]), ylim=(lower[1], upper[1]), zlim=(lower[2], upper[2]))
    axes.set(xticks=[], yticks=[], zticks=[], proj_type="ortho")
    for axis, name in zip((axes.xaxis, axes.yaxis, axes.zaxis), "xyz", strict=True):
        axis.set_label_text(name)
        axis.labelpad = -12
    axes.set_box_aspect(tuple(shown))
    axes.view_init(*np.degrees([np.arctan2(towards[2], np.hypot(*towards[:2])), np.arctan2(towards[1], towards[0])]))
    axes.set_title("surface" + "\nnot to scale" * bool((shown > upper - lower).any()), fontsize=10)
