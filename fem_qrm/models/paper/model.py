"""The paper's model: minimise |L U - S U|^2 + epsilon |U|^2 under the Cauchy data."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...base.errors import InputError, collected_warnings, warn
from ...base.progress import Progress
from ...base.validation import Array
from ...elements.norms import NORMS, sobolev_product
from ...elements.quadrature import quadrature_points
from ...forward.reduced_space import project
from ...linalg.dense import DenseCholesky
from ...linalg.kronecker import Factor
from ...planning.coverage import require_coverage
from ...planning.setup import Record, Setup, report_gaps
from ...problem.noise import relative_misfit, rms
from ...problem.time_basis import STABLE_GAIN, Projector, noise_gain
from ..solution import FLIPPED_FLUX, Solution
from .reduced_residual import reduced_residual

# Truncation and a coarse mesh stay below this.
_ORDINARY_MISFIT = 0.3


@dataclass(frozen=True)
class _BoundaryData:
    """A record's coefficients on the sensors' surface, shape (nodes, N), and what was left out of them."""

    value: Array
    flux: Array
    warnings: tuple[str, ...]


class QuasiReversibility:
    """Factorises once for the sensors and times of `first`."""

    def __init__(self, setup: Setup, first: Record, progress: Progress) -> None:
        self._setup, settings, sizing = setup, setup.settings, setup.sizing
        self._basis, space = setup.window.basis, setup.space
        self._covered: set[bytes] = set()
        self._functions: Array | None = None
        with progress.stage("assembly"):
            for quantity in ("value", "flux"):
                self._projected(first, quantity)
            self._norm = settings.norm or "h1"
            self._epsilon = settings.epsilon or self._automatic_epsilon(first)
            regulariser = self._epsilon * sobolev_product(space, self._norm)
            if sizing.reduction is None:
                self._residual = space.family.residual(space, setup.body)
        if sizing.reduction:
            with progress.stage("reduction"):
                self._residual, self._functions = reduced_residual(
                    space, setup.body, setup.sensors.surface, setup.to_rim, sizing.reduction, progress.advance
                )
                regulariser = project(regulariser, self._functions)
        with progress.stage("factorisation"):
            self._regulariser = regulariser
            self._matrix = self._residual.matrix(self._basis.S, regulariser)
            self._factor = self._factorised(progress)
        self.unknowns = self._matrix.nodes * self._matrix.modes

    def solve(self, records: Sequence[Record], progress: Progress) -> list[Solution]:
        """Solve for all records at once. Each has two right-hand sides, so the flux's sign can be tested."""
        with progress.stage("solve"):
            S, N, residual = self._basis.S, self._basis.size, self._residual
            cauchy = [self._boundary_data(record) for record in records]
            F = self._setup.to_rim @ np.hstack([part.value for part in cauchy])
            G = self._setup.to_rim @ np.hstack([part.flux for part in cauchy])
            loads = np.stack([residual.value_load @ F, residual.load_of_flux(S, G)]).reshape(2, -1, len(records), N)
            rest = ((F * (residual.value_weight @ F)) + (G * (residual.flux_weight @ G))).reshape(-1, len(records), N)
            columns = loads.transpose(1, 3, 0, 2)
            parts = (
                self._factor.solve(columns.reshape(-1, 2 * len(records))).reshape(columns.shape).transpose(2, 0, 3, 1)
            )
            return [
                self._solution(record, cauchy[i], loads[:, :, i], parts[:, :, i], float(rest[:, i].sum()))
                for i, record in enumerate(records)
            ]

    def _solution(self, record: Record, cauchy: _BoundaryData, loads: Array, parts: Array, at_zero: float) -> Solution:
        setup, basis = self._setup, self._basis
        if record.background and self._growth is not None:
            # Unless c = 0 the background is no solution, and leaves the source -c background.
            load, response, energy = self._growth
            load, response = record.background * load, record.background * response
            parts, loads = parts + np.stack([response, 0 * response]), loads + np.stack([load, 0 * load])
            at_zero += record.background**2 * energy

        def fit_and_size(sign: int) -> tuple[float, float]:
            U = parts[0] + sign * parts[1]
            quadratic = np.vdot(U, self._matrix @ U - self._regulariser @ U - 2 * (loads[0] + sign * loads[1]))
            change = U @ basis.S.T
            return max(at_zero + float(quadratic), 1e-12 * at_zero), float(np.vdot(change, self._residual.II @ change))

        (fit, size), U = fit_and_size(1), parts[0] + parts[1]
        doubts: tuple[str, ...] = (FLIPPED_FLUX,) if fit_and_size(-1)[0] < _flip_threshold(record) * fit else ()
        if self._functions is not None:
            U = self._functions @ U
        design = self._projector.design.T
        misfits = {
            "equation": float(np.sqrt(fit / size)) if size > 0 else 0.0,
            "value": relative_misfit(setup.at_sensors @ U @ design, record.value),
            "flux": relative_misfit(
                (setup.sensors.probes @ cauchy.flux @ design)[~setup.sensors.at_corner],
                record.flux[~setup.sensors.at_corner],
            ),
        }
        doubts = doubts or self._inconsistency(record, max(misfits["equation"], misfits["value"]))
        for doubt in doubts:
            warn(doubt)
        chosen = {"epsilon": self._epsilon, "norm": self._norm}
        return Solution(
            basis, record.background, U, U @ basis.start, misfits, chosen, warnings=cauchy.warnings + doubts
        )

    def _inconsistency(self, record: Record, misfit: float) -> tuple[str, ...]:
        """Doubt a misfit far above the samples' scatter about their own smooth histories."""
        if misfit < _ORDINARY_MISFIT:
            return ()
        scatter = max(
            relative_misfit(self._projector(samples, self._largest_gain) @ self._projector.design.T, samples)
            for samples in (record.value, record.flux)
        )
        message = (
            f"The best fit misses by {misfit:.0%}, which noise of {scatter:.0%} does not explain, "
            "so the picture may be wrong. Check that each sensor's data belong to its position, "
            "and check A, b, c and any epsilon you set."
        )
        return (message,) if misfit > _ORDINARY_MISFIT + 1.5 * scatter else ()

    @cached_property
    def _projector(self) -> Projector:
        return Projector(self._basis, self._setup.window.s)

    @cached_property
    def _largest_gain(self) -> float:
        return 10 * max(STABLE_GAIN, noise_gain(self._basis, self._projector.s))

    @cached_property
    def _growth(self) -> tuple[Array, Array, float] | None:
        """Return the load of a unit background, the response to it and its squared norm; None if c = 0."""
        cells = self._setup.space.cells
        c = self._setup.body.c(*quadrature_points(cells))
        if not c.any():
            return None
        load = self._residual.load_of_source(self._basis.S, -c.reshape(-1, 1) * self._basis.constant)
        return load, self._factor.solve(load.reshape(-1, 1)).reshape(load.shape), float((c**2 * cells.dx).sum())

    def _projected(self, record: Record, quantity: str) -> Array:
        """Return the sensors' coefficients, shape (m, N), with NaN for those that cannot be used."""
        coefficients = self._projector(getattr(record, quantity), self._largest_gain)
        live = ~np.isnan(coefficients[:, 0])
        if live.tobytes() not in self._covered:
            require_coverage(self._setup.body, self._setup.scales, self._setup.sensors, live, quantity)
            self._covered.add(live.tobytes())
        return coefficients

    def _boundary_data(self, record: Record) -> _BoundaryData:
        spread = []
        with collected_warnings() as heard:
            for quantity in ("value", "flux"):
                coefficients = self._projected(record, quantity)
                live = ~np.isnan(coefficients[:, 0])
                report_gaps(record, quantity, live, np.ones_like(live))
                spread.append(self._setup.sensors.interpolate(coefficients, continuous=quantity == "value"))
        return _BoundaryData(spread[0], spread[1], tuple(heard))

    def _automatic_epsilon(self, record: Record) -> float:
        """Keep the penalty just below where it would bias detail of a fifth of the depth.

        The truncation to N modes does most of the regularising, so only heavy noise calls for more.
        """
        setup = self._setup
        heavy = any(
            rms(np.sqrt(level.variance(signal))) > 0.15 * rms(signal)
            for level, signal in zip(setup.noise(record), (record.value, record.flux), strict=True)
        )
        length = setup.window.length / setup.scales.diffusion_time
        return (0.16 if heavy else 0.016) * length**2 * (setup.scales.depth / 5) ** (2 * NORMS[self._norm])

    def _factorised(self, progress: Progress) -> Factor:
        plan = self._setup.sizing.plan
        try:
            return plan.factorise(self._matrix, progress.advance) if plan else DenseCholesky(self._matrix)
        except np.linalg.LinAlgError:
            raise InputError(
                f"The system is singular to rounding error at epsilon={self._epsilon:.3g}. Raise epsilon, lower "
                "n_modes, or use a mesh whose cells differ less in size."
            ) from None


def _flip_threshold(record: Record) -> float:
    """Return how well the other sign of the flux must fit, relative to the given one, to be suspected.

    The residual alone is a weak witness: noise adds alike to both signs, and the wrong one mimics heating from
    outside, which leaves little to discretise. So the direction in which the record says heat flows counts too.
    """
    size = rms(record.value) * rms(record.flux)
    inflow = float(np.nanmean(record.value * record.flux)) / size if size and rms(record.value * record.flux) else 0.0
    return 1.5 if inflow > 0.4 else 0.3 if inflow < -0.4 else 0.93
