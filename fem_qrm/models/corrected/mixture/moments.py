"""The mean and the covariance of a mixture of Gaussian posteriors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ....base.validation import Array
from ....linalg.dense import cholesky, forward_substitute, gram
from ...spread import Components
from .problem import Component, LinearProblem, Spectrum


@dataclass(frozen=True, eq=False)
class Moments:
    """Those of z, of length n, under c components.

    Attributes
    ----------
    gain : the mean of the components' Kalman gains, shape (n, k), which maps a target to the mean of z
    within : the mean of their covariances, shape (n, n)
    means, weights : each one's mean, shape (c, n), and its probability
    """

    gain: Array
    within: Array
    means: Array
    weights: Array

    @classmethod
    def of(cls, problem: LinearProblem, components: Sequence[Component]) -> "Moments":
        """Return those of components that are equally likely."""
        k, n = problem.root.shape
        count = len(components)
        gain = np.zeros((n, k))
        within = np.zeros((n, n))
        means = []
        for spectrum in dict.fromkeys(one.spectrum for one in components):
            alike = [one for one in components if one.spectrum is spectrum]
            means += _add_moments(problem, spectrum, alike, gain, within)
        return cls(gain / count, within / count, np.array(means), np.full(count, 1 / count))

    def beside(self, others: "Moments", weight: float) -> "Moments":
        """Mix these components, with some weight, and the others."""
        return Moments(
            weight * self.gain + (1 - weight) * others.gain,
            weight * self.within + (1 - weight) * others.within,
            np.vstack([self.means, others.means]),
            np.r_[weight * self.weights, (1 - weight) * others.weights],
        )

    def with_tail(self, change: Array, chance: float) -> "Moments":
        """Add a `change` of z that is there with some chance, times the size of a standard normal. The mean stays."""
        sizes = special.ndtri((1 + np.cumsum(self.weights) - self.weights / 2) / 2)
        means = np.vstack([self.means, self.means + np.outer(sizes, change)]) - chance * (self.weights @ sizes) * change
        return replace(self, means=means, weights=np.r_[(1 - chance) * self.weights, chance * self.weights])

    def missed(self, problem: LinearProblem, fields: Array) -> Array:
        """Return what the mean would miss of some `fields`, shape (m, r), as changes of z."""
        missed = -(fields @ problem.root[:, problem.field].T) @ self.gain.T
        missed[:, problem.field] += fields
        return np.asarray(missed)

    @property
    def mean(self) -> Array:
        return np.asarray(self.weights @ self.means)

    @property
    def components(self) -> Components:
        return Components(self.means - self.mean, self.weights)

    @property
    def covariance(self) -> Array:
        return np.asarray(self.within + self.components.covariance)


def _add_moments(
    problem: LinearProblem, spectrum: Spectrum, components: list[Component], gain: Array, within: Array
) -> list[Array]:
    """Add those of some components with one field to `gain` and `within`, and return their means.

    Given the columns' coefficients, the field's posterior is diagonal in its spectrum. The rest has low rank.
    """
    field = problem.field
    cross_covariance = spectrum.cross_covariance
    variances = np.array([one.size**2 for one in components])
    shrinkage = 1 / (1 + variances[:, None] * spectrum.eigenvalues)
    means = []
    roots = []
    loadings = []
    for component, variance, kept in zip(components, variances, shrinkage, strict=True):
        signals = np.vstack([spectrum.steady, component.bumps @ spectrum.root])
        columns = np.zeros((len(signals), len(gain)))
        columns[: len(problem.steady)] = problem.steady
        columns[len(problem.steady) :, field] = component.bumps
        weighted = signals * kept
        columns[:, field] -= variance * weighted @ cross_covariance
        normal = weighted @ signals.T
        normal.flat[:: len(normal) + 1] += 1 + 1e-13 * normal.diagonal()
        factor = cholesky(normal)
        root = forward_substitute(factor, columns)
        loading = forward_substitute(factor, weighted)
        mean = loading @ spectrum.target @ root
        mean[field] += variance * (kept * spectrum.target) @ cross_covariance
        means.append(mean)
        roots.append(root)
        loadings.append(loading)
    root = np.vstack(roots)
    rotated_gain = root.T @ np.vstack(loadings)
    rotated_gain[field] += cross_covariance.T * (variances @ shrinkage)
    gain += rotated_gain @ spectrum.V.T
    within += gram(root)
    explained = np.sqrt(variances**2 @ shrinkage)[:, None] * cross_covariance
    within[field, field] += variances.sum() * spectrum.covariance - gram(explained)
    return means
