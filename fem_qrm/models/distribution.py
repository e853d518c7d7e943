"""The distribution of one quoted number round its value."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ..base.validation import Array


@dataclass(frozen=True, eq=False)
class Distribution:
    """A mixture of normals with one `width`, whose means are `offsets` from the value. All have shape (c,)."""

    offsets: Array
    weights: Array
    width: float

    @classmethod
    def normal(cls, std: float) -> "Distribution":
        return cls(np.zeros(1), np.ones(1), std)

    @property
    def std(self) -> float:
        """The root mean square distance from the value."""
        return float(np.sqrt(self.weights @ self.offsets**2 + self.width**2))

    def widened(self, std: float) -> "Distribution":
        """Add an independent error."""
        return Distribution(self.offsets, self.weights, float(np.hypot(self.width, std)))

    def times(self, factor: float) -> "Distribution":
        return Distribution(factor * self.offsets, self.weights, abs(factor) * self.width)

    def quantile(self, share: float) -> float:
        """Return the distance from the value that the number is below with some probability."""
        unit = self.std
        if not 0 < unit < np.inf:
            return unit
        offsets = self.offsets / unit
        width = max(self.width / unit, 1e-6)
        weights = self.weights / self.weights.sum()
        shift = width * special.ndtri(share)

        def excess(x: float) -> float:
            return float(weights @ special.ndtr((x - offsets) / width)) - share

        return unit * float(optimize.brentq(excess, offsets.min() + shift - width, offsets.max() + shift + width))
