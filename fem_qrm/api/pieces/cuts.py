"""Where to cut: between the sources, as far as the sensors show them. Half a source is hard to fit."""

from dataclasses import dataclass

import numpy as np

from ...base.validation import Array
from ...meshing.regions import Tile
from ...planning.refusals import Margins
from ...problem.data import Readings, live_sensors

_CANDIDATES = 41
# The preferred place will do if it is no more than this many times as lively as the quietest.
_AS_QUIET = 2.0


@dataclass(frozen=True)
class Liveliness:
    """How far each live sensor's value ever is from the usual one at the time. Shapes (m, d) and (m,)."""

    points: Array
    departures: Array

    @classmethod
    def of(cls, data: Readings) -> "Liveliness":
        departures = np.zeros(len(data.points))
        for frame in data.value.T:
            if not np.isnan(frame).all():
                departures = np.fmax(departures, np.abs(frame - np.nanmedian(frame)))
        is_live = live_sensors(data)
        return cls(data.points[is_live], departures[is_live])

    def halves(self, tile: Tile, margins: Margins) -> tuple[Tile, Tile]:
        """Cut a tile near the middle of its sensors' longest extent."""
        points = self.points[tile.holds(self.points)]
        axis = int(np.ptp(points, axis=0).argmax())
        shares = np.linspace(1 / 3, 2 / 3, _CANDIDATES)
        places = points[:, axis].min() + np.ptp(points[:, axis]) * shares[np.argsort(np.abs(shares - 1 / 2))]
        seam = self._quietest(tile, axis, places, margins.overlap - margins.least_overlap)
        is_cut = np.arange(points.shape[1]) == axis
        below = Tile(tile.lower, np.where(is_cut, seam, tile.upper))
        return below, Tile(np.where(is_cut, seam, tile.lower), tile.upper)

    def with_overlap(self, tile: Tile, margins: Margins) -> Tile:
        """Widen a tile on each side, as little as may be."""
        steps = np.linspace(margins.least_overlap, margins.overlap, _CANDIDATES)
        widest = tile.widened(margins.overlap)
        lower, upper = (
            [self._quietest(widest, axis, side + sign * steps, np.ptp(steps) / 4) for axis, side in enumerate(corner)]
            for sign, corner in ((-1, tile.lower), (1, tile.upper))
        )
        return Tile(np.array(lower), np.array(upper))

    def _quietest(self, tile: Tile, axis: int, places: Array, half_width: float) -> float:
        """Choose among some places along an axis, which are in order of preference."""
        is_own = tile.holds(self.points)
        x = self.points[is_own, axis]
        scores = np.array([self.departures[is_own][np.abs(x - place) < half_width].max(initial=0) for place in places])
        return float(places[np.argmax(scores <= _AS_QUIET * scores.min())])
