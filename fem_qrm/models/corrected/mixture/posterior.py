"""Average the posterior over the hyperparameters of the smooth prior."""

from dataclasses import dataclass, fields, replace
from functools import cache, cached_property

import numpy as np
from scipy import linalg, sparse, special

from ....base.validation import Array
from ....linalg.dense import gram
from ...spread import Components
from .. import tuning
from ..posterior import Posterior
from .bumps import Bumps
from .detail import cores, hidden_detail, vagueness
from .moments import Moments
from .problem import Component, LinearProblem, Spectrum
from .sampler import Sampler


@dataclass(frozen=True, eq=False)
class Mixture:
    """The posterior of a at the estimated parameters, which is linear in the reduced record once the weights are set.

    Attributes
    ----------
    gain, offset : the mean is that of the prior, plus `offset`, plus `gain` times the reduced innovation
    joint_covariance : of a and then the parameters
    log_bayes_factor : of the whole mixture over its enveloped component alone
    """

    gain: Array
    offset: Array
    joint_covariance: Array
    components: Components
    log_bayes_factor: float


@dataclass(frozen=True, eq=False, kw_only=True)
class MixedPosterior(Posterior):
    """A mixture of Gaussians. Tests of the fit still use the one `prior` from which it started.

    Attributes
    ----------
    hidden : fields with standard normal coefficients that the error bars allow for too, shape (m, r)
    hidden_variance : what they add to the mean variance of f
    """

    mixture: Mixture
    envelope_weight: float
    hidden: Array
    hidden_variance: float

    @cached_property
    def mean(self) -> Array:
        return np.asarray(self.prior.mean + self.mixture.offset + self.response_to(self.innovation[:, None])[:, 0])

    @property
    def pilot_mean(self) -> Array:
        """That under the one prior."""
        return np.asarray(self.prior.mean + super().response_to(self.innovation[:, None])[:, 0])

    def as_gaussian(self) -> Posterior:
        hidden = self.unknowns.independent(field=gram(self.hidden))
        return Posterior.of(
            self.likelihood, replace(self.prior, covariance=self.prior.covariance + hidden), self.record
        )

    def response_to(self, columns: Array) -> Array:
        return np.asarray(self.mixture.gain @ self.likelihood.reduce(columns).projected)

    @cached_property
    def joint_covariance(self) -> Array:
        return self.mixture.joint_covariance

    @property
    def detail(self) -> Array | float:
        return self.envelope_weight * self.prior.detail

    @property
    def components(self) -> Components:
        return self.mixture.components

    @property
    def variances_of_f(self) -> Array:
        field = self.unknowns.field
        constant = self.unknowns.background
        covariance = self.covariance
        variances = covariance.diagonal()[field] + 2 * covariance[constant, field] + covariance[constant, constant]
        return np.asarray(variances.clip(0))

    @property
    def log_marginal_evidence(self) -> float:
        return super().log_marginal_evidence + self.mixture.log_bayes_factor


def mixed(pilot: Posterior) -> Posterior:
    """Return the mixture of fields with bumps, and of the `pilot`, whose envelope was drawn from the record.

    That is the pilot itself if the record shows a shape that no few bumps can draw.
    """
    whole, change = _linear_problem(pilot)
    envelope = pilot.prior.covariance[whole.field, whole.field]
    directions = whole.informative_directions(envelope)
    problem = whole.along(directions)
    enveloped = Spectrum(problem, envelope)
    own_evidence = float(enveloped.log_evidence(np.ones(1), np.zeros((0, len(problem.target))))[0])
    samplers = _samplers(pilot, problem)
    trials = [max(sampler.sweep().log_evidence for _ in range(tuning.BURN_IN // 2)) for _, sampler in samplers]
    bumps, sampler = samplers[int(np.argmax(trials))]
    burnt = [sampler.sweep().log_evidence for _ in range(tuning.BURN_IN // 2, tuning.BURN_IN)]
    if max(trials + burnt) < own_evidence - tuning.HOPELESS_BUMPS:
        return pilot
    draws, equations = zip(*((sampler.sweep(), sampler.plain_equations()) for _ in range(tuning.DRAWS)), strict=True)
    log_odds = float(np.mean([draw.log_evidence for draw in draws])) - own_evidence + tuning.ENVELOPE_EVIDENCE
    of_bumps = Moments.of(problem, [draw.component for draw in draws])
    weight = float(special.expit(log_odds / tuning.ROUGHNESS_OF_ODDS)) * _trust(pilot, of_bumps.mean)
    if weight < tuning.NEGLIGIBLE_WEIGHT:
        return pilot
    moments = of_bumps
    if 1 - weight > tuning.NEGLIGIBLE_WEIGHT:
        own = Moments.of(problem, [Component(enveloped, 1.0, np.zeros((0, pilot.splines.size)))])
        moments = of_bumps.beside(own, weight)

    size = pilot.unknowns.size
    excess = _excess(pilot, of_bumps.mean)
    doubt = _relative_std(pilot, moments.covariance[:size, :size], excess)
    matern = pilot.discretisation.fields
    hidden = weight**0.5 * hidden_detail(bumps, matern, excess, doubt, equations)
    missed = gram(of_bumps.missed(problem, hidden))
    moments = replace(moments, within=moments.within + missed)
    if rare := weight * (1 - vagueness(doubt) ** 2):
        # Few sources have a core that a sharp picture misses. It skews the peak, and hardly widens the rest.
        core = _at_the_top(pilot, excess, of_bumps.missed(problem, cores(bumps, matern, excess, equations)))
        core *= tuning.RARE_CORE * rare**0.5 * min(doubt / tuning.VERY_SHARP, 1.0)
        moments = moments.with_tail(core, tuning.RARE_CORE_SHARE)

    mixture = _at_estimates(problem, moments, change, float(np.logaddexp(log_odds, 0.0)))
    given = {entry.name: getattr(pilot, entry.name) for entry in fields(Posterior)}
    given["factor_covariance"] = mixture.joint_covariance[size:, size:]
    return MixedPosterior(
        **given,
        mixture=replace(mixture, gain=mixture.gain @ directions.T),
        envelope_weight=1 - weight,
        hidden=hidden,
        hidden_variance=_mean_variance(pilot, missed[:size, :size]),
    )


def _at_the_top(pilot: Posterior, excess: Array, root: Array) -> Array:
    """Return the likeliest change of z that heightens the peak by one deviation, under the covariance root^T root."""
    values = pilot.splines.at_peaks @ excess
    top = np.abs(values).argmax()
    rises = root[:, pilot.unknowns.field] @ pilot.splines.at_peaks[[top]].toarray()[0] * np.sign(values[top])
    return np.asarray(rises @ root / max(float(np.linalg.norm(rises)), 1e-300))


def _mean_variance(pilot: Posterior, covariance: Array) -> float:
    """Return that of f over the body, for a `covariance` of a."""
    weights = pilot.setup.space.lumped_mass
    functions = pilot.unknowns.functions
    mass = functions.T @ sparse.diags_array(weights / weights.sum()) @ functions
    return float(mass.multiply(covariance).sum())


def _relative_std(pilot: Posterior, covariance: Array, excess: Array) -> float:
    power = np.average((pilot.splines.functions @ excess) ** 2, weights=pilot.setup.space.lumped_mass)
    return float(np.sqrt(max(_mean_variance(pilot, covariance), 0.0) / max(power, 1e-300)))


def _trust(pilot: Posterior, z: Array) -> float:
    """Return the share of their weight that bumps keep, given their mean.

    The evidence cannot judge what the sensors do not see, and there a short Hermite series draws a flat top badly. The
    more patterns a record determines, the better is its envelope known, and the less may bumps contradict that.
    """
    unknowns = pilot.unknowns
    shares = pilot.splines.shares
    shift = unknowns.on_splines(pilot.prior.mean + z[: unknowns.size] - pilot.mean)
    deviations_squared = shares @ shift**2 / max(shares @ pilot.variances_of_f, 1e-300)
    return float(1 / (1 + deviations_squared * (pilot.gain.degrees_of_freedom / tuning.SURE_ENVELOPE) ** 2))


def _linear_problem(pilot: Posterior) -> tuple[LinearProblem, Array]:
    """Return the problem for z, and the prior mean of the parameters' change, which z is counted from.

    Some of what a parameter does to the observations, no f could do. That part joins its prior here.
    """
    unknowns = pilot.unknowns
    parameters = pilot.parameters
    reduced = pilot.likelihood.reduce(np.column_stack([pilot.innovation, pilot.factor_score.columns]))
    target = reduced.projected[:, 0]
    columns = reduced.projected[:, 1:]
    beyond = reduced.gram - reduced.projected.T @ reduced.projected
    eigenvalues, V = np.linalg.eigh(beyond[1:, 1:])
    covariance = np.linalg.inv(V * eigenvalues.clip(0) @ V.T + np.diag(parameters.precisions))
    change = covariance @ (beyond[1:, 0] - parameters.precisions * parameters.values)
    level = unknowns.joined(background=pilot.prior.covariance[unknowns.background, unknowns.background] ** 0.5)
    steady = linalg.block_diag(level, np.linalg.cholesky(covariance).T) if len(change) else level[None]
    root = np.hstack([pilot.likelihood.root, columns])
    return LinearProblem(root, target - columns @ change, steady, unknowns.field), change


def _excess(pilot: Posterior, z: Array) -> Array:
    """Return the field in z above its usual level, shape (r,)."""
    field = z[pilot.unknowns.field]
    return field if pilot.setup.shows_background else pilot.splines.less_median(field)


def _samplers(pilot: Posterior, problem: LinearProblem) -> list[tuple[Bumps, Sampler]]:
    """Return one, or if there are contacts one whose bumps stop at those and one whose bumps do not."""
    matern = pilot.discretisation.fields
    splines = pilot.splines
    is_pinned = pilot.prior.is_pinned
    excess = _excess(pilot, pilot.mean - pilot.prior.mean)
    height = float(np.sqrt(splines.at_peaks @ excess**2 + pilot.gain.variances(problem.field)).max())
    energy = (excess / height) ** 2 + 1e-12
    # That of a Gaussian with the same height and energy, in spacings.
    width = max(float((splines.room @ energy) ** (1 / splines.dim) / np.sqrt(np.pi)), 1.0)
    sizes = height * np.array(tuning.FIELD_SIZES) * [np.sqrt(splines.shares @ energy) + 1e-3, 1]

    @cache
    def spectrum_of(rung: int) -> Spectrum:
        stationary = matern.stationary(2.0**rung, is_pinned)
        return Spectrum(problem, matern.flat_on_axis(stationary.covariance / stationary.variances.max()))

    first = round(np.log2(pilot.prior.length / splines.spacing))
    root = problem.root[:, problem.field]
    pinned = matern.pinning(width) if is_pinned else None
    scaled = height * root / max(float(np.linalg.norm(root @ excess)), 1.0)
    rungs = round(np.log2(matern.longest)) + 1
    kinds = [Bumps(one, pinned, width, scaled) for one in splines.for_each_ground()]
    return [(bumps, Sampler(bumps, spectrum_of, rungs, first, sizes, height)) for bumps in kinds]


def _at_estimates(problem: LinearProblem, moments: Moments, change: Array, log_bayes_factor: float) -> Mixture:
    """Take a along its regression on the parameters, back to those of the model, so that it fits the record there.

    It is then unsure by that step too, and the parameters by what the mixture would change.
    """
    size = len(moments.gain) - len(change)
    covariance = moments.covariance
    if not len(change):
        return Mixture(moments.gain, np.zeros(size), covariance, moments.components, log_bayes_factor)
    regression = np.linalg.solve(covariance[size:, size:], covariance[size:]).T
    gain = moments.gain[:size] - regression[:size] @ moments.gain[size:]
    offset = -gain @ problem.root[:, size:] @ change - regression[:size] @ change
    step = regression @ (change + moments.mean[size:])
    covariance += np.outer(step, step) + tuning.RELATIVE_FLOOR**2 * regression @ regression.T
    components = replace(moments.components, offsets=moments.components.offsets[:, :size])
    return Mixture(gain, offset, covariance, components, log_bayes_factor)
