"""The splines' coefficients for spots. Lengths are in spacings of the lattice."""

import itertools
import math

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .....base.validation import Array
from ... import tuning
from ...forward_map.splines import Splines
from .shapes import LEAST_VARIANCE, Shapes

# A quadratic B-spline blurs its coefficients by this variance.
_SPLINE_VARIANCE = 0.25


class Lattice:
    """Draws spots on the splines. `room`, shape (r,), falls from 1 to 0 towards fixed walls."""

    def __init__(self, splines: Splines, room: Array) -> None:
        places = splines.lattice
        (count, dim) = splines.lattice.shape
        offsets = np.r_[np.zeros((1, dim)), np.eye(dim), -np.eye(dim)]
        self.places = places
        self.room = room
        around = (places[:, None] + splines.sizes[:, None, None] * offsets).round(9)
        self._points, stencils = np.unique(around.reshape(-1, dim), axis=0, return_inverse=True)
        self._own = stencils.reshape(count, -1)[:, 0]
        weights = np.tile(np.r_[-2.0 * dim, np.ones(2 * dim)], count)
        self._laplacian = sparse.csr_array((weights, stencils.ravel(), len(offsets) * np.arange(count + 1)))
        self._splines = splines
        self._centroids = KDTree((splines.centroids - splines.origin) / splines.spacing)

    def coefficients(self, shapes: Shapes) -> Array:
        """Return those of each spot, shape (m, r). A step of backward diffusion undoes both blurs."""
        values = np.ascontiguousarray(shapes.values(self._points, is_blurred=True).T)
        blurs = shapes.blur / self._splines.sizes[:, None] ** 2 + _SPLINE_VARIANCE
        sharpened = values[self._own] - blurs / 2 * (self._laplacian @ values)
        return np.asarray(self.room * self.reach(shapes) * sharpened.T)

    def total(self, shapes: Shapes) -> Array:
        """Return the coefficients of all the spots together, shape (r,)."""
        return np.asarray(self.coefficients(shapes).sum(axis=0))

    def jacobian(self, shapes: Shapes) -> Array:
        """Return how those move with each parameter, shape (r, parameters of all the spots)."""
        return shapes.slopes(self.coefficients).reshape(-1, len(self.places)).T

    def ripples(self, spot: Shapes) -> Array:
        """Return Hermite functions, shape (r, c), that change one spot's shape and keep its first moments."""
        variances, axes = spot.principal
        variances = variances[0] + 2 * LEAST_VARIANCE * np.sqrt(spot.narrowness)
        along = (self.places - spot.centres) @ axes[0] / np.sqrt(variances)
        gaussian = spot.amounts * np.exp(-(along**2).sum(axis=1) / 2) / np.sqrt((2 * np.pi * variances).prod())
        highest = tuning.RIPPLE_ORDER
        norms = np.sqrt([math.factorial(order) for order in range(highest + 1)])
        polynomials = np.polynomial.hermite_e.hermevander(along, highest) / norms
        columns = [
            tuning.RIPPLE_DECAY ** (sum(orders) - 3) * polynomials[:, range(spot.dim), orders].prod(axis=1)
            for orders in itertools.product(range(highest + 1), repeat=spot.dim)
            if 3 <= sum(orders) <= highest
        ]
        return np.asarray((self.room * self.reach(spot) * gaussian * np.array(columns)).T)

    def at_home(self, shapes: Shapes, weights: Array) -> Shapes:
        """Return the spots with each home at the spline whose weight is largest. `weights` has shape (m, r)."""
        return Shapes(shapes.rows, self._centroids.data[weights.argmax(axis=1)])

    def reach(self, shapes: Shapes) -> Array:
        """Return how much of each spot gets to each spline, shape (m, r). It stops at a long gap."""
        homes = self._centroids.query(shapes.homes)[1]
        return self._splines.reach(homes, shapes.principal[0].mean(axis=1))
