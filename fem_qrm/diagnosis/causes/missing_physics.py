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
from ...models.corrected.errors.variances import Component, VarianceModel, forward_selection
from ...models.corrected.posterior import Posterior
from ..findings import LARGEST_MISSING_TERM
from .explanation import picture_shift

# The source acts over this many spans of time, from the whole window to the first bins.
_SPANS = 4


@dataclass(frozen=True)
class MissingPhysics:
    """The log evidence that an unknown source gains over the sensors' errors alone, and how far it moves f."""

    gain: float = 0.0
    shift: float = 0.0


def missing_physics(posterior: Posterior) -> MissingPhysics:
    errors, prior = posterior.likelihood.errors, posterior.prior
    moments = prior.covariance + np.outer(prior.mean, prior.mean)
    chosen, components, candidates = errors.components(posterior.residual, moments, knows_source=True)
    sample, found = posterior.residual[chosen], {name: candidates[name] for name in errors.found}
    stated = VarianceModel(sample, components | found, errors.variances).maximised()
    sources = {
        name: Component(shape, tuning.USUAL_ERROR**2, tuning.GUESSED_LOG_STD, LARGEST_MISSING_TERM**2)
        for name, shape in _unknown_sources(posterior, chosen, moments[:-1, :-1]).items()
    }
    if max(stated.score_test(source.shape)[0] for source in sources.values()) < tuning.WORTH_TRYING:
        return MissingPhysics()
    # The unknown source must not take the place of f itself.
    components["source"] = replace(components["source"], variance=stated.variances["source"], log_std=0.0)
    rival = forward_selection(VarianceModel(sample, components | sources, {}).maximised(), candidates)
    to_picture = stated.variances["source"] * product(moments, posterior.likelihood.rows.to_source[chosen].T)
    pictures = [(to_picture[:-1] + to_picture[-1]) @ model.weighted for model in (rival, stated)]
    return MissingPhysics(stated.cost - rival.cost, picture_shift(posterior.layout.sources.shares, *pictures))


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
        "broad": covariance(responses[: _SPANS // 2], posterior.likelihood.errors.size**2 * field),
    }
