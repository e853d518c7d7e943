"""A boundary record."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base import limits
from ..base.errors import InputError, warn
from ..base.ties import exceeds
from ..base.validation import Array, one_of, real_array, require_type

UNIT_KINDS = ("length", "time", "value", "flux")
# A sample's value and flux, and the copies and masks that are made on the way to a record.
BYTES_TO_MAKE_A_SAMPLE = 64
# The label of a heat flux once it is divided by a capacity.
DIVIDED_FLUX_UNIT = "W/m^2 over the heat capacity"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Readings:
    """The arrays of a record, checked and read-only. `CauchyData` documents them."""

    points: Array
    times: Array
    value: Array
    flux: Array
    names: tuple[str, ...] | None
    units: Mapping[str, str]
    epoch: str | None
    notes: tuple[str, ...]

    def __init__(
        self,
        points: Any,
        times: Any,
        value: Any = None,
        flux: Any = None,
        *,
        names: Any = None,
        units: Mapping[str, str] | None = None,
        epoch: str | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        points, times = sensor_points(points), increasing_times(times)
        shape = (len(points), len(times))
        limits.refuse_past(limits.SAMPLES, shape[0] * shape[1], "samples (sensors x times)", "Thin the record.")
        value, flux = _samples("value", value, shape), _samples("flux", flux, shape)
        if np.isnan(value).all() and np.isnan(flux).all():
            raise InputError("The record holds no samples: value and flux are both missing or all NaN.")
        if names is not None:
            names = tuple(str(name) for name in names)
            if len(names) != len(points):
                raise InputError(f"names must hold one name for each of {len(points)} sensors, got {len(names)}.")
        require_type("units", units or {}, Mapping)
        labels = {one_of("A key of units", kind, UNIT_KINDS): str(unit) for kind, unit in (units or {}).items()}
        for name, entry in (
            ("names", names),
            ("units", labels),
            ("epoch", epoch and str(epoch)),
            ("notes", tuple(map(str, notes))),
        ):
            object.__setattr__(self, name, entry)
        for name, array in (("points", points), ("times", times), ("value", value), ("flux", flux)):
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    def __repr__(self) -> str:
        count, dim = self.points.shape
        gaps = "".join(
            f", {missing:,} {name} samples missing"
            for name in ("value", "flux")
            if (missing := int(np.isnan(getattr(self, name)).sum()))
        )
        return (
            f"{type(self).__name__}({count} sensors in {dim}D, {len(self.times)} times "
            f"from {self.times[0]:.6g} to {self.times[-1]:.6g}{gaps})"
        )


@dataclass(frozen=True, eq=False)
class Layout:
    """Sensors without their readings: `points` of shape (m, d), and what is known of their names and unit."""

    points: Array
    names: tuple[str, ...] | None = None
    length_unit: str | None = None

    @classmethod
    def of(cls, data: Readings) -> "Layout":
        return cls(data.points, data.names, data.units.get("length"))


def require_same_layout(data: Readings, first: Readings) -> None:
    """Refuse a record whose sensors or times are not those that a solver was set up for."""
    for name in ("points", "times"):
        given, known = getattr(data, name), getattr(first, name)
        if given.shape != known.shape:
            fault = f"have shape {given.shape}, where the solver's have {known.shape}"
        elif np.abs(given - known).max() > 1e-8 * np.ptp(known, axis=0).max():
            fault = "differ from the solver's"
        else:
            continue
        raise InputError(f"The record's {name} {fault}. Make a new solver, or mark absent samples with NaN.")


def live_sensors(data: Readings) -> Array:
    """Tell which sensors have any sample, shape (m,)."""
    return np.asarray(~(np.isnan(data.value) & np.isnan(data.flux)).all(axis=1))


def sensor_label(data: Readings, index: int | np.integer[Any]) -> str:
    """Return a sensor's name, or its row number."""
    return data.names[index] if data.names else str(int(index))


def sensor_points(given: Any) -> Array:
    """Return sensor positions as shape (m, d). A flat list holds positions along a line."""
    points = real_array("points", given)
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2 or points.shape[1] not in (1, 2, 3) or not len(points):
        hint = " It looks transposed: pass points.T." if points.ndim == 2 and len(points) in (1, 2, 3) else ""
        raise InputError(f"points must have shape (m, 1), (m, 2) or (m, 3), got {points.shape}.{hint}")
    return points


def increasing_times(given: Any) -> Array:
    """Return sample times as a strictly increasing array of shape (k,)."""
    times = real_array("times", given)
    if times.ndim != 1 or not len(times):
        raise InputError(f"times must have shape (k,) with at least one sample, got {times.shape}.")
    stalls = np.flatnonzero(np.diff(times) <= 0)
    if len(stalls):
        i = stalls[0]
        raise InputError(
            f"times must be strictly increasing, but times[{i + 1}] = {times[i + 1]:.10g} follows "
            f"times[{i}] = {times[i]:.10g}. Sort the samples and drop repeats."
        )
    return times


def _samples(name: str, given: Any, shape: tuple[int, int]) -> Array:
    if given is None:
        return np.full(shape, np.nan)
    samples = real_array(name, given, allow_nan=True)
    if samples.shape != shape:
        hint = f" It looks transposed: pass {name}.T." if samples.shape == shape[::-1] else ""
        raise InputError(f"{name} must have shape (sensors, times) = {shape}, got {samples.shape}.{hint}")
    return samples


def starting_level(value: Array) -> float | None:
    """Return the median first value of the sensors that start promptly, or None if there are no values."""
    present = ~np.isnan(value)
    first, live = present.argmax(axis=1), np.flatnonzero(present.any(axis=1))
    if not len(live):
        return None
    prompt = live[first[live] <= np.median(first[live])]
    return float(np.median(value[prompt, first[prompt]]))


def time_zero(times: Array) -> float:
    """Return the time of the state to recover: 0, unless the record's clock starts elsewhere."""
    if len(times) == 1:
        return 0.0
    if times[0] <= 0 < times[-1] or (times[0] > 0 and not exceeds(times[0], 2 * (times[1] - times[0]))):
        return 0.0
    warn(
        f"The record starts at t = {times[0]:.10g}, so the state at that time is recovered, not at t = 0. "
        "Give start=, the instant that you want to see, to silence this."
    )
    return float(times[0])
