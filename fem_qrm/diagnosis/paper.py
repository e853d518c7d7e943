"""Test the answer of the paper's model: quickly by a forward run, and if that raises doubt by the corrected model."""

from dataclasses import replace

import numpy as np

from ..base.errors import InputError, collected_warnings
from ..base.progress import Progress
from ..base.validation import Array
from ..elements.space import Space
from ..models.corrected.model import CorrectedModel
from ..models.corrected.outcome import reconstruction_from
from ..models.paper.model import QuasiReversibility, Solved
from ..models.paper.stepper import Run
from ..models.reconstruction import Reconstruction
from ..planning.record import Record
from ..planning.settings import second_opinion, switch_to_corrected
from ..planning.setup import Setup, prepare_corrected
from ..problem.dependence import OutOfRange
from ..problem.noise import peak, rms
from .corrected import UNTESTED_A, diagnose
from .findings import (
    BLUR,
    DISAGREEMENT,
    SUSPECT_MISFIT,
    SUSPECT_NOISE,
    SUSPECT_SENSOR,
    SUSPECT_TRUNCATION,
    UNIFORM,
    Findings,
)
from .misfit import is_at_rest
from .screening.faults import screened
from .screening.saturation import screened_record
from .sharpness import Peak

# Smoothing keeps about this many independent patterns of a sensor's noise.
_NOISE_PATTERNS = 14
# A forward run must last this share of the diffusion time to show a wrong A reliably.
_TESTS_A = 0.25


def diagnose_paper(model: QuasiReversibility, solved: Solved) -> Findings:
    record = solved.posed.record
    layer = solved.posed.layer
    result = solved.result
    f = solved.U @ result.basis(0.0)
    findings = Findings()
    if layer is not None:
        findings.notes.append(
            "The flux starts with a jump, as when a warm body begins to cool. That boundary layer was taken out first."
        )
    if is_at_rest(record, result):
        return findings
    setup = model.setup
    if setup.parts:
        # A forward run would need the flux all round. The corrected model does not.
        findings.measures = {"noise_error": _noise_error(model, record, f)}
        _ask_corrected_model(setup, record, result, findings)
        return findings
    findings.measures = measures = _measures(model, record, f, layer)
    lasts = model.stepper.s[-1] * setup.window.length
    tests_A = lasts >= min(_TESTS_A * setup.scales.diffusion_time, setup.scales.crossing_time / 2)
    # A short record shows a mistake only faintly.
    tolerated = SUSPECT_MISFIT[setup.body.dim] * (1 if tests_A else 0.5)
    limits = {
        "unexplained": tolerated,
        "sensor": SUSPECT_SENSOR * SUSPECT_MISFIT[setup.body.dim],
        "truncation": SUSPECT_TRUNCATION,
        "noise_error": SUSPECT_NOISE,
    }
    highest = Peak.of(model.stepper.space, model.at_nodes(f))
    # Anything narrower gives much the same estimate, which fits the record nearly as well.
    is_blurred = highest.mean_radius < BLUR[setup.body.dim] * setup.scales.depth
    # The error gathers on an axis, where there is too little volume for those measures to show it.
    if setup.body.has_axis or is_blurred or not all(measures[name] <= limit for name, limit in limits.items()):
        _ask_corrected_model(setup, record, result, findings)
    elif not tests_A:
        findings.notes.append(UNTESTED_A)
    if is_blurred and not (findings.failures or findings.resolution):
        findings.notes.append(highest.lower_bound(findings, "This model"))
    del measures["sensor"]
    return findings


def _measures(model: QuasiReversibility, record: Record, f: Array, layer: Run | None) -> dict[str, float]:
    setup = model.setup
    stepper = model.stepper
    count = record.value.shape[1]
    clean = screened(record.data, model.tested_columns, setup.window.start, setup.settings, setup.on_fixed_wall)
    measured = clean.value - record.background, clean.flux * setup.body.flux_scale
    value, flux = model.unheated(*measured)
    run = stepper.run(model.for_stepper(f), value, flux, record.background)
    misses = value - run.value
    if setup.body.operator.reaction is not None:
        try:
            misses = (
                measured[0]
                - model.whole_stepper.run(model.at_nodes(f), *measured, record.background, reacts=True).value
            )
        except OutOfRange:
            # An f that cannot be run explains none of the record.
            misses = value
    noise, _ = setup.noise(record)

    # Smoothing in time leaves a misfit as it is, and removes most of the noise.
    misses = stepper.sampled(stepper.smoothed(misses))
    kept_noise = min(1.0, _NOISE_PATTERNS / value.shape[1]) * noise.variance(run.value).mean(axis=1)
    excess = np.nan_to_num((misses**2).mean(axis=1) - kept_noise)
    signal = max(min(rms(value), rms(run.value - layer.value) if layer else np.inf), 1e-300)

    # The run's own record has a known f, so inverting it shows what truncation does to a state like this one.
    own = [run.value - layer.value, run.flux - layer.flux] if layer else [run.value, run.flux]
    again = [
        np.where(np.isnan(samples), np.nan, np.nan_to_num(computed[:, :count]))
        for samples, computed in zip((record.value, record.flux), own, strict=True)
    ]
    functional = model.functional
    repeated = model.initial_state(again[0], again[1], None if layer else record.background)
    size = max(functional.size_of(f), 1e-300)
    return {
        "unexplained": float(np.sqrt(max(excess.mean(), 0.0))) / signal,
        "sensor": float(np.sqrt(max((excess - 2 * kept_noise).max(), 0.0))) / signal,
        "truncation": functional.size_of(repeated - f) / size,
        "noise_error": _noise_error(model, record, f),
    }


def _noise_error(model: QuasiReversibility, record: Record, f: Array) -> float:
    """Invert noise like the record's, and return the size of that beside f."""
    rng = np.random.default_rng(0)
    value, flux = (
        np.sqrt(level.variance(samples)) * rng.standard_normal(samples.shape)
        for level, samples in zip(model.setup.noise(record), (record.value, record.flux), strict=True)
    )
    return model.functional.size_of(model.initial_state(value, flux, None)) / max(model.functional.size_of(f), 1e-300)


def _ask_corrected_model(setup: Setup, record: Record, result: Reconstruction, findings: Findings) -> None:
    given = setup.settings
    settings = second_opinion(given, setup.window.start)
    try:
        with collected_warnings(silent=True):
            other = prepare_corrected(replace(setup.body, duration=1.0), record.data, settings)
            inference = CorrectedModel(other, screened_record(other, record.data), Progress()).first
            reference, a = reconstruction_from(inference)
            if reference.iteration.trouble:
                raise OutOfRange(f"Its iteration for the nonlinear terms did not settle. {reference.iteration.trouble}")
            second = diagnose(inference, reference, a)
    except InputError as refusal:
        findings.failures.append(
            "The answer fits the record poorly, so the picture may be wrong, and the corrected model could not look "
            f"into it. {refusal}"
        )
        return
    switch = switch_to_corrected(given)

    def passed_on(message: str) -> str:
        return message + f" Settings that this model lacks need {switch}." * (message == second.misfit != "")

    findings.failures += map(passed_on, second.failures)
    findings.doubts += map(passed_on, second.doubts)
    findings.misfit = passed_on(second.misfit)
    findings.notes += second.notes
    findings.resolution = second.resolution
    findings.measures = second.measures | findings.measures
    space = inference.posterior.setup.space
    weights = space.lumped_mass if space.frame.symmetry is None else Space(space.mesh, space.family).lumped_mass
    difference = (
        setup.space.probes(space.points)[0] @ result.f - reference.f + (result.background - reference.background)
    )
    # A uniform f has no size of its own, so the readings lend it one.
    size = max(np.sqrt(np.average(reference.f**2, weights=weights)), UNIFORM / DISAGREEMENT * peak(record.value))
    distance = float(np.sqrt(np.average(difference**2, weights=weights)))
    if distance > DISAGREEMENT * size and not second.failures:
        amount = f"{distance / size:.0%}" if distance < 2 * size else f"{distance:.3g} in the mean"
        measures = findings.measures
        reason = (
            "Noise is probably the cause"
            if measures["noise_error"]
            > max(measures.get(name, SUSPECT_NOISE) for name in ("truncation", "unexplained"))
            else "The cause is probably a source where f is unsupported"
            if setup.parts
            else "The cause is probably the term that this model drops, or a setting such as epsilon"
        )
        findings.failures.append(
            f"The best fit misses: the picture differs by {amount} from that of the corrected model, "
            f"which fits the record. {reason}. Use {switch}."
        )
