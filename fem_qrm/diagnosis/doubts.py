"""What a fit cannot tell, however well it fits."""

from collections.abc import Mapping

import numpy as np
from scipy.spatial import KDTree

from ..base.errors import format_point
from ..meshing import simplices
from ..models.corrected import tuning
from ..models.corrected.adequacy import truncation_error
from ..models.corrected.mixture.posterior import MixedPosterior
from ..models.corrected.posterior import Inference, Posterior
from ..models.corrected.priors.kalman import KalmanGain
from ..models.corrected.priors.prior import Remarks
from ..models.corrected.priors.registry import prior_named
from ..models.corrected.priors.smooth import Smooth
from ..models.estimates import Estimate, StartEstimate
from ..models.reconstruction import Reconstruction
from ..problem.noise import peak
from ..problem.scaling import START, stated_doubt
from .findings import (
    FAR_FROM_STATED,
    FEW_PATTERNS,
    GUESSWORK,
    GUESSWORK_WITH_FEW,
    NO_PATTERN,
    SEEN_SHARE,
    UNFELT_SHARE,
    UNIFORM,
    Findings,
)
from .histories import is_minor_beside_histories

FEW_PATTERNS_FOUND = "The data determine only"
IS_UNIFORM = "f is uniform"


def unresolved(posterior: Posterior) -> list[str]:
    """Say if f is too narrow for the finest splines that could be had."""
    setup = posterior.setup
    if not posterior.prior.is_too_narrow(truncation_error(posterior)):
        return []
    return [
        f"The source is too narrow for the splines, which are {setup.spacing * setup.body.frame.length:.3g} apart, so "
        "its peak and shape are unsure, beyond the error bars. Leave element, refine and memory_limit automatic, or "
        "give support= round it. Many narrow sources need a shorter window=, to be solved in pieces. "
        "A Solver keeps the mesh of its first record, so use reconstruct for this one."
    ]


def remarks_on_prior(inference: Inference) -> Remarks:
    """Say if the prior that was asked for was declined, or else what it has to say itself."""
    posterior = inference.posterior
    if posterior.iteration.trouble:
        return Remarks()
    wanted = prior_named(posterior.setup.settings.prior)
    if inference.is_smooth and wanted is not Smooth:
        return Remarks(notes=[wanted.if_declined])
    return posterior.prior.remarks(inference.smooth.spline_field, posterior.setup.body.frame)


def unwatched(posterior: Posterior) -> list[str]:
    """Say if f is sought in a separate part of the mesh that has no sensor."""
    setup = posterior.setup
    live = posterior.record.live
    parts = simplices.components(setup.space.size, *setup.space.couplings(across_contacts=True).tocoo().coords)
    watched = parts[posterior.observations.at_sensors[live["value"] | live["flux"]].indices]
    blind = np.flatnonzero(setup.in_support & ~np.isin(parts, watched))
    if not len(blind):
        return []
    where = format_point(setup.body.frame.physical(setup.space.points[blind[0]]))
    return [
        f"A separate part of the mesh, at {where}, has no sensor, so f there is only the prior's guess. Leave that "
        "part out of the mesh or of support=."
    ]


def out_of_reach(posterior: Posterior) -> list[str]:
    """Note if much of the body is too far from every sensor to be felt within the window."""
    setup = posterior.setup
    live = posterior.record.live
    splines = posterior.splines
    distances = KDTree(setup.sensors.scaled[live["value"] | live["flux"]]).query(splines.centroids)[0]
    share = float(splines.shares @ (distances > setup.scales.reach(setup.window.length)))
    if share < UNFELT_SHARE:
        return []
    return [
        f"No sensor feels {share:.0%} of the body within the window. There f is taken to be like its surroundings, and "
        "neither the picture nor the error bars allow for another source."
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


def contradicted(posterior: Posterior) -> list[str]:
    """Say which estimates lie far outside the doubt that was stated, which then holds them back."""
    parameters = posterior.parameters
    stated = posterior.setup.settings.estimate
    return [
        f"The record puts {name} {abs(value) / deviation:.0f} times its stated doubt from the guess, and that doubt "
        "holds it back. Correct the guess or widen the doubt. If both are right, something else is wrong."
        for name, value, deviation in zip(parameters.names, parameters.values, parameters.deviations, strict=True)
        if stated_doubt(stated, name) and abs(value) > FAR_FROM_STATED * deviation
    ]


def judge_guesswork(posterior: Posterior, result: Reconstruction, findings: Findings) -> None:
    assert result.f_std is not None
    if result.is_initial_known:
        return
    weights = posterior.setup.space.lumped_mass
    patterns = posterior.unbounded_gain.degrees_of_freedom
    variance, power = (np.average(field**2, weights=weights) for field in (result.f_std, result.f))
    doubt = float(np.sqrt(variance / max(power, 1e-300)))
    # The allowance for hidden spots guards the peak. It does not say how much of the picture is known.
    hidden = posterior.hidden_variance if isinstance(posterior, MixedPosterior) else 0.0
    if variance - hidden < _guesswork_limit(patterns, isinstance(posterior, MixedPosterior)) ** 2 * max(power, 1e-300):
        return
    if doubt > NO_PATTERN and _is_surely_uniform(posterior, float(np.sqrt(variance + power))):
        findings.notes.append(
            f"{IS_UNIFORM}, at {result.background:.6g} to within about {np.sqrt(variance + power):.2g}. Any pattern "
            "in the picture is no larger than its error bars."
        )
        return
    size = f"{doubt:.0%} of its size" if doubt < 2 else "larger than any pattern that was found"
    count = f"{patterns:.0f} pattern{'s' * (round(patterns) != 1)}"
    remedy = "Add sensors, lower the noise, or give support= or background=."
    if isinstance(start := result.estimates.get(START), StartEstimate) and start.bounds:
        remedy = "The start is open too: quote the total and the place, or narrow its doubt. " + remedy
    (findings.notes if is_minor_beside_histories(posterior) else findings.doubts).append(
        f"{FEW_PATTERNS_FOUND} about {count} in f, and its standard deviation is {size}, so the "
        f"picture is mostly the prior's guess. {remedy}"
    )


def _guesswork_limit(patterns: float, is_mixture: bool) -> float:
    """Return the standard deviation of f, over its size, from which an estimate is mostly a guess."""
    if patterns < FEW_PATTERNS:
        return GUESSWORK_WITH_FEW
    if is_mixture:
        return max(GUESSWORK, patterns / (patterns + tuning.SURE_ENVELOPE))
    return patterns / (patterns + FEW_PATTERNS)


def _is_surely_uniform(posterior: Posterior, variation: float) -> bool:
    """Tell whether f varies little beside what walls and heaters do, and the record would have shown more.

    The error bars cannot say that alone, since a prior that sees no pattern shrinks whether or not it could see one.
    """
    unknowns = posterior.unknowns
    predicted = np.where(np.isnan(posterior.record.value), np.nan, posterior.mean_run[1].value)
    change = peak(predicted - posterior.mean[unknowns.background])
    if not variation < UNIFORM * change:
        return False
    length = posterior.setup.scales.depth / posterior.splines.spacing
    field = posterior.discretisation.fields.stationary(length, is_pinned=False)
    broad = unknowns.independent(field=change**2 * field.covariance, background=change**2)
    left = KalmanGain(posterior.likelihood.root, broad).variances(unknowns.field, plus=unknowns.background)
    shares = posterior.splines.shares
    return bool(shares @ left < (1 - SEEN_SHARE) * change**2 * (shares @ field.variances))
