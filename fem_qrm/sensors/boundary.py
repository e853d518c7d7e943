"""Sensors placed in a mesh, and transfer of their data along its boundary."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..base.validation import Array
from ..elements.space import Space
from ..meshing import simplices
from ..meshing.body import Body
from ..meshing.boundary.neighbourhoods import Sites
from .positions import is_inside
from .spline import SurfaceSpline
from .surface import Surface

# Fewer sensors than this on corners do not suggest that the corners stand for a curve.
_FEWEST_ON_A_CURVE = 6


class Sensors:
    """Sensors at `points`, shape (m, d), in the user's coordinates. Those `on_boundary` have a foot there.

    Attributes
    ----------
    surface : the boundary, subdivided finely enough to interpolate between the sensors
    feet : where on it the sensors stand, scaled, shape (m, d)
    at_corner : which sensors stand on a corner, where a flux means nothing
    stretches : the smooth stretch of boundary that each foot is on
    """

    def __init__(self, body: Body, points: Array, on_boundary: Array) -> None:
        self.scaled = scaled = body.frame.scaled(points)
        self._body = body
        self.on_boundary = on_boundary
        measures = simplices.measures(body.boundary_corners)
        self.spacing = float(simplices.facet_width(measures.sum() / max(on_boundary.sum(), 1), body.dim))
        self._facet_size = float(np.average(simplices.facet_width(measures, body.dim), weights=measures))
        size = max(self.spacing / 8, self._facet_size / 32) if body.dim == 2 else self.spacing / 1.5
        for cut_corners in (True, False):
            self.surface = Surface(body, body.boundary, size, cut_corners)
            self.where = self.surface.locate(scaled)
            self.at_corner = self.surface.at_corner(self.where) & on_boundary
            # Sensors on nearly all the corners mean a smooth outline that was meshed coarsely.
            if self.at_corner.sum() <= 0.75 * max(on_boundary.sum(), _FEWEST_ON_A_CURVE):
                break
        self.probes = self.surface.probes(self.where)
        self.feet = self.probes @ self.surface.points
        self.facets = self.surface.parents[self.where.cells]
        self.stretches = simplices.components(
            len(self.surface.points), self.surface.cells[:, 1:].ravel(), self.surface.cells[:, :-1].ravel()
        )[self.surface.cells[self.where.cells, 0]]
        self._splines: dict[tuple[bool, bytes], SurfaceSpline] = {}

    @cached_property
    def sites(self) -> Sites:
        """Where on the true boundary the sensors stand."""
        is_over_curve = self.on_boundary & self._body.curves_over(self.facets)
        return self._body.sites(np.where(is_over_curve[:, None], self.scaled, self.feet), self.facets)

    def at_feet(self, space: Space) -> sparse.csr_array:
        """Return the matrix that evaluates a finite-element function at the feet."""
        return space.probes(space.onto_curve(self.feet, self.facets) if space.family.mixed else self.sites.points)[0]

    def positions(self, space: Space) -> Array:
        """Return where the values are read: where the sensors stand, or at their feet if that is outside the mesh."""
        return np.where(self.are_inside(space)[:, None], self.scaled, space.onto_curve(self.feet, self.facets))

    def are_inside(self, space: Space) -> Array:
        """Tell which sensors lie within the mesh of a space, if only just."""
        feet = space.onto_curve(self.feet, self.facets)
        inside = ~self.on_boundary
        # Between a curved facet and its chord, a sensor is on the boundary.
        unsure = self.on_boundary & (self.where.distance > 1e-6 + 2 * np.linalg.norm(feet - self.feet, axis=1))
        if unsure.any():
            inside[unsure] = is_inside(space.mesh, self.scaled[unsure])
        return np.asarray(inside)

    def usable(self, values: Array, continuous: bool) -> Array:
        """Tell which rows of values, shape (m, k), can be interpolated along the boundary."""
        return np.asarray(~np.isnan(values).any(axis=1) & self.on_boundary & (continuous | ~self.at_corner))

    def interpolate(self, values: Array, continuous: bool) -> Array:
        """Spread values, shape (m, k), over the surface's nodes. Rows with a NaN are left out."""
        live = self.usable(values, continuous)
        # Without corners, the value and the flux can share one spline.
        key = (continuous and len(self.surface.seams) > 0, live.tobytes())
        if key not in self._splines:
            if len(self._splines) > 8:
                self._splines.clear()
            probes = sparse.csr_array(self.probes[live])
            self._splines[key] = SurfaceSpline(self.surface, probes, continuous, blur=self._facet_size / 20)
        return self._splines[key](values[live])
