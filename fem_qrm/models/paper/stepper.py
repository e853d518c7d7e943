"""A quick forward run from the measured flux, in the space that the paper's model already has."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...base.validation import Array
from ...elements.quadrature import integration
from ...elements.space import Space
from ...forward.driven import State
from ...forward.evolution import Evolution, Excitation
from ...forward.nonlinear.remainder import Remainder
from ...forward.nonlinear.runs import excess
from ...forward.sweep import Sweep
from ...forward.system import System
from ...linalg.frontal_lu import FrontalOrder
from ...planning.in_time.exponentials import plan_exponentials
from ...planning.setup import Setup
from ...planning.tuning import NODES
from ...problem.operator import Operator
from ...problem.time_basis import sampling_patterns
from .functional import Functional
from .reduced_space import project

# Exponentials for following the flux, and the ridge that keeps their fit from swinging between samples.
_EXPONENTIALS = 16
_RIDGE = 1e-4
# A heating's run is taken off the record, and may be many times what remains.
_EXPONENTIALS_FOR_HEATING = 46


@dataclass(frozen=True)
class Run:
    """A forward run: the value at the sensors, shape (m, k), and U in the paper's basis, shape (r, N)."""

    value: Array
    flux: Array
    U: Array


class Stepper:
    """Runs to the scaled times `s`, which may pass the window's end, in a `functional`'s unknowns or in all."""

    def __init__(self, setup: Setup, operator: Operator, space: Space, functional: Functional | None, s: Array) -> None:
        self.space = space
        functions = functional.functions if functional else None
        self._setup = setup
        reach = float(s[-1])
        spacing = setup.scales.depth / NODES[setup.body.dim]
        length = reach * setup.window.length
        body = replace(setup.body, operator=operator)
        system = System.assemble(
            space, body, {}, takes_inflow=True, operator=functional.operator if functional else None
        )
        self._body = replace(body, duration=length)
        self._system = replace(system, K=reach * system.K)
        histories = system.histories(setup.window.start, length)
        fewest = _EXPONENTIALS_FOR_HEATING if operator.heating else _EXPONENTIALS
        self._basis = basis = plan_exponentials(setup.scales, spacing, length, fewest, histories)
        surface = setup.sensors.surface
        to_boundary = (
            setup.transfer.from_surface
            if space is setup.space
            else surface.probes(surface.locate(space.boundary_on_chords))
        )
        self._flux_loads = reach * integration(space.facet_basis) @ to_boundary
        self._exchange = system.walls.exchange[system.walls.position(setup.sensors.facets), None]
        loads = reach * system.loads
        self._probes = functional.at_sensors if functional and space is setup.space else setup.sensors.at_feet(space)
        M = system.M
        K = system.K
        order = None
        if functions is not None:
            M = sparse.eye_array(functions.shape[1], format="csr")
            K = project(K, functions)
            order = FrontalOrder.for_dense(len(K))
            self._flux_loads = (self._flux_loads.T @ functions).T
            loads = functions.T @ loads
            self._probes = self._probes @ functions
        sweep = Sweep(M, reach * K, basis, order or space.elimination_order)
        self._evolution = Evolution(sweep, loads, system.is_level, histories)
        self.s = s
        self._sampling = basis.grid.interpolation(s / reach)
        self._design = self._sampling @ basis.values
        window = setup.window.basis
        self._to_modes = basis.grid.interpolation(window.nodes / reach).T @ (
            window.weights[:, None] * window(window.nodes)
        )

    def smoothed(self, samples: Array) -> Array:
        """Return the coefficients of samples, shape (m, k) -> (m, J), with NaN rows where too many are missing."""
        coefficients = np.full((len(samples), self._basis.size), np.nan)
        for rows, kept in sampling_patterns(~np.isnan(samples)):
            if kept.mean() > 0.5:
                design = self._design[kept]
                normal = design.T @ design + _RIDGE * len(design) * np.eye(self._basis.size)
                coefficients[rows] = np.linalg.solve(normal, design.T @ samples[np.ix_(rows, kept)].T).T
        return coefficients

    def sampled(self, coefficients: Array) -> Array:
        return coefficients @ self._design.T

    def insulated_run(self) -> Run:
        """Run from zero, with nothing coming in through the boundary."""
        nothing = np.zeros((self._probes.shape[0], len(self.s)))
        run = self.run(None, nothing, nothing, 0.0)
        return replace(run, flux=-self._exchange * run.value)

    def run(self, f: Array | None, value: Array, flux: Array, background: float, reacts: bool = False) -> Run:
        """Run from f, in the model's unknowns, under a scaled flux, shape (m, k). The value serves at an inflow.

        The equation is the linear one, unless it `reacts`, which needs the whole space.
        """
        coefficients = inputs = self.smoothed(flux)
        if self._exchange.any():
            inputs = coefficients + self._exchange * np.nan_to_num(self.smoothed(value))
        loads = self._flux_loads @ self._setup.sensors.interpolate(inputs, continuous=False)
        initial = np.zeros(len(loads)) if f is None else f
        state = self._evolution.state(Excitation(initial[:, None], loads.T[..., None]), background)
        if reacts:
            remainder = Remainder(self.space, self._body, {}, self._system.walls, background, self._setup.window.start)
            first = self.s[self.s > 0][0] / self.s[-1]
            state = State.sum(state, excess(self._system, remainder, self.space.points, state, self._basis.grid, first))
        value = self._probes @ state.coefficients @ (self._sampling @ state.histories).T
        value[:, self.s == 0] = (self._probes @ initial)[:, None]
        return Run(value, self.sampled(coefficients), state.coefficients @ (state.histories.T @ self._to_modes))
