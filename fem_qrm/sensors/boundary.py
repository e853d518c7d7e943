"""Sensors placed on a mesh's boundary, and transfer of their data along it."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..base.errors import InputError, format_point
from ..base.validation import Array
from ..meshing import simplices
from ..meshing.body import Body
from ..meshing.locate import Locator
from .spline import SurfaceSpline
from .surface import Surface


class Sensors:
    """Sensors at `points`, shape (m, d), in the user's coordinates, each moved to the nearest boundary point.

    Attributes
    ----------
    surface : the boundary, subdivided finely enough to interpolate between the sensors
    feet : where on it the sensors stand, scaled, shape (m, d)
    at_corner : which sensors stand on a corner, where a flux means nothing
    """

    def __init__(self, body: Body, points: Array) -> None:
        mesh, scaled = body.mesh, body.frame.scaled(points)
        facets = mesh.boundary_facets()
        corners = mesh.p.T[mesh.facets[:, facets].T]
        measures = simplices.measures(corners)
        self.spacing = float((measures.sum() / len(points)) ** (1 / (body.dim - 1)))
        self._facet_size = float(np.average(measures ** (1 / (body.dim - 1)), weights=measures))
        size = max(self.spacing / 8, self._facet_size / 32) if body.dim == 2 else self.spacing / 1.5
        for cut_corners in (True, False):
            self.surface = Surface(mesh, facets, size, cut_corners)
            self.where = self.surface.locate(scaled)
            self.at_corner = self.surface.at_corner(self.where)
            # Sensors on nearly all the corners mean a smooth outline that was meshed coarsely.
            if self.at_corner.mean() < 0.75:
                break
        self.probes = self.surface.probes(self.where)
        self.feet = self.probes @ self.surface.points
        self.facets = self.surface.parents[self.where.cells]
        self._splines: dict[tuple[bool, bytes], SurfaceSpline] = {}

    def interpolate(self, values: Array, continuous: bool) -> Array:
        """Spread values, shape (m, k), over the surface's nodes. Rows with a NaN are left out."""
        live = ~np.isnan(values).any(axis=1) & (continuous | ~self.at_corner)
        key = (continuous, live.tobytes())
        if key not in self._splines:
            if len(self._splines) > 8:
                self._splines.clear()
            probes = sparse.csr_array(self.probes[live])
            self._splines[key] = SurfaceSpline(self.surface, probes, continuous, blur=self._facet_size / 20)
        return self._splines[key](values[live])


def require_near_boundary(body: Body, points: Array) -> None:
    """Refuse sensors that lie farther from the boundary than coarse meshing or a surveyor's slip explains."""
    if points.shape[1] != body.dim:
        raise InputError(
            f"The sensors have {points.shape[1]} coordinates, shape {points.shape}, but the mesh is "
            f"{body.dim}D. Give {body.dim} coordinates for each sensor."
        )
    mesh, scaled = body.mesh, body.frame.scaled(points)
    corners = mesh.p.T[mesh.facets[:, mesh.boundary_facets()].T]
    locator = Locator(corners)
    found = locator.locate(scaled, reach=1.0)
    thickness = body.dim * body.cell_measures.sum() / simplices.measures(corners).sum()
    allowed = np.maximum(0.05 * thickness, np.minimum(0.5 * locator.radii[found.cells], 0.15 * thickness))
    far = found.distance > allowed
    if far.any():
        worst = int((found.distance / allowed).argmax())
        raise InputError(
            f"{far.sum()} of {len(points)} sensors are far from the mesh's boundary. The worst, number {worst} at "
            f"{format_point(points[worst])}, is {found.distance[worst] * body.frame.length:.3g} away, where "
            f"{allowed[worst] * body.frame.length:.3g} is allowed. {_likely_cause(body, points, corners)}"
        )


def _likely_cause(body: Body, points: Array, corners: Array) -> str:
    extent = np.ptp(points, axis=0).max()
    ratio = extent / (2 * body.frame.length)
    power = round(np.log10(ratio)) if ratio > 0 else 0
    if power and abs(np.log10(ratio) - power) < 0.3:
        return (
            f"The sensors span {extent:.4g} and the mesh {2 * body.frame.length:.4g}, a factor of about "
            f"{10.0**power:g}: this looks like a unit mismatch (such as mm and m). Convert one of them."
        )
    rim = KDTree(corners.reshape(-1, body.dim))
    if body.dim == 2 and rim.query(body.frame.scaled(points[:, ::-1]))[0].max() < 0.1:
        return "They would fit with x and y swapped."
    return "Check that sensors and mesh share their units and origin, and that no sensor lies inside the body."
