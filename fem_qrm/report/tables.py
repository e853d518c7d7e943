"""The numbers of a report, as rows of plain text."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.ticker import MaxNLocator

from ..base.errors import format_point, with_error
from ..base.units import transfer_unit
from ..base.validation import Array
from ..io.results.probes import ProbeCourses
from ..models.estimates import Quantity, StartEstimate
from ..models.fit.account import Fit
from ..models.quantities import centre, mean, peak_of, total
from ..models.reconstruction import Reconstruction
from ..models.summary import name_of_total
from ..models.transfer import Transfer
from ..plots.captions import rounded_times

_MOST_TIMES = 4
_MOST_VALUES = 12
_NOISE = {
    "value": "white noise of the value",
    "flux": "white noise of the flux",
    "relative": "noise in proportion to the signal",
    "offset": "the sensors' offsets",
    "gain": "the sensors' calibration, as a fraction",
    "correlated": "noise that is correlated in time",
    "correlation_time": "its correlation time",
    "shared": "an error that all sensors share",
    "resolution": "the step of rounding",
    "position": "the sensors' positions",
    "from_position": "what those add to the values",
}
_NOISE_UNITS = {"relative": "", "gain": "", "flux": "flux", "correlation_time": "time", "position": "length"}


@dataclass(frozen=True)
class Table:
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]


def key_numbers(result: Reconstruction) -> Table:
    top = peak_of(result)
    assert top.position is not None
    value = result.unit("value")
    length = result.unit("length")
    name, measure = name_of_total(result)
    numbers = [
        ("Peak" + ", a lower bound" * bool(top.resolution), top, value),
        ("Position of the peak", top.position, length),
        (f"{name.capitalize()} above the background", total(result), measure),
        ("Centre of that", centre(result), length),
        ("Mean over the body", mean(result, None), value),
    ]
    rows = [[label, _value(number), _interval(number), unit.strip()] for label, number, unit in numbers]
    return _without_empty_columns(["", "Estimate", "95% interval", "Unit"], rows)


def spots(result: Reconstruction) -> Table:
    name, measure = name_of_total(result)
    length = result.unit("length")
    headers = [
        "Spot",
        _with_unit("Position", length),
        _with_unit("Peak", result.unit("value")),
        _with_unit("Widths at half height", length),
        _with_unit(name.capitalize(), measure),
    ]
    rows = [
        [
            str(number),
            _value(spot.position),
            _value(spot.peak) + " or beyond" * bool(spot.peak.resolution),
            _value(spot.widths),
            _value(spot.amount),
        ]
        for number, spot in enumerate(result.spots, 1)
    ]
    return Table(headers, rows)


def estimates(result: Reconstruction) -> Table:
    rows = []
    for name, one in result.estimates.items():
        guess = "" if one.guess is None else f"{one.guess:.6g}"
        if isinstance(one, StartEstimate):
            rows.append([name, guess, str(one).partition("= ")[2], ""])
        elif np.isnan(one.factor):
            rows.append([name, guess, "cannot be told from this record", ""])
        else:
            value = "" if one.guess is None else with_error(one.factor * one.guess, one.std * abs(one.guess))
            rows.append([name, guess, value, with_error(one.factor, one.std)])
    return _without_empty_columns(["", "Guess", "Estimate", "Times the guess"], rows)


def transfer(result: Reconstruction, wall: Transfer) -> Table:
    """h at round values of the surface, in the order in which that passed them."""
    surface = wall.history.courses["value"].mean[0]
    surface = surface[~np.isnan(surface)]
    values = np.asarray(MaxNLocator(_MOST_VALUES).tick_values(surface.min(), surface.max()))
    values = values[np.argsort(np.abs(values - surface[0]))]
    rows = [
        [f"{value:.10g}", with_error(h, std)]
        for value, h, std in zip(values, *wall.at_values(values), strict=True)
        if not np.isnan(h)
    ]
    h, std = wall.at(wall.history.times)
    if not np.isnan(h).all():
        top = np.nanargmax(h - 2 * std)
        there = wall.history.courses["value"].mean[0, top]
        rows.append([f"highest h, at {there:.4g}", with_error(h[top], std[top])])
    return Table(
        [_with_unit("At the surface", result.unit("value")), _with_unit("h", transfer_unit(result.units))], rows
    )


def probes(result: Reconstruction, courses: ProbeCourses) -> Table:
    """A few of the times, and each probe's extreme."""
    count = len(courses.times)
    headers = [replace(result, start=rounded).instant for rounded in rounded_times(courses.times)]
    chosen = np.argsort(courses.times)[np.unique(np.linspace(0, count - 1, _MOST_TIMES).round().astype(int))]

    def cell(probe: int, time: int) -> str:
        u = courses.state[probe, time]
        return "not known" if np.isnan(u) else with_error(u, None if courses.std is None else courses.std[probe, time])

    def row(probe: int) -> Iterator[str]:
        yield f"{courses.names[probe]} {_place(result, courses.points[probe])}"
        yield from (cell(probe, time) for time in chosen)
        top = int(np.nan_to_num(np.abs(courses.state[probe] - result.background)).argmax())
        yield f"{cell(probe, top)} at {headers[top]}"

    rows = [list(row(probe)) for probe in range(len(courses.names))]
    return Table([_with_unit("Probe", result.unit("value")), *(headers[time] for time in chosen), "Extreme"], rows)


def residuals(result: Reconstruction, fit: Fit, names: Sequence[str], quantity: str) -> Table:
    unit = result.unit(quantity)
    headers = [
        "Sensor",
        _with_unit("Position", result.unit("length")),
        "Samples used",
        _with_unit("Mean residual", unit),
        _with_unit("Root mean square", unit),
    ]
    rows = [
        [
            names[one],
            _place(result, result.sensors[one]),
            f"{fit.counts[one]:,}",
            f"{fit.means[one]:+.2g}",
            f"{fit.sizes[one]:.2g}",
        ]
        for one in fit.drawn
    ]
    return Table(headers, rows)


def noise(result: Reconstruction) -> list[tuple[str, str]]:
    return [
        (_NOISE.get(kind, kind).capitalize(), f"{level:.2g}{result.unit(_NOISE_UNITS.get(kind, 'value'))}")
        for kind, level in result.noise.items()
    ]


def _place(result: Reconstruction, point: Array) -> str:
    """Four digits of the body's size tell any two sensors apart."""
    return format_point(point.round(3 - int(np.floor(np.log10(result.frame.length)))) + 0.0)


def _value(number: Quantity) -> str:
    return str(number) if np.ndim(number.value) else with_error(number.value, number.std)


def _interval(number: Quantity) -> str:
    if number.std is None or not np.isfinite(number.std).all():
        return ""
    ends = zip(*map(np.atleast_1d, (*number.interval(0.95), number.std)), strict=True)
    return ", ".join(" to ".join(with_error(end, std).partition(" ")[0] for end in both) for *both, std in ends)


def _with_unit(name: str, unit: str) -> str:
    return f"{name} [{unit.strip()}]" if unit else name


def _without_empty_columns(headers: Sequence[str], rows: Sequence[Sequence[str]]) -> Table:
    kept = [column for column in range(len(headers)) if any(row[column] for row in rows)]
    return Table([headers[column] for column in kept], [[row[column] for column in kept] for row in rows])
