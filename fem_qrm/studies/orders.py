"""Orders of convergence from errors and mesh sizes."""

import numpy as np
from scipy import optimize, special

from ..base.validation import Array


def fitted_order(h: Array, errors: Array) -> float:
    """Fit errors = C h^p, for two meshes or more."""
    if len(np.unique(h)) < 2 or not (errors > 0).all():
        return float("nan")
    return float(np.polyfit(np.log(h), np.log(errors), 1)[0])


def order_from_changes(h: Array, changes: Array) -> float:
    """Return the order from the two changes between three meshes, which go as the differences of h^p."""
    if len(np.unique(h)) < 3 or not (changes > 0).all():
        return float("nan")

    def mismatch(order: float) -> float:
        steps = np.abs(np.diff(special.boxcox(h / h[1], order)))
        return float(np.log(steps[0] / steps[1] * changes[1] / changes[0]))

    return float(optimize.brentq(mismatch, -20, 20)) if mismatch(-20) < 0 < mismatch(20) else float("nan")
