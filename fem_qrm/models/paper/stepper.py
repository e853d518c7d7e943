"""A quick forward run from the measured flux, in the space that the paper's model already has."""

from dataclasses import dataclass

import numpy as np

from ...base.validation import Array
from ...elements.quadrature import flat_points, integration
from ...elements.space import Space
from ...forward.sweep import Sweep
from ...forward.system import System
from ...linalg.frontal_lu import FrontalOrder
from ...planning.bins import plan_exponentials
from ...planning.setup import Setup
from ...planning.tuning import NODES
from ...problem.history import level_at
from ...problem.time_basis import sampling_patterns
from .reduced_space import project

# Exponentials for following the flux, and the ridge that keeps their fit from swinging between samples.
_EXPONENTIALS = 16
_RIDGE = 1e-4


@dataclass(frozen=True)
class Run:
    """A forward run: the value at the sensors, shape (m, k), and U in the paper's basis, shape (r, N)."""

    value: Array
    flux: Array
    U: Array


class Stepper:
    """Runs to the scaled times `s`, which may pass the end of the window, for given `functions` or the whole space."""

    def __init__(self, setup: Setup, space: Space, functions: Array | None, s: Array) -> None:
        self.space = space
        self._setup = setup
        reach = float(s[-1])
        spacing = setup.scales.depth / NODES[setup.body.dim]
        self._basis = basis = plan_exponentials(
            setup.scales, spacing, reach * setup.window.length, _EXPONENTIALS, callable(setup.body.operator.ambient)
        )
        surface = setup.sensors.surface
        to_rim = setup.to_rim if space is setup.space else surface.probes(surface.locate(flat_points(space.rim)))
        self._flux_loads = reach * integration(space.rim) @ to_rim
        system = System.assemble(space, setup.body, {}, takes_inflow=True)
        self._exchange = system.walls.exchange[system.walls.position(setup.sensors.facets), None]
        self._ambient_load = reach * system.loads[:, -1]
        self._probes = setup.sensors.at_feet(space)
        M, K, order = system.M, system.K, None
        if functions is not None:
            M, K = np.eye(functions.shape[1]), project(K, functions)
            order = FrontalOrder.for_dense(len(M))
            self._flux_loads = (self._flux_loads.T @ functions).T
            self._ambient_load, self._probes = self._ambient_load @ functions, self._probes @ functions
        self._sweep = Sweep(M, reach * K, basis, order or FrontalOrder.for_pattern(space.couplings(), space.points))
        self._times = setup.window.start + reach * setup.window.length * basis.grid.nodes
        self.s = s
        self._design = basis.grid.interpolation(s / reach) @ basis.values
        window = setup.window.basis
        self._to_modes = (basis.grid.interpolation(window.nodes / reach) @ basis.values).T @ (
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

    def run(self, f: Array | None, value: Array, flux: Array, background: float) -> Run:
        """Run from f, in the model's unknowns, under a scaled flux, shape (m, k). The value serves at an inflow."""
        coefficients = inputs = self.smoothed(flux)
        if self._exchange.any():
            inputs = coefficients + self._exchange * np.nan_to_num(self.smoothed(value))
        ambient = self._basis.projected(level_at(self._setup.body.operator.ambient or 0.0, self._times) - background)
        loads = self._flux_loads @ self._setup.sensors.interpolate(inputs, continuous=False) + np.outer(
            self._ambient_load, ambient
        )
        U = self._sweep.forward(None if f is None else f[:, None], loads.T[..., None])[..., 0].T
        value = self.sampled(self._probes @ U)
        value[:, self.s == 0] = 0.0 if f is None else (self._probes @ f)[:, None]
        return Run(value, self.sampled(coefficients), U @ self._to_modes)
