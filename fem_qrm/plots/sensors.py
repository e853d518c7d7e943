"""Mark sensors in a plane view: a camera's pixels by their outline, and all others by dots."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from scipy.spatial import Delaunay, KDTree, QhullError

from ..base.validation import Array
from ..meshing import simplices

SENSOR_COLOUR = "deepskyblue"
_FEWEST_PIXELS = 500
# In a raster, most sensors are within this share of equally far from their nearest neighbour.
_EVEN = 0.05
# Triangles with longer sides than this many such distances span a gap. That allows oblong pixels, and a dead one.
_LONGEST_SIDE = 3.3


def mark_sensors(axes: Any, sensors: Array, colour: str, dot: float, label: str) -> str:
    """Draw sensors, shape (m, 2), and return a few words on what the marks are."""
    outline, is_pixel = _raster(sensors)
    words = []
    if is_pixel.any():
        axes.add_collection(LineCollection(list(outline), colors=colour, linewidths=1.2, label=f"{label}: camera"))
        words.append("outline: camera")
    # An empty line that is not clipped would wreck the layout.
    if len(others := sensors[~is_pixel]):
        axes.plot(*others.T, "o", color=colour, label=label, clip_on=False, **dot_style(dot, len(others)))
        words.append("dots: sensors")
    return ", ".join(words)


def dot_style(largest: float, count: int) -> dict[str, Any]:
    """Dots shrink as they get more. A few have a dark rim, which shows on any colour."""
    size = largest * (1 if count < 100 else 2 / 3 if count < _FEWEST_PIXELS else 0.18)
    return {"markersize": size, "markeredgecolor": "black", "markeredgewidth": 0.4 if count < 100 else 0}


def is_crowded(sensors: Array) -> Array:
    """Tell the pixels of a camera, in any dimension, from the sensors that stand alone."""
    if len(sensors) < _FEWEST_PIXELS:
        return np.zeros(len(sensors), dtype=bool)
    gaps = KDTree(sensors).query(sensors, k=3)[0][:, -1]
    return np.asarray(gaps <= 2 * np.median(gaps))


def _raster(sensors: Array) -> tuple[Array, Array]:
    """Return the segments, shape (s, 2, 2), round the sensors that fill an area evenly, and which those are."""
    none = np.zeros((0, 2, 2)), np.zeros(len(sensors), dtype=bool)
    points, of_sensor = np.unique(sensors, axis=0, return_inverse=True)
    if len(points) < _FEWEST_PIXELS:
        return none
    gaps = KDTree(points).query(points, k=2)[0][:, 1]
    pixel = float(np.median(gaps))
    if np.mean(np.abs(gaps / pixel - 1) < _EVEN) < 0.9:
        return none
    # Map coordinates would cost the triangulation its digits.
    scaled = (points - points.mean(axis=0)) / pixel
    try:
        triangles = Delaunay(scaled).simplices
    except QhullError:
        return none
    sides = np.sort(triangles[:, simplices.EDGES[2]], axis=2)
    is_compact = np.linalg.norm(scaled[sides[..., 0]] - scaled[sides[..., 1]], axis=2).max(axis=1) < _LONGEST_SIDE
    is_filled = is_compact & (simplices.measures(scaled[triangles]) > 1 / 4)
    if is_filled.sum() < _FEWEST_PIXELS:
        return none
    ends, counts = np.unique(sides[is_filled].reshape(-1, 2), axis=0, return_counts=True)
    return points[ends[counts == 1]], np.isin(of_sensor.ravel(), triangles[is_filled])
