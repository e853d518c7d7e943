"""How finely the sensors resolve the unknown histories, and the knots and the cells that follow them so far."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ...base.validation import Array
from ...meshing import simplices
from ...meshing.body import Body
from ...problem.data import Readings, live_sensors
from ...problem.walls import OPEN_BOUNDARY, Walls
from .. import tuning
from ..scales import Scales
from ..settings import Settings, lags_for
from .sought import Sought, sought_in


@dataclass(frozen=True, eq=False)
class Pace:
    """That of the histories, in the user's unit of time.

    Attributes
    ----------
    delay : the time in which a sensor feels the one that is hardest to feel
    resolved : the time over which any sensor would blur a jump of the easiest, however good it were
    knots_per_sample : at most
    """

    delay: float
    resolved: float
    knots_per_sample: float

    @classmethod
    def of(cls, body: Body, scales: Scales, data: Readings, settings: Settings) -> "Pace | None":
        """Return None if no history is unknown."""
        if not (sought := sought_in(body.operator, settings.walls)):
            return None
        depths = _depths(body, data, settings.walls)[1].min(axis=1)
        slowest, fastest = scales.diffusivities
        blur = depths.min() ** 2 / fastest
        if scales.speed:
            # What a current carries to a sensor has less time to spread.
            blur = min(blur, tuning.FRONT_WIDTHS * np.sqrt(fastest * depths.min() / scales.speed) / scales.speed)
        delay = min(depths.max() ** 2 / slowest, max(scales.sensor_time, depths.max() ** 2 / fastest))
        lag = lags_for(settings, len(data.points)).max()
        # Modes along a wall multiply the unknowns, and are worth more than knots between the samples.
        has_modes = body.dim > 1 and any(one.along_wall for one in sought)
        return cls(
            float(delay + lag), float(blur) / tuning.STEPS_PER_DELAY, 1 if has_modes else tuning.KNOTS_PER_SAMPLE
        )

    def step(self, times: Array, per_sample: float = 1.0) -> float:
        """Return the even step that a record needs, which has samples at some `times`."""
        return max(self.resolved, float(sampling_steps(times).min()) / per_sample)


def sampling_steps(times: Array) -> Array:
    """Return the mean step over the few samples up to each, shape (k,). A logger may change its rate, or scan."""
    count = min(tuning.SAMPLES_OF_A_RATE, len(times) - 1)
    if count < 1:
        return np.full(1, np.inf)
    return np.pad((times[count:] - times[:-count]) / count, (count, 0), mode="edge")


def even_knots(steps: float) -> tuple[Array, float]:
    """Return about so many knots, the last at or past 1, and the step of a grid that has a node on each of them."""
    steps = float(np.clip(steps, tuning.FEWEST_HISTORY_STEPS, tuning.MOST_KNOTS))
    grid_step = 1 / max(2 ** np.ceil(np.log2(2 * steps)), tuning.MOST_KNOTS)
    spacing = grid_step * round(1 / steps / grid_step)
    return spacing * np.arange(np.ceil(1 / spacing) + 1), float(grid_step)


def mode_counts(body: Body, data: Readings, walls: Walls, knots: int) -> list[int]:
    """Return for each unknown history how many modes along its wall the sensors can tell apart, and a solve carry."""
    sought = sought_in(body.operator, walls)
    is_asked = any(one.along_wall and one.name != OPEN_BOUNDARY for one in sought)
    unknowns = tuning.MOST_HISTORY_UNKNOWNS if is_asked else tuning.MOST_OPEN_UNKNOWNS
    most = unknowns // knots // max(sum(one.along_wall for one in sought), 1)
    return [_mode_count(body, data, walls, one, most) if one.along_wall else 1 for one in sought]


def _mode_count(body: Body, data: Readings, walls: Walls, sought: Sought, most: int) -> int:
    if body.dim == 1:
        return len(sought.facets(body, walls))
    area = sought.area(body, walls)
    depths = KDTree(sought.sites(body, walls)).query(body.frame.scaled(data.points[live_sensors(data)]))[0]
    near = depths <= 2 * depths.min() + body.cell_size
    apart = float(simplices.facet_width(area / near.sum(), body.dim))
    spacing = max(float(depths.min()), apart) / tuning.MODES_PER_SENSOR
    return max(min(int(area / spacing ** (body.dim - 1)) + 1, most), tuning.FEWEST_WALL_MODES)


def graded_for_histories(body: Body, scales: Scales, data: Readings, walls: Walls, step: float) -> Body:
    """Refine the cells between the histories and their sensors, and those at a wall for its own value and flux.

    `step` is the time between two knots.
    """
    sensors, from_each = _depths(body, data, walls)
    depths = from_each.min(axis=0)
    skin = tuning.CELLS_IN_SKINS * np.sqrt(scales.diffusivities[0] * step)
    targets = []
    # The deeper sensors feel only what is slow.
    near = np.flatnonzero(depths <= 2 * max(depths.min(), skin))
    if len(near) <= tuning.MOST_GRADED_SENSORS:
        depth = max(float(depths.min()), skin)
        targets.append((KDTree(sensors[near]), max(depth / tuning.CELLS_PER_DEPTH, skin), depth))
    for one in sought_in(body.operator, walls):
        if one.is_wall:
            area = one.area(body, walls)
            affordable = simplices.facet_width(area / tuning.MOST_WALL_FACETS[body.dim], body.dim) * (body.dim > 1)
            targets.append((KDTree(one.sites(body, walls)), max(skin, float(affordable)), 0.0))

    def largest(centres: Array, radii: Array) -> Array:
        sizes = [size + (tree.query(centres)[0] - radii - reach).clip(0) for tree, size, reach in targets]
        return np.asarray(np.min([np.full(len(centres), np.inf), *sizes], axis=0))

    return body.graded(largest)


def _depths(body: Body, data: Readings, walls: Walls) -> tuple[Array, Array]:
    """Return the m live sensors, scaled, and how far they are from where each history acts, shape (histories, m)."""
    sensors = body.frame.scaled(data.points[live_sensors(data)])
    return sensors, np.array(
        [KDTree(one.sites(body, walls)).query(sensors)[0] for one in sought_in(body.operator, walls)]
    )
