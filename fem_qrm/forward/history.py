"""A known input over the unit window: a wall's level or flux, an ambient, a heating or a release.

It may jump or be rough, so it is integrated, and never just sampled at the steps of a solver.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import interpolate, linalg

from ..base.validation import Array
from ..linalg.dense import chunks
from ..problem.formula import Formula
from ..problem.history import Level, Series, level_at
from ..problem.release import Release
from .time_grid import TimeGrid

_FIRST_NODES = np.union1d(np.linspace(0, 1, 2**13 + 1), np.geomspace(2.0**-30, 2.0**-9, 200))
# A step is halved while a straight line misses this share of the input's range times the window.
_TOLERANCE = 1e-10
_MOST_NODES = 300_000
# A step response is taken as linear between this many times, in geometric steps.
_DELAYS = 3000


class History:
    """A `level` on the record's clock, as a function of the scaled time (t - start) / length."""

    def __init__(self, level: Level, start: float, length: float) -> None:
        self._level = level
        self._start = start
        self._length = length

    def __call__(self, s: Array) -> Array:
        return level_at(self._level, self._start + self._length * s)

    @cached_property
    def first(self) -> float:
        return float(self(np.zeros(1))[0])

    @cached_property
    def varies(self) -> bool:
        return callable(self._level) and bool(self._change[1].any())

    @property
    def nodes(self) -> Array:
        """Scaled times between which it is as good as linear."""
        return self._change[0]

    def is_smooth_over(self, start: float, end: float, tolerance: float) -> bool:
        """Tell whether three samples give its integral over a step, to a share of that over the whole window."""
        if not self.varies:
            return True
        sampled = (end - start) * (self(np.linspace(start, min(end, 1.0), 3)) - self.first) @ [1, 4, 1] / 6
        return bool(abs(sampled - self._integral(end) + self._integral(start)) <= 0.1 * tolerance * self.mean_change)

    @cached_property
    def mean_change(self) -> float:
        """The mean distance from its first value."""
        return float(np.trapezoid(np.abs(self._change[1]), self.nodes)) if self.varies else 0.0

    def on(self, grid: TimeGrid) -> Array:
        """Return the values, shape (nodes,), of the nearest function that is linear on each step of a grid."""
        if not self.varies:
            return np.full(len(grid.nodes), self.first)
        steps = grid.steps
        means = np.diff(self._integral.antiderivative()(grid.nodes)) / steps
        against_hats = np.diff(np.r_[0, means, self._integral(1.0)])
        mass = np.array([np.r_[0, steps] / 6, (np.r_[0, steps] + np.r_[steps, 0]) / 3])
        return np.asarray(self.first + linalg.solveh_banded(mass, against_hats))

    def response(self, step_response: Callable[[Array], Array], shortest: float, s: Array, zero: float = 0.0) -> Array:
        """Return what its excess over `zero` causes at the times `s`, shape (m, k), by Duhamel's principle.

        `step_response` is what a unit step does. It maps delays from `shortest` to 1 to shape (delays, m).
        """
        delays = np.r_[0, np.geomspace(shortest, 1, _DELAYS)]
        rates = np.diff(step_response(delays[1:]), axis=0, prepend=0) / np.diff(delays)[:, None]
        response = np.empty((len(s), rates.shape[1]))
        for rows in chunks(len(s), _DELAYS):
            earlier = (s[rows, None] - delays).clip(0)
            response[rows] = -np.diff(self._integral(earlier) + (self.first - zero) * earlier) @ rates
        return response.T

    @cached_property
    def _change(self) -> tuple[Array, Array]:
        """Nodes that crowd round each jump, and the change since the start at them."""
        nodes, marked = _FIRST_NODES, np.zeros(0)
        if isinstance(self._level, Series | Release):
            nodes, marked = np.array([0.0, 1.0]), self._level.times
        elif isinstance(self._level, Formula):
            marked = np.unique(self._level.constants)
            marked = np.r_[marked, (marked[1:] + marked[:-1]) / 2]
        nodes = np.union1d(nodes, ((marked - self._start) / self._length).clip(0, 1))
        values = self(nodes)
        allowed, unsure = _TOLERANCE * np.ptp(values), np.arange(len(nodes) - 1)
        while len(unsure) and len(nodes) < _MOST_NODES and allowed:
            middles = (nodes[unsure] + nodes[unsure + 1]) / 2
            found = self(middles)
            misses = np.abs(found - (values[unsure] + values[unsure + 1]) / 2) * (middles - nodes[unsure])
            split = misses > allowed
            nodes = np.insert(nodes, unsure[split] + 1, middles[split])
            values = np.insert(values, unsure[split] + 1, found[split])
            unsure = ((unsure[split] + np.arange(split.sum()))[:, None] + [0, 1]).ravel()
        return nodes, values - self.first

    @cached_property
    def _integral(self) -> interpolate.PPoly:
        """That of the change, from the start."""
        nodes, change = self._change
        return interpolate.PPoly(np.array([np.diff(change) / np.diff(nodes), change[:-1]]), nodes).antiderivative()
