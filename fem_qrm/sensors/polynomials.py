"""Interpolation of high order along the boundary, for data that are precise enough to bear it."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..base.validation import Array
from ..elements.cauchy_points import CauchyPoints
from ..elements.quadrature import rows_matrix
from ..meshing.boundary.neighbourhoods import Neighbourhoods, NeighbourSearch, Sites, monomials

# By dimension. The degrees are above those of the elements, and the fits have more points than terms to stay steady.
_DEGREE = {2: 7, 3: 5}
_NEIGHBOURS = {2: 13, 3: 44}
_FEWEST_SENSORS = {2: 5, 3: 12}
# The two interpolants are compared at this many points of each stretch.
_TRIALS = {2: 32, 3: 64}
_POINTS_AT_ONCE = 2000


class LocalPolynomials:
    """Moving least squares from `sensors` to `targets`, within each smooth stretch of the true boundary."""

    def __init__(self, sensors: Sites, targets: Sites | CauchyPoints) -> None:
        self._sensors, self._targets = sensors, targets
        self._dim = dim = sensors.points.shape[1]
        self._search = NeighbourSearch(sensors)
        self._count = max(sensors.stretches.max(initial=0), targets.stretches.max()) + 1
        has_enough = np.bincount(sensors.stretches, minlength=self._count) >= _FEWEST_SENSORS[dim]
        self._trials = _some_of_each(targets.stretches, has_enough, _TRIALS[dim])

    def sharpened(self, smoothed: Array, values: Array) -> Array:
        """Undo as much of a spline's smoothing, shape (p, k), as the sensors' values, shape (m, k), can bear.

        How well each sensor is predicted by its neighbours bounds both the noise and the polynomials' own error.
        Where spline and polynomials differ by more than that, the difference is the spline's error.
        """
        if not len(self._trials):
            return smoothed
        at_trials, surprises = self._trial_weights
        stretches = self._targets.stretches[self._trials]

        def power(misses: Array, gains: Array) -> Array:
            return np.bincount(stretches, (misses**2).sum(axis=1) / gains, self._count)

        noise = power(surprises @ values, _gains(surprises))
        difference = power(at_trials @ values - smoothed[self._trials], 1 + _gains(at_trials))
        if (difference <= noise).all():
            return smoothed
        # A point in a gap, where the fit amplifies errors, needs a clearer case.
        doubt = (noise / difference.clip(1e-300))[self._targets.stretches] * np.maximum(_gains(self._weights), 1)
        trust = (1 - doubt).clip(0) * (difference > noise)[self._targets.stretches]
        return np.asarray(smoothed + trust[:, None] * (self._weights @ values - smoothed))

    @property
    def tested_stretches(self) -> Array:
        """Those with enough sensors for a fit."""
        return np.unique(self._targets.stretches[self._trials])

    def surprise(self, values: Array) -> float:
        """Return the root mean square by which sensors differ from their neighbours' fit. Too few give NaN."""
        if not len(self._trials):
            return float("nan")
        surprises = self._trial_weights[1]
        return float(np.sqrt(np.mean((surprises @ values) ** 2 / _gains(surprises)[:, None])))

    @cached_property
    def _trial_weights(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The fit at the trial points, and for the sensor nearest to each, its value less its neighbours' fit."""
        near = self._search.around(self._targets[self._trials], _NEIGHBOURS[self._dim])
        tested = near.members[:, 0]
        others = self._search.around(self._sensors[tested], _NEIGHBOURS[self._dim] + 1)
        others.weights[others.members == tested[:, None]] = 0
        own = rows_matrix(np.ones((len(tested), 1)), tested[:, None], len(self._sensors))
        return self._fit(near), own - self._fit(others)

    @cached_property
    def _weights(self) -> sparse.csr_array:
        parts = [
            self._fit(self._search.around(self._targets[first : first + _POINTS_AT_ONCE], _NEIGHBOURS[self._dim]))
            for first in range(0, len(self._targets), _POINTS_AT_ONCE)
        ]
        return sparse.csr_array(sparse.vstack(parts))

    def _fit(self, near: Neighbourhoods) -> sparse.csr_array:
        """Return the matrix from the sensors' values to each neighbourhood's polynomial at its centre."""
        along = near.offsets[..., :-1]
        # Measured by chords, the coordinates stay smooth where the boundary bends round a small hole.
        stretch = np.linalg.norm(near.offsets, axis=2) / np.linalg.norm(along, axis=2).clip(1e-12)
        terms, degrees = monomials(along * stretch[..., None], _DEGREE[self._dim])
        # The nearest sensors weigh so much that the fit all but passes through them.
        emphasis = near.weights / (1 + 30 * (near.offsets**2).sum(axis=2)) ** 2
        design = terms * emphasis[..., None]
        # Among few sensors, this leaves out the highest degrees.
        ridge = np.broadcast_to(np.diag(1e-13 * 10.0**degrees), (len(design), len(degrees), len(degrees)))
        R = np.asarray(np.linalg.qr(np.concatenate([design, ridge], axis=1), mode="r"))
        constant = np.eye(len(degrees))[None, :, :1]
        weights = design @ np.linalg.solve(R, np.linalg.solve(R.swapaxes(1, 2), constant))
        return rows_matrix(weights[..., 0] * emphasis, near.members, len(self._sensors))


def _gains(weights: sparse.csr_array) -> Array:
    """Return the factor by which each row multiplies the variance of white noise."""
    return np.asarray(weights.multiply(weights).sum(axis=1))


def _some_of_each(stretches: Array, is_wanted: Array, count: int) -> Array:
    """Pick up to `count` points of each wanted stretch, scattered over it."""
    order = np.lexsort([np.random.default_rng(0).random(len(stretches)), stretches])
    ranks = np.arange(len(order)) - np.searchsorted(stretches[order], stretches[order])
    return order[(ranks < count) & is_wanted[stretches[order]]]
