"""Make a boundary record from a known initial state."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..base import limits
from ..base.errors import InputError
from ..base.validation import Array, finite_number, positive_number, real_array, whole_number
from ..elements.families.lagrange import P1
from ..elements.space import Space
from ..forward.open_space import Field
from ..forward.simulation import Simulation, converged
from ..forward.time_grid import read_with_lag
from ..linalg.memory import require_room_for
from ..linalg.threads import one_thread
from ..meshing.body import Body, CellField
from ..meshing.embedding import embedding_of, without_idle_coordinates
from ..meshing.intake.build import as_mesh
from ..meshing.intake.fields import mesh_and_operator
from ..meshing.simplices import Mesh
from ..planning.settings import lags_for, parse_settings
from ..problem.coefficient import Coefficient
from ..problem.data import increasing_times, sensor_points
from ..problem.linearisation import Linearisation
from ..problem.operator import Operator
from ..problem.release import Release, require_definite_release
from ..problem.walls import parse_walls
from ..sensors.placement import spread_on_boundary
from ..sensors.positions import near_boundary
from .display import shown_progress
from .record import CauchyData
from .result import Result

_MOST_SENSORS = 100_000


def boundary_points(mesh: Any, count: int, tag: str | None = None) -> Array:
    """Spread sensor positions evenly over a mesh's true boundary, off its corners.

    Where the facets stand for a curve or a curved surface, the points are on that.

    Parameters
    ----------
    mesh : scikit-fem or meshio mesh
    count : int
    tag : str, optional
        Use only this part of the boundary.

    Returns
    -------
    ndarray, shape (count, d)
    """
    return spread_on_boundary(as_mesh(mesh), whole_number("count", count, 1, _MOST_SENSORS), tag)


def simulate(
    mesh: Any,
    operator: Operator,
    initial: Any,
    points: Any,
    times: Any,
    *,
    walls: Any = None,
    normals: Any = None,
    start: float = 0.0,
    lag: Any = None,
    release: Any = None,
    background: float | None = None,
    tolerance: float = 1e-3,
    progress: bool | None = None,
) -> CauchyData:
    """Solve forward in time and record value and flux at sensors.

    The discretisation is refined until it meets `tolerance`; a warning says if it could not.

    Parameters
    ----------
    mesh : scikit-fem or meshio mesh
    operator : Operator
    initial : coefficient, array_like of shape (vertices,), or Result
        f, in any form that a scalar coefficient can take, or by its values at the mesh's vertices. Those cannot
        jump at a contact, as a dict by subdomain, a formula or a `Result` can.
    points : int, or array_like of shape (m, d)
        The sensors, or how many to spread over the boundary. Those inside the body get no flux.
    times : array_like, shape (k,)
        Increasing, from `start` or later.
    walls : wall, or dict of walls by boundary tag, optional
        ``"insulated"``, `Fixed`, `Robin` or `Neumann`; parts left out of a dict are insulated. The default is the
        paper's setting, with no wall at all: the medium goes on outside the mesh.
    normals : array_like, shape (m, d), optional
        Outward normals at the sensors, without walls. The default is those of the true boundary.
    start : float
        The time of f.
    lag : float or array_like of shape (m,), optional
        The first-order time constant of the value sensors.
    release : float or Series, optional
        As for `reconstruct`: the body starts at the background, and what f has above that arrives over time.
    background : float, optional
        That level. The default is that of a `Result`, or else the median of f on the boundary.
    tolerance : float
        The error to aim for, as a fraction of each quantity's peak.
    progress : bool, optional

    Returns
    -------
    CauchyData

    Examples
    --------
    >>> plate = qrm.domains.rectangle(size=0.2)
    >>> data = qrm.simulate(plate, qrm.Operator(), "cos(pi*x)", [[0, 0.5]], [0, 0.1], walls="insulated")
    >>> data.value.round(2).tolist()
    [[1.0, 0.37]]
    """
    (mesh, operator), times = mesh_and_operator(mesh, operator), increasing_times(times)
    tolerance, start = positive_number("tolerance", tolerance), finite_number("start", start)
    if times[0] < start or times[-1] == start:
        raise InputError(
            f"times must start at zero or later, or at start=, and go on past it; got {times[0]:g}. The initial state "
            f"is at t = {start:g}."
        )
    points = simulated_points(mesh, operator, points)
    limits.refuse_past(limits.SAMPLES, len(points) * len(times), "samples (sensors x times)", "Use fewer.")
    require_room_for(len(points), len(times), 12 + 4 * mesh.dim())
    # Scaling a nonlinear equation needs the level of f, so the geometry comes first.
    body = Body.of(mesh, Operator(symmetry=operator.symmetry), sensors=points)
    on_boundary = near_boundary(body, points)
    lags = np.zeros((2, len(points)))
    settings = parse_settings({"lag": lag, "release": release, "background": background})
    require_definite_release(operator, settings.release)
    f, release = initial_field(body, initial), Release.of(settings.release, start)
    level = _usual_level(body, initial, f) if settings.background is None else settings.background
    body = replace(
        Body.scaled_already(body.mesh, body.frame, operator, Linearisation.at(level)),
        duration=float(times[-1] - start),
        true_boundary=body.true_boundary,
    ).over(start, float(times[-1]))
    lags[0] = lags_for(settings, len(points)) / body.duration
    if (
        release
        and settings.background is None
        and (f(body.mesh.p[:, body.mesh.t[0]], np.arange(body.mesh.nelements)) == level).all()
    ):
        raise InputError(
            "f is uniform, so nothing tells what the release adds to. Give background=, the level before it."
        )
    with one_thread(), shown_progress(progress) as shown, shown.stage("simulation"):

        def values_at(s: Array) -> Array:
            run = Simulation(
                body, f, body.frame.scaled(points), on_boundary, start, s[1:], shown, release, level, tolerance
            )
            return converged(
                run.in_open_space(normals) if walls is None else run.within_walls(parse_walls(walls)), tolerance
            )

        value, flux = read_with_lag(values_at, (times - start) / body.duration, lags)
    return CauchyData(points, times, value, np.where(on_boundary[:, None], flux / body.flux_scale, np.nan))


def simulated_points(mesh: Mesh, operator: Operator, points: Any) -> Array:
    """Return the sensors, shape (m, d), from their positions or their count."""
    if np.ndim(points) == 0:
        points = spread_on_boundary(mesh, whole_number("count", points, 1, _MOST_SENSORS), None, operator.symmetry)
    return without_idle_coordinates(sensor_points(points), mesh.dim(), embedding_of(mesh))


def initial_field(body: Body, initial: Any) -> CellField:
    """Return f as a function of scaled points, shape (d, ...), and their cells."""
    if isinstance(initial, Result):
        level = initial.settings["background"]
        return _pointwise(lambda x: np.nan_to_num(initial.initial(body.frame.physical(x), outside="nan"), nan=level))
    if isinstance(initial, np.ndarray | list | tuple) and np.ndim(initial) == 1:
        values, space = real_array("initial", initial), Space(body.mesh, P1, margin=body.margin)
        if values.shape != (space.size,):
            raise InputError(f"initial must have one value for each vertex, shape ({space.size},), got {values.shape}.")
        level = float(np.median(values[body.mesh.boundary_nodes()]))

        def interpolate(x: Array) -> Array:
            probes, outside = space.probes(x)
            return np.where(outside, level, probes @ values)

        return _pointwise(interpolate)
    field = Coefficient("initial", initial, 0)
    return lambda x, cells: field.sample(body.physical(x), cells, body.mesh.subdomains)


def _usual_level(body: Body, initial: Any, f: CellField) -> float:
    if isinstance(initial, Result):
        return float(initial.settings["background"])
    return float(np.median(f(body.boundary_corners.mean(axis=1).T, body.mesh.f2t[0, body.boundary])))


def _pointwise(function: Field) -> CellField:
    return lambda x, _: function(x.reshape(len(x), -1).T).reshape(x.shape[1:])
