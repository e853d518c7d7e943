"""The steps for an equation whose coefficients change. Their lengths are powers of two, so that they share factors."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ...base.errors import InputError
from ...base.validation import Array
from ...forward.exponentials import TOLERANCE
from ...forward.history import History
from ...forward.time_grid import TimeGrid
from ...problem.history import level_at
from ..histories.resolution import even_knots
from ..scales import Scales
from ..setup import CorrectedSetup
from .waves import wavenumbers

_LONGEST_STEP = 1 / 64
_SHORTEST_STEP = 2.0**-32
# Rough histories are followed less closely once they need as many further steps as this many doublings of time do.
_OCTAVES_FOR_HISTORIES = 250
_MOST_STEPS = 40_000
_DETAIL_TIMES = 8
# A wall feels about this share of a blip's height, times the root of its length.
_BLIP = 0.25


def steps_for_window(setup: CorrectedSetup, factors: Mapping[str, float], histories: Sequence[History]) -> TimeGrid:
    """Return those for a set-up with some factors on its coefficients, under some inputs and weights."""
    window = setup.window
    if setup.release is not None:
        histories = [*histories, History(setup.release, window.start, window.length)]
    return plan_steps(
        setup.scales.with_factors(factors),
        setup.spacing,
        min(setup.spacing, setup.body.cell_size / setup.space.degree),
        (window.start, window.start + window.length),
        # Before a late first sample, the state should still show how the finest detail of f fades.
        min(window.s[window.s > 0][0], _DETAIL_TIMES * window.quickest),
        histories,
        TOLERANCE,
        min(_LONGEST_STEP, even_knots(window.knot_steps)[1]) if window.pace else _LONGEST_STEP,
    )


def plan_steps(
    scales: Scales,
    spacing: float,
    finest: float,
    span: tuple[float, float],
    first_sample: float,
    histories: Sequence[History],
    tolerance: float,
    longest: float = _LONGEST_STEP,
) -> TimeGrid:
    """Return steps that follow the waves longer than `spacing`, and some `histories`, from a `first_sample` on.

    They are stable for the waves that nodes at the `finest` spacing hold.
    """
    # The formula errs by (rate h)^5 / 5 in a step. At the worst rate of decay, that adds up to 4 (h / t)^4.
    per_octave = int(np.ceil(tolerance**-0.25))
    # The first step is of first order, and leaves about (h / t)^2.
    first = 2.0 ** np.floor(np.log2(max(min(first_sample * tolerance**0.5, longest), _SHORTEST_STEP)))

    def allowed(times: Array) -> Array:
        return np.minimum(_for_waves(scales, spacing, finest, span, times, tolerance), longest)

    smooth = _halved(TimeGrid(np.array([0.0, 1.0])), allowed, np.zeros((1, 2)) + [0, first], per_octave)
    varying = [history for history in histories if history.varies]
    affordable = len(smooth.steps) + _OCTAVES_FOR_HISTORIES * per_octave
    while True:
        events = _rough_steps(smooth, varying, tolerance, affordable)
        grid = _halved(smooth, allowed, events, per_octave)
        if len(grid.steps) <= affordable:
            return grid
        tolerance *= 2


def _for_waves(
    scales: Scales, spacing: float, finest: float, span: tuple[float, float], times: Array, tolerance: float
) -> Array:
    """Return the longest steps that follow drift and growth up to some scaled times."""
    start, length = span[0], span[1] - span[0]
    waves, importance = wavenumbers(spacing)
    speeds = length * scales.speed * level_at(scales.share_of_speed, start + length * times) + 1e-30
    diffusivity = length * scales.diffusivities[0]
    rates = np.hypot(speeds[:, None] * waves, length * max(scales.growths[1], 0.0))
    errors = importance * rates**5 / 5 * times[:, None] * np.exp(-diffusivity * waves**2 * times[:, None])
    accurate = (tolerance / errors.max(axis=1).clip(1e-200)) ** (1 / 4)
    # The formula slightly amplifies a wave that turns by about a radian in a step, and diffusion must outweigh that.
    stable = np.maximum(3 * diffusivity / speeds**2, (diffusivity * (finest / np.pi) ** 4 / speeds**6) ** (1 / 5))
    # Halving stops at half of this, or at all of it.
    return np.asarray(np.minimum(2**0.5 * accurate, stable))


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


def _halved(grid: TimeGrid, allowed: Callable[[Array], Array], events: Array, per_octave: int) -> TimeGrid:
    """Halve steps until they are `allowed`, shrink to the length of each of some `events`, and grow slowly after it."""
    times, lengths = np.vstack([[[-1.0, np.inf]], events[np.argsort(events[:, 0])], [[2.0, np.inf]]]).T
    since = np.minimum.accumulate(lengths - (times + np.nan_to_num(lengths, posinf=0)) / per_octave)
    until = np.minimum.accumulate((lengths + times / 2)[::-1])[::-1]
    while True:
        starts, ends = grid.nodes[:-1], grid.nodes[1:]
        passed = np.searchsorted(times, ends) - 1
        after = np.maximum(since[passed] + starts / per_octave, lengths[passed])
        wanted = np.minimum(np.minimum(after, until[passed + 1] - ends / 2), np.minimum(allowed(starts), allowed(ends)))
        wanted[:4] = np.minimum(wanted[:4], grid.steps[:4].min())
        is_long = grid.steps > wanted * (1 + 1e-9)
        if not is_long.any():
            return grid
        if len(grid.steps) > _MOST_STEPS:
            raise InputError(
                f"The current carries u so far that following its changes would take over {_MOST_STEPS:,} steps. Use a "
                "shorter stretch of time, or check the units of b."
            )
        grid = TimeGrid(np.union1d(grid.nodes, (starts + ends)[is_long] / 2))
