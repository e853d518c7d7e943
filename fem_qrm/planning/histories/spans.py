"""Cut a long record into spans of time, which are solved one after another."""

from dataclasses import dataclass

import numpy as np

from ...base.errors import InputError
from ...base.validation import Array
from ...problem.data import Readings
from ...problem.release import Release
from .. import tuning
from ..scales import Scales
from ..settings import Settings
from ..window import Window
from .resolution import Pace, sampling_steps


@dataclass(frozen=True)
class Span:
    """It is solved from `start` to `end`, and speaks for the times from `own_start` to `own_end`.

    If it `follows` the span before, that hands on its state at the start. Otherwise the state is unknown.
    """

    start: float
    end: float
    own_start: float
    own_end: float
    follows: bool


def planned_spans(pace: Pace, scales: Scales, whole: Window, data: Readings, settings: Settings) -> tuple[Span, ...]:
    """Return none if one solve will do."""
    is_sampled = ~(np.isnan(data.value) & np.isnan(data.flux))[:, whole.columns].all(axis=0)
    end = whole.start + whole.length
    spans = _spans(pace, scales, whole.start, end, data.times[whole.columns[is_sampled]])
    release = Release.of(settings.release, whole.start)
    if release and len(spans) > 1 and release.times[-1] > spans[1].start:
        raise InputError(
            f"The histories are too long for one solve, and the release goes on past the first span, which hands over "
            f"at t = {spans[1].start:.10g}. Shorten the window, or give the release as a Heating."
        )
    return () if spans[0].end == end else spans


def _spans(pace: Pace, scales: Scales, start: float, end: float, times: Array) -> tuple[Span, ...]:
    """Return one span if that will do. `times` are those of the samples from `start` to `end`."""
    # The basis in time follows only so many crossings of a current, and so much growth.
    longest = min(
        tuning.CLOSED_CROSSINGS * scales.crossing_time,
        tuning.GROWTH_TIMES / scales.growths[1] if scales.growths[1] > 0 else np.inf,
    )
    longest = max(longest, tuning.DELAYS_IN_SPAN * pace.delay, tuning.FEWEST_HISTORY_STEPS * pace.step(times))
    spans: list[Span] = []
    own_start = start
    follows = False
    while True:
        later = times[times >= start]
        steps = sampling_steps(later).clip(pace.resolved)
        # However quick the samples are, a span must hold a few of them, and reach past those of the one before.
        shortest = 1.5 * max(later[: tuning.FEWEST_IN_SPAN][-1] - start, 2 * (own_start - start))
        shortest = max(shortest, tuning.DELAYS_IN_SPAN * pace.delay)
        # A record that one solve can take is not cut. The rest of a longer one may be half as long again as a span.
        counts = tuning.SPAN_STEPS, 1.5 * tuning.SPAN_STEPS if spans else tuning.MOST_HISTORY_STEPS
        length, reach = (max(min(_covered(later - start, count * steps), longest), shortest) for count in counts)
        if end - start <= reach:
            return (*spans, Span(start, end, own_start, end, follows))
        gap = _first_gap(later, own_start, start + reach, length / 2)
        if gap is None:
            ahead = steps[later <= start + length].size + tuning.SAMPLES_OF_A_RATE
            overlap = max(pace.delay, tuning.OVERLAP_STEPS * steps[:ahead].min())
            overlap = min(overlap, length / tuning.DELAYS_IN_SPAN)
            spans.append(Span(start, start + length, own_start, start + length - overlap, follows))
            start, own_start, follows = start + length - 2 * overlap, start + length - overlap, True
            continue
        # Nothing can be said of a long gap in the log, so all begins afresh after it.
        last, first = gap
        spans.append(Span(start, last, own_start, last, follows))
        if (times >= first).sum() < tuning.FEWEST_IN_SPAN:
            return tuple(spans)
        start, own_start, follows = first, first, False


def _covered(elapsed: Array, allowed: Array) -> float:
    """Return the longest time that is `allowed` by each of the samples within it. Both have shape (k,)."""
    return float(np.minimum(np.r_[elapsed[1:], np.inf], np.minimum.accumulate(allowed)).max())


def _first_gap(times: Array, after: float, before: float, longest: float) -> tuple[float, float] | None:
    """Return the times round the first long gap that begins between two others, and has enough samples before it."""
    steps = np.diff(times)
    # A logger that goes on as slowly has only changed its rate.
    is_gap = (steps > longest) & (steps > tuning.FEWEST_IN_SPAN * np.r_[steps[1:], 0])
    is_gap &= (after < times[:-1]) & (times[:-1] < before)
    is_gap[: tuning.FEWEST_IN_SPAN - 1] = False
    return (float(times[is_gap.argmax()]), float(times[is_gap.argmax() + 1])) if is_gap.any() else None
