"""Shapes with a curved boundary, which their meshes remember."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial import Delaunay, KDTree

from ...base import limits
from ...base.errors import InputError
from ...base.ties import exceeds
from ...base.validation import Array, point_array, positive_number
from .. import simplices
from ..boundary.known import KnownCurves, KnownSphere, remember_shape
from ..simplices import Mesh
from .grids import divisions, edge_length, lattice

_Curve = Callable[[Array], Array]
# A mesh remembers its curve by about this many points.
_KNOWN_POINTS = 1500


def disk(radius: float = 1.0, *, centre: Any = (0, 0), size: float | None = None, curved: bool = False) -> Mesh:
    """Mesh a disk.

    Parameters
    ----------
    radius : float
    centre : array_like, shape (2,)
    size : float, optional
        Edge length. The default is radius/12.
    curved : bool
        Make second-order cells that follow the circle.

    Returns
    -------
    skfem.MeshTri1 or skfem.MeshTri2
    """
    radius = positive_number("radius", radius)
    return ellipse(radius, radius, centre=centre, size=size, curved=curved)


def ellipse(
    a: float = 1.5, b: float = 1.0, *, centre: Any = (0, 0), size: float | None = None, curved: bool = False
) -> Mesh:
    """Mesh an ellipse.

    Parameters
    ----------
    a, b : float
        Semi-axes along x and y.
    centre, size, curved
        As for `disk`. The default size is min(a, b)/12.

    Returns
    -------
    skfem.MeshTri1 or skfem.MeshTri2
    """
    a, b = positive_number("a", a), positive_number("b", b)
    return star(
        lambda angle: a * b / np.hypot(b * np.cos(angle), a * np.sin(angle)), centre=centre, size=size, curved=curved
    )


def annulus(
    inner: float = 0.4,
    outer: float = 1.0,
    *,
    centre: Any = (0, 0),
    size: float | None = None,
    curved: bool = False,
) -> Mesh:
    """Mesh a ring, with loops tagged ``inner`` and ``outer``.

    Parameters
    ----------
    inner, outer : float
        Radii.
    centre, size, curved
        As for `disk`. The default size is (outer - inner)/12.

    Returns
    -------
    skfem.MeshTri1 or skfem.MeshTri2
    """
    inner, outer = positive_number("inner", inner), positive_number("outer", outer)
    if inner >= outer:
        raise InputError(f"inner must be less than outer, got {inner:g} and {outer:g}.")
    size = min(edge_length(size, (outer - inner) / 12), (outer - inner) / 1.5)
    loops = {"outer": lambda angle: outer + 0 * angle, "inner": lambda angle: inner + 0 * angle}
    return _between_curves(loops, centre, size, curved)


def star(
    radius: _Curve | None = None, *, centre: Any = (0, 0), size: float | None = None, curved: bool = False
) -> Mesh:
    """Mesh the inside of a smooth star-shaped curve.

    Parameters
    ----------
    radius : callable, optional
        Maps an array of angles to positive radii. The default is five petals, 1 + 0.2 cos(5 angle).
    centre, size, curved
        As for `disk`. The default size is 1/12 of the smallest radius.

    Returns
    -------
    skfem.MeshTri1 or skfem.MeshTri2
    """
    outline = radius or (lambda angle: 1 + 0.2 * np.cos(5 * angle))
    if not callable(outline):
        raise InputError(f"radius must be a function of the angle, got {radius!r}. For a number use disk.")
    radii = np.asarray(outline(np.linspace(0, 2 * np.pi, 721)), dtype=float)
    if radii.shape != (721,) or not (radii > 0).all() or not np.isclose(radii[0], radii[-1], rtol=1e-6, atol=0):
        raise InputError("radius must map an array of angles to positive radii, with a period of 2 pi.")
    return _between_curves({"boundary": outline}, centre, edge_length(size, radii.min() / 12), curved)


def ball(radius: float = 1.0, *, centre: Any = (0, 0, 0), size: float | None = None, curved: bool = False) -> Mesh:
    """Mesh a ball.

    Parameters
    ----------
    radius : float
    centre : array_like, shape (3,)
    size : float, optional
        Radial edge length. The default is radius/6.
    curved : bool
        Make second-order cells that follow the sphere.

    Returns
    -------
    skfem.MeshTet1 or skfem.MeshTet2
    """
    radius = positive_number("radius", radius)
    layers = divisions(radius / edge_length(size, radius / 6))
    cube = lattice([np.linspace(-1, 1, 2 * layers + 1)] * 3, mirrored=True)
    points = cube.p.T
    shell = np.abs(points).max(axis=1, keepdims=True)
    # Equal steps in angle keep the cells near the cube's edges from being squeezed.
    direction = np.tan(np.pi / 4 * points / np.maximum(shell, 1e-300))
    points = shell * direction / np.maximum(np.linalg.norm(direction, axis=1, keepdims=True), 1e-300)
    mesh = simplices.with_points(cube, points)
    rim = mesh.boundary_facets()
    if curved:
        points = simplices.second_order_points(mesh)
        middles = mesh.nvertices + np.unique(simplices.facet_edges(mesh, rim))
        points[middles] /= np.linalg.norm(points[middles], axis=1, keepdims=True)
    centre = point_array("centre", centre, 3)[0]
    mesh = simplices.with_tags(simplices.with_points(mesh, radius * points + centre), {}, {"boundary": rim})
    return remember_shape(mesh, KnownSphere(centre, radius))


def _on_curve(radius: _Curve, angle: Array) -> Array:
    return np.asarray(radius(angle))[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def _between_curves(loops: dict[str, _Curve], centre: Any, size: float, curved: bool) -> Mesh:
    """Triangulate inside the first loop and outside the others."""
    dense = np.linspace(0, 2 * np.pi, 20001)
    rims = []
    for radius in loops.values():
        length = np.r_[0, np.cumsum(np.linalg.norm(np.diff(_on_curve(radius, dense), axis=0), axis=1))]
        count = max(12, divisions(length[-1] / size))
        rims.append(_on_curve(radius, np.interp(np.arange(count) * length[-1] / count, length, dense)))
    rim = np.vstack(rims)

    def inside(points: Array) -> Array:
        angle, distance = np.arctan2(points[:, 1], points[:, 0]) % (2 * np.pi), np.hypot(*points.T)
        outer, *holes = (radius(angle) for radius in loops.values())
        return np.logical_and.reduce([distance < outer] + [distance > hole for hole in holes])

    columns, rows = np.ceil(np.abs(rim).max(axis=0) / size / [1, np.sqrt(0.75)]).astype(int) + 1
    limits.refuse_past(limits.CELLS, 6.0 * columns * rows, "cells", "Raise size.")
    i, j = np.mgrid[-columns : columns + 1, -rows : rows + 1].reshape(2, -1)
    free = size * np.column_stack([i + j % 2 / 2, j * np.sqrt(0.75)])
    free = free[inside(free) & exceeds(KDTree(rim).query(free)[0], size / np.sqrt(2))]
    points = np.vstack([rim, free])
    for smoothing in (True, False):
        # The jitter settles cocircular points in the same way at every scale.
        cells = Delaunay(points / size + 1e-6 * np.random.default_rng(0).random(points.shape)).simplices
        cells = cells[inside(points[cells].mean(axis=1)) & _not_across_a_bay(cells, rims)]
        mesh = simplices.make_mesh(points, cells)
        for _ in range(4 * smoothing):
            ends = np.hstack([mesh.facets, mesh.facets[::-1]])
            total = np.column_stack([np.bincount(ends[0], column[ends[1]]) for column in points.T])
            points[len(rim) :] = (total / np.bincount(ends[0])[:, None])[len(rim) :]
    facets = mesh.boundary_facets()
    if len(facets) != len(rim) or mesh.facets[:, facets].max() >= len(rim):
        raise InputError(f"size={size:g} is too large to follow this outline. Lower it.")
    loop = np.searchsorted(np.cumsum([len(part) for part in rims]), mesh.facets[0, facets], side="right")
    boundaries = {"boundary": facets} | {name: facets[loop == i] for i, name in enumerate(loops)}
    if curved:
        points = simplices.second_order_points(mesh)
        for name, radius in loops.items():
            middles = mesh.nvertices + boundaries[name]
            points[middles] = _on_curve(radius, np.arctan2(*points[middles].T[::-1]) % (2 * np.pi))
    centre = point_array("centre", centre, 2)[0]
    known = KnownCurves(centre + np.vstack(_over_facets(list(loops.values()), rims)))
    return remember_shape(simplices.with_tags(simplices.with_points(mesh, points + centre), {}, boundaries), known)


def _over_facets(loops: list[_Curve], rims: list[Array]) -> list[Array]:
    """Return points of each loop from every vertex of its rim to the next, shape (f, q, 2)."""
    steps = np.linspace(0, 1, 2 + max(_KNOWN_POINTS // sum(map(len, rims)), 3))
    arcs = []
    for radius, rim in zip(loops, rims, strict=True):
        ends = np.r_[np.arctan2(rim[:, 1], rim[:, 0]) % (2 * np.pi), 2 * np.pi]
        angles = ends[:-1, None] + np.diff(ends)[:, None] * steps
        arcs.append(_on_curve(radius, angles.ravel()).reshape(*angles.shape, 2))
    return arcs


def _not_across_a_bay(cells: Array, rims: list[Array]) -> Array:
    """Tell apart the slivers that three nodes of one loop span outside the polygon."""
    keep, start = np.ones(len(cells), dtype=bool), 0
    for number, rim in enumerate(rims):
        on_loop = np.flatnonzero(((cells >= start) & (cells < start + len(rim))).all(axis=1))
        corners = rim[np.sort(cells[on_loop], axis=1) - start]
        turn = np.linalg.det(corners[:, 1:] - corners[:, :1])
        keep[on_loop] = turn > 0 if number == 0 else turn < 0
        start += len(rim)
    return keep
