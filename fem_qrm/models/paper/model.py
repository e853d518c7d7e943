"""The paper's model: minimise |L U - S U|^2 + epsilon |U|^2 under the Cauchy data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...base.progress import Progress
from ...base.validation import Array
from ...elements.families.lagrange import P2
from ...elements.quadrature import flat_points, integration
from ...elements.space import Space
from ...linalg.backends import sparse_lu
from ...planning.record import Record
from ...planning.setup import Setup
from ...planning.window import columns_within
from ...problem.noise import relative_misfit, rms
from ..fit.residuals import residuals_of
from ..reconstruction import Reconstruction
from . import tuning
from .functional import Functional, Load, minimisers
from .heated import heated_run
from .lcurve import LCurve
from .reaction import ReactionIteration
from .regularisation import automatic_epsilon, epsilon_for_part
from .stepper import Run, Stepper


@dataclass(frozen=True)
class Posed:
    """A record, and the `load` that is left of it once any heating and any boundary `layer` are taken out."""

    record: Record
    layer: Run | None
    load: Load


@dataclass(frozen=True)
class Solved:
    """U in the model's unknowns, shape (r, N), for a posed record, and the reconstruction that it makes."""

    posed: Posed
    U: Array
    result: Reconstruction


class QuasiReversibility:
    """Chooses epsilon for the record `first`, and factorises once for its sensors and times."""

    def __init__(self, setup: Setup, first: Record, progress: Progress) -> None:
        self.setup = setup
        self.functional = functional = Functional(setup, progress)
        self.unknowns = math.prod(functional.shape)
        self._basis = setup.window.basis
        self._heated: Run | None = None
        self._reaction: ReactionIteration | None = None
        if setup.body.operator.reaction is not None:
            self._reaction = ReactionIteration(setup, functional.residual, functional.functions)
        if setup.body.operator.heating:
            with progress.stage("heating"):
                self._heated = heated_run(setup, self.stepper.space, self.stepper.s, first)
        with progress.stage("factorisation"):
            self.epsilon = setup.settings.epsilon or automatic_epsilon(functional, first)
            if setup.parts and setup.settings.epsilon is None:
                self.epsilon = epsilon_for_part(functional, self.posed(first).load, self.epsilon, progress.advance)
            self._factor = functional.factorised(self.epsilon, progress.advance)

    def initial_state(self, value: Array, flux: Array, background: float | None) -> Array:
        """Return f in the model's unknowns, for Cauchy data as `Functional.load` takes them."""
        (U,) = minimisers(self._factor, [self.functional.load(value, flux, background)])
        return np.asarray(U @ self._basis.start)

    def lcurve(self, posed: Posed) -> Array:
        """Return rows of (epsilon, root of the misfit, norm of U)."""
        return LCurve.of(self.functional, self._factor, self.epsilon, posed.load).rows()

    def posed(self, record: Record) -> Posed:
        value, flux = self.unheated(record.value, record.flux)
        layer = self._layer(record)
        if layer is None:
            return Posed(record, None, self.functional.load(value, flux, record.background))
        count = value.shape[1]
        rest = value - layer.value[:, :count], flux - np.nan_to_num(layer.flux[:, :count])
        return Posed(record, layer, self.functional.load(*rest, None))

    def solve(self, records: Sequence[Record], progress: Progress) -> list[Solved]:
        with progress.stage("solve"):
            posed = [self.posed(record) for record in records]
            minimised = minimisers(self._factor, [one.load for one in posed])
            answers = [self.solved(one, U) for one, U in zip(posed, minimised, strict=True)]
        if self._reaction is None:
            return answers
        with progress.stage("iteration"):
            return [self._reacting(linear, progress) for linear in answers]

    def solved(self, posed: Posed, U: Array) -> Solved:
        """Put back what was taken out of a record, for any U."""
        setup = self.setup
        basis = self._basis
        functional = self.functional
        record = posed.record
        design = setup.projector.design.T
        coefficients = functional.on_mesh(U)
        f = coefficients @ basis.start
        smoothed = setup.sensors.interpolate(
            setup.projected(self.unheated(record.value, record.flux)[1], "flux"), False
        )
        flux = setup.sensors.probes @ smoothed @ design
        taken_out = [] if posed.layer is None else [functional.on_mesh(posed.layer.U)]
        if self._heated is not None:
            taken_out.append(self._heated.U.copy())
            flux = flux + self._heated.flux[:, : flux.shape[1]]
        for added in map(self._from_stepper, taken_out):
            # It is zero at the start, which its truncated series is not. The last mode makes up for that.
            added[:, -1] -= added @ basis.start / basis.start[-1]
            coefficients = coefficients + added
        weight = setup.settings.weight
        sided = ~setup.sensors.at_corner
        value = functional.at_sensors @ coefficients @ design
        misfits = {
            "value": relative_misfit(value, record.value),
            "flux": relative_misfit(flux[sided], record.flux[sided]),
        }
        if self._reaction is None:
            rate = U @ basis.S.T
            size = float(np.vdot(rate, functional.residual.II @ rate))
            misfits = {
                "equation": float(np.sqrt(functional.misfit(U, posed.load) / size)) if size > 0 else 0.0
            } | misfits
        result = Reconstruction.on(
            setup,
            self.unknowns,
            {"epsilon": self.epsilon, "norm": functional.norm}
            | ({} if weight is None else {"weight": weight.in_words}),
            record.background,
            basis=basis,
            coefficients=coefficients,
            f=f,
            sensors=record.data.points,
            misfits=misfits,
            residuals=residuals_of(setup, record, value, flux),
        )
        return Solved(posed, U, result)

    def unheated(self, value: Array, flux: Array) -> tuple[Array, Array]:
        """Take what the heating alone does off the first of the `tested_columns`, shapes (m, k).

        As a source in the residual, a heater that is narrow or that switches would add its own error of truncation.
        """
        if self._heated is None:
            return value, flux
        return value - self._heated.value[:, : value.shape[1]], flux - self._heated.flux[:, : flux.shape[1]]

    def for_stepper(self, f: Array) -> Array:
        """Map a function from the model's unknowns to the stepper's."""
        return f if self.stepper.space is self.setup.space else self._to_stepper @ f

    def at_nodes(self, f: Array) -> Array:
        """Map a function from the model's unknowns to its values at the nodes of the stepper's space."""
        return self.for_stepper(self.functional.on_mesh(f))

    @cached_property
    def tested_columns(self) -> Array:
        """The samples that a forward run is compared with."""
        window = self.setup.window
        scales = self.setup.scales
        span = max(window.length, min(tuning.TESTED_SPAN * scales.diffusion_time, scales.crossing_time))
        return columns_within(self.setup.times - window.start, span)

    @cached_property
    def stepper(self) -> Stepper:
        setup = self.setup
        space = self.setup.space
        space = space if space.family.mixed else Space(space.mesh, P2, space.frame)
        s = ((setup.times[self.tested_columns] - setup.window.start) / setup.window.length).clip(0)
        return Stepper(setup, replace(setup.body.operator, heating=None), space, self.functional, s)

    @cached_property
    def whole_stepper(self) -> Stepper:
        """A reaction acts on all of u, so its run leaves out no heating and no function."""
        return Stepper(self.setup, self.setup.body.operator, self.stepper.space, None, self.stepper.s)

    def _reacting(self, linear: Solved, progress: Progress) -> Solved:
        """The reaction's last iterate becomes part of the load."""
        assert self._reaction is not None
        posed = linear.posed
        added, iteration = self._reaction.added_to(
            linear.result.coefficients, posed.record, self._factor, progress.advance
        )
        source = self.functional.matrix(self.epsilon) @ added
        reacting = self.solved(replace(posed, load=posed.load.with_source(source, np.nan)), linear.U + added)
        return replace(reacting, result=replace(reacting.result, iteration=iteration))

    def _layer(self, record: Record) -> Run | None:
        """Return what the flux alone does to the uniform background, if the values begin by doing just that.

        Where f and a wall disagree at the start, u goes as the root of t, which no short series follows.
        """
        if not rms(record.flux[:, :2]) > tuning.STARTING_FLUX * rms(record.flux):
            return None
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
            return None
        if self._is_too_smooth(record.value, layer.value[:, :count]):
            return None
        return layer

    def _is_too_smooth(self, value: Array, layer: Array) -> bool:
        """Tell whether the values clearly lack the part of a layer that the series cannot follow. Shapes are (m, k).

        Values may rise with the flux for other reasons, as when the whole field grows.
        """
        projector = self.setup.projector
        layer = np.where(np.isnan(value), np.nan, layer)
        seen, due = (np.nan_to_num(samples - projector(samples) @ projector.design.T) for samples in (value, layer))
        scatter = np.sqrt(np.sum(seen**2, axis=1) @ np.mean(due**2, axis=1))
        return bool(np.vdot(seen, due) + tuning.LAYER_DOUBT * scatter < tuning.LAYER_SHARE**2 * np.vdot(due, due))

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
