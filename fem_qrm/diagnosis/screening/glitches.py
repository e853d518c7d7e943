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
    for row in value:
        for length in range(1, _LONGEST + 1):
            present = np.flatnonzero(~np.isnan(row))
            if len(present) >= _AROUND:
                runs = present[_glitches(times[present], row[present], length, least)]
                is_brief = window.s[runs[:, -1] + 1] - window.s[runs[:, 0]] < _DELAYS * delay
                row[runs[is_brief]] = np.nan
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
    windows = sliding_window_view(np.arange(len(times)), length + 2 * _REACH)
    is_inner = np.pad(np.ones(length, dtype=bool), _REACH)
    t = times[windows] - times[windows[:, [_REACH]]]
    powers = (t / np.ptp(t, axis=1, keepdims=True))[..., None] ** [0, 1, 2]
    to_parabola = powers @ np.linalg.pinv(powers[:, ~is_inner], 1e-12)
    misses = values[windows] - np.einsum("kwn,kn->kw", to_parabola, values[windows[:, ~is_inner]])
    # A true pulse leaves a tail, so the samples round it are on no parabola.
    roughness = np.abs(misses[:, ~is_inner]).mean(axis=1)
    # Beside a gap the parabola itself is unsure.
    inner = np.abs(misses[:, is_inner]) / np.hypot(1, np.linalg.norm(to_parabola[:, is_inner], axis=2))
    usual = np.maximum(ndimage.median_filter(inner[:, 0], _AROUND), least)
    is_glitch = (inner.min(axis=1) > _TIMES_USUAL * usual) & (roughness < _TIMES_AROUND * usual)
    return np.asarray(windows[is_glitch][:, is_inner])
