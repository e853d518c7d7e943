"""Mesh convergence."""

from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from ..api.record import CauchyData
from ..api.solver import reconstruct
from ..base.errors import InputError
from ..base.validation import Array, whole_number
from ..elements.sampling import Sample
from ..meshing.body import Body
from ..meshing.intake.build import as_mesh
from ..meshing.intake.fields import mesh_and_operator
from ..problem.operator import Operator
from .running import Sampled, as_list, run_jobs, true_values
from .table import Table


def convergence(
    mesh: Any,
    operator: Operator,
    data: CauchyData,
    *,
    element: Any = "p1",
    levels: int = 3,
    exact: Any = None,
    executor: Any = None,
    **settings: Any,
) -> Table:
    """Refine a mesh with everything else held fixed, and fit the order at which f converges.

    Parameters
    ----------
    mesh : mesh, or list of meshes of one domain
        One mesh is halved for each further level. Arrays in the operator belong to the first.
    operator : Operator
    data : CauchyData
    element : str or list of str
    levels : int
        How many meshes to make from one.
    exact : coefficient or Result, optional
        The limit of f, as from `gallery.coupled`. The default is each element's finest solution. The true
        source is not the limit: the truncated model differs from it however fine the mesh.
    executor : concurrent.futures.Executor, optional
    **settings
        As for `reconstruct`. An automatic window, n_modes or epsilon is chosen once for all runs.

    Returns
    -------
    Table
        With the columns element, level, h, unknowns, error (relative, in L2) and seconds, and `orders`.
    """
    if "refine" in settings:
        raise InputError("A convergence study does its own refining. Set levels instead of refine.")
    if isinstance(mesh, list | tuple):
        meshes = [(as_mesh(one), 0) for one in as_list("mesh", mesh)]
        operator = mesh_and_operator(mesh[0], operator)[1]
    else:
        first, operator = mesh_and_operator(mesh, operator)
        meshes = [(first, level) for level in range(whole_number("levels", levels, 2, 10))]
    bodies = [Body.of(one, Operator(symmetry=operator.symmetry)) for one, _ in meshes]
    sizes = np.array(
        [body.cell_size * body.frame.length / 2**refine for body, (_, refine) in zip(bodies, meshes, strict=True)]
    )
    finest = meshes[sizes.argmin()][0]
    sample = Sample.of(finest, operator.symmetry)
    reference = None if exact is None else true_values(exact, finest, sample)
    held = (
        {"space": "full", "progress": False, "check": False}
        | settings
        | held_settings(meshes[0][0], operator, data, settings)
    )
    rows, orders, elements = [], {}, as_list("element", element)
    jobs = [
        partial(sampled_run, one, operator, data, held | {"element": name, "refine": refine}, sample.points)
        for name in elements
        for one, refine in meshes
    ]
    outcomes = iter(run_jobs(jobs, executor))
    for name in elements:
        runs = [next(outcomes) for _ in meshes]
        done = [i for i in np.argsort(-sizes) if runs[i].value]
        limit = done.pop() if reference is None and done else None
        errors = np.full(len(runs), np.nan)
        for i in done:
            against = runs[limit].value.f if reference is None else reference  # type: ignore[index]
            errors[i] = sample.relative_error(runs[i].value.f, against, runs[i].value.background)
        orders[name] = fitted_order(sizes[done], errors[done], 0.0 if limit is None else sizes[limit])
        for level, run in enumerate(runs):
            measured = {
                "h": float(sizes[level]),
                "unknowns": run.value and run.value.unknowns,
                "error": float(errors[level]),
            }
            rows.append({"element": name, "level": level} | measured | run.notes())
    title = f"Convergence of f to the {'finest' if exact is None else 'exact'} solution, with {held['n_modes']} modes"
    return Table(title, rows, "h", "error", ("element",), orders)


def held_settings(mesh: Any, operator: Operator, data: CauchyData, settings: dict[str, Any]) -> dict[str, Any]:
    """Return the window, n_modes and epsilon, with those that were left automatic chosen by one default run."""
    names = ("window", "n_modes", "epsilon")
    if all(settings.get(name) not in (None, "auto") for name in names):
        return {name: settings[name] for name in names}
    chosen = reconstruct(mesh, operator, data, **{**settings, "space": None, "check": False}).settings
    return {name: chosen[name] for name in names}


def sampled_run(mesh: Any, operator: Operator, data: CauchyData, settings: dict[str, Any], points: Array) -> Sampled:
    return Sampled.of(reconstruct(mesh, operator, data, **settings), points)


def fitted_order(h: Array, errors: Array, reference_h: float = 0.0) -> float:
    """Fit errors = C (h^p - reference_h^p), which allows for the reference's own error."""
    if len(np.unique(h)) < 2 or not (errors > 0).all():
        return float("nan")
    slope = float(np.polyfit(np.log(h), np.log(errors), 1)[0])
    if not reference_h or slope <= 0.05 or h.min() <= reference_h:
        return slope

    def scatter(order: float) -> float:
        return float(np.var(np.log(errors / ((h / reference_h) ** order - 1))))

    return float(optimize.minimize_scalar(scatter, bounds=(0.01, slope), method="bounded").x)
