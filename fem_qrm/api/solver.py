"""Reconstruct initial states with finite elements."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..base.errors import collected_warnings, warn
from ..base.validation import require_type
from ..diagnosis.forward_check import Origin
from ..diagnosis.screening import screened_record
from ..linalg.threads import one_blas_pool
from ..meshing.build import as_mesh
from ..meshing.plane import plane_of
from ..models.corrected.model import CorrectedModel
from ..models.paper.model import QuasiReversibility
from ..models.reconstruction import Reconstruction
from ..models.solution import Solution
from ..planning.settings import parse_settings
from ..planning.setup import Record, prepare
from ..problem.data import require_same_layout
from ..problem.operator import Operator
from .display import shown_progress
from .record import CauchyData
from .result import Result

_RECORDS_AT_ONCE = 32


def reconstruct(mesh: Any, operator: Operator, data: CauchyData, **settings: Any) -> Result:
    """Recover the initial state from a boundary record.

    Every setting has an automatic default, and the result lists what was chosen.

    Parameters
    ----------
    mesh : scikit-fem or meshio mesh
    operator : Operator
    data : CauchyData
    model : {"qrm", "corrected"}
        The paper's truncated model (the default), or the one that keeps the term it drops.
    element : {"p1", "p2", "morley", "argyris"}
        The last two are for the default model in 2D, with continuous A.
    n_modes : int
        The number N of time modes.
    window : float
        How much of the record to use, in its unit of time.
    epsilon : float
        The weight of the regularisation, in scaled variables.
    norm : {"l2", "h1", "h2", "h3"}
        The default model's regularisation norm: up to "h1" for P1, "h2" for P2 and Morley, "h3" for Argyris.
    prior : {"smooth", "tv"}
        The corrected model's prior. Total variation suits sources with sharp edges.
    nonnegative : bool
        Keep f at or above the background, in the corrected model.
    noise : Noise
        The noise levels, if known.
    walls : wall, or dict of walls by boundary tag
        Known parts of the boundary, for the corrected model: ``"insulated"``, `Fixed` or `Robin`.
    background : float
        The level that the source stands on. The default is the median of the sensors' first values.
    space : {"reduced", "full"}
        Solve in a few hundred smooth functions, or in the whole finite-element space.
        For the default model, naming an element implies "full".
    refine : int
        How many times to halve the mesh's edges. The default refines only a mesh that is too coarse.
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
        As for `reconstruct`. Automatic settings are chosen for `data`, and then kept.

    Examples
    --------
    >>> disk = qrm.gallery.problem("disk")
    >>> solver = qrm.Solver(disk.mesh, disk.operator, disk.data)
    >>> results = solver.solve_many([qrm.add_noise(disk.data, 0.05, seed=seed) for seed in range(3)])
    >>> [disk.error(result) < 0.06 for result in results]
    [True, True, True]
    """

    def __init__(self, mesh: Any, operator: Operator, data: CauchyData, **settings: Any) -> None:
        require_type("operator", operator, Operator)
        require_type("data", data, CauchyData)
        chosen = parse_settings(settings)
        with one_blas_pool(), collected_warnings() as self._warnings, shown_progress(chosen.progress) as progress:
            with progress.stage("set-up"):
                mesh = as_mesh(mesh)
                self._setup = prepare(mesh, operator, data, chosen)
            model = CorrectedModel if chosen.model == "corrected" else QuasiReversibility
            self._model = model(self._setup, screened_record(self._setup, data), progress)
        self._data, self._plane, self._timings = data, plane_of(mesh), progress.timings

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
        records, results = list(records), []
        for data in records:
            require_type("data", data, CauchyData)
            require_same_layout(data, self._data)
        with one_blas_pool(), shown_progress(self._setup.settings.progress) as progress:
            for first in range(0, len(records), _RECORDS_AT_ONCE):
                batch = [screened_record(self._setup, data) for data in records[first : first + _RECORDS_AT_ONCE]]
                progress.timings.clear()
                solutions = self._model.solve(batch, progress)
                each = {name: seconds / len(batch) for name, seconds in progress.timings.items()}
                results += [self._result(*pair, self._timings | each) for pair in zip(batch, solutions, strict=True)]
        return results

    def __repr__(self) -> str:
        entries = self._settings() | self._sizes()
        return f"Solver({', '.join(f'{name}={entry!r}' for name, entry in entries.items())})"

    def _settings(self) -> dict[str, Any]:
        setup = self._setup
        given, sizing = setup.settings, setup.sizing
        settings = {
            "model": given.model,
            "element": setup.space.name,
            "space": sizing.kind,
            "refine": sizing.refine,
            "window": setup.window.length,
            "n_modes": setup.window.basis.size,
            "rate": given.rate,
        }
        if given.model == "corrected":
            return settings | {"prior": given.prior, "nonnegative": given.nonnegative}
        return settings | ({"backend": sizing.plan.backend} if sizing.plan else {})

    def _sizes(self) -> dict[str, int]:
        mesh = self._setup.body.mesh
        return {
            "vertices": int(mesh.nvertices),
            "cells": int(mesh.nelements),
            "sensors": len(self._data.points),
            "samples": len(self._setup.window.columns),
            "unknowns": self._model.unknowns,
        }

    def _result(self, record: Record, solution: Solution, timings: dict[str, float]) -> Result:
        setup, data = self._setup, record.data
        for doubt in record.doubts:
            warn(doubt)
        if not np.isfinite(solution.initial).all():
            raise FloatingPointError("The solution overflowed. Rescale the data to more ordinary magnitudes.")
        origin = Origin(setup.body.operator, data, setup.settings.walls, setup.settings.noise)
        settings = self._settings() | solution.chosen | {"background": solution.background}
        return Result(
            Reconstruction(
                setup.body.frame,
                setup.space.bare,
                self._plane,
                solution,
                setup.window.start,
                data.points,
                settings,
                self._sizes(),
                timings,
                (*self._warnings, *record.doubts, *solution.warnings),
            ),
            origin,
        )
