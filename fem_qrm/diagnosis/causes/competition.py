"""The one rule: whenever a record needs more than its white noise, the explanations compete on evidence."""

from dataclasses import dataclass, replace

import numpy as np

from ...base.errors import InputError, collected_warnings
from ...models.corrected.posterior import Posterior
from .. import findings
from ..misfit import cancellation, is_gross, misfit_of
from . import coefficients, flux, losses, sensors, timing
from .explanation import Explanation, Suspicion, matters, picture_shift
from .missing_physics import missing_physics
from .resolution import too_coarse


@dataclass(frozen=True)
class Outcome:
    """Without a `winner`, the problem as it was stated wins, with the errors that were found in its sensors.

    Attributes
    ----------
    is_complete : whether whichever won leaves nothing that matters
    tests_A : whether the record would show a wrong A
    gain : the winner's log evidence over the stated problem's, or 0 if the mistake is harmless
    """

    is_complete: bool
    tests_A: bool
    winner: Explanation | None = None
    gain: float = 0.0


def compete(posterior: Posterior) -> Outcome:
    """Return the explanation with the most evidence."""
    with collected_warnings(silent=True):
        needs_more, misfit = posterior.likelihood.needs_more_than_white_noise, misfit_of(posterior)
        unnamed, is_strained = missing_physics(posterior), cancellation(posterior) > findings.STRAINED
        is_clear = unnamed.gain > findings.CLEAR_CAUSE and matters(unnamed.shift, misfit)
        lacks_physics = is_clear or unnamed.rivals_wandering
        is_visible = misfit > findings.SLIGHT_MISFIT
        is_wrong = is_gross(posterior) or (lacks_physics and is_visible)
        # A wrong A or flux may fit some other f to the noise. The other mistakes leave more than that.
        column = coefficients.diffusivity_column(posterior)
        # Of two that promise alike the flux goes first, since it needs no new response.
        suspicions = [
            *flux.suspicions(posterior, is_strained, unnamed.gain * lacks_physics),
            *coefficients.of_diffusivity(posterior, column, unnamed.gain * lacks_physics),
        ]
        if needs_more or is_visible or is_strained:
            suspicions += [*coefficients.suspicions(posterior), *sensors.suspicions(posterior)]
            # Only a wild f can hold the readings back as a release does, so a strained fit makes that likely.
            suspicions += timing.suspicions(posterior, "release", findings.CERTAIN_CAUSE * is_strained)
        # These two can mend the slight disagreement of any measured flux with its value, and spoil a sound picture.
        if is_visible:
            suspicions += [*losses.suspicions(posterior), *timing.suspicions(posterior, "lag")]
        least = findings.WORTH_TRYING if needs_more else findings.CLEAR_CAUSE
        least = 0.0 if is_wrong or lacks_physics or is_strained else least
        winner, gain, is_complete = _winner(posterior, suspicions, least, is_visible)
        # A sensor is easily blamed for what the elements miss near it.
        if (is_wrong and not is_complete) or (winner is not None and winner.blames_a_sensor):
            finer = too_coarse(posterior)
            if finer is not None and posterior.cost - finer.cost > max(gain, findings.CLEAR_CAUSE):
                winner, gain = finer, posterior.cost - finer.cost
                is_complete = _leaves_little(finer, gain)
    stated = Outcome(not is_wrong, coefficients.tests_diffusivity(posterior, column))
    if winner is None or not (is_complete or is_visible):
        return stated
    if not _is_harmful(winner, posterior):
        return replace(stated, is_complete=is_complete or not is_wrong, winner=winner)
    return replace(stated, is_complete=is_complete, winner=winner, gain=gain)


def _winner(
    posterior: Posterior, suspicions: list[Suspicion], least: float, is_visible: bool
) -> tuple[Explanation | None, float, bool]:
    """Return the best of the mistakes that promise `least`, its gain, and whether it explains all.

    A mistake often calls for the finest splines, where a search is slow. So search on the coarsest, and confirm.
    """
    coarse, found = posterior.coarsest or posterior, []
    for suspicion in sorted(suspicions, key=lambda suspicion: -suspicion.promise):
        if suspicion.promise < least:
            break
        try:
            mended = suspicion.mend(coarse)
        except (InputError, np.linalg.LinAlgError):
            # The trial left the range in which the problem makes sense, or can be solved.
            continue
        if mended is None or (gain := coarse.cost - mended.cost) < findings.CLEAR_CAUSE:
            continue
        is_sure = not mended.blames_a_sensor and _leaves_little(mended, gain)
        found.append((gain, is_sure, mended))
        if max(entry[0] for entry in found) < findings.CERTAIN_CAUSE:
            # A weak winner may stand in for a mistake that promises nothing. That is worth a search if it matters.
            least = min(least, 0.0) if _is_harmful(mended, coarse) else least
        elif is_sure and _leaves_only_noise(mended.posterior, coarse):
            break
        elif is_sure:
            least = max(least, findings.WORTH_TRYING, findings.CLOSE_RIVAL * min(suspicion.promise, gain))
    # Where the evidence makes no clear difference, the mistake that explains all wins. So it does if the misfit is not
    # visible, since one that explains only a part of that is never reported.
    lead = findings.CLEAR_CAUSE if is_visible else max((entry[0] for entry in found), default=0.0)
    for gain, is_sure, mended in sorted(found, key=lambda entry: -entry[0] - lead * entry[1]):
        if is_sure and (
            coarse is posterior or misfit_of(mended.posterior) < misfit_of(posterior) - findings.HARMLESS_MISFIT
        ):
            return mended, gain, True
        mended = mended if coarse is posterior else mended.at_resolution_of(posterior)
        if (gain := posterior.cost - mended.cost) > findings.CLEAR_CAUSE:
            return mended, gain, _leaves_little(mended, gain)
    return None, 0.0, False


def _leaves_little(mended: Explanation, gain: float) -> bool:
    """Tell whether a mended problem lacks little physics, beside what mending it gained."""
    if is_gross(mended.posterior):
        return False
    left = missing_physics(mended.posterior)
    return not left.rivals_wandering and left.gain < max(findings.CLEAR_CAUSE, findings.CAUSE_LEAVES * gain)


def _leaves_only_noise(mended: Posterior, stated: Posterior) -> bool:
    """Tell whether a misfit is gone altogether, so that no rival has anything left to explain."""
    if mended.likelihood.needs_more_than_white_noise or cancellation(mended) > findings.STRAINED:
        return False
    return stated.likelihood.needs_more_than_white_noise


def _is_harmful(mended: Explanation, stated: Posterior) -> bool:
    return matters(_shift(mended.posterior, stated), misfit_of(stated) - misfit_of(mended.posterior))


def _shift(mended: Posterior, stated: Posterior) -> float:
    space = stated.layout.setup.space
    f, other = (one.layout.sources.functions @ one.mean for one in (mended, stated))
    if mended.layout.setup.space is not space:
        f = mended.layout.setup.space.probes(space.points)[0] @ f
    weights = abs(space.lumped_mass)
    return picture_shift(weights / weights.sum(), f, other)
