"""Move flat facets out to the curved boundary that the sensors stand on.

Chords make a convex body too small. The radius is short by only a few parts in a thousand, but the width of a deep
source is read from the small difference between two travel times, and comes out too narrow by a tenth.
"""

from dataclasses import replace

import numpy as np

from ..base.validation import Array
from ..meshing import simplices
from ..meshing.body import Body
from ..meshing.locate import Location
from ..meshing.simplices import Mesh
from .surface import Surface


def on_true_outline(body: Body, given: Mesh, sensors: Array) -> Body:
    """Return the body with its boundary where, on average, the smooth one through the vertices of `given` is.

    Its mesh is `given`, perhaps refined. `sensors`, shape (m, d), are the scaled ones on the boundary. Unless they
    lie on that smooth boundary, rather than on the facets, the body is returned as it is.
    """
    if body.dim == 1 or simplices.is_curved(body.mesh) or not len(sensors):
        return body
    surface = Surface(given, body.frame.boundary(given))
    where = surface.locate(sensors)
    offsets = sensors - surface.probes(where) @ surface.points
    # Sensors on the vertices cannot tell, and rounding must not decide for them.
    if np.sum((offsets - _bulge(given, surface, where)) ** 2) + 1e-12 > np.sum(offsets**2) / 2:
        return body
    mesh, dim = body.mesh, body.dim
    facets = mesh.facets[:, body.boundary].T
    corners = mesh.p.T[facets]
    # These barycentric points integrate a quadratic over a facet.
    rule = (1 + (dim * np.eye(dim) - 1) / np.sqrt(dim + 1)) / dim
    bulges = _bulge(given, surface, surface.locate((rule @ corners).reshape(-1, dim))).reshape(corners.shape)
    areas = simplices.measures(corners)
    shifts, weights = np.zeros_like(mesh.p.T), np.full(mesh.nvertices, 1e-300)
    np.add.at(shifts, facets, (areas[:, None] * bulges.mean(axis=1))[:, None])
    np.add.at(weights, facets, areas[:, None])
    shifts[body.frame.on_axis(mesh.p), 0] = 0
    points = mesh.p.T + shifts / weights[:, None]
    # Cells that are thinner than the bulge would collapse.
    if (_signed_measures(points, mesh) / _signed_measures(mesh.p.T, mesh)).min() < 0.5:
        return body
    return replace(body, mesh=simplices.with_points(mesh, points))


def _bulge(mesh: Mesh, surface: Surface, where: Location) -> Array:
    """Return the vectors, shape (p, d), from located points to the smooth boundary, which is quadratic on a facet."""
    first, second = simplices.EDGES[surface.dim - 1].T
    nodes = surface.cells[where.cells]
    corners, normals = surface.points[nodes], surface.nodal_normals(mesh)[nodes]
    sagittas = ((corners[:, second] - corners[:, first]) * (normals[:, second] - normals[:, first])).sum(axis=2) / 8
    heights = (4 * where.barycentric[:, first] * where.barycentric[:, second] * sagittas).sum(axis=1)
    return np.asarray(heights[:, None] * simplices.facet_normals(mesh, surface.parents[where.cells]))


def _signed_measures(points: Array, mesh: Mesh) -> Array:
    corners = points[mesh.t.T]
    return np.asarray(np.linalg.det(corners[:, 1:] - corners[:, :1]))
