"""Test a reconstruction without the truth: run it forward and compare with the record."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from ..base.errors import InputError
from ..base.progress import Progress
from ..base.validation import Array
from ..elements.families.lagrange import P1, P2
from ..elements.quadrature import (
    at_quadrature,
    cell_heights,
    flat_points,
    integration,
    normal_diffusivity,
    quadrature_points,
)
from ..elements.space import Space
from ..forward.stepping import march
from ..forward.system import System
from ..forward.walls import wall_terms
from ..meshing.body import Body
from ..models.reconstruction import Reconstruction
from ..planning.coverage import distance_to_sensors
from ..planning.scales import measure_scales
from ..problem.data import Readings, sensor_label
from ..problem.noise import Noise, noise_level, rms
from ..problem.operator import Operator
from ..problem.time_basis import Projector, UnitBasis, noise_gain
from ..problem.walls import Walls
from ..sensors.boundary import Sensors, require_near_boundary
from .screening import screened

# The misfit that a right operator leaves on clean data, from each model's own error in f.
# It doubles in 3D, where meshes and sensors are coarser.
ALLOWANCE = {"qrm": 0.08, "finite differences": 0.08, "corrected": 0.02}
_MOST_P2_CELLS = 40_000


@dataclass(frozen=True)
class Origin:
    """The problem that a result came from. It is not saved, since an operator may hold functions."""

    operator: Operator
    data: Readings
    walls: Walls = field(default_factory=dict)
    noise: Noise = field(default_factory=Noise)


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

    @property
    def ratio(self) -> float:
        """The misfit over the noise."""
        return self.misfit / self.noise if self.noise else float("inf")

    @property
    def passed(self) -> bool:
        """Whether noise and the model's own error explain the misfit."""
        return bool(self.misfit <= np.hypot(1.15 * self.noise, self.allowance))

    def __repr__(self) -> str:
        verdict = (
            "consistent with the record"
            if self.passed
            else "NOT consistent with the record. Check A, b, c, the walls, the flux's sign and the units; "
            "if those are right, f is inaccurate"
        )
        return (
            f"Forward check of the {self.quantity} up to t = {self.times[-1]:.6g}: {verdict}\n"
            f"  misfit {self.misfit:.2%} of the signal, noise {self.noise:.2%} (ratio {self.ratio:.3g}), "
            f"allowance for the model {self.allowance:.0%}"
        )


def run_check(content: Reconstruction, origin: Origin, progress: Progress) -> Comparison:
    operator, data, known = origin.operator, origin.data, origin.walls
    stated, level = origin.noise, content.solution.background
    body = Body(content.space.mesh, content.frame, operator)
    require_near_boundary(body, data.points)
    forward = _Forward(content, body, data, known)
    value, flux = forward.predict(progress)
    # The flux drives the run where no wall is known, so it can be tested only on walls.
    quantity = "value" if not np.isnan(value + forward.value).all() else "flux"
    predicted, measured = (value, forward.value) if quantity == "value" else (flux, forward.flux)
    measured = np.where(np.isnan(predicted), np.nan, measured)
    if not (size := rms(measured)):
        raise InputError("The record holds no signal that a forward run could be compared with.")
    noise = noise_level(forward.times, measured, getattr(stated, quantity), stated.relative)
    deviation = np.sqrt(noise.variance(measured))
    offset = level if quantity == "value" else 0.0
    return Comparison(
        quantity,
        rms(predicted - measured) / size,
        rms(deviation) / size,
        ALLOWANCE[content.settings["model"]] * (body.dim - 1),
        forward.times,
        measured + offset,
        predicted + offset,
        deviation,
        [sensor_label(data, index) for index in range(len(measured))],
    )


class _Forward:
    """Drives the body with its walls and the measured flux. Where neither is known, it takes the result's value."""

    def __init__(self, result: Reconstruction, body: Body, data: Readings, walls: Walls) -> None:
        self._result, self._walls = result, walls
        start, window = result.start, result.settings["window"]
        scales = measure_scales(body, body.frame.scaled(data.points))
        while body.cell_size > scales.depth / 4 and body.mesh.nelements * 2**body.dim < _MOST_P2_CELLS:
            body = body.refined(1)
        self._space = space = Space(body.mesh, P2 if body.mesh.nelements < _MOST_P2_CELLS else P1)
        self._sensors = sensors = Sensors(body, data.points)
        self._to_rim = sensors.surface.probes(sensors.surface.locate(flat_points(space.rim)))
        terms = wall_terms(space, body, walls)
        self._place = terms.position(sensors.facets)
        self._driving = ~np.isnan(data.flux).all(axis=1) & ~terms.known[self._place]
        distance = self._to_rim @ np.minimum(distance_to_sensors(sensors, self._driving), 1e9)
        self._open = np.repeat(~terms.known, space.rim.dx.shape[1])
        self._unknown = self._open & (distance > max(scales.depth / 2, 1.5 * sensors.spacing))
        # Past the window the run is a prediction, which a wrong operator fails more clearly.
        span = window if self._unknown.any() else max(window, 0.4 * scales.diffusion_time)
        columns = np.flatnonzero((data.times >= start) & (data.times <= start + span * (1 + 1e-7)))
        if len(columns) < 2:
            raise InputError(f"The record has no samples between t = {start:g} and {start + span:g} to compare with.")
        self.times = data.times[columns]
        self._body = replace(body, duration=self.times[-1] - start)
        self.value, self.flux, _ = screened(data, columns)
        self.value -= result.solution.background

    def predict(self, progress: Progress) -> tuple[Array, Array]:
        """Return the value less the background, and the flux, with NaN for sensors that do not test f."""
        body, space, content = self._body, self._space, self._result
        rim, solution, level = space.rim, content.solution, content.solution.background
        system = System.assemble(space, body, self._walls)
        terms = system.walls
        s, to_load = (self.times - content.start) / body.duration, integration(rim)
        basis, history = self._flux_history(s)
        history = to_load @ (history * (self._open & ~self._unknown)[:, None])
        holding = 1e4 * (normal_diffusivity(rim, body) / cell_heights(rim, body)).ravel() * self._unknown
        held = to_load @ (holding[:, None] * (content.space.probes(flat_points(rim))[0] @ solution.coefficients))
        K = system.K + to_load @ sparse.diags_array(holding) @ at_quadrature(rim)
        c = body.c(*quadrature_points(space.cells)).ravel()
        steady = system.steady_load(level)
        pace = body.duration / self._result.settings["window"]

        def load(t: float) -> Array:
            return steady + history @ basis(t) + held @ solution.basis(min(t * pace, 1.0))

        f = content.space.probes(space.points)[0] @ solution.initial
        probes = space.probes(space.onto_curve(self._sensors.feet, self._sensors.facets))[0]
        steps = 12 + int(min(4 * c.max().clip(0), 200))
        later = march(system.M, K, space.points, system.M @ f, load, probes, s[s > 0], steps, progress.advance)
        value = np.column_stack([probes @ f, later])[:, -len(s) :]
        exchange, outside = terms.exchange[self._place, None], terms.level[self._place, None]
        flux = np.where((exchange > 0) & (s > 0), -exchange * (value + level - outside) / body.flux_scale, np.nan)
        imposed = self._unknown.reshape(rim.dx.shape).any(axis=1) | terms.fixed
        return np.where(imposed[self._place, None], np.nan, value), flux

    def _flux_history(self, s: Array) -> tuple[UnitBasis, Array]:
        """Smooth the measured flux in time, so that the steps do not alias its noise."""
        count = 30
        while count > 2 and noise_gain(UnitBasis(count), s) > 5:
            count -= 1
        basis = UnitBasis(count)
        coefficients = Projector(basis, s)(self.flux * self._body.flux_scale, largest_gain=100)
        coefficients[~self._driving] = np.nan
        if np.isnan(coefficients).all():
            return basis, np.zeros((self._to_rim.shape[0], count))
        return basis, self._to_rim @ self._sensors.interpolate(coefficients, continuous=False)
