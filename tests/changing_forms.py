"""Closed forms for contacts and for coefficients that change."""

import numpy as np
from scipy import linalg, optimize

import fem_qrm as qrm

JOINT = 0.4
SLABS = qrm.Operator(A={"a": 1.0, "b": 3.0}, capacity={"a": 2.0, "b": 1.0}, contact={("a", "b"): 2.5})


def two_slabs(dim=1, size=0.1):
    """From x = 0 to 1, joined at JOINT."""
    kind = {1: qrm.domains.interval, 2: qrm.domains.rectangle, 3: qrm.domains.box}[dim]
    mesh = kind(0, 1, size=size) if dim == 1 else kind((0,) * dim, (1, *[0.4] * (dim - 1)), size=size)
    return mesh.with_subdomains({"a": lambda x: x[0] < JOINT, "b": lambda x: x[0] > JOINT})


def slab_mode(conductance=2.5, number=0):
    """Return a decaying mode u(x, t) of the insulated SLABS, which jumps at their joint."""

    def parts(rate):
        first, second = np.sqrt(2 * rate), np.sqrt(rate / 3)
        return first, second, 3 * second * np.sin(second * (1 - JOINT)), -first * np.sin(first * JOINT)

    def defect(rate):
        first, second, left, right = parts(rate)
        jump = left * np.cos(first * JOINT) - right * np.cos(second * (1 - JOINT))
        return conductance * jump + left * right

    rates = np.linspace(1e-3, 200, 20_000)
    sign_change = np.flatnonzero(np.diff(np.sign(defect(rates))))[number]
    rate = optimize.brentq(defect, *rates[sign_change : sign_change + 2], xtol=1e-14)
    first, second, left, right = parts(rate)

    def mode(x, t=0.0):
        shape = np.where(x < JOINT, left * np.cos(first * x), right * np.cos(second * (1 - x)))
        return shape / max(abs(left), abs(right)) * np.exp(-rate * t)

    return mode


# The current doubles at t = 0.3, and veers. The diffusivity grows, and decay sets in.
RIVER = qrm.Operator(A="0.01 * (1 + t)", b=["-where(t < 0.3, 0.5, 1)", "-0.2 * cos(5 * t)"], c="-t")


def plume(x, y=None, t=0.0):
    """A Gaussian in that RIVER. Without y, it is a band across it."""
    variance = 0.12**2 + 0.02 * (t + t**2 / 2)
    along = np.exp(-((x - 0.8 - np.maximum(t / 2, t - 0.15)) ** 2) / (2 * variance) - t**2 / 2) * 0.12 / variance**0.5
    return (
        along
        if y is None
        else along * np.exp(-((y - 0.04 * np.sin(5 * t)) ** 2) / (2 * variance)) * 0.12 / variance**0.5
    )


WAVE = 1.2
# Each of these makes `cooling` a solution on a slab that is insulated at x = 0, with an ambient of 0 at x = 1.
IN_TIME = f"{WAVE} * sin({WAVE}) / (cos({WAVE}) + 0.5 * exp({WAVE}**2 * t))"
IN_STATE = f"{WAVE} * tan({WAVE}) * max(u - 0.5, 0) / max(u, 0.5)"


def cooling(x, t=0.0):
    return 0.5 + np.cos(WAVE * x) * np.exp(-(WAVE**2) * t)


def finite_volumes(f, points, times, exchange, ambient=lambda t: 0.0, heating=lambda t: 0.0, A=lambda t: 1.0):
    """Implicit Euler with extrapolation on the unit slab, insulated at x = 0. Returns the value and the flux at 1."""
    count = 200
    x = np.linspace(0, 1, count + 1)
    volumes = np.r_[0.5, np.ones(count - 1), 0.5] / count

    def run(parts):
        u = f(x) + 0 * x
        states = [u]
        for begin, end in zip(times, times[1:], strict=False):
            step = (end - begin) / parts
            for t in begin + step * (np.arange(parts) + 0.5):
                link = np.full(count + 1, -step * A(t) * count)
                bands = np.array([link, volumes - 2 * count * volumes * link, link])
                load = volumes * (u + step * heating(t))
                bands[1, -1] += step * exchange(t)
                load[-1] += step * exchange(t) * ambient(t)
                u = linalg.solve_banded((1, 1), bands, load)
            states.append(u)
        return np.array(states)

    states = 2 * run(40) - run(20)
    flux = [exchange(t) * (ambient(t) - u[-1]) for t, u in zip(times, states, strict=True)]
    return np.array([np.interp(points, x, u) for u in states]).T, np.array(flux)


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))
