"""Find the sizes of the parts of a covariance by maximising the marginal likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from ....base.validation import Array
from .. import tuning

_MOST_STEPS = 25
_LARGEST_STEP = 2.0
_DAMPING = 0.05


@dataclass(frozen=True)
class Part:
    """One term, variance * shape, of a covariance.

    Attributes
    ----------
    shape : a matrix, shape (p, p), or its diagonal
    variance : where the search starts
    latitude : the standard deviation of its logarithm beforehand; 0 holds it fixed
    largest : a bound on the variance
    """

    shape: Array
    variance: float
    latitude: float = np.inf
    largest: float = np.inf

    def times(self, vector: Array) -> Array:
        return np.asarray(self.shape * vector if self.shape.ndim == 1 else self.shape @ vector)

    def trace_with(self, matrix: Array) -> float:
        return float(self.shape @ matrix.diagonal() if self.shape.ndim == 1 else np.vdot(self.shape, matrix))


class VarianceFit:
    """The likeliest `variances` of some `parts` for a zero-mean sample, by Newton's method on their logarithms."""

    def __init__(self, sample: Array, parts: Mapping[str, Part], start: Mapping[str, float] | None = None) -> None:
        self._sample = sample
        self._factor = self._weighted = np.zeros(0)
        self._inverse: Array | None = None
        self.parts = dict(parts)
        free = [name for name, part in parts.items() if part.latitude]
        self.variances = {name: part.variance for name, part in parts.items()} | dict(start or {})
        self.variances = {name: min(variance, parts[name].largest) for name, variance in self.variances.items()}
        self.cost = self._evaluate(self.variances)
        for _ in range(_MOST_STEPS):
            gradient, information = self._slopes([replace(parts[name], variance=self.variances[name]) for name in free])
            precision = np.array([parts[name].latitude ** -2.0 for name in free])
            gradient -= precision * np.log([self.variances[name] / parts[name].variance for name in free])
            pinned = (gradient > 0) & [self.variances[name] >= parts[name].largest for name in free]
            gradient[pinned], precision[pinned] = 0, 1e9
            step = np.linalg.solve(information + np.diag(precision + _DAMPING), gradient)
            if gradient @ step < tuning.NEGLIGIBLE_GAIN:
                break
            # The curvature is that of a variance, so growth is taken as it comes and not exponentiated.
            step = np.where(step > 0, np.log1p(step.clip(0)) * 1.5, step).clip(-_LARGEST_STEP, 2 * _LARGEST_STEP)
            if not self._improve(dict(zip(free, step, strict=True))):
                break

    @staticmethod
    def best_scale(sample: Array, parts: Mapping[str, Part], name: str) -> float:
        """Return the likeliest variance of one part, with the rest scaled together, from a scan of all its sizes."""
        rest = sum(
            part.variance * (np.diag(part.shape) if part.shape.ndim == 1 else part.shape)
            for key, part in parts.items()
            if key != name
        )
        strengths, directions = linalg.eigh(parts[name].shape, rest, check_finite=False)
        variances = parts[name].variance * np.geomspace(1e-6, 1e6, 49)
        gains = 1 + variances[:, None] * strengths.clip(0)
        misfits = ((directions.T @ sample) ** 2 / gains).sum(axis=1)
        inflation = (misfits / len(sample)).clip(1)
        best = (len(sample) * np.log(inflation) + misfits / inflation + np.log(gains).sum(axis=1)).argmin()
        return float(variances[best] * inflation[best])

    def suggestion(self, candidate: Array) -> tuple[float, float]:
        """Return (how many standard errors of evidence there is for a further part, its likely variance)."""
        (gradient,), ((information,),) = self._slopes([Part(candidate, 1.0)])
        if not information > 0:
            return 0.0, 0.0
        return float(gradient / np.sqrt(information)), float(gradient / information)

    def _improve(self, step: dict[str, float]) -> bool:
        kept = self._factor, self._weighted
        for share in (1, 0.4, 0.1):
            trial = self.variances | {
                name: min(self.variances[name] * np.exp(share * size), self.parts[name].largest)
                for name, size in step.items()
            }
            if (cost := self._evaluate(trial)) < self.cost:
                self.variances, self.cost = trial, cost
                return True
        self._factor, self._weighted = kept
        return False

    def _evaluate(self, variances: Mapping[str, float]) -> float:
        """Return the negative log evidence, and keep the factor of the covariance."""
        size = len(self._sample)
        covariance = np.zeros((size, size))
        penalty = 0.0
        for name, part in self.parts.items():
            target = covariance.reshape(-1)[:: size + 1] if part.shape.ndim == 1 else covariance
            target += variances[name] * part.shape
            penalty += (np.log(variances[name] / part.variance) / part.latitude) ** 2 / 2 if part.latitude else 0.0
        covariance.reshape(-1)[:: size + 1] *= 1 + 1e-12
        self._factor, failed = lapack.dpotrf(covariance.T, lower=1, overwrite_a=1)
        if failed:
            return np.inf
        self._inverse = None
        self._weighted = lapack.dpotrs(self._factor, self._sample, lower=1)[0]
        return float(self._sample @ self._weighted / 2 + np.log(self._factor.diagonal()).sum() + penalty)

    def _slopes(self, parts: list[Part]) -> tuple[Array, Array]:
        """Return the gradient of the log evidence in the parts' log variances, and the average information."""
        if self._inverse is None:
            lower = lapack.dpotri(self._factor, lower=1)[0]
            self._inverse = lower + lower.T - np.diag(lower.diagonal())
        moved = np.array([part.variance * part.times(self._weighted) for part in parts])
        traces = np.array([part.variance * part.trace_with(self._inverse) for part in parts])
        return (moved @ self._weighted - traces) / 2, moved @ self._inverse @ moved.T / 2
