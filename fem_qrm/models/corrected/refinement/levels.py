"""Choose finer splines for some indicators: all over the body, or only in patches."""

from dataclasses import replace

import numpy as np

from ....base.ties import exceeds
from ....base.validation import Array
from ....meshing.grading import Grading, Patch
from ....planning.setup import CorrectedSetup
from .. import tuning
from ..forward_map.splines import Splines
from .indicators import Indicators


def finer_grading(
    setup: CorrectedSetup, splines: Splines, indicators: Indicators, tolerance: float, may_refine_mesh: bool
) -> Grading | None:
    """Return spacings that miss less than a `tolerance` of f, or come as near to that as can be afforded.

    That is None if the present ones do, or if no markedly better ones can be had.
    """
    forecast = _Forecast(setup, splines, indicators, may_refine_mesh)
    present = forecast.error(forecast.spacings)
    even = forecast.finest_even_spacing
    # Beyond the finest even splines, a further pass must promise more.
    beyond = max(tolerance, tuning.WORTH_PATCHES[forecast.dim])
    is_enough = tolerance < beyond and forecast.error(even) <= beyond
    limit = even if is_enough and not exceeds(even, setup.spacing) else 0.0
    tolerance = tolerance if limit else beyond
    if not present > tolerance:
        return None
    # Aiming at half the tolerance makes one step enough.
    wanted = min(float(np.cbrt(tolerance / 2 / forecast.error(1.0))), setup.spacing)
    spacing = max(wanted, forecast.carried_spacing, limit)
    grading = _affordable(forecast, spacing)
    if present > tuning.RINGS_FROM and not limit:
        scout = _scouting(forecast, spacing, present)
        if scout.patches and setup.count(scout) < tuning.WORTH_SCOUTING * setup.count(grading):
            grading = scout
    if not grading.patches:
        grading = Grading(max(wanted, even))
    return None if forecast.error_under(grading) > tuning.LEAST_REFINEMENT**3 * present else grading


def ladder(coarsest: float, finest: float) -> Array:
    """Return the spacings of levels that lead from one to the other."""
    steps = max(round(np.log(coarsest / finest) / np.log(tuning.LEVEL_RATIO)), 1)
    return np.geomspace(coarsest, finest, steps + 1)


def _scouting(forecast: "_Forecast", spacing: float, present: float) -> Grading:
    """Splines that are far too coarse ring well beyond the source, so a few at the worst places do for now."""
    for share in tuning.RINGING_LEFT:
        grading = forecast.cheapest(spacing, share * present)
        if forecast.setup.count(grading) <= tuning.SCOUTING_SPLINES[forecast.dim]:
            break
    return grading


def _affordable(forecast: "_Forecast", spacing: float) -> Grading:
    while True:
        grading = forecast.cheapest(spacing, tuning.BESIDE_PATCHES * forecast.error(spacing))
        if not grading.patches or forecast.setup.count(grading) <= tuning.MOST_IN_LEVELS[forecast.dim]:
            return grading
        spacing /= tuning.LEAST_REFINEMENT


class _Forecast:
    """What other splines would miss of f, which falls as the cube of their spacing, and how many they would be.

    Attributes
    ----------
    spacings : those of the present ones, shape (r,)
    carried_spacing : the finest that the mesh can be made to carry where the error is
    finest_even_spacing : the finest that the whole body can have
    """

    def __init__(self, setup: CorrectedSetup, splines: Splines, indicators: Indicators, may_refine_mesh: bool) -> None:
        self.setup = setup
        self._splines = splines
        self.dim = splines.dim
        self.spacings = splines.spacing * splines.sizes
        self._of_whole = indicators.of_whole / self.spacings**6
        self._of_height = indicators.of_height / self.spacings**6 / tuning.AT_ONE_PLACE**2
        functions = splines.functions
        self._carried = functions.T @ setup.finest_local_spacing(may_refine_mesh) / functions.sum(axis=0)
        weights = np.abs(splines.shares) * indicators.of_whole + 1e-300
        self.carried_spacing = float(np.average(self._carried, weights=weights))
        self.finest_even_spacing = setup.finest_even_spacing(may_refine_mesh)

    def error(self, spacings: Array | float) -> float:
        """Return the share of f that is missed, in the L2 norm or at the worst place."""
        in_the_mean = self._splines.shares @ (self._of_whole * spacings**6)
        return float(np.sqrt(max(in_the_mean, (self._of_height * spacings**6).max(), 1e-300)))

    def error_under(self, grading: Grading) -> float:
        spacings = np.full(self._splines.size, grading.coarsest)
        for patch in grading.patches:
            spacings[patch.distance(self._splines.peaks) < 0] = patch.spacing
        return self.error(spacings)

    def cheapest(self, finest: float, allowed: float) -> Grading:
        """Return few splines, down to the `finest` spacing, of which the coarser ones err only as `allowed`."""
        coarsest = self.setup.starting_spacing
        if finest > tuning.LEAST_REFINEMENT * coarsest:
            return Grading(finest)
        spacings = ladder(coarsest, finest)
        rungs = self._rungs(spacings, allowed)
        # A worse place elsewhere is no reason to give up splines that are needed.
        present = np.abs(np.log(spacings[:, None] / self.spacings)).argmin(axis=0)
        needed = self._rungs(spacings, tuning.BESIDE_PATCHES * self.error(finest))
        rungs = np.maximum(rungs, np.minimum(needed, present))
        # A seam on a source's foot makes the whole source ring. That is not worth it where patches only save time.
        rim = tuning.PATCH_RIM if exceeds(self.finest_even_spacing, finest) else tuning.WIDE_RIM
        patches = [self._patch(float(spacings[rung]), rungs >= rung, rim) for rung in np.unique(rungs[rungs > 0])]
        options = [Grading(coarsest, tuple(patches))]
        # A patch may as well cover the whole body.
        for number, patch in enumerate(patches, start=1):
            if number == len(patches) or not exceeds(self.finest_even_spacing, patch.spacing):
                options.append(Grading(patch.spacing, tuple(patches[number:])))
        fewest = min(map(self.setup.count, options))
        return [one for one in options if self.setup.count(one) <= tuning.WORTH_A_PATCH * fewest][-1]

    def _rungs(self, ladder: Array, allowed: float) -> Array:
        """Give each spline the coarsest rung at which a cell errs less than some limit, which is as high as may be."""
        highest = np.maximum((ladder[:, None] >= tuning.LEAST_REFINEMENT * self._carried).sum(axis=0) - 1, 0)
        lowest = (self._of_height * ladder[:-1, None] ** 6 > allowed**2).sum(axis=0)
        of_cells = self._of_whole * ladder[:-1, None] ** (6 + self.dim)
        for limit in of_cells.max() * 0.5 ** np.arange(200):
            rungs = np.minimum(np.maximum((of_cells > limit).sum(axis=0), lowest), highest)
            if self.error(ladder[rungs] * (rungs < highest)) <= allowed:
                break
        return np.asarray(rungs)

    def _patch(self, spacing: float, is_marked: Array, rim: float) -> Patch:
        """Cover the cells of some splines, and a `rim` of so many spacings in which the new ones fade out."""
        splines = self._splines
        radii = self.spacings[is_marked] * np.sqrt(self.dim) / 2 + rim * spacing
        patch = Patch(spacing, splines.peaks[is_marked], radii)
        covered = (0.5 - patch.distance(splines.peaks) / self.spacings).clip(0, 1)
        return replace(patch, share=float(splines.shares @ covered))
