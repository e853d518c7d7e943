"""What the sensors read of a state. On a wall, the flux follows from the wall's own law."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ....base.validation import Array
from ....forward.driven import State
from ....planning.record import Record
from ..forward_map.equation import Equation
from ..forward_map.forward import ForwardMap
from ..histories.block import UnknownHistory
from .operator import Observations


class Readout:
    """The groups of sensors read probes @ u + direct @ inputs.

    Attributes
    ----------
    exchange, drives : the wall's law at each sensor, shapes (m,) and (m, s)
    gains : the factor on that law at each sample, shape (m, k). It is 1 unless the wall's coefficient changes.
    is_open : which sensors stand where there is no wall, shape (m,)
    value_probes : the first rows of `probes`
    mode_drives, of_modes : as `drives` and `direct`, for the modes of each unknown history
    """

    def __init__(self, observations: Observations, equation: Equation, histories: Sequence[UnknownHistory]) -> None:
        walls = equation.system.walls
        place = walls.position(equation.setup.sensors.facets)
        count = len(equation.histories)
        self.is_open = ~walls.known[place]
        self.exchange = walls.exchange[place]
        self.drives = walls.drives(count)[place]
        window = equation.setup.window
        self.gains = walls.gains_at(place, equation.setup.times[window.columns].clip(window.start))
        on_walls = observations.wall_flux.groups.averaging
        through_walls = -on_walls @ sparse.diags_array(self.exchange) @ observations.at_feet
        self.value_probes = observations.value.groups.averaging @ observations.at_sensors
        self.probes = sparse.vstack([self.value_probes, through_walls], format="csr")
        self.direct = np.vstack([np.zeros((len(observations.value.groups), count)), on_walls @ self.drives])
        feet = equation.setup.sensors.feet
        self.mode_drives = [self.drives[:, [block.sought.column]] * block.at(feet) for block in histories]
        self.of_modes = [
            np.pad(on_walls @ drive, ((self.value_probes.shape[0], 0), (0, 0))) for drive in self.mode_drives
        ]

    def of_state(self, state: State) -> Array:
        """Return what each group reads of a state on the grid, shape (groups, nodes)."""
        return np.asarray(self.probes @ state.coefficients @ state.histories.T)

    def histories(self, forward: ForwardMap, state: State, g: Array, background: float) -> Array:
        """Return the same with what they read of the run's inputs."""
        histories = self.of_state(state) + self.direct @ forward.inputs(background)
        for block, direct, own in zip(forward.unknowns.histories, self.of_modes, forward.split(g)[1], strict=True):
            histories += direct @ block.on_grid(own, forward.basis.grid.nodes)
        return np.asarray(histories)

    def measured_flux(self, record: Record) -> Array:
        """Return what each sensor measured of the unknown flux, shape (m, k), with all that a current brings in."""
        exchange = self.exchange[:, None]
        return np.asarray(record.flux + np.where(exchange > 0, exchange * record.value, 0.0))
