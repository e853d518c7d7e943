"""The patterns of the unknown flux, on the part of the boundary that is no known wall."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ....base.validation import Array
from ....elements.quadrature import boundary_loads, integration
from ....meshing import simplices
from ....planning.setup import CorrectedSetup
from ....planning.tuning import BOUNDARY_SPACING
from ....sensors.spline import SurfaceSpline
from ....sensors.surface import Surface


@dataclass(frozen=True)
class BoundarySplines:
    """The splines' `loads`, sparse of shape (n, q), and their values `at_sensors`, shape (m, q)."""

    loads: sparse.csc_array
    at_sensors: Array

    @classmethod
    def on(cls, setup: CorrectedSetup, is_open: Array, knots: sparse.csr_array) -> "BoundarySplines":
        """Cover the open facets. The first splines are 1 at `knots`, which average sensors, and the rest fill gaps."""
        facets = setup.space.facet_basis
        at_points = np.zeros((facets.dx.size, 0))
        at_sensors = np.zeros((len(setup.sensors.feet), 0))
        if is_open.any():
            at_points, at_sensors = _sampled(setup, is_open, knots)
        return cls(boundary_loads(integration(facets), at_points), at_sensors)


def _sampled(setup: CorrectedSetup, is_open: Array, averaging: sparse.csr_array) -> tuple[Array, Array]:
    """Return the splines at the boundary's quadrature points, and at the sensors."""
    sensors = setup.sensors
    nearest = setup.spacing_near(setup.body.boundary_corners[is_open].mean(axis=1)).min()
    # One spacing serves the whole boundary, so it is no finer than the whole body could afford.
    spacing = BOUNDARY_SPACING * min(setup.even_spacing, max(nearest, setup.finest_even_spacing(True)))
    surface = sensors.surface
    if not is_open.all() or sensors.spacing > 2 * spacing:
        surface = Surface(setup.body, setup.body.boundary[is_open], spacing / (4 if setup.body.dim == 2 else 1.5))
    at_sensors = surface.probes(surface.locate(sensors.feet))
    feet = sensors.feet[averaging.indices]
    reach = max(spacing, min(sensors.spacing, setup.scales.depth)) if len(feet) else spacing
    most = int(surface.measures.sum() / (spacing / 2) ** (surface.dim - 1)) + 2
    fillers = surface.centres[simplices.spread_points(surface.centres, most, feet, apart=reach)]
    knots = sparse.csr_array(sparse.vstack([averaging @ at_sensors, surface.probes(surface.locate(fillers))]))
    splines = SurfaceSpline(surface, knots, continuous=False)(np.eye(knots.shape[0]))
    inside = np.repeat(is_open, setup.space.facet_basis.dx.shape[1])
    at_points = np.zeros((len(inside), knots.shape[0]))
    at_points[inside] = surface.probes(surface.locate(setup.space.boundary_on_chords[inside])) @ splines
    return at_points, at_sensors @ splines
