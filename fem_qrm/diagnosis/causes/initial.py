"""An initial state that was given, and is not the one that the record began from."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...models.corrected.forward_map.linear_model import LinearModel
from ...models.corrected.posterior import Posterior
from ...problem.noise import peak, rms
from ..findings import AMPLIFIED
from .hypothesis import Candidate, Explanation, refit, score_test
from .symptoms import Symptoms


def wrong_initial_state(symptoms: Symptoms) -> Iterator[Candidate]:
    """The test tries a level, and a slope and a bend along each axis."""
    posterior = symptoms.posterior
    if not posterior.setup.is_initial_stated:
        return
    x = posterior.setup.space.points
    shapes = posterior.splines.nearest(np.column_stack([np.ones(len(x)), x, x**2]))
    yield Candidate(score_test(posterior, posterior.model.G[:, posterior.unknowns.field] @ shapes)[0], _sought)


def _sought(start: Posterior) -> Explanation | None:
    setup = start.setup
    discretisation = start.discretisation.restated(setup.body.operator, replace(setup.settings, initial=None))
    trial = refit(start, LinearModel(discretisation, start.factors), start.record)
    f = trial.unknowns.functions @ trial.mean
    # An f that dwarfs its readings would explain any record.
    if rms(f) > AMPLIFIED * peak(start.record.value):
        return None
    f += start.record.background
    finding = f"another initial state, which runs from about {f.min():.4g} to {f.max():.4g}"
    return Explanation(finding, "Correct initial= or start=, or leave initial out to have it found.", trial)
