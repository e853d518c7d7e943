"""Test the corrected model's answer against the record."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from ..base.errors import collected_warnings
from ..base.validation import Array
from ..models.corrected.estimation import Estimation, determinant_slope
from ..models.corrected.inference import Inference
from ..models.corrected.model import CorrectedModel
from ..models.corrected.outcome import Conclusion
from ..models.corrected.tuning import LARGEST_GAIN
from ..models.solution import Estimate, Solution
from ..problem.noise import peak
from .causes import Cause, looks_flipped, misplaced_sensor, swapped_sensors, unexplained, wrong_diffusivity, wrong_flux
from .findings import (
    CAUSE_EVIDENCE,
    CAUSE_LEAVES,
    EXCUSED_MISFIT,
    FEWEST_PATTERNS,
    FIRM_A,
    GUESSWORK,
    HARMLESS,
    HARMLESS_SHIFT,
    LEANING,
    LEANING_BESIDE_FIRM_A,
    LOST_FLUX,
    MISFIT,
    UNTESTED,
    WORTH_EXPLAINING,
    Findings,
)

# Keeps a factor that the record cannot see at all from having an infinite variance.
_FAINT_PRIOR = 0.01

UNTESTED_A = "This record cannot test A: a value wrong by a factor of two might fit it as well, with another picture."


def diagnose(model: CorrectedModel, found: Estimation, outcome: Conclusion) -> Findings:
    findings, inference = Findings(), found.inference
    record = inference.record
    if not (peak(record.value) or peak(record.flux)):
        return findings
    misfit = findings.measures["unexplained"] = unexplained(inference)
    leans = _leanings(model, found, findings)
    cause = _likeliest_cause(model, found, outcome, misfit, leans)
    if cause is not None:
        findings.failures.append(cause.message)
    elif misfit > MISFIT:
        findings.failures.append(
            f"The best fit misses the record by {misfit:.0%} of its signal, beyond the noise, so the picture may be "
            "wrong. No single mistake explains that. Check A, b, c, the walls, the start and the sensors' positions."
        )
    elif outcome.solution.misfits["flux"] > LOST_FLUX:
        findings.failures.append(
            "The best fit misses the measured flux by more than its whole size, so the picture may be wrong. Check A, "
            "and the flux's units and sign."
        )
    elif outcome.source is not inference.source and unexplained(inference, outcome.source) > max(MISFIT, 2 * misfit):
        findings.failures.append(
            "The record fits only if f goes negative. Check whether f really stays above the background, or leave "
            "nonnegative out."
        )
    elif inference.inversion.errors.is_strained and outcome.solution.misfits["value"] > EXCUSED_MISFIT:
        findings.failures.append(
            f"The best fit misses unless the sensors' gains are wrong by {LARGEST_GAIN:.0%} or more, besides other "
            "errors, so the picture may be wrong. Check their calibration and positions, the support and the walls."
        )
    else:
        findings.failures += _guesswork(model, inference, outcome.solution)
    return findings


def undetermined(found: Estimation, estimates: Mapping[str, Estimate]) -> list[str]:
    """Say which guessed coefficients the record cannot tell, or tell apart."""
    names = list(found.factors)
    # With all the others known, a factor's variance would be the inverse of its own information.
    alone = np.linalg.inv(found.covariance).diagonal() ** -0.5 if names else np.zeros(0)
    lost = [index for index, name in enumerate(names) if np.isnan(estimates[name].factor)]
    tangled = [names[index] for index in lost if alone[index] < np.sqrt(found.covariance[index, index]) / 2]
    tangled = tangled if len(tangled) > 1 else []
    messages = [
        f"The record cannot tell {' and '.join(tangled)} apart, so no number is reported for them. Measure one, and "
        "estimate the rest."
    ] * bool(tangled)
    return messages + [
        f"The record says too little about {names[index]}, so no number is reported for it. Leave it out of estimate, "
        "or record for longer."
        for index in lost
        if names[index] not in tangled
    ]


def _leanings(model: CorrectedModel, found: Estimation, findings: Findings) -> dict[str, bool]:
    """Tell, for each factor that could be wrong, whether the record leans towards changing it."""
    inference = found.inference
    columns = {}
    if not any(name.partition(":")[0] == "A" for name in found.factors):
        columns["A"] = inference.sensitivities(["A"])[0]
    # With no value to hold it to, a larger flux is only a larger f.
    if peak(inference.record.flux) and peak(inference.record.value):
        columns["flux"] = inference.flux_column()
    leans, is_A_firm = {}, False
    for name, column in columns.items():
        leaning = inference.leaning(np.hstack([found.leaning.columns, column]))
        variance = np.linalg.inv(leaning.information + _FAINT_PRIOR * np.eye(len(leaning.gradient)))[-1, -1]
        shift = _size(inference, leaning.sources[:, -1]) / max(_size(inference, inference.source), 1e-300)
        needed = LEANING_BESIDE_FIRM_A if is_A_firm else LEANING
        # A step from a poor fit falls short, so half the harmless size is enough to look closer.
        least = max(needed * variance**0.5, HARMLESS[name] / 2, HARMLESS_SHIFT / 2 / max(shift, 1e-300)) / variance
        slope = leaning.gradient[-1]
        # The misfit alone always favours less diffusion a little, which the determinant makes up for.
        if name == "A" and slope < -least:
            slope += determinant_slope(model.respond, inference, found.factors, name)
        leans[name] = bool(abs(slope) > least)
        is_A_firm = name == "A" and variance**0.5 < FIRM_A and not leans[name]
        if name == "A" and variance**0.5 > UNTESTED:
            findings.notes.append(UNTESTED_A)
    return leans


def _size(inference: Inference, source: Array) -> float:
    """Return the L2 norm of the part of f above the constant."""
    return float(np.sqrt(inference.fit.response.equation.layout.sources.shares @ source[:-1] ** 2))


def _likeliest_cause(
    model: CorrectedModel, found: Estimation, outcome: Conclusion, misfit: float, leans: dict[str, bool]
) -> Cause | None:
    inference, is_poor = found.inference, misfit > WORTH_EXPLAINING
    is_strained = is_poor or bool(set(inference.inversion.errors.found) - {"offset", "shared"})
    trials: list[Callable[[], Cause | None]] = []
    if is_strained and inference.record.live["value"].any():
        trials.append(partial(swapped_sensors, model, inference, outcome.value))
    # A mistake in one of the two can pass for one in the other, so both are tried.
    is_suspect = is_poor or any(leans.values())
    if "flux" in leans and is_suspect:
        trials += [partial(wrong_flux, inference, sign, True) for sign in (1, -1)]
    if "flux" in leans and looks_flipped(inference.record):
        trials.append(partial(wrong_flux, inference, -1, False))
    if "A" in leans and is_suspect:
        trials.append(partial(wrong_diffusivity, model, found))

    def fits(cause: Cause | None) -> bool:
        if cause is None or cause.cost > inference.cost - CAUSE_EVIDENCE:
            return False
        return unexplained(cause.inference) < max(WORTH_EXPLAINING, CAUSE_LEAVES * misfit)

    with collected_warnings(silent=True):
        causes = [cause for trial in trials if fits(cause := trial()) and cause]
        if not causes and is_poor and inference.record.live["value"].any():
            causes = [cause for cause in [misplaced_sensor(model, inference, outcome.value)] if fits(cause) and cause]
    return min(causes, key=lambda cause: cause.cost, default=None)


def _guesswork(model: CorrectedModel, inference: Inference, solution: Solution) -> list[str]:
    assert solution.std is not None
    weights, patterns = model.setup.space.lumped_mass, inference.fit.posterior.patterns
    doubt = float(np.sqrt(weights @ solution.std**2 / max(weights @ solution.initial**2, 1e-300)))
    if patterns >= FEWEST_PATTERNS and doubt < GUESSWORK:
        return []
    return [
        f"The data determine only about {patterns:.0f} patterns in f, and its standard deviation is "
        f"{min(doubt, 9.99):.0%} of its size, so the picture is mostly the prior's guess. Add sensors, lower the "
        "noise, or give support=."
    ]
