"""Notice that an error has stopped falling, and name the likely cause."""

from dataclasses import dataclass

import numpy as np

from ..base.validation import Array
from ..meshing import simplices
from ..meshing.body import Body
from ..problem.data import Readings, live_sensors, starting_level
from ..problem.noise import noise_level, rms
from ..sensors.boundary import Sensors
from ..sensors.polynomials import LocalPolynomials
from ..sensors.positions import near_boundary

# An order under this is a stall in any case. So is one under half the element's that is not rising by this much.
_STANDSTILL = 0.5
_RISING = 0.3
# A flaw of the input can explain an error that is this many times larger, and no more.
_AMPLIFICATION = 30.0
# The flux's direction feels a displacement more than the value does.
_PER_DISPLACEMENT = 3.0
# Interpolation leaves about this share of the error with which a sensor is predicted from its neighbours.
_PER_SURPRISE = 0.2
# Flaws cannot be measured below about this, so such an error is put down to rounding.
_TINY = 1e-9
_LIMIT = (
    "The elements may converge to something other than `exact`: the true source is not the limit of the truncated "
    "model, and epsilon biases it. Leave `exact` out, or use gallery.coupled with a tiny epsilon."
)


@dataclass(frozen=True)
class Flaw:
    """Something in the input that bounds the accuracy, with about the relative error of f that it causes."""

    size: float
    advice: str


def stalls(orders: Array, expected: float) -> bool:
    """Tell whether the orders between levels, from coarse to fine, end far below the `expected` one."""
    orders = orders[~np.isnan(orders)]
    if not len(orders):
        return False
    has_settled = len(orders) > 1 and orders[-1] < orders[-2] + _RISING
    return bool(orders[-1] < _STANDSTILL or (has_settled and orders[-1] < expected / 2))


def stalled_count(orders: Array, expected: float) -> int:
    """Return how many of the finest levels have stalled, given the orders between levels from coarse to fine."""
    sound = len(orders)
    while stalls(orders[:sound], expected):
        sound -= 1
    return len(orders) - sound


def likely_cause(errors: Array, flaws: list[Flaw], has_exact: bool) -> str:
    """Return the cause and the remedy, given the errors from coarse to fine."""
    error, worst = errors[-1], max(flaws, key=lambda flaw: flaw.size)
    if error > _TINY and _AMPLIFICATION * worst.size >= error:
        return f"The likely cause is {worst.advice}" + f" {_LIMIT}" * bool(has_exact and error > 5 * worst.size)
    # A wrong limit sets a floor, but does not make the error grow.
    if error <= _TINY or errors[-1] > 2 * errors.min():
        return (
            "The likely cause is rounding, which the normal equations amplify as the fourth power of 1/h, or a bias as "
            "small from epsilon. Stop at a coarser level."
        )
    if has_exact:
        return f"The input is precise enough for less. {_LIMIT}"
    return "The input is precise enough for less. The solution may be singular, at a corner or a jump of a coefficient."


def flaws_of(body: Body, data: Readings, columns: Array) -> list[Flaw]:
    """Measure the flaws of a record's `columns`, and of its fit to the body."""
    value = data.value[:, columns]
    signals = [value - (starting_level(value) or 0.0), data.flux[:, columns]]
    # Values that only grow have no level to speak of.
    signals[0] = signals[0] if rms(signals[0]) else value
    noise = max(
        rms(np.sqrt(noise_level(data.times[columns], signal).variance(signal))) / (rms(signal) or np.inf)
        for signal in signals
    )
    flaws = [Flaw(noise, f"noise, which is about {noise:.1e} of the signal. Use exact data, or leave `exact` out.")]
    on_boundary = near_boundary(body, data.points) & live_sensors(data)
    if body.dim == 1 or not on_boundary.any():
        return flaws
    sensors = Sensors(body, data.points, on_boundary)
    thickness = body.dim * body.cell_measures.sum() / simplices.measures(body.boundary_corners).sum()
    offset = rms(np.linalg.norm(sensors.sites.points - sensors.scaled, axis=1)[on_boundary])
    surprise = max(
        _surprise(body, sensors, signal, is_value, thickness)
        for signal, is_value in zip(signals, (True, False), strict=True)
    )
    return [
        *flaws,
        Flaw(
            _PER_DISPLACEMENT * offset / thickness,
            f"geometry: the sensors stand about {offset * body.frame.length:.2g} off the boundary that was taken. Give "
            "their positions in full, and a mesh whose boundary vertices all lie on the true one: let the study do the "
            "refining. Second-order cells also show where shallow corners are.",
        ),
        Flaw(
            _PER_SURPRISE * surprise,
            f"the spacing of the sensors: their neighbours predict them only to {surprise:.1e} of the signal. "
            "Use more of them.",
        ),
    ]


def _surprise(body: Body, sensors: Sensors, signal: Array, is_value: bool, thickness: float) -> float:
    live = sensors.usable(signal, is_value)
    if not live.any() or not rms(signal[live]):
        return 0.0
    sites = sensors.sites[live]
    polynomials = LocalPolynomials(sites, sites)
    # A stretch with too few sensors to tell is left to the spline, which is of second order near its ends.
    stretches = body.sites(body.boundary_corners.mean(axis=1), body.boundary).stretches
    share = np.mean(~np.isin(stretches, polynomials.tested_stretches))
    guess = np.sqrt(share) * min((sensors.spacing / thickness) ** 2, 1.0) / 4
    return float(np.fmax(polynomials.surprise(signal[live]) / rms(signal[live]), guess))
