"""Reconstruct initial states with finite elements."""

from collections.abc import Iterable
from functools import cached_property
from itertools import compress
from typing import Any, cast

import numpy as np

from ..base.errors import InputError
from ..base.executors import require_executor
from ..base.validation import require_type
from ..diagnosis.inputs import require_matching_flux
from ..linalg.threads import one_thread
from ..meshing.intake.fields import field_on
from ..methods.corrected import CorrectedMethod
from ..methods.paper import PaperMethod
from ..problem.data import require_same_layout
from ..problem.history import Unknown
from ..problem.linearisation import linearisation_of
from ..problem.operator import Operator
from ..sensors.positions import placed_on
from .display import shown_progress
from .pieces.problem import Problem
from .pieces.solving import solved
from .planner import checked_settings
from .record import CauchyData
from .result import Result
from .system import LeastSquaresSystem


def reconstruct(mesh: Any, operator: Operator, data: CauchyData, *, executor: Any = None, **settings: Any) -> Result:
    """Recover the initial state from a record, and any `Unknown` histories of the walls and the heating.

    Every setting has an automatic default, and the result lists what was chosen.

    Parameters
    ----------
    mesh : scikit-fem or meshio mesh
    operator : Operator
    data : CauchyData
    model : {"qrm", "corrected"}
        The paper's truncated model, or the one that keeps the term it drops. The default is the first if it can
        take the input and the body has no axis, and otherwise the second. The notes say which and why. Only if it is
        named does the paper's model take Cauchy data on a part of the boundary.
    initial : number, formula, function, dict by subdomain, or array on the mesh
        The initial state, if it is known and only `Unknown` histories or an `estimate` are sought.
    start : float
        The time of f on the record's clock: before, at or after the first sample. The default is zero.
    lag : float or array_like of shape (m,)
        The first-order time constant of the value sensors.
    support : formula, function or subdomain name
        Where f may differ from the background, such as ``"hypot(x, y) < 45"``.
    release : float or Series
        The source delivered f, above the background, evenly over this time from `start`, or at a rate of this shape.
    estimate : list of str, or dict
        Guesses, each to be scaled by one factor: "A", "b", "c", "capacity", "heating", "contact", "robin" and
        "neumann". "A:steel" is one material's or wall's, "heating:0" one term's, "contact:chip/sink" one contact's, and
        "A:each" gives each a factor of its own.
        "start" is the time of f. A dict gives each its prior standard deviation: ``{"A": 0.08, "start": 2.0}`` means 8%
        of A, and two units of time.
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
        The weight of the regularisation, in scaled variables. It fixes the corrected model's prior, whose error bars
        are then often too narrow.
    norm : {"l2", "h1", "h2", "h3"}
        The default model's regularisation norm: up to "h1" for P1, "h2" for P2 and Morley, "h3" for Argyris.
    weight : formula, function, number or dict by subdomain
        The paper's model multiplies its squared residual by this, as by a Carleman weight. It must be positive.
    prior : {"smooth", "spots", "tv", "flat"}
        The corrected model's prior. "spots" seeks a few compact sources, and lists them in `Result.spots`. Total
        variation suits sharp edges, and "flat" adds that all plateaus have one height.
    nonnegative : bool
        Keep f at or above the background, in the corrected model.
    noise : Noise
        The errors of the readings, as far as they are known.
    walls : wall, or dict of walls by boundary tag
        Known parts of the boundary, for the corrected model: ``"insulated"``, `Fixed`, `Robin` or `Neumann`. What
        drives one of the last three may be `Unknown`, and is then found in `Result.histories`.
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
        refines only a mesh that is too coarse, and in the corrected model the cells round a narrow source.
    rate : float
        The exponent of the time basis over the window, by default 1. The paper's is its T.
    backend : {"scipy", "cholmod"}
        The sparse Cholesky factorisation for the full space.
    memory_limit : float
        Refuse to need more gigabytes than this. The default is the free memory.
    progress : bool
        Show progress. The default does in a terminal or notebook.
    executor : concurrent.futures.Executor, optional
        The corrected model cuts a body into pieces if it has too many narrow sources for one solve, or needs too much
        memory. They run here, and by default one after another. The result is the same.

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
    require_executor(executor)
    require_type("data", data, CauchyData)
    chosen = checked_settings(_with_initial_field(mesh, settings))
    with one_thread(), shown_progress(chosen.progress) as progress:
        return Result(solved(Problem.of(mesh, operator, data, chosen, progress), executor, progress))


class Solver:
    """Does the costly set-up once, for many records with the same sensors and times.

    Parameters
    ----------
    mesh, operator, data, **settings
        As for `reconstruct`. Automatic settings are chosen for `data`, and then kept. The corrected model solves
        `data` to choose its resolution, and gives a later record finer splines on the same mesh if it needs them. It
        never cuts the body into pieces.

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
        settings = _with_initial_field(mesh, settings)
        chosen = checked_settings(settings)
        with one_thread(), shown_progress(chosen.progress) as progress:
            problem = Problem.of(mesh, operator, data, chosen, progress)
            self._runner = problem.runner(progress)
        assert isinstance(self._runner.method, CorrectedMethod | PaperMethod) and self._runner.origin.body
        self._method = self._runner.method
        self._body = self._runner.origin.body
        self._setup = self._method.setup
        self._data = cast(CauchyData, problem.data)
        self._mesh = problem.mesh
        self._given = settings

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
        settings = self._setup.settings
        body = self._body
        is_served = [
            body.linearisation.serves(linearisation_of(body.operator, settings.walls, data, settings.background))
            for data in records
        ]
        with one_thread(), shown_progress(settings.progress) as progress:
            shared = map(Result, self._runner.run(list(compress(records, is_served)), progress))
        # The linear equation that suits one range of u may lead the iteration astray in another.
        sizing = self._setup.sizing
        given = self._given | ({} if sizing.is_graded else {"refine": sizing.refine})
        return [
            next(shared) if served else reconstruct(self._mesh, body.operator, data, **given)
            for data, served in zip(records, is_served, strict=True)
        ]

    @cached_property
    def system(self) -> LeastSquaresSystem:
        """The paper's least-squares system for the solver's own record, term by term."""
        if not isinstance(self._method, PaperMethod):
            raise InputError(
                "Only the paper's model has a least-squares system, and this solver uses the corrected one. Pass "
                "model='qrm', or see ForwardModel."
            )
        with one_thread():
            return LeastSquaresSystem(self._runner, self._method, self._data)

    def __repr__(self) -> str:
        entries = self._setup.reported_settings() | self._setup.reported_sizes() | {"unknowns": self._method.unknowns}
        return f"Solver({', '.join(f'{name}={entry!r}' for name, entry in entries.items())})"


def _with_initial_field(mesh: Any, settings: dict[str, Any]) -> dict[str, Any]:
    """Values on the mesh become a function, which survives renumbering and refining."""
    initial = settings.get("initial")
    if isinstance(initial, Unknown):
        return settings | {"initial": None}
    if isinstance(initial, Result):
        raise InputError("initial cannot be a result. Give its state at the mesh's nodes: result.state(mesh.p.T, t).")
    if isinstance(initial, np.ndarray | list | tuple) and np.iterable(initial):
        return settings | {"initial": field_on(mesh, "initial", initial)}
    return settings
