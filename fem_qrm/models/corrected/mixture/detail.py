"""What the error bars allow for detail on the source that the record cannot resolve.

A record that is weak cannot tell a broad source from the same amount in one or two narrow ones, and a few draws seldom
visit those. So plain bumps stand on the source, each with an independent height.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ....base.validation import Array
from .. import tuning
from .bumps import Bumps
from .sampler import Draw, log_bayes_factor

_NEGLIGIBLE_POWER = 1e-4


def hidden_detail(bumps: Bumps, excess: Array, shares: Array, draws: Sequence[Draw]) -> Array:
    """Return plain bumps, each times the posterior deviation of its height: shape (m, r).

    `excess` is the source above its level, and `shares` the splines' shares of the body, both of shape (r,).
    """
    plain = bumps.dictionary
    beneath = plain.coefficients @ (shares * excess) / (np.abs(plain.coefficients) @ shares).clip(1e-300)
    widths = plain.widths / (tuning.DETAIL_WIDTH * bumps.source_width)
    # The square keeps the detail off the source's foot.
    profile = beneath**2 / max(np.abs(excess).max(), 1e-300) * np.minimum(widths, 1 / widths)
    heights = np.outer(tuning.DETAIL_SIZES, profile)
    power = np.zeros(len(profile))
    for draw in draws:
        log_evidences = log_bayes_factor(draw.information, draw.load, heights).sum(axis=1)
        chances = special.softmax(log_evidences / tuning.ROUGHNESS_OF_ODDS)
        power += chances @ (heights**2 / (1 + heights**2 * draw.information))
    matters = power > _NEGLIGIBLE_POWER * power.max()
    return np.asarray(plain.coefficients[matters] * np.sqrt(power[matters, None] / len(draws)))
