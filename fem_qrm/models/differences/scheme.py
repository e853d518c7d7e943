"""Quasi-reversibility by finite differences, as in section 5 of Li and Nguyen."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...base.errors import InputError, list_some, warn
from ...base.progress import Progress
from ...base.validation import Array, finite_number, positive_number
from ...linalg import backends
from ...linalg.kronecker import KroneckerSum
from ...linalg.memory import require_memory
from ...meshing import simplices
from ...meshing.frame import Frame
from ...meshing.locate import Locator
from ...problem.data import Readings, sensor_label, starting_level, time_zero
from ...problem.history import level_at
from ...problem.noise import relative_misfit
from ...problem.operator import Operator, changing_terms, nonlinear_terms, sample_coefficient
from ...problem.time_basis import Projector, UnitBasis, noise_gain
from ..fit.residuals import Residuals
from ..iteration import Iteration
from ..source_iteration import Bounds, with_reaction
from .grid import HALF_SIDE, Grid
from .stencil import stencil

_USE_ELEMENTS = "Use reconstruct, whose finite elements can."


@dataclass(frozen=True)
class GridRecord:
    """The scaled samples in the window, shapes (m, k), and their coefficients F and G, shapes (m, N)."""

    data: Readings
    background: float
    value: Array
    flux: Array
    F: Array
    G: Array


class Scheme:
    """The paper's scheme for one square, operator and set of sensors and times. It completes `settings`."""

    def __init__(
        self,
        mesh: Any,
        operator: Operator,
        data: Readings,
        settings: dict[str, Any],
        window: float | None,
        rate: float | None,
    ) -> None:
        self._mesh = mesh
        self.operator = operator
        self._data = data
        self.settings = settings
        self.grid = Grid(settings["grid"], settings["neumann_order"])
        self._scale(mesh)
        self._choose_basis(window, rate)

    def record(self, data: Readings, background: float | None) -> GridRecord:
        value = data.value[:, self.columns]
        flux = data.flux[:, self.columns] * self._flux_scale
        background = (starting_level(value) or 0.0) if background is None else background
        value = value - background
        return GridRecord(data, background, value, flux, self._project(data, value), self._project(data, flux))

    def solve(self, record: GridRecord) -> tuple[Array, dict[str, float], Iteration]:
        """Return U at the nodes in the continuous `basis`, the misfits, and how any reaction was taken in."""
        grid = self.grid
        data = record.data
        background = record.background
        F = record.F
        G = record.G
        values = grid.on_sides(self._sensors, F, True)
        fluxes = grid.on_sides(self._sensors, G, False)
        lift = grid.lift([side(grid.axis) for side in values], grid.normal_slopes(values, fluxes, self._A))
        ambient = level_at(self.operator.ambient or 0.0, data.times[self.columns])
        source = np.outer(self._c, self._project(data, ambient[None] - background))
        defect = source - self._residual(lift)
        U = lift + self._minimiser(defect, self._regulariser @ lift)
        iteration = Iteration()
        if self.operator.reaction is not None:
            linear = U
            start = self._to_continuous.T @ self.basis.start
            added, iteration = with_reaction(
                lambda added, bounds: self._minimiser(-self._reaction(linear + added, background, bounds), 0.0),
                lambda added: added @ start,
                linear @ start,
                U.shape,
                record.value,
                lambda _: None,
            )
            U = linear + added
            source = source - self._reaction(U, background)
        change = float(np.linalg.norm(grid.interior @ U @ self._S.T))
        misfits = {
            "equation": float(np.linalg.norm(self._residual(U) - source)) / change if change else 0.0,
            "value": relative_misfit(F @ self._design.T, record.value),
            "flux": relative_misfit(G @ self._design.T, record.flux),
        }
        return U @ self._to_continuous.T, misfits, iteration

    def residuals(self, record: GridRecord) -> Residuals:
        """The scheme meets its Cauchy data, so these are what the basis in time leaves."""
        value = record.value - record.F @ self._design.T
        flux = record.flux - record.G @ self._design.T
        return Residuals.of(record.data.times[self.columns], value, flux / self._flux_scale)

    def _minimiser(self, source: Array, penalty_load: Array | float) -> Array:
        """Return the U with no Cauchy data that comes nearest to L U - S U = source."""
        grid = self.grid
        load = self._L.T @ source - grid.interior.T @ source @ self._S - penalty_load
        return np.asarray(
            grid.expand @ self._factor.solve((grid.expand.T @ load).reshape(-1, 1)).reshape(-1, len(self._S))
        )

    def _reaction(self, U: Array, background: float, bounds: Bounds = (-np.inf, np.inf)) -> Array:
        """Return the modes of the reaction at the inner nodes."""
        basis = self.basis
        psi = basis(basis.nodes)
        states = background + np.clip(psi @ self._to_continuous @ (self.grid.interior @ U).T, *bounds)
        rates = np.array([sample_coefficient(self.operator, "reaction", *self._inner_nodes, u) for u in states])
        modes = np.linalg.solve(self._to_continuous, (basis.weights[:, None] * psi).T @ rates).T
        return np.asarray(modes * self._time_unit / self.capacity)

    def _scale(self, mesh: Any) -> None:
        corners = simplices.vertices(mesh)
        self.frame = Frame.around(corners)
        if mesh.dim() != 2 or abs(simplices.cell_measures(mesh).sum() / (2 * self.frame.length) ** 2 - 1) > 1e-6:
            raise InputError(
                f"Finite differences can represent only a full square with sides along the axes. {_USE_ELEMENTS}"
            )
        if self._data.points.shape[1] != 2:
            raise InputError(f"The sensors have shape {self._data.points.shape}, but the square is 2D.")
        self._sensors = HALF_SIDE * self.frame.scaled(self._data.points)
        if np.abs(np.abs(self._sensors).max(axis=1) - HALF_SIDE).max() > 0.02 * HALF_SIDE:
            raise InputError("Some sensors are far from the square's boundary. Check their units and origin.")
        operator = self.operator
        nodes = self.grid.interior @ self.grid.points
        if laws := set(nonlinear_terms(operator)) - {"reaction"}:
            raise InputError(f"Finite differences cannot represent how {min(laws)} depends on u. {_USE_ELEMENTS}")
        if changing := changing_terms(operator):
            raise InputError(f"Finite differences cannot represent how {changing[0]} depends on t. {_USE_ELEMENTS}")
        if operator.contact:
            raise InputError(f"Finite differences cannot represent a contact. {_USE_ELEMENTS}")
        self._inner_nodes = self._places(nodes)
        A, capacity = (sample_coefficient(operator, name, *self._inner_nodes) for name in ("A", "capacity"))
        if np.ptp(capacity) or operator.heating or operator.symmetry:
            raise InputError(
                f"Finite differences cannot represent a capacity that varies, a heating or a symmetry. {_USE_ELEMENTS}"
            )
        length = self.frame.length / HALF_SIDE
        conductivity = float(np.median(np.trace(A)) / 2)
        self.capacity = capacity[0]
        self._time_unit = length**2 * self.capacity / conductivity
        self._flux_scale = length / conductivity
        self._A, b, c = (partial(self._scaled, name, length**power / conductivity) for power, name in enumerate("Abc"))
        self._c = c(nodes)
        self._L = stencil(self.grid, self._A, b, c)

    def _places(self, points: Array) -> tuple[Array, Array | None, Any]:
        """Return points of the scaled square as coefficients take them: as the user has them, and with their cells."""
        mesh = self._mesh
        cells = None
        if mesh.subdomains:
            cells = Locator(self.frame.scaled(mesh.p.T)[mesh.t.T]).locate(points / HALF_SIDE).cells
        return self.frame.physical(points / HALF_SIDE).T, cells, mesh.subdomains

    def _scaled(self, name: str, factor: float, points: Array) -> Array:
        return factor * sample_coefficient(self.operator, name, *self._places(points))

    def _choose_basis(self, window: float | None, rate: float | None) -> None:
        settings, self.start = self.settings, time_zero(self._data.times)
        times = self._data.times - self.start
        N = settings["n_modes"]
        window = float(times[-1]) if window is None else positive_number("window", window)
        if window > times[-1] * (1 + 1e-6):
            raise InputError(f"window={window:g} is longer than the record, which lasts {times[-1]:g}. Lower it.")
        self.columns = np.flatnonzero((times >= 0) & (times <= window * (1 + 1e-7)))
        s = times[self.columns] / window
        T = window / self._time_unit
        rate = min(float(T), 20.0) if rate is None else float(np.clip(finite_number("rate", rate), -20, 20))
        self.basis = UnitBasis(N, rate)
        if noise_gain(self.basis, s) > 1e6:
            raise InputError(
                f"Too few samples for n_modes={N}: the window holds {len(s)}. "
                f"Lower n_modes to about {int(2 * len(s) ** 0.5)}."
            )
        self._projector = Projector(self.basis, s)
        self._design = self._projector.design
        self._to_continuous = np.eye(N)
        self._S = self.basis.S / T
        if settings["basis"] == "continuous":
            settings["derivative"] = "exact"
        else:
            self._design, triangle = np.linalg.qr(self._design)
            self._to_continuous = np.linalg.inv(triangle)
            slopes = self._projector.design @ self.basis.S @ self._to_continuous
            if settings["derivative"] != "exact":
                slopes = np.gradient(self._design, s, axis=0)
            if settings["derivative"] == "backward":
                slopes[1:] = np.diff(self._design, axis=0) / np.diff(s)[:, None]
            self._S = self._design.T @ slopes / T
        settings.update(window=window, rate=rate)

    def factorise(self, memory_limit: float | None, progress: Progress) -> None:
        grid = self.grid
        settings = self.settings
        N = len(self._S)
        epsilon = settings["epsilon"]
        weight = {"epsilon^2": epsilon**2, "epsilon": epsilon, "none": 0.0}[settings["gradient_weight"]]
        self._regulariser = epsilon * grid.interior.T @ grid.interior + weight * sum(D.T @ D for D in grid.slopes)
        L = self._L @ grid.expand
        identity = grid.interior @ grid.expand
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

    def _project(self, data: Readings, samples: Array) -> Array:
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
        return np.asarray(self._L @ U - self.grid.interior @ U @ self._S.T)
