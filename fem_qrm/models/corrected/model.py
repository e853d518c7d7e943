"""The corrected model: f is the unknown, and the equation in time is kept whole."""

from dataclasses import replace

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
from .adequacy import truncation_error, unexplained
from .estimation import estimate
from .fitting import fit
from .forward_map.equation import Equation
from .forward_map.layout import Layout
from .forward_map.response import Response
from .nonlinear import settled
from .posterior import Posterior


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
        self.first = self._resolved(coarsest, first, progress, may_refine_mesh=True)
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
        posterior = self.first if is_first else self._resolved(self.setup, record, progress, may_refine_mesh=False)
        if self.setup.settings.keep_weights and self._kept is None:
            self._kept = posterior
        return posterior

    def keeps(self, posterior: Posterior) -> bool:
        """Tell whether the errors and the prior of a posterior are the ones kept for further records."""
        return posterior is self._kept

    def reuses_weights(self, posterior: Posterior) -> bool:
        """Tell whether a posterior is for a further record, which fitted the kept errors and prior."""
        return self._kept is not None and posterior is not self._kept and posterior.gain is self._kept.gain

    def _resolved(self, setup: CorrectedSetup, record: Record, progress: Progress, may_refine_mesh: bool) -> Posterior:
        """Solve, and refine the splines for as long as they miss too much of what was found."""
        require_information(setup.body, setup.scales, setup.sensors, setup.settings.walls, record.live)
        posterior = coarsest = self._at_resolution(setup, record, None, progress)
        while (excess := truncation_error(posterior) / tuning.TRUNCATION_TOLERANCE) > 1:
            # The error falls as the cube of the spacing. Aiming at half the tolerance makes one step enough.
            finer = setup.refined(setup.spacing / np.cbrt(2 * excess), may_refine_mesh)
            refined = None if finer is None else self._refined(finer, posterior, progress)
            if finer is None or refined is None:
                break
            misfit, setup, posterior = unexplained(posterior), finer, refined
            # A misfit that finer splines did not halve is not theirs. A wrong operator would ask for more without end.
            if unexplained(posterior) > misfit / 2 + truncation_error(posterior):
                break
        return posterior if posterior is coarsest else replace(posterior, coarsest=coarsest)

    def _refined(self, finer: CorrectedSetup, coarser: Posterior, progress: Progress) -> Posterior | None:
        """Return the posterior on finer splines, or None if a nonlinear iteration does not settle on both."""
        if coarser.iteration.trouble:
            return None
        try:
            posterior = self._at_resolution(finer, coarser.record, coarser, progress)
        except OutOfRange:
            return None
        return None if posterior.iteration.trouble else posterior

    def _at_resolution(
        self, setup: CorrectedSetup, record: Record, coarser: Posterior | None, progress: Progress
    ) -> Posterior:
        response = self._response
        if response is None or response.layout.setup is not setup or response.layout.gaps != record.gaps:
            with progress.stage("assembly"):
                equation = Equation(Layout.of(setup, record), coarser.factors if coarser else self._guesses())
                for name in self._guessed:
                    _require_effect(name, equation)
                response = Response(equation, None, progress.advance)
        with progress.stage("weighting"):
            posterior = fit(
                response, record, coarser, roughly=(bool(self._guessed) or self._is_nonlinear) and not coarser
            )
            if self._guessed:
                posterior = estimate(posterior, self._guessed, coarser is not None, progress.advance)
        if not self._is_nonlinear:
            return posterior
        with progress.stage("iteration"):
            return settled(posterior, self._refitted, coarser.iteration if coarser else Iteration(), progress.advance)

    def _refitted(self, pilot: Posterior) -> Posterior:
        posterior = fit(pilot.response, pilot.record, pilot, roughly=bool(self._guessed))
        return estimate(posterior, self._guessed) if self._guessed else posterior

    def _guesses(self) -> dict[str, float]:
        return dict.fromkeys(self._guessed, 1.0)

    def _with_kept_weights(self, record: Record) -> Posterior | None:
        kept = self._kept
        if kept is None or record.gaps != kept.layout.gaps:
            return None
        # A much weaker record would fit any weights, wherever its source is.
        if tuning.KEPT_WEIGHTS_FIT**2 * _amplitude(record) < _amplitude(kept.record):
            return None
        posterior = replace(kept, record=record, coarsest=None)
        if self._is_nonlinear:
            posterior = settled(posterior, None, Iteration(), lambda _: None)
        fits = posterior.chi_squared <= tuning.KEPT_WEIGHTS_FIT * max(kept.chi_squared, len(kept.residual))
        return posterior if fits else None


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
