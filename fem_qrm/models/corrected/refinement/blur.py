"""Find sources so narrow that an estimate has no trace of them, by what the sensors first saw, and cover them.

The fit passes such a misfit off as the sensors' own error, or averages it away within their groups. Its estimate is
then wild wherever the sensors hardly feel it, and says nothing of where to refine.
"""

from dataclasses import dataclass

import numpy as np

from ....base.ties import exceeds
from ....base.validation import Array
from ....meshing.grading import Grading, Patch
from ....planning.resolution import graded_count
from ....planning.setup import CorrectedSetup
from .. import tuning
from ..posterior import Posterior
from .levels import ladder

# Noise alone stays within this factor of its variance.
_CHANCE = 2.0


@dataclass(frozen=True)
class Blur:
    """Some sensors miss much, but only until heat has crossed a few of the splines beneath them. Lengths are scaled.

    Attributes
    ----------
    points : those sensors, shape (c, d)
    length : the root of diffusivity times time, when half of that misfit has passed
    spacing, carried : that of the splines there, and the finest that the given cells carry
    """

    points: Array
    length: float
    spacing: float
    carried: float

    @classmethod
    def of(cls, posterior: Posterior, may_refine_mesh: bool) -> "Blur | None":
        setup = posterior.setup
        splines = posterior.splines
        at_sensors = posterior.observations.at_sensors
        beneath = at_sensors @ splines.functions
        spacings = splines.spacing * (beneath @ splines.sizes)
        lengths = np.sqrt(setup.window.s * setup.window.length * setup.scales.diffusivities[0])
        misfit = _fading_misfit(posterior, lengths < tuning.FADES_WITHIN * spacings[:, None])
        of_sensors = misfit.sum(axis=1)
        is_marked = of_sensors > tuning.FAINT_SHARE**2 * of_sensors.max()
        is_in_patch = exceeds(setup.grading.coarsest, spacings)
        # One sensor alone may have had a glitch, which a new patch would draw as a source.
        if is_marked.sum() < 2 and not (is_marked & is_in_patch).any():
            return None
        # A misfit that is all over the body is no narrow source's.
        weights = np.asarray(of_sensors @ beneath).clip(0)
        if weights.sum() ** 2 > tuning.FEW_CLUSTERS * 2**splines.dim * (weights @ weights):
            return None
        passed = np.cumsum(misfit.sum(axis=0))
        length = max(lengths[np.argmax(passed >= passed[-1] / 2)], lengths[lengths > 0][0])
        spacing, carried = np.average(
            [spacings, at_sensors @ setup.finest_local_spacing(may_refine_mesh)], axis=1, weights=of_sensors
        )
        return cls(setup.sensors.scaled[is_marked], float(length), float(spacing), float(carried))

    def covered(self, setup: CorrectedSetup) -> Grading | None:
        """Return a grading that is fine enough there to show the source, if one that is markedly finer can be had."""
        dim = setup.body.dim
        spacing = max(min(self.length, self.spacing / tuning.LEVEL_RATIO), self.carried)
        while spacing < tuning.LEAST_REFINEMENT * self.spacing:
            grading = self._down_to(spacing, setup)
            if graded_count(setup.scales, dim, setup.share, grading) <= tuning.MOST_IN_LEVELS[dim]:
                return grading
            spacing /= tuning.LEAST_REFINEMENT
        return None

    def _down_to(self, spacing: float, setup: CorrectedSetup) -> Grading:
        """Each rung covers the sensors, the way that heat had come to them, and the earlier patches that were as fine."""
        rungs = ladder(setup.starting_spacing, min(spacing, setup.spacing))
        patches = []
        for coarser, rung in zip(rungs, rungs[1:], strict=False):
            between = np.sqrt(coarser * rung)
            balls = [(patch.centres, patch.radii) for patch in setup.grading.patches if patch.spacing < between]
            if spacing < between or not balls:
                reach = np.sqrt(2 * setup.body.dim) * self.length + tuning.BLUR_RIM * rung
                balls.append((self.points, np.full(len(self.points), reach)))
            patch = Patch(float(rung), *map(np.concatenate, zip(*balls, strict=True)))
            patches.append(patch.within(setup.share * setup.scales.volume))
        return Grading(float(rungs[0]), tuple(patches))


def _fading_misfit(posterior: Posterior, is_early: Array) -> Array:
    """Return the squares of the misses beyond the noise, shape (m, k), of sensors that miss much, but only early."""
    setup = posterior.setup
    record = posterior.record
    # On an open boundary it is the splines of the flux that miss.
    is_early = is_early & ~(posterior.model.readout.is_open & setup.sensors.on_boundary)[:, None]
    if not is_early.any():
        return np.zeros(is_early.shape)
    misses = _less_means(record.value - posterior.mean_run[1].value)
    excess = np.nan_to_num(misses**2 - _CHANCE * setup.noise(record)[0].variance(record.value))
    early = (excess * is_early).sum(axis=1)
    late = (excess * ~is_early).sum(axis=1)
    # A broad field may be most of the record, so the measure is how much these sensors' own readings change.
    changes = np.nansum(_less_means(record.value) ** 2, axis=1)
    is_fading = (late < tuning.FAINT_SHARE * early) & (early > tuning.EARLY_MISFIT**2 * changes)
    return np.asarray(excess.clip(0) * is_early * is_fading[:, None])


def _less_means(samples: Array) -> Array:
    """Take each sensor's mean from its samples, shape (m, k), of which it may have none."""
    means = np.nansum(samples, axis=1) / np.maximum((~np.isnan(samples)).sum(axis=1), 1)
    return np.asarray(samples - means[:, None])
