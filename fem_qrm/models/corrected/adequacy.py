"""How far a posterior falls short: of its record, and of the detail in its own estimate."""

import numpy as np

from ...base.validation import Array
from ...problem.noise import peak, rms
from . import tuning
from .posterior import Posterior


def unexplained(posterior: Posterior, a: Array | None = None, least_power: float = 0.0) -> float:
    """Return the share of the signal that neither the fit, white noise, offsets nor a shared error accounts for.

    The values' mean square counts as no less than `least_power`.
    """
    return _share_left(posterior, posterior.misses(posterior.mean if a is None else a), least_power)


def unexplained_by(other: Posterior, posterior: Posterior) -> float:
    """Return the same for another fit of the record, in a posterior's observations and with its errors."""
    means = posterior.observations.means
    return _share_left(posterior, means(posterior.record) - means(other.mean_run[1]), 0.0)


def _share_left(posterior: Posterior, misses: Array, least_power: float) -> float:
    observations = posterior.observations
    errors = posterior.likelihood.errors
    is_value = observations.is_value
    for kind, labels in (("offset", observations.group), ("shared", observations.bin)):
        if kind in errors.variances:
            counts = np.maximum(np.bincount(labels, is_value), 1)
            means = np.bincount(labels, misses * is_value) / counts
            misses = misses - is_value * means[labels]
    variance = errors.expected_variance()
    y = observations.means(posterior.record)
    least_power = max(least_power, least_signal_power(posterior))
    shares = [0.0]
    for part, least in ((is_value & ~errors.is_suspect, least_power), (~is_value, 0.0)):
        # Observations are weighed by how many samples they hold, and the noise gets three deviations' grace.
        weights = 1 / observations.additive[part]
        noise = weights * variance[part]
        excess = weights @ misses[part] ** 2 - noise.sum() - 3 * np.sqrt(2 * noise @ noise)
        if excess > 0:
            signal = max(weights @ y[part] ** 2, weights.sum() * least)
            shares.append(float(np.sqrt(excess / (signal + noise.sum()))))
    return max(shares)


def beyond_white_noise(posterior: Posterior) -> float:
    """Return the share by which the single readings miss, beyond each sensor's offset and the white noise.

    A change that is too quick for the bins, or that passed for wandering, shows here.
    """
    record = posterior.record
    predicted = posterior.mean_run[1]
    shares = [0.0]
    for name, noise in zip(("value", "flux"), posterior.setup.noise(record), strict=True):
        misses = np.ma.masked_invalid(getattr(record, name) - getattr(predicted, name))
        if misses.count() < tuning.MANY_SAMPLES or not (signal := rms(getattr(record, name))):
            continue
        white = np.mean(noise.variance(getattr(predicted, name))[~np.ma.getmaskarray(misses)])
        white += record.resolution**2 / 12 * (name == "value")
        # The noise's own level is known to about this.
        excess = np.mean(misses.anom(axis=1) ** 2) - white * (1 + tuning.MEASURED_LOG_STD + 5 / misses.count() ** 0.5)
        shares.append(float(np.sqrt(max(excess, 0.0)) / signal))
    return max(shares)


def least_signal_power(posterior: Posterior) -> float:
    """Return what the values' mean square counts as at the least, since the flux or other spans may show more."""
    return max(power_behind_flux(posterior), posterior.setup.whole_signal**2)


def power_behind_flux(posterior: Posterior) -> float:
    """Values that stand still beside a flux are on a fixed wall, stated or not. The flux then says how large u is."""
    record = posterior.record
    return posterior.likelihood.errors.size**2 if peak(record.flux) and not peak(record.value) else 0.0


def wall_power(posterior: Posterior) -> float:
    """Return the mean square of the fixed wall that the sensors feel most."""
    values = posterior.model.felt_walls(posterior.record.background)
    return float((values[:, 1:] ** 2 @ posterior.model.basis.grid.steps).max(initial=0.0))


def relative_std(posterior: Posterior) -> float:
    """Return the standard deviation of f over the size of its field, both in the L2 norm."""
    shares = posterior.splines.shares
    power = shares @ posterior.spline_field.coefficients**2
    return float(np.sqrt(shares @ posterior.variances_of_f / max(power, 1e-200)))


def truncation_error(posterior: Posterior) -> float:
    """Return the share of the field that its splines are too coarse for, in the L2 norm."""
    return float(np.sqrt(posterior.splines.shares @ squared_truncation(posterior)))


def squared_truncation(posterior: Posterior) -> Array:
    """Return the square of what each spline misses of the field, over the field's mean square: shape (r,)."""
    splines = posterior.splines
    field = posterior.spline_field.coefficients
    power = splines.shares * field**2 + 1e-100
    # An estimate that is lost in its own error bars needs no finer splines.
    doubt = (power @ posterior.gain.variances(posterior.unknowns.field)) / (power @ field**2 + 1e-200)
    return np.asarray(splines.truncation_variance(field) / (power.sum() * (1 + doubt)))
