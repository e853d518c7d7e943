"""The hypotheses compete with the problem as it was stated: log posterior odds = log prior odds + log Bayes factor."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from ...base.errors import InputError, collected_warnings
from ...base.validation import Array
from ...models.corrected.posterior import Posterior
from .. import findings
from ..histories import least_variation, shift_of_histories
from ..misfit import cancellation, is_gross, matters, misfit_of, relative_shift
from .coefficients import tests_diffusivity
from .hypothesis import Candidate, Explanation
from .missing_physics import missing_physics
from .resolution import too_coarse
from .symptoms import Grade, Symptoms
from .table import HYPOTHESES, USUAL_LOG_ODDS

_LOG = logging.getLogger("fem_qrm.diagnosis")


@dataclass(frozen=True)
class Contender:
    """An explanation with its log odds, and whether it leaves nothing that matters."""

    explanation: Explanation
    log_prior_odds: float
    log_odds: float
    is_complete: bool


@dataclass(frozen=True)
class Outcome:
    """Without a `winner`, the problem as it was stated wins, with the errors that were found in its sensors.

    Attributes
    ----------
    is_complete : whether whichever won leaves nothing that matters
    tests_A : whether the record would show a wrong A
    log_odds : the winner's posterior ones, or 0 if the mistake is harmless
    """

    is_complete: bool
    tests_A: bool
    winner: Explanation | None = None
    log_odds: float = 0.0


def compete(posterior: Posterior, coarsest: Posterior) -> Outcome:
    """Return the explanation with the highest posterior odds.

    A mistake often calls for the finest splines, where a search is slow. So search on the `coarsest`, and confirm.
    """
    with collected_warnings(silent=True):
        symptoms = Symptoms(posterior)
        best = _confirmed(_contenders(symptoms, coarsest), symptoms, coarsest)
        best = _or_resolution(best, symptoms)
        stated = Outcome(not symptoms.is_wrong, tests_diffusivity(symptoms))
    if best is None or not (best.is_complete or symptoms.grade is Grade.VISIBLE):
        return stated
    if not _is_harmful(best.explanation, posterior):
        return replace(stated, is_complete=best.is_complete or stated.is_complete, winner=best.explanation)
    return Outcome(best.is_complete, stated.tests_A, best.explanation, best.log_odds)


def _candidates(symptoms: Symptoms) -> list[tuple[Candidate, float]]:
    """Return those of the table with their log prior odds, from the highest score down."""
    entries = [
        (candidate, hypothesis.log_prior_odds - float(np.log(candidate.picked_among)))
        for hypothesis in HYPOTHESES
        if symptoms.grade >= hypothesis.from_grade
        for candidate in hypothesis.candidates(symptoms)
    ]
    return sorted(entries, key=lambda entry: -entry[0].score)


def _least_expected_odds(symptoms: Symptoms) -> float:
    """A linear test underrates a large mistake, so the worse the fit, the less a candidate needs to be refitted."""
    if symptoms.is_wrong or symptoms.lacks_physics or symptoms.is_strained:
        return -np.inf
    return findings.WORTH_TRYING + USUAL_LOG_ODDS if symptoms.posterior.likelihood.needs_more_than_white_noise else 0.0


def _contenders(symptoms: Symptoms, stated: Posterior) -> list[Contender]:
    """Refit the candidates that might win, and return those whose posterior odds are over one."""
    least = _least_expected_odds(symptoms)
    found: list[Contender] = []
    for candidate, log_prior_odds in _candidates(symptoms):
        expected = candidate.score + log_prior_odds
        _LOG.debug(
            "%s: score %.1f, expected log odds %.1f, needs %.1f", candidate.refit, candidate.score, expected, least
        )
        if expected < least or candidate.score < 0:
            continue
        try:
            contender = _judged(candidate.refit(stated), log_prior_odds, stated)
        except (InputError, np.linalg.LinAlgError) as trouble:
            # The trial left the range in which the problem makes sense, or can be solved.
            _LOG.debug("The refit gave up: %r", trouble)
            continue
        if contender is None:
            continue
        found.append(contender)
        if max(one.log_odds for one in found) < findings.CERTAIN_ODDS:
            # A weak winner may stand in for a mistake that no linear test shows. That is worth a search if it matters.
            least = -np.inf if _is_harmful(contender.explanation, stated) else least
        elif _is_sure(contender):
            if _leaves_only_noise(contender.explanation.posterior, stated):
                break
            close = findings.CLOSE_RIVAL * min(expected, contender.log_odds)
            least = max(least, findings.WORTH_TRYING + USUAL_LOG_ODDS, close)
    return found


def _confirmed(contenders: list[Contender], symptoms: Symptoms, coarsest: Posterior) -> Contender | None:
    """Return the best contender that still wins at the posterior's own resolution."""
    posterior = symptoms.posterior
    # Where the odds make no clear difference, the mistake that explains all wins. So it does if the misfit is not
    # visible, since one that explains only a part of that is never reported.
    lead = findings.CLEAR_CAUSE
    if symptoms.grade is not Grade.VISIBLE:
        lead += max((one.log_odds for one in contenders), default=0.0)
    for contender in sorted(contenders, key=lambda one: -(one.log_odds + lead * _is_sure(one))):
        explanation = contender.explanation
        if coarsest is posterior:
            return contender
        if _is_sure(contender) and misfit_of(explanation.posterior) < misfit_of(posterior) - findings.HARMLESS_MISFIT:
            return contender
        if finer := _judged(explanation.at_resolution_of(posterior), contender.log_prior_odds, posterior):
            return finer
    return None


def _or_resolution(best: Contender | None, symptoms: Symptoms) -> Contender | None:
    """A finer mesh costs most, so it is tried only for a misfit that stands, or if a sensor is blamed for one."""
    is_explained = best is not None and best.is_complete
    blames_a_sensor = best is not None and best.explanation.blames_a_sensor
    if not (blames_a_sensor or (symptoms.is_wrong and not is_explained)):
        return best
    finer = _judged(too_coarse(symptoms.posterior), USUAL_LOG_ODDS, symptoms.posterior)
    return finer if finer and (best is None or finer.log_odds > best.log_odds) else best


def _judged(explanation: Explanation | None, log_prior_odds: float, stated: Posterior) -> Contender | None:
    if explanation is None:
        return None
    log_odds = log_prior_odds + explanation.log_evidence - stated.log_evidence
    _LOG.debug("The record fits %s: log odds %.1f", explanation.finding, log_odds)
    if not log_odds > 0:
        return None
    return Contender(explanation, log_prior_odds, log_odds, _leaves_little(explanation.posterior, log_odds))


def _is_sure(contender: Contender) -> bool:
    """A sensor that may read anything explains much, so it never ends the search."""
    return contender.is_complete and not contender.explanation.blames_a_sensor


def _leaves_little(refitted: Posterior, log_odds: float) -> bool:
    """Tell whether a refitted problem lacks little physics, beside the odds that it has."""
    if is_gross(refitted):
        return False
    left = missing_physics(refitted)
    allowed = max(findings.CLEAR_CAUSE, findings.CAUSE_LEAVES * log_odds)
    return not left.rivals_correlated_noise and left.log_bayes_factor < allowed


def _leaves_only_noise(refitted: Posterior, stated: Posterior) -> bool:
    """Tell whether a misfit is gone altogether, so that no rival has anything left to explain."""
    if refitted.likelihood.needs_more_than_white_noise or cancellation(refitted) > findings.STRAINED:
        return False
    return stated.likelihood.needs_more_than_white_noise


def _is_harmful(explanation: Explanation, stated: Posterior) -> bool:
    refitted = explanation.posterior
    space = stated.setup.space
    f = _initial_state(refitted)
    if refitted.setup.space is not space:
        f = refitted.setup.space.probes(space.points)[0] @ f
    weights = abs(space.lumped_mass)
    shift = relative_shift(weights / weights.sum(), f, _initial_state(stated), least_variation(stated))
    if stated.unknowns.histories:
        of_histories = shift_of_histories(stated, refitted.loads(refitted.mean), stated.loads(stated.mean))
        shift = max(shift, of_histories)
    return matters(shift, misfit_of(stated) - misfit_of(refitted))


def _initial_state(posterior: Posterior) -> Array:
    """Return f less the record's background, whether it was found or given."""
    known = posterior.setup.initial
    found = posterior.unknowns.functions @ posterior.mean
    return np.asarray(found if known is None else found + known - posterior.record.background)
