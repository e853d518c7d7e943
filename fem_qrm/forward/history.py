"""A known input over the unit window: a wall's level or flux, an ambient, a heating or a release.

It may jump or be rough, so it is integrated, and never just sampled at the steps of a solver.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import interpolate, linalg

from ..base.validation import Array
from ..linalg.dense import chunks
from ..problem.changes.tables import EVEN_NODES, JUMP, linear_pieces, marked_times
from ..problem.history import Level, Series, level_at
from ..problem.release import Release
from .time_grid import TimeGrid

_FIRST_NODES = np.union1d(EVEN_NODES, np.geomspace(2.0**-30, 2.0**-9, 200))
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

    def at_nodes(self, grid: TimeGrid) -> Array:
        """Return its values where a grid resolves it, and else its means round the nodes. They never overshoot."""
        values = self(grid.nodes)
        if not self.varies:
            return values
        inner = grid.nodes[1:-1]
        reach = np.minimum(grid.steps[:-1], 1 - inner)
        narrow, wide = (self._mean(inner - share * reach, inner + share * reach) for share in (0.5, 1.0))
        # The mean of a smooth function is nearer than this to its value.
        bias = np.abs(wide - narrow) / 2
        return np.r_[values[0], np.clip(values[1:-1], narrow - bias, narrow + bias), values[-1]]

    def jumps(self, grid: TimeGrid) -> Array:
        """Return when it begins each change that takes under half a step of a grid, and outweighs the rest there."""
        nodes, change = self._change
        places = (np.searchsorted(grid.nodes, nodes[:-1], "right") - 1).clip(max=len(grid.steps) - 1)
        steps = grid.steps[places]
        rises = np.abs(np.diff(change))
        travelled = np.r_[0, np.cumsum(rises)]
        around = np.interp(nodes[1:] + steps, nodes, travelled) - np.interp(nodes[:-1] - 4 * steps, nodes, travelled)
        is_large = rises > np.maximum(around / 2, JUMP * np.ptp(change))
        return np.asarray(nodes[:-1][is_large & (np.diff(nodes) < steps / 2)])

    def roughness(self, starts: Array, lengths: Array) -> Array:
        """Return how far it is from linear on some steps, over the size of what a wall feels of it as a whole."""
        first, last = self(starts), self(starts + lengths)
        misses = [
            self._mean(starts + lower * lengths, starts + (lower + 0.5) * lengths)
            - (first + (lower + 0.25) * (last - first))
            for lower in (0.0, 0.5)
        ]
        return np.asarray(np.abs(misses).max(axis=0) / self._felt_size)

    @cached_property
    def _felt_size(self) -> float:
        """For a pulse, that is its height times the root of its length. Rounding is not felt."""
        nodes, change = self._change
        usual = np.quantile(change, 0.5, weights=np.gradient(nodes), method="inverted_cdf")
        return float(np.sqrt(np.ptp(change) * np.trapezoid(np.abs(change - usual), nodes)) + 1e-9 * abs(self.first))

    def _mean(self, starts: Array, ends: Array) -> Array:
        return np.asarray(self.first + (self._integral(ends) - self._integral(starts)) / (ends - starts))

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
        level = self._level
        nodes = np.array([0.0, 1.0]) if isinstance(level, Series | Release) else _FIRST_NODES
        marked = level.times if isinstance(level, Release) else marked_times(level)
        nodes, values = linear_pieces(self, np.union1d(nodes, ((marked - self._start) / self._length).clip(0, 1)))
        return nodes, values - self.first

    @cached_property
    def _integral(self) -> interpolate.PPoly:
        """That of the change, from the start."""
        nodes, change = self._change
        return interpolate.PPoly(np.array([np.diff(change) / np.diff(nodes), change[:-1]]), nodes).antiderivative()
