"""A flux of the wrong sign or scale."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...models.corrected import tuning
from ...models.corrected.fitting import fit
from ...models.corrected.posterior import Posterior
from ...models.corrected.sensitivity import flux_sensitivity
from ...problem.noise import peak, rms
from .hypothesis import Candidate, Explanation, refit, score_test
from .symptoms import Symptoms

# A flux this many times what the value would drive is in other units.
_OTHER_UNITS = 30
# A smaller share is no mistake.
_SLIGHT = 0.1
# The flux's own noise drives the model too, so any record favours less of it, by up to about this log evidence.
NOISE_BIAS = 50.0
_STEEPEST_FALL = -0.8


def too_small(symptoms: Symptoms) -> Iterator[Candidate]:
    yield from (candidate for candidate, is_less in _candidates(symptoms) if not is_less)


def too_large_or_flipped(symptoms: Symptoms) -> Iterator[Candidate]:
    yield from (candidate for candidate, is_less in _candidates(symptoms) if is_less)


def _candidates(symptoms: Symptoms) -> Iterator[tuple[Candidate, bool]]:
    """Yield each candidate, and whether its factor on the flux is under one."""
    posterior = symptoms.posterior
    record = posterior.record
    # With no value to hold it to, a larger flux is only a larger f.
    if not (peak(record.flux) and peak(record.value)):
        return
    score, (step,) = score_test(posterior, flux_sensitivity(posterior))
    if symptoms.is_strained or abs(step) > _SLIGHT / 2:
        yield Candidate(max(score, 0.0), partial(_rescaled, 1)), step < 0
        yield Candidate(max(score, 0.0), partial(_rescaled, -1)), True
    # Heat that flows in where the body is warm may fit some f well, so that no linear test shows it.
    if np.nansum(record.value * record.flux) > 0:
        yield Candidate(np.inf, partial(_multiplied, -1.0)), True
    elif symptoms.unnamed_evidence:
        yield Candidate(symptoms.unnamed_evidence, partial(_multiplied, -1.0)), True


def _rescaled(sign: int, start: Posterior) -> Explanation | None:
    record = start.record
    ratio = rms(record.flux) / (start.setup.likely_flux(rms(record.value)) or np.inf)
    factor = sign * (1.0 if not ratio or 1 / _OTHER_UNITS**2 < ratio < _OTHER_UNITS else 1 / ratio)
    for _ in range(tuning.MOST_STEPS // 2):
        scaled = replace(record, flux=factor * record.flux, flux_factor=factor)
        trial = start if factor == 1 else fit(start.model, scaled, None, roughly=True)
        score = trial.score(flux_sensitivity(trial))
        step = float(score.gradient[0] / max(score.information[0, 0], 1e-300))
        if step < -1 and sign < 0:
            return None
        factor *= 1 + max(step, _STEEPEST_FALL)
        if abs(step) < _SLIGHT / 2:
            break
    # With next to no flux its noise goes too, which flatters any fit. A search that runs down there found nothing.
    if step < -0.5 or abs(factor - 1) < _SLIGHT:
        return None
    found = _multiplied(factor, start)
    # Where decay or a current swamps the flux, either sign fits. The one that was given then stands.
    if factor < 0 and (unflipped := _multiplied(-factor, start)).log_evidence > found.log_evidence - NOISE_BIAS:
        lead = max(unflipped.log_evidence - found.log_evidence, 0.0)
        return replace(unflipped, log_jacobian=unflipped.log_jacobian - lead)
    return found


def _multiplied(factor: float, start: Posterior) -> Explanation:
    record = start.record
    trial = refit(start, start.model, replace(record, flux=factor * record.flux, flux_factor=factor))
    log_jacobian = float((~start.observations.is_value).sum() * np.log(abs(factor)))
    if abs(factor + 1) < 3 * _SLIGHT:
        return Explanation(
            "with the flux's sign flipped",
            "The flux is A grad u . n with n pointing outward, so it is negative where heat leaves: a heat-flux "
            "sensor's outward q becomes -q if the operator has a capacity, and otherwise -q/(density x specific heat).",
            trial,
            log_jacobian,
        )
    return Explanation(
        f"the flux x {factor:.3g}",
        "Check the flux's scale and units. It is A grad u . n: multiply a gradient by the diffusivity, and divide "
        "W/m^2 with heat_capacity= in read_data. If the operator has a capacity, multiply by the conductivity instead, "
        "and leave W/m^2 as it is.",
        trial,
        log_jacobian,
    )
