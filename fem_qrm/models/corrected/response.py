"""What the channels would record, as a linear function of the initial state and the unknown boundary input."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...base.validation import Array
from ...elements.quadrature import boundary_loads, integration
from ...forward.drift import inflow_exchange
from ...forward.exponentials import Exponentials
from ...forward.sweep import Sweep
from ...forward.system import System
from ...forward.time_grid import TimeGrid
from ...forward.walls import wall_terms
from ...linalg.frontal_lu import FrontalOrder
from ...planning.record import Record
from ...planning.setup import CorrectedSetup
from ...problem.operator import Operator
from ...problem.walls import Walls
from . import tuning
from .channels import Channels
from .open_flux import boundary_splines
from .sources import SourceSpace


@dataclass(frozen=True)
class Layout:
    """All of the forward map that does not depend on the coefficients' sizes.

    Attributes
    ----------
    value, wall_flux, open_flux : the sensors that test f, and those that measure the boundary's input
    at_sensors, at_feet : evaluate a finite-element function where values and where fluxes are read
    flux_loads, flux_at_sensors : the boundary splines' loads, shape (n, q), and their values, shape (m, q)
    """

    setup: CorrectedSetup
    sources: SourceSpace
    order: FrontalOrder
    value: Channels
    wall_flux: Channels
    open_flux: Channels
    at_sensors: sparse.csr_array
    at_feet: sparse.csr_array
    flux_loads: sparse.csc_array
    flux_at_sensors: Array

    @classmethod
    def of(cls, setup: CorrectedSetup, record: Record) -> "Layout":
        space, sensors = setup.space, setup.sensors
        walls = wall_terms(space, setup.body, setup.settings.walls)
        place, positions = walls.position(sensors.facets), sensors.positions(space)
        held = walls.fixed[place] & (
            np.linalg.norm(positions - sensors.feet, axis=1) < tuning.ON_FIXED_WALL * setup.scales.depth
        )
        has_value = record.live["value"]
        has_flux = record.live["flux"] & ~sensors.at_corner
        # Where a strong current comes in, the input is known only if the value is too, and promptly.
        informs = (inflow_exchange(space, setup.body)[place] == 0) | (has_value & (setup.lags == 0))
        open_flux = Channels.of(setup, record, "flux", has_flux & ~walls.known[place] & informs)
        at_rim, flux_at_sensors = boundary_splines(setup, ~walls.known, open_flux)
        return cls(
            setup,
            SourceSpace.on(space, setup.resolution.spacing, setup.in_support),
            FrontalOrder.for_pattern(space.couplings(), space.points),
            Channels.of(setup, record, "value", has_value & ~held),
            Channels.of(setup, record, "flux", has_flux & (walls.exchange[place] > 0)),
            open_flux,
            space.probes(positions)[0],
            sensors.at_feet(space),
            boundary_loads(integration(space.rim), at_rim),
            flux_at_sensors,
        )


class Equation:
    """The scaled equation for one operator and one set of walls, and what each channel reads of its solution.

    The channels are those of the value and then those of the flux on walls, where flux = -exchange (u - level).
    """

    def __init__(self, layout: Layout, operator: Operator, walls: Walls) -> None:
        setup = layout.setup
        self.layout = layout
        self.operator = operator
        self.walls = walls
        self.system = System.assemble(setup.space, replace(setup.body, operator=operator), walls, takes_inflow=True)
        terms = self.system.walls
        place = terms.position(setup.sensors.facets)
        self.exchange = terms.exchange[place]
        through_wall = layout.wall_flux.averaging @ sparse.diags_array(self.exchange)
        self.probes = sparse.csr_array(
            sparse.vstack([layout.value.averaging @ layout.at_sensors, -through_wall @ layout.at_feet])
        )
        self.owners = terms.owners[place]
        # How each level enters each channel directly, shape (channels, s).
        owned = self.owners[:, None] == np.arange(len(self.system.levels))
        self.direct = np.vstack([np.zeros((len(layout.value), owned.shape[1])), through_wall @ owned])

    def histories(self, grid: TimeGrid, background: float) -> Array:
        """Return the levels less the background on a grid, shape (s, nodes)."""
        window = self.layout.setup.window
        return self.system.histories(window.start + window.length * grid.nodes, background)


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

    def __init__(self, equation: Equation, basis: Exponentials, advance: Callable[[float], None]) -> None:
        layout, system = equation.layout, equation.system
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
        self.unresolved[len(layout.value) :] = 0
        self.instant = (basis.grid.nodes == 0).astype(float)

    def without_source(self, background: float) -> Array:
        """Return each channel's history on the grid for f = background and no unknown input: (channels, nodes)."""
        equation = self.equation
        levels = equation.histories(self.basis.grid, background)
        histories = (levels[:, 0] @ self._steady) @ self.basis.values.T
        histories[: len(equation.layout.value), 0] = 0
        changes = self._changes
        return np.asarray(
            histories
            + equation.probes @ changes.coefficients @ changes.histories.T
            + equation.direct @ (levels - levels[:, :1])
        )

    def loads(self, equation: Equation, flux: Array, levels: Array) -> Array:
        """Return the loads, shape (N, n), for coefficients of the input, (q, N), and of the levels, (s, N)."""
        return np.asarray((equation.layout.flux_loads @ flux + equation.system.loads @ levels).T)

    def state(self, source: Array, flux: Array, background: float) -> State:
        """Run forward from coefficients of f, shape (r + 1,), with those of the input, shape (q, N)."""
        equation, basis, changes = self.equation, self.basis, self._changes
        f = equation.layout.sources.functions @ source
        steady = np.outer(equation.histories(basis.grid, background)[:, 0], basis.constant)
        U = self.sweep.forward(f[:, None], self.loads(equation, flux, steady)[..., None])[..., 0].T
        return State(
            np.column_stack([U, f - U @ basis.start, changes.coefficients]),
            np.column_stack([basis.values, self.instant, changes.histories]),
        )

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
