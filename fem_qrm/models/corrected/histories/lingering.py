"""The prior for a log that begins while its histories are going on: f = constant + what they left + a long field.

A sensor cannot tell a wall that is warming from heat that is on its way out, so the evidence alone would leave the size
of f to chance. The size of what such histories leave behind is known.
"""

from .. import tuning
from ..errors.variances import Component, VarianceModel
from ..priors.gaussian_field import GaussianField
from ..priors.prior import LeastSquares, Prior
from ..priors.stationary import likeliest_field


class Lingering(Prior):
    """It takes the smooth prior's place, unless the record shows an f of its own."""

    name = "lingering"
    finds_background = True
    seeks_sources = False

    @classmethod
    def fit(cls, problem: LeastSquares) -> Prior:
        return cls._fitted(problem)[0]

    @classmethod
    def if_likely(cls, problem: LeastSquares) -> Prior | None:
        """Return None if a stationary field is clearly likelier."""
        prior, cost = cls._fitted(problem)
        return prior if cost < likeliest_field(problem).cost + tuning.CLEAR_EVIDENCE else None

    @classmethod
    def _fitted(cls, problem: LeastSquares) -> tuple[Prior, float]:
        """Return it with its negative log evidence."""
        assert problem.left_behind is not None
        splines = problem.splines
        length = problem.fields.longest
        left = problem.observed(GaussianField.with_root(splines.nearest(problem.left_behind).T))
        long = problem.observed(problem.fields.stationary(length, is_pinned=False))
        components = {
            "noise": Component(problem.noise(problem.amplitude), 1.0, 0.0),
            "left": Component(left.signal, 1.0, tuning.LEFT_BEHIND_LOG_STD),
            "long": Component(long.signal, (tuning.FAINT_SHARE * problem.amplitude) ** 2, tuning.GUESSED_LOG_STD),
        }
        model = VarianceModel(problem.target, components, {}).maximised()
        covariance = model.variances["left"] * left.field.covariance + model.variances["long"] * long.field.covariance
        prior = cls(
            mean=problem.unknowns.joined(),
            covariance=problem.unknowns.independent(field=covariance, background=problem.amplitude**2),
            epsilon=problem.amplitude**2 / float(covariance.diagonal().max()),
            length=length * splines.spacing,
        )
        return prior, model.cost

    def is_too_narrow(self, truncation_error: float) -> bool:
        return False
