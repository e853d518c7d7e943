"""Sweeps over noise, seeds and settings."""

from collections.abc import Mapping
from functools import partial
from itertools import product
from typing import Any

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
    """
    require_type("over", over, Mapping)
    require_type("data", data, CauchyData)
    for name in over or [None]:
        if name not in (*SETTING_NAMES, "seed"):
            raise InputError(f"Cannot sweep over {name!r}. {nearest_hint(name, (*SETTING_NAMES, 'seed'))}")
    mesh, operator = mesh_and_operator(mesh, operator)
    sample = Sample.of(mesh, operator.symmetry)
    reference = None if truth is None else true_values(truth, mesh, sample)
    varied = {name: as_list(f"over[{name!r}]", values) for name, values in over.items()}
    seeds = varied.pop("seed", [0])
    groups = [dict(zip(varied, values, strict=True)) for values in product(*varied.values())]
    jobs = [
        partial(_run_seeds, mesh, operator, data, settings, group, noise_kind, seeds, sample, reference)
        for group in groups
    ]
    unmeasured = dict.fromkeys(("error", "peak", "misfit")[reference is None :], float("nan"))
    rows = []
    for group, outcome in zip(groups, run_jobs(jobs, executor), strict=True):
        for seed, run in zip(seeds, outcome.value or [outcome] * len(seeds), strict=True):
            notes = run.notes() | {"seconds": outcome.seconds / len(seeds)}
            rows.append(group | ({"seed": seed} if "seed" in over else {}) | (run.value or unmeasured) | notes)
    first, *others = list(varied) or ["seed"]
    return Table(
        f"Sweep over {', '.join(over)}", rows, first, "misfit" if reference is None else "error", tuple(others)
    )


def _run_seeds(
    mesh: Any,
    operator: Operator,
    data: CauchyData,
    settings: dict[str, Any],
    group: dict[str, Any],
    kind: str,
    seeds: list[int],
    sample: Sample,
    reference: Array | None,
) -> list[Outcome]:
    chosen = (
        {"progress": False, "check": False}
        | settings
        | {name: value for name, value in group.items() if name != "noise"}
    )
    background = chosen.get("background")
    if background in (None, "auto"):
        background = starting_level(data.value) or 0.0

    def noisy(seed: int) -> CauchyData:
        return add_noise(data, group.get("noise", 0.0), kind, seed=seed, background=background)

    solver = Solver(mesh, operator, noisy(0), **chosen)

    def measure(seed: int) -> Row:
        result = solver.solve(noisy(seed))
        for message in result.warnings:
            warn(message)
        row = {"peak": result.peak().value, "misfit": result.misfits["value"]}
        row |= {f"factor of {name}": entry.factor for name, entry in result.estimates.items()}
        if reference is None:
            return row
        return {"error": sample.relative_error(result.initial(sample.points), reference, background)} | row

    return [attempt(partial(measure, seed)) for seed in seeds]
