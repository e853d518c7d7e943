"""The basis of exponentials that follows a body's waves over a window."""

import numpy as np

from ...base.errors import InputError
from ...base.validation import Array
from ...forward.driven import rates_of_change, steady_and_changing
from ...forward.exponentials import Exponentials
from ...forward.history import History
from ...forward.time_grid import TimeGrid
from ..bins import LEVEL_STEPS, PORTIONS, BinnedWindow, warp
from ..histories.resolution import even_knots
from ..scales import Scales
from .waves import CLOSE_TOLERANCE, wavenumbers

# Few waves run straight along the fastest part of a drift.
_TYPICAL_SPEED = 0.7
# The square of any faster growth would overflow.
_MOST_GROWTH = 300
# A current that passes more splines than this in a window would take gigabytes of time steps.
_MOST_TURNING = 3e4
# For an unknown history, the slowest waves are followed this many times more closely.
_SLOW_WAVES = 100.0


def plan_exponentials(
    scales: Scales,
    spacing: float,
    length: float,
    fewest: int,
    inputs: list[History],
    window: BinnedWindow | None = None,
    steps: TimeGrid | None = None,
) -> Exponentials:
    """Return a time basis that follows every wave longer than `spacing`, as it decays and drifts over a window.

    It also follows the waves that keep pace with the quickest of the `inputs`. Its error is averaged over time, or
    as the bins of a `window` would weigh the time since an impulse. It is tabulated on any given `steps`.
    """
    rates, importance = _waves(scales, spacing, length)
    turning = length * scales.speed / spacing
    if turning > _MOST_TURNING:
        raise InputError(
            f"Within the window, which lasts {length:.3g}, the current goes {scales.speed * length / 2:.3g} times the "
            "body's length, and that is too far to follow. Check the units of b and of the times, or give a shorter "
            "window. A log's times are read in seconds. For days, give to_si=False and units={'t': 'd'}."
        )
    onsets = window.onsets if window else np.zeros(1)
    varies = onsets.any() or any(history.varies for history in inputs)
    longest_step = min(1 / LEVEL_STEPS if varies else 1 / 64, 0.25 / max(turning, 1))
    quickest = window.quickest if window else 1.0
    importances = [importance] * len(rates)
    if window and window.pace:
        knots, grid_step = even_knots(window.knot_steps)
        longest_step = min(longest_step, grid_step)
        quickest = min(quickest, knots[1])
        rates.append(np.r_[0, np.geomspace(1, 30 / knots[1], 40)])
        # A step excites the slow waves most, and a history's quick changes are small differences of its response.
        importances.append(_SLOW_WAVES / np.sqrt(1 + rates[-1]) / np.hypot(1, rates[-1] * knots[1] / 3))
    grid = steps or TimeGrid.graded(longest_step)
    if onsets.any() and not steps:
        for onset in onsets[[0, -1]]:
            grid = grid.refined_after(onset, np.ptp(onsets) / PORTIONS)
    if pace := rates_of_change(steady_and_changing(inputs, grid)[1], grid).max():
        rates.append(pace * np.geomspace(1e-2, 1e2, 30))
        importances.append(1 / np.hypot(1, rates[-1] / pace / 4))
    weights = np.diff(warp(grid.nodes, quickest, window.passing, np.zeros(1)) if window else grid.nodes)
    return Exponentials.resolving(np.concatenate(rates), np.concatenate(importances), grid, weights, fewest)


def exponentials_for_samples(scales: Scales, spacing: float, finest: float, length: float, s: Array) -> Exponentials:
    """Return a time basis that follows the same waves more closely, at the scaled times `s` and with no inputs.

    It also follows the decay of the short waves that cells of the `finest` spacing hold.
    """
    rates, importance = _waves(scales, spacing, length)
    importances = [importance] * len(rates)
    # A long run has slow waves that matter, far below those that are set by the mesh.
    rates.append(np.geomspace(1, max(length * scales.diffusivities[1] * (np.pi / finest) ** 2, 1), 60))
    importances.append(np.ones(len(rates[-1])))
    grid = TimeGrid.graded(min(1 / LEVEL_STEPS, 0.25 / max(length * scales.speed / spacing, 1)))
    is_sampled = np.isin(np.arange(len(grid.steps)), np.searchsorted(grid.nodes, s[s > 0]) - 1)
    return Exponentials.resolving(
        np.concatenate(rates), np.concatenate(importances), grid, is_sampled, tolerance=CLOSE_TOLERANCE
    )


def _waves(scales: Scales, spacing: float, length: float) -> tuple[list[Array], Array]:
    """Return the complex rates of the waves longer than `spacing`, for each extreme of the coefficients.

    Also return how much each wave matters.
    """
    if (growth := scales.growths[1] * length) > _MOST_GROWTH:
        raise InputError(
            f"c or the reaction would make u grow by a factor of exp({growth:.3g}) over the record. Check their signs "
            "and units."
        )
    waves, importance = wavenumbers(spacing)
    rates = [
        length * (diffusivity * waves**2 + 1j * speed * waves - growth)
        for diffusivity in scales.diffusivities
        for speed, growth in zip((0, _TYPICAL_SPEED * scales.speed), scales.growths, strict=True)
    ]
    return rates, importance
