"""A camera's frames as sensors: one at the centre of each pixel."""

from typing import Any

import numpy as np

from ..base.errors import InputError, format_point
from ..base.validation import Array, real_array
from ..problem.data import Readings, increasing_times


def record_from_frames(frames: Any, pixel: Any, times: Any, origin: Any, mask: Any, units: Any) -> Readings:
    """`CauchyData.from_frames` documents the arguments."""
    times = increasing_times(np.atleast_1d(real_array("times", times)))
    stack, remark = _with_time_last(_as_array(frames), len(times))
    corner, steps = _placement(pixel, origin)
    rows, columns = np.nonzero(_kept(mask, stack.shape[:2]))
    points = corner + np.column_stack([columns + 0.5, rows + 0.5]) @ steps
    height, width = stack.shape[:2]
    note = (
        f"{len(times)} frames of {height} rows and {width} columns{remark} gave {len(points):,} sensors. The first "
        f"row runs from {format_point(corner)} to {format_point(corner + width * steps[0])}, and the first column to "
        f"{format_point(corner + height * steps[1])}."
    )
    return Readings(
        points, times, real_array("frames", stack[rows, columns], allow_nan=True), units=units, notes=[note]
    )


def _as_array(frames: Any) -> Array:
    """An array's numbers are checked later, since pixels outside the mask may hold anything."""
    return frames if isinstance(frames, np.ndarray) else real_array("frames", frames, allow_nan=True)


def _with_time_last(frames: Array, count: int) -> tuple[Array, str]:
    """Return shape (rows, columns, k), and a remark unless time is plainly the first axis."""
    frames = frames[None] if frames.ndim == 2 and count == 1 else frames
    if frames.ndim != 3 or count not in (frames.shape[0], frames.shape[2]) or not frames.size:
        hint = " Turn a colour image into the quantity that it shows first." if frames.ndim == 4 else ""
        raise InputError(
            f"frames must have shape (times, rows, columns), with one frame for each of {count} times, got "
            f"{frames.shape}.{hint}"
        )
    if frames.shape[0] != count:
        return frames, ", with time taken as the last axis,"
    return np.moveaxis(frames, 0, 2), ", with time taken as the first axis," if frames.shape[2] == count else ""


def _placement(pixel: Any, origin: Any) -> tuple[Array, Array]:
    """Return the image's corner, shape (d,), and the steps to the next column and to the next row, shape (2, d)."""
    steps = real_array("pixel", pixel)
    corner = np.zeros(steps.shape[1] if steps.ndim == 2 else 2) if origin is None else real_array("origin", origin)
    if corner.shape not in ((2,), (3,)):
        raise InputError(f"origin must be a point with two or three coordinates, got shape {corner.shape}.")
    if steps.shape in ((), (2,)):
        steps = np.eye(2, len(corner)) * np.reshape(steps, (-1, 1))
    if steps.shape != (2, len(corner)):
        raise InputError(
            f"pixel must be a length, a pair of them, or two vectors of shape (2, {len(corner)}), got shape "
            f"{steps.shape}."
        )
    if np.linalg.matrix_rank(steps) < 2 or (np.ndim(pixel) == 0 and steps.min() < 0):
        raise InputError(
            f"pixel={pixel!r:.60} gives the pixels no area. Give their width in the mesh's unit, or (width, -height) "
            "if the rows run downwards."
        )
    return corner, steps


def _kept(mask: Any, shape: tuple[int, ...]) -> Array:
    if mask is None:
        return np.ones(shape, dtype=bool)
    marks = real_array("mask", mask)
    if marks.shape != shape:
        hint = " It looks transposed: pass mask.T." if marks.shape == shape[::-1] else ""
        raise InputError(f"mask must have the shape of one frame, {shape}, got {marks.shape}.{hint}")
    if not marks.any():
        raise InputError("mask keeps no pixel. Make it true where a pixel is to be used.")
    if len(np.unique(marks[marks != 0])) > 1:
        raise InputError("mask holds more than two values. Make it true where a pixel is to be used, and else false.")
    return np.asarray(marks != 0)
