"""Reconstruct initial states with finite elements."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from ..base.errors import collected_warnings, warn
from ..base.progress import Progress
from ..base.validation import Array, require_type
from ..diagnosis.confirmation import unconfirmed
from ..diagnosis.corrected import diagnose, fits_as_bounded
from ..diagnosis.doubts import remarks_on_prior, undetermined, unresolved, unwatched
from ..diagnosis.findings import Findings, verdict_of
from ..diagnosis.forward_check import Origin
from ..diagnosis.inputs import report_gaps, require_matching_flux, warn_of_missing_ambient
from ..diagnosis.paper import diagnose_paper
from ..diagnosis.screening.saturation import screened_record
from ..linalg.threads import one_thread
from ..meshing.embedding import embedding_of
from ..meshing.intake.fields import mesh_and_operator
from ..meshing.simplices import is_curved
from ..models.corrected.model import CorrectedModel
from ..models.corrected.outcome import solution_of
from ..models.paper.model import QuasiReversibility
from ..models.quantities import with_capacity
from ..models.reconstruction import Reconstruction
from ..models.solution import Solution
from ..planning.record import Record
from ..planning.setup import CorrectedSetup, Setup
from ..problem.data import require_same_layout
from ..problem.linearisation import linearisation_of
from ..problem.operator import Operator
from ..problem.scaling import with_factors
from ..sensors.positions import placed_on
from .display import shown_progress
from .planner import body_for, checked_settings, plan
from .record import CauchyData
from .result import Result

_RECORDS_AT_ONCE = 32


@dataclass(frozen=True)
class _Answer:
    setup: Setup
    unknowns: int
    solution: Solution
    findings: Findings | None
    factors: dict[str, float]
    factor_covariance: Array
    doubts: list[str]
    notes: Sequence[str] = ()
    spots: Any = None


def reconstruct(mesh: Any, operator: Operator, data: CauchyData, **settings: Any) -> Result:
    """Recover the initial state from a record.

    Every setting has an automatic default, and the result lists what was chosen.

    Parameters
    ----------
    mesh : scikit-fem or meshio mesh
    operator : Operator
    data : CauchyData
    model : {"qrm", "corrected"}
        The paper's truncated model, or the one that keeps the term it drops. The default is the first if it can
        take the input and the body has no axis, and otherwise the second. The notes say which and why.
    start : float
        The time of f on the record's clock: before, at or after the first sample. The default is zero.
    lag : float or array_like of shape (m,)
        The first-order time constant of the value sensors.
    support : formula, function or subdomain name
        Where f may differ from the background, such as ``"hypot(x, y) < 45"``.
    release : float or Series
        The source delivered f, above the background, evenly over this time from `start`, or at a rate of this shape.
    estimate : list of str
        Guesses, each to be scaled by one factor: "A", "b", "c", "capacity", "heating", "robin" and "neumann".
        "A:steel" is one material's or wall's, "heating:0" one term's, and "A:each" gives each a factor of its own.
    at_rest : bool
        The body was uniform before `start`, so the samples from then calibrate each sensor's offset.
    check : bool
        Test the answer against the record, and warn if it fails. On by default.
    element : {"p1", "p2", "morley", "argyris"}
        The last two are for the default model in 2D, with continuous A.
    n_modes : int
        The number N of time modes. For the corrected model, that of the spans in which samples are averaged.
    window : float
        How much of the record to use, in its unit of time.
    epsilon : float
        The weight of the regularisation, in scaled variables.
    norm : {"l2", "h1", "h2", "h3"}
        The default model's regularisation norm: up to "h1" for P1, "h2" for P2 and Morley, "h3" for Argyris.
    prior : {"smooth", "spots", "tv", "flat"}
        The corrected model's prior. "spots" seeks a few compact sources, and lists them in `Result.spots`. Total
        variation suits sharp edges, and "flat" adds that all plateaus have one height.
    nonnegative : bool
        Keep f at or above the background, in the corrected model.
    noise : Noise
        The errors of the readings, as far as they are known.
    walls : wall, or dict of walls by boundary tag
        Known parts of the boundary, for the corrected model: ``"insulated"``, `Fixed`, `Robin` or `Neumann`.
    background : float
        The level that the source stands on. The default is the ambient of the walls, if they name just one, and is
        otherwise found from the record.
    space : {"reduced", "full"}
        Solve in a few hundred smooth functions, or in the whole finite-element space.
        Naming an element implies "full". The corrected model always uses the whole space.
    keep_weights : bool
        Let a `Solver` reuse the corrected model's noise levels, prior and estimates for further records. Spots are
        always sought afresh.
    refine : int
        How many times to halve the mesh's edges, with new boundary nodes on the true boundary. The default
        refines only a mesh that is too coarse.
    rate : float
        The exponent of the time basis over the window, by default 1. The paper's is its T.
    backend : {"scipy", "cholmod"}
        The sparse Cholesky factorisation for the full space.
    memory_limit : float
        Refuse to need more gigabytes than this. The default is the free memory.
    progress : bool
        Show progress. The default does in a terminal or notebook.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If the input cannot be used. Doubtful input gives a `ReliabilityWarning`.

    Examples
    --------
    >>> disk = qrm.gallery.problem("disk")
    >>> result = qrm.reconstruct(disk.mesh, disk.operator, qrm.add_noise(disk.data, 0.05))
    >>> disk.error(result) < 0.06
    True
    """
    return Solver(mesh, operator, data, **settings).solve()


class Solver:
    """Does the costly set-up once, for many records with the same sensors and times.

    Parameters
    ----------
    mesh, operator, data, **settings
        As for `reconstruct`. Automatic settings are chosen for `data`, and then kept. The corrected model solves
        `data` to choose its resolution, and gives a later record finer splines on the same mesh if it needs them.

    Examples
    --------
    >>> disk = qrm.gallery.problem("disk")
    >>> solver = qrm.Solver(disk.mesh, disk.operator, disk.data)
    >>> results = solver.solve_many([qrm.add_noise(disk.data, 0.05, seed=seed) for seed in range(3)])
    >>> [disk.error(result) < 0.06 for result in results]
    [True, True, True]
    """

    def __init__(self, mesh: Any, operator: Operator, data: CauchyData, **settings: Any) -> None:
        require_type("data", data, CauchyData)
        chosen = checked_settings(settings)
        with one_thread(), collected_warnings() as self._warnings, shown_progress(chosen.progress) as progress:
            with progress.stage("set-up"):
                mesh, operator = mesh_and_operator(mesh, operator)
                data = placed_on(mesh, data)
                self._body = body_for(mesh, operator, data, chosen)
                self._setup, self._first, self._notes = plan(self._body, data, chosen)
            self._model: CorrectedModel | QuasiReversibility
            if isinstance(self._setup, CorrectedSetup):
                self._model = CorrectedModel(self._setup, self._first, progress)
                self._setup = self._model.setup
            else:
                self._model = QuasiReversibility(self._setup, self._first, progress)
        self._data, self._mesh, self._given = data, mesh, settings
        self._kept_findings: Findings | None = None
        self._embedding = embedding_of(mesh)
        self._timings = progress.timings

    def solve(self, data: CauchyData | None = None) -> Result:
        """Reconstruct from one record.

        Parameters
        ----------
        data : CauchyData, optional
            With the sensors and times of the solver's own record, which is the default.

        Returns
        -------
        Result
        """
        return self.solve_many([self._data if data is None else data])[0]

    def solve_many(self, records: Iterable[CauchyData]) -> list[Result]:
        """Reconstruct from several records. For the default model this costs less than one by one.

        Parameters
        ----------
        records : iterable of CauchyData

        Returns
        -------
        list of Result
        """
        records = list(records)
        for data in records:
            require_type("data", data, CauchyData)
        records = [placed_on(self._mesh, data) for data in records]
        for data in records:
            require_same_layout(data, self._data)
            require_matching_flux(data, self._body.operator)
        settings, body = self._setup.settings, self._body
        is_served = [
            body.linearisation.serves(linearisation_of(body.operator, settings.walls, data, settings.background))
            for data in records
        ]
        shared = iter(self._solved(list(compress(records, is_served))))
        # The linear equation that suits one range of u may lead the iteration astray in another.
        given = self._given | {"refine": self._setup.sizing.refine}
        return [
            next(shared) if served else reconstruct(self._mesh, body.operator, data, **given)
            for data, served in zip(records, is_served, strict=True)
        ]

    def _solved(self, records: list[CauchyData]) -> list[Result]:
        results = []
        with one_thread(), shown_progress(self._setup.settings.progress) as progress:
            for first in range(0, len(records), _RECORDS_AT_ONCE):
                batch = [self._screened(data) for data in records[first : first + _RECORDS_AT_ONCE]]
                progress.timings.clear()
                answers = self._answers([record for record, _ in batch], progress)
                each = {name: seconds / len(batch) for name, seconds in progress.timings.items()}
                results += [
                    self._result(*entry, answer, self._timings | each)
                    for entry, answer in zip(batch, answers, strict=True)
                ]
        return results

    def __repr__(self) -> str:
        entries = _settings(self._setup) | self._sizes(self._setup, self._model.unknowns)
        return f"Solver({', '.join(f'{name}={entry!r}' for name, entry in entries.items())})"

    def _sizes(self, setup: Setup, unknowns: int) -> dict[str, int]:
        mesh = setup.result_space.mesh
        return {
            "vertices": int(mesh.nvertices),
            "cells": int(mesh.nelements),
            "sensors": len(self._data.points),
            "samples": len(setup.window.columns),
            "unknowns": unknowns,
        }

    def _screened(self, data: CauchyData) -> tuple[Record, list[str]]:
        """Return a record ready for the model, and the warnings about it."""
        setup = self._setup
        is_paper = isinstance(self._model, QuasiReversibility)
        with collected_warnings() as heard:
            record = self._first if data is self._data else screened_record(setup, data)
            for message in record.doubts:
                warn(message)
            used = record.live
            if is_paper:
                used = {name: ~np.isnan(setup.projected(getattr(record, name), name)[:, 0]) for name in used}
            report_gaps(record, used, expects_both=is_paper)
            warn_of_missing_ambient(setup, record)
        return record, heard

    def _answers(self, records: list[Record], progress: Progress) -> list[_Answer]:
        model, wanted, answers = self._model, self._setup.settings.check, []
        findings: Findings | None
        if isinstance(model, QuasiReversibility):
            for record, (solution, f, layer) in zip(records, model.solve(records, progress), strict=True):
                with progress.stage("check"):
                    findings = _unsettled(solution)
                    if wanted and not findings:
                        findings = diagnose_paper(model, record, solution, f, layer)
                answers.append(_Answer(self._setup, model.unknowns, solution, findings, {}, np.zeros((0, 0)), []))
            return answers
        for record in records:
            inference = model.infer(record, progress)
            posterior = inference.posterior
            with progress.stage("solve"):
                solution, source = solution_of(inference)
            with progress.stage("check"):
                # A record that fits the kept weights shares the first one's operator, and so its findings.
                # Positivity may still keep its picture from fitting.
                if solution.iteration.trouble:
                    findings = _unsettled(solution)
                elif wanted and not (model.reuses_weights(inference) and fits_as_bounded(inference, source)):
                    findings = diagnose(inference, solution, source)
                    self._kept_findings = findings if model.keeps(inference) else self._kept_findings
                else:
                    findings = self._kept_findings and replace(self._kept_findings, measures={}, needs_confirming=False)
            remarks = remarks_on_prior(inference)
            doubts = [
                *undetermined(posterior, solution.estimates),
                *unresolved(posterior),
                *unwatched(posterior),
                *remarks.doubts,
            ]
            factors = posterior.factors, posterior.factor_covariance
            answers.append(
                _Answer(
                    posterior.setup,
                    posterior.splines.size,
                    solution,
                    findings,
                    *factors,
                    doubts,
                    remarks.notes,
                    partial(posterior.prior.spots, posterior.of_latent),
                )
            )
        return answers

    def _result(self, record: Record, heard: list[str], answer: _Answer, timings: dict[str, float]) -> Result:
        setup, data, solution = answer.setup, record.data, answer.solution
        if not np.isfinite(solution.initial).all():
            raise FloatingPointError("The solution overflowed. Rescale the data to more ordinary magnitudes.")
        if setup.to_result is not None:
            solution = solution.interpolated(setup.to_result)
        findings = answer.findings or Findings()
        for message in [*findings.failures, *findings.doubts, *answer.doubts]:
            warn(message)
        warnings = tuple(dict.fromkeys([*findings.failures, *findings.doubts, *answer.doubts, *self._warnings, *heard]))
        found = Reconstruction(
            frame=setup.body.frame,
            space=setup.result_space.bare,
            embedding=self._embedding,
            is_bent=is_curved(setup.result_space.mesh) and not is_curved(self._mesh),
            solution=replace(solution, misfits=solution.misfits | findings.measures),
            start=setup.window.start,
            sensors=data.points,
            settings=_settings(setup) | solution.chosen | {"background": solution.background},
            sizes=self._sizes(setup, answer.unknowns),
            timings=timings,
            warnings=warnings,
            notes=(*data.notes, *self._notes, *findings.notes, *answer.notes),
            verdict=verdict_of(answer.findings, warnings),
            units=data.units,
            epoch=data.epoch,
            resolution=findings.resolution,
            objection=findings.objection,
        )
        found = with_capacity(found, setup.body.operator, answer.factors, answer.factor_covariance)
        found = replace(found, spots=answer.spots(found)) if answer.spots else found
        origin = Origin(setup.body.operator, data, setup.settings, self._body)
        if found.verdict == "passed" and findings.needs_confirming:
            found = _confirmed(found, origin, answer.factors)
        return Result(found, origin, answer.factors)


def _confirmed(found: Reconstruction, origin: Origin, factors: dict[str, float]) -> Reconstruction:
    operator, walls = with_factors(origin.operator, origin.settings.walls, factors)
    started = time.perf_counter()
    doubt = unconfirmed(found, Origin(operator, origin.data, replace(origin.settings, walls=walls)))
    timings = found.timings | {"check": found.timings["check"] + time.perf_counter() - started}
    if not doubt:
        return replace(found, timings=timings)
    warn(doubt)
    return replace(found, timings=timings, warnings=(doubt,), verdict="doubtful")


def _unsettled(solution: Solution) -> Findings | None:
    """An iteration that did not settle fails, whether or not the answer is to be tested."""
    return Findings(failures=[solution.iteration.failure]) if solution.iteration.trouble else None


def _settings(setup: Setup) -> dict[str, Any]:
    given, sizing = setup.settings, setup.sizing
    settings: dict[str, Any] = {
        "model": given.model,
        "element": setup.space.name,
        "space": sizing.kind,
        "refine": sizing.refine,
        "window": setup.window.length,
        "n_modes": setup.window.n_modes,
        "rate": given.rate,
    }
    settings |= {"at_rest": True} if given.at_rest else {}
    if given.model == "corrected":
        settings |= {} if given.lag is None else {"lag": given.lag.tolist()}
        settings |= {} if given.release is None else {"release": given.release}
        return settings | {"prior": given.prior, "nonnegative": given.nonnegative}
    return settings | ({"backend": sizing.plan.backend} if sizing.plan else {})
