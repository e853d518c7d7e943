"""The forward map as the observations see it: y = known + G a + [B, H] g + errors."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ....base.validation import Array
from ....forward.driven import State
from ....forward.exponentials import Exponentials
from ....planning.record import Record
from ..observations.readout import Readout
from .discretisation import Discretisation
from .equation import Equation
from .forward import ForwardMap, Sensing
from .stepped import SteppedMap
from .swept import SweptMap


class LinearModel:
    """The p observations as a linear function of the unknowns, with some `factors` on the coefficients."""

    def __init__(
        self,
        discretisation: Discretisation,
        factors: Mapping[str, float],
        basis: Exponentials | None = None,
        advance: Callable[[float], None] = lambda _: None,
    ) -> None:
        """Without a `basis`, one is chosen that suits the equation."""
        self.discretisation = discretisation
        self.setup = discretisation.setup
        self.unknowns = discretisation.unknowns
        self.observations = observations = discretisation.observations
        self.equation = Equation(self.setup, factors)
        kind = SteppedMap if self.equation.system.changes else SweptMap
        self.forward: ForwardMap = kind(self.equation, self.unknowns, basis)
        self.basis = self.forward.basis
        self.readout = readout = Readout(observations, self.equation, self.unknowns.histories)
        self.functionals = observations.on_grid(self.basis.grid, readout.gains)
        self._sensing = Sensing(
            readout.probes, readout.value_probes, readout.of_modes, self.functionals, observations.group
        )
        self._response = self.forward.response(self._sensing)
        self._response.prepare(advance)

    def adapted(self, record: Record, factors: Mapping[str, float]) -> "LinearModel":
        """Return the model for a record's gaps and for some factors, which may be this one."""
        if record.gaps != self.observations.gaps:
            return LinearModel(Discretisation.of(self.setup, record), factors)
        return self if factors == self.equation.factors else LinearModel(self.discretisation, factors)

    def with_extra_derivative(self, extra: Array) -> "LinearModel":
        """Return the model whose H is that of a nonlinear equation, as in `Discretisation`."""
        model = copy(self)
        model.discretisation = replace(self.discretisation, extra_derivative=extra)
        model.H = self._linear_H + extra
        return model

    @cached_property
    def G(self) -> Array:
        """The observations for each entry of a, shape (p, size)."""
        return np.hstack([self._response.of_block(block.name) for block in self.unknowns.state_blocks])

    @cached_property
    def B(self) -> Array:
        """The observations for each of the flux's entries of g, shape (p, q, N)."""
        return self._response.of_block(self.unknowns.flux.name)

    @cached_property
    def H(self) -> Array:
        """The observations for each of the histories' entries of g, shape (p, history_size)."""
        extra = self.discretisation.extra_derivative
        return self._linear_H if extra is None else np.asarray(self._linear_H + extra)

    @cached_property
    def _linear_H(self) -> Array:
        return np.hstack([np.zeros((len(self.observations), 0)), *self._response.of_histories()])

    def of_flux(self, flux: Array) -> Array:
        """Return the observations for the flux's coefficients, shape (q, N)."""
        return np.tensordot(self.B, flux, 2)

    def of_loads(self, g: Array) -> Array:
        """Return [B, H] g."""
        return np.asarray(self.of_flux(self.forward.split(g)[0]) + self.H @ self.unknowns.of_histories(g))

    def of_histories(self, histories: Array) -> Array:
        """Return the observations for each group's history on the grid, shape (groups, nodes)."""
        return self._sensing.observed(histories)

    def of_heatings(self, histories: Array, chosen: Array) -> list[Array]:
        """As for a `Response`."""
        return self._response.of_heatings(histories, chosen)

    def known(self, background: float) -> Array:
        """Return the observations that the known inputs make of f = background, or of f if it is known: shape (p,)."""
        known = self.of_histories(self._response.to_inputs(self.readout.direct, background))
        if (initial := self.setup.initial) is None:
            return known
        return np.asarray(known + self._of_initial + (initial[0] - background) * self.G[:, self.unknowns.background])

    @cached_property
    def _of_initial(self) -> Array | float:
        """The observations for a known initial state, less its value at the first node."""
        initial = self.setup.initial
        if initial is None or not np.ptp(initial):
            return 0.0
        return self._response.of_initial(initial - initial[0])

    def residual(self, record: Record, measured_flux: Array) -> Array:
        """Return y less all that is known, which includes the measured part of g and any nonlinear correction."""
        known = self.known(record.background)
        if record.correction is not None:
            known = known + self.observations.means(record.with_samples(*record.correction))
        if self.discretisation.extra_derivative is not None and record.corrected_for is not None:
            known = known - self.discretisation.extra_derivative @ record.corrected_for
        return np.asarray(self.observations.means(record) - known - self.of_flux(measured_flux))

    def felt_walls(self, background: float) -> Array:
        """Return each fixed wall's value on the grid, times the share of it that reaches the nearest value sensor.

        It is part of the signal even where f cancels it in the readings.
        """
        walls = self.equation.system.walls
        fixed = np.unique(walls.owners[walls.fixed])
        shares = self._response.final_shares(fixed)
        return np.asarray(shares.max(axis=0, initial=0.0)[:, None] * self.forward.inputs(background)[fixed])

    def readings(self, state: State, g: Array, background: float) -> tuple[Array, Array]:
        """Return the value and the flux that each sensor would read of a state, shapes (m, k)."""
        readout = self.readout
        s = self.setup.window.s
        sampling = self.basis.grid.interpolation(s)
        at_feet = self.observations.at_feet @ state.coefficients @ (sampling @ state.histories).T
        flux = readout.drives @ (self.forward.inputs(background) @ sampling.T)
        open_flux, histories = self.forward.split(g)
        for block, drive, own in zip(self.unknowns.histories, readout.mode_drives, histories, strict=True):
            if drive.any():
                flux += drive @ block.on_grid(own, s)
        flux = readout.gains * (flux - readout.exchange[:, None] * at_feet)
        flux[readout.is_open] += (
            self.unknowns.boundary_splines.at_sensors[readout.is_open] @ open_flux @ (sampling @ self.basis.values).T
        )
        flux[:, s <= 0] = np.nan
        return self._sampled(self.observations.at_sensors, state), flux

    def value_gradients(self, state: State) -> list[Array]:
        """Return how each value that `readings` gives changes as its sensor moves along each axis, shapes (m, k)."""
        setup = self.setup
        slopes = setup.space.probes_with_gradient(setup.sensors.positions(setup.space))[1]
        return [self._sampled(slope, state) for slope in slopes]

    def _sampled(self, probes: Any, state: State) -> Array:
        """Return what one probe at each sensor reads of a state, through any lag. Shape (m, k)."""
        grid = self.basis.grid
        sampling = grid.interpolation(self.setup.window.s)
        modes = probes @ state.coefficients
        if not self.setup.lags.any():
            return np.asarray(modes @ (sampling @ state.histories).T)
        return np.asarray(grid.lagged(modes @ state.histories.T, self.setup.lags) @ sampling.T)
