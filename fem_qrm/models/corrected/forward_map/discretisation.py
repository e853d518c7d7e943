"""The unknowns and the observations at one resolution. Neither depends on the sizes of the coefficients."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....base.validation import Array
from ....forward.walls import wall_terms
from ....planning.record import Record
from ....planning.settings import Settings
from ....planning.setup import CorrectedSetup
from ....problem.operator import Operator
from ..observations.operator import Observations
from ..priors.fields import MaternFields
from ..priors.walls import steady_between_walls
from .boundary_splines import BoundarySplines
from .splines import Splines
from .unknowns import Unknowns


@dataclass(frozen=True)
class Discretisation:
    """It serves every record with the same gaps. `fields` keeps the factorised fields that priors are made of.

    `extra_derivative`, shape (p, history_size), is what any nonlinear terms add to H near the estimate.
    """

    setup: CorrectedSetup
    unknowns: Unknowns
    observations: Observations
    fields: MaternFields
    extra_derivative: Array | None = None

    @classmethod
    def of(cls, setup: CorrectedSetup, record: Record) -> "Discretisation":
        space = setup.space
        walls = wall_terms(space, setup.body, setup.settings.walls)
        observations = Observations.of(setup, walls, record)
        boundary_splines = BoundarySplines.on(setup, ~walls.known, observations.open_flux.groups.averaging)
        splines = Splines.on(space, setup.grading, setup.in_support)
        fields = MaternFields(splines, np.unique(space.on_facets(walls.facets[walls.fixed])))
        return cls(setup, Unknowns.of(setup, splines, boundary_splines), observations, fields)

    def restated(self, operator: Operator, settings: Settings) -> "Discretisation":
        """Return the same splines and means for other coefficients, walls, lags or release."""
        setup = self.setup.restated(operator, settings)
        unknowns = Unknowns.of(setup, self.unknowns.splines, self.unknowns.boundary_splines)
        return replace(self, setup=setup, unknowns=unknowns, observations=self.observations.with_lags(setup.lags))

    def started_at(self, start: float, record: Record) -> "Discretisation":
        """Return the same splines for another start."""
        setup = self.setup.started_at(start)
        unknowns = Unknowns.of(setup, self.unknowns.splines, self.unknowns.boundary_splines)
        walls = wall_terms(setup.space, setup.body, setup.settings.walls)
        return Discretisation(setup, unknowns, Observations.of(setup, walls, record), self.fields)

    def meeting_walls(self, background: float) -> Array | None:
        """Return a for the plainest f that meets the fixed walls without a jump, if there are any."""
        if self.setup.fixed_level is not None:
            return self.unknowns.joined(background=self.setup.fixed_level - background)
        return None if self._steady_state is None else self.unknowns.joined(field=self._steady_state - background)

    @cached_property
    def _steady_state(self) -> Array | None:
        return steady_between_walls(self.setup, self.unknowns.splines)
