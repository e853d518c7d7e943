"""How hard the corrected model finds a record: how much of it a fit leaves, and how strained that fit is."""

import numpy as np

from ..base.validation import Array
from ..models.corrected.adequacy import least_signal_power, power_behind_flux, unexplained, wall_power
from ..models.corrected.posterior import Posterior
from ..models.reconstruction import Reconstruction
from ..planning.record import Record
from ..problem.noise import peak
from .findings import HARMLESS_MISFIT, HARMLESS_SHIFT, MISFIT

# The errors' sizes were fitted to a few observations, so single readings may miss by this many times as much.
_MARGIN = 2
_FEWEST_CONSTANTS = 3
# A logger is taken to keep one decimal, and at least three digits.
_USUAL_RESOLUTION = 0.1
_ROUNDED_SHARE = 0.005
_ROUNDING = 1e-10


def misfit_of(posterior: Posterior, least_power: float = 0.0) -> float:
    """Return the misfit of the observations, or that of the single readings if it is gross.

    The former are means over neighbouring sensors and over time, in which a fault may cancel. A slight misfit of the
    readings is only the detail that the means leave out on purpose.
    """
    of_means = unexplained(posterior, least_power=least_power)
    of_readings = _of_readings(posterior, least_power)
    return max(of_means, of_readings) if of_readings > MISFIT else of_means


def is_gross(posterior: Posterior) -> bool:
    """Walls that drive the body hard may nearly cancel in the readings, so they count as signal here."""
    return misfit_of(posterior, wall_power(posterior)) > MISFIT


def matters(shift: float, misfit: float) -> bool:
    """Tell whether a mistake is worth a warning, given how far it moves the estimate and how much misfit it causes."""
    return shift > HARMLESS_SHIFT or misfit > HARMLESS_MISFIT


def relative_shift(shares: Array, f: Array, other: Array, least: float = 0.0) -> float:
    """Return how far two estimates are apart, over the variation of the first or at `least`. All have shape (r,)."""
    return float(np.sqrt(shares @ (f - other) ** 2 / max(shares @ (f - shares @ f) ** 2, least**2, 1e-300)))


def has_signal(record: Record) -> bool:
    return bool(peak(record.value) or peak(record.flux))


def misfit_of_constants(posterior: Posterior) -> float:
    """Return the share by which the fit misses values that never change, beyond any stated noise. Otherwise 0."""
    record = posterior.record
    stated = posterior.setup.settings.noise
    moves = [np.fmax.reduce(part, axis=1) > np.fmin.reduce(part, axis=1) for part in (record.value, record.flux)]
    if np.any(moves) or (has_signal(record) and (~np.isnan(record.value)).sum(axis=1).max() < _FEWEST_CONSTANTS):
        return 0.0
    # Each sensor may have an offset of its own, but none that all share.
    misses = np.ma.masked_invalid(posterior.mean_run[1].value - record.value)
    if not misses.count():
        return 0.0
    offsets = misses.mean(axis=1, keepdims=True)
    miss = np.sqrt(np.mean((misses - offsets) ** 2)) + (0.0 if has_signal(record) else abs(np.ma.median(offsets)))
    # Constants do not show their rounding.
    resolution = record.resolution or min(_USUAL_RESOLUTION, _ROUNDED_SHARE * abs(record.background))
    allowed = resolution / 2 + (stated.value or 0) + (stated.offset or 0)
    return max(float(miss) - allowed, 0.0) / posterior.likelihood.errors.size


def is_at_rest(record: Record, result: Reconstruction) -> bool:
    """Tell whether nothing happens, in the readings or in the answer, so that there is nothing to test."""
    if has_signal(record):
        return False
    stirring = max(abs(result.background - record.background), peak(result.f))
    states = result.coefficients @ result.basis(np.linspace(0, 1, 9)).T
    return max(stirring, peak(states)) <= _ROUNDING * abs(record.background)


def common_offset(posterior: Posterior, share_of_range: float) -> float:
    """Return what all the values miss by, if that is beyond some share of their range, and otherwise 0."""
    record = posterior.record
    stated = posterior.setup.settings.noise
    misses = (record.value - posterior.mean_run[1].value)[~posterior.setup.on_fixed_wall]
    if np.isnan(misses).all():
        return 0.0
    offset = float(np.nanmedian(misses))
    spread = np.nanmax(record.value) - np.nanmin(record.value)
    allowed = share_of_range * spread + _MARGIN**2 * ((stated.offset or 0) + (stated.value or 0)) + record.resolution
    signal = max(peak(record.value), least_signal_power(posterior) ** 0.5)
    return offset if abs(offset) > allowed + HARMLESS_MISFIT * signal else 0.0


def cancellation(posterior: Posterior) -> float:
    """Return how many times larger the readings would be if all of f had one sign.

    A wrong model may fit to the noise, with an f that is far too large and whose effects cancel.
    """
    observations = posterior.observations
    record = posterior.record
    field = posterior.spline_field.coefficients
    weights = (observations.is_value | ~observations.is_value.any()) / observations.additive
    one_signed = posterior.model.G[:, posterior.unknowns.field] @ np.abs(posterior.splines.less_median(field))
    # What walls and heaters do is signal too, even where f cancels it.
    known = posterior.model.known(record.background)
    signal = max(weights @ observations.means(record) ** 2, weights @ known**2, 1e-300)
    signal = max(signal, weights.sum() * power_behind_flux(posterior))
    return float(np.sqrt(weights @ one_signed**2 / signal))


def _of_readings(posterior: Posterior, least_power: float) -> float:
    """Return what the values miss by, beyond each one's offset and all the errors that were found."""
    record = posterior.record
    predicted = posterior.mean_run[1].value
    misses = np.ma.masked_invalid(record.value - predicted)
    if record.suspect is not None:
        misses[record.suspect] = np.ma.masked
    present = ~np.ma.getmaskarray(misses)
    if not present.any():
        return 0.0
    least_power = max(least_power, least_signal_power(posterior))
    # Values that a fixed wall holds may have no signal of their own to be measured against.
    if not posterior.observations.is_value.any():
        least_power = max(least_power, posterior.likelihood.errors.size**2)
    found = posterior.likelihood.errors.report()
    power = np.mean(predicted[present] ** 2)
    variance = sum(found.get(kind, 0) ** 2 for kind in ("value", "shared", "correlated", "from_position"))
    variance += power * sum(found.get(kind, 0) ** 2 for kind in ("relative", "gain"))
    excess = np.mean((misses - misses.mean(axis=1, keepdims=True)) ** 2) - _MARGIN**2 * variance
    return float(np.sqrt(max(excess, 0.0) / max(np.mean(record.value[present] ** 2), least_power, 1e-300)))
