"""The posterior of f for one record: its mean and covariance, the evidence, and the score of other parameters."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...base.validation import Array
from ...forward.driven import State
from ...planning.record import Record
from ..iteration import Iteration
from . import tuning
from .forward_map.layout import Layout
from .forward_map.response import Response
from .likelihood import Likelihood
from .priors.gain import Gain
from .priors.prior import Prior


@dataclass(frozen=True)
class Score:
    """What the record says of d parameters, each of which moves the rows along one of `columns`, shape (p, d).

    Attributes
    ----------
    gradient, information : of the log evidence, shapes (d,) and (d, d), with f integrated out
    mean_slopes : how the posterior mean moves with each parameter, shape (r + 1, d)
    """

    columns: Array
    gradient: Array
    information: Array
    mean_slopes: Array


@dataclass(frozen=True, eq=False)
class Posterior:
    """The Gaussian posterior of the coefficients of f. The same `gain` serves any record with the same gaps.

    If coefficients were estimated, `factor_covariance`, shape (d, d), is that of their logarithms, and
    `factor_columns`, shape (p, d), says how each moves the rows. If the splines were refined, `coarsest` is the
    posterior from before that. For a nonlinear equation, `excess` is the state behind the record's excess.
    Under any other prior than the smooth one, `smooth` is the posterior under that, which comes first.
    """

    likelihood: Likelihood
    prior: Prior
    gain: Gain
    record: Record
    factor_covariance: Array = field(default_factory=lambda: np.zeros((0, 0)))
    factor_columns: Array | None = None
    coarsest: "Posterior | None" = None
    smooth: "Posterior | None" = None
    excess: State | None = None
    iteration: Iteration = field(default_factory=Iteration)

    @classmethod
    def of(cls, likelihood: Likelihood, prior: Prior, record: Record) -> "Posterior":
        return cls(likelihood, prior, Gain(likelihood.root, prior.covariance), record)

    def under(self, response: Response) -> "Posterior":
        """Return the posterior for another operator in the same time basis, with the errors and the prior kept."""
        return Posterior.of(self.likelihood.under(response, self.record), self.prior, self.record)

    @property
    def response(self) -> Response:
        return self.likelihood.rows.response

    @property
    def layout(self) -> Layout:
        return self.response.layout

    @property
    def factors(self) -> dict[str, float]:
        return self.response.equation.factors

    @cached_property
    def residual(self) -> Array:
        """The rows less all that is known, shape (p,)."""
        return self.likelihood.residual(self.record)

    @cached_property
    def innovation(self) -> Array:
        """The residual less what the prior's mean explains."""
        return np.asarray(self.residual - self.likelihood.rows.to_source @ self.prior.mean)

    @cached_property
    def mean(self) -> Array:
        """Shape (r + 1,), before any bound on the sign of f."""
        return self.prior.mean + self.gain(self.likelihood.reduce(self.innovation[:, None]).projected[:, 0])

    @cached_property
    def unbounded_gain(self) -> Gain:
        """The gain that takes no credit for any bounds in the prior."""
        return self.gain if self.prior.unbounded is None else Gain(self.likelihood.root, self.prior.unbounded)

    @cached_property
    def covariance(self) -> Array:
        """Shape (r + 1, r + 1). It includes that of the factors, to first order, and what the prior overlooks."""
        slopes = self.factor_score.mean_slopes
        covariance = self.unbounded_gain.covariance + slopes @ self.factor_covariance @ slopes.T
        if (overlooked := self.prior.overlooked) is not None:
            where = np.flatnonzero(overlooked.diagonal() > tuning.FAINT_SHARE**4 * overlooked.max())
            missed = np.eye(len(overlooked))[:, where] - self.gain(self.likelihood.root[:, where])
            covariance += missed @ overlooked[np.ix_(where, where)] @ missed.T
        return np.asarray(covariance)

    @cached_property
    def chi_squared(self) -> float:
        """The misfit with f integrated out. The errors explain it if it is about the number of rows."""
        return max(float(self._marginal_products(self.innovation[:, None])[0, 0]), 0.0)

    @property
    def log_determinant(self) -> float:
        """That of the rows' covariance, with f and the input integrated out."""
        return self.likelihood.log_determinant + self.gain.log_determinant

    @property
    def cost(self) -> float:
        """The negative log evidence."""
        return (self.chi_squared + self.log_determinant) / 2

    def score(self, columns: Array) -> Score:
        products = self._marginal_products(np.column_stack([self.innovation, columns]))
        return Score(columns, products[1:, 0], products[1:, 1:], -self.gain(self.likelihood.reduce(columns).projected))

    @cached_property
    def factor_score(self) -> Score:
        return self.score(np.zeros((len(self.residual), 0)) if self.factor_columns is None else self.factor_columns)

    def input(self, source: Array) -> Array:
        """Return the likeliest coefficients of the input, shape (q, N), given those of f."""
        likelihood = self.likelihood
        return likelihood.measured_input(self.record) + likelihood.input_correction(self.residual, source)

    def misses(self, source: Array) -> Array:
        """Return each row less its prediction, shape (p,)."""
        rows, correction = self.likelihood.rows, self.likelihood.input_correction(self.residual, source)
        return np.asarray(self.residual - rows.to_source @ source - rows.of_input(correction))

    def run(self, source: Array) -> tuple[State, Record]:
        """Run forward from coefficients of f. Returns the linear equation's state, and the predicted record."""
        flux, background = self.input(source), self.record.background
        state = self.response.evolution.state(source, flux, background)
        readings = np.array(self.response.readings(state, flux, background))
        return state, self.record.with_samples(*readings + (0.0 if self.record.excess is None else self.record.excess))

    @cached_property
    def mean_run(self) -> tuple[State, Record]:
        return self.run(self.mean)

    def _marginal_products(self, columns: Array) -> Array:
        """Return y^T C^-1 y for columns y, with f integrated out of C too."""
        reduced = self.likelihood.reduce(columns)
        white = self.gain.whitened(reduced.projected)
        return np.asarray(reduced.gram - reduced.projected.T @ reduced.projected + white.T @ white)
