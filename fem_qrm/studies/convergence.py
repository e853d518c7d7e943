"""Mesh convergence."""

from functools import partial
from typing import Any

from ..api.record import CauchyData
from ..api.solver import reconstruct
from ..base.errors import InputError
from ..base.validation import require_type, whole_number
from ..meshing.intake.build import as_mesh
from ..meshing.intake.fields import mesh_and_operator
from ..problem.operator import Operator
from ..sensors.positions import placed_on
from .ladder import Ladder
from .running import as_list, run_jobs
from .table import Row, Table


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
    """Refine a mesh with everything else held fixed, and find the order at which f converges.

    New nodes of the boundary go onto the true one. If the error stalls, a warning names the likely cause.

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
        source is not the limit: the truncated model differs from it however fine the mesh. A function that takes
        the keyword ``t`` gives U too; for any other, U is compared with the finest solution.
    executor : concurrent.futures.Executor, optional
    **settings
        As for `reconstruct`. An automatic window, n_modes or epsilon is chosen once for all runs.

    Returns
    -------
    Table
        With the columns element, level, h, unknowns and seconds, and three relative errors over the true domain:
        ``error`` and ``h1_error`` of f, in L2 and H1, and ``u_error`` of U, in L2. For H1, lengths are in units of
        half the body's longest side. ``order``, ``h1_order`` and ``u_order`` lead from the next coarser level, and
        `orders` is fitted to the levels that have not stalled, or to all if fewer than two remain. Without `exact`,
        all of these come from the changes between successive levels, which is reliable if each mesh refines the last.
    """
    if "refine" in settings:
        raise InputError("A convergence study does its own refining. Set levels instead of refine.")
    require_type("data", data, CauchyData)
    elements = as_list("element", element)
    if isinstance(mesh, list | tuple):
        meshes = [(as_mesh(one), 0) for one in as_list("mesh", mesh)]
        operator = mesh_and_operator(mesh[0], operator)[1]
    else:
        first, operator = mesh_and_operator(mesh, operator)
        meshes = [(first, level) for level in range(whole_number("levels", levels, 2, 10))]
    held = (
        {"space": "full", "progress": False, "check": False}
        | settings
        | held_settings(meshes[0][0], operator, data, settings)
    )
    ladder = Ladder(meshes, operator, placed_on(meshes[0][0], data), held, exact)
    gauges = {name: ladder.gauge(name) for name in elements}
    jobs = [
        partial(gauges[name].run, one, operator, data, held | {"element": name, "refine": refine})
        for name in elements
        for one, refine in meshes
    ]
    references = {name: ladder.reference(gauge) for name, gauge in gauges.items()}
    outcomes = iter(run_jobs(jobs, executor))
    rows: list[Row] = []
    orders, stalled, notes = {}, [], []
    for name in elements:
        found = ladder.measure(name, [next(outcomes) for _ in meshes], gauges[name], references[name])
        orders[name] = found.order
        stalled += [len(rows) + int(level) for level in found.stalled]
        rows += found.rows
        notes += found.notes
    title = f"Convergence of f to the {'finest' if exact is None else 'exact'} solution, with {held['n_modes']} modes"
    notes += [ladder.body.true_boundary.note] if ladder.body.true_boundary else []
    if any(reference and reference.state is None for reference in references.values()):
        notes.append("U is compared with each element's finest solution, since `exact` gives no later times.")
    return Table(title, rows, "h", "error", ("element",), orders, tuple(notes), _stalled=tuple(stalled))


def held_settings(mesh: Any, operator: Operator, data: CauchyData, settings: dict[str, Any]) -> dict[str, Any]:
    """Return the window, n_modes and epsilon, with those that were left automatic chosen by one default run."""
    names = ("window", "n_modes", "epsilon")
    if all(settings.get(name) not in (None, "auto") for name in names):
        return {name: settings[name] for name in names}
    chosen = reconstruct(mesh, operator, data, **{**settings, "space": None, "check": False}).settings
    return {name: chosen[name] for name in names}
