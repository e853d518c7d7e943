"""Test the corrected model's answer against the record."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from ..base.errors import collected_warnings, format_point
from ..base.validation import Array
from ..meshing import simplices
from ..models.corrected.adequacy import truncation_error, unexplained, wall_power
from ..models.corrected.posterior import Posterior
from ..models.corrected.sensitivity import determinant_gradient, flux_sensitivity, sensitivities
from ..models.corrected.tuning import LARGEST_GAIN
from ..models.solution import Estimate, Solution
from ..problem.noise import peak
from ..problem.scaling import power_in_diffusivity
from .causes import Cause, looks_flipped, misplaced_sensor, swapped_sensors, wrong_diffusivity, wrong_flux
from .findings import (
    CAUSE_EVIDENCE,
    CAUSE_LEAVES,
    EXCUSED_MISFIT,
    FEW_PATTERNS,
    FIRM_A,
    GUESSWORK_WITH_FEW,
    HARMLESS,
    HARMLESS_SHIFT,
    LOST_FLUX,
    MISFIT,
    SCORE_LIMIT,
    SCORE_LIMIT_BESIDE_FIRM_A,
    UNRESOLVED,
    UNTESTED,
    WORTH_EXPLAINING,
    Findings,
)

# Keeps a factor that the record cannot see at all from having an infinite variance.
_FAINT_PRIOR = 0.01

UNTESTED_A = "This record cannot test A: a value wrong by a factor of two might fit it as well, with another picture."


def diagnose(posterior: Posterior, solution: Solution, source: Array) -> Findings:
    """`source` holds the coefficients of the solution's f, which positivity may have moved off the mean."""
    findings, record = Findings(), posterior.record
    if not (peak(record.value) or peak(record.flux)):
        return findings
    misfit = findings.measures["unexplained"] = unexplained(posterior)
    suspects = _suspect_factors(posterior, findings)
    cause = _likeliest_cause(posterior, misfit, suspects)
    # Walls that drive the body hard may nearly cancel in the readings. A misfit that is small beside them is a doubt.
    is_minor = unexplained(posterior, least_power=wall_power(posterior)) < min(misfit, MISFIT)
    misses = findings.doubts if is_minor else findings.failures
    if cause is not None:
        (findings.failures if np.isfinite(cause.cost) else misses).append(cause.message)
    elif misfit > MISFIT:
        misses.append(
            f"The best fit misses the record by {misfit:.0%} of its signal, beyond the noise, so the picture may be "
            "wrong. No single mistake explains that. Check the coefficients and the capacity, the walls, any heating "
            "or release, the symmetry, the start and the sensors' positions."
        )
    elif solution.misfits["flux"] > LOST_FLUX:
        findings.failures.append(
            "The best fit misses the measured flux by more than its whole size, so the picture may be wrong. Check A, "
            "and the flux's units and sign."
        )
    elif not fits_as_bounded(posterior, source):
        findings.failures.append(
            "The record fits only if f goes negative. Check whether f really stays above the background, or leave "
            "nonnegative out."
        )
    elif posterior.likelihood.errors.gains_at_limit and solution.misfits["value"] > EXCUSED_MISFIT:
        findings.failures.append(
            f"The best fit misses unless the sensors' gains are wrong by {LARGEST_GAIN:.0%} or more, besides other "
            "errors, so the picture may be wrong. Check their calibration and positions, the support and the walls."
        )
    else:
        _judge_guesswork(posterior, solution, findings)
    return findings


def fits_as_bounded(posterior: Posterior, source: Array) -> bool:
    """Tell whether the coefficients that positivity left, if it was asked for, still fit the record."""
    if not posterior.layout.setup.settings.nonnegative:
        return True
    return unexplained(posterior, source) <= max(MISFIT, 2 * unexplained(posterior))


def unresolved(posterior: Posterior) -> list[str]:
    """Say if the source is too narrow for the finest splines that could be had. Sharp edges always are."""
    setup = posterior.layout.setup
    if setup.settings.prior != "smooth" or truncation_error(posterior) < UNRESOLVED:
        return []
    return [
        f"The source is too narrow for the splines, which are {setup.spacing * setup.body.frame.length:.3g} apart, so "
        "its peak and shape are unsure, beyond the error bars. Give support= round it, and leave element, refine and "
        "memory_limit automatic. A Solver keeps the mesh of its first record, so use reconstruct for this one."
    ]


def unwatched(posterior: Posterior) -> list[str]:
    """Say if f is sought in a separate part of the mesh that has no sensor."""
    layout, live = posterior.layout, posterior.record.live
    setup = layout.setup
    parts = simplices.components(setup.space.size, *setup.space.couplings().tocoo().coords)
    watched = parts[layout.at_sensors[live["value"] | live["flux"]].indices]
    blind = np.flatnonzero(setup.in_support & ~np.isin(parts, watched))
    if not len(blind):
        return []
    where = format_point(setup.body.frame.physical(setup.space.points[blind[0]]))
    return [
        f"A separate part of the mesh, at {where}, has no sensor, so f there is only the prior's guess. Leave that "
        "part out of the mesh or of support=."
    ]


def undetermined(posterior: Posterior, estimates: Mapping[str, Estimate]) -> list[str]:
    """Say which guessed coefficients the record cannot tell, or tell apart."""
    names = list(posterior.factors)
    # With all the others known, a factor's variance would be the inverse of its own information.
    alone = np.linalg.inv(posterior.factor_covariance).diagonal() ** -0.5 if names else np.zeros(0)
    lost = [index for index, name in enumerate(names) if np.isnan(estimates[name].factor)]
    tangled = [names[index] for index in lost if alone[index] < np.sqrt(posterior.factor_covariance[index, index]) / 2]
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


def _suspect_factors(posterior: Posterior, findings: Findings) -> dict[str, bool]:
    """Tell, for each factor that could be wrong, whether the score test calls for changing it."""
    columns = {}
    if not any(power_in_diffusivity(name) > 0 for name in posterior.factors):
        columns["A"] = sensitivities(posterior, ["A"])[0]
    # With no value to hold it to, a larger flux is only a larger f.
    if peak(posterior.record.flux) and peak(posterior.record.value):
        columns["flux"] = flux_sensitivity(posterior)
    suspects, is_A_firm = {}, False
    for name, column in columns.items():
        score = posterior.score(np.hstack([posterior.factor_score.columns, column]))
        variance = np.linalg.inv(score.information + _FAINT_PRIOR * np.eye(len(score.gradient)))[-1, -1]
        shift = _size(posterior, score.mean_slopes[:, -1]) / max(_size(posterior, posterior.mean), 1e-300)
        needed = SCORE_LIMIT_BESIDE_FIRM_A if is_A_firm else SCORE_LIMIT
        # A step from a poor fit falls short, so half the harmless size is enough to look closer.
        least = max(needed * variance**0.5, HARMLESS[name] / 2, HARMLESS_SHIFT / 2 / max(shift, 1e-300)) / variance
        slope = score.gradient[-1]
        # The misfit alone always favours less diffusion a little, which the determinant makes up for.
        if name == "A" and slope < -least:
            slope += determinant_gradient(posterior, name)
        suspects[name] = bool(abs(slope) > least)
        is_A_firm = name == "A" and variance**0.5 < FIRM_A and not suspects[name]
        if name == "A" and variance**0.5 > UNTESTED:
            findings.notes.append(UNTESTED_A)
    return suspects


def _size(posterior: Posterior, source: Array) -> float:
    """Return the L2 norm of the part of f above the constant."""
    return float(np.sqrt(posterior.layout.sources.shares @ source[:-1] ** 2))


def _likeliest_cause(posterior: Posterior, misfit: float, suspects: dict[str, bool]) -> Cause | None:
    """A mistake often calls for the finest splines, where a search is slow. So search on the coarsest, and confirm."""
    coarse, is_poor = posterior.coarsest or posterior, misfit > WORTH_EXPLAINING
    has_odd_errors = is_poor or bool(set(posterior.likelihood.errors.found) - {"offset", "shared"})
    has_values = posterior.record.live["value"].any()
    trials: list[Callable[[], Cause | None]] = []
    if has_odd_errors and has_values:
        trials.append(partial(swapped_sensors, coarse))
    # A mistake in one of the two can pass for one in the other, so both are tried.
    is_suspect = is_poor or any(suspects.values())
    if "flux" in suspects and is_suspect:
        trials += [partial(wrong_flux, coarse, sign, True) for sign in (1, -1)]
    if "flux" in suspects and looks_flipped(posterior.record):
        trials.append(partial(wrong_flux, coarse, -1, False))
    if "A" in suspects and is_suspect:
        trials.append(partial(wrong_diffusivity, coarse))

    def best_of(trials: list[Callable[[], Cause | None]]) -> Cause | None:
        causes = [cause for trial in trials if (cause := trial()) and cause.cost < coarse.cost - CAUSE_EVIDENCE]
        for cause in sorted(causes, key=lambda cause: cause.cost):
            # Coarse splines that fit far better than the fine ones did need no confirming.
            if is_poor and unexplained(cause.posterior) < CAUSE_LEAVES * misfit:
                return cause
            cause = cause if coarse is posterior else cause.at_resolution_of(posterior)
            # With no evidence to compare, as for a sensor left out, only a marked fall in the misfit convicts.
            enough = max(CAUSE_LEAVES * misfit, WORTH_EXPLAINING if np.isfinite(cause.cost) else 0.0)
            is_explained = unexplained(cause.posterior) < enough
            if is_explained and cause.cost < posterior.cost - CAUSE_EVIDENCE:
                return cause
        return None

    with collected_warnings(silent=True):
        return best_of(trials) or best_of([partial(misplaced_sensor, coarse)] if is_poor and has_values else [])


def _judge_guesswork(posterior: Posterior, solution: Solution, findings: Findings) -> None:
    assert solution.std is not None
    weights, patterns = posterior.layout.setup.space.lumped_mass, posterior.gain.degrees_of_freedom
    variance, power = (np.average(field**2, weights=weights) for field in (solution.std, solution.initial))
    doubt, limit = float(np.sqrt(variance / max(power, 1e-300))), patterns / (patterns + FEW_PATTERNS)
    if doubt < (limit if patterns >= FEW_PATTERNS else GUESSWORK_WITH_FEW):
        return
    message = (
        f"The data determine only about {patterns:.0f} patterns in f, and its standard deviation is "
        f"{min(doubt, 9.99):.0%} of its size, so the picture is mostly the prior's guess. Add sensors, lower the "
        "noise, or give support= or background=."
    )
    is_lost = variance >= max(limit, 0.5) ** 2 * max(power, wall_power(posterior))
    (findings.failures if is_lost else findings.doubts).append(message)
