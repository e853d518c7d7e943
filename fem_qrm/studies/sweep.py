"""Sweeps over noise, seeds and settings."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

from ..api.differences import FiniteDifferenceSolver
from ..api.record import CauchyData, add_noise
from ..api.solver import Solver
from ..base.errors import InputError, nearest_hint, warn
from ..base.validation import Array, require_type
from ..elements.sampling import Sample
from ..meshing.intake.fields import mesh_and_operator
from ..planning.settings import SETTING_NAMES
from ..problem.data import starting_level
from ..problem.operator import Operator
from .running import Outcome, as_list, attempt, run_jobs, true_values
from .table import Row, Table

_DIFFERENCES = ("differences", "finite differences")
_OF_DIFFERENCES = [
    name
    for name, parameter in inspect.signature(FiniteDifferenceSolver).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
]


def sweep(
    mesh: Any,
    operator: Operator,
    data: CauchyData,
    over: Mapping[str, Any],
    *,
    truth: Any = None,
    noise_kind: str = "multiplicative",
    executor: Any = None,
    **settings: Any,
) -> Table:
    """Reconstruct for every combination of some values.

    Parameters
    ----------
    mesh, operator, data
        As for `reconstruct`.
    over : dict of lists
        Values of any setting, such as ``"n_modes"``, ``"window"`` or ``"epsilon"``, and of ``"noise"`` and
        ``"seed"``, which go to `add_noise`. Runs that differ only in the seed share a factorisation.
        ``"model"`` may also be ``"differences"``, which runs `FiniteDifferenceSolver` and takes its settings, such as
        ``"grid"``. Among several models, each gets the settings that it has.
    truth : coefficient or Result, optional
        The true f, for the error.
    noise_kind : {"multiplicative", "additive"}
    executor : concurrent.futures.Executor, optional
    **settings
        The settings that stay fixed. `check` is off unless it is asked for.

    Returns
    -------
    Table
        With the varied values, error (relative, in L2, given `truth`), peak, misfit (of the value) and seconds.
        An automatic setting that differs between the rows gets a column too.
    """
    require_type("over", over, Mapping)
    require_type("data", data, CauchyData)
    known = list(dict.fromkeys([*SETTING_NAMES, "seed", *_OF_DIFFERENCES]))
    for name in over or [None]:
        if name not in known:
            raise InputError(f"Cannot sweep over {name!r}. {nearest_hint(name, known)}")
    mesh, operator = mesh_and_operator(mesh, operator)
    sample = Sample.of(mesh, operator.symmetry)
    reference = None if truth is None else true_values(truth, mesh, sample)
    varied = {name: as_list(f"over[{name!r}]", values) for name, values in over.items()}
    seeds = varied.pop("seed", [0])
    groups = [dict(zip(varied, values, strict=True)) for values in product(*varied.values())]
    chosen = _settings_by_model(
        [settings | {name: group[name] for name in group.keys() - {"noise"}} for group in groups]
    )
    jobs = [
        partial(_run_seeds, mesh, operator, data, own, group.get("noise", 0.0), noise_kind, seeds, sample, reference)
        for own, group in zip(chosen, groups, strict=True)
    ]
    unmeasured = dict.fromkeys(("error", "peak", "misfit")[reference is None :], float("nan"))
    runs = [
        (group | ({"seed": seed} if "seed" in over else {}), run, outcome.seconds / len(seeds))
        for group, outcome in zip(groups, run_jobs(jobs, executor), strict=True)
        for seed, run in zip(seeds, outcome.value or [outcome] * len(seeds), strict=True)
    ]
    given = {*over, *settings} - _automatic(settings)
    left_open = [name for name in varied if any(name in _automatic(group) for group in groups)]
    changed = _changed([run.value.settings for _, run, _ in runs if run.value], given)
    rows = []
    for values, run, seconds in runs:
        used = {name: run.value and run.value.settings.get(name) for name in changed}
        used |= {f"{name} used": run.value and run.value.settings.get(name) for name in left_open}
        rows.append(
            values | used | (run.value.measures if run.value else unmeasured) | run.notes() | {"seconds": seconds}
        )
    first, *others = list(varied) or ["seed"]
    return Table(
        f"Sweep over {', '.join(over)}", rows, first, "misfit" if reference is None else "error", tuple(others)
    )


@dataclass(frozen=True)
class _Measured:
    measures: Row
    settings: dict[str, Any]


def _settings_by_model(runs: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return each run's settings, without those that are meant for another run's model."""
    only_differences = set(_OF_DIFFERENCES) - set(SETTING_NAMES)
    only_elements = set(SETTING_NAMES) - set(_OF_DIFFERENCES)
    by_differences = [given.get("model") in _DIFFERENCES for given in runs]
    if not any(by_differences) and (stray := only_differences & runs[0].keys()):
        raise InputError(f"{min(stray)} is a setting of the finite differences. Add model='differences'.")
    if all(by_differences) and (stray := only_elements & runs[0].keys() - {"model", "check"}):
        raise InputError(f"The finite differences have no setting {min(stray)}. Leave it out, or add another model.")
    return [
        {name: given[name] for name in given.keys() - only_elements - _automatic(given)} | {"model": _DIFFERENCES[0]}
        if is_differences
        else {"check": False} | {name: given[name] for name in given.keys() - only_differences}
        for given, is_differences in zip(runs, by_differences, strict=True)
    ]


def _automatic(settings: dict[str, Any]) -> set[str]:
    return {name for name, value in settings.items() if value is None or (isinstance(value, str) and value == "auto")}


def _changed(used: list[dict[str, Any]], given: set[str]) -> list[str]:
    """Return the settings that were not given, and that differ between the runs that have them."""
    names = dict.fromkeys(name for settings in used for name in settings if name not in given)
    return [name for name in names if len({repr(settings[name]) for settings in used if name in settings}) > 1]


def _run_seeds(
    mesh: Any,
    operator: Operator,
    data: CauchyData,
    settings: dict[str, Any],
    noise: float,
    kind: str,
    seeds: list[int],
    sample: Sample,
    reference: Array | None,
) -> list[Outcome]:
    settings = {"progress": False} | settings
    background = settings.get("background")
    if background in (None, "auto"):
        background = starting_level(data.value) or 0.0

    def noisy(seed: int) -> CauchyData:
        return add_noise(data, noise, kind, seed=seed, background=background)

    solver: Solver | FiniteDifferenceSolver
    if settings.get("model") in _DIFFERENCES:
        del settings["model"]
        solver = FiniteDifferenceSolver(mesh, operator, noisy(0), **settings)
    else:
        solver = Solver(mesh, operator, noisy(0), **settings)

    def measure(seed: int) -> _Measured:
        result = solver.solve(noisy(seed))
        for message in result.warnings:
            warn(message)
        row = {"peak": result.peak().value, "misfit": result.misfits["value"]}
        row |= {f"factor of {name}": entry.factor for name, entry in result.estimates.items() if name != "start"}
        row |= {"estimated start": result.start} if "start" in result.estimates else {}
        if reference is not None:
            row = {"error": sample.relative_error(result.initial(sample.points), reference, background)} | row
        return _Measured(row, result.settings)

    return [attempt(partial(measure, seed)) for seed in seeds]
