"""Everything that is decided before a solve, for either model."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..discrete.sensors import Sensors, require_near_boundary
from ..discrete.space import Space, flat_points
from ..discrete.walls import wall_owners
from ..meshing.body import Body
from ..meshing.simplices import Mesh
from ..problem.data import CauchyData, live_sensors, sensor_label, starting_level
from ..problem.errors import list_some, warn
from ..problem.noise import NoiseLevel, noise_level
from ..problem.operator import Operator
from ..problem.validation import Array
from .scales import Scales, measure_scales
from .settings import Settings
from .sizing import Sizing, choose_sizing
from .window import Window, choose_window

# Noise is estimated from at least this many samples, past the window's end if need be.
_NOISE_SAMPLES = 40


@dataclass(frozen=True)
class Record:
    """The samples in the window, scaled, with the background taken off the values. Shapes are (m, k)."""

    data: CauchyData
    background: float
    value: Array
    flux: Array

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

    def record(self, data: CauchyData) -> Record:
        """Cut a record to the window and scale it."""
        value, flux = without_stuck_sensors(data, self.window.columns)
        background = self.settings.background
        if background is None:
            background = self._starting_level(value)
        return Record(data, background, value - background, flux * self.body.flux_scale)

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


def prepare(mesh: Mesh, operator: Operator, data: CauchyData, settings: Settings) -> Setup:
    """Check that mesh, operator and record belong together, and choose what was left automatic."""
    body = Body.of(mesh, operator)
    require_near_boundary(body, data.points)
    wall_owners(body, settings.walls)
    scales = measure_scales(body, body.frame.scaled(data.points[live_sensors(data)]))
    window = choose_window(data, scales, settings)
    sizing = choose_sizing(replace(body, duration=window.length), scales, window, len(data.points), settings)
    return Setup(settings, scales, window, sizing, Sensors(sizing.body, data.points))


def without_stuck_sensors(data: CauchyData, columns: Array) -> tuple[Array, Array]:
    """Return copies of value and flux at some times, with NaN for the sensors that are stuck."""
    value, flux = data.value[:, columns], data.flux[:, columns]
    stuck = _stuck_sensors(data.points, value, flux)
    value[stuck] = flux[stuck] = np.nan
    return value, flux


def _stuck_sensors(points: Array, value: Array, flux: Array) -> Array:
    """Find dead channels that log a constant: at a level no other sensor reads, or while their neighbours move."""

    def span(samples: Array) -> Array:
        return np.nan_to_num(np.fmax.reduce(samples, axis=1) - np.fmin.reduce(samples, axis=1))

    swing, level = span(value), np.fmax.reduce(value, axis=1)
    flat, moving = np.flatnonzero((swing == 0) & ~np.isnan(level)), np.flatnonzero(swing > 0)
    if not len(flat) or len(flat) > len(moving):
        return flat[:0]
    nearest = moving[KDTree(points[moving]).query(points[flat])[1]]
    # A steady value with a changing flux is a wall held at that value.
    silent = span(flux)[flat] == 0
    astray = np.abs(level[flat] - level[nearest]) > 3 * np.ptp(level[moving]) + 3 * swing.max()
    return flat[astray | (silent & (swing[nearest] > 0.1 * swing.max()))]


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
