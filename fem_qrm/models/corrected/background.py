"""Split f into a background and the source that stands on it.

The splines add up to a constant too, so only the prior tells them from the constant function.
"""

import numpy as np

from ...base.validation import Array
from . import tuning
from .forward_map.sources import SourceSpace
from .posterior import Posterior
from .priors.nonnegative import cut_off, nonnegative


def on_background(posterior: Posterior) -> tuple[Array, Array]:
    """Return the coefficients of f and their covariance, with the constant standing for the background.

    That is the one stated, or the level outside a support or before a release, or the walls' ambient, or where f is
    flat and well known. With `nonnegative`, what is left below it is still to be cut off.
    """
    record, setup = posterior.record, posterior.layout.setup
    source, covariance, settings = posterior.mean, posterior.covariance, setup.settings
    seeks_level, known = settings.background is None and not setup.shows_background, np.zeros(len(source))
    if seeks_level and (posterior.smooth is None or posterior.prior.spots):
        source, covariance = _with_constant_at(source, covariance, _quiet_weights(posterior), 0.0)
    elif seeks_level and (smooth := posterior.smooth):
        # Total variation lifts the floor round a source, which would take that much off the total.
        weights = _quiet_weights(smooth)
        source, covariance = _with_constant_at(source, covariance, known, float(weights @ smooth.mean))
        covariance += weights @ smooth.covariance @ weights * np.outer(*[_raising_the_constant(len(source))] * 2)
    elif not setup.shows_background:
        source, covariance = _with_constant_at(source, covariance, known, 0.0)
    if settings.nonnegative:
        # A prior that runs between fixed walls leaves f no room to rise above a higher background.
        walls = (posterior.smooth or posterior).prior.mean[:-1]
        if (
            seeks_level
            and (posterior.smooth is None or posterior.prior.spots)
            and walls.any()
            and (lowest := walls.min()) < source[-1]
        ):
            source, covariance = _with_constant_at(source, covariance, known, lowest)
        projected = nonnegative(posterior.layout.sources, source, covariance)
        change = cut_off(posterior.layout.sources, projected) - source
        # What is cut off adds to the total, by more than the record leaves open.
        source, covariance = projected, covariance + np.outer(change, change)
    if seeks_level and setup.ambient_level is not None:
        ambient = setup.ambient_level - record.background
        is_flat = _is_mostly_flat(posterior.layout.sources, source[:-1])
        if _stands_on(ambient, source, is_flat, settings.nonnegative):
            source, covariance = _with_constant_at(source, covariance, known, ambient)
    return source, covariance


def floor_of(smooth: Posterior) -> float | None:
    """Return the level that f stands on, or None if that is the constant, whatever it comes to."""
    setup = smooth.layout.setup
    if setup.shows_background:
        return None
    return 0.0 if setup.settings.background is not None else float(_quiet_weights(smooth) @ smooth.mean)


def _quiet_weights(posterior: Posterior) -> Array:
    """Return the weights, shape (r + 1,), that give the level of f where it is flat and well known."""
    sources, variance = posterior.layout.sources, posterior.gain.variances(with_last=True)
    f = posterior.mean[:-1] + posterior.mean[-1]
    usual = 0.0 if posterior.record.saw_background else sources.quantile(f, 0.5)
    weights = sources.quiet_weights(f, variance, _on_a_plateau(sources, f, variance, usual))
    if posterior.layout.setup.settings.nonnegative and not _is_mostly_flat(sources, f - weights @ f):
        weights = sources.quiet_weights(f, variance, sources.quantile(f, tuning.LOW_QUANTILE))
    return np.r_[weights, 1.0]


def _on_a_plateau(sources: SourceSpace, f: Array, variance: Array, level: float) -> float:
    """Return `level`, or one at which f is markedly flatter, as when the sensors stand on the source's flank."""
    levels = np.r_[level, f]
    gaps, span = levels[:, None] - f, np.ptp(f)
    # A distant plateau must be far wider, since it may be a flat top.
    shares = (np.abs(gaps) < tuning.FAINT_SHARE**2 * span) @ sources.shares
    first = 0 if shares[0] >= tuning.PLATEAU_SHARE * shares.max() else shares.argmax()
    # This is what `quiet_weights` descends, but that stops wherever f is well known.
    powers = np.exp(np.log(gaps**2 + variance + 1e-12 * span**2 + 1e-200) @ sources.shares)
    best = np.where(np.abs(levels - levels[first]) <= tuning.FAINT_SHARE * span, powers, np.inf).argmin()
    return float(levels[best if powers[best] < tuning.PLATEAU_SHARE * powers[first] else first])


def _is_mostly_flat(sources: SourceSpace, departure: Array) -> bool:
    return bool(sources.quantile(np.abs(departure), 0.5) < tuning.FAINT_SHARE * np.abs(departure).max())


def _stands_on(ambient: float, source: Array, is_flat: bool, is_nonnegative: bool) -> bool:
    """A hot spot in a body that is colder than its ambient does not: measured from there, it would be no peak."""
    excess, extreme = source[-1] - ambient, source[np.abs(source[:-1]).argmax()]
    if is_nonnegative:
        return bool(excess >= 0)
    return bool(not is_flat or excess * extreme >= 0 or abs(extreme) < tuning.FAINT_SHARE * abs(excess))


def _raising_the_constant(size: int) -> Array:
    """Return the change of the coefficients that raises the constant by 1, and leaves f as it is."""
    return np.r_[-np.ones(size - 1), 1.0]


def _with_constant_at(source: Array, covariance: Array, weights: Array, offset: float) -> tuple[Array, Array]:
    """Write the same f with the constant at weights @ source + offset."""
    direction = _raising_the_constant(len(source))
    rise = weights - (direction > 0)
    moved = covariance @ rise
    change = np.outer(direction, moved + direction * (rise @ moved) / 2)
    return source + direction * (rise @ source + offset), covariance + change + change.T
