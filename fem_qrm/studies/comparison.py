"""Finite elements against the paper's finite differences."""

from functools import partial
from typing import Any

import numpy as np

from ..api.differences import FiniteDifferenceSolver
from ..api.record import CauchyData
from ..api.solver import reconstruct
from ..base.validation import Array, one_of, whole_number
from ..elements.families.registry import FAMILIES
from ..elements.sampling import Sample
from ..meshing import domains, simplices
from ..meshing.frame import Frame
from ..meshing.intake.fields import mesh_and_operator
from ..meshing.locate import Locator
from ..meshing.simplices import Mesh
from ..problem.operator import Operator
from .convergence import held_settings
from .running import Outcome, Sampled, as_list, run_jobs, true_values
from .table import Row, Table

# How many grid steps one cell spans, so that all have a similar number of unknowns.
_STEPS_PER_CELL = {"p1": 1, "p2": 2, "morley": 2, "argyris": 4}
_NEGLIGIBLE = 1e-9


def compare_with_differences(
    mesh: Any,
    operator: Operator,
    data: CauchyData,
    *,
    grids: Any = (21, 41, 81),
    element: Any = tuple(FAMILIES),
    n_modes: int | None = None,
    window: float | None = None,
    background: float | None = None,
    truth: Any = None,
    executor: Any = None,
) -> Table:
    """Solve by finite elements and by finite differences on the same data, refining both together.

    Both use the same continuous basis, window and N, and a negligible epsilon. The differences impose the
    flux to second order.

    Parameters
    ----------
    mesh, operator, data
        As for `FiniteDifferenceSolver`: a square, with any A, b and c.
    grids : list of int
        Nodes along a side. P1 uses the same grid, P2 and Morley cells of two steps, and Argyris of four.
    element : str or list of str
    n_modes, window, background : optional
        The defaults are those of `reconstruct`.
    truth : coefficient or Result, optional
        The true f, or the limit that both should reach.
    executor : concurrent.futures.Executor, optional

    Returns
    -------
    Table
        With the columns element, grid, unknowns, difference (relative, in L2) and seconds. With `truth`, ``error`` is
        that of the elements, and ``differences_error`` that of the differences on the same grid. The plot then shows
        those errors beside the difference.
    """
    mesh, operator = mesh_and_operator(mesh, operator)
    grids = [whole_number("A grid", grid, 9, 2001) for grid in as_list("grids", grids)]
    elements = [one_of("element", name, FAMILIES) for name in as_list("element", element)]
    held = held_settings(
        mesh, operator, data, {"n_modes": n_modes, "window": window, "epsilon": _NEGLIGIBLE, "model": "qrm"}
    )
    shared: dict[str, Any] = held | {"rate": 1.0, "background": background, "progress": False}
    # This refuses at once what the differences cannot represent.
    FiniteDifferenceSolver(mesh, operator, data, grid=7, **shared)
    frame, sample = Frame.around(simplices.vertices(mesh)), Sample.of(mesh)
    reference = None if truth is None else true_values(truth, mesh, sample)
    jobs = [partial(_by_differences, mesh, operator, data, shared | {"grid": grid}, sample.points) for grid in grids]
    for name in elements:
        for grid in grids:
            size = 2 * frame.length * _STEPS_PER_CELL[name] / (grid - 1)
            square = domains.rectangle(frame.centre - frame.length, frame.centre + frame.length, size=size)
            settings = shared | {"element": name, "refine": 0, "norm": "l2", "model": "qrm", "check": False}
            jobs.append(partial(_by_elements, _with_regions_of(mesh, square), operator, data, settings, sample.points))
    outcomes = run_jobs(jobs, executor)
    rows = []
    for number, run in enumerate(outcomes[len(grids) :]):
        other, difference = outcomes[number % len(grids)], float("nan")
        if run.value and other.value:
            difference = sample.relative_error(run.value.f, other.value.f, other.value.background)
        row: Row = {"element": elements[number // len(grids)], "grid": grids[number % len(grids)]}
        row |= {"unknowns": run.value and run.value.unknowns, "difference": difference}
        if reference is not None:
            row |= {"error": _error(run, sample, reference), "differences_error": _error(other, sample, reference)}
        row |= run.notes()
        rows.append(row | ({"failure": f"Finite differences: {other.failure}"} if other.failure else {}))
    title = (
        f"Finite elements against finite differences, with {held['n_modes']} modes on a window of {held['window']:.4g}"
    )
    if reference is None:
        return Table(title, rows, "grid", "difference", ("element",))
    # The difference alone would rank the elements by how like the finite differences they are.
    rival = ("finite differences", "differences_error")
    return Table(title, rows, "grid", "error", ("element",), _beside=("difference",), _rival=rival)


def _error(run: Outcome, sample: Sample, reference: Array) -> float:
    return sample.relative_error(run.value.f, reference, run.value.background) if run.value else float("nan")


def _with_regions_of(given: Mesh, square: Mesh) -> Mesh:
    """Give each cell the subdomains of the given cell that holds its centre."""
    if not given.subdomains:
        return square
    holders = Locator(given.p.T[given.t.T]).locate(square.p.T[square.t.T].mean(axis=1)).cells
    regions = {name: np.flatnonzero(np.isin(holders, cells)) for name, cells in given.subdomains.items()}
    return simplices.with_tags(square, regions, {})


def _by_elements(mesh: Any, operator: Operator, data: CauchyData, settings: dict[str, Any], points: Array) -> Sampled:
    return Sampled.of(reconstruct(mesh, operator, data, **settings), points)


def _by_differences(
    mesh: Any, operator: Operator, data: CauchyData, settings: dict[str, Any], points: Array
) -> Sampled:
    solver = FiniteDifferenceSolver(mesh, operator, data, basis="continuous", neumann_order=2, **settings)
    return Sampled.of(solver.solve(), points)
