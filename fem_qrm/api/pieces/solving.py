"""Try the whole body. If it is too much for one solve, halve it, and the halves in turn, until each piece is not."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...base.errors import InputError, collected_warnings, warn
from ...base.executors import submitted
from ...base.progress import Progress
from ...diagnosis.pieces import with_joint_verdict
from ...linalg.threads import one_thread
from ...meshing.body import Body
from ...meshing.regions import Tile
from ...models.reconstruction import Origin, Reconstruction
from ...models.stitching import stitched
from ...planning.histories.sought import sought_in
from ...planning.refusals import Crowded, Margins
from ...planning.resolution import room_to_refine
from ...planning.settings import Settings
from ...planning.sizing import holds_mesh
from ...planning.tuning import MOST_HALVINGS, OVERLAPS_TO_HALVE
from ...problem.data import live_sensors
from ..planner import body_for
from ..result import Result, reconstruction_of
from .cuts import Liveliness
from .problem import Problem


def solved(problem: Problem, executor: Any, progress: Progress) -> Reconstruction:
    """The `executor` runs any pieces. It does not change them."""
    whole = Tile.everywhere(problem.mesh.dim())
    with collected_warnings() as heard:
        outcome = _attempt(problem, _largest_overlap(problem, whole, 0), progress)
    heard += problem.warnings
    if isinstance(outcome, Result):
        return reconstruction_of(outcome)
    body = body_for(problem.mesh, problem.operator, problem.data, problem.settings)
    refine = _halvings_of_cells(body, outcome, problem.settings)
    try:
        with progress.stage("pieces"):
            pieces = _pieces(problem.refined(body.refined(refine)), whole, outcome, executor, progress)
    except InputError:
        # What a piece lacks, the whole may have. If not, its refusal speaks of what the user gave.
        return _in_one(problem, 0.0, progress)
    with progress.stage("stitching"):
        origin = Origin(problem.operator, problem.data, problem.settings, body, pieces)
        found = with_joint_verdict(stitched(origin, problem.mesh, refine), heard)
    for message in found.warnings:
        if message not in heard:
            warn(message)
    return replace(found, timings=dict(progress.timings))


def can_halve(problem: Problem, margins: Margins) -> bool:
    return margins.least_overlap < _largest_overlap(problem, Tile.everywhere(problem.mesh.dim()), 0)


def _halvings_of_cells(body: Body, margins: Margins, settings: Settings) -> int:
    """A cut follows the cells, and no sensor watches what they add to a piece. So they must be small."""
    excess = body.cell_size * body.frame.length / (margins.overlap - margins.least_overlap)
    return 0 if holds_mesh(settings) else int(np.clip(np.ceil(np.log2(excess)), 0, room_to_refine(body)))


def _pieces(
    problem: Problem, whole: Tile, margins: Margins, executor: Any, progress: Progress
) -> tuple[tuple[Tile, Reconstruction], ...]:
    pieces = []
    crowded = [(whole, margins)]
    liveliness = Liveliness.of(problem.data)
    halvings = 0
    while crowded:
        halvings += 1
        halves = [(half, margins) for tile, margins in crowded for half in liveliness.halves(tile, margins)]
        jobs = [
            partial(
                _quiet_attempt,
                problem.within(liveliness.with_overlap(tile, margins), margins),
                _largest_overlap(problem, tile, halvings),
                is_worker=executor is not None,
            )
            for tile, margins in halves
        ]
        outcomes = [(tile, one) for (tile, _), one in zip(halves, _outcomes(jobs, executor, progress), strict=True)]
        pieces += [(tile, reconstruction_of(one)) for tile, one in outcomes if isinstance(one, Result)]
        crowded = [(tile, one) for tile, one in outcomes if isinstance(one, Margins)]
    return tuple(pieces)


def _outcomes(jobs: Sequence[Callable[[], Any]], executor: Any, progress: Progress) -> list[Result | Margins]:
    outcomes: list[Result | Margins] = []
    with submitted(jobs, executor) as waits:
        for wait in waits:
            progress.advance(len(outcomes) / len(jobs))
            outcomes.append(wait())
    return outcomes


def _largest_overlap(problem: Problem, tile: Tile, halvings: int) -> float:
    """Return the overlap up to which halving a tile pays."""
    settings = problem.settings
    # An estimate belongs to all the pieces at once, and a support has cut the problem down already.
    if settings.estimate or settings.support is not None or halvings == MOST_HALVINGS:
        return 0.0
    # So does a history.
    if settings.initial or sought_in(problem.operator, settings.walls):
        return 0.0
    # So does the floor under f.
    if settings.nonnegative and settings.background is None:
        return 0.0
    # Sensors with the wrong number of coordinates are refused later, with advice.
    if problem.data.points.shape[1] != problem.mesh.dim():
        return 0.0
    sensors = problem.data.points[live_sensors(problem.data) & tile.holds(problem.data.points)]
    return float(np.ptp(sensors, axis=0).max() / OVERLAPS_TO_HALVE)


def _quiet_attempt(problem: Problem, largest_overlap: float, is_worker: bool) -> Result | Margins:
    # Workers share the cores, so none of them may take more than one.
    with one_thread(throughout=is_worker), collected_warnings(silent=True):
        return _attempt(problem, largest_overlap, Progress())


def _attempt(problem: Problem, largest_overlap: float, progress: Progress) -> Result | Margins:
    """Return the result, or else the margins for the problem's halves."""
    try:
        return Result(_in_one(problem, largest_overlap, progress))
    except Crowded as crowded:
        if crowded.margins.least_overlap < largest_overlap:
            return crowded.margins
        raise InputError(str(crowded)) from None


def _in_one(problem: Problem, largest_overlap: float, progress: Progress) -> Reconstruction:
    return problem.runner(progress, largest_overlap).run([problem.data], progress)[0]
