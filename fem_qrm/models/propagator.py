"""The linear map from an initial state at the nodes to the values at sensors, and its transpose."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse.linalg import eigsh

from ..base.errors import InputError, warn
from ..base.validation import Array
from ..elements.space import Space
from ..forward.changing.stepper import Stepper
from ..forward.exponentials import Exponentials
from ..forward.sweep import Sweep
from ..forward.system import System
from ..meshing.body import Body
from ..planning.in_time.exponentials import exponentials_for_samples
from ..planning.in_time.steps import StepPlan
from ..planning.in_time.waves import CLOSE_TOLERANCE
from ..planning.scales import Scales, measure_scales
from ..problem.walls import Walls
from ..sensors.boundary import Sensors

# The basis's error, on the worst wave that the mesh holds, from which smooth states suffer too.
_POOR_BASIS = 0.02
# One basis serves times that differ by up to this factor.
_SPAN = 1e4
# Past this many decay times of the finest waves, rounding in K moves the slowest ones by over 0.01%.
_STIFFEST = 1e12


class Propagator:
    """Solves M u' + K(t) u = 0, and reads u at the scaled times `s`, shape (k,), of which the last is 1.

    `lags`, shape (m,), are the sensors' scaled time constants.
    """

    def __init__(self, space: Space, body: Body, walls: Walls, sensors: Sensors, s: Array, lags: Array) -> None:
        scales = measure_scales(replace(body, duration=1.0), sensors.scaled, sensors.on_boundary)
        spacing = body.cell_size / space.degree
        finest = min(spacing, float(body.cell_measures.min()) ** (1 / body.dim) / space.degree)
        if body.duration * scales.diffusivities[1] > _STIFFEST * spacing**2:
            raise InputError(
                f"The times end {body.duration:.3g} after the start, where any pattern evens out in about "
                f"{scales.diffusion_time:.3g}, and rounding would spoil the values. Give start=, or check the units."
            )
        system = System.assemble(space, replace(body, operator=replace(body.operator, heating=None)), walls)
        probes = space.probes(sensors.positions(space))[0]
        self._shape = probes.shape[0], len(s)
        self._spans: list[tuple[slice, _Span | _Steps]] = []
        if system.changes:
            stepper = StepPlan(space, body, scales, spacing, body.span[0], s[s > 0][0], CLOSE_TOLERANCE).stepper(system)
            self._spans.append((slice(None), _Steps(stepper, probes, s, lags)))
            return
        scales = _with_true_growth(scales, system, body.duration)
        last = len(s)
        while last:
            end = s[last - 1]
            first = int(np.searchsorted(s, end / _SPAN))
            first = first if s[:first].any() else 0
            basis = exponentials_for_samples(scales, spacing, finest, end * body.duration, s[first:last] / end)
            _warn_if_poor(basis, scales, end * body.duration)
            sweep = Sweep(system.M, end * system.K, basis, space.elimination_order)
            self._spans.append((slice(first, last), _Span(sweep, probes, s[first:last] / end, lags / end)))
            last = first

    def forward(self, f: Array) -> Array:
        """Map initial states, shape (n, c), to values, shape (m, k, c)."""
        values = np.empty((*self._shape, f.shape[1]))
        for times, span in self._spans:
            values[:, times] = span.forward(f)
        return values

    def transposed(self, values: Array) -> Array:
        """Apply the transpose of `forward`."""
        return np.asarray(sum(span.transposed(values[:, times]) for times, span in self._spans))


class _Span:
    """The same for the samples that one sweep serves."""

    def __init__(self, sweep: Sweep, probes: Any, s: Array, lags: Array) -> None:
        self._sweep = sweep
        self._probes = probes
        self._samples = len(s)
        basis = sweep.basis
        # The last function carries the detail of f that the others miss at time zero, and that fades at once.
        functions = np.column_stack([basis.values - np.outer(basis.instant, basis.start), basis.instant]).T
        sampling = basis.grid.interpolation(s)
        self._designs = [
            (lags == lag, sampling @ basis.grid.lagged(functions, np.full(len(functions), lag)).T)
            for lag in np.unique(lags)
        ]

    def forward(self, f: Array) -> Array:
        seen = np.stack([self._probes @ field for field in (*self._sweep.forward(f), f)], axis=1)
        values = np.empty((len(seen), self._samples, f.shape[1]))
        for sensors, design in self._designs:
            values[sensors] = design @ seen[sensors]
        return values

    def transposed(self, values: Array) -> Array:
        seen = np.empty((len(values), self._sweep.basis.size + 1, values.shape[2]))
        for sensors, design in self._designs:
            seen[sensors] = design.T @ values[sensors]
        *modes, at_zero = (self._probes.T @ part for part in seen.swapaxes(0, 1))
        return np.asarray(self._sweep.transposed(np.array(modes)) + at_zero)


class _Steps:
    """The same for all the samples, if the coefficients change."""

    def __init__(self, stepper: Stepper, probes: Any, s: Array, lags: Array) -> None:
        self._stepper = stepper
        self._probes = probes
        self._lags = lags
        self._sampling = stepper.grid.interpolation(s)

    def forward(self, f: Array) -> Array:
        seen = np.stack([self._probes @ u for u in self._stepper.march(f, lambda _: 0.0)], axis=2)
        histories = self._stepper.grid.lagged(seen.reshape(-1, seen.shape[2]), self._lags.repeat(f.shape[1]))
        return np.asarray(histories @ self._sampling.T).reshape(*seen.shape[:2], -1).swapaxes(1, 2)

    def transposed(self, values: Array) -> Array:
        count = values.shape[2]
        functionals = values.swapaxes(1, 2).reshape(-1, values.shape[1]) @ self._sampling
        weights = self._stepper.grid.through_lag(functionals, self._lags.repeat(count))
        return self._stepper.transposed(lambda node: self._probes.T @ weights[:, node].reshape(-1, count))


def _with_true_growth(scales: Scales, system: System, duration: float) -> Scales:
    """The basis magnifies its errors by the growth that it expects, and walls may take off much of what c gives."""
    most = scales.growths[1]
    # With a current, K is not symmetric, and c stays the only bound at hand.
    if most * duration < 1 or scales.speed:
        return scales
    start = np.ones(system.M.shape[0])
    (slowest,) = eigsh(system.K, 1, system.M, sigma=-2 * most * duration, v0=start, return_eigenvectors=False)
    growth = max(-float(slowest) / duration, 0.0)
    return replace(scales, growths=(min(scales.growths[0], growth), growth))


def _warn_if_poor(basis: Exponentials, scales: Scales, length: float) -> None:
    growth = max(scales.growths[1], 0.0) * length
    if scales.speed and basis.error > _POOR_BASIS:
        cause = "c is too large beside the current" if growth > 1 else "The current crosses the body too often"
        warn(f"{cause} for the basis in time, so late values may be wrong. Compare with simulate, or end sooner.")
