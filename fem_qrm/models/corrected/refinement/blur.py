"""Find sources so narrow that an estimate has no trace of them, by what the sensors first saw, and cover them.

The fit passes such a misfit off as the sensors' own error, or averages it away within their groups. Its estimate is
then wild wherever the sensors hardly feel it, and says nothing of where to refine.
"""

from dataclasses import dataclass

import numpy as np

from ....base.ties import exceeds
from ....base.validation import Array
from ....meshing.grading import Grading, Patch
from ....planning.setup import CorrectedSetup
from .. import tuning
from ..posterior import Posterior
from .early_misfit import EarlyMisfit, early_misfits
from .levels import ladder


@dataclass(frozen=True)
class Blur:
    """Some sensors miss much, but only until heat has crossed a few of the splines beneath them. Lengths are scaled.

    Attributes
    ----------
    points : those sensors, shape (c, d)
    length : the root of diffusivity times time, when half of that misfit has passed
    spacing, carried : that of the splines there, and the finest that the given cells carry
    missed : the share of what they saw that the fit misses, in squares
    """

    points: Array
    length: float
    spacing: float
    carried: float
    missed: float

    @classmethod
    def of(cls, posterior: Posterior, may_refine_mesh: bool) -> "Blur | None":
        setup = posterior.setup
        splines = posterior.splines
        spacings = splines.spacing * (posterior.observations.at_sensors @ (splines.functions @ splines.sizes))
        lengths = np.sqrt(setup.window.s * setup.window.length * setup.scales.diffusivities[0])
        for misfit in early_misfits(posterior, lengths, spacings):
            if blur := cls._behind(misfit, posterior, lengths, spacings, may_refine_mesh):
                return blur
        return None

    @classmethod
    def _behind(
        cls, misfit: EarlyMisfit, posterior: Posterior, lengths: Array, spacings: Array, may_refine_mesh: bool
    ) -> "Blur | None":
        setup = posterior.setup
        splines = posterior.splines
        at_sensors = posterior.observations.at_sensors
        of_sensors = misfit.squares.sum(axis=1)
        is_marked = of_sensors > tuning.FAINT_SHARE**2 * of_sensors.max()
        is_in_patch = exceeds(setup.even_spacing, spacings)
        # One sensor alone may have had a glitch, which a new patch would draw as a source.
        if is_marked.sum() < 2 and not (is_marked & is_in_patch).any():
            return None
        # A misfit that is all over the body is no narrow source's.
        is_in_few_places = (
            _effective_count(of_sensors @ at_sensors @ splines.functions) <= tuning.FEW_CLUSTERS * 2**splines.dim
        )
        if not (is_in_few_places or _effective_count(of_sensors) < tuning.FEW_SENSORS * len(of_sensors)):
            return None
        passed = np.cumsum(misfit.squares.sum(axis=0))
        length = max(lengths[np.argmax(passed >= passed[-1] / 2)], lengths[lengths > 0][0])
        spacing, carried = np.average(
            [spacings, at_sensors @ setup.finest_local_spacing(may_refine_mesh)], axis=1, weights=of_sensors
        )
        # By then, all that is too fine for the splines has long gone.
        if length > spacing:
            return None
        points = _at_the_sources(setup.sensors.scaled[is_marked], of_sensors[is_marked], spacings[is_marked])
        return cls(
            points, float(length), float(spacing), float(carried), float(np.average(misfit.shares, weights=of_sensors))
        )

    def covered(self, setup: CorrectedSetup) -> Grading | None:
        """Return a grading that is fine enough there to show the source, if one that is markedly finer can be had."""
        dim = setup.body.dim
        spacing = self._needed_spacing
        while spacing < tuning.LEAST_REFINEMENT * self.spacing:
            grading = self._down_to(spacing, setup)
            if setup.count(grading) <= tuning.MOST_IN_LEVELS[dim]:
                return grading
            spacing /= tuning.LEAST_REFINEMENT
        return None

    def is_too_much_for(self, setup: CorrectedSetup) -> bool:
        """Tell whether more splines are needed than one solve may have."""
        return setup.count(self._down_to(self._needed_spacing, setup)) > tuning.MOST_IN_LEVELS[setup.body.dim]

    @property
    def _needed_spacing(self) -> float:
        return max(min(self.length, self.spacing / tuning.LEVEL_RATIO), self.carried)

    def _down_to(self, spacing: float, setup: CorrectedSetup) -> Grading:
        """Each rung covers the sensors, the way that heat came to them, and earlier patches that were as fine."""
        rungs = ladder(setup.starting_spacing, min(spacing, setup.spacing))
        patches = []
        for coarser, rung in zip(rungs, rungs[1:], strict=False):
            between = np.sqrt(coarser * rung)
            balls = [(patch.centres, patch.radii) for patch in setup.grading.patches if patch.spacing < between]
            if spacing < between or not balls:
                reach = np.sqrt(2 * setup.body.dim) * self.length + tuning.BLUR_RIM * rung
                balls.append((self.points, np.full(len(self.points), reach)))
            centres, radii = map(np.concatenate, zip(*balls, strict=True))
            patch = Patch(float(rung), centres, radii)
            patches.append(patch.within(setup.share * setup.scales.volume))
        return Grading(float(rungs[0]), tuple(patches))


def _effective_count(weights: Array) -> float:
    """Return how many equal weights would be as concentrated as these."""
    return float(weights.sum() ** 2 / (weights @ weights))


def _at_the_sources(points: Array, misfits: Array, spacings: Array) -> Array:
    """Leave out the sensors that miss far less than one nearby, since splines ring round a source that they blur."""
    kept = []
    while len(points):
        worst = misfits.argmax()
        is_near = np.linalg.norm(points - points[worst], axis=1) < tuning.RINGS_WITHIN * spacings[worst]
        kept.append(points[is_near & (misfits > tuning.FAINT_SHARE * misfits[worst])])
        points, misfits, spacings = points[~is_near], misfits[~is_near], spacings[~is_near]
    return np.vstack(kept)
