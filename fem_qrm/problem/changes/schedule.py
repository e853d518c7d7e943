"""A, b and c at any time, as a weighted sum of what they are at a few moments.

The equation is linear in them, so its matrices need assembling at those moments alone. They are picked by empirical
interpolation, which is exact for a sum of patterns that each have a history.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...base.errors import warn
from ...base.validation import Array
from ..history import Series
from .tables import EVEN_NODES, tabulated

# The coefficients at some numbered places and some times, shape (components, places, times).
Sampler = Callable[[Array, Array], Array]

PLACES = 1000
_TIMES = 256
# This many of the places are watched for short pulses.
_WATCHED = 16
# Shares of a coefficient's largest size: the first is exact enough, and the second will do once the moments run out.
_EXACT = 1e-6
_CLOSE = 1e-3
_MOST_MOMENTS = 48
# Fading from moment to moment is worth a warning if it misses anywhere by this share.
_POOR = 0.05


@dataclass(frozen=True)
class Schedule:
    """The coefficients are the sum of those at the `moments`, times `weights` that add up to 1.

    At the `typical` time they are nearest to their mean. If they do not change after all, that is the only moment.
    """

    moments: Array
    weights: tuple[Series, ...]
    typical: float

    @classmethod
    def of(cls, samplers: list[Sampler], places: int, span: tuple[float, float], marked: Array) -> "Schedule":
        """There is a sampler for each coefficient that names t. It may switch at the `marked` times."""
        times = _telling_times(samplers, places, span, marked)
        tables = [sample(np.arange(places), times).reshape(-1, len(times)) for sample in samplers]
        sizes = np.concatenate([np.full(len(table), np.abs(table).max() or 1.0) for table in tables])
        table = np.vstack(tables) / sizes[:, None]
        mean = np.trapezoid(table, times) / np.ptp(times)
        distances = np.linalg.norm(table - mean[:, None], axis=0)
        typical = float(times[distances.argmin()])
        # Starting from an extreme keeps the weights of a single pattern between 0 and 1.
        rows, columns, error = _cross(table, int(distances.argmax()))
        if error > _CLOSE:
            return cls(*_interpolated(table, times), typical)

        def entry(row: int, times: Array) -> Array:
            component, place = divmod(row, places)
            values = np.vstack([sample(np.array([place]), times)[:, 0] for sample in samplers])
            return np.asarray(values[component] / sizes[row])

        entries = [tabulated(partial(entry, row), span, marked) for row in rows]
        nodes = np.unique(np.concatenate([span, *(one.times for one in entries)]))
        at_moments = np.vstack([table[np.ix_(rows, columns)], np.ones(len(columns))])
        weights = np.linalg.solve(at_moments, [*(one(nodes) for one in entries), np.ones(len(nodes))])
        return cls(times[columns], tuple(Series(nodes, one) for one in weights), typical)


def _telling_times(samplers: list[Sampler], places: int, span: tuple[float, float], marked: Array) -> Array:
    """Return even times, some of the marked ones, and those at which the watched places are at their extremes."""
    start, end = span
    marked = np.unique(marked.clip(start, end))
    scanned = np.union1d(start + (end - start) * EVEN_NODES, marked)
    watched = np.arange(places)[:: 1 + places // _WATCHED]
    table = np.vstack([sample(watched, scanned).reshape(-1, len(scanned)) for sample in samplers])
    extremes = scanned[np.r_[table.argmin(axis=1), table.argmax(axis=1)]]
    return np.unique(np.r_[np.linspace(start, end, _TIMES + 1), marked[:: 1 + len(marked) // _TIMES], extremes])


def _cross(table: Array, first: int) -> tuple[list[int], list[int], float]:
    """Pick the entry that is farthest from what the columns so far can make, until none is. Also return how far."""
    rows: list[int] = []
    columns = [first]
    rest = table - table[:, [first]]
    while True:
        row, column = divmod(int(np.abs(rest).argmax()), rest.shape[1])
        error = abs(float(rest[row, column]))
        if error <= _EXACT or len(columns) == _MOST_MOMENTS:
            return rows, columns, error
        rest -= np.outer(rest[:, column], rest[row] / rest[row, column])
        rows.append(row)
        columns.append(column)


def _interpolated(table: Array, times: Array) -> tuple[Array, tuple[Series, ...]]:
    """A moving edge is no short sum of patterns. Fade from each moment to the next, which cannot overshoot."""
    travelled = np.r_[0, np.cumsum(np.linalg.norm(np.diff(table), axis=0))]
    moved = np.searchsorted(travelled, np.linspace(0, travelled[-1], _MOST_MOMENTS))
    columns = np.unique(np.r_[0, moved, np.searchsorted(travelled, 0, "right") - 1, len(times) - 1])
    weights = tuple(Series(times[columns], hat) for hat in np.eye(len(columns)))
    misses = table[:, columns] @ np.array([weight(times) for weight in weights]) - table
    if np.abs(misses).max() > _POOR:
        warn(
            f"The pattern of A, b or c moves so far that it is followed only to {len(columns)} positions, which blurs "
            "its edges. Smooth those, or use a shorter stretch of time."
        )
    return times[columns], weights
