"""Time stepping for M u' + K u = load(t), which shares nothing with the inversion's time basis."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from ..base.validation import Array
from ..linalg.backends import general_solver
from .system import System

# Alexander's three-stage method: third order and L-stable, with one matrix for all stages.
_GAMMA = 0.435866521508459
_STAGES = np.array(
    [
        [_GAMMA, 0, 0],
        [(1 - _GAMMA) / 2, _GAMMA, 0],
        [-(6 * _GAMMA**2 - 16 * _GAMMA + 1) / 4, (6 * _GAMMA**2 - 20 * _GAMMA + 5) / 4, _GAMMA],
    ]
)
_GROWTH = 4
_STEPS_FOR_LEVELS = 100


def march(
    M: Any,
    K: Any,
    points: Array,
    initial_load: Array,
    load: Callable[[float], Array | float],
    probes: Any,
    times: Array,
    steps: int,
    advance: Callable[[float], None],
) -> Array:
    """Return probes @ u at positive `times`, shape (rows of probes, k), given M u(0).

    Steps start far below the first time and grow with t, `steps` of them for each factorisation.
    """
    levels = int(np.ceil(np.log(times[-1] / max(times[0], 1e-7 * times[-1])) / np.log(_GROWTH) - 1e-6)) + 1
    ends = times[-1] / float(_GROWTH) ** np.arange(levels)[::-1]
    held, now, moments, seen = initial_load, 0.0, [], []
    for level, end in enumerate(ends):
        step = (end - now) / steps
        solve = general_solver(M + _GAMMA * step * K, points)
        for number in range(steps):
            slopes: list[Array] = []
            for row in _STAGES:
                known = held + step * sum(weight * slope for weight, slope in zip(row, slopes, strict=False))
                u = solve(known + _GAMMA * step * load(now + step * row.sum()))
                slopes.append((M @ u - known) / (_GAMMA * step))
            held, now = M @ u, now + step
            moments.append(now)
            seen.append(probes @ u)
            advance((level + (number + 1) / steps) / levels)
    return np.asarray(CubicSpline(moments, seen)(np.maximum(times, moments[0])).T)


def steps_for(system: System, growth: float, crossings: float, least: int) -> int:
    """Return steps for each factorisation that follow growth, a drift over some depths, and levels that change."""
    return (
        least + int(min(4 * max(growth, 0.0) + 12 * crossings, 400)) + _STEPS_FOR_LEVELS * system.varies * least // 12
    )
