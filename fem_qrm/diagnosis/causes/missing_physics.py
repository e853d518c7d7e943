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
from ...models.corrected.errors.marginal import Marginal
from ...models.corrected.errors.variances import Component, VarianceModel, forward_selection
from ...models.corrected.posterior import Posterior
from ..findings import CLEAR_CAUSE, HARMLESS_MISFIT, LARGEST_MISSING_TERM
from ..histories import least_variation
from ..misfit import relative_shift

# The source acts over this many spans of time, from the whole window to the first bins.
_SPANS = 4


@dataclass(frozen=True)
class MissingPhysics:
    """The log Bayes factor of an unknown source over the sensors' errors alone, and how far it moves f.

    `rivals_correlated_noise` says that there seems to be much of that, but that the source would do about as well.
    """

    log_bayes_factor: float = 0.0
    shift: float = 0.0
    rivals_correlated_noise: bool = False


def missing_physics(posterior: Posterior) -> MissingPhysics:
    likelihood = posterior.likelihood
    prior = posterior.prior
    if not likelihood.needs_more_than_white_noise:
        return MissingPhysics()
    errors = likelihood.errors
    moments = prior.covariance + np.outer(prior.mean, prior.mean)
    priors = likelihood.flux_prior, likelihood.history_prior
    marginal = Marginal.of(posterior.model, errors, *priors, posterior.residual, moments, True)
    chosen = marginal.chosen
    candidates = marginal.candidates
    sample = posterior.residual[chosen]
    found = {name: candidates[name] for name in errors.found}
    stated = VarianceModel(sample, marginal.components | found, errors.variances).maximised()
    field = posterior.unknowns.field
    sources = {
        name: Component(shape, tuning.USUAL_ERROR**2, tuning.GUESSED_LOG_STD, LARGEST_MISSING_TERM**2)
        for name, shape in _unknown_sources(posterior, chosen, moments[field, field]).items()
    }
    steady = {name: entry for name, entry in candidates.items() if name not in errors.correlated_kinds}
    # With few sensors, correlated noise fits any smooth misfit. So where it would excuse much, it must prove itself.
    must_win = not found.keys() <= steady.keys() and unexplained(posterior) > HARMLESS_MISFIT
    if not must_win and max(stated.score_test(source.shape)[0] for source in sources.values()) < tuning.WORTH_TRYING:
        return MissingPhysics()
    # The unknown source must not take the place of f itself.
    held = replace(marginal.components["f"], variance=stated.variances["f"], log_std=0.0)
    alone = VarianceModel(sample, marginal.components | {"f": held} | sources, {}).maximised()
    rival = forward_selection(alone, candidates)
    to_f = posterior.unknowns.on_splines(held.variance * product(moments, posterior.model.G[chosen].T))
    shift = relative_shift(
        posterior.splines.shares, to_f @ rival.weighted, to_f @ stated.weighted, least_variation(posterior)
    )
    log_bayes_factor = stated.cost - rival.cost
    is_undecided = must_win and log_bayes_factor < CLEAR_CAUSE
    is_rival = is_undecided and forward_selection(alone, steady).cost < stated.cost + CLEAR_CAUSE
    return MissingPhysics(log_bayes_factor, shift, is_rival)


def _unknown_sources(posterior: Posterior, chosen: Array, moments: Array) -> dict[str, Array]:
    """Return the covariances under a source where f is, and under a slow one anywhere. Each delivers about f."""
    window = posterior.setup.window
    t = posterior.model.basis.grid.nodes
    first = float(np.median(window.s[window.bins <= window.bins.min() + 1]))
    rates = np.geomspace(1, max(1 / max(first, t[1]), 2 ** (_SPANS - 1)), _SPANS)
    responses = posterior.model.of_heatings(rates[:, None] * np.exp(-np.outer(rates, t)), chosen)
    length = posterior.prior.length / posterior.splines.spacing
    field = posterior.discretisation.fields.stationary(length, is_pinned=False)

    def covariance(responses: list[Array], pattern: Array) -> Array:
        return np.asarray(sum(product(product(response, pattern), response.T) for response in responses))

    return {
        "local": covariance(responses, moments),
        "broad": covariance(responses[: _SPANS // 2], posterior.likelihood.errors.size**2 * field.covariance),
    }
