"""Where a posterior's splines are too coarse: for its own estimate, or for what the sensors first saw."""

from dataclasses import dataclass

import numpy as np

from ....base.validation import Array
from .. import tuning
from ..adequacy import squared_truncation
from ..posterior import Posterior

# Noise alone stays within this factor of its variance.
_CHANCE = 2.0


@dataclass(frozen=True)
class Indicators:
    """The squares of what each spline misses of f. Both have shape (r,).

    Attributes
    ----------
    of_whole : over the mean square of f
    of_height : over the square of its height, which a narrow source on a broad field may have most of
    is_blurred : whether the record shows detail that the estimate has no trace of
    """

    of_whole: Array
    of_height: Array
    is_blurred: bool

    @classmethod
    def of(cls, posterior: Posterior) -> "Indicators":
        splines = posterior.splines
        early = _early_misfit(posterior)
        if early.any():
            # The estimate is then wild wherever the sensors hardly feel it, and its roughness says nothing.
            return cls(early * tuning.MISSED_OF_A_POINT**2 / (np.abs(splines.shares) @ early), 0 * early, True)
        field = posterior.spline_field.coefficients
        height = np.abs(splines.less_median(field)).max() + 1e-100
        of_height = splines.truncation_variance(field) / (height**2 + posterior.variances_of_f)
        return cls(squared_truncation(posterior), of_height, False)


def _early_misfit(posterior: Posterior) -> Array:
    """Weigh the splines, shape (r,), under sensors that miss much, but only until heat has crossed a few of them.

    The fit cannot follow that. It passes it off as the sensors' own error, or averages it away within their groups.
    """
    setup = posterior.setup
    record = posterior.record
    splines = posterior.splines
    beneath = posterior.observations.at_sensors @ splines.functions
    spacings = splines.spacing * (beneath @ splines.sizes)
    spread = setup.window.s * setup.window.length * setup.scales.diffusivities[0]
    is_early = spread < (tuning.FADES_WITHIN * spacings[:, None]) ** 2
    # On an open boundary it is the splines of the flux that miss.
    is_early[posterior.model.readout.is_open & setup.sensors.on_boundary] = False
    if not is_early.any():
        return np.zeros(splines.size)
    misses = record.value - posterior.mean_run[1].value
    excess = np.nan_to_num((misses - _means(misses)) ** 2 - _CHANCE * setup.noise(record)[0].variance(record.value))
    early = (excess * is_early).sum(axis=1)
    late = (excess * ~is_early).sum(axis=1)
    fading = np.where(late < tuning.FAINT_SHARE * early, early, 0.0).clip(0)
    # A broad field may be most of the record, so the measure is how much these sensors' own readings change.
    changes = np.nan_to_num(record.value - _means(record.value)) ** 2
    fading *= fading > tuning.EARLY_MISFIT**2 * changes.sum(axis=1)
    # One sensor alone may have had a glitch, which a patch would draw as a source.
    if (fading > tuning.FAINT_SHARE**2 * fading.max()).sum() < 2:
        return np.zeros(splines.size)
    weights = np.asarray(fading @ beneath).clip(0)
    # A misfit that is all over the body is no narrow source's.
    return weights * (weights.sum() ** 2 < tuning.FEW_CLUSTERS * 2**splines.dim * (weights @ weights))


def _means(samples: Array) -> Array:
    """Return each sensor's mean, shape (m, 1), which is zero if it has no samples."""
    return np.asarray(np.nansum(samples, axis=1) / np.maximum((~np.isnan(samples)).sum(axis=1), 1))[:, None]
