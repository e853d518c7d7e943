"""Empirical Bayes: choose the errors and the prior by the evidence, each given the other."""

from dataclasses import replace

import numpy as np

from ...base.validation import Array
from ...planning.record import Record
from ...problem.noise import rms
from . import tuning
from .errors.model import ErrorModel
from .forward_map.layout import Layout
from .forward_map.observations import Observations, input_samples
from .forward_map.response import Response
from .likelihood import Likelihood
from .posterior import Posterior
from .priors.gain import Gain
from .priors.prior import ChoosePrior, LeastSquares, Prior, with_constant
from .priors.smooth import smooth
from .priors.stationary import stationary


def fit(
    response: Response,
    record: Record,
    pilot: Posterior | None = None,
    roughly: bool = False,
    choose_prior: ChoosePrior = smooth,
) -> Posterior:
    """Return the posterior under the errors and the prior that suit a record.

    A `pilot` is an earlier posterior for the record, at any resolution or factors. It says how large the signal is.
    `roughly` stops at the stationary prior, which does not know where the source is.
    """
    rows = Observations(response)
    pilot = pilot or _first_pilot(rows, record)
    errors = _errors_given(pilot, rows, record)
    if roughly:
        return _posterior_given(errors, pilot, rows, record, stationary)
    posterior = _posterior_given(errors, pilot, rows, record, choose_prior)
    # The pilot's prior may have passed some of the source off as an error of the sensors.
    if errors.found or errors.has_few_samples:
        revised = _errors_given(posterior, rows, record)
        if not revised.resembles(errors):
            return _posterior_given(revised, posterior, rows, record, choose_prior)
    return posterior


def under_prior(posterior: Posterior, choose_prior: ChoosePrior) -> Posterior:
    """Return the posterior for the same errors under a prior that is chosen anew."""
    prior = choose_prior(_least_squares(posterior.likelihood, posterior.record, posterior.prior))
    return replace(posterior, prior=prior, gain=Gain(posterior.likelihood.root, prior.covariance), coarsest=None)


def tempered(posterior: Posterior, share: float) -> Posterior:
    """Return the posterior under the stationary prior, with errors raised to at least some `share` of the signal."""
    likelihood = posterior.likelihood.tempered(posterior.record, share)
    return Posterior.of(likelihood, stationary(_least_squares(likelihood, posterior.record, None)), posterior.record)


def _first_pilot(rows: Observations, record: Record) -> Posterior:
    """With nothing predicted yet, take the noise as white, and as large everywhere."""
    typical = record.with_samples(*(np.full(part.shape, rms(part)) for part in (record.value, record.flux)))
    errors = ErrorModel(rows, record, typical)
    likelihood = Likelihood(rows, errors, record, tuning.HEADROOM**2 * errors.size)
    return Posterior.of(likelihood, stationary(_least_squares(likelihood, record, None)), record)


def _errors_given(pilot: Posterior, rows: Observations, record: Record) -> ErrorModel:
    errors = ErrorModel(rows, record, pilot.mean_run[1])
    residual = rows.residual(record, errors.inputs.mean(input_samples(record, rows.response.equation)))
    errors.fit(residual, _carried_covariance(pilot, rows.layout), knows_source=pilot.prior.is_final)
    return errors


def _posterior_given(
    errors: ErrorModel,
    pilot: Posterior,
    rows: Observations,
    record: Record,
    choose_prior: ChoosePrior,
) -> Posterior:
    largest = tuning.HEADROOM * max(float(np.sqrt(pilot.prior.covariance.diagonal().max())), errors.size)
    likelihood = Likelihood(rows, errors, record, largest)
    return Posterior.of(likelihood, choose_prior(_least_squares(likelihood, record, pilot.prior)), record)


def _carried_covariance(pilot: Posterior, layout: Layout) -> Array:
    """Return the second moments of the pilot's prior. On other splines, take one field as long and as large."""
    prior, sources, space = pilot.prior, layout.sources, layout.setup.space
    if pilot.layout.sources is sources:
        return np.asarray(prior.covariance + np.outer(prior.mean, prior.mean))
    sizes = np.sqrt(prior.covariance.diagonal().clip(0) + prior.mean**2)
    std = pilot.layout.sources.functions[:, :-1] @ sizes[:-1]
    if pilot.layout.setup.space is not space:
        std = pilot.layout.setup.space.probes(space.points)[0] @ std
    averaging = sources.functions[:, :-1].T * space.lumped_mass
    std = averaging @ std / averaging.sum(axis=1)
    field = layout.fields.stationary(prior.length / sources.spacing, is_pinned=False)
    return with_constant(field.times(std).covariance, sizes[-1])


def _least_squares(likelihood: Likelihood, record: Record, pilot: Prior | None) -> LeastSquares:
    layout, size = likelihood.rows.layout, likelihood.errors.size
    setup = layout.setup
    return LeastSquares(
        fields=layout.fields,
        root=likelihood.root,
        target=likelihood.reduce(likelihood.residual(record)[:, None]).projected[:, 0],
        size=size,
        level_is_stated=setup.settings.background is not None,
        meeting_walls=layout.meeting_walls(record.background),
        shows_background=setup.shows_background,
        saw_background=record.saw_background,
        epsilon={setup.settings.prior: setup.settings.epsilon},
        only_positive=setup.settings.nonnegative,
        pilot=pilot,
    )
