"""The corrected model: L U - (S + Psi(0) Psi(0)^T) U = -Psi(0) f, with f as the unknown."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...base.errors import InputError, collected_warnings, warn
from ...base.progress import Progress
from ...base.validation import Array
from ...forward.walls import wall_owners
from ...planning.coverage import distance_to_sensors
from ...planning.setup import Record, Setup, report_gaps
from ...problem.noise import NoiseLevel, peak, relative_misfit
from ...problem.walls import Fixed, Insulated
from ..solution import FLIPPED_FLUX, Solution
from .likelihood import Likelihood, build_likelihood
from .response import Response
from .sharp_priors import SharpProblem
from .smooth_prior import SmoothPosterior
from .time_step import through_initial_state

# A misfit this many times the noise and the model's floor means that something else is wrong.
_SUSPICIOUS_MISFIT = 4.0
_FEWEST_PATTERNS = 10


class CorrectedModel:
    """Computes the sensors' response once. The weighting follows each record's noise, so it is redone."""

    def __init__(self, setup: Setup, first: Record, progress: Progress) -> None:
        self._setup = setup
        require_information(setup, first)
        self._response = Response(setup, first.live["flux"], progress)
        self.unknowns = len(self._response.eigenvalues)

    def solve(self, records: Sequence[Record], progress: Progress) -> list[Solution]:
        solutions = []
        for record in records:
            with collected_warnings() as heard:
                solutions.append(replace(self._solve(record, progress), warnings=tuple(heard)))
        return solutions

    def _solve(self, record: Record, progress: Progress) -> Solution:
        setup, response, settings = self._setup, self._response, self._setup.settings
        with progress.stage("weighting"):
            live = record.live
            require_information(setup, record)
            for name, used in live.items():
                # Sensors that record only the other quantity are not missing anything.
                logged = ~np.isnan(getattr(record.data, name)).all(axis=1)
                report_gaps(record, name, used, logged | (used.any() & ~(live["value"] | live["flux"])))
            noise = setup.noise(record)
            if settings.nonnegative and settings.background is None:
                record = _with_lowest_background(record, noise[0])
            amplitude = _amplitude(setup, record)
            likelihood = build_likelihood(setup, response, record, noise, amplitude)
        with progress.stage("solve"):
            plain = SmoothPosterior(setup, response, likelihood)
            if plain.misfit_if_flipped() < 0.7:
                warn(FLIPPED_FLUX)
            patterns, has_signal = plain.resolved(plain.automatic_weight), peak(record.value) or peak(record.flux)
            if has_signal and patterns < _FEWEST_PATTERNS:
                warn(
                    f"The data determine only about {patterns:.0f} patterns in f, so the picture is mostly the prior's "
                    "guess. Add sensors, or lower the noise."
                )
            std = lcurve = None
            if settings.prior == "tv":
                sharp = SharpProblem(setup.space, response, plain)
                given = settings.epsilon and settings.epsilon / amplitude
                f, weight = sharp.total_variation(given, settings.nonnegative, progress.advance)
                coefficients, epsilon = sharp.coefficients(f), weight * amplitude
            else:
                posterior = plain.localised()
                weight = settings.epsilon / amplitude**2 if settings.epsilon else posterior.automatic_weight
                coefficients, epsilon = posterior.mean(weight), weight * amplitude**2
                f, std = response.modes @ coefficients, np.sqrt(posterior.variance(weight))
                lcurve = posterior.lcurve(weight * np.geomspace(1e-5, 1e5, 41)) * [amplitude**2, 1, 1 / amplitude]
                if settings.nonnegative:
                    sharp = SharpProblem(setup.space, response, plain)
                    f = sharp.nonnegative(posterior, weight, progress.advance)
                    coefficients = sharp.coefficients(f)
            solution = self._solution(record, likelihood, coefficients, f)
        if solution.misfits["noise"] > _SUSPICIOUS_MISFIT:
            warn(
                f"The best fit misses the record by {solution.misfits['noise']:.0f} times its noise, so the picture "
                "may be wrong. Check A, b, c, the walls, the units of the flux and the sensors' positions"
                + (", and whether f really stays above the background." if settings.nonnegative else ".")
            )
        return replace(solution, chosen={"epsilon": float(epsilon)}, std=std, lcurve=lcurve)

    def _solution(self, record: Record, likelihood: Likelihood, coefficients: Array, f: Array) -> Solution:
        response, basis = self._response, self._setup.window.basis
        flux = likelihood.flux(coefficients).reshape(-1, basis.size)
        design = basis(self._setup.window.s).T
        value = response.values(coefficients, flux, record.background) @ design
        through_wall = -response.exchange[:, None] * (value + record.background - response.level[:, None])
        fitted_flux = np.where(response.on_wall[:, None], through_wall, response.splines @ flux @ design)
        sided = ~self._setup.sensors.at_corner
        misfits = {
            "value": relative_misfit(value, record.value),
            "flux": relative_misfit(fitted_flux[sided], record.flux[sided]),
            "noise": float(np.sqrt(likelihood.chi_squared(coefficients) / likelihood.count)),
        }
        U, wider = through_initial_state(response.field(coefficients, flux, record.background), f, basis)
        return Solution(wider, record.background, U, f, misfits)


def _amplitude(setup: Setup, record: Record) -> float:
    """Return the size of the value's signal, judged from the flux if no sensor sees the value change."""
    from_flux = peak(record.flux) / setup.likely_flux(1.0)
    return max(peak(record.value), 0.1 * from_flux) or 1.0


def _with_lowest_background(record: Record, noise: NoiseLevel) -> Record:
    """Lower the background to the lowest starting value that noise does not explain, so that f can obey it."""
    start = record.value[:, 0][~np.isnan(record.value[:, 0])]
    lowest = float(np.min(start + 4 * np.sqrt(noise.variance(start)), initial=0.0))
    return replace(record, background=record.background + lowest, value=record.value - lowest)


def require_information(setup: Setup, record: Record) -> None:
    """One condition on the boundary fixes u for any f. Somewhere there must be a second, to test f against."""
    value, flux = record.live.values()
    walls, sensors = list(setup.settings.walls.values()), setup.sensors
    owners = wall_owners(setup.body, setup.settings.walls)
    at_sensors = owners[np.searchsorted(setup.body.mesh.boundary_facets(), sensors.facets)]
    blind_to_value = np.array([isinstance(wall, Fixed) for wall in walls] + [True])[at_sensors]
    blind_to_flux = np.array([isinstance(wall, Insulated) for wall in walls] + [True])[at_sensors]
    useful = (value & ~blind_to_value) | (flux & ~blind_to_flux)
    is_open = at_sensors < 0
    if (flux & is_open).any():
        nearest = distance_to_sensors(sensors, flux & is_open)[sensors.surface.cells[sensors.where.cells]].min(axis=1)
        useful |= value & is_open & (nearest < setup.scales.depth)
    if not useful.any():
        raise InputError(
            "These data say nothing about the initial state: any f would explain them. Somewhere two things must "
            "be known: value and flux, the value on an insulated or Robin wall, or the flux on a fixed or Robin "
            "wall. Describe the known parts of the boundary with walls=..."
        )
