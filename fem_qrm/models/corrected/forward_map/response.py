"""What the channels would record, as a linear function of the initial state and the unknown boundary input."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import sparse

from ....base.validation import Array
from ....forward.driven import State
from ....forward.exponentials import Exponentials
from ....forward.sweep import NudgedSweep, Sweep
from ....planning.bins import plan_exponentials
from ....planning.record import Record
from ....planning.tuning import UNBINNED
from .equation import Equation, Evolution
from .layout import Layout


class Response:
    """The forward map of the corrected model, in a basis of exponentials.

    Attributes
    ----------
    to_source, to_flux : each channel's coefficients after an impulse of each source function and of each boundary
        spline, shapes (channels, N, r + 1) and (channels, N, q)
    """

    def __init__(
        self, equation: Equation, basis: Exponentials | None = None, advance: Callable[[float], None] = lambda _: None
    ) -> None:
        """Without a `basis`, one is chosen that suits the equation."""
        layout, system, setup = equation.layout, equation.system, equation.layout.setup
        if basis is None:
            scales, window = setup.scales.with_factors(equation.factors), setup.window
            # An unknown input must be followed from bin to bin.
            fewest = 0 if system.walls.known.all() else min(window.n_modes + 3, UNBINNED)
            basis = plan_exponentials(scales, setup.spacing, window.length, fewest, equation.histories, window)
        self.layout = layout
        self.equation = equation
        self.basis = basis
        self.sweep = Sweep(system.M, system.K, basis, layout.order)
        self.evolution = Evolution(equation, self.sweep)
        functions = layout.sources.functions
        loads = sparse.hstack([layout.flux_loads, system.loads])
        response = self.sweep.impulse_response(equation.probes, functions, loads, advance)
        self.to_source, self.to_flux, to_input = np.split(
            response, np.cumsum([functions.shape[1], layout.flux_loads.shape[1]]), axis=2
        )
        self._steady = (
            np.einsum("cjs,ja->csa", to_input, basis.convolution @ basis.constant)
            + equation.direct[..., None] * basis.constant
        )
        # At time zero itself a sensor reads f, of which the basis holds all but the finest detail.
        self.unresolved = (equation.probes @ functions).toarray() - basis.start @ self.to_source
        self.unresolved[len(layout.value.channels) :] = 0

    def adapted(self, record: Record, factors: Mapping[str, float]) -> "Response":
        """Return the response for a record's gaps and for some factors, which may be this one."""
        if record.gaps != self.layout.gaps:
            return Response(Equation(Layout.of(self.layout.setup, record), factors))
        return self if factors == self.equation.factors else Response(Equation(self.layout, factors))

    def nudged(self, other: Equation) -> Evolution:
        """Return the evolution of an equation that is nearly this one, which needs no new factorisation."""
        system = self.equation.system
        # The flux through a fixed wall magnifies the error that one correction leaves.
        corrections = 2 if system.walls.fixed.any() else 1
        sweep = NudgedSweep(self.sweep, other.system.M - system.M, other.system.K - system.K, corrections)
        return Evolution(other, sweep)

    def without_source(self, background: float) -> Array:
        """Return each channel's history on the grid for f = background and no unknown input: (channels, nodes)."""
        histories = (self.evolution.steady_inputs(background) @ self._steady) @ self.basis.values.T
        histories[: len(self.layout.value.channels), 0] = 0
        return np.asarray(histories + self.evolution.driven_channels)

    def felt_walls(self, background: float) -> Array:
        """Return each fixed wall's value on the grid, times the share of it that reaches the nearest value sensor.

        It is part of the signal even where f cancels it in the readings.
        """
        walls = self.equation.system.walls
        fixed = np.unique(walls.owners[walls.fixed])
        shares = self._steady[: len(self.layout.value.channels), fixed] @ self.basis.values[-1]
        return np.asarray(shares.max(axis=0, initial=0.0)[:, None] * self.evolution.inputs(background)[fixed])

    def readings(self, state: State, flux: Array, background: float) -> tuple[Array, Array]:
        """Return the value and the flux that each sensor would read of a state, shapes (m, k)."""
        equation, layout, grid = self.equation, self.layout, self.basis.grid
        s = layout.setup.window.s
        value = grid.lagged(layout.at_sensors @ state.coefficients @ state.histories.T, layout.setup.lags)
        at_feet = layout.at_feet @ state.coefficients @ state.histories.T
        exchanged = equation.drives @ self.evolution.inputs(background) - equation.exchange[:, None] * at_feet
        put_in = equation.is_open[:, None] * (layout.flux_at_sensors @ flux @ self.basis.values.T)
        sampling = grid.interpolation(s).T
        return value @ sampling, np.where(s > 0, (exchanged + put_in) @ sampling, np.nan)
