"""A finished reconstruction as plain data, in the user's coordinates and units."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..base.errors import InputError, format_point
from ..base.validation import Array, one_of, point_array, real_array
from ..elements.quadrature import rows_matrix
from ..elements.space import Space
from ..linalg.memory import require_room_for
from ..meshing import simplices
from ..meshing.embedding import Embedding, with_embedding, without_idle_coordinates
from ..meshing.frame import Frame
from ..meshing.simplices import Mesh
from ..problem.time_basis import UnitBasis
from .solution import Solution, Spot


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """A solution on a scaled space, with what maps it back. Writers and plots take this; `Result` documents it.

    Attributes
    ----------
    start : the time of the initial state
    sensors : their positions, shape (m, d)
    content : with a capacity, the weights of the unknowns in the integrals of capacity f, and of it times each scaled
        coordinate, shape (n, 1 + d)
    capacity_std : what the doubt in an estimated capacity adds to the standard deviation of the total
    inputs : what a saved result keeps of its problem
    objection : the warning, if any, that a forward check of the same problem must repeat
    resolution : if the peak is only a lower bound, the width below which the record resolves nothing there
    is_bent : whether the user's cells were straight, and those of the space were bent to the true boundary
    """

    frame: Frame
    space: Space
    embedding: Embedding | None
    solution: Solution
    start: float
    sensors: Array
    settings: dict[str, Any]
    sizes: dict[str, int]
    timings: dict[str, float]
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()
    verdict: str = "unchecked"
    units: Mapping[str, str] = field(default_factory=dict)
    epoch: str | None = None
    content: Array | None = None
    capacity_std: float = 0.0
    inputs: dict[str, Any] | None = None
    resolution: float | None = None
    objection: str = ""
    spots: tuple[Spot, ...] = ()
    is_bent: bool = False

    @property
    def instant(self) -> str:
        """The time of the initial state in words, with its date if the record has one."""
        text = f"t = {self.start:.10g}{self.unit('time')}"
        if self.epoch is None:
            return text
        seconds = self.start if self.units.get("time", "s") == "s" else np.nan
        try:
            moment = datetime.datetime.fromisoformat(self.epoch) + datetime.timedelta(seconds=seconds)
        except (ValueError, OverflowError):
            return text
        return f"{text} ({moment.isoformat(' ')})"

    def unit(self, kind: str) -> str:
        """Return a unit with a space before it, or nothing if it is not known."""
        return f" {self.units[kind]}" if kind in self.units else ""

    @property
    def misfits(self) -> dict[str, float]:
        return self.solution.misfits

    @cached_property
    def mesh(self) -> Mesh:
        scaled = simplices.straightened(self.space.mesh) if self.is_bent else self.space.mesh
        return with_embedding(simplices.with_points(scaled, self.frame.physical(scaled.p.T)), self.embedding)

    def initial(self, points: Any = None, outside: str = "raise") -> Array:
        f = self.evaluate(self.solution.initial, points, outside)
        return self.solution.background + (np.maximum(f, 0) if self.settings.get("nonnegative") else f)

    def state(self, points: Any, t: Any, outside: str = "raise") -> Array:
        s = self.scaled_times(t)
        probes, missed = self.probes(points, outside)
        require_room_for(len(missed), s.size, 3, self.solution.coefficients.shape[1])
        u = probes @ self.solution.coefficients @ self.solution.basis(s).T
        u[missed] = np.nan
        if self.settings.get("nonnegative"):
            u = np.where(s <= 0, np.maximum(u, 0), u)
        return self.solution.background + u

    def std(self, points: Any = None, outside: str = "raise") -> Array:
        std = self.solution.std
        if std is None:
            raise InputError("Only model='corrected' gives a standard deviation.")
        return np.maximum(self.evaluate(std, points, outside), std.min())

    def modes(self) -> tuple[Array, UnitBasis]:
        """Return the coefficients, shape (n, N), of the state in the paper's basis, and that basis."""
        solution = self.solution
        if isinstance(solution.basis, UnitBasis):
            return solution.coefficients, solution.basis
        basis, nodes = UnitBasis(self.settings["n_modes"], self.settings["rate"]), solution.basis.grid.nodes
        points, weights = np.polynomial.legendre.leggauss(4)
        s = (nodes[:-1, None] + np.diff(nodes)[:, None] * (points + 1) / 2).ravel()
        lengths = (np.diff(nodes)[:, None] * weights / 2).reshape(-1, 1)
        return solution.coefficients @ (solution.basis(s).T @ (lengths * basis(s))), basis

    def scaled_times(self, t: Any) -> Array:
        """Map times in the window to the interval from 0 to 1."""
        window = self.settings["window"]
        s = (real_array("t", t) - self.start) / window
        if s.ndim > 1 or (s < -1e-7).any() or (s > 1 + 1e-7).any():
            raise InputError(
                f"t must be a time, or a list of times, in the window from {self.start:.10g} to "
                f"{self.start + window:.10g}; got {t!r:.80}. For later times, reconstruct with a longer window."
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
        space, outside = self.space, one_of("outside", outside, ("raise", "nan"))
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
