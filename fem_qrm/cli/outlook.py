"""What can be tested and said of a problem that has no record yet."""

import numpy as np

from ..base.validation import Array
from ..forward.walls import wall_owners
from ..meshing.body import Body
from ..meshing.intake.fields import mesh_and_operator
from ..meshing.locate import Locator
from ..meshing.simplices import Mesh
from ..planning.histories.sought import Sought, sought_in
from ..planning.scales import Scales, measure_scales
from ..planning.settings import Settings, lags_for
from ..planning.setup import require_slight_slips, share_of_support
from ..planning.tuning import SAMPLES_IN_WINDOW
from ..planning.window import needed_window
from ..problem.coefficient import Coefficient
from ..problem.history import level_at
from ..problem.linearisation import Linearisation
from ..problem.operator import Operator, changing_terms, followed_series, nonlinear_terms
from ..problem.release import require_definite_release
from ..problem.scaling import expand_guesses
from ..problem.walls import Walls, common_level, exchanges
from ..sensors.positions import near_boundary

# A sensor resolves nothing quicker than about this share of its delay.
_RESOLVED_SHARE = 0.1
# A sensor within this scaled distance of a wall or a heater stands on it.
_TOUCHING = 1e-5
_ROUGH = "          Those are rough, and in the operator's unit of time."


def physics(body: Body, scales: Scales) -> str:
    return f"Physics   depth {scales.depth * body.frame.length:.4g}, diffusion time {scales.diffusion_time:.4g}"


def outlook(mesh: Mesh, operator: Operator, sensors: Array, settings: Settings) -> list[str]:
    """Test the set-up, and return lines on its scales and on how to log. There may be no `sensors`, shape (m, d)."""
    mesh, operator = mesh_and_operator(mesh, operator)
    geometry = Body.of(mesh, Operator(symmetry=operator.symmetry), sensors=sensors)
    if len(sensors):
        near_boundary(geometry, sensors)
    _test_settings(geometry, operator, settings, len(sensors))

    # A logged coefficient is known only from its first sample on.
    time = max([settings.start or 0.0, *(series.times[0] for _, series in followed_series(operator))])
    level = _resting_level(geometry, operator, settings, time)
    if level is None:
        return [
            f"Physics   not tested, since {nonlinear_terms(operator)[0]} depends on u. Give background under "
            "[settings], the level that the body rests at."
        ]
    body = Body.scaled_already(geometry.mesh, geometry.frame, operator, Linearisation.at(level)).at(time)
    for pattern, _ in body.heating:
        pattern(*_centres(body))

    # No sensor counts as watching a stretch of the boundary, since two would then stand for all of it.
    scales = measure_scales(body, body.frame.scaled(sensors), np.zeros(len(sensors), dtype=bool))
    held = [f"u = {level:.6g}" for _ in nonlinear_terms(operator)[:1]]
    held += [f"t = {time:.10g}" for _ in changing_terms(operator)[:1]]
    lines = [physics(body, scales) + f", at {' and '.join(held)}" * bool(held)]
    if not (sought := sought_in(operator, settings.walls)):
        return [
            *lines,
            f"Logging   {_advice_on_f(scales, len(sensors))}",
            f"{_ROUGH} fem_qrm.studies.layouts gives the errors to expect.",
        ]

    for one in sought:
        if len(sensors):
            depths = _depths(one, body, settings.walls, body.frame.scaled(sensors), geometry.margin)
            lag = lags_for(settings, len(sensors))[depths.argmin()]
            advice = _advice_on_history(float(depths.min()), float(lag), body, scales)
        else:
            advice = "give sensors under [data] to learn its delay, and the step between samples"
        lines.append(f"History   {one.name!r}: {advice}")
    lines.append("          Log through the whole event, and a few delays beyond.")
    if settings.initial is None:
        lines.append(f"Logging   f is sought too: {_advice_on_f(scales, len(sensors))}")
    return [*lines, _ROUGH]


def _test_settings(geometry: Body, operator: Operator, settings: Settings, sensors: int) -> None:
    wall_owners(geometry, settings.walls)
    expand_guesses(settings.estimate, geometry.mesh.subdomains or (), operator, settings.walls)
    require_definite_release(operator, settings.release)
    share_of_support(geometry, settings.support)
    require_slight_slips(geometry, settings)
    if sensors:
        lags_for(settings, sensors)


def _resting_level(geometry: Body, operator: Operator, settings: Settings, time: float) -> float | None:
    """Return a value of u at which to take the laws, if the problem names one."""
    if isinstance(settings.initial, Coefficient):
        x, cells = _centres(geometry)
        return float(np.median(settings.initial.sample(geometry.physical(x), cells, geometry.mesh.subdomains)))
    if settings.background is not None or not nonlinear_terms(operator):
        return settings.background or 0.0
    if operator.ambient is not None:
        return float(level_at(operator.ambient, np.array([time]))[0])
    return common_level(filter(exchanges, settings.walls.values()), time)


def _centres(body: Body) -> tuple[Array, Array]:
    return body.mesh.p[:, body.mesh.t].mean(axis=1), np.arange(body.mesh.nelements)


def _depths(sought: Sought, body: Body, walls: Walls, sensors: Array, margin: float) -> Array:
    """Return how far the scaled `sensors` are from a wall or a heater, shape (m,). Within the `margin` that is zero."""
    mesh = body.mesh
    if sought.is_wall:
        corners = mesh.p.T[mesh.facets[:, sought.facets(body, walls)].T]
    else:
        cells = mesh.p.T[mesh.t.T]
        corners = cells[np.unique(Locator(cells).locate(sought.sites(body, walls)).cells)]
    distances = Locator(corners).locate(sensors).distance
    return np.where(distances > margin + _TOUCHING, distances, 0.0)


def _advice_on_history(depth: float, lag: float, body: Body, scales: Scales) -> str:
    """`depth` is that of the nearest sensor, scaled."""
    longest, shortest = (depth**2 / diffusivity + lag for diffusivity in scales.diffusivities)
    if not longest:
        return "a sensor feels it with no delay, so sample as quickly as it changes"
    delay = " to ".join(dict.fromkeys(map(_rounded, (shortest, longest))))
    return (
        f"the nearest sensor is {depth * body.frame.length:.3g} away, with a delay of {delay}, so sample in steps of "
        f"about {_rounded(_RESOLVED_SHARE * shortest)}"
    )


def _advice_on_f(scales: Scales, sensors: int) -> str:
    shortest = needed_window(scales)
    ample = max(min(scales.sensor_time, scales.crossing_time), shortest)
    longer = f", and better for {_rounded(ample)}" * bool(ample > 1.5 * shortest)
    reach = "these sensors" if sensors else "sensors all round"
    return (
        f"for {reach} to feel the whole body, log for at least {_rounded(shortest)}{longer}, in steps of "
        f"{_rounded(shortest / SAMPLES_IN_WINDOW)} or less"
    )


def _rounded(time: float) -> str:
    return f"{float(f'{time:.2g}'):g}"
