"""What each sensor misses before heat has crossed the splines beneath it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.spatial import KDTree

from ....base.validation import Array
from ....linalg.dense import chunks
from ....planning.tuning import FEWEST_SPLINES
from ....problem.noise import peak
from .. import tuning
from ..posterior import Posterior

# Noise alone stays within this factor of its variance.
_CHANCE = 2.0
# Summed, its squares less that pass h variances with a chance under exp(-h / 2.5). More allows for a misjudged level.
_DRIFT_BOUND = 4.0
_FALSE_ALARMS = 1e-3
# A pixel and those beside it.
_POOLED = 5


@dataclass(frozen=True)
class EarlyMisfit:
    """It counts only for sensors that miss much, and only early.

    Attributes
    ----------
    squares : of the misses beyond the noise, shape (m, k)
    shares : their sum over that of the squares of each sensor's own changes, shape (m,)
    """

    squares: Array
    shares: Array


def early_misfits(posterior: Posterior, lengths: Array, spacings: Array) -> Iterator[EarlyMisfit]:
    """Yield that of the single sensors. For a camera, then yield that of a few pixels together, which sees fainter.

    `lengths`, shape (k,), say how far heat has spread by each sample. `spacings`, shape (m,), are the splines' there.
    """
    setup = posterior.setup
    record = posterior.record
    # On an open boundary it is the splines of the flux that miss.
    is_open = posterior.model.readout.is_open & setup.sensors.on_boundary
    rows = np.flatnonzero(~is_open & ~np.isnan(record.value).all(axis=1))
    if not rows.size:
        return
    values = record.value[rows]
    # Testing a sample takes a dozen temporary numbers.
    batches = list(chunks(len(rows), 12 * len(lengths)))
    misses = values - posterior.mean_run[1].value[rows]
    for batch in batches:
        misses[batch] -= np.nanmedian(misses[batch], axis=1, keepdims=True)
    noise = np.broadcast_to(setup.noise(record)[0].variance(record.value), record.value.shape)
    least = (tuning.LEAST_BLUR * peak(record.value)) ** 2

    def of_all_sensors(values: Array, misses: Array, pooled: int = 1, least_variance: float = 0.0) -> EarlyMisfit:
        misfit = EarlyMisfit(np.zeros(record.value.shape), np.zeros(len(record.value)))
        bound = _DRIFT_BOUND * np.log(len(rows) / _FALSE_ALARMS)
        for batch in batches:
            variances = np.maximum(noise[rows[batch]] / pooled, least_variance)
            # Most pixels of a film are out of the question, and would only take time.
            is_off = np.fmax.reduce(misses[batch] ** 2 - _CHANCE * variances, axis=1) > least
            own = batch.start + np.flatnonzero(is_off)
            found = _fading(values[own], misses[own], variances[is_off], lengths, spacings[rows[own]], bound)
            misfit.squares[rows[own]] = found.squares
            misfit.shares[rows[own]] = found.shares
        return misfit

    yield of_all_sensors(values, misses)
    if len(rows) > FEWEST_SPLINES[setup.body.dim]:
        points = setup.sensors.scaled[rows]
        neighbours = KDTree(points).query(points, _POOLED)[1]
        misses = _pooled(misses, neighbours)
        # Neighbours may share their noise, so what is left of it is measured.
        seen = np.nanmedian(misses**2, overwrite_input=True) / stats.chi2.median(1)
        yield of_all_sensors(_pooled(values, neighbours), misses, _POOLED, float(seen))


def _pooled(samples: Array, neighbours: Array) -> Array:
    """Average samples, shape (m, k), over each row of `neighbours`. One glitch counts as the next in size would."""
    pooled = np.empty(samples.shape)
    for moment, frame in enumerate(samples.T):
        near = frame[neighbours]
        near = np.sort(np.where(np.isnan(near), frame[:, None], near), axis=1)
        pooled[:, moment] = near.clip(near[:, [1]], near[:, [-2]]).mean(axis=1)
    pooled[np.isnan(samples)] = np.nan
    return pooled


def _fading(
    values: Array, misses: Array, variances: Array, lengths: Array, spacings: Array, bound: float
) -> EarlyMisfit:
    """A misfit counts from a `bound` times the noise's variance. Shapes are (m, k), (k,) and (m,)."""
    excess = np.nan_to_num(misses**2 - _CHANCE * variances)
    # Noise makes this sum drift down, so it is highest where the misfit ends.
    passed = np.cumsum(excess, axis=1)
    whole = passed.max(axis=1)
    lasts = lengths[np.argmax(passed >= (1 - tuning.FAINT_SHARE) * whole[:, None], axis=1)]
    lasts = lasts.clip(lengths[lengths > 0][0])
    # A broad field may be most of the record, so the measure is how much a sensor's own reading changed meanwhile.
    nearby = np.ma.array(values, mask=np.isnan(values) | (lengths > 2 * lasts[:, None]))
    changes = np.ma.filled((nearby.anom(axis=1) ** 2).sum(axis=1), 0)
    is_fading = (
        (whole > bound * np.nanmean(variances, axis=1))
        & (whole > tuning.EARLY_MISFIT**2 * changes)
        & (lasts < tuning.FADES_WITHIN * spacings)
    )
    # A sensor that saw nothing itself misses only because the splines ring.
    seen = (changes - _CHANCE * np.where(nearby.mask, 0, variances).sum(axis=1)).clip(0)
    witnessed = np.minimum(seen, whole).clip(0) / whole.clip(1e-300)
    squares = excess.clip(0) * (lengths <= lasts[:, None]) * (is_fading * witnessed)[:, None]
    return EarlyMisfit(squares, whole.clip(0) / np.maximum(changes, whole).clip(1e-300))
