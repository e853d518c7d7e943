"""The linear map from an initial state at the nodes to the values at sensors, and its transpose."""

from dataclasses import replace

import numpy as np

from ..base.errors import warn
from ..base.validation import Array
from ..elements.space import Space
from ..forward.sweep import Sweep
from ..forward.system import System
from ..meshing.body import Body
from ..planning.bins import exponentials_for_samples
from ..planning.scales import measure_scales
from ..problem.walls import Walls
from ..sensors.boundary import Sensors

# The basis's error, on the worst wave that the mesh holds, from which smooth states suffer too.
_POOR_BASIS = 0.02


class Propagator:
    """Solves M u' + K u = 0 in a basis of exponentials, and reads u at the scaled times `s`, shape (k,).

    `lags`, shape (m,), are the sensors' scaled time constants.
    """

    def __init__(self, space: Space, body: Body, walls: Walls, sensors: Sensors, s: Array, lags: Array) -> None:
        system = System.assemble(space, replace(body, operator=replace(body.operator, heating=None)), walls)
        scales = measure_scales(replace(body, duration=1.0), sensors.scaled, sensors.on_boundary)
        basis = exponentials_for_samples(scales, body.cell_size / space.degree, body.duration, s)
        if basis.error > _POOR_BASIS:
            warn(
                f"The current crosses the body too often for the basis in time, which misses short waves by "
                f"{basis.error:.0%}. Compare with simulate, or end the times sooner."
            )
        self._sweep = Sweep(system.M, system.K, basis, space.elimination_order)
        self._probes = space.probes(sensors.positions(space))[0]
        # The last function carries the detail of f that the others miss at time zero, and that fades at once.
        functions = np.column_stack([basis.values - np.outer(basis.instant, basis.start), basis.instant]).T
        sampling = basis.grid.interpolation(s)
        self._samples = len(s)
        self._designs = [
            (lags == lag, sampling @ basis.grid.lagged(functions, np.full(len(functions), lag)).T)
            for lag in np.unique(lags)
        ]

    def forward(self, f: Array) -> Array:
        """Map initial states, shape (n, c), to values, shape (m, k, c)."""
        seen = np.stack([self._probes @ field for field in (*self._sweep.forward(f), f)], axis=1)
        values = np.empty((len(seen), self._samples, f.shape[1]))
        for sensors, design in self._designs:
            values[sensors] = design @ seen[sensors]
        return values

    def transposed(self, values: Array) -> Array:
        """Apply the transpose of `forward`."""
        seen = np.empty((len(values), self._sweep.basis.size + 1, values.shape[2]))
        for sensors, design in self._designs:
            seen[sensors] = design.T @ values[sensors]
        *modes, at_zero = (self._probes.T @ part for part in seen.swapaxes(0, 1))
        return np.asarray(self._sweep.transposed(np.array(modes)) + at_zero)
