"""Positivity: the likeliest coefficients that are not negative. B-splines then keep f above the background."""

import numpy as np
from scipy import optimize

from ....base.validation import Array
from ....linalg.dense import cholesky, forward_substitute
from .. import tuning


def nonnegative(mean: Array, covariance: Array) -> Array:
    """Project a Gaussian's mean onto a >= 0 in its own metric. The last coefficient, the constant, is left free.

    The result is mean + covariance @ dual, and the dual variables solve a non-negative least-squares problem.
    """
    # Meeting zero takes a kink, which a smooth prior would pay for by blurring the whole source.
    # So each spline may also fall a little short, and be cut off.
    slack = tuning.KINK**2 * covariance.diagonal()[:-1].max()
    if not slack > 0:
        return np.r_[mean[:-1].clip(0), mean[-1]]
    factor = np.tril(cholesky(covariance[:-1, :-1] + slack * np.eye(len(mean) - 1)))
    dual = optimize.nnls(factor.T, -forward_substitute(factor, mean[:-1]))[0]
    projected = mean + covariance[:, :-1] @ dual
    return np.r_[projected[:-1].clip(0), projected[-1]]
