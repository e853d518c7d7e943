"""A reconstruction as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..base import limits
from ..base.clock import Calendar
from ..base.errors import InputError, format_point
from ..base.validation import Array, one_of, point_array, real_array
from ..elements.cuts import opened
from ..elements.families.lagrange import P1
from ..elements.quadrature import rows_matrix
from ..elements.space import Space
from ..forward.time_grid import Tabulated
from ..linalg.memory import require_room_for
from ..meshing import simplices
from ..meshing.body import Body
from ..meshing.embedding import Embedding, with_embedding, without_idle_coordinates
from ..meshing.frame import Frame
from ..meshing.regions import Tile
from ..meshing.simplices import Mesh
from ..planning.settings import Settings
from ..planning.setup import Setup
from ..problem.data import Readings
from ..problem.operator import Operator
from ..problem.scaling import with_factors
from ..problem.time_basis import UnitBasis
from .estimates import Estimate, Spot
from .fit.account import Account
from .fit.residuals import Residuals
from .forecast.outlook import Outlook
from .histories import FoundHistory, with_histories
from .iteration import Iteration
from .spread import Spread

# Where the harmonic measure of the watched boundary is less than this, a source loses much of its height.
SUPPORTED = 0.5


@dataclass(frozen=True)
class Origin:
    """The problem that a result came from. It is not saved, since an operator may hold functions.

    `body` is the scaled one, before any refinement. If it was solved in `pieces`, each speaks for its tile.
    """

    operator: Operator
    data: Readings
    settings: Settings
    body: Body | None = None
    pieces: tuple[tuple[Tile, "Reconstruction"], ...] = ()


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """What every model returns, and all that is behind a `Result`, which documents the rest of it.

    u = background + coefficients @ basis(scaled time), on a scaled space that `frame` maps back.

    Attributes
    ----------
    start : the time of the initial state
    coefficients : shape (n, J), for the J functions of time in `basis`
    f : the initial state less the background, shape (n,)
    sensors : their positions, shape (m, d)
    residuals : those of the samples, unless the result was loaded from a file
    f_std, spread : the standard deviation of f, shape (n,), and its whole posterior, if the model gives them
    lcurve : rows of (epsilon, misfit, norm of f), if they came with the solve
    harmonic_measure : with Cauchy data on a part of the boundary, that part's at the vertices
    factors : those that were estimated, even the ones that `estimates` does not report
    iteration : how the nonlinear terms were taken in, if there are any
    content : with a capacity, the weights of the unknowns in the integrals of capacity f, and of it times each scaled
        coordinate, shape (n, 1 + d)
    capacity_std : what the doubt in an estimated capacity adds to the standard deviation of the total
    origin, inputs, outlook, account : the problem as it was given, or else what a saved result keeps of that
    objection : the warning, if any, that a forward check of the same problem must repeat
    resolution : if the peak is only a lower bound, the width below which the record resolves nothing there
    is_bent : whether the user's cells were straight, and those of the space were bent to the true boundary
    given_cells : the user's, shape (c, d + 1), if some of them were refined more than others
    """

    frame: Frame
    space: Space
    start: float
    basis: UnitBasis | Tabulated
    background: float
    coefficients: Array
    f: Array
    sensors: Array
    settings: dict[str, Any]
    sizes: dict[str, int]
    misfits: dict[str, float]

    residuals: Residuals | None = None
    f_std: Array | None = None
    spread: Spread | None = None
    lcurve: Array | None = None
    harmonic_measure: Array | None = None
    noise: dict[str, float] = field(default_factory=dict)
    estimates: dict[str, Estimate] = field(default_factory=dict)
    factors: dict[str, float] = field(default_factory=dict)
    spots: tuple[Spot, ...] = ()
    histories: Mapping[str, FoundHistory] = field(default_factory=dict)
    iteration: Iteration = field(default_factory=Iteration)
    content: Array | None = None
    capacity_std: float = 0.0
    log_evidence: float | None = None

    verdict: str = "unchecked"
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    objection: str = ""
    resolution: float | None = None
    timings: dict[str, float] = field(default_factory=dict)

    origin: Origin | None = None
    inputs: dict[str, Any] | None = None
    outlook: Outlook | None = None
    account: Account | None = None
    embedding: Embedding | None = None
    is_bent: bool = False
    given_cells: Array | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    epoch: str | None = None

    @classmethod
    def on(
        cls, setup: Setup, unknowns: int, chosen: dict[str, Any], background: float, **fields: Any
    ) -> "Reconstruction":
        """Fill in what a set-up fixes. `chosen` are the settings that the model chose itself."""
        return cls(
            frame=setup.body.frame,
            space=setup.space.bare,
            start=setup.window.start,
            background=background,
            settings=setup.reported_settings() | chosen | {"background": background},
            sizes=setup.reported_sizes() | {"unknowns": unknowns},
            **fields,
        )

    def interpolated(self, space: Space, probes: sparse.csr_array) -> "Reconstruction":
        """Return a reconstruction without a posterior on another space, at whose unknowns `probes` evaluates."""
        return replace(self, space=space, coefficients=probes @ self.coefficients, f=probes @ self.f)

    def fitted_origin(self) -> Origin:
        """Return the problem with any estimated factors applied, and any unknown histories as they were found."""
        if self.origin is None:
            raise InputError("A saved result holds no operator. Its estimates give the factors on it.")
        operator, walls = with_factors(self.origin.operator, self.origin.settings.walls, self.factors)
        operator, walls = with_histories(operator, walls, self.histories)
        return Origin(operator, self.origin.data, replace(self.origin.settings, walls=walls))

    @property
    def is_initial_known(self) -> bool:
        return "initial" in self.settings

    @property
    def instant(self) -> str:
        """The time of the initial state in words, with its date if the record has one."""
        text = f"t = {self.start:.10g}{self.unit('time')}"
        date = self.calendar.date_of(self.start)
        return f"{text} ({date})" if date else text

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.epoch, self.units.get("time", "s"))

    def unit(self, kind: str) -> str:
        """Return a unit with a space before it, or nothing if it is not known."""
        return f" {self.units[kind]}" if kind in self.units else ""

    @cached_property
    def mesh(self) -> Mesh:
        scaled = simplices.straightened(self.space.mesh) if self.is_bent else self.space.mesh
        return with_embedding(simplices.with_points(scaled, self.frame.physical(scaled.p.T)), self.embedding)

    def opened_mesh(self) -> Mesh:
        """Return the `mesh` for pictures, with vertices of its own on each side of a contact."""
        return with_embedding(opened(self.mesh, self.space.cut.facets), self.embedding) if self.space.cut else self.mesh

    def initial(self, points: Any = None, outside: str = "raise") -> Array:
        f = self.evaluate(self.f, points, outside)
        return self.background + (np.maximum(f, 0) if self.settings.get("nonnegative") else f)

    def state(self, points: Any, t: Any, outside: str = "raise") -> Array:
        s = self.scaled_times(t)
        probes, missed = self.probes(points, outside)
        require_room_for(len(missed), s.size, 3, self.coefficients.shape[1])
        u = probes @ self.coefficients @ self.basis(s).T
        u[missed] = np.nan
        if self.histories:
            u = np.where(self.is_in_gap(s), np.nan, u)
        if self.settings.get("nonnegative"):
            u = np.where(s <= 0, np.maximum(u, 0), u)
        return self.background + u

    def is_in_gap(self, s: Array) -> Array:
        """Tell which scaled times fall in a long gap of the log, of which the histories say nothing."""
        history = next(iter(self.histories.values()))
        times = (self.start + s * self.settings["window"]).clip(history.times[0], history.times[-1])
        return np.isnan(history.at(history.courses[history.quantity].mean, times, None))

    def std(self, points: Any = None, outside: str = "raise") -> Array:
        std = self.f_std
        if std is None:
            raise InputError("Only model='corrected' gives a standard deviation.")
        return np.maximum(self.evaluate(std, points, outside), std.min())

    def is_supported(self, points: Any, outside: str = "raise") -> Array:
        """Tell where the Cauchy data support f. Points outside the body count as not supported."""
        return np.asarray(self.support_margin(points, outside) >= 0)

    def support_margin(self, points: Any, outside: str) -> Array:
        """Evaluate a continuous function that is negative where f is unsupported, and NaN outside the body."""
        on_vertices = replace(self, space=self._linear_space)
        measure = np.ones(on_vertices.space.size) if self.harmonic_measure is None else self.harmonic_measure
        return on_vertices.evaluate(measure, points, outside) - SUPPORTED

    @cached_property
    def _linear_space(self) -> Space:
        return Space(self.space.mesh, P1, self.frame, margin=self.space.margin)

    def modes(self) -> tuple[Array, UnitBasis]:
        """Return the coefficients, shape (n, N), of the state in the paper's basis, and that basis."""
        if isinstance(self.basis, UnitBasis):
            return self.coefficients, self.basis
        basis = UnitBasis(min(self.settings["n_modes"], limits.MODES), self.settings["rate"])
        nodes = self.basis.grid.nodes
        points, weights = np.polynomial.legendre.leggauss(4)
        s = (nodes[:-1, None] + np.diff(nodes)[:, None] * (points + 1) / 2).ravel()
        lengths = (np.diff(nodes)[:, None] * weights / 2).reshape(-1, 1)
        return self.coefficients @ (self.basis(s).T @ (lengths * basis(s))), basis

    def scaled_times(self, t: Any) -> Array:
        """Map times in the window to the interval from 0 to 1."""
        window = self.settings["window"]
        s = (real_array("t", t) - self.start) / window
        if s.ndim > 1 or (s < -1e-7).any() or (s > 1 + 1e-7).any():
            raise InputError(
                f"t must be a time, or a list of times, in the window from {self.start:.10g} to "
                f"{self.start + window:.10g}; got {t!r:.80}."
            )
        return s

    def evaluate(self, nodal: Array, points: Any, outside: str) -> Array:
        """Evaluate unknowns of the space, shape (n, ...), at points, or for None at the vertices."""
        probes, missed = self.probes(points, outside)
        values = probes @ nodal
        values[missed] = np.nan
        return np.asarray(values)

    def probes(self, points: Any, outside: str) -> tuple[sparse.csr_array, Array]:
        """Return the matrix that evaluates at a user's points, and which of them lie outside."""
        space = self.space
        outside = one_of("outside", outside, ("raise", "nan"))
        if points is None and space.cut:
            return space.probes(simplices.vertices(space.mesh))
        if points is None:
            unknowns = space.dofs.nodal_dofs[:1].T
            return rows_matrix(np.ones(unknowns.shape), unknowns, space.size), np.zeros(len(unknowns), dtype=bool)
        points = real_array("points", points)
        if self.embedding and points.shape[1:] == (3,):
            points = without_idle_coordinates(points, space.mesh.dim(), self.embedding)
        points = point_array("points", points, space.mesh.dim())
        probes, missed = space.probes(self.frame.scaled(points))
        if missed.any() and outside == "raise":
            raise InputError(
                f"{missed.sum()} of {len(points)} points lie outside the mesh, the first at "
                f"{format_point(points[missed.argmax()])}. Pass outside='nan' to get NaN there."
            )
        return probes, missed
