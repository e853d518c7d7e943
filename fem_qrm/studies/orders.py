"""Orders of convergence from errors and mesh sizes."""

import numpy as np
from scipy import optimize

from ..base.validation import Array


def fitted_order(h: Array, errors: Array, reference_h: float = 0.0) -> float:
    """Fit errors = C (h^p - reference_h^p), which allows for the reference's own error."""
    if len(np.unique(h)) < 2 or not (errors > 0).all():
        return float("nan")
    slope = float(np.polyfit(np.log(h), np.log(errors), 1)[0])
    if not reference_h or slope <= 0.05 or h.min() <= reference_h:
        return slope

    def scatter(order: float) -> float:
        return float(np.var(np.log(errors / ((h / reference_h) ** order - 1))))

    return float(optimize.minimize_scalar(scatter, bounds=(0.01, slope), method="bounded").x)


def neighbour_orders(h: Array, errors: Array, reference_h: float = 0.0) -> Array:
    """Return the order from the next coarser mesh to each. It is NaN for the coarsest, and where an error is."""
    orders = np.full(len(h), np.nan)
    measured = [level for level in np.argsort(-h, kind="stable") if not np.isnan(errors[level])]
    for pair in zip(measured, measured[1:], strict=False):
        orders[pair[1]] = fitted_order(h[list(pair)], errors[list(pair)], reference_h)
    return orders
