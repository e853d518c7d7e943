"""What a fit cannot tell, however well it fits."""

from collections.abc import Mapping

import numpy as np

from ..base.errors import format_point
from ..meshing import simplices
from ..models.corrected.adequacy import truncation_error, wall_power
from ..models.corrected.posterior import Posterior
from ..models.corrected.priors.gain import Gain
from ..models.corrected.priors.prior import with_constant
from ..models.corrected.priors.spots.preference import ridges
from ..models.solution import Estimate, Solution
from ..problem.noise import peak
from .findings import FEW_PATTERNS, GUESSWORK_WITH_FEW, LONG_SPOT, NO_PATTERN, SEEN_SHARE, UNIFORM, UNRESOLVED, Findings

_NO_SPOTS = (
    "The record prefers a smooth field or an extended source to separate spots, so the smooth prior was used, and no "
    "spots are listed."
)


def unresolved(posterior: Posterior) -> list[str]:
    """Say if the source is too narrow for the finest splines that could be had. Sharp edges always are."""
    setup = posterior.layout.setup
    if (spots := posterior.prior.spots) is not None:
        is_narrow = bool(spots.shapes.is_too_narrow[spots.is_listed].any())
    else:
        is_narrow = posterior.smooth is None and truncation_error(posterior) >= UNRESOLVED
    if not is_narrow:
        return []
    return [
        f"The source is too narrow for the splines, which are {setup.spacing * setup.body.frame.length:.3g} apart, so "
        "its peak and shape are unsure, beyond the error bars. Give support= round it, and leave element, refine and "
        "memory_limit automatic. A Solver keeps the mesh of its first record, so use reconstruct for this one."
    ]


def remarks_on_spots(posterior: Posterior) -> Findings:
    """Say if spots were asked for and declined, or if their number is in doubt."""
    spots, smooth = posterior.prior.spots, posterior.smooth
    if posterior.layout.setup.settings.prior != "spots" or posterior.iteration.trouble:
        return Findings()
    if spots is None or smooth is None:
        return Findings(notes=[_NO_SPOTS])
    findings, groups = Findings(), ridges(spots, smooth.layout.sources, smooth.mean[:-1])
    frame = posterior.layout.setup.body.frame
    places = frame.physical(spots.origin + spots.spacing * spots.shapes.centres[spots.is_listed])
    places = places.round(1 - int(np.floor(np.log10(spots.spacing * frame.length))))
    for group in np.flatnonzero(np.bincount(groups) > 1):
        members = [format_point(place) for place in places[groups == group]]
        (findings.doubts if len(members) > 2 else findings.notes).append(
            f"The spots near {' and '.join(members)} run into each other under the smooth prior, so they may be one "
            "source of another shape. Their sum is surer than each amount."
        )
    deviations = np.sqrt(spots.shapes.principal[0][spots.is_listed][:, -2:])
    for place, stretch in zip(places, deviations[:, -1] / deviations[:, 0], strict=True):
        if stretch > LONG_SPOT:
            findings.notes.append(
                f"The spot near {format_point(place)} is {stretch:.1f} times as long as it is wide. Two spots in a row "
                "would look much the same, and its error bars are then those of their sum."
            )
    return findings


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


def judge_guesswork(posterior: Posterior, solution: Solution, findings: Findings) -> None:
    assert solution.std is not None
    weights, patterns = posterior.layout.setup.space.lumped_mass, posterior.unbounded_gain.degrees_of_freedom
    variance, power = (np.average(field**2, weights=weights) for field in (solution.std, solution.initial))
    doubt, limit = float(np.sqrt(variance / max(power, 1e-300))), patterns / (patterns + FEW_PATTERNS)
    if doubt < (limit if patterns >= FEW_PATTERNS else GUESSWORK_WITH_FEW):
        return
    if doubt > NO_PATTERN and _is_surely_uniform(posterior, float(np.sqrt(variance + power))):
        findings.notes.append(
            f"f is uniform, at {solution.background:.6g} to within about {np.sqrt(variance + power):.2g}. Any pattern "
            "in the picture is no larger than its error bars."
        )
        return
    size = f"{doubt:.0%} of its size" if doubt < 2 else "larger than any pattern that was found"
    message = (
        f"The data determine only about {patterns:.0f} patterns in f, and its standard deviation is {size}, so the "
        "picture is mostly the prior's guess. Add sensors, lower the noise, or give support= or background=."
    )
    is_lost = variance >= max(limit, 0.5) ** 2 * max(power, wall_power(posterior))
    (findings.failures if is_lost else findings.doubts).append(message)


def _is_surely_uniform(posterior: Posterior, variation: float) -> bool:
    """Tell whether f varies little beside what walls and heaters do, and the record would have shown more.

    The error bars cannot say that alone, since a prior that sees no pattern shrinks whether or not it could see one.
    """
    layout, predicted = posterior.layout, posterior.mean_run[1].value
    change = peak(np.where(np.isnan(posterior.record.value), np.nan, predicted) - posterior.mean[-1])
    if not variation < UNIFORM * change:
        return False
    field = layout.fields.stationary(layout.setup.scales.depth / layout.sources.spacing, is_pinned=False)
    gain = Gain(posterior.likelihood.root, with_constant(change**2 * field.covariance, change))
    shares = layout.sources.shares
    return bool(shares @ gain.variances(with_last=True) < (1 - SEEN_SHARE) * change**2 * (shares @ field.variances))
