"""Test a reconstruction without the truth: run it forward and compare with the record."""

import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from ..discrete import forms
from ..discrete.mixed import cell_heights, integration, normal_diffusivity
from ..discrete.sensors import Sensors, require_near_boundary
from ..discrete.space import Space, at_quadrature, flat_points, quadrature_points
from ..discrete.stepping import march
from ..discrete.walls import wall_terms
from ..meshing.body import Body
from ..models.coverage import distance_to_sensors
from ..models.scales import measure_scales
from ..models.screening import screened
from ..problem.data import CauchyData, sensor_label
from ..problem.errors import InputError
from ..problem.noise import Noise, noise_level, rms
from ..problem.operator import Operator
from ..problem.time_basis import Projector, TimeBasis, noise_gain
from ..problem.validation import Array, require_type
from ..problem.walls import Walls, parse_walls
from .display import shown_progress
from .result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The misfit that a right operator leaves on clean data, from each model's own error in f.
# It doubles in 3D, where meshes and sensors are coarser.
ALLOWANCE = {"qrm": 0.08, "finite differences": 0.08, "corrected": 0.02}
_MOST_P2_CELLS = 40_000


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """How well a recovered state, run forward, reproduces the record. Print it for a verdict.

    Attributes
    ----------
    quantity : str
        What is compared: "value", or "flux" if only flux sensors can test f.
    misfit, noise : float
        Root mean squares of predicted less measured, and of the noise, over that of the signal.
    allowance : float
        The misfit that the model's own error may add.
    times : ndarray, shape (k,)
    measured, predicted : ndarray, shape (m, k)
        NaN for sensors that cannot test f.
    """

    quantity: str
    misfit: float
    noise: float
    allowance: float
    times: Array
    measured: Array
    predicted: Array
    _deviation: Array
    _labels: list[str]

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

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw measured and predicted records, and the misfit beside the noise over time.

        Parameters
        ----------
        path : path, optional
            As for `Result.plot`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..plots.curves import plot_check

        return plot_check(self, path)


def run_check(result: Result, operator: Operator | None, data: CauchyData | None, walls: Any) -> Check:
    content, origin = result._content, result._content.origin
    if origin is None and (operator is None or data is None):
        raise InputError("A saved result holds no operator or record. Pass them: result.check(operator, data).")
    operator, data = (operator or origin.operator, data or origin.data) if origin else (operator, data)
    assert operator is not None and data is not None
    require_type("operator", operator, Operator)
    require_type("data", data, CauchyData)
    known = origin.walls if origin and walls is None else parse_walls(walls)
    stated, level = (origin.noise if origin else Noise()), content.solution.background

    body = Body(content.space.mesh, content.frame, operator)
    require_near_boundary(body, data.points)
    forward = _Forward(result, body, data, known)
    value, flux = forward.predict()
    # The flux drives the run where no wall is known, so it can be tested only on walls.
    quantity = "value" if not np.isnan(value + forward.value).all() else "flux"
    predicted, measured = (value, forward.value) if quantity == "value" else (flux, forward.flux)
    measured = np.where(np.isnan(predicted), np.nan, measured)
    if not (size := rms(measured)):
        raise InputError("The record holds no signal that a forward run could be compared with.")
    noise = noise_level(forward.times, measured, getattr(stated, quantity), stated.relative)
    deviation = np.sqrt(noise.variance(measured))
    offset = level if quantity == "value" else 0.0
    return Check(
        quantity,
        rms(predicted - measured) / size,
        rms(deviation) / size,
        ALLOWANCE[result.settings["model"]] * (body.dim - 1),
        forward.times,
        measured + offset,
        predicted + offset,
        deviation,
        [sensor_label(data, index) for index in range(len(measured))],
    )


class _Forward:
    """Drives the body with its walls and the measured flux. Where neither is known, it takes the result's value."""

    def __init__(self, result: Result, body: Body, data: CauchyData, walls: Walls) -> None:
        self._result, self._walls = result, walls
        start, window = result._content.start, result.settings["window"]
        scales = measure_scales(body, body.frame.scaled(data.points))
        while body.cell_size > scales.depth / 4 and body.mesh.nelements * 2**body.dim < _MOST_P2_CELLS:
            body = body.refined(1)
        self._space = space = Space(body.mesh, "p2" if body.mesh.nelements < _MOST_P2_CELLS else "p1")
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
        self.value -= result._content.solution.background

    def predict(self) -> tuple[Array, Array]:
        """Return the value less the background, and the flux, with NaN for sensors that do not test f."""
        body, space, content = self._body, self._space, self._result._content
        rim, solution, level = space.rim, content.solution, content.solution.background
        operator, terms = forms.weak_operator(space, body), wall_terms(space, body, self._walls)
        s, to_load = (self.times - content.start) / body.duration, integration(rim)
        basis, history = self._flux_history(s)
        history = to_load @ (history * (self._open & ~self._unknown)[:, None])
        holding = 1e4 * (normal_diffusivity(rim, body) / cell_heights(rim, body)).ravel() * self._unknown
        held = to_load @ (holding[:, None] * (content.space.probes(flat_points(rim))[0] @ solution.coefficients))
        K = operator.K + terms.matrix(space) + to_load @ sparse.diags_array(holding) @ at_quadrature(rim)
        c = body.c(*quadrature_points(space.cells)).ravel()
        growth = integration(space.cells) @ c
        steady = to_load @ terms.inflow(space, level) + level * growth
        pace = body.duration / self._result.settings["window"]

        def load(t: float) -> Array:
            return steady + history @ basis(t) + held @ solution.basis(min(t * pace, 1.0))

        f = content.space.probes(space.points)[0] @ solution.initial
        probes = space.probes(space.onto_curve(self._sensors.feet, self._sensors.facets))[0]
        steps = 12 + int(min(4 * c.max().clip(0), 200))
        with shown_progress(None) as progress, progress.stage("forward check"):
            later = march(operator.M, K, space.points, operator.M @ f, load, probes, s[s > 0], steps, progress.advance)
        value = np.column_stack([probes @ f, later])[:, -len(s) :]
        exchange, outside = terms.exchange[self._place, None], terms.level[self._place, None]
        flux = np.where((exchange > 0) & (s > 0), -exchange * (value + level - outside) / body.flux_scale, np.nan)
        imposed = self._unknown.reshape(rim.dx.shape).any(axis=1) | terms.fixed
        return np.where(imposed[self._place, None], np.nan, value), flux

    def _flux_history(self, s: Array) -> tuple[TimeBasis, Array]:
        """Smooth the measured flux in time, so that the steps do not alias its noise."""
        count = 30
        while count > 2 and noise_gain(TimeBasis(count), s) > 5:
            count -= 1
        basis = TimeBasis(count)
        coefficients = Projector(basis, s)(self.flux * self._body.flux_scale, largest_gain=100)
        coefficients[~self._driving] = np.nan
        if np.isnan(coefficients).all():
            return basis, np.zeros((self._to_rim.shape[0], count))
        return basis, self._to_rim @ self._sensors.interpolate(coefficients, continuous=False)
