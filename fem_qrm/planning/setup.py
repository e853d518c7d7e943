"""Everything that is decided before a solve, for either model."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..base.errors import list_some, warn
from ..base.validation import Array
from ..elements.quadrature import flat_points
from ..elements.space import Space
from ..forward.walls import wall_owners
from ..meshing.body import Body
from ..meshing.simplices import Mesh
from ..problem.data import Readings, live_sensors, sensor_label, starting_level
from ..problem.noise import NoiseLevel, noise_level, rms
from ..problem.operator import Operator
from ..sensors.boundary import Sensors, require_near_boundary
from .scales import Scales, measure_scales
from .settings import Settings
from .sizing import Sizing, choose_sizing
from .window import Window, choose_window

# Noise is estimated from at least this many samples, past the window's end if need be.
_NOISE_SAMPLES = 40
# Sources that spread freely give a flux of up to about ten times the value over the depth.
_STEEPEST = 100.0


@dataclass(frozen=True)
class Record:
    """The samples in the window, scaled, with the background taken off the values. Shapes are (m, k)."""

    data: Readings
    background: float
    value: Array
    flux: Array
    doubts: tuple[str, ...]

    @property
    def live(self) -> dict[str, Array]:
        """Which sensors have any sample of the value, and of the flux."""
        return {name: ~np.isnan(getattr(self, name)).all(axis=1) for name in ("value", "flux")}


@dataclass(frozen=True)
class Setup:
    """The scaled problem and the choices made for it."""

    settings: Settings
    scales: Scales
    window: Window
    sizing: Sizing
    sensors: Sensors

    @property
    def body(self) -> Body:
        return self.sizing.body

    @property
    def space(self) -> Space:
        return self.sizing.space

    @cached_property
    def to_rim(self) -> sparse.csr_array:
        """Maps values on the sensors' surface to the boundary's quadrature points."""
        surface = self.sensors.surface
        return surface.probes(surface.locate(flat_points(self.space.rim)))

    @cached_property
    def at_sensors(self) -> sparse.csr_array:
        """Evaluates a finite-element function at the sensors."""
        return self.space.probes(self.space.onto_curve(self.sensors.feet, self.sensors.facets))[0]

    def record(self, data: Readings, value: Array, flux: Array, doubts: list[str]) -> Record:
        """Scale the screened samples of the window."""
        background = self.settings.background
        if background is None:
            background = self._starting_level(value)
        value, flux = value - background, flux * self.body.flux_scale
        if not self.settings.walls and 0 < (driven := self.likely_flux(rms(value))) < rms(flux) / _STEEPEST:
            doubts.append(
                f"The flux is about {rms(flux) / driven:.0e} times what the change in the value would drive. "
                "Unless the boundary is held at a fixed value, it is not A grad u . n: multiply a gradient by the "
                "diffusivity, and convert W/m^2 with heat_flux= in read_data."
            )
        return Record(data, background, value, flux, tuple(doubts))

    def noise(self, record: Record) -> tuple[NoiseLevel, NoiseLevel]:
        """Return the noise on the scaled value and flux: as stated, or else estimated."""
        first, stated, data = self.window.columns[0], self.settings.noise, record.data
        span = slice(first, max(self.window.columns[-1] + 1, first + _NOISE_SAMPLES))
        scale = self.body.flux_scale
        flux_noise = None if stated.flux is None else stated.flux * scale
        return (
            noise_level(data.times[span], data.value[:, span] - record.background, stated.value, stated.relative),
            noise_level(data.times[span], data.flux[:, span] * scale, flux_noise, stated.relative),
        )

    def likely_flux(self, amplitude: float) -> float:
        """Return the scaled flux that a change of `amplitude` in the value drives across the body's depth."""
        return amplitude * self.scales.depth * self.window.length / self.scales.diffusion_time

    def _starting_level(self, value: Array) -> float:
        if (level := starting_level(value)) is not None:
            return level
        levels = [getattr(wall, "value", getattr(wall, "ambient", None)) for wall in self.settings.walls.values()]
        return float(np.median([level for level in levels if level is not None] or [0.0]))


def prepare(mesh: Mesh, operator: Operator, data: Readings, settings: Settings) -> Setup:
    """Check that mesh, operator and record belong together, and choose what was left automatic."""
    body = Body.of(mesh, operator)
    require_near_boundary(body, data.points)
    wall_owners(body, settings.walls)
    scales = measure_scales(body, body.frame.scaled(data.points[live_sensors(data)]))
    window = choose_window(data, scales, settings)
    sizing = choose_sizing(replace(body, duration=window.length), scales, window, len(data.points), settings)
    return Setup(settings, scales, window, sizing, Sensors(sizing.body, data.points))


def report_gaps(record: Record, quantity: str, used: Array, expected: Array) -> None:
    """Say which of the `expected` sensors were not `used`, and how many samples the others lack."""
    missing = np.isnan(getattr(record, quantity))
    dropped = np.flatnonzero(expected & ~used)
    parts = []
    if len(dropped):
        names = list_some(sensor_label(record.data, index) for index in dropped)
        parts.append(f"the {quantity} of {len(dropped)} sensors that are dead or have too many gaps ({names})")
    if count := int(missing[used].sum()):
        parts.append(f"{count:,} missing {quantity} samples of {missing[used].size:,} in the window")
    if parts:
        warn(f"Left out {' and '.join(parts)}.")
