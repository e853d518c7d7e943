"""An orthonormal basis of decaying exponentials, in which the time derivative is a triangular matrix.

On t > 0 the functions obey psi' = -D psi with D + D^T = psi(0) psi(0)^T (Takenaka and Malmquist). They vanish at
infinity, so integrating by parts drops no term. A history is u(t) = exp(shift t) U . psi(t).
"""

from functools import cached_property

import numpy as np
from scipy import linalg

from ..base.validation import Array
from .time_grid import TimeGrid

# Distinct poles stand about this ratio apart. Each costs a factorisation, and fewer need more functions.
_POLE_RATIO = 14.0
# The shift makes steady states decay. More of it shortens the basis, but magnifies errors late in the window.
_SHIFT = 2.0
TOLERANCE = 1e-3
_LENGTHS = (14, 16, 18, 21, 24, 28, 32, 38, 46, 56, 68, 82, 100, 120)


class Exponentials:
    """The functions with decay rates `poles`, shape (N,), tabulated on `grid`. `error` is as `resolving` found it."""

    def __init__(self, poles: Array, shift: float, grid: TimeGrid, error: float = 0.0) -> None:
        self.error = error
        self.poles = poles
        self.shift = shift
        self.grid = grid
        self.size = len(poles)
        self.start = np.sqrt(2 * poles)
        self.D = np.tril(np.outer(self.start, self.start), -1) + np.diag(poles)

    @classmethod
    def resolving(
        cls,
        rates: Array,
        importance: Array,
        grid: TimeGrid,
        weights: Array,
        fewest: int = 0,
        tolerance: float = TOLERANCE,
    ) -> "Exponentials":
        """Return a short basis that follows exp(-rate t) for complex `rates`, each to tolerance / importance.

        The error is a mean square, in which the steps of the grid count by their `weights`.
        """
        shift = _SHIFT + max(0.0, -rates.real.min())
        matters = importance > 0.25
        turning = float((np.abs(rates.imag) * matters * (rates.real < 2 * np.abs(rates.imag) ** 0.5)).max())
        slowest = max(2 * _SHIFT, turning / 2)
        fastest = max(float(np.abs(rates[matters]).max()), slowest)
        # An input acts on the boundary alone, and so on faster modes than a smooth state does.
        fastest *= 3 if fewest else 1
        distinct = np.geomspace(slowest, fastest, 1 + int(np.log(fastest / slowest) / np.log(_POLE_RATIO) + 0.7))
        exact = np.exp(-np.outer(grid.nodes, rates))
        longest = None
        for length in sorted({max(length, fewest) for length in _LENGTHS}):
            if longest is None or longest.size < length:
                longest = cls(np.resize(distinct, min(2 * length + 4, _LENGTHS[-1])), shift, grid)
                coefficients = longest.of_exponentials(rates)
            errors = np.abs(longest.values[:, :length] @ coefficients[:length] - exact) * importance
            error = float(np.sqrt(np.average(errors[1:] ** 2, axis=0, weights=weights)).max())
            if error < tolerance:
                break
        return cls(np.resize(distinct, length), shift, grid, error)

    def of_exponentials(self, rates: Array) -> Array:
        """Return the coefficients of exp(-rate t), shape (N, rates)."""
        z = rates + self.shift
        poles = self.poles[:, None]
        passed = np.cumprod(np.vstack([np.ones_like(z), ((z - poles) / (z + poles))[:-1]]), axis=0)
        return np.asarray(self.start[:, None] * passed / (z + poles))

    @cached_property
    def constant(self) -> Array:
        """The coefficients of the function 1, shape (N,)."""
        return self.of_exponentials(np.zeros(1))[:, 0]

    @cached_property
    def values(self) -> Array:
        """exp(shift t) psi(t) on the grid, shape (nodes, N)."""
        values = [self.start]
        for step in self.grid.steps:
            values.append(self._propagators[step] @ values[-1])
        return np.array(values)

    @cached_property
    def instant(self) -> Array:
        """The function that is 1 at time zero alone, on the grid."""
        return np.asarray(self.grid.nodes == 0, dtype=float)

    @cached_property
    def convolution(self) -> Array:
        """T, shape (N, N, N): if h is the response to an impulse, that to an input g is sum_j h_j T[j] g.

        T[j] is the integral of psi_j(t) exp(-t D), which the basis's own recurrence gives exactly.
        """
        identity = np.eye(self.size)
        rest = identity
        matrices = []
        for pole, start in zip(self.poles, self.start, strict=True):
            matrices.append(start * linalg.solve_triangular(self.D + pole * identity, rest, lower=True))
            rest = rest - start * matrices[-1]
        return np.array(matrices)

    def convolved(self, history: Array) -> Array:
        """Return the convolution of `values` with a history that is linear on each step of the grid: (nodes, N)."""
        generator = self._generator
        steady = np.linalg.solve(generator, self.start)
        lagging = np.linalg.solve(generator, steady)
        states = np.zeros((len(history), self.size))
        steps = self.grid.steps
        for run in np.split(np.arange(len(steps)), np.flatnonzero(np.diff(steps)) + 1):
            step = steps[run[0]]
            propagator = self._propagators[step]
            before = history[run, None]
            after = history[run + 1, None]
            ramp = lagging * (after - before) / step
            sums = (ramp - steady * before) @ propagator.T + steady * after - ramp
            sums[0] += propagator @ states[run[0]]
            # Each pass doubles how far back the sums reach.
            for reach in 2 ** np.arange(int(np.ceil(np.log2(len(run))))):
                sums[reach:] += sums[:-reach] @ propagator.T
                propagator = propagator @ propagator
            states[run + 1] = sums
        return states

    @cached_property
    def _generator(self) -> Array:
        return self.D - self.shift * np.eye(self.size)

    @cached_property
    def _propagators(self) -> dict[float, Array]:
        """exp(-step generator). Each step of the grid is twice the last, so squaring gives them all."""
        steps = np.unique(self.grid.steps)
        matrices = [linalg.expm(-steps[0] * self._generator)]
        for _ in steps[1:]:
            matrices.append(matrices[-1] @ matrices[-1])
        return dict(zip(steps, matrices, strict=True))
