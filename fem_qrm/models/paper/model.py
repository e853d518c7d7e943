"""The paper's model: minimise |L U - S U|^2 + epsilon |U|^2 under the Cauchy data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...base.errors import InputError
from ...base.progress import Progress
from ...base.validation import Array
from ...elements.families.lagrange import P2
from ...elements.norms import NORMS, sobolev_product
from ...elements.quadrature import capacity_at, flat_points, integration, quadrature_points
from ...elements.space import Space
from ...linalg.backends import sparse_lu
from ...linalg.block_banded import BlockBandedCholesky
from ...linalg.kronecker import Factor
from ...linalg.threads import threads_for
from ...planning.record import Record
from ...planning.setup import Setup
from ...planning.window import columns_within
from ...problem.history import level_at
from ...problem.noise import relative_misfit, rms
from ..reconstruction import Reconstruction
from . import tuning
from .heated import heated_run
from .reaction import ReactionIteration
from .reduced_residual import reduced_residual
from .reduced_space import project
from .stepper import Run, Stepper


@dataclass(frozen=True)
class Minimiser:
    """U in the model's unknowns, shape (r, N), the functional's value there, and the flux on the sensors' surface."""

    U: Array
    residual: float
    flux: Array


class QuasiReversibility:
    """Factorises once for the sensors and times of `first`."""

    def __init__(self, setup: Setup, first: Record, progress: Progress) -> None:
        self.setup = setup
        settings, sizing, space = setup.settings, setup.sizing, setup.space
        self._basis = setup.window.basis
        self.functions: Array | None = None
        with progress.stage("assembly"):
            self._norm = settings.norm or "h1"
            self._epsilon = settings.epsilon or self._automatic_epsilon(first)
            regulariser = self._epsilon * sobolev_product(space, self._norm)
            if sizing.reduction is None:
                self._residual = space.family.residual(space, setup.body)
        if sizing.reduction:
            with progress.stage("reduction"):
                self._residual, self.functions = reduced_residual(
                    space,
                    setup.body,
                    setup.sensors.surface,
                    setup.transfer.from_surface,
                    sizing.reduction,
                    progress.advance,
                )
                regulariser = project(regulariser, self.functions)
        with progress.stage("factorisation"), threads_for(sizing.cost.operations):
            self._regulariser = regulariser
            self._matrix = self._residual.matrix(self._basis.S, regulariser)
            self._factor = self._factorised(progress)
        self.unknowns = self._matrix.nodes * self._matrix.modes
        self._reaction = None
        if setup.body.operator.reaction is not None:
            self._reaction = ReactionIteration(setup, self._residual, self._factor, self.functions)
        self._heated: Run | None = None
        if setup.body.operator.heating:
            with progress.stage("heating"):
                self._heated = heated_run(setup, self.stepper.space, self.stepper.s, first)

    def minimise(self, cauchy: Sequence[tuple[Array, Array]], backgrounds: Sequence[float | None]) -> list[Minimiser]:
        """Solve for pairs of value and flux at the sensors, shapes (m, k). A background of None is no source."""
        S, N, residual, count = self._basis.S, self._basis.size, self._residual, len(cauchy)
        value, flux = (
            [self.setup.transfer(self.setup.projected(pair[part], name), name == "value") for pair in cauchy]
            for part, name in enumerate(("value", "flux"))
        )
        F, G = (np.hstack([at_points for at_points, _ in quantity]) for quantity in (value, flux))
        loads = (residual.value_load @ F + residual.load_of_flux(S, G)).reshape(-1, count, N)
        at_zero = (
            (F * (residual.value_weight @ F) + G * (residual.flux_weight @ G)).reshape(-1, count, N).sum(axis=(0, 2))
        )
        for number, background in enumerate(backgrounds):
            if background is not None and self._growth is not None:
                load, energy = self._source(background)
                loads[:, number] += load
                at_zero[number] += energy
        solved = self._factor.solve(loads.swapaxes(1, 2).reshape(-1, count)).reshape(-1, N, count)
        minimisers = []
        for number, U in enumerate(np.moveaxis(solved, 2, 0)):
            least = at_zero[number] - np.vdot(U, loads[:, number] + self._regulariser @ U)
            minimisers.append(Minimiser(U, float(max(least, 1e-12 * at_zero[number])), flux[number][1]))
        return minimisers

    def solve(self, records: Sequence[Record], progress: Progress) -> list[tuple[Reconstruction, Array, Run | None]]:
        """Return each solution, its f in the model's unknowns, and the boundary layer that was taken out, if any."""
        with progress.stage("solve"):
            plain = self.minimise(
                [self.unheated(record.value, record.flux) for record in records],
                [record.background for record in records],
            )
            answers = [self._solution(record, found) for record, found in zip(records, plain, strict=True)]
        if self._reaction is None:
            return answers
        with progress.stage("iteration"):
            return [self._reacting(record, *answer, progress) for record, answer in zip(records, answers, strict=True)]

    def unheated(self, value: Array, flux: Array) -> tuple[Array, Array]:
        """Take what the heating alone does off the first of the `tested_columns`, shapes (m, k).

        As a source in the residual, a heater that is narrow or that switches would add its own error of truncation.
        """
        if self._heated is None:
            return value, flux
        return value - self._heated.value[:, : value.shape[1]], flux - self._heated.flux[:, : flux.shape[1]]

    def size_of(self, f: Array) -> float:
        """Return the L2 norm of a function in the model's unknowns."""
        return float(np.sqrt(max(f @ (self._residual.II @ f), 0.0)))

    def for_stepper(self, f: Array) -> Array:
        """Map a function from the model's unknowns to the stepper's."""
        return f if self.stepper.space is self.setup.space else self._to_stepper @ f

    def at_nodes(self, f: Array) -> Array:
        """Map a function from the model's unknowns to its values at the nodes of the stepper's space."""
        return self.for_stepper(self._on_mesh(f))

    @cached_property
    def tested_columns(self) -> Array:
        """The samples that a forward run is compared with."""
        window, scales = self.setup.window, self.setup.scales
        span = max(window.length, min(tuning.TESTED_SPAN * scales.diffusion_time, scales.crossing_time))
        return columns_within(self.setup.times - window.start, span)

    @cached_property
    def stepper(self) -> Stepper:
        setup, space = self.setup, self.setup.space
        space = space if space.family.mixed else Space(space.mesh, P2, space.frame)
        s = ((setup.times[self.tested_columns] - setup.window.start) / setup.window.length).clip(0)
        return Stepper(setup, replace(setup.body.operator, heating=None), space, self.functions, s)

    @cached_property
    def whole_stepper(self) -> Stepper:
        """A reaction acts on all of u, so its run leaves out no heating and no function."""
        return Stepper(self.setup, self.setup.body.operator, self.stepper.space, None, self.stepper.s)

    def _solution(self, record: Record, found: Minimiser) -> tuple[Reconstruction, Array, Run | None]:
        setup, basis, design = self.setup, self._basis, self.setup.projector.design.T
        flux = setup.sensors.probes @ found.flux @ design
        layer, lifted = self._without_layer(record)
        found = lifted or found
        change = found.U @ basis.S.T
        size = float(np.vdot(change, self._residual.II @ change))
        f = found.U @ basis.start
        U = self._on_mesh(found.U)
        initial = U @ basis.start
        taken_out = [] if layer is None else [self._on_mesh(layer.U)]
        if self._heated is not None:
            taken_out.append(self._heated.U.copy())
            flux = flux + self._heated.flux[:, : flux.shape[1]]
        for added in map(self._from_stepper, taken_out):
            # It is zero at the start, which its truncated series is not. The last mode makes up for that.
            added[:, -1] -= added @ basis.start / basis.start[-1]
            U = U + added
        sided = ~setup.sensors.at_corner
        misfits = {
            "equation": float(np.sqrt(found.residual / size)) if size > 0 else 0.0,
            "value": relative_misfit(self._at_sensors @ U @ design, record.value),
            "flux": relative_misfit(flux[sided], record.flux[sided]),
        }
        result = Reconstruction.on(
            setup,
            self.unknowns,
            {"epsilon": self._epsilon, "norm": self._norm},
            record.background,
            basis=basis,
            coefficients=U,
            f=initial,
            sensors=record.data.points,
            misfits=misfits,
        )
        return result, f, layer

    def _reacting(
        self, record: Record, linear: Reconstruction, f: Array, layer: Run | None, progress: Progress
    ) -> tuple[Reconstruction, Array, Run | None]:
        assert self._reaction is not None
        added, iteration = self._reaction.added_to(linear.coefficients, record, progress.advance)
        U = linear.coefficients + self._on_mesh(added)
        misfits = {
            "value": relative_misfit(self._at_sensors @ U @ self.setup.projector.design.T, record.value),
            "flux": linear.misfits["flux"],
        }
        solution = replace(linear, coefficients=U, f=U @ self._basis.start, misfits=misfits, iteration=iteration)
        return solution, f + added @ self._basis.start, layer

    def _without_layer(self, record: Record) -> tuple[Run | None, Minimiser | None]:
        """Take out what the flux alone does to the uniform background, if the values begin by doing just that.

        Where f and a wall disagree at the start, u goes as the root of t, which no short series follows.
        """
        if not rms(record.flux[:, :2]) > tuning.STARTING_FLUX * rms(record.flux):
            return None, None
        flux = record.data.flux[:, self.tested_columns] * self.setup.body.flux_scale
        count = record.flux.shape[1]
        flux[:, :count] = record.flux
        value, flux = self.unheated(record.value, flux)
        record = record.with_samples(value, flux[:, :count])
        layer = self.stepper.run(None, 0 * flux, flux, record.background)
        early = slice(0, max(int(np.searchsorted(self.setup.window.s, tuning.EARLY)), 3))
        expected = np.where(np.isnan(record.value[:, early]), np.nan, layer.value[:, early])
        # A field that is not uniform has a flux from the start without any layer, so the changes must show it too.
        rise = record.value[:, early] - record.value[:, :1]
        signs = [(expected, record.value[:, early]), (expected - expected[:, :1], rise)]
        if self._reaction is not None:
            signs.append(
                (signs[1][0], rise - self._reaction.rise_at_sensors(record.background + record.value[:, early]))
            )
        if not all(np.nansum(due * seen) > tuning.LAYER_SHARE * np.nansum(due**2) for due, seen in signs):
            return None, None
        if self._is_too_smooth(record.value, layer.value[:, :count]):
            return None, None
        rest = record.value - layer.value[:, :count], record.flux - np.nan_to_num(layer.flux[:, :count])
        return layer, self.minimise([rest], [None])[0]

    def _is_too_smooth(self, value: Array, layer: Array) -> bool:
        """Tell whether the values clearly lack the part of a layer that the series cannot follow. Shapes are (m, k).

        Values may rise with the flux for other reasons, as when the whole field grows.
        """
        projector, layer = self.setup.projector, np.where(np.isnan(value), np.nan, layer)
        seen, due = (np.nan_to_num(samples - projector(samples) @ projector.design.T) for samples in (value, layer))
        scatter = np.sqrt(np.sum(seen**2, axis=1) @ np.mean(due**2, axis=1))
        return bool(np.vdot(seen, due) + tuning.LAYER_DOUBT * scatter < tuning.LAYER_SHARE**2 * np.vdot(due, due))

    def _on_mesh(self, U: Array) -> Array:
        return U.copy() if self.functions is None else self.functions @ U

    @cached_property
    def _to_stepper(self) -> sparse.csr_array:
        return self.setup.space.probes(self.stepper.space.points)[0]

    def _from_stepper(self, U: Array) -> Array:
        """Project from P2, if the elements are Morley's or Argyris's."""
        space = self.setup.space
        if space is self.stepper.space:
            return U
        load = integration(space.cells) @ (self.stepper.space.probes(flat_points(space.cells))[0] @ U)
        return np.asarray(sparse_lu(space.mass).solve(load))

    @cached_property
    def _at_sensors(self) -> sparse.csr_array:
        return self.setup.sensors.at_feet(self.setup.space)

    @cached_property
    def _growth(self) -> tuple[Array, Array, float] | None:
        """Return (c, L v), (c, v) and (c, c), in the residual's product; None if c = 0."""
        cells = self.setup.space.cells
        c = self.setup.body.c(*quadrature_points(cells))
        if not c.any():
            return None
        energy = float((c**2 / capacity_at(cells, self.setup.body) * cells.dx).sum())
        return *self._residual.source_load(c.reshape(-1, 1)), energy

    def _source(self, background: float) -> tuple[Array, float]:
        """Return the load and the squared norm of c (ambient - background), which u - background obeys."""
        assert self._growth is not None
        against_L, against_I, energy = self._growth
        basis, window = self._basis, self.setup.window
        history = level_at(self.setup.body.ambient, window.start + window.length * basis.nodes) - background
        modes = (basis.weights * history) @ basis(basis.nodes)
        return against_L * modes - against_I * (modes @ basis.S), energy * float(modes @ modes)

    def _automatic_epsilon(self, record: Record) -> float:
        setup = self.setup
        heavy = any(
            rms(np.sqrt(level.variance(signal))) > tuning.HEAVY_NOISE * rms(signal)
            for level, signal in zip(setup.noise(record), (record.value, record.flux), strict=True)
        )
        length = setup.window.length / setup.scales.diffusion_time
        finest = tuning.FINEST_DETAIL * setup.scales.depth
        return (tuning.HEAVY_PENALTY if heavy else tuning.PENALTY) * length**2 * finest ** (2 * NORMS[self._norm])

    def _factorised(self, progress: Progress) -> Factor:
        plan = self.setup.sizing.plan
        try:
            if plan:
                return plan.factorise(self._matrix, progress.advance)
            return BlockBandedCholesky(self._matrix, *self._basis.banding)
        except np.linalg.LinAlgError:
            raise InputError(
                f"The system is singular to rounding error at epsilon={self._epsilon:.3g}. Raise epsilon, lower "
                "n_modes, or use a mesh whose cells differ less in size."
            ) from None
