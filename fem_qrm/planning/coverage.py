"""Whether the sensors watch enough of the boundary."""

from collections.abc import Mapping

import numpy as np

from ..base.errors import BeyondPaperModel, InputError, collected_warnings, format_point, warn
from ..base.ties import exceeds
from ..base.validation import Array
from ..forward.walls import wall_owners
from ..meshing import simplices
from ..meshing.body import Body
from ..meshing.locate import Location
from ..problem.walls import Fixed, Insulated, Neumann, Walls, is_known
from ..sensors.boundary import Sensors
from .scales import Scales

# A sensor watches the boundary this many depths to each side. Farther than that, a spline invents the data.
_WATCHED = 0.25
# Shares of the boundary that may go unwatched without a refusal, and without a warning.
_MOST_UNWATCHED = 0.1
_HARMLESS_UNWATCHED = 0.03
# Sensors this many depths apart misplace sources near the boundary.
_SPARSE = 0.9
_FEWEST_SENSORS = 6
# No path on a scaled surface is this long.
_FAR = 1e4

PARTIAL_DATA = (
    "For partial data use model='corrected', and give walls=... for the parts of the boundary "
    "that are insulated, fixed, Robin or Neumann."
)
_ALL_ROUND = (
    "Pass model='qrm' to reconstruct, to solve with the Cauchy data on a part of the boundary. Or use "
    "model='corrected', which also takes walls=... for the rest."
)
_AS_BEFORE = "A Solver needs the sensors of its first record, so use reconstruct for this one."


class PartlyWatched(BeyondPaperModel):
    """A long stretch of the boundary has no data."""


def distance_to_sensors(sensors: Sensors, live: Array) -> Array:
    """Return each surface node's distance along the boundary from the nearest live sensor."""
    where = sensors.where
    return sensors.surface.distance_from(Location(where.cells[live], where.barycentric[live], where.distance[live]))


def _spacing(area: float, live: Array, dim: int) -> float:
    """Return the distance between evenly spread sensors. A very few do not watch the farther for being few."""
    return float(simplices.facet_width(area / max(live.sum(), _FEWEST_SENSORS), dim))


def watched_parts(body: Body, scales: Scales, sensors: Sensors, live: Mapping[str, Array]) -> dict[str, Array]:
    """Return the `watched_part` of each quantity whose `live` sensors leave gaps that are too long to bridge."""
    parts = {}
    for quantity, is_live in live.items():
        try:
            with collected_warnings(silent=True):
                require_coverage(body, scales, sensors, is_live, quantity)
        except PartlyWatched:
            parts[quantity] = watched_part(scales, sensors, is_live)
    return parts


def watched_part(scales: Scales, sensors: Sensors, live: Array) -> Array:
    """Return a function on the surface's nodes that is positive between live sensors, and negative in their gaps.

    A gap runs right up to the sensors on its sides, so that no data are extrapolated.
    """
    surface = sensors.surface
    distance = distance_to_sensors(sensors, live).clip(max=_FAR)
    area = scales.area
    # The sensors' spacing depends on how much they watch, so it is measured twice.
    for _ in range(2):
        spacing = _spacing(area, live, surface.dim)
        in_gap = exceeds(distance, max(_WATCHED * scales.depth, spacing))
        inside = surface.least_sums(np.where(in_gap, _FAR - distance, np.inf)).clip(max=2 * _FAR) - _FAR
        area = surface.node_measures[inside > 0].sum()
    return inside


def require_coverage(
    body: Body, scales: Scales, sensors: Sensors, live: Array, quantity: str, part: Array | None = None
) -> None:
    """Refuse to invent Cauchy data over long stretches, and warn of short ones and of sparse sensors.

    The data are needed all round, or on a `part` as from `watched_part`.
    """
    if not live.any():
        raise BeyondPaperModel(
            f"The paper's model needs both value and flux, but no sensor has a usable {quantity}. {PARTIAL_DATA}",
            f"no sensor has a usable {quantity}",
        )
    surface = sensors.surface
    distance = distance_to_sensors(sensors, live)
    area = scales.area
    remedy = _ALL_ROUND
    if part is not None:
        distance = np.where(part > 0, distance, 0.0)
        area = surface.node_measures[part > 0].sum()
        remedy = _AS_BEFORE
    spacing = simplices.facet_width(area / live.sum(), body.dim)
    unwatched = (
        surface.node_measures[exceeds(distance, max(_WATCHED * scales.depth, _spacing(area, live, body.dim)))].sum()
        / area
    )
    worst = format_point(body.frame.physical(surface.points[distance.argmax()]))
    if np.isinf(distance).any():
        raise PartlyWatched(
            f"{'An end' if body.dim == 1 else 'A hole or separate part'} of the mesh, at {worst}, has no sensors with "
            f"a {quantity} on its boundary. {remedy}",
            f"{'an end' if body.dim == 1 else 'a loop of the boundary'} has no {quantity} sensors",
        )
    if exceeds(unwatched, _MOST_UNWATCHED):
        raise PartlyWatched(
            f"Much of the boundary has no sensors with a {quantity}: {unwatched:.0%} of it is far from any, most "
            f"of all {worst}. {remedy}",
            f"{unwatched:.0%} of the boundary has no {quantity} sensors",
        )
    if exceeds(unwatched, _HARMLESS_UNWATCHED):
        warn(
            f"{unwatched:.0%} of the boundary, around {worst}, is far from any sensor. Its data are "
            "interpolated, so do not trust the result near there."
        )
    elif exceeds(spacing, _SPARSE * scales.depth):
        warn(
            f"The sensors are sparse: about {spacing * body.frame.length:.3g} apart on a body "
            f"{scales.depth * body.frame.length:.3g} deep. What happens between them is guessed, so sources "
            "near the boundary will be misplaced."
        )


def require_information(body: Body, scales: Scales, sensors: Sensors, known: Walls, live: Mapping[str, Array]) -> None:
    """One condition on the boundary fixes u for any f. Somewhere there must be a second, to test f against."""
    value, flux = live.values()
    walls = list(known.values())
    owners = wall_owners(body, known)
    at_sensors = owners[np.searchsorted(body.boundary, sensors.facets)]
    blind_to_value = np.array([isinstance(wall, Fixed) and is_known(wall) for wall in walls] + [True])[at_sensors]
    blind_to_flux = np.array([isinstance(wall, Insulated | Neumann) and is_known(wall) for wall in walls] + [True])[
        at_sensors
    ]
    useful = (value & ~(blind_to_value & sensors.on_boundary)) | (flux & ~blind_to_flux)
    is_open = at_sensors < 0
    if (flux & is_open).any():
        nearest = distance_to_sensors(sensors, flux & is_open)[sensors.surface.cells[sensors.where.cells]].min(axis=1)
        useful |= value & is_open & (nearest < scales.depth)
    if not useful.any():
        raise InputError(
            "These data say nothing about the initial state: any f would explain them. With no sensor inside, "
            "somewhere two things must be known: value and flux, the value on any but a fixed wall, or the flux "
            "on a fixed or Robin wall. Describe the known parts of the boundary with walls=..."
        )
