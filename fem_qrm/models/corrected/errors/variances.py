"""Variance components: find the sizes of the terms of a covariance by maximising the evidence."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import optimize
from scipy.linalg import blas, lapack

from ....base.validation import Array
from ....linalg.dense import cholesky, forward_substitute, inverse_from_factor
from .. import tuning

_MOST_STEPS = 30


@dataclass(frozen=True)
class Component:
    """One term, variance * shape, of a covariance.

    Attributes
    ----------
    shape : a matrix, shape (p, p), or its diagonal
    variance, log_std : the median of the variance's log-normal prior, and its width. A width of 0 holds it fixed.
    largest : a bound on the variance
    """

    shape: Array
    variance: float
    log_std: float = np.inf
    largest: float = np.inf

    def times(self, vector: Array) -> Array:
        return np.asarray(self.shape * vector if self.shape.ndim == 1 else self.shape @ vector)

    def trace_with(self, matrix: Array) -> float:
        return float(self.shape.ravel("K") @ (matrix.diagonal() if self.shape.ndim == 1 else matrix.ravel("K")))


class VarianceModel:
    """A zero-mean Gaussian `sample` whose covariance is a sum of `components` with `variances`.

    Attributes
    ----------
    cost : the negative log evidence, with that of the variances' priors
    weighted : the inverse of the covariance, times the sample
    """

    def __init__(self, sample: Array, components: Mapping[str, Component], start: Mapping[str, float]) -> None:
        """A variance that `start` does not give is its prior's median."""
        self.sample = sample
        self.components = dict(components)
        self.variances = {name: start.get(name, entry.variance) for name, entry in components.items()}
        self._free = [name for name, entry in components.items() if entry.log_std]
        self._precision = np.array([components[name].log_std ** -2.0 for name in self._free])
        self._departure = np.log([self.variances[name] / components[name].variance for name in self._free])
        self._factor = cholesky(self._covariance().T)
        self.weighted = lapack.dpotrs(self._factor, sample, lower=1)[0]
        penalty = self._precision @ self._departure**2
        self.cost = float((sample @ self.weighted + penalty) / 2 + np.log(self._factor.diagonal()).sum())

    def maximised(self) -> "VarianceModel":
        """Return the model with the likeliest variances, by a trust-region Newton method on their logarithms."""
        largest = np.array([self.components[name].largest for name in self._free])
        given = [self.variances[name] for name in self._free]
        first, to_beat = np.minimum(given, largest / 2), np.inf

        @lru_cache(maxsize=2)
        def at(*logarithms: float) -> tuple[VarianceModel, Array, Array]:
            # This map saturates at each bound, so the search needs none.
            variances = 1 / ((1 / first - 1 / largest) / np.exp(logarithms) + 1 / largest)
            moved = self.variances | dict(zip(self._free, variances, strict=True))
            is_here = np.allclose(variances, given, rtol=1e-12, atol=0)
            model = self if is_here else VarianceModel(self.sample, self.components, moved)
            # The method turns such a step down, whatever its derivatives, which cost twice as much as its value.
            if model.cost > to_beat:
                return model, np.zeros(len(first)), np.eye(len(first))
            score, information = model._score([model._sized(name) for name in self._free])
            slope = 1 - variances / largest
            gradient = slope * (self._precision * model._departure - score)
            # Along a variance that no longer matters, the cost levels off exponentially: its curvature is its slope.
            curvature = np.outer(slope, slope) * (information + np.diag(self._precision))
            floor = np.minimum(np.abs(gradient), 1) + 1e-9
            return model, gradient, curvature + np.diag((floor - curvature.diagonal()).clip(0))

        def stop_when_flat(logarithms: Array) -> None:
            nonlocal to_beat
            model, gradient, curvature = at(*logarithms)
            to_beat = model.cost
            if gradient @ np.linalg.lstsq(curvature, gradient)[0] < tuning.NEGLIGIBLE_EVIDENCE:
                raise StopIteration

        found = optimize.minimize(
            lambda logarithms: at(*logarithms)[0].cost,
            np.zeros(len(first)),
            method="trust-exact",
            jac=lambda logarithms: at(*logarithms)[1],
            hess=lambda logarithms: at(*logarithms)[2],
            callback=stop_when_flat,
            options={"maxiter": _MOST_STEPS, "initial_trust_radius": 3, "max_trust_radius": 6},
        )
        return at(*found.x)[0]

    def score_test(self, shape: Array) -> tuple[float, float]:
        """Return (how many standard errors of evidence there is for a further component, its likely variance)."""
        (score,), ((information,),) = self._score([Component(shape, 1.0)])
        if not information > 0:
            return 0.0, 0.0
        return float(score / np.sqrt(information)), float(score / information)

    def whitened(self, columns: Array) -> Array:
        return forward_substitute(self._factor, columns)

    def _sized(self, name: str) -> Component:
        return Component(self.components[name].shape, self.variances[name])

    def _covariance(self) -> Array:
        covariance = total_covariance([self._sized(name) for name in self.components])
        # Rounding must not make it indefinite, however far apart the components' sizes are.
        covariance.reshape(-1)[:: len(covariance) + 1] *= 1 + 1e-11
        return covariance

    @cached_property
    def _inverse(self) -> Array:
        return inverse_from_factor(self._factor)

    def _score(self, components: Sequence[Component]) -> tuple[Array, Array]:
        """Return the gradient of the log evidence in the components' log variances, and the average information."""
        moved = np.array([entry.variance * entry.times(self.weighted) for entry in components])
        traces = np.array([entry.variance * entry.trace_with(self._inverse) for entry in components])
        return (moved @ self.weighted - traces) / 2, moved @ self._inverse @ moved.T / 2


def forward_selection(model: VarianceModel, candidates: dict[str, Component]) -> VarianceModel:
    """Add the candidate that gains most evidence, for as long as that is clear. Score tests choose those to fit."""
    while tests := {name: model.score_test(entry.shape) for name, entry in candidates.items()}:
        promising = sorted(tests, key=lambda name: -tests[name][0])[: tuning.RIVALS]
        trials = [
            VarianceModel(
                model.sample, model.components | {name: candidates[name]}, model.variances | {name: tests[name][1]}
            ).maximised()
            for name in promising
            if tests[name][0] > tuning.WORTH_TRYING
        ]
        best = min(trials, key=lambda trial: trial.cost, default=model)
        if model.cost - best.cost < tuning.CLEAR_EVIDENCE:
            break
        model = best
        candidates = {name: entry for name, entry in candidates.items() if name not in model.components}
    return model


def total_covariance(components: Sequence[Component]) -> Array:
    """Sum the components at their `variance`."""
    size = len(components[0].shape)
    covariance = np.zeros((size, size))
    for entry in components:
        # The shapes are symmetric, so either order in memory serves.
        stride = size + 1 if entry.shape.ndim == 1 else 1
        blas.daxpy(entry.shape.ravel("K"), covariance.reshape(-1), a=entry.variance, incy=stride, n=entry.shape.size)
    return covariance
