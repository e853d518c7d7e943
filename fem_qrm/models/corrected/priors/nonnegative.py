"""Positivity: the likeliest f that is not below the background where each spline peaks.

Bounding the coefficients would ask for more, since a steep foot takes negative ones.
"""

import numpy as np
from scipy import optimize

from ....base.validation import Array
from ....linalg.dense import cholesky, forward_substitute
from ..forward_map.unknowns import Unknowns


def nonnegative(unknowns: Unknowns, mean: Array, covariance: Array, most_slack: float = np.inf) -> Array:
    """Project the mean of a towards a field >= 0, in the covariance's own metric. The constant is left free.

    The result is mean + covariance @ dual, and the dual variables solve a non-negative least-squares problem.
    `most_slack` is a variance.
    """
    splines = unknowns.splines
    cross_covariance = splines.at_peaks @ covariance[unknowns.field]
    of_values = splines.at_peaks @ cross_covariance[:, unknowns.field].T
    # Meeting zero takes a kink, which a smooth prior would pay for by blurring the whole source.
    # So each value may fall short by about the largest standard deviation, and is then cut off.
    slack = min(of_values.diagonal().max(), most_slack)
    if not slack > 0:
        return mean
    factor = np.tril(cholesky(of_values + slack * np.eye(splines.size)))
    dual = optimize.nnls(factor.T, -forward_substitute(factor, splines.at_peaks @ mean[unknowns.field]))[0]
    return np.asarray(mean + dual @ cross_covariance)


def cut_off(unknowns: Unknowns, a: Array) -> Array:
    """Return a for about the same f without what lies below the constant."""
    below = (unknowns.splines.at_peaks @ a[unknowns.field]).clip(max=0)
    return np.asarray(a - unknowns.joined(field=below))
