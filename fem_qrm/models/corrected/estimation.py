"""Estimate guessed coefficients, by Gauss-Newton steps on the marginal likelihood of their logarithms."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...base.validation import Array
from ...forward.exponentials import Exponentials
from ...planning.record import Record
from . import tuning
from .inference import Inference, Leaning
from .response import Response

# Returns the response for factors by name, in a given time basis or else in one that suits them.
Responder = Callable[[Mapping[str, float], Exponentials | None], Response]


@dataclass(frozen=True)
class Estimation:
    """The inference at the best factors. `covariance` is that of their logarithms, shape (d, d)."""

    inference: Inference
    factors: dict[str, float]
    covariance: Array
    leaning: Leaning

    @classmethod
    def without_factors(cls, inference: Inference) -> "Estimation":
        return cls(inference, {}, np.zeros((0, 0)), inference.leaning(np.zeros((len(inference.residual), 0))))

    def profile(self, respond: Responder) -> dict[str, Array]:
        """Return rows of (factor, rise of the negative log evidence) for each factor, with the weights kept."""
        inference, best, profiles = self.inference, np.array(list(self.factors.values())), {}
        for index, name in enumerate(self.factors):
            # The other factors move as their correlation with this one says.
            direction = self.covariance[index] / self.covariance[index, index]
            reach = min(3 * np.sqrt(self.covariance[index, index]), tuning.GUESS_LATITUDE)
            rows = []
            for change in np.linspace(-reach, reach, 7):
                factors = dict(zip(self.factors, (best * np.exp(change * direction)).tolist(), strict=True))
                fit = inference.inversion.refit(respond(factors, inference.fit.response.basis))
                rows.append(
                    (factors[name], Inference(inference.inversion, fit, inference.record).cost - inference.cost)
                )
            profiles[name] = np.array(rows)
        return profiles


def estimate(
    respond: Responder, first: Response, record: Record, names: Sequence[str], advance: Callable[[float], None]
) -> Estimation:
    """Search from the guess, whose response is `first`. The errors are found again at each step."""
    precision = np.eye(len(names)) / tuning.GUESS_LATITUDE**2

    def factors(logarithms: Array) -> dict[str, float]:
        return dict(zip(names, np.exp(logarithms).tolist(), strict=True))

    def newton(inference: Inference, logarithms: Array, pull: Array | float = 0.0) -> tuple[Array, Array, Leaning]:
        leaning = inference.leaning(inference.sensitivities(names)[0])
        covariance = np.linalg.inv(leaning.information + precision)
        return covariance @ (leaning.gradient + pull - precision @ logarithms), covariance, leaning

    def rough(logarithms: Array) -> Inference:
        return Inference.of(respond(factors(logarithms), None), record, roughly=True)

    logarithms, inference = np.zeros(len(names)), Inference.of(first, record, roughly=True)
    taken = earlier = np.zeros(len(names))
    # Too little diffusion has a false optimum, with a source nearer to the sensors. A start from above escapes it.
    is_A = np.array([name.partition(":")[0] == "A" for name in names])
    step, covariance, _ = newton(inference, logarithms)
    is_sharp = (np.abs(step) + 4 * np.sqrt(covariance.diagonal()))[is_A] < tuning.SETTLED
    if not is_sharp.all() and step[is_A].mean() > -tuning.CLEARLY_HIGH:
        higher = tuning.HIGHER_START * is_A
        ends = [_bounded(step), higher + _bounded(newton(rough(higher), higher)[0])]
        logarithms, inference = min(((end, rough(end)) for end in ends), key=lambda trial: trial[1].cost)
    for number in range(tuning.MOST_STEPS):
        step, covariance, _ = newton(inference, logarithms)
        is_settled = bool((np.abs(step) < np.maximum(np.sqrt(covariance.diagonal()), tuning.SETTLED)).all())
        taken, earlier = _lengthened(step, earlier, taken, is_settled), step
        logarithms = logarithms + taken
        advance((number + 1) / tuning.MOST_STEPS)
        inference = Inference.of(
            respond(factors(logarithms), None), record, roughly=not is_settled and number + 1 < tuning.MOST_STEPS
        )
        if is_settled:
            break

    # Gauss-Newton sees the misfit alone. The determinant's slope matters only for a factor that is weakly known.
    _, covariance, _ = newton(inference, logarithms)
    pull = np.zeros(len(names))
    for index in np.flatnonzero(np.sqrt(covariance.diagonal()) > tuning.SETTLED / 4):
        pull[index] = determinant_slope(respond, inference, factors(logarithms), names[int(index)])
    for _ in range(2):
        step, covariance, leaning = newton(inference, logarithms, pull)
        if (np.abs(step) < np.sqrt(covariance.diagonal()) / 2).all():
            break
        logarithms = logarithms + _bounded(step)
        inference = Inference.of(respond(factors(logarithms), None), record)
    else:
        step, covariance, leaning = newton(inference, logarithms, pull)
    # A search that has not come to rest is unsure by the step that it still wants.
    covariance = covariance + np.outer(step, step) + tuning.FACTOR_FLOOR**2 * np.eye(len(names))
    return Estimation(inference, factors(logarithms), covariance, leaning)


def _lengthened(step: Array, earlier: Array, taken: Array, is_settled: bool) -> Array:
    """Far from the answer, part of the misfit passes for noise and steps fall short. The secant makes up for it."""
    if taken.any() and not is_settled:
        shrinkage = (earlier - step) @ taken / (taken @ taken)
        step = step / np.clip(shrinkage, 1 / 3, 3)
    return _bounded(step)


def _bounded(step: Array) -> Array:
    return np.asarray(step / max(1.0, np.abs(step).max() / tuning.LARGEST_STEP))


def determinant_slope(respond: Responder, inference: Inference, factors: Mapping[str, float], name: str) -> float:
    """Return the part of the log evidence's slope, in the logarithm of a factor, that the misfit does not show."""
    nudged = respond(
        {**factors, name: factors.get(name, 1.0) * float(np.exp(tuning.SETTLED))}, inference.fit.response.basis
    )
    return (inference.fit.log_determinant - inference.inversion.refit(nudged).log_determinant) / (2 * tuning.SETTLED)
