"""What the channels would record, as a linear function of the initial state and the unknown boundary input."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ....base.validation import Array
from ....forward.exponentials import Exponentials
from ....forward.sweep import Sweep
from ....forward.system import System
from ....forward.time_grid import TimeGrid
from ....planning.bins import plan_exponentials
from ....planning.record import Record
from ....planning.tuning import UNBINNED
from ....problem.scaling import with_factors
from .layout import Layout


class Equation:
    """The scaled equation with some coefficients multiplied by `factors`, and what each channel reads of it.

    The channels are those of the value and then those of the flux on walls, where flux = -exchange (u - level).
    """

    def __init__(self, layout: Layout, factors: Mapping[str, float]) -> None:
        setup = layout.setup
        self.layout = layout
        self.factors = dict(factors)
        operator, walls = with_factors(setup.body.operator, setup.settings.walls, factors)
        self.system = System.assemble(setup.space, replace(setup.body, operator=operator), walls, takes_inflow=True)
        if setup.space.degree == 1:
            self.system = replace(self.system, M=_half_lumped(self.system.M))
        terms = self.system.walls
        place = terms.position(setup.sensors.facets)
        self.exchange = terms.exchange[place]
        through_wall = layout.wall_flux.channels.averaging @ sparse.diags_array(self.exchange)
        self.probes = sparse.csr_array(
            sparse.vstack([layout.value.channels.averaging @ layout.at_sensors, -through_wall @ layout.at_feet])
        )
        self.owners = terms.owners[place]
        # How each level enters each channel directly, shape (channels, s).
        owned = self.owners[:, None] == np.arange(len(self.system.levels))
        self.direct = np.vstack([np.zeros((len(layout.value.channels), owned.shape[1])), through_wall @ owned])

    def scaled(self, name: str, factor: float) -> "Equation":
        """Return the equation with one coefficient multiplied once more."""
        return Equation(self.layout, self.factors | {name: factor * self.factors.get(name, 1.0)})

    def histories(self, grid: TimeGrid, background: float) -> Array:
        """Return the levels less the background on a grid, shape (s, nodes)."""
        window = self.layout.setup.window
        return self.system.histories(window.start + window.length * grid.nodes, background)


def _half_lumped(mass: sparse.csr_array) -> sparse.csr_array:
    """Waves decay too fast with P1's mass matrix and too slowly with the lumped one. Their mean is far nearer."""
    return sparse.csr_array(mass + sparse.diags_array(mass.sum(axis=1))) / 2


@dataclass(frozen=True)
class State:
    """u less the background: `coefficients`, shape (n, J), times functions of time on the grid, shape (nodes, J)."""

    coefficients: Array
    histories: Array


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
            basis = plan_exponentials(scales, setup.spacing, window.length, fewest, system.varies, window.warp)
        self.layout = layout
        self.equation = equation
        self.basis = basis
        self.sweep = Sweep(system.M, system.K, basis, layout.order)
        functions = layout.sources.functions
        loads = sparse.hstack([layout.flux_loads, system.loads])
        response = self.sweep.impulse_response(equation.probes, functions, loads, advance)
        self.to_source, self.to_flux, to_level = np.split(
            response, np.cumsum([functions.shape[1], layout.flux_loads.shape[1]]), axis=2
        )
        self._steady = (
            np.einsum("cjs,ja->csa", to_level, basis.convolution @ basis.constant)
            + equation.direct[..., None] * basis.constant
        )
        # At time zero itself a sensor reads f, of which the basis holds all but the finest detail.
        self.unresolved = (equation.probes @ functions).toarray() - basis.start @ self.to_source
        self.unresolved[len(layout.value.channels) :] = 0
        self.instant = (basis.grid.nodes == 0).astype(float)

    def adapted(self, record: Record, factors: Mapping[str, float]) -> "Response":
        """Return the response for a record's gaps and for some factors, which may be this one."""
        if record.gaps != self.layout.gaps:
            return Response(Equation(Layout.of(self.layout.setup, record), factors))
        return self if factors == self.equation.factors else Response(Equation(self.layout, factors))

    def without_source(self, background: float) -> Array:
        """Return each channel's history on the grid for f = background and no unknown input: (channels, nodes)."""
        equation = self.equation
        levels = equation.histories(self.basis.grid, background)
        histories = (levels[:, 0] @ self._steady) @ self.basis.values.T
        histories[: len(self.layout.value.channels), 0] = 0
        changes = self._changes
        return np.asarray(
            histories
            + equation.probes @ changes.coefficients @ changes.histories.T
            + equation.direct @ (levels - levels[:, :1])
        )

    def state(self, source: Array, flux: Array, background: float) -> State:
        """Run forward from coefficients of f, shape (r + 1,), with those of the input, shape (q, N)."""
        equation, basis, changes = self.equation, self.basis, self._changes
        f = self.layout.sources.functions @ source
        steady = np.outer(equation.histories(basis.grid, background)[:, 0], basis.constant)
        loads = self.layout.flux_loads @ flux + equation.system.loads @ steady
        U = self.sweep.forward(f[:, None], loads.T[..., None])[..., 0].T
        return State(
            np.column_stack([U, f - U @ basis.start, changes.coefficients]),
            np.column_stack([basis.values, self.instant, changes.histories]),
        )

    def readings(self, state: State, flux: Array, background: float) -> tuple[Array, Array]:
        """Return the value and the flux that each sensor would read of a state, shapes (m, k)."""
        equation, layout, grid = self.equation, self.layout, self.basis.grid
        s = layout.setup.window.s
        value = grid.lagged(layout.at_sensors @ state.coefficients @ state.histories.T, layout.setup.lags)
        on_wall = equation.owners[:, None] >= 0
        outside = np.where(on_wall, equation.histories(grid, background)[equation.owners], 0.0)
        exchanged = equation.exchange[:, None] * (outside - layout.at_feet @ state.coefficients @ state.histories.T)
        put_in = ~on_wall * (layout.flux_at_sensors @ flux @ self.basis.values.T)
        sampling = grid.interpolation(s).T
        return value @ sampling, np.where(s > 0, (exchanged + put_in) @ sampling, np.nan)

    @cached_property
    def _changes(self) -> State:
        """The response to the levels' changes since the start. Taking out the static part w leaves a smooth load."""
        system, basis = self.equation.system, self.basis
        levels = self.equation.histories(basis.grid, 0.0)
        varying = np.flatnonzero(np.ptp(levels, axis=1) * np.abs(system.loads).max(axis=0))
        coefficients, histories = [np.zeros((len(system.loads), 0))], [np.zeros((levels.shape[1], 0))]
        if len(varying):
            static = self.sweep.static(system.loads[:, varying])
            for change, w, decay in zip(
                levels[varying] - levels[varying, :1], static.T, self.sweep.forward(static).T, strict=True
            ):
                coefficients += [w, decay]
                histories += [change, basis.lifted_response(change)]
        return State(np.column_stack(coefficients), np.column_stack(histories))
