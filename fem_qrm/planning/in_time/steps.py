"""The steps for an equation whose coefficients change. Their lengths are powers of two, so that they share factors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...base.errors import InputError, warn
from ...base.validation import Array
from ...elements.space import Space
from ...forward.changing.stepper import ORDER, Stepper
from ...forward.exponentials import TOLERANCE
from ...forward.history import History
from ...forward.system import System
from ...forward.time_grid import TimeGrid
from ...meshing.body import Body
from ...problem.history import level_at
from ..histories.resolution import even_knots
from ..scales import Scales, rates_over_capacity
from ..setup import CorrectedSetup
from .waves import wavenumbers

_LONGEST_STEP = 1 / 64
_SHORTEST_STEP = 2.0**-32
_MOST_STEPS = 40_000
# Rough histories may add steps until those hold this many values of u, within these numbers of steps.
_VALUES_FOR_HISTORIES = 4e6
_STEPS_FOR_HISTORIES = (1500, 12_000)
# They are then followed less closely, which from this tolerance on is worth a warning.
_ROUGHLY = 0.01
# A wall feels about this share of a blip's height, times the root of its length.
_BLIP = 0.25
# The finest detail of f has faded after this many of its decay times.
_DETAIL_TIMES = 8


@dataclass(frozen=True)
class StepPlan:
    """Steps that follow the waves longer than `spacing` in a body, from a scaled time `first_sample` on.

    They span the body's duration from `start`, and also follow any further `histories`.
    """

    space: Space
    body: Body
    scales: Scales
    spacing: float
    start: float
    first_sample: float
    tolerance: float
    histories: Sequence[History] = ()
    longest: float = _LONGEST_STEP

    @classmethod
    def of(
        cls, setup: CorrectedSetup, body: Body, factors: Mapping[str, float], inputs: Sequence[History]
    ) -> "StepPlan":
        """Return that for a set-up, whose `body` has some factors on its coefficients."""
        window = setup.window
        release = [History(setup.release, window.start, window.length)] if setup.release else []
        return cls(
            setup.space,
            body,
            setup.scales.with_factors(factors),
            setup.spacing,
            window.start,
            # Before a late first sample, the state should still show how the finest detail fades.
            min(window.s[window.s > 0][0], _DETAIL_TIMES * window.quickest),
            TOLERANCE,
            [*inputs, *release],
            min(_LONGEST_STEP, even_knots(window.knot_steps)[1]) if window.pace else _LONGEST_STEP,
        )

    def stepper(self, system: System) -> Stepper:
        """Return one that is accurate, and stable.

        Steps that are too long for some cell's current do harm only if a wave stays there, so those are tested.
        """
        weights = system.weights(self.start, self.body.duration)
        surely_stable = self._surely_stable()
        longest = self.longest
        while True:
            grid = self._grid(partial(self._allowed, surely_stable, longest), [*self.histories, *weights])
            stepper = Stepper(system, weights, grid, self.space.elimination_order)
            doubtful = grid.steps[grid.steps > np.minimum(*map(surely_stable, (grid.nodes[:-1], grid.nodes[1:])))]
            if not len(doubtful) or not stepper.amplifies(self._growth):
                return stepper
            longest = doubtful.max() / 2

    @property
    def _growth(self) -> float:
        return self.body.duration * max(self.scales.growths[1], 0.0)

    def _grid(self, allowed: Callable[[Array], Array], histories: Sequence[History]) -> TimeGrid:
        tolerance = self.tolerance
        # The formula errs by (rate h)^5 / 5 in a step. At the worst rate of decay, that adds up to 4 (h / t)^4.
        per_octave = int(np.ceil(tolerance**-0.25))
        # The first step is of first order, and leaves about (h / t)^2.
        first = 2.0 ** np.floor(np.log2(np.clip(self.first_sample * tolerance**0.5, _SHORTEST_STEP, self.longest)))
        smooth = _halved(TimeGrid(np.array([0.0, 1.0])), allowed, np.array([[0, first]]), per_octave, _MOST_STEPS)
        if smooth is None:
            raise InputError(
                f"The current carries u so far that following its changes would take over {_MOST_STEPS:,} steps. Use a "
                "shorter stretch of time, or check the units of b."
            )
        varying = [history for history in histories if history.varies]
        most = len(smooth.steps) + np.clip(_VALUES_FOR_HISTORIES / self.space.size, *_STEPS_FOR_HISTORIES)
        while not (grid := _halved(smooth, allowed, _rough_steps(smooth, varying, tolerance, most), per_octave, most)):
            tolerance *= 2
            per_octave = max(int(np.ceil(tolerance**-0.25)), ORDER)
        if tolerance > _ROUGHLY:
            warn(
                "A coefficient or an input switches too often to follow each switch closely, so values just after one "
                "may be off by several percent, and a sensor near its wall may be blamed for that. Use a shorter "
                "stretch of time, or give its running mean."
            )
        return TimeGrid(grid.nodes, np.concatenate([np.zeros(0), *(history.jumps(grid) for history in varying)]))

    def _allowed(self, surely_stable: Callable[[Array], Array], longest: float, times: Array) -> Array:
        """Return the longest steps that follow drift and growth up to some scaled times."""
        scales = self.scales
        length = self.body.duration
        waves, importance = wavenumbers(self.spacing)
        speeds = length * scales.speed * level_at(scales.share_of_speed, self.start + length * times)
        rates = np.hypot(speeds[:, None] * waves, self._growth)
        left = np.exp(-length * scales.diffusivities[0] * waves**2 * times[:, None])
        errors = (importance * rates**5 / 5 * times[:, None] * left).max(axis=1)
        # Halving stops at half of this, or at all of it.
        accurate = 2**0.5 * (self.tolerance / errors.clip(1e-200)) ** (1 / 4)
        return np.asarray(np.minimum(accurate, surely_stable(times).clip(longest, self.longest)))

    def _surely_stable(self) -> Callable[[Array], Array]:
        """Return the steps that are so in every cell, as a function of scaled times.

        The formula amplifies a wave that turns by about a radian in a step, and diffusion must outweigh that.
        """
        body = self.body
        mesh = body.mesh
        shortest_waves = np.pi * self.space.degree / body.cell_sizes
        rates = []
        for frozen in body.moments():
            A, b, _ = rates_over_capacity(frozen, mesh.p[:, mesh.t].mean(axis=1), np.arange(mesh.nelements))
            speeds = np.linalg.norm(b, axis=0)
            along = np.einsum("ic,cij,jc->c", b, A, b).clip(1e-300) / speeds.clip(1e-150) ** 2
            rates.append(np.minimum(speeds**2 / along / 3, (speeds**6 * shortest_waves**4 / along) ** (1 / 5)).max())
        shares = body.schedule.weights if body.schedule else [1.0]

        def steps(times: Array) -> Array:
            weights = np.abs([level_at(share, self.start + body.duration * times) for share in shares])
            return np.asarray(1 / (rates @ weights * weights.sum(axis=0)).clip(1))

        return steps


def _rough_steps(grid: TimeGrid, histories: Sequence[History], tolerance: float, most: float) -> Array:
    """Halve steps until each history is nearly linear on them. Return the start and the length of each new one."""
    starts = grid.nodes[:-1]
    lengths = grid.steps
    found = [np.zeros((0, 2))]
    is_new = False
    while len(starts) and histories:
        misses = np.max([history.roughness(starts, lengths) for history in histories], axis=0)
        is_rough = (_BLIP * misses * np.sqrt(lengths) > tolerance) & (lengths > _SHORTEST_STEP) & (len(starts) < most)
        # The calm half of a rough step is short only by chance.
        is_event = ~is_rough.reshape(-1, 2).any(axis=1).repeat(2) if is_new else np.zeros(len(starts), dtype=bool)
        found.append(np.column_stack([starts, lengths])[is_event])
        lengths = lengths[is_rough].repeat(2) / 2
        starts = starts[is_rough].repeat(2) + lengths * (np.arange(len(lengths)) % 2)
        is_new = True
    return np.vstack(found)


def _halved(
    grid: TimeGrid, allowed: Callable[[Array], Array], events: Array, per_octave: int, most: float
) -> TimeGrid | None:
    """Halve steps until they are `allowed`, shrink to the length of each of some `events`, and grow slowly after it.

    Returns None if that takes more than the `most`.
    """
    times, lengths = np.vstack([[[-1.0, np.inf]], events[np.argsort(events[:, 0])], [[2.0, np.inf]]]).T
    since = np.minimum.accumulate(lengths - (times + np.nan_to_num(lengths, posinf=0)) / per_octave)
    until = np.minimum.accumulate((lengths + times / 2)[::-1])[::-1]
    while len(grid.steps) <= most:
        starts, ends = grid.nodes[:-1], grid.nodes[1:]
        passed = np.searchsorted(times, ends) - 1
        after = np.maximum(since[passed] + starts / per_octave, lengths[passed])
        at_nodes = allowed(grid.nodes)
        wanted = np.min([after, until[passed + 1] - ends / 2, at_nodes[:-1], at_nodes[1:]], axis=0)
        wanted[:ORDER] = np.minimum(wanted[:ORDER], grid.steps[:ORDER].min())
        is_long = grid.steps > wanted * (1 + 1e-9)
        if not is_long.any():
            return grid
        grid = TimeGrid(np.union1d(grid.nodes, (starts + ends)[is_long] / 2))
    return None
