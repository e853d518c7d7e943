"""What was found of an unknown history, as plain data in the user's units."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..base.errors import InputError, format_point
from ..base.validation import Array, point_array, real_array
from ..elements.quadrature import rows_matrix
from ..meshing.locate import Locator
from ..planning.histories.sought import sought_in
from ..problem.heating import heating_terms
from ..problem.history import Series
from ..problem.operator import Operator
from ..problem.walls import Walls, with_input
from .estimates import Quantity

# A point may be this share of a wall's extent away from it, as on the curve that its facets stand for.
_OFF_THE_WALL = 0.05


@dataclass(frozen=True, eq=False)
class Course:
    """One quantity at J times. Row 0 is its mean over the wall, and the w others are at the nodes of its `WallMesh`.

    Attributes
    ----------
    mean, std : shapes (1 + w, J)
    errors : draws of those of row 0, shape (c, J), for what combines several times
    """

    mean: Array
    std: Array
    errors: Array


@dataclass(frozen=True, eq=False)
class WallMesh:
    """The nodes, shape (w, d), and the ends, segments or triangles, shape (c, d), along which a history varies."""

    points: Array
    cells: Array

    def probes(self, points: Array) -> sparse.csr_array:
        """Return the matrix that evaluates at points, shape (p, d), from the nodes."""
        where = self._locator.locate(points)
        is_off = where.distance > _OFF_THE_WALL * np.linalg.norm(np.ptp(self.points, axis=0)) + self._slack
        if is_off.any():
            raise InputError(
                f"{is_off.sum()} of {len(points)} points are not on the wall, the first at "
                f"{format_point(points[is_off.argmax()])}. It runs from {format_point(self.points.min(axis=0))} to "
                f"{format_point(self.points.max(axis=0))}. For u inside the body, use the result's state."
            )
        return rows_matrix(where.barycentric, self.cells[where.cells], len(self.points))

    @property
    def _slack(self) -> float:
        return 1e-9 * float(np.abs(self.points).max())

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.points[self.cells])


@dataclass(frozen=True, eq=False)
class FoundHistory:
    """It is linear between its `times`, shape (J,).

    Attributes
    ----------
    quantity : which of the `courses` was unknown. A wall has "flux" and "value" in any case.
    covariance : that of a wall's flux with its value, shape (1 + w, J)
    area : the wall's, or None for a heating
    wall : None unless it varies along the wall
    """

    name: str
    quantity: str
    times: Array
    courses: Mapping[str, Course]
    covariance: Array | None = None
    area: float | None = None
    wall: WallMesh | None = None

    @property
    def unbroken_until(self) -> float:
        """The last time before any long gap in the log."""
        is_found = ~np.isnan(self.courses[self.quantity].mean[0])
        return float(self.times[np.logical_and.accumulate(is_found)][-1])

    def at(self, table: Array, times: Any, points: Any) -> Array:
        """Interpolate a table, shape (1 + w, J). Returns the shape of `times`, or (p, k) for `points`."""
        times = self.checked_times("times", times)
        if points is None:
            return np.asarray(np.interp(times, self.times, table[0]))
        if self.wall is None:
            raise InputError(
                f"The history {self.name!r} has no points, since it was sought as the same all over. Leave points out, "
                "use the result's state for u at a point, or reconstruct with Unknown(along_wall=True)."
            )
        probes = self.wall.probes(point_array("points", points, self.wall.points.shape[1]))
        return np.array([np.interp(times, self.times, row) for row in probes @ table[1:]])

    def checked_times(self, name: str, given: Any) -> Array:
        times = real_array(name, given)
        first, last = self.times[[0, -1]]
        slack = 1e-7 * (last - first)
        if times.ndim > 1 or (times < first - slack).any() or (times > last + slack).any():
            raise InputError(
                f"{name} must be a time, or a list of times, from {first:.10g} to {last:.10g} on the record's clock; "
                f"got {given!r:.80}."
            )
        return times

    def integral(self, quantity: str, start: float, end: float) -> Quantity:
        """Integrate the mean over the wall from `start` to `end`."""
        nodes = np.r_[start, self.times[(start < self.times) & (self.times < end)], end]
        course = self.courses[quantity]
        value, *errors = (
            np.trapezoid(np.interp(nodes, self.times, row), nodes) for row in (course.mean[0], *course.errors)
        )
        return Quantity(float(value), float(np.sqrt(np.mean(np.square(errors)))))

    def extreme(self, quantity: str) -> tuple[Quantity, float]:
        """Return the value of the mean over the wall that is farthest from rest, and its time."""
        course = self.courses[quantity]
        rest = course.mean[0, 0] if quantity in ("value", "ambient") else 0.0
        # The last moments are only a guess, and must not be the finding.
        heights = np.abs(course.mean[0] - rest)
        surest = np.nanargmax(heights - 2 * course.std[0])
        knot = int(np.nanargmax(heights * (course.std[0] <= 2 * course.std[0, surest])))
        return Quantity(float(course.mean[0, knot]), float(course.std[0, knot])), float(self.times[knot])


def with_histories(operator: Operator, walls: Walls, found: Mapping[str, FoundHistory]) -> tuple[Operator, Walls]:
    """Put a `Series` in the place of each unknown history. A wall along which one varies is left out."""
    tags = list(walls)
    walls = dict(walls)
    for one in sought_in(operator, walls):
        history = found.get(one.name)
        if history is None or one.quantity not in history.courses:
            raise InputError(f"The {one.quantity} of {one.name!r} is Unknown, and this result has not found it.")
        series = Series(history.times, history.courses[one.quantity].mean[0])
        if not one.is_wall:
            terms = heating_terms(operator.heating)
            terms[one.number] = replace(terms[one.number], history=series)
            operator = replace(operator, heating=terms if isinstance(operator.heating, list | tuple) else terms[0])
        elif one.along_wall:
            del walls[tags[one.number]]
        else:
            walls[tags[one.number]] = with_input(walls[tags[one.number]], series)
    return operator, walls
