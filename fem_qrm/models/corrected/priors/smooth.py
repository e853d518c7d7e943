"""The smooth prior: f = constant + a stationary field + envelope * broad field + core * fine field.

Hot spots and spills fill a small part of a body. The envelope lets f vary there without inviting noise elsewhere,
and the fine field, held to its core, stands for edges and flat tops. Their lengths follow the width of what was
found. A record that does not clearly favour an envelope gets the mean of this covariance and the stationary one.
"""

from dataclasses import replace

import numpy as np

from ....base.validation import Array
from .. import tuning
from ..errors.variances import Component, VarianceModel
from .fields import LONGEST
from .prior import LeastSquares, Prior, with_constant
from .stationary import StationaryField, likeliest_field


def smooth(problem: LeastSquares) -> Prior:
    field = likeliest_field(problem)
    prior = plain = field.prior(problem)
    # The constant is also the background if the record bears out a stated one.
    seeks_level = not problem.shows_background and (field.level_std > 0 or not problem.level_is_stated)
    last, cost = np.zeros(problem.fields.sources.size), field.cost
    for _ in range(tuning.ENVELOPE_PASSES):
        outline, width = _outline(problem, prior, seeks_level)
        if np.linalg.norm(outline - last) < tuning.SETTLED_OUTLINE * np.linalg.norm(outline):
            break
        covariance, detail, model, edges = _under_envelope(problem, field, outline, width)
        prior, last, cost = replace(prior, covariance=covariance, detail=detail), outline, model.cost
    overlooked = None
    if field.cost - cost < tuning.ENVELOPE_EVIDENCE:
        prior = replace(prior, covariance=(prior.covariance + plain.covariance) / 2, detail=prior.detail / 2)
    elif model.variances["fine"] < (expected := _expected_variance(model, "fine")):
        overlooked = with_constant((expected - model.variances["fine"]) * edges, 0.0)
    splines = problem.fields.flat_on_axis(prior.covariance[:-1, :-1])
    automatic = problem.size**2 / float(splines.diagonal().max())
    epsilon = problem.epsilon.get("smooth") or automatic
    if overlooked is not None:
        prior = replace(prior, overlooked=overlooked * (automatic / epsilon))
    return replace(prior, covariance=with_constant(splines * (automatic / epsilon), field.level_std), epsilon=epsilon)


def _under_envelope(
    problem: LeastSquares, field: StationaryField, outline: Array, width: float
) -> tuple[Array, Array, VarianceModel, Array]:
    """Size the three fields for an outline.

    Returns their covariance, their unresolved variance, the sizes' model, and the fine field's covariance at size 1.
    """
    fields, height = problem.fields, float(outline.max())
    envelope = (outline / height) ** tuning.ENVELOPE_POWER
    core = np.tanh((outline / height / tuning.CORE_LEVEL) ** 3)
    broad = fields.correlation(tuning.BROAD_LENGTH * width, tuning.SMOOTH_ORDER, field.is_pinned)
    fine = fields.correlation(width, tuning.ROUGH_ORDER, field.is_pinned)
    faint = (tuning.FAINT_SHARE * height) ** 2
    components = {
        "noise": Component(problem.noise(field.level_std), 1.0, 0.0),
        "stationary": Component(field.signal, faint, tuning.GUESSED_LOG_STD),
        "broad": Component(problem.signal(broad, envelope), height**2, tuning.BROAD_LOG_STD),
        "fine": Component(problem.signal(fine, core), faint, tuning.GUESSED_LOG_STD),
    }
    model = VarianceModel(problem.innovation(field.mean), components, {}).maximised()
    covariance = model.variances["stationary"] * fields.stationary(field.length, field.is_pinned)
    covariance += model.variances["broad"] * envelope[:, None] * broad * envelope
    edges = core[:, None] * fine * core
    covariance += model.variances["fine"] * edges
    detail = model.variances["fine"] * core**2 * fields.unresolved_share(width, tuning.ROUGH_ORDER)
    return with_constant(covariance, field.level_std), detail, model, edges


def _expected_variance(model: VarianceModel, name: str) -> float:
    """Return the posterior mean of a variance, which is far above the likeliest if the record hardly bounds it."""
    variances = model.variances[name] * np.exp(np.arange(-3, 5))
    costs = np.array(
        [VarianceModel(model.sample, model.components, model.variances | {name: one}).cost for one in variances]
    )
    return float(np.average(variances, weights=np.exp(costs.min() - costs)))


def _outline(problem: LeastSquares, prior: Prior, seeks_level: bool) -> tuple[Array, float]:
    """Return the root of the expected square of the source, blurred over its width, shape (r,), and that width.

    With the variance in it, it stays high where no sensor sees.
    """
    sources = problem.fields.sources
    mean, gain = problem.posterior(prior)
    excess, variance = (mean - prior.mean)[:-1], gain.variances(with_last=seeks_level)
    if seeks_level:
        f = excess + mean[-1]
        start = 0.0 if problem.saw_background and not problem.level_is_stated else sources.quantile(f, 0.5)
        excess = f - sources.quiet_weights(f, variance, start) @ f
    slope = sources.shares @ sources.squared_derivative(excess, 1)
    width = float(np.clip(np.sqrt(sources.shares @ excess**2 / (slope + 1e-300)), 0.5, LONGEST))
    power = problem.fields.blurred(excess**2 + variance, width) + (1e-9 * problem.size) ** 2
    return np.sqrt(power), width
