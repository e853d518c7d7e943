"""The smooth prior: f = constant + a stationary field + envelope * broad field + core * fine field.

Hot spots and spills fill a small part of a body. The envelope lets f vary there without inviting noise elsewhere,
and the fine field, held to its core, stands for edges and flat tops. Their lengths follow the width of what was
found. A record that does not clearly favour an envelope gets the mean of this covariance and the stationary one.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ....base.validation import Array
from .. import tuning
from ..errors.variances import Component, VarianceModel
from .gaussian_field import ObservedField
from .matern import LONGEST
from .prior import LeastSquares, Prior
from .stationary import StationaryField, likeliest_field


@dataclass(frozen=True)
class _FieldSum:
    """Independent fields, whose sizes are the `model`'s variances. `detail` is as in `Prior`.

    The `parts` make up the source, and the `surroundings` are what it stands on.
    """

    parts: Mapping[str, ObservedField]
    surroundings: Mapping[str, ObservedField]
    model: VarianceModel
    detail: Array | float = 0.0

    def covariance(self) -> Array:
        parts = {**self.parts, **self.surroundings}
        return np.asarray(sum(self.model.variances[name] * part.field.covariance for name, part in parts.items()))

    def posterior(self, with_level: Array, level_variance: float) -> tuple[Array, Array]:
        """Return the mean and the variance of the parts and a level, given that level's covariance with the target."""
        cross_covariance = with_level
        variances = np.array(level_variance)
        for name, part in self.parts.items():
            cross_covariance = cross_covariance + self.model.variances[name] * part.cross_covariance
            variances = variances + self.model.variances[name] * part.field.variances
        white = self.model.whitened(cross_covariance.T)
        return cross_covariance @ self.model.weighted, (variances - np.einsum("kr,kr->r", white, white)).clip(0)


class Smooth(Prior):
    """The default. Every other prior starts from the errors, the estimates and the resolution that it settles."""

    name = "smooth"
    finds_background = True
    takes_epsilon = True

    @classmethod
    def fit(cls, problem: LeastSquares) -> Prior:
        field = likeliest_field(problem)
        found = _with_settled_outline(problem, field)
        model = found.model
        covariance = found.covariance()
        detail = found.detail
        overlooked = None
        if field.cost - model.cost < tuning.ENVELOPE_EVIDENCE:
            covariance = (covariance + field.variance * field.observed.field.covariance) / 2
            detail = detail / 2
        elif model.variances["fine"] < (expected := _expected_variance(model, "fine")):
            overlooked = (expected - model.variances["fine"]) * found.parts["fine"].field.covariance
        covariance = problem.fields.flat_on_axis(covariance)
        automatic = problem.amplitude**2 / float(covariance.diagonal().max())
        epsilon = problem.epsilon or automatic
        scale = automatic / epsilon
        return cls(
            mean=field.mean,
            covariance=problem.unknowns.independent(field=scale * covariance, background=field.level_std**2),
            epsilon=epsilon,
            length=field.length * problem.splines.spacing,
            detail=detail,
            is_pinned=field.is_pinned,
            overlooked=None if overlooked is None else problem.unknowns.independent(field=scale * overlooked),
        )


def _with_settled_outline(problem: LeastSquares, field: StationaryField) -> _FieldSum:
    components = {
        "noise": Component(problem.noise(field.level_std), 1.0, 0.0),
        "stationary": Component(field.observed.signal, field.variance),
    }
    found = _FieldSum({"stationary": field.observed}, {}, VarianceModel(problem.innovation(field.mean), components, {}))
    if len(problem.splines.levels) > 1:
        found = _with_surroundings(problem, field, found)
    last = np.zeros(problem.splines.size)
    for _ in range(tuning.ENVELOPE_PASSES):
        outline, width = _outline(problem, field, found)
        if np.linalg.norm(outline - last) < tuning.SETTLED_OUTLINE * np.linalg.norm(outline):
            break
        found = _under_envelope(problem, field, found, outline, width)
        last = outline
    return found


def _with_surroundings(problem: LeastSquares, field: StationaryField, found: _FieldSum) -> _FieldSum:
    """Add a long field. One that is short enough for a narrow source would draw a slope as a spot at each sensor."""
    length = tuning.SURROUNDINGS_LENGTH * problem.splines.sizes.max()
    long = problem.observed(problem.fields.stationary(length, field.is_pinned))
    components = found.model.components | {
        "stationary": Component(field.observed.signal, field.variance, tuning.GUESSED_LOG_STD),
        "surroundings": Component(
            long.signal,
            (tuning.FAINT_SHARE * problem.amplitude) ** 2,
            tuning.GUESSED_LOG_STD,
            (tuning.HEADROOM * problem.amplitude) ** 2,
        ),
    }
    return _FieldSum(found.parts, {"surroundings": long}, VarianceModel(found.model.sample, components, {}).maximised())


def _under_envelope(
    problem: LeastSquares, field: StationaryField, earlier: _FieldSum, outline: Array, width: float
) -> _FieldSum:
    """Size the three fields for an outline."""
    fields = problem.fields
    height = float(outline.max())
    envelope = (outline / height) ** tuning.ENVELOPE_POWER
    core = np.tanh((outline / height / tuning.CORE_LEVEL) ** 3)
    broad = fields.field(tuning.BROAD_LENGTH * width, tuning.SMOOTH_ORDER, field.is_pinned).times(envelope)
    fine = fields.field(width, tuning.ROUGH_ORDER, field.is_pinned).times(core)
    parts = {"stationary": field.observed, "broad": problem.observed(broad), "fine": problem.observed(fine)}
    faint = (tuning.FAINT_SHARE * height) ** 2
    components = {name: earlier.model.components[name] for name in ("noise", *earlier.surroundings)} | {
        "stationary": Component(parts["stationary"].signal, faint, tuning.GUESSED_LOG_STD),
        "broad": Component(parts["broad"].signal, height**2, tuning.BROAD_LOG_STD),
        "fine": Component(parts["fine"].signal, faint, tuning.GUESSED_LOG_STD),
    }
    start = {name: earlier.model.variances[name] for name in earlier.surroundings}
    model = VarianceModel(earlier.model.sample, components, start).maximised()
    detail = model.variances["fine"] * core**2 * fields.unresolved_share(width, tuning.ROUGH_ORDER)
    return _FieldSum(parts, earlier.surroundings, model, detail)


def _expected_variance(model: VarianceModel, name: str) -> float:
    """Return the posterior mean of a variance, which is far above the likeliest if the record hardly bounds it."""
    variances = model.variances[name] * np.exp(np.arange(-3, 5))
    costs = np.array(
        [VarianceModel(model.sample, model.components, model.variances | {name: one}).cost for one in variances]
    )
    return float(np.average(variances, weights=np.exp(costs.min() - costs)))


def _outline(problem: LeastSquares, field: StationaryField, found: _FieldSum) -> tuple[Array, float]:
    """Return the root of the expected square of the source, blurred over its width, shape (r,), and that width.

    With the variance in it, it stays high where no sensor sees.
    """
    splines = problem.splines
    # The constant is also the background if the record bears out a stated one.
    seeks_level = not problem.shows_background and (field.level_std > 0 or not problem.level_is_stated)
    # A long field is hard to tell from a constant, whose doubt would then flatten the outline.
    level_variance = 0.0 if found.surroundings else seeks_level * field.level_std**2
    excess, variance = found.posterior(level_variance * problem.background_root, level_variance)
    if seeks_level:
        f = excess + field.mean[problem.unknowns.background]
        start = 0.0 if problem.saw_background and not problem.level_is_stated else splines.quantile(f, 0.5)
        excess = f - splines.quiet_weights(f, variance, start) @ f
    slope = splines.shares @ (splines.squared_difference(excess, 1) / splines.sizes**2)
    width = float(np.clip(np.sqrt(splines.shares @ excess**2 / (slope + 1e-300)), 0.5, LONGEST))
    power = problem.fields.blurred(excess**2 + variance, width) + (1e-9 * problem.amplitude) ** 2
    return np.sqrt(power), width
