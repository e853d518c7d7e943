"""Positivity: the likeliest coefficients that are not negative. B-splines then keep f above the background."""

import numpy as np
from scipy.linalg import lapack

from ....base.validation import Array
from ....linalg.dense import cholesky
from .. import tuning
from .posterior import Posterior

_MOST_STEPS = 40
_TOLERANCE = 1e-3


def nonnegative(mean: Array, covariance: Array, root: Array) -> Array:
    """Project a Gaussian's mean onto a >= 0 in its own metric, by a primal-dual interior-point method.

    The result is mean + covariance @ multipliers, with multipliers >= 0 and zero wherever it is positive.
    The last coefficient is the constant, which is left free. `root` is that of the likelihood.
    """
    # Meeting zero takes a kink, which a smooth prior would have to pay for by blurring the whole source.
    # So each spline may also move alone, as far as the data hardly notice.
    kinks = tuning.KINK**2 * covariance.diagonal()[:-1].max()
    covariance = (
        covariance
        + Posterior(root, np.diag(np.r_[np.full(len(mean) - 1, kinks), 0.0]), 1.0, tuning.KINK_LENIENCE).covariance
    )
    deviation = np.sqrt(covariance.diagonal().clip(0))
    # Coefficients far above zero never bind, and those that cannot move do not matter.
    bound = np.flatnonzero(((mean < 6 * deviation) & (deviation > 1e-9 * deviation.max()))[:-1])
    scale = deviation[bound]
    correlation = covariance[np.ix_(bound, bound)] / np.outer(scale, scale)
    start = mean[bound] / scale
    slack, multipliers = np.maximum(np.abs(start), 1.0), np.ones(len(bound))
    for _ in range(_MOST_STEPS if (start < 0).any() else 0):
        defect, gap = start + correlation @ multipliers - slack, float(slack @ multipliers) / len(bound)
        if gap < _TOLERANCE**2 * 100 and np.abs(defect).max() < _TOLERANCE:
            break
        factor = cholesky((correlation + np.diag(slack / multipliers + 1e-9)).T)
        centring = np.zeros(len(bound))
        # Mehrotra's predictor and corrector share the factor.
        for _ in range(2):
            change = lapack.dpotrs(factor, centring / multipliers - slack - defect, lower=1)[0]
            slack_change = (centring - slack * change) / multipliers - slack
            step = 1 / max(1.0, 1.01 * np.max(-change / multipliers), 1.01 * np.max(-slack_change / slack))
            reached = (slack + step * slack_change) @ (multipliers + step * change) / len(bound)
            centring = reached**3 / gap**2 - change * slack_change
        slack, multipliers = slack + step * slack_change, multipliers + step * change
    projected = mean + covariance[:, bound] @ (multipliers / scale) * (start < 0).any()
    return np.r_[projected[:-1].clip(0), projected[-1]]
