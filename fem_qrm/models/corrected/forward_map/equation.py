"""The assembled equation for some factors on its coefficients, and its runs forward in time."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from ....base.validation import Array
from ....forward.driven import State, driven, steady_and_changing
from ....forward.history import History
from ....forward.sweep import NudgedSweep, Sweep
from ....forward.system import System
from ....problem.scaling import with_factors
from .layout import Layout


class Equation:
    """The scaled equation with some coefficients multiplied by `factors`, and what each channel reads of it.

    The channels are those of the value and then those of the flux on walls. They read probes @ u + direct @ inputs.

    Attributes
    ----------
    exchange, drives : the wall's law at each sensor, shapes (m,) and (m, s)
    """

    def __init__(self, layout: Layout, factors: Mapping[str, float]) -> None:
        setup = layout.setup
        self.layout = layout
        self.factors = dict(factors)
        operator, self.walls = with_factors(setup.body.operator, setup.settings.walls, factors)
        self.body = replace(setup.body, operator=operator)
        self.system = System.assemble(setup.space, self.body, self.walls, takes_inflow=True)
        if setup.space.degree == 1:
            self.system = replace(self.system, M=_half_lumped(self.system.M))
        self.histories = self.system.histories(setup.window.start, setup.window.length)
        terms, on_walls = self.system.walls, layout.wall_flux.channels.averaging
        place = terms.position(setup.sensors.facets)
        self.is_open = ~terms.known[place]
        self.exchange = terms.exchange[place]
        self.drives = terms.drives(len(self.histories))[place]
        through_walls = -on_walls @ sparse.diags_array(self.exchange) @ layout.at_feet
        self.probes = sparse.vstack([layout.value.channels.averaging @ layout.at_sensors, through_walls], format="csr")
        self.direct = np.vstack([np.zeros((len(layout.value.channels), len(self.histories))), on_walls @ self.drives])

    def scaled(self, name: str, factor: float) -> "Equation":
        """Return the equation with one coefficient multiplied once more."""
        return Equation(self.layout, self.factors | {name: factor * self.factors.get(name, 1.0)})


def _half_lumped(mass: sparse.csr_array) -> sparse.csr_array:
    """Waves decay too fast with P1's mass matrix and too slowly with the lumped one. Their mean is far nearer."""
    return sparse.csr_array(mass + sparse.diags_array(mass.sum(axis=1))) / 2


class Evolution:
    """Runs an equation forward with a `sweep` that solves it."""

    def __init__(self, equation: Equation, sweep: Sweep | NudgedSweep) -> None:
        self.equation = equation
        self._sweep = sweep
        self._basis = basis = sweep.basis
        self._steady, self._changes = steady_and_changing(equation.histories, basis.grid)

    def steady_inputs(self, background: float) -> Array:
        """Return the part of each input that does not change, shape (s,)."""
        return np.asarray(self._steady - background * self.equation.system.is_level)

    def inputs(self, background: float) -> Array:
        """Return the inputs on the grid, shape (s, nodes), with the basis's own error, which a fixed wall magnifies."""
        return np.outer(self.steady_inputs(background), self._basis.values @ self._basis.constant) + self._changes

    def state(self, source: Array, flux: Array, background: float, near: State | None = None) -> State:
        """Run forward from coefficients of f, shape (r + 1,), with those of the unknown input, shape (q, N).

        A nudged equation saves a sweep if the same run of the one that it is `near` is given.
        """
        basis, layout = self._basis, self.equation.layout
        f = layout.sources.functions @ source
        initial, parts = f, []
        if self.released is not None:
            initial = np.full(len(f), source[-1])
            parts.append(State(self._sweep.forward((f - initial)[:, None])[..., 0].T, self.released))
        steady = np.outer(self.equation.system.loads @ self.steady_inputs(background), basis.constant)
        sweep = self._sweep.forward
        if near is not None and isinstance(self._sweep, NudgedSweep):
            sweep = partial(self._sweep.forward, guess=near.coefficients.T[: basis.size, :, None])
        U = sweep(initial[:, None], (layout.flux_loads @ flux + steady).T[..., None])[..., 0].T
        at_zero = State(initial - U @ basis.start, basis.instant)
        return State.sum(State(U, basis.values), at_zero, self._driven, *parts)

    def channels(self, state: State, background: float) -> Array:
        """Return each channel's history on the grid, shape (channels, nodes)."""
        equation = self.equation
        return np.asarray(
            equation.probes @ state.coefficients @ state.histories.T + equation.direct @ self.inputs(background)
        )

    @cached_property
    def driven_channels(self) -> Array:
        """The part of `channels` that comes from the inputs' changes."""
        equation, state = self.equation, self._driven
        return np.asarray(equation.probes @ state.coefficients @ state.histories.T + equation.direct @ self._changes)

    @cached_property
    def released(self) -> Array | None:
        """With a release, what takes the place of the basis's functions for the splines, shape (nodes, N)."""
        setup = self.equation.layout.setup
        if setup.release is None:
            return None
        rate = History(setup.release, setup.window.start, setup.window.length).on(self._basis.grid)
        return self._basis.convolved(setup.window.length * rate)

    @cached_property
    def _driven(self) -> State:
        return driven(self._sweep, self.equation.system.loads, self._changes)
