"""Say what a record holds, so that a user can see whether it was read as meant."""

import datetime
from contextlib import suppress

import numpy as np

from ..base.errors import format_point, list_some
from ..problem.data import Layout, Readings


def echo(data: Readings) -> list[str]:
    """Return a phrase each on the times, the sensors, and the quantities that were read."""

    def unit(kind: str) -> str:
        return f" {data.units[kind]}" if kind in data.units else "" if kind == "flux" else " (no unit)"

    phrases = [
        f"{len(data.times):,} times from {data.times[0]:.10g} to {data.times[-1]:.10g}{unit('time')}"
        f"{_dates(data)}{_steps(data)}",
        echo_sensors(Layout.of(data)),
    ]
    for name, samples in (("value", data.value), ("flux", data.flux)):
        low, high = np.fmin.reduce(samples, axis=None), np.fmax.reduce(samples, axis=None)
        if np.isnan(low):
            phrases.append(f"{name}: none")
            continue
        gaps = f", {missing:,} samples missing" if (missing := int(np.isnan(samples).sum())) else ""
        phrases.append(f"{name}: from {low:.6g} to {high:.6g}{unit(name)}{gaps}")
    return phrases


def echo_sensors(layout: Layout) -> str:
    if not len(layout.points):
        return "no sensors"
    sensors = f"{len(layout.points):,} sensors" if len(layout.points) > 1 else "1 sensor"
    names = f" ({list_some(layout.names, 4)})" if layout.names else ""
    corners = format_point(layout.points.min(axis=0)), format_point(layout.points.max(axis=0))
    return f"{sensors}{names}, from {corners[0]} to {corners[1]} {layout.length_unit or '(no unit)'}"


def _dates(data: Readings) -> str:
    if data.epoch is None:
        return ""
    with suppress(ValueError, OverflowError):
        epoch = datetime.datetime.fromisoformat(data.epoch)
        if data.units.get("time", "s") != "s":
            return f" after {epoch}"
        first, last = (epoch + datetime.timedelta(seconds=time) for time in data.times[[0, -1]])
        return f", that is {first} to {last}"
    return ""


def _steps(data: Readings) -> str:
    steps = np.diff(data.times)
    if not len(steps):
        return ""
    shortest, longest = f"{steps.min():.4g}", f"{steps.max():.4g}"
    return f", in steps of {shortest}" + (f" to {longest}" if longest != shortest else "")
