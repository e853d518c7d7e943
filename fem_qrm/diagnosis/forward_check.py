"""Run a recovered state forward by time stepping, which shares no time basis with either model, and compare."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..base.errors import InputError
from ..base.progress import Progress
from ..base.validation import Array
from ..elements.families.lagrange import P1, P2
from ..elements.quadrature import at_quadrature, cell_heights, flat_points, integration, normal_diffusivity
from ..elements.space import Space
from ..forward.drift import inflow_exchange
from ..forward.nonlinear.runs import TOLERANCE, runner
from ..forward.stepping import Outputs, steps_for
from ..forward.system import System
from ..forward.time_grid import Tabulated, read_with_lag
from ..forward.walls import coefficient_logs, flux_factors, is_changing, wall_terms
from ..linalg.memory import require_room_for
from ..meshing.body import Body
from ..models.reconstruction import Origin, Reconstruction
from ..planning.coverage import distance_to_sensors
from ..planning.scales import measure_scales
from ..planning.settings import lags_for
from ..planning.window import columns_within
from ..problem.data import live_sensors, sensor_label, starting_level
from ..problem.history import Series
from ..problem.linearisation import linearisation_of
from ..problem.noise import noise_level, rms
from ..problem.release import Release
from ..problem.time_basis import Projector, UnitBasis, noise_gain
from ..sensors.boundary import Sensors
from ..sensors.positions import near_boundary
from .screening.faults import screened

# The misfit that a right operator leaves on clean data, from each model's own error in f.
# It doubles in 3D, where meshes and sensors are coarser.
ALLOWANCE = {"qrm": 0.08, "finite differences": 0.08, "corrected": 0.02}
# The estimate of the noise may be this many times too low.
_NOISE_MARGIN = 1.15
_HELD_TOLERANCE = 1e-3
_MOST_P2_CELLS = 40_000
# Past the window the run is a prediction, which a wrong operator fails more clearly. It goes to this share of tau.
_SPAN = 0.4


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Measured and predicted samples, and how far apart they may be. `Check` documents it."""

    quantity: str
    misfit: float
    noise: float
    allowance: float
    times: Array
    measured: Array
    predicted: Array
    deviation: Array
    labels: list[str]
    objection: str
    units: Mapping[str, str]

    @property
    def ratio(self) -> float:
        """The misfit over the noise."""
        return self.misfit / self.noise if self.noise else float("inf")

    @property
    def passed(self) -> bool:
        """Whether noise and the model's own error explain the misfit, and the reconstruction's own test agreed."""
        return not self.objection and bool(self.misfit <= tolerated_misfit(self.noise, self.allowance))

    def __repr__(self) -> str:
        advice = (
            self.objection
            or "Check A, b, c, the walls, the flux's sign and the units; if those are right, f is inaccurate."
        )
        verdict = "consistent with the record" if self.passed else f"NOT consistent with the record. {advice}"
        return (
            f"Forward check of the {self.quantity} up to t = {self.times[-1]:.6g}: {verdict}\n"
            f"  misfit {self.misfit:.2%} of the signal, noise {self.noise:.2%} (ratio {self.ratio:.3g}), "
            f"allowance for the model {self.allowance:.0%}"
        )


def run_check(
    result: Reconstruction, origin: Origin, objection: str, trusts_errors: bool, progress: Progress
) -> Comparison:
    """`trusts_errors` counts as noise the errors that the fit found in the sensors."""
    data = origin.data
    stated = origin.settings.noise
    found = result.noise if trusts_errors else {}
    require_room_for(len(data.points), len(data.times), 16)
    forward = _Forward(result, origin)
    value, flux, imposed = forward.predict(progress)
    # The flux drives the run where no wall is known, so it can be tested only on walls.
    tested = np.where(imposed[:, None], np.nan, value)
    if np.isnan(tested + forward.value).all() and np.isnan(forward.flux).all():
        raise InputError(
            "With no flux and no known wall at the sensors, their values drive the run and cannot test it. Give walls=."
        )
    options = [("value", tested, forward.value), ("flux", flux, forward.flux), ("value", value, forward.value)]
    quantity, predicted, measured = next(
        (entry for entry in options if not np.isnan(entry[1] + entry[2]).all()), options[0]
    )
    measured = np.where(np.isnan(predicted), np.nan, measured)
    if not (size := rms(measured)):
        raise InputError("The record holds no signal that a forward run could be compared with.")
    variance = noise_level(forward.times, measured, getattr(stated, quantity), stated.relative).variance(measured)
    if quantity == "value":
        variance = with_found_errors(variance, measured, found)
    offset = result.background if quantity == "value" else 0.0
    return Comparison(
        quantity,
        rms(predicted - measured) / size,
        rms(np.sqrt(variance)) / size,
        ALLOWANCE[result.settings["model"]] * (2 if result.space.mesh.dim() == 3 else 1),
        forward.times,
        measured + offset,
        predicted + offset,
        np.sqrt(variance),
        [sensor_label(data, index) for index in range(len(measured))],
        objection,
        data.units,
    )


def with_found_errors(variance: Array, measured: Array, found: Mapping[str, float]) -> Array:
    """Return the variance of values, shape (m, k), given that of their white noise and the errors that a fit found."""
    white: Array | float = found.get("value", 0.0) ** 2
    if not variance[~np.isnan(variance)].any():
        # Few samples have no roughness to show their noise.
        white = white + (found.get("relative", 0.0) * (measured - (starting_level(measured) or 0.0))) ** 2
    persistent = sum(found.get(kind, 0.0) ** 2 for kind in ("offset", "correlated", "shared"))
    # That of the slips is only what to expect, and a few sensors may well have twice as much.
    persistent += (2 * found.get("from_position", 0.0)) ** 2
    return np.asarray(np.maximum(variance, white) + (found.get("gain", 0.0) * measured) ** 2 + persistent)


def tolerated_misfit(noise: float, allowance: float) -> float:
    return float(np.hypot(_NOISE_MARGIN * noise, allowance))


class _Forward:
    """Drives the body with its walls and the measured flux. Where neither is known, it takes the result's value."""

    def __init__(self, result: Reconstruction, origin: Origin) -> None:
        self._result = result
        self._settings = origin.settings
        if origin.operator.symmetry != result.frame.symmetry:
            raise InputError(
                f"The result has symmetry={result.frame.symmetry!r}, and the operator {origin.operator.symmetry!r}. "
                "Give the operator the same, or reconstruct again."
            )
        data = origin.data
        start = result.start
        window = result.settings["window"]
        about = linearisation_of(origin.operator, origin.settings.walls, data, result.background)
        body = Body.scaled_already(result.space.mesh, result.frame, origin.operator, about)
        body = body.outlined(data.points[live_sensors(data)]).over(start, start + window)
        on_boundary = near_boundary(body, data.points)
        self._scales = scales = measure_scales(body, body.frame.scaled(data.points), on_boundary)
        while (
            body.cell_size > scales.depth / (4 if body.dim > 1 else 50)
            and body.mesh.nelements * 2**body.dim < _MOST_P2_CELLS
        ):
            body = body.refined(1)
        body = body.bent()
        self._space = space = Space.on(body, P2 if body.mesh.nelements < _MOST_P2_CELLS else P1)
        self._sensors = sensors = Sensors(body, data.points, on_boundary)
        self._to_boundary = sensors.surface.probes(sensors.surface.locate(space.boundary_on_chords))
        terms = wall_terms(space, body, origin.settings.walls)
        self._place = terms.position(sensors.facets)
        after = data.times[data.times >= start] - start
        is_prompt = len(after) > 2 and after[0] <= 2.5 * (after[1] - after[0])
        self._driving = ~np.isnan(data.flux).all(axis=1) & ~terms.known[self._place] & is_prompt
        distance = self._to_boundary @ np.minimum(distance_to_sensors(sensors, self._driving), 1e9)
        points_per_facet = space.facet_basis.dx.shape[1]
        self._open = np.repeat(~terms.known, points_per_facet)
        # Where a strong current comes in, the flux says nothing of what it brings.
        unwatched = (distance > max(scales.depth / 2, 1.5 * sensors.spacing)) | np.repeat(
            inflow_exchange(space, body) > 0, points_per_facet
        )
        self._unknown = self._open & unwatched
        length = window if self._unknown.any() else max(window, _SPAN * scales.diffusion_time)
        # No run can go on where the histories end, as at a long gap in the log.
        length = min([length, *(history.unbroken_until - start for history in result.histories.values())])
        logs = coefficient_logs(origin.operator, origin.settings.walls)
        length = min([length, *(max(series.times[-1] - start, window) for series in logs)])
        columns = columns_within(data.times - start, length)
        if not len(columns) or data.times[columns[-1]] <= start:
            raise InputError(f"The record has no samples soon after t = {start:g} to compare with.")
        self.times = data.times[columns]
        self._body = replace(body, duration=self.times[-1] - start).over(start, self.times[-1])
        is_held = terms.fixed[self._place] & on_boundary
        has_events = bool(result.histories) or is_changing(self._body, origin.settings.walls)
        gains = flux_factors(self._body, origin.settings.walls)
        clean = screened(data, columns, start, origin.settings, is_held, has_events, gains)
        self.value = clean.value - result.background
        self.flux = clean.flux

    def predict(self, progress: Progress) -> tuple[Array, Array, Array]:
        """Return the value less the background, the flux on walls, and which sensors' values were imposed."""
        body = self._body
        space = self._space
        result = self._result
        sensors = self._sensors
        facet_basis = space.facet_basis
        level = result.background
        system = System.assemble(space, body, self._settings.walls)
        s = ((self.times - result.start) / body.duration).clip(0)
        to_load = integration(facet_basis)
        basis, history = self._flux_history(s)
        history = to_load @ (history * (self._open & ~self._unknown)[:, None])
        holding = (
            1e4 * (normal_diffusivity(facet_basis, body) / cell_heights(facet_basis, body)).ravel() * self._unknown
        )
        held = to_load @ (holding[:, None] * (result.space.probes(flat_points(facet_basis))[0] @ result.coefficients))
        system = replace(system, K=system.K + to_load @ sparse.diags_array(holding) @ at_quadrature(facet_basis))
        if any(found.wall for found in result.histories.values()):
            system = _with_held_values(system, held, result)
            held = 0 * held
        pace = body.duration / result.settings["window"]

        def load(t: float) -> Array:
            return np.asarray(history @ basis(t) + held @ result.basis(min(t * pace, 1.0)))

        f = result.space.probes(space.points)[0] @ result.f
        if release := Release.of(self._settings.release, result.start):
            system = system.with_source(body.duration * (system.M @ f), release)
            f = 0 * f
        at_sensors = space.probes(sensors.positions(space))[0]
        outputs = Outputs.value_and_flux(system, at_sensors, sensors.at_feet(space), sensors.facets)
        histories = system.histories(result.start, body.duration)
        scales = self._scales
        # A current may carry a plume that stays far narrower than the body.
        plume = min(scales.depth, 4 * np.sqrt(scales.diffusivities[1] * body.duration))
        steps = steps_for(scales.growths[1] * body.duration, scales.speed * body.duration / plume, 12)
        run = runner(space, body, self._settings.walls, system, level, result.start, steps, TOLERANCE)

        # A run that only walls and known inputs drive is far quicker.
        further = [load] if history.any() or held.any() else []

        def values_at(moments: Array) -> Array:
            later = run(system.M @ f, histories, outputs, moments[1:], progress.advance, *further)
            return np.column_stack([outputs.probes @ f, later]).reshape(2, len(sensors.feet), -1)

        lags = np.zeros((2, len(sensors.feet)))
        lags[0] = lags_for(self._settings, len(sensors.feet)) / body.duration
        value, flux = read_with_lag(values_at, s, lags)
        terms = system.walls
        exchanges = terms.exchange[self._place, None] > 0
        imposed = (self._unknown.reshape(facet_basis.dx.shape).any(axis=1) | terms.fixed)[
            self._place
        ] & sensors.on_boundary
        return value, np.where(exchanges & (s > 0), flux / body.flux_scale, np.nan), imposed

    def _flux_history(self, s: Array) -> tuple[UnitBasis, Array]:
        """Smooth the measured flux in time, so that the steps do not alias its noise."""
        if not self._driving.any():
            return UnitBasis(1), np.zeros((self._to_boundary.shape[0], 1))
        count = 30
        while count > 2 and noise_gain(UnitBasis(count), s) > 5:
            count -= 1
        basis = UnitBasis(count)
        coefficients = Projector(basis, s)(self.flux * self._body.flux_scale, largest_gain=100)
        coefficients[~self._driving] = np.nan
        if np.isnan(coefficients).all():
            return basis, np.zeros((self._to_boundary.shape[0], count))
        return basis, self._to_boundary @ self._sensors.interpolate(coefficients, continuous=False)


def _with_held_values(system: System, held: Array, result: Reconstruction) -> System:
    """Make inputs of the loads `held` @ (the result's functions of time), since under a history they may jump."""
    assert isinstance(result.basis, Tabulated)
    times = result.start + result.settings["window"] * result.basis.grid.nodes
    # On a clock that is far from zero, the first nodes cannot be told apart.
    times, distinct = np.unique(times, return_index=True)
    Q, R = np.linalg.qr(result.basis.values[distinct])
    loads, sizes, V = np.linalg.svd(held @ R.T, full_matrices=False)
    for number in np.flatnonzero(sizes > _HELD_TOLERANCE * sizes[0]):
        system = system.with_source(sizes[number] * loads[:, number], Series(times, Q @ V[number]))
    return system
