"""The posterior of a for one record: its mean and covariance, the evidence, and the score of other parameters."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...base.validation import Array
from ...forward.driven import State
from ...planning.record import Record
from ...planning.setup import CorrectedSetup
from ..iteration import Iteration
from ..spread import Components, covariance_root
from . import tuning
from .estimation.parameters import Parameters
from .forward_map.discretisation import Discretisation
from .forward_map.linear_model import LinearModel
from .forward_map.splines import Splines
from .forward_map.unknowns import Unknowns
from .likelihood import Likelihood
from .observations.operator import Observations
from .priors.kalman import KalmanGain
from .priors.prior import Prior, SplineField


@dataclass(frozen=True)
class Score:
    """What the record says of d parameters, each of which moves the observations along one of `columns`, shape (p, d).

    Attributes
    ----------
    gradient, information : of the log evidence, shapes (d,) and (d, d), with a integrated out
    mean_slopes : how the posterior mean moves with each parameter, shape (size, d)
    """

    columns: Array
    gradient: Array
    information: Array
    mean_slopes: Array


@dataclass(frozen=True, eq=False)
class Posterior:
    """The Gaussian posterior of a. The same Kalman `gain` serves any record with the same gaps.

    Attributes
    ----------
    factor_covariance : that of any estimated `parameters`, shape (d, d)
    factor_columns : how each of them moves the observations, shape (p, d)
    factor_loads : how g moves with each of the factors among them, as a history makes up for it; (load_size, factors)
    correction : for a nonlinear equation, the state behind the record's correction
    """

    likelihood: Likelihood
    prior: Prior
    gain: KalmanGain
    record: Record
    factor_covariance: Array = field(default_factory=lambda: np.zeros((0, 0)))
    factor_columns: Array | None = None
    factor_loads: Array | None = None
    correction: State | None = None
    iteration: Iteration = field(default_factory=Iteration)

    @classmethod
    def of(cls, likelihood: Likelihood, prior: Prior, record: Record) -> "Posterior":
        return cls(likelihood, prior, KalmanGain(likelihood.root, prior.covariance), record)

    def under(self, model: LinearModel) -> "Posterior":
        """Return the posterior for another operator in the same time basis, with the errors and the prior kept."""
        return Posterior.of(self.likelihood.under(model, self.record), self.prior, self.record)

    def as_gaussian(self) -> "Posterior":
        """Return the posterior under one Gaussian prior that allows for as much as the error bars do."""
        return self

    @property
    def model(self) -> LinearModel:
        return self.likelihood.model

    @property
    def discretisation(self) -> Discretisation:
        return self.model.discretisation

    @property
    def setup(self) -> CorrectedSetup:
        return self.model.setup

    @property
    def observations(self) -> Observations:
        return self.model.observations

    @property
    def unknowns(self) -> Unknowns:
        return self.model.unknowns

    @property
    def splines(self) -> Splines:
        return self.unknowns.splines

    @property
    def count(self) -> int:
        """That of the coefficients of what is sought: of f unless it is given, and of any histories."""
        return self.unknowns.history_size + (0 if self.setup.settings.initial else self.splines.size)

    @property
    def factors(self) -> dict[str, float]:
        return self.model.equation.factors

    @property
    def parameters(self) -> Parameters:
        return Parameters.of(self.setup.settings, self.factors, list(self.factors))

    @cached_property
    def residual(self) -> Array:
        """The observations less all that is known, shape (p,)."""
        return self.likelihood.residual(self.record)

    @cached_property
    def innovation(self) -> Array:
        """The residual less what the prior's mean explains."""
        return np.asarray(self.residual - self.model.G @ self.likelihood.within_bounds(self.prior.mean))

    @cached_property
    def mean(self) -> Array:
        """Shape (size,), before any bound on the sign of f."""
        return np.asarray(self.prior.mean + self.response_to(self.innovation[:, None])[:, 0])

    def response_to(self, columns: Array) -> Array:
        """Return how the mean moves with some changes of the observations: shape (p, c) gives (size, c)."""
        return self.gain(self.likelihood.reduce(columns).projected)

    @property
    def spline_field(self) -> SplineField:
        """The mean of f less its constant."""
        return SplineField(self.splines, self.mean[self.unknowns.field])

    @property
    def variances_of_f(self) -> Array:
        """Those of the field and the constant together, on each spline: shape (r,)."""
        return self.gain.variances(self.unknowns.field, plus=self.unknowns.background)

    @cached_property
    def unbounded_gain(self) -> KalmanGain:
        """The gain that takes no credit for any bounds in the prior."""
        free = self.prior.without_bounds()
        return self.gain if free is self.prior else KalmanGain(self.likelihood.root, free.covariance)

    @property
    def covariance(self) -> Array:
        """Shape (size, size)."""
        return self.joint_covariance[: self.unknowns.size, : self.unknowns.size]

    @cached_property
    def joint_covariance(self) -> Array:
        """That of a and then the parameters, to first order in those. It includes what the prior overlooks."""
        slopes = self.factor_score.mean_slopes
        with_parameters = slopes @ self.factor_covariance
        covariance = self.unbounded_gain.covariance + with_parameters @ slopes.T
        if (overlooked := self.prior.overlooked) is not None:
            where = np.flatnonzero(overlooked.diagonal() > tuning.FAINT_SHARE**4 * overlooked.max())
            missed = np.eye(len(overlooked))[:, where] - self.gain(self.likelihood.root[:, where])
            covariance += missed @ overlooked[np.ix_(where, where)] @ missed.T
        return np.block([[covariance, with_parameters], [with_parameters.T, self.factor_covariance]])

    @property
    def detail(self) -> Array | float:
        """As in `Prior`."""
        return self.prior.detail

    @property
    def components(self) -> Components:
        return Components.single(self.unknowns.size)

    def of_latent(self, jacobian: Array) -> tuple[Array, Array]:
        """Return the mean and the covariance of z, if the prior's field holds jacobian @ z for standard normal z."""
        likelihood = self.likelihood
        seen = self.gain.whitened(likelihood.root[:, self.unknowns.field] @ jacobian)
        columns = np.column_stack([self.innovation, self.factor_score.columns])
        moved = seen.T @ self.gain.whitened(likelihood.reduce(columns).projected)
        mean = moved[:, 0]
        slopes = moved[:, 1:]
        return mean, np.eye(len(mean)) - seen.T @ seen + slopes @ self.factor_covariance @ slopes.T

    @cached_property
    def chi_squared(self) -> float:
        """The misfit with a integrated out. The errors explain it if it is about the number of observations."""
        return max(float(self.marginal_products(self.innovation[:, None])[0, 0]), 0.0)

    @property
    def log_determinant(self) -> float:
        """That of the observations' covariance, with a and g integrated out."""
        return self.likelihood.log_determinant + self.gain.log_determinant

    @property
    def log_evidence(self) -> float:
        """The log density of the observations, without its term in 2 pi."""
        return -(self.chi_squared + self.log_determinant) / 2

    @property
    def log_likelihood(self) -> float:
        """The same given the mean of a, which shows how well that fits whatever the prior thinks of it."""
        misses = self.residual - self.model.G @ self.mean
        return -(float(self.likelihood.reduce(misses[:, None]).gram[0, 0]) + self.likelihood.log_determinant) / 2

    @property
    def log_marginal_evidence(self) -> float:
        """The log evidence with the parameters integrated out, less what a prior gains by being fitted."""
        parameters = self.parameters
        narrowing = np.linalg.slogdet(self.factor_covariance * parameters.precisions)[1]
        of_parameters = float(narrowing - parameters.precisions @ parameters.values**2) / 2
        return self.log_evidence + of_parameters - tuning.ENVELOPE_EVIDENCE

    @property
    def log_jacobian(self) -> float:
        """Makes an evidence the density of fluxes in the user's units, whose scale depends on the window."""
        return len(self.observations.wall_flux) * float(np.log(self.setup.body.flux_scale))

    def score(self, columns: Array) -> Score:
        products = self.marginal_products(np.column_stack([self.innovation, columns]))
        mean_slopes = -self.gain(self.likelihood.reduce(columns).projected)
        return Score(columns, products[1:, 0], products[1:, 1:], mean_slopes)

    @cached_property
    def factor_score(self) -> Score:
        return self.score(np.zeros((len(self.residual), 0)) if self.factor_columns is None else self.factor_columns)

    def loads(self, a: Array) -> Array:
        """Return the likeliest g given a."""
        measured = np.pad(self.likelihood.measured_flux(self.record).ravel(), (0, self.unknowns.history_size))
        return np.asarray(measured + self.likelihood.load_correction(self.residual, a))

    @cached_property
    def parameter_root(self) -> Array:
        """R with R^T R = the `joint_covariance`, whose entries for a and for the parameters differ in their units."""
        scales = np.sqrt(self.joint_covariance.diagonal().clip(0))
        scales[: self.unknowns.size] = scales[: self.unknowns.size].max() or 1.0
        return np.asarray(covariance_root(self.joint_covariance / scales / scales[:, None]) * scales)

    def departures(self, of_parameters: Array, of_nuisances: Array) -> tuple[Array, Array, Array]:
        """Map standard normals, in c columns, to departures of a, of the parameters and of g from their means.

        There is a row for each of `parameter_root`'s, and one for each of the likelihood's nuisances.
        """
        a, parameters = np.split(self.parameter_root.T @ of_parameters, [self.unknowns.size])
        g = self.likelihood.load_correction(-self.factor_score.columns @ parameters, a, of_nuisances)
        if self.factor_loads is not None:
            g += self.factor_loads @ parameters[: len(self.factors)]
        return a, parameters, g

    def joint_root(self) -> tuple[Array, Array, Array]:
        """Return `departures` whose outer products add up to the covariance."""
        count = len(self.parameter_root)
        return self.departures(*np.split(np.eye(count + self.likelihood.nuisances), [count]))

    def misses(self, a: Array) -> Array:
        """Return each observation less its prediction, shape (p,)."""
        g = self.likelihood.load_correction(self.residual, a)
        return np.asarray(self.residual - self.model.G @ a - self.model.of_loads(g))

    def run(self, a: Array) -> tuple[State, Record]:
        """Run forward. Returns the linear equation's state, and the predicted record."""
        g = self.loads(a)
        record = self.record
        state = self.model.forward.state(a, g, record.background)
        readings = np.array(self.model.readings(state, g, record.background))
        if record.correction is not None:
            readings += record.correction
        return state, record.with_samples(*readings)

    def corrected(self, linear: State) -> State:
        """Add any nonlinear correction to a state of the linear equation."""
        return linear if self.correction is None else State.sum(linear, self.correction)

    @cached_property
    def mean_run(self) -> tuple[State, Record]:
        return self.run(self.mean)

    def marginal_products(self, columns: Array) -> Array:
        """Return y^T C^-1 y for columns y, with a integrated out of C too."""
        reduced = self.likelihood.reduce(columns)
        white = self.gain.whitened(reduced.projected)
        return np.asarray(reduced.gram - reduced.projected.T @ reduced.projected + white.T @ white)


@dataclass(frozen=True, eq=False)
class StartRange:
    """The starts that a record allows.

    Attributes
    ----------
    std : their standard deviation
    bounds : the earliest and the latest, each None where only the prior sets one
    middle : the posterior at their mean
    components : how the mean of a differs from that one's at each of them

    If the doubt is so slight that f is linear in the start, there are no bounds and no components.
    """

    std: float
    bounds: tuple[float | None, float | None] | None
    middle: Posterior
    components: Components | None


@dataclass(frozen=True, eq=False)
class Inference:
    """The `posterior` for a record, and two from the way there, which may be the same one.

    `smooth` is that under the smooth prior, which comes first. `coarsest` is the same before any splines were refined,
    unless those were far too coarse for the source.
    """

    posterior: Posterior
    smooth: Posterior
    coarsest: Posterior
    starts: StartRange | None = None

    @property
    def is_smooth(self) -> bool:
        return self.posterior.prior is self.smooth.prior
