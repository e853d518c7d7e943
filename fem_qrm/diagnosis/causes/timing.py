"""A source that took time, or sensors that lag. A sharper f passes for either at first, so no linear test shows it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy import optimize

from ...models.corrected import tuning
from ...models.corrected.fitting import fit
from ...models.corrected.forward_map.equation import Equation
from ...models.corrected.forward_map.response import Response
from ...models.corrected.posterior import Posterior
from ...problem.operator import nonlinear_terms
from ..findings import CERTAIN_CAUSE
from .explanation import Explanation, Suspicion, refit

# The durations that are tried first, as shares of the time that the signal takes to reach the sensors.
_LADDER = 3.0 ** np.arange(-4, 1)

_FINDINGS = {"release": "a source that took {} to deliver f", "lag": "sensors that lag by {}"}


def suspicions(posterior: Posterior, setting: str, promise: float = 0.0) -> Iterator[Suspicion]:
    """`setting` is "release" or "lag"."""
    if setting == "release" and "capacity" in nonlinear_terms(posterior.layout.setup.body.operator):
        return
    if getattr(posterior.layout.setup.settings, setting) is None and posterior.record.live["value"].any():
        yield Suspicion(promise, partial(_likeliest, setting))


def _likeliest(setting: str, start: Posterior) -> Explanation | None:
    setup = start.layout.setup

    @cache
    def trial(logarithm: float) -> Posterior:
        duration = np.exp(logarithm)
        settings = (
            replace(setup.settings, lag=np.array(duration))
            if setting == "lag"
            else replace(setup.settings, release=float(duration))
        )
        response = Response(Equation(start.layout.restated(setup.body.operator, settings), start.factors))
        return fit(response, start.record, start, roughly=True)

    rungs = np.log(min(setup.scales.sensor_time, setup.window.length) * _LADDER)
    costs = [trial(rung).cost for rung in rungs]
    while np.argmin(costs) == len(costs) - 1 and (longer := 2 * rungs[-1] - rungs[-2]) < np.log(setup.window.length):
        rungs, costs = np.append(rungs, longer), [*costs, trial(longer).cost]
    # The shortest is next to no delay. These fits are rough, so they may fall a little short of the stated one.
    if min(costs) > min(costs[0] - tuning.CLEAR_EVIDENCE, start.cost + CERTAIN_CAUSE):
        return None
    best = optimize.minimize_scalar(
        lambda logarithm: trial(logarithm).cost,
        bounds=rungs[np.argmin(costs)] + (rungs[1] - rungs[0]) * np.array([-1, 1]),
        options={"xatol": tuning.SETTLED},
    ).x
    duration, found = f"{np.exp(best):.3g}", trial(best)
    return Explanation(
        _FINDINGS[setting].format(duration),
        f"If so, pass {setting}={duration}. A lag, a release and a later start look much alike.",
        refit(start, found.response, start.record, found),
    )
