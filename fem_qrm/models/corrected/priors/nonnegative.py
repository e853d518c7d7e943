"""Positivity: the likeliest f that is not below the background where each spline peaks.

Bounding the coefficients would ask for more, since a steep foot takes negative ones.
"""

import numpy as np
from scipy import optimize

from ....base.validation import Array
from ....linalg.dense import cholesky, forward_substitute
from ..forward_map.sources import SourceSpace


def nonnegative(sources: SourceSpace, mean: Array, covariance: Array) -> Array:
    """Project a Gaussian's mean towards f >= 0 in its own metric. The last coefficient, the constant, is left free.

    The result is mean + covariance @ dual, and the dual variables solve a non-negative least-squares problem.
    """
    cross_covariance = sources.at_peaks @ covariance[:-1]
    of_values = sources.at_peaks @ cross_covariance[:, :-1].T
    # Meeting zero takes a kink, which a smooth prior would pay for by blurring the whole source.
    # So each value may fall short by about the largest standard deviation, and is then cut off.
    slack = of_values.diagonal().max()
    if not slack > 0:
        return mean
    factor = np.tril(cholesky(of_values + slack * np.eye(sources.size)))
    dual = optimize.nnls(factor.T, -forward_substitute(factor, sources.at_peaks @ mean[:-1]))[0]
    return np.asarray(mean + dual @ cross_covariance)


def cut_off(sources: SourceSpace, coefficients: Array) -> Array:
    """Return coefficients, shape (r + 1,), of about the same f without what lies below the constant."""
    return np.asarray(coefficients - np.r_[(sources.at_peaks @ coefficients[:-1]).clip(max=0), 0.0])
