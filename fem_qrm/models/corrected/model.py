"""The corrected model: f is the unknown, and the equation in time is kept whole."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...base.errors import InputError
from ...base.progress import Progress
from ...meshing.grading import Grading
from ...planning.coverage import require_information
from ...planning.record import Record
from ...planning.refusals import Crowded
from ...planning.setup import CorrectedSetup
from ...problem.dependence import OutOfRange
from ...problem.linearisation import is_nonlinear
from ...problem.noise import rms
from ...problem.scaling import START, expand_guesses
from ..iteration import Iteration
from . import tuning
from .adequacy import beyond_white_noise, relative_std, truncation_error, unexplained, unexplained_by
from .background import floor_of
from .estimation.search import estimate
from .estimation.start import possible_starts
from .fitting import SMOOTH, PriorChoice, fit, under_prior
from .forward_map.discretisation import Discretisation
from .forward_map.equation import Equation
from .forward_map.linear_model import LinearModel
from .mixture.posterior import mixed
from .nonlinear import settled
from .posterior import Inference, Posterior
from .priors.registry import prior_named
from .refinement.blur import Blur
from .refinement.choice import next_grading


class CorrectedModel:
    """Finds the resolution for a first record, and keeps the sensors' response for further ones.

    Attributes
    ----------
    first : the inference for the first record
    setup : at its resolution
    """

    def __init__(self, coarsest: CorrectedSetup, first: Record, progress: Progress, largest_overlap: float = 0) -> None:
        """If halves of the body would overlap by less than `largest_overlap`, it may give up, and raise `Crowded`."""
        self._largest_overlap = largest_overlap
        body = coarsest.body
        settings = coarsest.settings
        self._guessed = expand_guesses(settings.estimate, body.mesh.subdomains or {}, body.operator, settings.walls)
        self._prior = prior_named(settings.prior)
        self._linear_model: LinearModel | None = None
        self._kept: Inference | None = None
        self._first_record = first
        self._is_nonlinear = is_nonlinear(body.operator, settings.walls)
        self.first = self._solved(coarsest, first, progress, may_refine_mesh=True)
        self.setup = self.first.posterior.setup
        self.unknowns = self.first.posterior.count
        if not self._guessed:
            self._linear_model = self.first.posterior.model

    def infer(self, record: Record, progress: Progress) -> Inference:
        """Find f, and the factors of the guessed coefficients."""
        if (kept := self._with_kept_weights(record)) is not None:
            return kept
        # All of a solver's results share one mesh.
        is_first = record is self._first_record
        inference = self.first if is_first else self._solved(self.setup, record, progress, may_refine_mesh=False)
        if self.setup.settings.keep_weights and self._kept is None:
            self._kept = inference
        return inference

    def keeps(self, inference: Inference) -> bool:
        """Tell whether the errors and the prior of an inference are the ones kept for further records."""
        return inference is self._kept

    def reuses_weights(self, inference: Inference) -> bool:
        """Tell whether an inference is for a further record, which fitted the kept errors and prior."""
        kept = self._kept
        return kept is not None and inference is not kept and inference.posterior.gain is kept.posterior.unbounded_gain

    def _solved(self, setup: CorrectedSetup, record: Record, progress: Progress, may_refine_mesh: bool) -> Inference:
        """Solve under the smooth prior, and go on from there under any other."""
        require_information(setup.body, setup.scales, setup.sensors, setup.settings.walls, record.live)
        is_sought = setup.settings.initial is None
        if self._guessed and is_sought:
            setup = self._without_blur(setup, record, progress, may_refine_mesh)
        coarsest = self._at_resolution(setup, record, None, SMOOTH, progress)
        smooth = self._resolved(coarsest, SMOOTH, progress, may_refine_mesh) if is_sought else coarsest
        if with_history := self._with_open_history(smooth, progress, may_refine_mesh):
            coarsest = with_history
            smooth = self._resolved(coarsest, SMOOTH, progress, may_refine_mesh) if is_sought else coarsest
        if not is_sought:
            return Inference(smooth, smooth, smooth)
        with progress.stage("weighting"):
            starts = possible_starts(smooth)
        if starts is not None and starts.middle is not smooth:
            coarsest = self._completed(starts.middle, smooth, SMOOTH, progress)
            smooth = self._resolved(coarsest, SMOOTH, progress, may_refine_mesh)
        if smooth.setup.grading.patches and coarsest.setup.spacing > tuning.SERVES_SEARCH * smooth.setup.spacing:
            coarsest = smooth
        plain = Inference(smooth, smooth, coarsest, starts)
        if smooth.iteration.trouble:
            return plain
        if self._prior is SMOOTH.kind:
            return self._averaged(plain, progress)
        prior = PriorChoice(self._prior, floor_of(smooth))
        with progress.stage("weighting"):
            posterior = under_prior(smooth, prior)
        if not posterior.prior.is_preferred(posterior.log_evidence - smooth.log_evidence, smooth.spline_field):
            return self._averaged(plain, progress)
        posterior = self._completed(posterior, smooth, prior, progress)
        return replace(plain, posterior=self._resolved(posterior, prior, progress, may_refine_mesh))

    def _with_open_history(self, plain: Posterior, progress: Progress, may_refine_mesh: bool) -> Posterior | None:
        """The flux where there is no wall is at first as smooth as f's own. If that misses the record, free it."""
        setup = plain.setup
        walls = plain.model.equation.system.walls
        # What a current brings in is no flux of diffusion.
        if walls.known.all() or walls.exchange[~walls.known].any() or START in setup.settings.estimate:
            return None
        if (misfit := beyond_white_noise(plain)) < tuning.QUICK_INPUT:
            return None
        coarsest = replace(setup, grading=Grading(setup.starting_spacing)) if not setup.grading.patches else setup
        freed = coarsest.with_open_history(may_refine_mesh)
        if freed is None:
            return None
        try:
            posterior = self._at_resolution(freed, replace(plain.record, correction=None), None, SMOOTH, progress)
        except OutOfRange:
            return None
        is_better = beyond_white_noise(posterior) < tuning.LEFT_BY_HISTORY * misfit
        # Under a mistake in the input, following the flux more closely only shifts the misfit to the values.
        is_better &= unexplained(posterior) < unexplained(plain) + tuning.QUICK_INPUT
        return posterior if is_better and not posterior.iteration.trouble else None

    def _without_blur(
        self, setup: CorrectedSetup, record: Record, progress: Progress, may_refine_mesh: bool
    ) -> CorrectedSetup:
        """Refine at the guesses until the splines can follow the record. Else a factor would stand in for them."""
        for _ in range(tuning.MOST_PASSES):
            model = self._linear_model = self._model_on(setup, record, None, progress)
            with progress.stage("weighting"):
                posterior = fit(model, record, roughly=True)
            blur = Blur.of(posterior, may_refine_mesh)
            grading = blur.covered(setup) if blur else None
            finer = setup.refined(grading, may_refine_mesh) if grading else None
            if finer is None:
                break
            setup = finer
        return setup

    def _averaged(self, plain: Inference, progress: Progress) -> Inference:
        """Average over the smooth prior's hyperparameters, unless the user has fixed its size."""
        pilot = plain.smooth
        if pilot.setup.settings.epsilon is not None and self._prior is SMOOTH.kind:
            return plain
        if not pilot.prior.seeks_sources:
            return plain
        # Bumps would only chase what the splines cannot draw.
        if pilot.prior.is_too_narrow(truncation_error(pilot)):
            return plain
        with progress.stage("weighting"):
            posterior = mixed(pilot)
        if self._is_nonlinear and posterior is not pilot:
            with progress.stage("iteration"):
                posterior = settled(posterior, None, pilot.iteration, progress.advance)
        return plain if posterior.iteration.trouble else replace(plain, posterior=posterior)

    def _resolved(
        self, posterior: Posterior, prior: PriorChoice, progress: Progress, may_refine_mesh: bool
    ) -> Posterior:
        """Refine the splines for as long as they miss too much of what was found."""
        tolerance = posterior.prior.truncation_tolerance(relative_std(posterior))
        blur = Blur.of(posterior, may_refine_mesh)
        for _ in range(tuning.MOST_PASSES):
            grading = next_grading(posterior, blur, tolerance, may_refine_mesh)
            if grading is None:
                break
            if blur and grading.patches and blur.is_too_much_for(posterior.setup):
                self._require_room(posterior.setup, grading)
            finer = posterior.setup.refined(grading, may_refine_mesh)
            refined = self._refined(finer, posterior, prior, progress) if finer else None
            if refined is None:
                break
            misfit = unexplained(posterior)
            if len(refined.observations.value.groups) > len(posterior.observations.value.groups):
                misfit = max(misfit, unexplained_by(posterior, refined))
            posterior = refined
            was_blurred, blur = blur is not None, Blur.of(posterior, may_refine_mesh)
            # A misfit that finer splines did not halve is not theirs. A wrong operator would ask for more without end.
            if unexplained(posterior) > misfit / 2 + truncation_error(posterior) and not (was_blurred or blur):
                break
        if posterior.prior.is_too_narrow(truncation_error(posterior)):
            self._require_room(posterior.setup, posterior.setup.grading)
        return posterior

    def _require_room(self, setup: CorrectedSetup, grading: Grading) -> None:
        is_crowded = setup.count(grading) > tuning.CROWDED[setup.body.dim]
        if is_crowded and setup.margins.least_overlap < self._largest_overlap:
            raise Crowded("The sources need too many splines.", setup.margins)

    def _refined(
        self, finer: CorrectedSetup, coarser: Posterior, prior: PriorChoice, progress: Progress
    ) -> Posterior | None:
        """Return the posterior on finer splines, or None if a nonlinear iteration does not settle on both."""
        if coarser.iteration.trouble:
            return None
        try:
            posterior = self._at_resolution(finer, coarser.record, coarser, prior, progress)
        except OutOfRange:
            return None
        return None if posterior.iteration.trouble else posterior

    def _at_resolution(
        self, setup: CorrectedSetup, record: Record, coarser: Posterior | None, prior: PriorChoice, progress: Progress
    ) -> Posterior:
        model = self._model_on(setup, record, coarser, progress)
        with progress.stage("weighting"):
            roughly = (bool(self._guessed) or self._is_nonlinear) and not coarser
            posterior = fit(model, record, coarser, roughly, prior)
        return self._completed(posterior, coarser, prior, progress)

    def _model_on(
        self, setup: CorrectedSetup, record: Record, coarser: Posterior | None, progress: Progress
    ) -> LinearModel:
        model = self._linear_model
        if model is not None and model.setup is setup and model.observations.gaps == record.gaps:
            return model
        factors = coarser.factors if coarser else dict.fromkeys(self._guessed, 1.0)
        with progress.stage("assembly"):
            model = LinearModel(Discretisation.of(setup, record), factors, None, progress.advance)
            for name in self._guessed:
                _require_effect(name, model.equation)
        return model

    def _completed(
        self, posterior: Posterior, earlier: Posterior | None, prior: PriorChoice, progress: Progress
    ) -> Posterior:
        """Estimate the guessed coefficients, and take in the nonlinear terms. An `earlier` fit came near to both."""
        if self._guessed:
            with progress.stage("weighting"):
                posterior = estimate(posterior, self._guessed, earlier is not None, progress.advance, prior)
        if not self._is_nonlinear:
            return posterior
        with progress.stage("iteration"):
            refit = partial(self._refitted, prior=prior)
            return settled(posterior, refit, earlier.iteration if earlier else Iteration(), progress.advance)

    def _refitted(self, pilot: Posterior, prior: PriorChoice) -> Posterior:
        is_far = bool(self._guessed) and prior is SMOOTH
        posterior = fit(pilot.model, pilot.record, pilot, is_far, prior, relearns=True)
        return estimate(posterior, self._guessed, not is_far, prior=prior) if self._guessed else posterior

    def _with_kept_weights(self, record: Record) -> Inference | None:
        if self._kept is None or not self._prior.is_reusable:
            return None
        # A mixture's bumps stand where the first record's source is, and no test of the fit would show that.
        kept = self._kept.smooth if self._kept.is_smooth else self._kept.posterior
        if record.gaps != kept.observations.gaps or kept.setup.window.start != self.setup.window.start:
            return None
        # A much weaker record would fit any weights, wherever its f is.
        if tuning.KEPT_WEIGHTS_FIT**2 * _amplitude(record) < _amplitude(kept.record):
            return None
        # Bounds pull f towards the first record's own estimate.
        posterior = replace(kept, prior=kept.prior.without_bounds(), gain=kept.unbounded_gain, record=record)
        if self._is_nonlinear:
            posterior = settled(posterior, None, Iteration(), lambda _: None)
        if posterior.chi_squared > tuning.KEPT_WEIGHTS_FIT * max(kept.chi_squared, len(kept.residual)):
            return None
        smooth = posterior if kept is self._kept.smooth else replace(self._kept.smooth, record=posterior.record)
        return Inference(posterior, smooth, smooth, self._kept.starts)


def _amplitude(record: Record) -> float:
    return rms(record.value) or rms(record.flux)


def _require_effect(name: str, equation: Equation) -> None:
    system = equation.system
    doubled = equation.scaled(name, 2.0).system
    is_same = not (doubled.K != system.K).nnz and not (doubled.M != system.M).nnz
    is_same &= all(not (one.K != other.K).nnz for one, other in zip(doubled.changes, system.changes, strict=False))
    if is_same and np.array_equal(doubled.loads, system.loads) and doubled.inputs == system.inputs:
        raise InputError(
            f"estimate names {name!r}, whose guess is zero, and no factor can change that. Give a guess of the right "
            "sign."
        )
