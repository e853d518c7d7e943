"""What the error bars allow for detail on the source that the record cannot resolve.

Any source may have a hotter core, and a low hump may be a narrow, high spot that the record has blurred. A few draws
seldom visit those. So each plain bump may be there too, by as much as the estimate stands out from its surroundings.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ....base.validation import Array
from .. import tuning
from ..priors.fields import MaternFields
from .bumps import Bumps
from .sampler import PlainEquations, log_bayes_factor

_NEGLIGIBLE_POWER = 1e-4


def hidden_detail(
    bumps: Bumps, fields: MaternFields, excess: Array, doubt: float, draws: Sequence[PlainEquations]
) -> Array:
    """Return plain bumps, each times the posterior deviation of its height: shape (m, r).

    `excess` is the source above its level, of shape (r,), and `doubt` its relative standard deviation so far.
    """
    plain = bumps.dictionary.coefficients
    prominence = _prominence(plain, fields, excess, tuning.SURROUNDINGS * bumps.source_width)
    # The square keeps the core off the source's foot.
    cores = tuning.CORE_HEIGHT * prominence**2 / max(prominence.max(), 1e-300)
    spots = tuning.HIDDEN_HEIGHT * prominence
    # A sharp picture is unlikely to be a blur of such high spots.
    log_odds = special.logit(min(tuning.HIDDEN_SHARE, doubt))
    power = np.zeros(len(plain))
    for information, load in draws:
        chances = special.expit(log_odds + log_bayes_factor(information, load, spots))
        power += cores**2 / (1 + cores**2 * information) + chances * spots**2 / (1 + spots**2 * information)
    matters = power > _NEGLIGIBLE_POWER * power.max()
    return np.asarray(plain[matters] * np.sqrt(power[matters, None] / len(draws)))


def _prominence(plain: Array, fields: MaternFields, excess: Array, blur: float) -> Array:
    """Return what a `blur`, in spacings, would take off the excess beneath each plain bump, shape (n,)."""
    shares = fields.splines.shares
    amounts = shares * np.array([excess, fields.blurred(excess, blur)]) @ plain.T
    beneath, around = amounts / (np.abs(plain) @ shares).clip(1e-300)
    # The level beside a source is no dip, though the blur would raise it.
    return np.asarray((np.sign(beneath) * (beneath - around)).clip(0, np.abs(beneath)))
