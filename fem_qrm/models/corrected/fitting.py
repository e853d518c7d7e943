"""Empirical Bayes: choose the errors and the prior by the evidence, each given the other."""

from dataclasses import dataclass, replace

import numpy as np

from ...base.validation import Array
from ...planning.record import Record
from ...problem.noise import rms
from . import tuning
from .errors.marginal import Marginal
from .errors.model import ErrorModel
from .errors.variances import VarianceModel, forward_selection
from .forward_map.linear_model import LinearModel
from .histories.lingering import Lingering
from .histories.prior import HELD_AT_ZERO, HistoryPrior
from .likelihood import Likelihood
from .posterior import Posterior
from .priors.flux import FluxPrior
from .priors.kalman import KalmanGain
from .priors.known import Known
from .priors.prior import LeastSquares, Prior
from .priors.smooth import Smooth
from .priors.stationary import Stationary


@dataclass(frozen=True)
class PriorChoice:
    """A kind of prior, and the `floor` that f stands on if the smooth prior has found that."""

    kind: type[Prior]
    floor: float | None = None

    def fitted(self, likelihood: Likelihood, record: Record, pilot: Prior | None) -> Prior:
        discretisation = likelihood.model.discretisation
        setup = likelihood.model.setup
        settings = setup.settings
        problem = LeastSquares(
            unknowns=discretisation.unknowns,
            fields=discretisation.fields,
            root=likelihood.root,
            target=likelihood.reduce(likelihood.residual(record)[:, None]).projected[:, 0],
            amplitude=likelihood.errors.size,
            level_is_stated=settings.background is not None,
            meeting_walls=discretisation.meeting_walls(record.background),
            shows_background=setup.shows_background,
            saw_background=record.saw_background,
            epsilon=settings.epsilon if settings.prior == self.kind.name else None,
            only_positive=settings.nonnegative,
            pilot=pilot,
            floor=self.floor,
            initial_errors=setup.handed_on.errors if setup.handed_on else None,
            left_behind=likelihood.history_prior.left_behind(likelihood.model) if setup.may_begin_midway else None,
        )
        lingering = None if problem.left_behind is None else Lingering.if_likely(problem)
        prior = lingering or (Known if settings.initial else self.kind).fit(problem)
        size = discretisation.unknowns.size
        shapes = prior.mean.shape, prior.covariance.shape
        assert shapes == ((size,), (size, size)), f"{self.kind.__name__} has the shapes {shapes}, for {size} unknowns."
        return prior

    def posterior(self, likelihood: Likelihood, record: Record, pilot: Prior | None) -> Posterior:
        return Posterior.of(likelihood, self.fitted(likelihood, record, pilot), record)


SMOOTH = PriorChoice(Smooth)
_STATIONARY = PriorChoice(Stationary)


def fit(
    model: LinearModel,
    record: Record,
    pilot: Posterior | None = None,
    roughly: bool = False,
    prior: PriorChoice = SMOOTH,
    relearns: bool = False,
) -> Posterior:
    """Return the posterior under the errors and the prior that suit a record.

    A `pilot` is an earlier posterior for the record, at any resolution or factors. It says how large the signal is.
    `roughly` stops at the stationary priors, which do not know where f is or when anything happened. A pilot that knows
    the latter passes its histories' prior on, unless this `relearns` it.
    """
    pilot = pilot or _first_pilot(model, record)
    learns = bool(model.unknowns.histories) and (relearns or not pilot.likelihood.history_prior.has_events)

    def given(errors: ErrorModel, flux: FluxPrior, pilot: Posterior) -> Posterior:
        histories = pilot.likelihood.history_prior
        if learns:
            histories = _histories_given(errors, flux, pilot, model, record, with_events=not roughly)
        likelihood = Likelihood(model, errors, flux, record, _largest(pilot, errors), history_prior=histories)
        return (_STATIONARY if roughly else prior).posterior(likelihood, record, pilot.prior)

    errors, flux = _errors_given(pilot, model, record)
    posterior = given(errors, flux, pilot)
    # The pilot's prior may have passed some of f off as an error of the sensors.
    if not roughly and (errors.found or errors.has_few_samples or model.setup.settings.noise.position):
        revised, flux = _errors_given(posterior, model, record)
        if not revised.resembles(errors):
            return given(revised, flux, posterior)
    return posterior


def under_prior(posterior: Posterior, choice: PriorChoice) -> Posterior:
    """Return the posterior for the same errors under a prior that is chosen anew."""
    prior = choice.fitted(posterior.likelihood, posterior.record, posterior.prior)
    return replace(posterior, prior=prior, gain=KalmanGain(posterior.likelihood.root, prior.covariance))


def tempered(posterior: Posterior, share: float) -> Posterior:
    """Return the posterior under the stationary prior, with errors raised to at least some `share` of the signal."""
    return _STATIONARY.posterior(posterior.likelihood.tempered(posterior.record, share), posterior.record, None)


def _first_pilot(model: LinearModel, record: Record) -> Posterior:
    """With nothing predicted yet, take the noise as white, and as large everywhere."""
    typical = record.with_samples(*(np.full(part.shape, rms(part)) for part in (record.value, record.flux)))
    errors = ErrorModel(model, record, typical)
    flux = FluxPrior.of(model, errors, record, typical)

    def given(histories: HistoryPrior) -> Posterior:
        likelihood = Likelihood(model, errors, flux, record, tuning.HEADROOM**2 * errors.size, history_prior=histories)
        return _STATIONARY.posterior(likelihood, record, None)

    if not model.unknowns.histories:
        return given(HELD_AT_ZERO)
    first = given(HistoryPrior.broad(model, errors.size))
    return given(_histories_given(errors, flux, first, model, record, with_events=False))


def _errors_given(pilot: Posterior, model: LinearModel, record: Record) -> tuple[ErrorModel, FluxPrior]:
    """Size the errors and the doubt in the flux. A kind of error must show clearly, so ideal data pay nothing."""
    state, predicted = pilot.mean_run
    setup = model.setup
    gradients = pilot.model.value_gradients(state) if setup.settings.noise.position else []
    errors = ErrorModel(
        model, record, predicted, gradients, _zero_of_gains(pilot) if setup.settings.noise.gain else 0.0
    )
    flux = FluxPrior.of(model, errors, record, predicted)
    residual = model.residual(record, flux.mean(model.readout.measured_flux(record)))
    moments = _carried_moments(pilot, model)
    marginal = Marginal.of(
        model, errors, flux, pilot.likelihood.history_prior, residual, moments, pilot.prior.locates_f
    )
    plain = VarianceModel(residual[marginal.chosen], marginal.components, {}).maximised()
    variances = forward_selection(plain, marginal.candidates).variances
    errors.variances = {name: variance for name, variance in variances.items() if name in errors.terms}
    return errors, replace(flux, scale=float(np.sqrt(variances.get("unknown flux", 1.0))))


def _zero_of_gains(pilot: Posterior) -> float:
    """Return the background, roughly. The record's own is only its first samples, which may be far above."""
    setup = pilot.setup
    if setup.settings.background is not None:
        return 0.0
    if setup.ambient_level is not None:
        return setup.ambient_level - pilot.record.background
    if setup.shows_background:
        return float(pilot.mean[pilot.unknowns.background])
    return pilot.splines.quantile(pilot.unknowns.on_splines(pilot.mean), 0.5)


def _histories_given(
    errors: ErrorModel, flux: FluxPrior, pilot: Posterior, model: LinearModel, record: Record, with_events: bool
) -> HistoryPrior:
    """Learn their prior, with f integrated out under that of the pilot."""
    likelihood = Likelihood(model, errors, flux, record, _largest(pilot, errors), dispersion=1.0)
    about_zero = Stationary(model.unknowns.joined(), _carried_moments(pilot, model), 1.0, pilot.prior.length)
    without = Posterior.of(likelihood, about_zero, record)
    products = without.marginal_products(np.column_stack([without.residual, model.H]))
    return HistoryPrior.learnt(model, errors.size, products, len(without.residual), with_events)


def _largest(pilot: Posterior, errors: ErrorModel) -> float:
    """Return a size that no entry of a is above."""
    return tuning.HEADROOM * max(float(np.sqrt(pilot.prior.covariance.diagonal().max())), errors.size)


def _carried_moments(pilot: Posterior, model: LinearModel) -> Array:
    """Return the second moments of the pilot's prior. On other splines, take one field as long and as large."""
    prior = pilot.prior
    splines = model.unknowns.splines
    space = model.setup.space
    if pilot.splines is splines:
        return np.asarray(prior.covariance + np.outer(prior.mean, prior.mean))
    sizes = np.sqrt(prior.covariance.diagonal().clip(0) + prior.mean**2)
    std = pilot.splines.functions @ sizes[pilot.unknowns.field]
    if pilot.setup.space is not space:
        std = pilot.setup.space.probes(space.points)[0] @ std
    averaging = splines.functions.T * space.lumped_mass
    std = averaging @ std / averaging.sum(axis=1)
    field = model.discretisation.fields.stationary(prior.length / splines.spacing, is_pinned=False)
    return model.unknowns.independent(
        field=field.times(std).covariance, background=sizes[pilot.unknowns.background] ** 2
    )
