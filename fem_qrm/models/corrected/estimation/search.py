"""Estimate guessed coefficients, by Gauss-Newton steps on the evidence in the logarithms of their factors.

The errors and the prior are chosen again at each step, so there is no fixed objective to hand to a library.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ....base.validation import Array
from ....problem.scaling import power_in_diffusivity
from .. import tuning
from ..fitting import SMOOTH, PriorChoice, fit
from ..forward_map.linear_model import LinearModel
from ..histories.mimicry import beyond_histories, with_histories_following
from ..posterior import Posterior, Score
from ..sensitivity import determinant_gradient, sensitivities
from .parameters import Parameters


def estimate(
    start: Posterior,
    names: Sequence[str],
    is_near: bool = False,
    advance: Callable[[float], None] = lambda _: None,
    prior: PriorChoice = SMOOTH,
) -> Posterior:
    """Return the posterior at the likeliest factors. `is_near` says that those of `start` were estimated already."""
    search = _Search(start, names, prior)
    if not is_near:
        search = _better_start(search)
        search = _approached(search, advance)
    # Gauss-Newton sees the misfit alone. The determinant matters only for a factor that is weakly known.
    # With histories it would tell only of their prior.
    is_weak = (search.std > tuning.SETTLED / 4) & (not start.unknowns.histories)
    correction = np.array(
        [
            determinant_gradient(search.posterior, name) if weak else 0.0
            for name, weak in zip(search.parameters.names, is_weak, strict=True)
        ]
    )
    for _ in range(tuning.MOST_STEPS // 2):
        if (np.abs(search.step(correction)) < search.std / 2).all():
            break
        search = search.moved(search.step(correction), roughly=False)
    # A search that has not come to rest is unsure by the step that it still wants.
    step = search.step(correction)
    covariance = search.covariance + np.outer(step, step) + tuning.RELATIVE_FLOOR**2 * np.eye(len(step))
    columns, loads = with_histories_following(search.posterior, search.columns, covariance)
    return replace(search.posterior, factor_covariance=covariance, factor_columns=columns, factor_loads=loads)


def profiles(posterior: Posterior) -> dict[str, Array]:
    """Return rows of (factor, rise of the negative log evidence) for each factor, with errors and prior kept."""
    factors = posterior.factors
    covariance = posterior.factor_covariance
    gaussian = posterior.as_gaussian()
    curves = {}
    best = np.array(list(factors.values()))
    for index, name in enumerate(factors):
        # The other factors move as their correlation with this one says.
        direction = covariance[index] / covariance[index, index]
        reach = min(3 * np.sqrt(covariance[index, index]), tuning.FACTOR_LOG_STD)
        rows = []
        for change in np.linspace(-reach, reach, 7):
            moved = dict(zip(factors, (best * np.exp(change * direction)).tolist(), strict=True))
            model = LinearModel(posterior.discretisation, moved, posterior.model.basis)
            rows.append((moved[name], gaussian.log_evidence - gaussian.under(model).log_evidence))
        curves[name] = np.array(rows)
    return curves


class _Search:
    """One iterate: a posterior, and the quadratic model of the evidence there."""

    def __init__(self, posterior: Posterior, names: Sequence[str], prior: PriorChoice) -> None:
        self._prior = prior
        self.posterior = posterior
        self.parameters = Parameters.of(posterior.setup.settings, posterior.factors, names)

    @cached_property
    def score(self) -> Score:
        return self.posterior.score(beyond_histories(self.posterior, self.columns))

    @cached_property
    def columns(self) -> Array:
        return sensitivities(self.posterior, self.parameters.names)[0]

    @cached_property
    def covariance(self) -> Array:
        return np.linalg.inv(self.score.information + np.diag(self.parameters.precisions))

    @property
    def std(self) -> Array:
        return np.sqrt(self.covariance.diagonal())

    def step(self, correction: Array | float = 0.0) -> Array:
        gradient = self.score.gradient + correction - self.parameters.precisions * self.parameters.values
        return np.asarray(self.covariance @ gradient)

    def moved(self, step: Array, roughly: bool) -> "_Search":
        """Take a step, of at most the standard deviation of a mere guess."""
        step = step / max(1.0, np.abs(step).max() / tuning.FACTOR_LOG_STD)
        last = self.posterior
        model = LinearModel(last.discretisation, self.parameters.factors_after(step))
        return _Search(fit(model, last.record, last, roughly, self._prior), self.parameters.names, self._prior)


def _better_start(search: _Search) -> _Search:
    """Too little diffusion has a false optimum, with a source nearer to the sensors. A start from above escapes it."""
    parameters = search.parameters
    # A guess that is said to be close cannot be that far off.
    is_loose = parameters.deviations > tuning.UNDETERMINED
    powers = is_loose * np.array([power_in_diffusivity(name) for name in parameters.names])
    if ((np.abs(search.step()) + search.std)[powers != 0] < tuning.SETTLED).all():
        return search
    # If both A and the capacity are guessed, they share the step.
    rise = parameters.deviations * powers / len(set(powers) - {0})
    starts = (search, search.moved(rise, roughly=True))
    ends = [start.moved(start.step(), roughly=True) for start in starts]
    return max(ends, key=lambda end: end.posterior.log_evidence)


def _approached(search: _Search, advance: Callable[[float], None]) -> _Search:
    """Step under the stationary prior until the steps are small, and take the last one under the whole prior."""
    taken = earlier = np.zeros(len(search.parameters.names))
    for number in range(1, tuning.MOST_STEPS):
        step = search.step()
        before = search.parameters.values
        if (np.abs(step) < np.maximum(search.std, tuning.SETTLED)).all():
            break
        # Far from the answer, part of the misfit passes for noise and steps fall short. The secant makes up for it.
        shrinkage = np.clip((earlier - step) @ taken / (taken @ taken), 1 / 3, 3) if taken.any() else 1.0
        search = search.moved(step / shrinkage, roughly=True)
        taken = search.parameters.values - before
        earlier = step
        advance(number / tuning.MOST_STEPS)
    return search.moved(search.step(), roughly=False)
