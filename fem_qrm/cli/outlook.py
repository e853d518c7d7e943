"""What can be tested and said of a problem that has no record yet."""

import numpy as np

from ..base.validation import Array
from ..forward.walls import wall_owners
from ..meshing.body import Body
from ..meshing.intake.fields import mesh_and_operator
from ..meshing.simplices import Mesh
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
from ..problem.walls import common_level, exchanges
from ..sensors.positions import near_boundary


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
    return [
        physics(body, scales) + f", at {' and '.join(held)}" * bool(held),
        *_logging(scales, has_sensors=bool(len(sensors))),
    ]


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


def _logging(scales: Scales, has_sensors: bool) -> list[str]:
    shortest = needed_window(scales)
    ample = max(min(scales.sensor_time, scales.crossing_time), shortest)
    longer = f", and better for {_rounded(ample)}" * bool(ample > 1.5 * shortest)
    reach = "these sensors" if has_sensors else "sensors all round"
    return [
        f"Logging   for {reach} to feel the whole body, log for at least {_rounded(shortest)}{longer}, in steps of "
        f"{_rounded(shortest / SAMPLES_IN_WINDOW)} or less",
        "          Those are rough, and in the operator's unit of time. fem_qrm.studies.layouts gives the errors to "
        "expect.",
    ]


def _rounded(time: float) -> str:
    return f"{float(f'{time:.2g}'):g}"
