"""How far a posterior falls short: of its record, and of the detail in its own picture."""

import numpy as np

from ...base.validation import Array
from . import tuning
from .posterior import Posterior


def unexplained(posterior: Posterior, source: Array | None = None, least_power: float = 0.0) -> float:
    """Return the share of the signal that neither the fit, white noise, offsets nor a shared error accounts for.

    The values' mean square counts as no less than `least_power`.
    """
    rows, errors = posterior.likelihood.rows, posterior.likelihood.errors
    misses = posterior.misses(posterior.mean if source is None else source)
    for kind, groups in (("offset", rows.channel), ("shared", rows.span)):
        if kind in errors.variances:
            counts = np.maximum(np.bincount(groups, rows.is_value), 1)
            means = np.bincount(groups, misses * rows.is_value) / counts
            misses = misses - rows.is_value * means[groups]
    variance, readings = errors.expected_variance(), rows.means(posterior.record)
    shares, is_trusted = [0.0], rows.is_value & ~errors.is_suspect
    for part, least in ((is_trusted, least_power), (~rows.is_value, 0.0)):
        # Rows are weighed by how many samples they hold, and the noise gets three deviations' grace.
        weights = 1 / rows.additive[part]
        noise = weights * variance[part]
        excess = weights @ misses[part] ** 2 - noise.sum() - 3 * np.sqrt(2 * noise @ noise)
        if excess > 0:
            signal = max(weights @ readings[part] ** 2, weights.sum() * least)
            shares.append(float(np.sqrt(excess / (signal + noise.sum()))))
    return max(shares)


def wall_power(posterior: Posterior) -> float:
    """Return the mean square of the fixed wall that the sensors feel most."""
    response = posterior.response
    values = response.felt_walls(posterior.record.background)
    return float((values[:, 1:] ** 2 @ response.basis.grid.steps).max(initial=0.0))


def truncation_tolerance(posterior: Posterior) -> float:
    """Spots are no better for finer splines while their own error bars are far wider."""
    if posterior.prior.spots is None:
        return tuning.TRUNCATION_TOLERANCE
    shares, variances = posterior.layout.sources.shares, posterior.gain.variances(with_last=True)
    doubt = float(np.sqrt(shares @ variances / (shares @ posterior.mean[:-1] ** 2)))
    return max(tuning.TRUNCATION_OF_SPOTS * doubt, tuning.TRUNCATION_TOLERANCE / 2)


def truncation_error(posterior: Posterior) -> float:
    """Return the share of the source that its splines are too coarse for, in the L2 norm."""
    sources, f = posterior.layout.sources, posterior.mean[:-1]
    power = sources.shares * f**2 + 1e-100
    # A picture that is lost in its own error bars needs no finer splines.
    doubt = (power @ posterior.gain.variances(with_last=False)) / (power @ f**2 + 1e-200)
    return float(np.sqrt(sources.shares @ sources.truncation_variance(f) / (power.sum() * (1 + doubt))))
