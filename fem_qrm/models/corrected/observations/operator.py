"""The observations: means of the samples that a record has, over groups of sensors and bins of time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ....base.validation import Array
from ....forward.drift import inflow_exchange
from ....forward.time_grid import TimeGrid
from ....forward.walls import WallTerms
from ....planning.record import Record
from ....planning.setup import CorrectedSetup
from .. import tuning
from .groups import BinnedMeans, SensorGroups


@dataclass(frozen=True, eq=False)
class Observations:
    """The p observations that test f: those of the `value`, and then those of the `wall_flux`.

    They serve every record with the same gaps.

    Attributes
    ----------
    gaps : as `Record.gaps`
    open_flux : the means that measure the unknown flux instead
    at_sensors, at_feet : evaluate a finite-element function where values and where fluxes are read
    """

    gaps: bytes
    value: BinnedMeans
    wall_flux: BinnedMeans
    open_flux: BinnedMeans
    at_sensors: sparse.csr_array
    at_feet: sparse.csr_array

    @classmethod
    def of(cls, setup: CorrectedSetup, walls: WallTerms, record: Record) -> "Observations":
        space = setup.space
        sensors = setup.sensors
        place = walls.position(sensors.facets)
        positions = sensors.positions(space)
        off_wall = np.linalg.norm(positions - sensors.feet, axis=1)
        is_held = setup.on_fixed_wall & (off_wall < tuning.ON_FIXED_WALL * setup.scales.depth)
        has_value = ~np.isnan(record.value)
        has_flux = ~np.isnan(record.flux) & ~sensors.at_corner[:, None]
        # Where a strong current comes in, the input is known only if the value is too, and promptly.
        no_inflow = inflow_exchange(space, setup.body)[place] == 0
        tells_input = has_flux & (no_inflow[:, None] | (has_value & (setup.lags == 0)[:, None]))
        no_lag = np.zeros(len(place))
        is_sought = np.isin(walls.owners[place], [one.number for one in setup.sought if one.is_wall])
        changing_walls = np.where(np.isin(walls.owners, list(walls.gains)), walls.owners, -1)[place]
        is_telling = (walls.exchange[place] > 0) | is_sought

        def means(present: Array, lags: Array, laws: Array = no_lag) -> BinnedMeans:
            return BinnedMeans(setup, SensorGroups.of(setup, present, lags, laws), present)

        return cls(
            gaps=record.gaps,
            value=means(has_value & ~is_held[:, None], setup.lags),
            # At time zero the flux through a wall may be singular.
            wall_flux=means(has_flux & is_telling[:, None] & (setup.window.s > 0), no_lag, changing_walls),
            open_flux=means(tells_input & ~walls.known[place, None], no_lag),
            at_sensors=space.probes(positions)[0],
            at_feet=sensors.at_feet(space),
        )

    def with_lags(self, lags: Array) -> "Observations":
        """Return the same observations for value sensors with other time constants, shape (m,)."""
        return replace(self, value=self.value.with_lags(lags))

    def __len__(self) -> int:
        return len(self.group)

    @cached_property
    def group(self) -> Array:
        """The group of sensors behind each, shape (p,). Those of the flux are counted on from those of the value."""
        return np.r_[self.value.group, len(self.value.groups) + self.wall_flux.group]

    @cached_property
    def is_value(self) -> Array:
        return np.asarray(self.group < len(self.value.groups))

    @cached_property
    def bin(self) -> Array:
        return np.r_[self.value.bin, self.wall_flux.bin]

    @cached_property
    def sensors(self) -> Array:
        """How many sensors each one's group has."""
        return np.r_[self.value.sensors, self.wall_flux.sensors]

    @cached_property
    def additive(self) -> Array:
        """Each one's variance under unit white noise."""
        return np.r_[self.value.additive, self.wall_flux.additive]

    def means(self, record: Record) -> Array:
        """Return y, shape (p,)."""
        return np.r_[self.value.means(record.value), self.wall_flux.means(record.flux)]

    def relative(self, record: Record) -> Array:
        """As for `BinnedMeans`."""
        return np.r_[self.value.relative(record.value), self.wall_flux.relative(record.flux)]

    def sampling_variance(self, record: Record) -> Array:
        """As for `BinnedMeans`."""
        return np.r_[self.value.sampling_variance(record.value), self.wall_flux.sampling_variance(record.flux)]

    def on_grid(self, grid: TimeGrid, gains: Array) -> Array:
        """As for `BinnedMeans`, with some `gains` on the samples of the flux."""
        return np.vstack([self.value.on_grid(grid), self.wall_flux.on_grid(grid, gains)])

    def of_sensor(self, sensor: int) -> Array:
        """Tell which observations hold a sensor's values, shape (p,)."""
        return np.isin(self.group, self.value.groups.averaging[:, [sensor]].nonzero()[0])
