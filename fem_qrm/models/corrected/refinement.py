"""Choose finer splines for what a posterior shows: all over the body, or only in patches."""

from dataclasses import replace

import numpy as np

from ...base.ties import exceeds
from ...base.validation import Array
from ...meshing.grading import Grading, Patch
from ...planning.resolution import graded_count
from ...planning.setup import CorrectedSetup
from ...planning.tuning import MOST_SPLINES
from ...problem.noise import rms
from . import tuning
from .adequacy import squared_truncation
from .observations.scatter import scatter_in_groups
from .posterior import Posterior


def finer_setup(posterior: Posterior, tolerance: float, may_refine_mesh: bool) -> CorrectedSetup | None:
    """Return a set-up whose splines miss less than a `tolerance` of f, or come as near to that as can be afforded.

    That is None if they do already, or if no markedly better one can be had.
    """
    squares = np.maximum(squared_truncation(posterior), _seen_by_clusters(posterior))
    if not posterior.splines.shares @ squares > tolerance**2:
        return None
    errors = _Errors(posterior, squares, may_refine_mesh)
    # Aiming at half the tolerance makes one step enough.
    wanted = min(errors.even_spacing_for(tolerance / 2), posterior.setup.spacing)
    spacing = max(wanted, errors.carried_spacing)
    while (grading := errors.cheapest(spacing)).patches and errors.count(grading) > MOST_SPLINES[posterior.splines.dim]:
        spacing /= tuning.LEAST_REFINEMENT
    if not grading.patches:
        grading = Grading(max(wanted, errors.finest_even_spacing))
    if errors.under(grading) > tuning.LEAST_REFINEMENT**3 * errors.present:
        return None
    return posterior.setup.refined(grading, may_refine_mesh)


def _seen_by_clusters(posterior: Posterior) -> Array:
    """Return squared errors, shape (r,), for splines under close sensors that differ far more than the fit has it.

    The fit sees only their mean, so its f may be smooth where the truth is not.
    """
    splines = posterior.splines
    record = posterior.record
    means = posterior.observations.value
    nothing = np.zeros(splines.size)
    if len(means.groups) + 2 > record.live["value"].sum():
        return nothing
    sizes = np.diff(means.groups.averaging.indptr)
    noise = posterior.setup.noise(record)[0].variance(record.value)
    least = (tuning.HIDDEN_BY_GROUPS * rms(record.value)) ** 2 * sizes.sum()
    # The first test spares most records a forward run.
    if sizes @ scatter_in_groups(means, record.value, noise) <= least:
        return nothing
    hidden = sizes * scatter_in_groups(means, record.value - posterior.mean_run[1].value, noise)
    if hidden.sum() <= least:
        return nothing
    squares = (hidden @ means.groups.averaging @ posterior.observations.at_sensors @ splines.functions).clip(0)
    return np.asarray(squares * tuning.CLUSTER_ERROR**2 / max(splines.shares @ squares, 1e-300) * (squares.sum() > 0))


class _Errors:
    """Predicts what other splines would miss of a posterior's f, from the `squares` of what its own do.

    That falls as the cube of their spacing.
    """

    def __init__(self, posterior: Posterior, squares: Array, may_refine_mesh: bool) -> None:
        self._setup = setup = posterior.setup
        self._splines = splines = posterior.splines
        self.present = float(np.sqrt(splines.shares @ squares))
        self._spacings = splines.spacing * splines.sizes
        # The square of each spline's error, at unit spacing.
        self._roughness = squares / self._spacings**6
        functions = splines.functions
        self._carried = functions.T @ setup.finest_local_spacing(may_refine_mesh) / functions.sum(axis=0)
        self.carried_spacing = float(np.average(self._carried, weights=np.abs(splines.shares) * squares))
        self.finest_even_spacing = setup.finest_even_spacing(may_refine_mesh)
        self._finest_base = min(self.finest_even_spacing, setup.grading.coarsest)

    def even_spacing_for(self, error: float) -> float:
        return float(np.cbrt(error / self._of_spacings(1.0)))

    def under(self, grading: Grading) -> float:
        spacings = np.full(self._splines.size, grading.coarsest)
        for patch in grading.patches:
            spacings[patch.distance(self._splines.peaks) < 0] = patch.spacing
        return self._of_spacings(spacings)

    def count(self, grading: Grading) -> float:
        return graded_count(self._setup.scales, self._splines.dim, self._setup.share, grading)

    def cheapest(self, finest: float) -> Grading:
        """Return splines that miss little more than even ones with the `finest` spacing. Patches must save many."""
        coarsest = self._setup.grading.coarsest
        if finest > tuning.LEAST_REFINEMENT * coarsest:
            return Grading(finest)
        steps = max(int(np.log(coarsest / finest) / np.log(tuning.LEVEL_RATIO) + 0.5), 1)
        ladder = np.geomspace(coarsest, finest, steps + 1)
        wanted = self._rungs(ladder)
        patches = [self._patch(ladder[rung], wanted >= rung) for rung in range(1, steps + 1) if (wanted == rung).any()]
        options = [Grading(coarsest, tuple(patches))]
        options += [Grading(patch.spacing, tuple(patches[number + 1 :])) for number, patch in enumerate(patches)]
        options = [one for one in options if not (one.patches and exceeds(self._finest_base, one.coarsest))]
        fewest = min(map(self.count, options))
        return [one for one in options if self.count(one) <= tuning.WORTH_A_PATCH * fewest][-1]

    def _rungs(self, ladder: Array) -> Array:
        """Give each spline the coarsest rung at which it errs no more than the others, as loosely as is allowed."""
        allowed = max(tuning.BESIDE_PATCHES * self._of_spacings(ladder[-1]), tuning.RINGING_LEFT * self.present)
        highest = np.maximum((ladder[:, None] >= tuning.LEAST_REFINEMENT * self._carried).sum(axis=0) - 1, 0)
        each = self._roughness * ladder[:, None] ** (6 + self._splines.dim)
        for limit in each.max() * 0.5 ** np.arange(120):
            rungs = np.minimum((each[:-1] > limit).sum(axis=0), highest)
            if self._of_spacings(ladder[rungs] * (rungs < highest)) <= allowed:
                break
        return np.asarray(rungs)

    def _patch(self, spacing: float, is_marked: Array) -> Patch:
        """Cover the cells of some splines, and a rim in which the new ones fade out."""
        splines = self._splines
        radii = self._spacings[is_marked] * np.sqrt(splines.dim) / 2 + tuning.PATCH_RIM * spacing
        patch = Patch(float(spacing), splines.peaks[is_marked], radii)
        covered = (0.5 - patch.distance(splines.peaks) / self._spacings).clip(0, 1)
        return replace(patch, share=float(splines.shares @ covered))

    def _of_spacings(self, spacings: Array | float) -> float:
        return float(np.sqrt(max(self._splines.shares @ (self._roughness * spacings**6), 1e-300)))
