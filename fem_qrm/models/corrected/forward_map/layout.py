"""All of the forward map that does not depend on the coefficients' sizes: the unknowns, and where they are read."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ....base.validation import Array
from ....elements.quadrature import boundary_loads, integration
from ....forward.drift import inflow_exchange
from ....forward.walls import wall_terms
from ....linalg.frontal_lu import FrontalOrder
from ....planning.record import Record
from ....planning.setup import CorrectedSetup
from .. import tuning
from ..errors.open_flux import boundary_splines
from ..priors.fields import MaternFields
from .channels import Channels, Rows
from .sources import SourceSpace


@dataclass(frozen=True)
class Layout:
    """It serves every record with the same gaps.

    Attributes
    ----------
    gaps : those of the record, as `Record.gaps`
    value, wall_flux, open_flux : the rows that test f, and those that measure the boundary's input
    at_sensors, at_feet : evaluate a finite-element function where values and where fluxes are read
    flux_loads, flux_at_sensors : the boundary splines' loads, shape (n, q), and their values, shape (m, q)
    """

    setup: CorrectedSetup
    gaps: bytes
    sources: SourceSpace
    fields: MaternFields
    order: FrontalOrder
    value: Rows
    wall_flux: Rows
    open_flux: Rows
    at_sensors: sparse.csr_array
    at_feet: sparse.csr_array
    flux_loads: sparse.csc_array
    flux_at_sensors: Array

    @classmethod
    def of(cls, setup: CorrectedSetup, record: Record) -> "Layout":
        space, sensors = setup.space, setup.sensors
        walls = wall_terms(space, setup.body, setup.settings.walls)
        place, positions = walls.position(sensors.facets), sensors.positions(space)
        off_wall = np.linalg.norm(positions - sensors.feet, axis=1)
        is_held = walls.fixed[place] & (off_wall < tuning.ON_FIXED_WALL * setup.scales.depth)
        has_value = ~np.isnan(record.value)
        has_flux = ~np.isnan(record.flux) & ~sensors.at_corner[:, None]
        # Where a strong current comes in, the input is known only if the value is too, and promptly.
        no_inflow = inflow_exchange(space, setup.body)[place] == 0
        tells_input = has_flux & (no_inflow[:, None] | (has_value & (setup.lags == 0)[:, None]))

        def rows(present: Array, lags: Array) -> Rows:
            return Rows(setup, Channels.of(setup, present, lags), present)

        no_lag = np.zeros(len(place))
        open_flux = rows(tells_input & ~walls.known[place, None], no_lag)
        at_rim, flux_at_sensors = boundary_splines(setup, ~walls.known, open_flux.channels)
        sources = SourceSpace.on(space, setup.spacing, setup.in_support)
        return cls(
            setup=setup,
            gaps=record.gaps,
            sources=sources,
            fields=MaternFields(sources, space.dofs.get_facet_dofs(walls.facets[walls.fixed]).all()),
            order=FrontalOrder.for_pattern(space.couplings(), space.points),
            value=rows(has_value & ~is_held[:, None], setup.lags),
            # At time zero the flux through a wall may be singular.
            wall_flux=rows(has_flux & (walls.exchange[place, None] > 0) & (setup.window.s > 0), no_lag),
            open_flux=open_flux,
            at_sensors=space.probes(positions)[0],
            at_feet=sensors.at_feet(space),
            flux_loads=boundary_loads(integration(space.rim), at_rim),
            flux_at_sensors=flux_at_sensors,
        )
