"""Tell a wrong model from errors of the sensors.

A term that the equation lacks acts as an unknown source. What that does to the record obeys the equation: it is
smooth in time, and alike at neighbouring sensors. The sensors' own errors are neither. So the two can compete on
evidence, even if no one mistake can be named.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...base.validation import Array
from ...linalg.dense import product
from ...models.corrected import tuning
from ...models.corrected.adequacy import unexplained
from ...models.corrected.errors.variances import Component, VarianceModel, forward_selection
from ...models.corrected.posterior import Posterior
from ..findings import CLEAR_CAUSE, HARMLESS_MISFIT, LARGEST_MISSING_TERM
from .explanation import picture_shift

# The source acts over this many spans of time, from the whole window to the first bins.
_SPANS = 4


@dataclass(frozen=True)
class MissingPhysics:
    """The log evidence that an unknown source gains over the sensors' errors alone, and how far it moves f.

    `rivals_wandering` says that the sensors seem to wander far, but that the source would do about as well instead.
    """

    gain: float = 0.0
    shift: float = 0.0
    rivals_wandering: bool = False


def missing_physics(posterior: Posterior) -> MissingPhysics:
    if not posterior.likelihood.needs_more_than_white_noise:
        return MissingPhysics()
    errors, prior = posterior.likelihood.errors, posterior.prior
    moments = prior.covariance + np.outer(prior.mean, prior.mean)
    chosen, components, candidates = errors.components(posterior.residual, moments, knows_source=True)
    sample, found = posterior.residual[chosen], {name: candidates[name] for name in errors.found}
    stated = VarianceModel(sample, components | found, errors.variances).maximised()
    sources = {
        name: Component(shape, tuning.USUAL_ERROR**2, tuning.GUESSED_LOG_STD, LARGEST_MISSING_TERM**2)
        for name, shape in _unknown_sources(posterior, chosen, moments[:-1, :-1]).items()
    }
    steady = {name: entry for name, entry in candidates.items() if name not in errors.wanderings}
    # With few sensors, wandering fits any smooth misfit. So where it would excuse much, the burden of proof is its own.
    must_win = not found.keys() <= steady.keys() and unexplained(posterior) > HARMLESS_MISFIT
    if not must_win and max(stated.score_test(source.shape)[0] for source in sources.values()) < tuning.WORTH_TRYING:
        return MissingPhysics()
    # The unknown source must not take the place of f itself.
    components["source"] = replace(components["source"], variance=stated.variances["source"], log_std=0.0)
    alone = VarianceModel(sample, components | sources, {}).maximised()
    rival = forward_selection(alone, candidates)
    to_picture = stated.variances["source"] * product(moments, posterior.likelihood.rows.to_source[chosen].T)
    pictures = [(to_picture[:-1] + to_picture[-1]) @ model.weighted for model in (rival, stated)]
    gain = stated.cost - rival.cost
    is_rival = must_win and gain < CLEAR_CAUSE and forward_selection(alone, steady).cost < stated.cost + CLEAR_CAUSE
    return MissingPhysics(gain, picture_shift(posterior.layout.sources.shares, *pictures), is_rival)


def _unknown_sources(posterior: Posterior, chosen: Array, moments: Array) -> dict[str, Array]:
    """Return the rows' covariance under a source where f is, and under a slow one anywhere. Each delivers about f."""
    layout, rows, t = posterior.layout, posterior.likelihood.rows, posterior.response.basis.grid.nodes
    window = layout.setup.window
    first = float(np.median(window.s[window.bins <= window.bins.min() + 1]))
    rates = np.geomspace(1, max(1 / max(first, t[1]), 2 ** (_SPANS - 1)), _SPANS)
    responses = [rows.of_history(rate * np.exp(-rate * t), chosen) for rate in rates]
    field = layout.fields.stationary(posterior.prior.length / layout.sources.spacing, is_pinned=False)

    def covariance(responses: list[Array], pattern: Array) -> Array:
        return np.asarray(sum(product(product(response, pattern), response.T) for response in responses))

    return {
        "local": covariance(responses, moments),
        "broad": covariance(responses[: _SPANS // 2], posterior.likelihood.errors.size**2 * field.covariance),
    }
