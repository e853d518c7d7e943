"""Test the corrected model's answer against the record, and put the outcome into words."""

from ..base.validation import Array
from ..models.corrected.adequacy import unexplained
from ..models.corrected.posterior import Inference, Posterior
from ..models.reconstruction import Reconstruction
from .causes.competition import Outcome, compete
from .confirmation import needs_confirming
from .doubts import judge_guesswork
from .findings import CERTAIN_ODDS, FRAGILE, HARMLESS_MISFIT, MISFIT, SLIGHT_MISFIT, Findings
from .histories import is_minor_beside_histories
from .misfit import cancellation, common_offset, has_signal, is_at_rest, is_gross, misfit_of, misfit_of_constants
from .sharpness import judge_peak

UNTESTED_A = "This record cannot test A: a value wrong by a factor of two might fit it as well, with another picture."

_MISSING_PHYSICS = (
    "The model may lack: the capacity of each material; a conductivity that varies with place, direction or "
    "temperature; radiation or another loss; a reaction; a heating; a current; a coefficient that changes in time; a "
    "contact; a symmetry; a release or a lag. Check the walls, the support, the start and the sensors' positions too. "
    "If the sensors are known to wander, state that in noise=."
)
_STANDING_STILL = (
    "Every sensor reads a constant, and no initial state stays so under the stated walls, heating and reaction. The "
    "picture is wrong. Check that the logger was recording, that those inputs were on, and their units."
)
_SENSOR_ERRORS = {"offset": "offsets", "gain": "errors of gain", "shared": "shared error", "correlated": "wandering"}


def diagnose(inference: Inference, result: Reconstruction, a: Array) -> Findings:
    """`a` holds the coefficients of the solution's f, which positivity may have moved off the mean."""
    posterior = inference.posterior
    findings = Findings()
    if is_at_rest(posterior.record, result):
        return findings
    if (misfit := misfit_of_constants(inference.smooth)) > HARMLESS_MISFIT:
        # With no noise to measure by, every mistake would seem to gain without end.
        return Findings(failures=[_STANDING_STILL], measures={"unexplained": misfit}, misfit=_STANDING_STILL)
    if not has_signal(posterior.record):
        findings.measures["unexplained"] = misfit
        judge_guesswork(posterior, result, findings)
        findings.needs_confirming = True
        return findings
    findings.measures["unexplained"] = misfit_of(inference.smooth)
    # A prior of few shapes cannot follow a mistake, and its own misfit would pass for one.
    outcome = compete(inference.smooth, inference.coarsest)
    _report(outcome, inference.smooth, result, findings)
    if not findings.failures:
        _judge_offsets(inference.smooth, findings)
    if not outcome.tests_A:
        findings.notes.append(UNTESTED_A)
    if not findings.failures and not fits_as_bounded(inference, a):
        findings.failures.append(
            "The record fits only if f goes negative. Check whether f really stays above the background, or leave "
            "nonnegative out."
        )
    if not findings.failures:
        _judge_cancellation(posterior, findings)
        judge_guesswork(posterior, result, findings)
        if not (result.is_initial_known or is_minor_beside_histories(posterior)):
            judge_peak(posterior, result, findings)
        findings.needs_confirming = needs_confirming(posterior, result)
    return findings


def fits_as_bounded(inference: Inference, a: Array) -> bool:
    """Tell whether the coefficients that positivity left, if it was asked for, still fit the record."""
    posterior = inference.posterior
    if not posterior.setup.settings.nonnegative:
        return True
    return unexplained(posterior, a) <= max(MISFIT, 2 * unexplained(inference.smooth))


def _judge_offsets(posterior: Posterior, findings: Findings) -> None:
    if offset := common_offset(posterior, 1.0):
        findings.misfit = (
            f"The sensors all read about {abs(offset):.3g} {'above' if offset > 0 else 'below'} the best fit, which is "
            "more than their whole range, so the picture is wrong. Check the levels of the walls, the ambient, the "
            "background and any initial=, their units, and whether the sensors were connected."
        )
        findings.failures.append(findings.misfit)
    elif posterior.setup.is_initial_stated and (offset := common_offset(posterior, 0.0)):
        findings.misfit = (
            f"The sensors all read about {abs(offset):.3g} {'above' if offset > 0 else 'below'} what initial= allows. "
            "That was taken for their error, and otherwise every value that was found is off by as much. Correct "
            "initial=, leave it out, or state the offsets in noise=."
        )
        findings.doubts.append(findings.misfit)


def _judge_cancellation(posterior: Posterior, findings: Findings) -> None:
    if (ratio := cancellation(posterior)) > FRAGILE:
        findings.doubts.append(
            f"The picture fits only because its effects on the sensors cancel, to one part in {ratio:.3g}, so the "
            "slightest error of the model would change it wholly. Check the start, any release, and the flux's units."
        )


def _report(outcome: Outcome, posterior: Posterior, result: Reconstruction, findings: Findings) -> None:
    winner = outcome.winner
    misfit = findings.measures["unexplained"]
    found = result.noise.keys() - {"gain"} if posterior.setup.settings.noise.gain else result.noise.keys()
    if winner is not None and outcome.log_odds and outcome.is_complete:
        is_certain = is_gross(posterior) or outcome.log_odds > CERTAIN_ODDS
        verb = "is" if is_certain else "may be"
        findings.misfit = f"The record fits {winner.finding}, so the picture {verb} wrong. {winner.remedy}"
        if posterior.correction is not None:
            findings.misfit += " A wrong law in u may look the same."
        if (left := misfit_of(winner.posterior)) > SLIGHT_MISFIT:
            findings.misfit += (
                f" That still leaves {min(left, 1):.0%} to the sensors' errors, so the true mistake may differ."
            )
        (findings.failures if is_certain else findings.doubts).append(findings.misfit)
    elif not outcome.is_complete or misfit > MISFIT:
        nearest = f" The nearest is that it fits {winner.finding}." if winner else ""
        findings.misfit = (
            f"The best fit misses the record by {_share(misfit)} its signal, beyond the noise, so the picture may be "
            f"wrong. No single mistake explains that.{nearest} {_MISSING_PHYSICS}"
        )
        (findings.failures if is_gross(posterior) else findings.doubts).append(findings.misfit)
    elif winner is not None:
        findings.notes.append(
            f"The record also fits {winner.finding}. That fit is better, and hardly changes the picture."
        )
    elif kinds := [words for kind, words in _SENSOR_ERRORS.items() if kind in found]:
        findings.notes.append(f"Beyond white noise, the record is best explained by the sensors' {', '.join(kinds)}.")


def _share(misfit: float) -> str:
    return f"{misfit:.0%} of" if misfit < 2 else "more than"
