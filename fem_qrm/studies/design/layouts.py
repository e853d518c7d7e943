"""Compare layouts of sensors before there is a record."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...api.planner import checked_settings
from ...api.record import CauchyData
from ...api.simulate import simulate, simulated_points
from ...api.solver import reconstruct
from ...base.errors import InputError, collected_warnings, warn
from ...base.executors import require_executor
from ...base.ties import exceeds
from ...base.validation import Array, positive_number, whole_number
from ...meshing.body import Body
from ...meshing.intake.fields import mesh_and_operator
from ...meshing.simplices import Mesh
from ...planning.settings import Settings, lags_for
from ...problem.data import increasing_times
from ...problem.noise import Noise
from ...problem.operator import Operator
from ...sensors.positions import near_boundary
from ..running import Outcome, as_list, attempt, run_jobs
from ..table import Row, Table
from .instruments import as_read
from .source import Source

_QUOTED = ("peak", "position", "total")
_MEASURES = ("error", *(f"{name}_{kind}" for name in _QUOTED for kind in ("std", "error")))
_MOST_DEVIATIONS = 3
_WORST_FIRST = ("failed", "doubtful", "unchecked", "passed")
_MOST_SEEDS = 1000


def layouts(
    mesh: Any,
    operator: Operator,
    layouts: Mapping[str, Any],
    times: Any,
    initial: Any,
    *,
    noise: float | Noise,
    durations: Any = None,
    seeds: int = 3,
    tolerance: float = 1e-3,
    executor: Any = None,
    **settings: Any,
) -> Table:
    """Simulate and solve a typical source for each layout of sensors and each duration. It needs no record.

    Parameters
    ----------
    mesh, operator
        As for `reconstruct`.
    layouts : dict
        By name, the sensors' positions, shape (m, d), or how many to spread over the boundary.
    times : array_like, shape (k,)
        When the sensors are read.
    initial : coefficient, array_like of shape (vertices,), or Result
        The typical f, as for `simulate`.
    noise : float or Noise
        The standard deviation of a reading, in the value's unit. The sensors read only the value, unless a `Noise`
        gives the `flux` a deviation too: those on the boundary then read both. Its `position` widens the error bars,
        but is not simulated.
    durations : float or list of float, optional
        How long after the start to keep reading. The default is all of `times`.
    seeds : int
        How many draws of the noise to solve for each row.
    tolerance : float
        That of `simulate`.
    executor : concurrent.futures.Executor, optional
    **settings
        Those of `reconstruct`, with the corrected model and ``start=0`` by default. `walls`, `start`, `lag`, `release`
        and `background` shape the simulation too.

    Returns
    -------
    Table
        With a row for each layout and duration: the count of sensors, and the error of f (relative to the source above
        its background, in L2). For the peak, its position and the total, ``_std`` is the standard deviation that a
        result reports, and ``_error`` its distance from the truth. An `estimate` adds the deviation of its factor, or
        of the start. Each is a root mean square over the seeds, and the verdict is their worst.

    Examples
    --------
    >>> rod, times = qrm.domains.interval(), np.linspace(0, 0.05, 51)
    >>> choices = {"near": [0.2, 0.3, 0.4], "far": [0.8, 0.9, 1.0]}
    >>> spot = "exp(-((x - 0.3) / 0.1)**2)"
    >>> table = qrm.studies.layouts(rod, qrm.Operator(), choices, times, spot, noise=0.01, walls="insulated", seeds=1)
    >>> min(table, key=lambda row: row["error"])["layout"]
    'near'
    """
    if not isinstance(layouts, Mapping) or not layouts:
        raise InputError(
            f"layouts must give the sensors' positions by name, as in {{'edge': points}}; got {layouts!r:.60}."
        )
    require_executor(executor)
    seeds = whole_number("seeds", seeds, 1, _MOST_SEEDS)
    mesh, operator = mesh_and_operator(mesh, operator)
    times = increasing_times(times)
    settings = {"model": "corrected"} | settings | {"noise": _stated(noise), "progress": False}
    chosen = checked_settings(settings)
    # Otherwise a log that begins late would be solved for the state at its first sample.
    start = settings["start"] = chosen.start or 0.0
    lengths = _durations(durations, float(times[-1]) - start)
    source = Source.of(mesh, operator, initial, chosen)

    placed = {name: attempt(partial(_placed, mesh, operator, given, chosen)) for name, given in layouts.items()}
    usable = {name: outcome.value for name, outcome in placed.items() if not outcome.failure}
    with collected_warnings() as doubts:
        records = _simulated(mesh, operator, initial, usable, times, chosen, source.background, tolerance)

    cases = [(name, length) for name in layouts for length in lengths]
    runs = [(name, length, seed) for name, length in cases if name in records for seed in range(seeds)]
    jobs = [
        partial(_solved, mesh, operator, records[name], length, seed, settings, source) for name, length, seed in runs
    ]
    outcomes = dict(zip(runs, run_jobs(jobs, executor), strict=True))
    rows = [
        {"layout": str(name), "duration": length, "sensors": len(usable[name]) if name in usable else None}
        | _over_seeds([outcomes.get((name, length, seed), placed[name]) for seed in range(seeds)])
        for name, length in cases
    ]
    x, series = ("duration", ("layout",)) if len(lengths) > 1 else ("layout", ())
    notes = (*_notes(source, chosen.noise, seeds), *doubts)
    return Table("Layouts of sensors", rows, x, "error", series, notes=notes)


@dataclass(frozen=True)
class _Solved:
    measures: dict[str, float]
    verdict: str


def _stated(noise: Any) -> Noise:
    if not isinstance(noise, Noise):
        return Noise(value=positive_number("noise", noise, allow_zero=True))
    if noise.correlated and not noise.correlation_time:
        raise InputError("Correlated noise cannot be simulated without its time. Give Noise a correlation_time too.")
    return noise


def _durations(given: Any, whole: float) -> list[float]:
    if given is None:
        return [whole]
    lengths = [positive_number("A duration", length) for length in as_list("durations", given)]
    if exceeds(max(lengths), whole):
        raise InputError(
            f"A duration of {max(lengths):g} is longer than times, which end {whole:g} after the start. Extend them."
        )
    return list(dict.fromkeys(lengths))


def _placed(mesh: Mesh, operator: Operator, given: Any, settings: Settings) -> Array:
    """Return a layout's positions, shape (m, d). One that is refused here cannot stop the others' simulation."""
    points = simulated_points(mesh, operator, given)
    near_boundary(Body.of(mesh, Operator(symmetry=operator.symmetry), sensors=points), points)
    lags_for(settings, len(points))
    return points


def _simulated(
    mesh: Mesh,
    operator: Operator,
    initial: Any,
    layouts: Mapping[str, Array],
    times: Array,
    settings: Settings,
    background: float,
    tolerance: float,
) -> dict[str, CauchyData]:
    """Return each layout's exact record, from one simulation of all the sensors."""
    if not layouts:
        return {}
    counts = [len(points) for points in layouts.values()]
    whole = simulate(
        mesh,
        operator,
        initial,
        np.vstack(list(layouts.values())),
        times,
        walls=settings.walls or None,
        start=settings.start or 0.0,
        lag=np.concatenate([lags_for(settings, count) for count in counts]),
        release=settings.release,
        background=background,
        tolerance=tolerance,
    )
    sensors = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
    return {
        name: CauchyData(whole.points[own], times, whole.value[own], whole.flux[own])
        for name, own in zip(layouts, sensors, strict=True)
    }


def _solved(
    mesh: Mesh,
    operator: Operator,
    exact: CauchyData,
    duration: float,
    seed: int,
    settings: dict[str, Any],
    source: Source,
) -> _Solved:
    # The noise is drawn for all the times, so that a longer record holds the same readings as a shorter one.
    data = as_read(exact, settings["noise"], source.background, seed)
    kept = ~exceeds(data.times - settings["start"], duration)
    if not kept.any():
        raise InputError(f"No sample falls within a duration of {duration:g}. Lengthen it, or begin the times sooner.")
    data = replace(data, times=data.times[kept], value=data.value[:, kept], flux=data.flux[:, kept])
    result = reconstruct(mesh, operator, data, **settings)
    for message in result.warnings:
        warn(message)

    sample = source.sample
    peak = result.peak()
    total = result.total()
    assert peak.position is not None
    measures = {
        "error": sample.relative_error(result.initial(sample.points, outside="nan"), source.values, source.background),
        "peak_std": _length(peak.std),
        "peak_error": peak.value - source.peak,
        "position_std": _length(peak.position.std),
        "position_error": source.distance_to_peak(peak.position.value),
        "total_std": _length(total.std),
        "total_error": total.value - source.total,
    }
    measures |= {f"{name}_std": estimate.std for name, estimate in result.estimates.items()}
    return _Solved(measures, result.verdict)


def _length(std: Any) -> float:
    """The paper's model gives no deviation, and a position has one along each axis."""
    return float("nan") if std is None else float(np.linalg.norm(std))


def _over_seeds(runs: list[Outcome]) -> Row:
    seconds = {"seconds": sum(run.seconds for run in runs) / len(runs)}
    if failed := [run for run in runs if run.failure]:
        return dict.fromkeys(_MEASURES, float("nan")) | {"verdict": None} | failed[0].notes() | seconds
    worst = min(runs, key=lambda run: _WORST_FIRST.index(run.value.verdict))
    measures = {
        name: float(np.sqrt(np.mean([run.value.measures[name] ** 2 for run in runs]))) for name in worst.value.measures
    }
    warnings = " ".join(filter(None, [_overconfidence(measures), worst.warnings]))
    return measures | {"verdict": worst.value.verdict} | worst.notes() | seconds | {"warnings": warnings}


def _overconfidence(measures: dict[str, float]) -> str:
    """Sensors that feel nothing report a quiet body, with small deviations. Only the truth shows that."""
    missed = [name for name in _QUOTED if measures[f"{name}_error"] > _MOST_DEVIATIONS * measures[f"{name}_std"]]
    if not missed:
        return ""
    return (
        f"The truth is over {_MOST_DEVIATIONS} deviations away ({', '.join(missed)}), so judge this row by its errors. "
        "The sensors may miss the source, or blur it."
    )


def _notes(source: Source, noise: Noise, seeds: int) -> list[str]:
    # The tail of a source leaves a trace in the background's last digits.
    background = round(source.background, 5 - int(np.log10(abs(source.peak - source.background)))) + 0.0
    notes = [
        f"The source peaks at {source.peak:.6g} on a background of {background:.6g}, and its total is "
        f"{source.total:.4g}.",
        f"The sensors read {'value and flux' if noise.flux else 'the value'}. Each row is the root mean square over "
        f"{seeds} {'draws' if seeds > 1 else 'draw'} of the noise, with the worst verdict.",
    ]
    return notes + ["The doubt in the positions is in the deviations, and not in the errors."] * bool(noise.position)
