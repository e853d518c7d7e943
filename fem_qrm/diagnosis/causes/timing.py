"""A source that took time, or sensors that lag. A sharper f passes for either at first, so no linear test shows it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy import optimize

from ...models.corrected import tuning
from ...models.corrected.fitting import fit
from ...models.corrected.forward_map.linear_model import LinearModel
from ...models.corrected.posterior import Posterior
from ...problem.operator import nonlinear_terms
from ..findings import CERTAIN_ODDS, CLEAR_CAUSE
from .hypothesis import Candidate, Explanation, refit
from .symptoms import Symptoms

# The durations that are tried first, as shares of the time that the signal takes to reach the sensors.
_LADDER = 3.0 ** np.arange(-4, 1)
_LARGE_EVIDENCE = CLEAR_CAUSE + CERTAIN_ODDS

_FINDINGS = {"release": "a source that took {} to deliver f", "lag": "sensors that lag by {}"}


def slow_release(symptoms: Symptoms) -> Iterator[Candidate]:
    posterior = symptoms.posterior
    is_sought = posterior.setup.settings.initial is None
    if (
        is_sought
        and _can_try(posterior, "release")
        and "capacity" not in nonlinear_terms(posterior.setup.body.operator)
    ):
        # Only a wild f can hold the readings back as a release does, so a strained fit makes that likely.
        yield Candidate(_LARGE_EVIDENCE if symptoms.is_strained else 0.0, partial(_likeliest, "release"))


def lagging_sensors(symptoms: Symptoms) -> Iterator[Candidate]:
    if _can_try(symptoms.posterior, "lag"):
        yield Candidate(0.0, partial(_likeliest, "lag"))


def _can_try(posterior: Posterior, setting: str) -> bool:
    return getattr(posterior.setup.settings, setting) is None and bool(posterior.record.live["value"].any())


def _likeliest(setting: str, start: Posterior) -> Explanation | None:
    setup = start.setup

    @cache
    def trial(logarithm: float) -> Posterior:
        duration = np.exp(logarithm)
        settings = (
            replace(setup.settings, lag=np.array(duration))
            if setting == "lag"
            else replace(setup.settings, release=float(duration))
        )
        model = LinearModel(start.discretisation.restated(setup.body.operator, settings), start.factors)
        return fit(model, start.record, start, roughly=True)

    rungs = np.log(min(setup.scales.sensor_time, setup.window.length) * _LADDER)
    evidence = [trial(rung).log_evidence for rung in rungs]
    while np.argmax(evidence) == len(rungs) - 1 and (longer := 2 * rungs[-1] - rungs[-2]) < np.log(setup.window.length):
        rungs = np.append(rungs, longer)
        evidence.append(trial(longer).log_evidence)
    # The shortest is next to no delay. These fits are rough, so they may fall short of the stated one.
    if max(evidence) < max(evidence[0] + tuning.CLEAR_EVIDENCE, start.log_evidence - _LARGE_EVIDENCE):
        return None
    best = optimize.minimize_scalar(
        lambda logarithm: -trial(logarithm).log_evidence,
        bounds=rungs[np.argmax(evidence)] + (rungs[1] - rungs[0]) * np.array([-1, 1]),
        options={"xatol": tuning.SETTLED},
    ).x
    duration = f"{np.exp(best):.3g}"
    found = trial(best)
    return Explanation(
        _FINDINGS[setting].format(duration),
        f"If so, pass {setting}={duration}. A lag, a release and a later start look much alike.",
        refit(start, found.model, start.record, found),
    )
