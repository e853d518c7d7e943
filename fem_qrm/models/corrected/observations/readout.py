"""What the sensors read of a state. On a wall, the flux follows from the wall's own law."""

import numpy as np
from scipy import sparse

from ....base.validation import Array
from ....forward.driven import State
from ....planning.record import Record
from ..forward_map.equation import Equation
from .operator import Observations


class Readout:
    """The groups of sensors read probes @ u + direct @ inputs.

    Attributes
    ----------
    exchange, drives : the wall's law at each sensor, shapes (m,) and (m, s)
    is_open : which sensors stand where there is no wall, shape (m,)
    value_probes : the first rows of `probes`
    """

    def __init__(self, observations: Observations, equation: Equation) -> None:
        walls = equation.system.walls
        place = walls.position(equation.setup.sensors.facets)
        count = len(equation.histories)
        self.is_open = ~walls.known[place]
        self.exchange = walls.exchange[place]
        self.drives = walls.drives(count)[place]
        on_walls = observations.wall_flux.groups.averaging
        through_walls = -on_walls @ sparse.diags_array(self.exchange) @ observations.at_feet
        self.value_probes = observations.value.groups.averaging @ observations.at_sensors
        self.probes = sparse.vstack([self.value_probes, through_walls], format="csr")
        self.direct = np.vstack([np.zeros((len(observations.value.groups), count)), on_walls @ self.drives])

    def histories(self, state: State, inputs: Array) -> Array:
        """Return each group's history on the grid, shape (groups, nodes), given the inputs', shape (s, nodes)."""
        return np.asarray(self.probes @ state.coefficients @ state.histories.T + self.direct @ inputs)

    def measured_flux(self, record: Record) -> Array:
        """Return what each sensor measured of the unknown flux, shape (m, k), with all that a current brings in."""
        exchange = self.exchange[:, None]
        return np.asarray(record.flux + np.where(exchange > 0, exchange * record.value, 0.0))
