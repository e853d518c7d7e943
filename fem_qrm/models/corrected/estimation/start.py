"""Which starts a record allows.

The state at any later time is as good an initial state as the true one. It is smoother, and the model errs less on its
shorter way to the sensors, so the evidence leans to a late start whatever the truth. Losing to a later start therefore
rules none out, unless its f also rings or fits visibly worse.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from ....base.errors import InputError, warn
from ....base.validation import Array
from ....forward.walls import coefficient_logs
from ....problem.scaling import START
from ...spread import Components
from .. import tuning
from ..adequacy import truncation_error, unexplained
from ..fitting import fit
from ..forward_map.linear_model import LinearModel
from ..posterior import Posterior, StartRange
from ..sensitivity import start_sensitivity
from .search import estimate

# Starts are tried out to this many deviations of their prior, in steps of this many.
_REACH = 3.0
_STEP = 1.0
# Then the steps at the ends of the range are halved, until it holds enough starts.
_MOST_HALVINGS = 12
_ENOUGH_STARTS = 5
_PEAK_HALVINGS = 3
# The splines cannot draw a source much narrower than this many spacings.
_NARROWEST = 1.5


@dataclass(frozen=True)
class _Trial:
    """`posterior` is None if the problem cannot be posed from this `start`, for which there may be a `refusal`."""

    start: float
    posterior: Posterior | None
    refusal: str = ""

    @cached_property
    def scores(self) -> tuple[float, float]:
        """The log likelihood of the estimate, and the log evidence. Both count the prior of any factors."""
        posterior = self.posterior
        if posterior is None:
            return -np.inf, -np.inf
        parameters = posterior.parameters
        shared = posterior.log_jacobian - float(parameters.precisions @ parameters.values**2) / 2
        # Each pattern that is fitted takes about that much of the noise with it.
        return posterior.log_likelihood - posterior.gain.degrees_of_freedom + shared, posterior.log_evidence + shared

    @cached_property
    def variation(self) -> float:
        """The mean distance of f from its usual level. Diffusion keeps that of a source, and ringing adds to it."""
        assert self.posterior is not None
        splines = self.posterior.splines
        field = self.posterior.spline_field.coefficients
        return float(splines.shares @ np.abs(splines.less_median(field)))

    def is_too_early(self, best: "_Trial") -> bool:
        """Judge a start that is earlier than the one with the `best` evidence."""
        if self.posterior is None or best.posterior is None:
            return True
        if self.scores[1] >= best.scores[1] - tuning.PRIORS_TASTES:
            return False
        rings = self.variation > tuning.RINGING * best.variation
        return rings or unexplained(self.posterior) > unexplained(best.posterior) + tuning.OWN_MISFIT


def possible_starts(stated: Posterior) -> StartRange | None:
    """Return the starts that the record allows, or None if no doubt in the start was stated."""
    setup = stated.setup
    if START not in setup.settings.estimate:
        return None
    if setup.window.start == setup.stated_start and _is_slight(stated):
        return StartRange(setup.start_doubt, None, stated, None)
    trials = _marched(_marched([_Trial(setup.window.start, stated)], -1), 1)
    for halving in range(_MOST_HALVINGS):
        allowed = _allowed(trials)
        best = np.argmax([trial.scores for trial in trials], axis=0)
        fitted = trials[best[1]].posterior
        # If even the best leaves a misfit, the true start may lie between it and the next.
        seeks_peak = halving < _PEAK_HALVINGS and fitted and fitted.likelihood.needs_more_than_white_noise
        if halving and len(allowed) >= _ENOUGH_STARTS and not seeks_peak:
            break
        inner = [(allowed[0], -1), (allowed[-1], 1)]
        if seeks_peak:
            inner += [(number, side) for number in best for side in (-1, 1)]
        # Each step is halved once, from a trial that has a posterior.
        steps = {min(number, number + side): number for number, side in inner if 0 <= number + side < len(trials)}
        halves = [
            _tried(trials[near], (trials[first].start + trials[first + 1].start) / 2) for first, near in steps.items()
        ]
        trials = sorted(trials + halves, key=lambda trial: trial.start)
    return _range_of(trials)


def _is_slight(posterior: Posterior) -> bool:
    """Tell whether the doubt in the start changes f only a little, and does nothing to the record that f cannot."""
    columns = np.hstack([start_sensitivity(posterior), posterior.factor_score.columns])
    reduced = posterior.likelihood.reduce(columns)
    beyond_f = reduced.gram - reduced.projected.T @ reduced.projected
    variance = np.linalg.inv(beyond_f + np.diag(np.r_[1.0, posterior.parameters.precisions]))[0, 0]
    setup = posterior.setup
    state = posterior.mean_run[0]
    s = np.array([0.0, min(setup.start_doubt / setup.window.length, 1.0)])
    states: Array = state.coefficients @ (posterior.model.basis.grid.interpolation(s) @ state.histories).T
    weights = np.abs(setup.space.lumped_mass) / np.abs(setup.space.lumped_mass).sum()
    variation = (weights @ (states - weights @ states) ** 2).max()
    change = weights @ (states[:, 1] - states[:, 0]) ** 2
    return bool(variance > 1 / 2 and change <= tuning.SLIGHT_CHANGE**2 * variation)


def _allowed(trials: list[_Trial]) -> Array:
    """Return the numbers of the trials, in order of time, that the record does not rule out."""
    scores = np.array([trial.scores for trial in trials])
    first = last = best = int(scores[:, 1].argmax())
    while last + 1 < len(trials) and (scores[last + 1] > scores[best] - tuning.PRIORS_TASTES).all():
        last += 1
    while first and not trials[first - 1].is_too_early(trials[best]):
        first -= 1
    # If it is the splines that ring, the source may have been narrower still, for as long as a point takes to grow so.
    beyond = trials[first - 1].posterior if first else None
    if beyond and truncation_error(beyond) > tuning.TRUNCATION_TOLERANCE:
        window = beyond.setup.window
        earliest = trials[first].start - _NARROWEST**2 * window.quickest * window.length
        while first and trials[first - 1].posterior and trials[first - 1].start >= earliest:
            first -= 1
    return np.arange(first, last + 1)


def _marched(trials: list[_Trial], side: int) -> list[_Trial]:
    """Add starts ever farther to one side, until the record rules one out or the prior does."""
    setup = next(trial.posterior.setup for trial in trials if trial.posterior)
    end = 0 if side < 0 else -1
    while True:
        last = trials[end]
        # A start that the record rules out may lie on the way to those that it allows.
        is_falling = len(trials) > 1 and last.scores[1] <= trials[end - side].scores[1]
        is_ruled_out = end % len(trials) not in _allowed(trials)
        is_far = side * (last.start - setup.stated_start) >= _REACH * setup.start_doubt
        if last.posterior is None or (is_ruled_out and is_falling) or is_far:
            return trials
        further = _tried(last, last.start + side * _STEP * setup.start_doubt)
        trials = [further, *trials] if side < 0 else [*trials, further]


def _range_of(trials: list[_Trial]) -> StartRange:
    allowed = _allowed(trials)
    posteriors = [posterior for number in allowed if (posterior := trials[number].posterior)]
    setup = posteriors[0].setup
    starts = np.array([trial.start for trial in trials])
    spans = np.gradient(starts)[allowed]
    weights = spans * np.exp(-(((starts[allowed] - setup.stated_start) / setup.start_doubt) ** 2) / 2)
    weights /= weights.sum()
    mean = float(weights @ starts[allowed])
    middle = _fitted_from(posteriors[np.abs(starts[allowed] - mean).argmin()], mean)
    earliest = trials[allowed[0] - 1] if allowed[0] > 0 else None
    latest = trials[allowed[-1] + 1] if allowed[-1] + 1 < len(trials) else None
    if earliest and earliest.refusal and coefficient_logs(setup.body.operator, setup.settings.walls):
        warn(f"No earlier start could be tried, so its estimate may be too late and too sure. {earliest.refusal}")
    return StartRange(
        std=float(np.sqrt(weights @ ((starts[allowed] - mean) ** 2 + spans**2 / 12))),
        bounds=(
            earliest.start if earliest and earliest.posterior else None,
            latest.start if latest and latest.posterior else None,
        ),
        middle=middle,
        components=Components(np.array([posterior.mean - middle.mean for posterior in posteriors]), weights),
    )


def _tried(near: _Trial, start: float) -> _Trial:
    assert near.posterior is not None
    if start > near.posterior.setup.latest_start:
        return _Trial(start, None)
    try:
        return _Trial(start, _fitted_from(near.posterior, start))
    except InputError as refusal:
        # A log does not reach back so far, or the readings would hold no trace of f.
        return _Trial(start, None, str(refusal))


def _fitted_from(near: Posterior, start: float) -> Posterior:
    """Fit for another start, and estimate the factors again."""
    discretisation = near.discretisation.started_at(start, near.record)
    record = near.record.with_flux_times(discretisation.setup.body.flux_scale / near.setup.body.flux_scale)
    posterior = fit(LinearModel(discretisation, near.factors), record, near)
    return estimate(posterior, list(near.factors), is_near=True) if near.factors else posterior


def changes_of_a(posterior: Posterior, starts: StartRange) -> Components:
    """Return how the mean of a posterior differs between the starts. Its splines may have been refined since."""
    middle = starts.middle
    if starts.components is None:
        slope = posterior.response_to(start_sensitivity(posterior)).T
        return Components(np.vstack([slope, -slope]), np.full(2, 1 / 2))
    if posterior.splines is middle.splines:
        return starts.components
    unknowns = middle.unknowns
    at_centroids = middle.setup.space.probes(posterior.splines.centroids)[0] @ middle.splines.functions
    offsets = [
        posterior.unknowns.joined(field=at_centroids @ offset[unknowns.field], background=offset[unknowns.background])
        for offset in starts.components.offsets
    ]
    return replace(starts.components, offsets=np.array(offsets))


def linearised_in(posterior: Posterior, starts: StartRange | None) -> Posterior:
    """Return a posterior with the start as one more parameter. A spot's place is linear in it."""
    if starts is None:
        return posterior
    covariance = linalg.block_diag(posterior.factor_covariance, (starts.std / posterior.setup.start_doubt) ** 2)
    columns = np.hstack([posterior.factor_score.columns, start_sensitivity(posterior)])
    return replace(posterior, factor_covariance=covariance, factor_columns=columns)
