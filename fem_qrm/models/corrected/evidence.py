"""The evidence for a set-up, as a density of the readings themselves, so that set-ups can be compared."""

import numpy as np

from ...base.validation import Array
from .errors.model import model_error
from .observations.groups import BinnedMeans
from .posterior import Posterior


def log_evidence_of_readings(posterior: Posterior) -> float:
    """Return the log density of the samples in the window, in the user's units.

    The fit sees only means over bins and groups, which differ between set-ups. So add the density of the samples given
    those means. Estimated parameters are integrated out by Laplace's method.
    """
    record = posterior.record
    observations = posterior.observations
    errors = posterior.likelihood.errors
    predicted = posterior.mean_run[1]
    noise = errors.variances["value"] + errors.variances["relative"] * predicted.value**2
    variance = noise + model_error(predicted.value, np.array(errors.size))
    within_means = _given_means(observations.value, record.value - predicted.value, variance)
    if len(observations.wall_flux):
        scale = posterior.setup.body.flux_scale
        variance = errors.flux_noise.variance(predicted.flux) + model_error(predicted.flux, np.array(errors.flux_size))
        misses = np.where(observations.wall_flux.is_used, record.flux - predicted.flux, np.nan)
        within_means += _given_means(observations.wall_flux, misses / scale, variance / scale**2)
    normalisation = len(observations) * np.log(2 * np.pi) / 2
    return float(posterior.log_marginal_evidence + posterior.log_jacobian - normalisation + within_means)


def _given_means(means: BinnedMeans, misses: Array, variance: Array) -> float:
    """Return the log density of samples given their means. `misses` and `variance` have shape (m, k)."""
    present = ~np.isnan(misses)
    freedom = present.sum() - len(means)
    if freedom <= 0:
        return 0.0
    of_means = means.relative(np.sqrt(variance)).clip(1e-300)
    chi_squared = max(np.sum(misses[present] ** 2 / variance[present]) - np.sum(means.means(misses) ** 2 / of_means), 0)
    # Errors that wander, or differ between neighbours, scatter more than the white noise does.
    inflation = max(chi_squared / freedom, 1.0)
    log_determinant = np.log(variance[present]).sum() - np.log(of_means).sum() + freedom * np.log(2 * np.pi * inflation)
    return float(-(chi_squared / inflation + log_determinant) / 2)
