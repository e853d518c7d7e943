"""All of the forward map that does not depend on the coefficients' sizes: the unknowns, and where they are read."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ....base.validation import Array
from ....elements.quadrature import boundary_loads, integration
from ....elements.weak_operator import weak_operator
from ....forward.drift import inflow_exchange
from ....forward.walls import wall_terms
from ....linalg.backends import sparse_lu
from ....linalg.frontal_lu import FrontalOrder
from ....planning.record import Record
from ....planning.settings import Settings
from ....planning.setup import CorrectedSetup
from ....problem.history import level_at
from ....problem.operator import Operator
from ....problem.walls import outside_level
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
        is_held = setup.on_fixed_wall & (off_wall < tuning.ON_FIXED_WALL * setup.scales.depth)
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

    def restated(self, operator: Operator, settings: Settings) -> "Layout":
        """Return the same unknowns and rows for other coefficients, walls, lags or release."""
        sizing = replace(self.setup.sizing, body=replace(self.setup.body, operator=operator))
        setup = replace(self.setup, sizing=sizing, settings=settings)
        return replace(self, setup=setup, value=self.value.with_lags(setup.lags))

    def meeting_walls(self, background: float) -> Array | None:
        """Return coefficients, shape (r + 1,), of the plainest f that meets the fixed walls without a jump, if any."""
        if self.setup.fixed_level is not None:
            return np.r_[np.zeros(self.sources.size), self.setup.fixed_level - background]
        return None if self._steady_state is None else np.r_[self._steady_state - background, 0.0]

    @cached_property
    def _steady_state(self) -> Array | None:
        """The splines' coefficients for steady conduction between the fixed walls, at their values at the start."""
        setup = self.setup
        walls = wall_terms(setup.space, setup.body, setup.settings.walls)
        if not walls.fixed.any() or setup.shows_background:
            return None
        walls = replace(walls, exchange=walls.exchange * walls.fixed)
        levels = [
            level_at(outside_level(wall), np.array([setup.window.start]))[0] for wall in setup.settings.walls.values()
        ]
        on_facets = np.array(levels)[walls.owners]
        middle = np.median(on_facets[walls.fixed])
        rim, splines = setup.space.rim, self.sources.functions[:, :-1]
        load = integration(rim) @ np.repeat(walls.exchange * (on_facets - middle), rim.dx.shape[1])
        diffusion = splines.T @ weak_operator(setup.space, setup.body).diffusion @ splines
        # The faint ridge settles a separate part with no fixed wall, and splines that the mesh cannot tell apart.
        ridge = sparse.diags_array(1e-8 * diffusion.diagonal())
        matrix = diffusion + ridge + splines.T @ walls.matrix(setup.space) @ splines
        return np.asarray(middle + sparse_lu(matrix).solve(splines.T @ load))
