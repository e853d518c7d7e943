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
    prominence = _prominence(bumps, fields, excess)
    spots = tuning.HIDDEN_HEIGHT * prominence
    log_odds = special.logit(tuning.HIDDEN_SHARE * vagueness(doubt))
    power = vagueness(doubt) ** 2 * _variances_of_cores(prominence, draws)
    for information, load in draws:
        chances = special.expit(log_odds + log_bayes_factor(information, load, spots))
        power += chances * spots**2 / (1 + spots**2 * information) / len(draws)
    return _sized(bumps, power)


def cores(bumps: Bumps, fields: MaternFields, excess: Array, draws: Sequence[PlainEquations]) -> Array:
    """Return the same for the cores alone, were it sure that f has some."""
    return _sized(bumps, _variances_of_cores(_prominence(bumps, fields, excess), draws))


def vagueness(doubt: float) -> float:
    """Return how freely an estimate may hide detail, from 0 to 1. A sharp picture is unlikely to be a blur."""
    return min(doubt / tuning.HIDDEN_SHARE, 1.0)


def _variances_of_cores(prominence: Array, draws: Sequence[PlainEquations]) -> Array:
    # The square keeps the core off the source's foot.
    heights = tuning.CORE_HEIGHT * prominence**2 / max(prominence.max(), 1e-300)
    return np.asarray(np.mean([heights**2 / (1 + heights**2 * draw.information) for draw in draws], axis=0))


def _sized(bumps: Bumps, variances: Array) -> Array:
    matters = variances > _NEGLIGIBLE_POWER * variances.max()
    return np.asarray(bumps.dictionary.coefficients[matters] * np.sqrt(variances[matters, None]))


def _prominence(bumps: Bumps, fields: MaternFields, excess: Array) -> Array:
    """Return what a blur would take off the excess beneath each plain bump, shape (n,)."""
    plain = bumps.dictionary.coefficients
    blur = tuning.SURROUNDINGS * bumps.source_width
    shares = fields.splines.shares
    amounts = shares * np.array([excess, fields.blurred(excess, blur)]) @ plain.T
    beneath, around = amounts / (np.abs(plain) @ shares).clip(1e-300)
    # The level beside a source is no dip, though the blur would raise it.
    return np.asarray((np.sign(beneath) * (beneath - around)).clip(0, np.abs(beneath)))
