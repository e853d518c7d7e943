"""A few samples in a row that are off a smooth record by far more than its noise, however small beside the signal.

An unknown history could follow them, with a swing many times its own size.
"""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from ...base.validation import Array
from ...planning.record import Record
from ...planning.setup import CorrectedSetup
from ...planning.tuning import STEPS_PER_DELAY
from ...problem.data import sensor_label

_LONGEST = 3
# A true pulse that lasts longer than so many delays may leave no tail above the noise.
_DELAYS = 20.0
# A parabola goes through so many samples on each side.
_REACH = 3
# The usual miss is the median of so many, and a glitch misses by this many times as much: six deviations.
# The samples round it may miss by the second multiple.
_AROUND = 41
_TIMES_USUAL = 9.0
_TIMES_AROUND = 2.5
# No record counts as more exact than this share of its range.
_EXACT = 2e-4


def without_glitches(setup: CorrectedSetup, record: Record) -> Record:
    """Leave them out of the values, with a note."""
    window = setup.window
    value = record.value.copy()
    times = record.data.times[window.columns]
    least = max(record.resolution / 2, _EXACT * np.ptp(np.nan_to_num(value)))
    delay = STEPS_PER_DELAY * window.resolved
    steps = np.gradient(window.s) if len(window.s) > 1 else window.s
    for row in value:
        for length in range(1, _LONGEST + 1):
            present = np.flatnonzero(~np.isnan(row))
            if len(present) >= _AROUND:
                runs = present[_glitches(times[present], row[present], length, least)]
                is_brief = length * steps[runs[:, 0]] < _DELAYS * delay
                # An f that is sought may be anything at a sensor.
                may_be_f = (window.s[runs[:, 0]] <= 0) & (setup.initial is None)
                row[runs[is_brief & ~may_be_f]] = np.nan
    moments, rows = np.nonzero((np.isnan(value) & ~np.isnan(record.value)).T)
    if not len(rows):
        return record
    note = (
        f"Left out {len(rows)} of the values as glitches, the first at sensor {sensor_label(record.data, rows[0])} and "
        f"t = {times[moments[0]]:.10g}. Each is far off its neighbours, and gone sooner than heat could come and go."
    )
    return replace(record, value=value, notes=(note,))


def _glitches(times: Array, values: Array, length: int, least: float) -> Array:
    """Return the positions in each run of some `length` that is one, shape (runs, length)."""
    runs = sliding_window_view(np.arange(len(times)), length)
    around = (runs[:, :1] - _REACH).clip(0, len(times) - length - 2 * _REACH) + np.arange(2 * _REACH)
    around += length * (around >= runs[:, :1])
    misses, doubts = _off_polynomials(times, values, runs, around, 2)
    # Beside a gap or an end the parabola itself is unsure.
    sizes = np.abs(misses) / doubts
    usual = np.maximum(ndimage.median_filter(sizes[:, 0], _AROUND), least)
    is_glitch = sizes.min(axis=1) > _TIMES_USUAL * usual
    # A true pulse leaves a tail, so the samples round it are on no parabola.
    is_glitch &= np.abs(_off_polynomials(times, values, around, around, 2)[0]).mean(axis=1) < _TIMES_AROUND * usual
    # A true corner is reached along the line through the two samples on either side.
    for end, direction in ((0, -1), (-1, 1)):
        beside = runs[:, [end]] + direction * np.arange(1, 3)
        is_there = (beside.min(axis=1) >= 0) & (beside.max(axis=1) < len(times))
        beside = np.where(is_there[:, None], beside, around[:, :2])
        off_line = _off_polynomials(times, values, runs[:, [end]], beside, 1)[0][:, 0]
        is_glitch &= np.where(is_there, off_line * misses[:, end] > misses[:, end] ** 2 / 2, length == 1)
    return np.asarray(runs[is_glitch])


def _off_polynomials(times: Array, values: Array, own: Array, others: Array, degree: int) -> tuple[Array, Array]:
    """Return how far some samples are from the polynomials that are fitted to others, and the noise of that in theirs.

    `own` and `others` hold their positions, with shapes (k, n) and (k, o). Both results have the shape of the first.
    """
    origin = times[others[:, :1]]
    span = np.ptp(times[others], axis=1, keepdims=True)
    at_own, at_others = (((times[part] - origin) / span)[..., None] ** np.arange(degree + 1) for part in (own, others))
    Q, R = np.linalg.qr(at_others)
    weights = at_own @ np.linalg.solve(R, Q.swapaxes(1, 2))
    return values[own] - np.einsum("kno,ko->kn", weights, values[others]), np.hypot(1, np.linalg.norm(weights, axis=2))
