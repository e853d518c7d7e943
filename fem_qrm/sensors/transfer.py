"""Carry the sensors' data to the points where an element takes them."""

import numpy as np
from scipy import sparse

from ..base.validation import Array
from ..elements.cauchy_points import CauchyPoints
from ..elements.space import Space
from ..meshing.body import Body
from .boundary import Sensors
from .polynomials import LocalPolynomials

_MOST_KEPT = 8


class Transfer:
    """From `sensors` to the `CauchyPoints` of a space.

    Attributes
    ----------
    from_surface : maps values at the nodes of the sensors' surface to those points
    """

    def __init__(self, sensors: Sensors, space: Space, body: Body) -> None:
        self._sensors, self._body = sensors, body
        self._targets = CauchyPoints(space, body)
        self.from_surface: sparse.csr_array = sensors.surface.probes(sensors.surface.locate(space.boundary_on_chords))
        self._polynomials: dict[bytes, LocalPolynomials] = {}

    def __call__(self, values: Array, continuous: bool) -> Array:
        """Return values, shape (m, k), at the points."""
        spline = self._sensors.interpolate(values, continuous)
        if self._body.true_boundary is None:
            return np.asarray(self.from_surface @ spline)
        live = self._sensors.usable(values, continuous)
        if live.tobytes() not in self._polynomials:
            if len(self._polynomials) > _MOST_KEPT:
                self._polynomials.clear()
            self._polynomials[live.tobytes()] = LocalPolynomials(self._sensors.sites[live], self._targets)
        return self._polynomials[live.tobytes()].sharpened(self.from_surface @ spline, values[live])
