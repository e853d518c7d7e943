"""Tell sensors on the boundary from those inside the body, and refuse those outside."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy.spatial import KDTree

from ..base.errors import InputError, format_point
from ..base.validation import Array
from ..meshing import simplices
from ..meshing.body import Body
from ..meshing.embedding import embedding_of, without_idle_coordinates
from ..meshing.locate import Locator
from ..meshing.simplices import Mesh
from ..problem.data import Readings

AnyReadings = TypeVar("AnyReadings", bound=Readings)

# A sensor counts as on the boundary within this share of the body's thickness, for a surveyor's slip,
# or on a coarse mesh within half a facet's radius, up to the second share.
_SLIP = 0.05
_COARSE_SLIP = 0.15
# Farther from the facets, it must be within this share of that from the true boundary.
_ON_CURVE = 0.5
# On a line, sensors often crowd just inside an end, and no coarse facet moves it.
_SLIP_ON_A_LINE = 1e-3


def placed_on(mesh: Mesh, data: AnyReadings) -> AnyReadings:
    """Return a record whose sensors have only the coordinates that a flat mesh or a line has."""
    points = without_idle_coordinates(data.points, mesh.dim(), embedding_of(mesh))
    return data if points is data.points else replace(data, points=points)


def near_boundary(body: Body, points: Array) -> Array:
    """Tell which sensors, at `points` in the user's coordinates, stand on the boundary. The rest must be inside."""
    if points.shape[1] != body.dim:
        hint = {
            1: " If the body is no line, its file holds only an edge: give it a physical group.",
            2: " They do not lie in its plane. If that does not matter, leave their z out.",
        }.get(body.dim if points.shape[1] > body.dim else 3, "")
        raise InputError(
            f"The sensors have {points.shape[1]} coordinates, shape {points.shape}, but the mesh is "
            f"{body.dim}D. Give {body.dim} coordinates for each sensor.{hint}"
        )
    mesh, scaled = body.mesh, body.frame.scaled(points)
    corners = body.boundary_corners
    locator = Locator(corners)
    found = locator.locate(scaled, reach=1.0)
    thickness = body.dim * body.cell_measures.sum() / simplices.measures(corners).sum()
    allowed = np.clip(0.5 * locator.radii[found.cells], _SLIP * thickness, _COARSE_SLIP * thickness)
    if body.dim == 1:
        allowed[:] = _SLIP_ON_A_LINE * thickness
    # On a coarse mesh, the true boundary itself may be farther than that from the facets.
    over_curve = (found.distance > allowed) & (found.distance <= body.margin + allowed)
    over_curve &= body.curves_over(body.boundary[found.cells])
    feet = body.sites(scaled[over_curve], body.boundary[found.cells[over_curve]]).points
    near = found.distance <= allowed
    near[over_curve] = np.linalg.norm(feet - scaled[over_curve], axis=1) <= _ON_CURVE * allowed[over_curve]
    outside = ~near
    if outside.any():
        outside[~near] = ~is_inside(mesh, scaled[~near])
    if outside.any():
        worst = int((outside * found.distance / allowed).argmax())
        raise InputError(
            f"{outside.sum()} of {len(points)} sensors are outside the body and far from the mesh's boundary. The "
            f"worst, number {worst} at {format_point(points[worst])}, is "
            f"{found.distance[worst] * body.frame.length:.3g} away, where {allowed[worst] * body.frame.length:.3g} is "
            f"allowed. {likely_cause(body, points)}"
        )
    return near


def is_inside(mesh: Mesh, points: Array) -> Array:
    """Tell which scaled points lie in a cell."""
    return Locator(mesh.p.T[mesh.t.T]).locate(points, reach=0.0).distance < 1e-9


def likely_cause(body: Body, points: Array) -> str:
    extent = np.ptp(points, axis=0).max()
    ratio = extent / (2 * body.frame.length)
    power = round(np.log10(ratio)) if ratio > 0 else 0
    if power and abs(np.log10(ratio) - power) < 0.3:
        return (
            f"The sensors span {extent:.4g} and the mesh {2 * body.frame.length:.4g}, a factor of about "
            f"{10.0**power:g}: this looks like a unit mismatch (such as mm and m). Convert one of them."
        )
    rim = KDTree(body.mesh.p.T[body.mesh.boundary_nodes()])
    if body.dim == 2 and rim.query(body.frame.scaled(points[:, ::-1]))[0].max() < 0.1:
        return "They would fit with x and y swapped."
    return "Check that sensors and mesh share their units and origin."
