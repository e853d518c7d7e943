"""Whether the sensors watch enough of the boundary."""

import numpy as np

from ..base.errors import InputError, format_point, warn
from ..base.ties import exceeds
from ..base.validation import Array
from ..meshing.body import Body
from ..meshing.locate import Location
from ..sensors.boundary import Sensors
from .scales import Scales

# A sensor watches the boundary this many depths to each side. Farther than that, a spline invents the data.
_WATCHED = 0.25
# Shares of the boundary that may go unwatched without a refusal, and without a warning.
_MOST_UNWATCHED = 0.1
_HARMLESS_UNWATCHED = 0.03
# Sensors this many depths apart misplace sources near the boundary.
_SPARSE = 0.9

PARTIAL_DATA = (
    "For partial data use model='corrected', and give walls=... for the parts of the boundary "
    "that are insulated, fixed or Robin."
)


def distance_to_sensors(sensors: Sensors, live: Array) -> Array:
    """Return each surface node's distance along the boundary from the nearest live sensor."""
    where = sensors.where
    return sensors.surface.distance_from(Location(where.cells[live], where.barycentric[live], where.distance[live]))


def require_coverage(body: Body, scales: Scales, sensors: Sensors, live: Array, quantity: str) -> None:
    """Refuse to invent Cauchy data over long stretches, and warn of short ones and of sparse sensors."""
    if not live.any():
        raise InputError(
            f"The default model needs both value and flux, but no sensor has a usable {quantity}. {PARTIAL_DATA}"
        )
    surface, distance = sensors.surface, distance_to_sensors(sensors, live)
    spacing = (scales.area / live.sum()) ** (1 / (body.dim - 1))
    unwatched = surface.node_measures[exceeds(distance, max(_WATCHED * scales.depth, spacing))].sum() / scales.area
    worst = format_point(body.frame.physical(surface.points[distance.argmax()]))
    if np.isinf(distance).any():
        raise InputError(
            f"A hole or separate part of the mesh, at {worst}, has no sensors with a {quantity} on its boundary. "
            f"The default model needs them all round. {PARTIAL_DATA}"
        )
    if exceeds(unwatched, _MOST_UNWATCHED):
        raise InputError(
            f"Much of the boundary has no sensors with a {quantity}: {unwatched:.0%} of it is far from any, most "
            f"of all {worst}. The default model needs them all round. {PARTIAL_DATA}"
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
