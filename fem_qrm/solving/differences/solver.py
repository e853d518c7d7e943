"""Quasi-reversibility by finite differences, as in section 5 of Li and Nguyen."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ...discrete.space import Space
from ...linalg import backends
from ...linalg.kronecker import KroneckerSum
from ...linalg.memory import require_memory
from ...meshing import simplices
from ...meshing.body import Frame
from ...meshing.build import as_mesh, plane_of
from ...models.solution import Solution
from ...problem import limits
from ...problem.data import CauchyData, require_same_layout, sensor_label, starting_level, time_zero
from ...problem.errors import InputError, collected_warnings, list_some, warn
from ...problem.noise import relative_misfit
from ...problem.operator import Operator, sample_coefficient
from ...problem.progress import Progress
from ...problem.time_basis import Projector, TimeBasis, noise_gain
from ...problem.validation import Array, finite_number, one_of, positive_number, require_type, whole_number
from ..display import shown_progress
from ..result import Content, Origin, Result
from .grid import HALF_SIDE, Grid

_USE_ELEMENTS = "Use reconstruct, whose finite elements can."


class FiniteDifferenceSolver:
    """The paper's scheme on a square, factorised once for many records.

    The problem is scaled to the paper's, with side 4 and A = 1. The defaults are the paper's values.

    Parameters
    ----------
    mesh : scikit-fem or meshio mesh
        Any mesh of a square with sides along the axes. Only its outline is used.
    operator : Operator
        With a constant scalar A, b = 0 and any c.
    data : CauchyData
    grid : int
        Nodes along each side.
    n_modes : int
    window : float, optional
        The default is the whole record.
    epsilon : float
    rate : float, optional
        The exponent of the basis over the window. The default is the scaled window's length, up to 20.
    basis : {"sampled", "continuous"}
        Orthonormal over the samples, as in the paper, or over the window, as for the finite elements.
    derivative : {"central", "backward", "exact"}
        How a sampled basis is differentiated, which the paper does not say. A continuous one is exact.
    gradient_weight : {"epsilon^2", "epsilon", "none"}
        The paper's text gives the first, and its matrix form the second.
    neumann_order : {1, 2}
        The order of the one-sided difference that imposes the flux, which the paper does not say.
    background : float, optional
        As for `reconstruct`.
    backend : {"scipy", "cholmod"}
    memory_limit : float, optional
        In gigabytes.
    progress : bool, optional
    """

    def __init__(
        self,
        mesh: Any,
        operator: Operator,
        data: CauchyData,
        *,
        grid: int = 81,
        n_modes: int = 30,
        window: float | None = None,
        epsilon: float = 1e-7,
        rate: float | None = None,
        basis: str = "sampled",
        derivative: str = "central",
        gradient_weight: str = "epsilon^2",
        neumann_order: int = 1,
        background: float | None = None,
        backend: str = "scipy",
        memory_limit: float | None = None,
        progress: bool | None = None,
    ) -> None:
        require_type("operator", operator, Operator)
        require_type("data", data, CauchyData)
        self._operator, self._data = operator, data
        self._background = None if background is None else finite_number("background", background)
        self._settings: dict[str, Any] = {
            "model": "finite differences",
            "grid": whole_number("grid", grid, 7, 2001),
            "n_modes": whole_number("n_modes", n_modes, 2, limits.MODES),
            "epsilon": positive_number("epsilon", epsilon),
            "basis": one_of("basis", basis, ("sampled", "continuous")),
            "derivative": one_of("derivative", derivative, ("central", "backward", "exact")),
            "gradient_weight": one_of("gradient_weight", gradient_weight, ("epsilon^2", "epsilon", "none")),
            "neumann_order": whole_number("neumann_order", neumann_order, 1, 2),
            "backend": one_of("backend", backend, backends.BACKENDS),
        }
        limit = None if memory_limit is None else positive_number("memory_limit", memory_limit)
        with collected_warnings() as self._warnings, shown_progress(progress) as shown:
            with shown.stage("set-up"):
                self._grid = Grid(grid, neumann_order)
                self._scale(as_mesh(mesh))
                self._choose_basis(window, rate)
            with shown.stage("factorisation"):
                self._factorise(limit, shown)
        self._timings = shown.timings

    def solve(self, data: CauchyData | None = None) -> Result:
        """Reconstruct from one record.

        Parameters
        ----------
        data : CauchyData, optional
            With the sensors and times of the solver's own record, which is the default.

        Returns
        -------
        Result
            Linear between the grid's nodes.
        """
        data = self._data if data is None else data
        require_same_layout(data, self._data)
        progress, grid = Progress(), self._grid
        with collected_warnings() as heard, progress.stage("solve"):
            value, flux = data.value[:, self._columns], data.flux[:, self._columns] * self._flux_scale
            background = (starting_level(value) or 0.0) if self._background is None else self._background
            value = value - background
            F, G = self._project(data, value), self._project(data, flux)
            lift = grid.lift(grid.on_sides(self._sensors, F, True), grid.on_sides(self._sensors, G, False))
            source = -background * np.outer(self._c, self._project(data, np.ones((1, value.shape[1]))))
            defect = source - self._residual(lift)
            load = self._L.T @ defect - grid.interior.T @ defect @ self._S - self._regulariser @ lift
            U = lift + grid.expand @ self._factor.solve((grid.expand.T @ load).reshape(-1, 1)).reshape(-1, len(self._S))
            change = float(np.linalg.norm(grid.interior @ U @ self._S.T))
            misfits = {
                "equation": float(np.linalg.norm(self._residual(U) - source)) / change if change else 0.0,
                "value": relative_misfit(F @ self._design.T, value),
                "flux": relative_misfit(G @ self._design.T, flux),
            }
        coefficients = U @ self._to_continuous.T
        solution = Solution(self._basis, background, coefficients, coefficients @ self._basis.start, misfits)
        space = Space(simplices.make_mesh(grid.points / HALF_SIDE, grid.triangles()), "p1")
        content = Content(
            self._frame, space, self._plane, solution, self._start, data.points, Origin(self._operator, data)
        )
        sizes = {
            "vertices": len(U),
            "sensors": len(F),
            "samples": len(self._columns),
            "unknowns": len(grid.free) * len(self._S),
        }
        settings = self._settings | {"background": background}
        return Result(content, settings, sizes, self._timings | progress.timings, (*self._warnings, *heard))

    def _scale(self, mesh: Any) -> None:
        corners = simplices.vertices(mesh)
        self._frame, self._plane = Frame.around(corners), plane_of(mesh)
        if mesh.dim() != 2 or abs(simplices.cell_measures(mesh).sum() / (2 * self._frame.length) ** 2 - 1) > 1e-6:
            raise InputError(
                f"Finite differences can represent only a full square with sides along the axes. {_USE_ELEMENTS}"
            )
        if self._data.points.shape[1] != 2:
            raise InputError(f"The sensors have shape {self._data.points.shape}, but the square is 2D.")
        self._sensors = HALF_SIDE * self._frame.scaled(self._data.points)
        if np.abs(np.abs(self._sensors).max(axis=1) - HALF_SIDE).max() > 0.02 * HALF_SIDE:
            raise InputError("Some sensors are far from the square's boundary. Check their units and origin.")
        nodes = self._grid.interior @ self._grid.points
        where = self._frame.physical(nodes / HALF_SIDE).T
        cells = KDTree(mesh.p[:, mesh.t].mean(axis=1).T).query(where.T)[1] if mesh.subdomains else None
        A, b, c = (sample_coefficient(self._operator, name, where, cells, mesh.subdomains) for name in "Abc")
        if b.any() or np.abs(A - A[0, 0, 0] * np.eye(2)[..., None]).max() > 1e-9 * A[0, 0, 0]:
            raise InputError(f"Finite differences can represent only a constant scalar A and b = 0. {_USE_ELEMENTS}")
        length = self._frame.length / HALF_SIDE
        self._time_unit, self._flux_scale = length**2 / A[0, 0, 0], length / A[0, 0, 0]
        self._c = c * self._time_unit

    def _choose_basis(self, window: float | None, rate: float | None) -> None:
        settings, self._start = self._settings, time_zero(self._data.times)
        times, N = self._data.times - self._start, settings["n_modes"]
        window = float(times[-1]) if window is None else positive_number("window", window)
        if window > times[-1] * (1 + 1e-6):
            raise InputError(f"window={window:g} is longer than the record, which lasts {times[-1]:g}. Lower it.")
        self._columns = np.flatnonzero((times >= 0) & (times <= window * (1 + 1e-7)))
        s, T = times[self._columns] / window, window / self._time_unit
        rate = min(float(T), 20.0) if rate is None else float(np.clip(finite_number("rate", rate), -20, 20))
        self._basis = TimeBasis(N, rate)
        if noise_gain(self._basis, s) > 1e6:
            raise InputError(
                f"Too few samples for n_modes={N}: the window holds {len(s)}. "
                f"Lower n_modes to about {int(2 * len(s) ** 0.5)}."
            )
        self._projector = Projector(self._basis, s)
        self._design, self._to_continuous, self._S = self._projector.design, np.eye(N), self._basis.S / T
        if settings["basis"] == "continuous":
            settings["derivative"] = "exact"
        else:
            self._design, triangle = np.linalg.qr(self._design)
            self._to_continuous = np.linalg.inv(triangle)
            slopes = self._projector.design @ self._basis.S @ self._to_continuous
            if settings["derivative"] != "exact":
                slopes = np.gradient(self._design, s, axis=0)
            if settings["derivative"] == "backward":
                slopes[1:] = np.diff(self._design, axis=0) / np.diff(s)[:, None]
            self._S = self._design.T @ slopes / T
        settings.update(window=window, rate=rate)

    def _factorise(self, memory_limit: float | None, progress: Progress) -> None:
        grid, settings, N = self._grid, self._settings, len(self._S)
        epsilon = settings["epsilon"]
        self._L = grid.laplacian + sparse.diags_array(self._c) @ grid.interior
        weight = {"epsilon^2": epsilon**2, "epsilon": epsilon, "none": 0.0}[settings["gradient_weight"]]
        self._regulariser = epsilon * grid.interior.T @ grid.interior + weight * sum(D.T @ D for D in grid.slopes)
        L, identity = self._L @ grid.expand, grid.interior @ grid.expand
        LL = L.T @ L + grid.expand.T @ self._regulariser @ grid.expand
        matrix = KroneckerSum.least_squares(LL, L.T @ identity, identity.T @ identity, self._S)
        plan = backends.plan_factorisation(matrix.graph(), grid.points[grid.free], N, settings["backend"], np.inf)
        require_memory(plan.peak_bytes, memory_limit, "Lower grid or n_modes.")
        try:
            self._factor = plan.factorise(matrix, progress.advance)
        except np.linalg.LinAlgError:
            raise InputError(
                f"The system is singular to rounding error at epsilon={epsilon:g}. Raise epsilon."
            ) from None

    def _project(self, data: CauchyData, samples: Array) -> Array:
        """Return coefficients in the scheme's basis, with NaN rows for sensors that have too many gaps."""
        coefficients = self._projector(samples, largest_gain=100)
        coefficients = np.linalg.solve(self._to_continuous, coefficients.T).T
        if np.isnan(samples).any():
            dead = [sensor_label(data, index) for index in np.flatnonzero(np.isnan(coefficients[:, 0]))]
            warn(
                f"Left out {np.isnan(samples).sum():,} missing samples"
                + (f" and the sensors {list_some(dead)}." if dead else ".")
            )
        return coefficients

    def _residual(self, U: Array) -> Array:
        return np.asarray(self._L @ U - self._grid.interior @ U @ self._S.T)
