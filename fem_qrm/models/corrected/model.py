"""The corrected model: f is the unknown, and the equation in time is kept whole."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...base.errors import InputError
from ...base.progress import Progress
from ...planning.coverage import require_information
from ...planning.record import Record
from ...planning.setup import CorrectedSetup
from ...problem.dependence import OutOfRange
from ...problem.linearisation import is_nonlinear
from ...problem.noise import rms
from ...problem.scaling import expand_guesses
from ..iteration import Iteration
from . import tuning
from .adequacy import truncation_error, truncation_tolerance, unexplained
from .background import floor_of
from .estimation import estimate
from .fitting import fit, under_prior
from .forward_map.equation import Equation
from .forward_map.layout import Layout
from .forward_map.response import Response
from .nonlinear import settled
from .posterior import Posterior
from .priors.prior import ChoosePrior, LeastSquares, Prior
from .priors.registry import PRIOR_BY_NAME
from .priors.smooth import smooth
from .priors.spots.preference import are_preferred


class CorrectedModel:
    """Finds the resolution for a first record, and keeps the sensors' response for further ones.

    Attributes
    ----------
    first : the posterior for the first record
    setup : at its resolution
    """

    def __init__(self, coarsest: CorrectedSetup, first: Record, progress: Progress) -> None:
        body, settings = coarsest.body, coarsest.settings
        self._guessed = expand_guesses(settings.estimate, body.mesh.subdomains or {}, body.operator, settings.walls)
        self._response: Response | None = None
        self._kept: Posterior | None = None
        self._first_record = first
        self._is_nonlinear = is_nonlinear(body.operator, settings.walls)
        self.first = self._solved(coarsest, first, progress, may_refine_mesh=True)
        self.setup = self.first.layout.setup
        self.unknowns = self.first.layout.sources.size
        if not self._guessed:
            self._response = self.first.response

    def infer(self, record: Record, progress: Progress) -> Posterior:
        """Find f, and the factors of the guessed coefficients."""
        if (kept := self._with_kept_weights(record)) is not None:
            return kept
        # All of a solver's results share one mesh.
        is_first = record is self._first_record
        posterior = self.first if is_first else self._solved(self.setup, record, progress, may_refine_mesh=False)
        if self.setup.settings.keep_weights and self._kept is None:
            self._kept = posterior
        return posterior

    def keeps(self, posterior: Posterior) -> bool:
        """Tell whether the errors and the prior of a posterior are the ones kept for further records."""
        return posterior is self._kept

    def reuses_weights(self, posterior: Posterior) -> bool:
        """Tell whether a posterior is for a further record, which fitted the kept errors and prior."""
        return self._kept is not None and posterior is not self._kept and posterior.gain is self._kept.unbounded_gain

    def _solved(self, setup: CorrectedSetup, record: Record, progress: Progress, may_refine_mesh: bool) -> Posterior:
        """Solve under the smooth prior, and go on from there under any other."""
        require_information(setup.body, setup.scales, setup.sensors, setup.settings.walls, record.live)
        coarsest = self._at_resolution(setup, record, None, smooth, progress)
        plain = self._resolved(coarsest, smooth, progress, may_refine_mesh)
        if setup.settings.prior == "smooth" or plain.iteration.trouble:
            return plain
        floor = floor_of(plain)

        def choose_prior(problem: LeastSquares) -> Prior:
            return PRIOR_BY_NAME[setup.settings.prior](replace(problem, floor=floor))

        with progress.stage("weighting"):
            posterior = under_prior(plain, choose_prior)
        if not _is_preferred(posterior, plain):
            return plain
        posterior = self._completed(posterior, plain, choose_prior, progress)
        return replace(self._resolved(posterior, choose_prior, progress, may_refine_mesh), smooth=plain)

    def _resolved(
        self, coarsest: Posterior, choose_prior: ChoosePrior, progress: Progress, may_refine_mesh: bool
    ) -> Posterior:
        """Refine the splines for as long as they miss too much of what was found."""
        posterior, setup = coarsest, coarsest.layout.setup
        tolerance = truncation_tolerance(coarsest)
        while (excess := truncation_error(posterior) / tolerance) > 1:
            # The error falls as the cube of the spacing. Aiming at half the tolerance makes one step enough.
            finer = setup.refined(setup.spacing / np.cbrt(2 * excess), may_refine_mesh)
            refined = None if finer is None else self._refined(finer, posterior, choose_prior, progress)
            if finer is None or refined is None:
                break
            misfit, setup, posterior = unexplained(posterior), finer, refined
            # A misfit that finer splines did not halve is not theirs. A wrong operator would ask for more without end.
            if unexplained(posterior) > misfit / 2 + truncation_error(posterior):
                break
        return posterior if posterior is coarsest else replace(posterior, coarsest=coarsest)

    def _refined(
        self, finer: CorrectedSetup, coarser: Posterior, choose_prior: ChoosePrior, progress: Progress
    ) -> Posterior | None:
        """Return the posterior on finer splines, or None if a nonlinear iteration does not settle on both."""
        if coarser.iteration.trouble:
            return None
        try:
            posterior = self._at_resolution(finer, coarser.record, coarser, choose_prior, progress)
        except OutOfRange:
            return None
        return None if posterior.iteration.trouble else posterior

    def _at_resolution(
        self,
        setup: CorrectedSetup,
        record: Record,
        coarser: Posterior | None,
        choose_prior: ChoosePrior,
        progress: Progress,
    ) -> Posterior:
        response = self._response
        if response is None or response.layout.setup is not setup or response.layout.gaps != record.gaps:
            with progress.stage("assembly"):
                equation = Equation(Layout.of(setup, record), coarser.factors if coarser else self._guesses())
                for name in self._guessed:
                    _require_effect(name, equation)
                response = Response(equation, None, progress.advance)
        with progress.stage("weighting"):
            roughly = (bool(self._guessed) or self._is_nonlinear) and not coarser
            posterior = fit(response, record, coarser, roughly, choose_prior)
        return self._completed(posterior, coarser, choose_prior, progress)

    def _completed(
        self, posterior: Posterior, earlier: Posterior | None, choose_prior: ChoosePrior, progress: Progress
    ) -> Posterior:
        """Estimate the guessed coefficients, and take in the nonlinear terms. An `earlier` fit came near to both."""
        if self._guessed:
            with progress.stage("weighting"):
                posterior = estimate(posterior, self._guessed, earlier is not None, progress.advance, choose_prior)
        if not self._is_nonlinear:
            return posterior
        with progress.stage("iteration"):
            refit = partial(self._refitted, choose_prior=choose_prior)
            return settled(posterior, refit, earlier.iteration if earlier else Iteration(), progress.advance)

    def _refitted(self, pilot: Posterior, choose_prior: ChoosePrior) -> Posterior:
        is_far = bool(self._guessed) and choose_prior is smooth
        posterior = fit(pilot.response, pilot.record, pilot, is_far, choose_prior)
        return estimate(posterior, self._guessed, not is_far, choose_prior=choose_prior) if self._guessed else posterior

    def _guesses(self) -> dict[str, float]:
        return dict.fromkeys(self._guessed, 1.0)

    def _with_kept_weights(self, record: Record) -> Posterior | None:
        kept = self._kept
        if kept is None or record.gaps != kept.layout.gaps:
            return None
        # A much weaker record would fit any weights, wherever its source is.
        if tuning.KEPT_WEIGHTS_FIT**2 * _amplitude(record) < _amplitude(kept.record):
            return None
        # Spots are linearised where the first record had them, which does not serve another.
        if kept.layout.setup.settings.prior == "spots":
            return None
        # Bounds pull f towards the first record's own picture.
        posterior = replace(
            kept, prior=kept.prior.without_bounds(), gain=kept.unbounded_gain, record=record, coarsest=None
        )
        if self._is_nonlinear:
            posterior = settled(posterior, None, Iteration(), lambda _: None)
        if kept.smooth is not None:
            posterior = replace(posterior, smooth=replace(kept.smooth, record=posterior.record, coarsest=None))
        fits = posterior.chi_squared <= tuning.KEPT_WEIGHTS_FIT * max(kept.chi_squared, len(kept.residual))
        return posterior if fits else None


def _is_preferred(posterior: Posterior, plain: Posterior) -> bool:
    """Only spots give way to the smooth prior."""
    found = posterior.prior.spots
    return found is None or are_preferred(found, plain.cost - posterior.cost, plain.layout.sources, plain.mean[:-1])


def _amplitude(record: Record) -> float:
    return rms(record.value) or rms(record.flux)


def _require_effect(name: str, equation: Equation) -> None:
    system, doubled = equation.system, equation.scaled(name, 2.0).system
    is_same = not (doubled.K != system.K).nnz and not (doubled.M != system.M).nnz
    if is_same and np.array_equal(doubled.loads, system.loads) and doubled.inputs == system.inputs:
        raise InputError(
            f"estimate names {name!r}, whose guess is zero, and no factor can change that. Give a guess of the right "
            "sign."
        )
