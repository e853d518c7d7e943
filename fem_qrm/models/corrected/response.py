"""What the sensors would record, as a linear function of the initial state and the unknown boundary flux."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...base.progress import Progress
from ...base.validation import Array
from ...elements import forms
from ...elements.quadrature import flat_points, integration
from ...forward.reduced_space import boundary_functions, boundary_loads, layer_fluxes, project, smooth_space
from ...forward.system import System
from ...linalg.dense import product
from ...meshing.simplices import spread_points
from ...planning.setup import Setup
from ...sensors.surface import Surface
from .time_step import TimeStep, convolution_matrices


@dataclass(frozen=True)
class _OpenBoundary:
    """Splines for the flux where no wall is known: at the rim's quadrature points, and at the sensors."""

    at_rim: Array
    at_sensors: Array


class Response:
    """The forward map of the corrected model.

    Attributes
    ----------
    modes, eigenvalues
        The functions that make up f, shape (n, r), orthonormal in the mean square and sorted by their
        Rayleigh quotients for the Laplacian.
    M
        The mass matrix over the volume, which gives that mean square.
    to_initial
        The value at each sensor for each of those, shape (m, N, r).
    to_impulse
        The same for an impulse of each flux spline, shape (m, N, q). `convolution` extends it to any history.
    splines
        The flux splines at the sensors, shape (m, q).
    exchange, level, on_wall
        The wall at each sensor, shape (m,).
    """

    def __init__(self, setup: Setup, has_flux: Array, progress: Progress) -> None:
        space, body, basis, plan = setup.space, setup.body, setup.window.basis, setup.sizing.reduction
        assert plan is not None
        with progress.stage("assembly"):
            system = System.assemble(space, body, setup.settings.walls)
            operator, walls = system.operator, system.walls
            M, exchange, to_load = operator.M, system.exchange, integration(space.rim)
            place = walls.position(setup.sensors.facets)
            self.on_wall, self.exchange, self.level = walls.known[place], walls.exchange[place], walls.level[place]
            knot_spacing = (setup.scales.area / plan.knots) ** (1 / (body.dim - 1))
            flux = _open_boundary(setup, ~walls.known, has_flux & ~self.on_wall, knot_spacing)
            self.splines = flux.at_sensors
            # Steady loads: the walls' own inflow, and what a unit background adds through walls and growth.
            self._reference = float(np.median(walls.level[walls.exchange > 0])) if walls.exchange.any() else 0.0
            inflow = walls.inflow(space, self._reference)
            steady = np.column_stack([system.steady_load(self._reference), system.growth - exchange @ space.one])
        with progress.stage("reduction"):
            layers = setup.to_rim @ layer_fluxes(setup.sensors.surface, plan)
            if walls.exchange.any():
                # On a stiff wall the layers must be driven as hard as the wall holds them.
                stiffness = np.repeat(1 + walls.exchange * plan.spacing / operator.diffusivity, space.rim.dx.shape[1])
                layers = np.column_stack([stiffness[:, None] * layers, *([inflow] if inflow.any() else [])])
            self._volume = float(space.cells.dx.sum())
            self.M = M / self._volume
            held = replace(operator, diffusion=operator.diffusion + exchange)
            loads, laplacian = boundary_loads(to_load, layers), forms.laplacian(space.cells)
            smooth = smooth_space(space, held, plan, loads, progress.advance, sort_by=laplacian)
            self.eigenvalues, self.modes = smooth.roughness, smooth.functions
            self.modes *= np.sqrt(self._volume)
        with progress.stage("factorisation"):
            K, probes = system.K, setup.at_sensors
            inputs = sparse.hstack([boundary_loads(to_load, flux.at_rim), sparse.csc_array(steady)], format="csc")
            self._reduced = setup.sizing.kind == "reduced"
            if self._reduced:
                self._step = TimeStep(project(K, self.modes) / self._volume, None, basis)
                probes = probes @ self.modes
                self._loads = np.hstack([np.eye(len(self.eigenvalues)), (inputs.T @ self.modes).T / self._volume])
                response = self._step.impulse_response(probes, None, progress.advance)
                driven = product(response.reshape(-1, response.shape[2]), self._loads[:, response.shape[2] :])
                response = np.concatenate([response, driven.reshape(*response.shape[:2], -1)], axis=2)
            else:
                self._step = TimeStep(K, M, basis)
                self._loads = np.hstack([M @ self.modes, inputs.toarray()])
                response = self._step.impulse_response(probes, self._loads, progress.advance)
        self._basis, count = basis, len(self.eigenvalues)
        self.convolution = convolution_matrices(basis)
        self.to_initial, self.to_impulse = response[:, :, :count], response[:, :, count:-2]
        self._steady = np.einsum("mjs,ja->mas", response[:, :, -2:], self.convolution @ basis.constant)

    def without_source(self, background: float) -> Array:
        """Return the value at the sensors, less the background, for f = background and no unknown flux: (m, N)."""
        return self._steady @ [1.0, background - self._reference]

    def values(self, initial: Array, flux: Array, background: float) -> Array:
        """Return the value at the sensors, shape (m, N), for coefficients of f, (r,), and of the flux, (q, N)."""
        driven = np.einsum("mjq,jaq->ma", self.to_impulse, self.convolution @ flux.T)
        return self.to_initial @ initial + driven + self.without_source(background)

    def field(self, initial: Array, flux: Array, background: float) -> Array:
        """Return U on the whole mesh, shape (n, N)."""
        basis = self._basis
        steady = np.outer([1.0, background - self._reference], basis.constant)
        load = self._loads @ np.vstack([np.outer(initial, basis.start), flux, steady])
        U = self._step.solve(load.T[:, :, None])[:, :, 0].T
        return self.modes @ U if self._reduced else U


def _open_boundary(setup: Setup, is_open: Array, measured: Array, spacing: float) -> _OpenBoundary:
    """Put knots at the flux sensors, thinned to `spacing`, and fill the stretches that have none."""
    sensors, rim = setup.sensors, setup.space.rim
    if not is_open.any():
        return _OpenBoundary(np.zeros((rim.dx.size, 0)), np.zeros((len(measured), 0)))
    surface = sensors.surface
    if not is_open.all():
        surface = Surface(setup.body.mesh, setup.body.mesh.boundary_facets()[is_open], spacing / 8)
    feet = sensors.feet[measured & ~sensors.at_corner]
    count = int(surface.measures.sum() / spacing ** (surface.dim - 1)) + 2
    knots = feet[spread_points(feet, count, apart=0.4 * spacing)] if len(feet) else feet
    reach = max(spacing, min(sensors.spacing, setup.scales.depth)) if len(feet) else spacing / 2
    knots = np.vstack([knots, surface.centres[spread_points(surface.centres, count, knots, apart=reach)]])
    splines = boundary_functions(surface, knots)
    inside = np.repeat(is_open, rim.dx.shape[1])
    at_rim = np.zeros((len(inside), len(knots)))
    at_rim[inside] = surface.probes(surface.locate(flat_points(rim)[inside])) @ splines
    return _OpenBoundary(at_rim, surface.probes(surface.locate(sensors.feet)) @ splines)
