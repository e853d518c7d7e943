"""The kinds of unknown. A block has patterns in space, and says how they act in time."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ....base.validation import Array
from ....forward.evolution import Excitation
from ....forward.exponentials import Exponentials
from ....forward.history import History


@dataclass(frozen=True)
class ImpulseResponse:
    """What groups of sensors read after an impulse of each of q patterns, and how that makes p observations.

    Attributes
    ----------
    coefficients : in the time `basis`, shape (groups, N, q)
    functionals : each observation as a functional of its group's history on the grid, shape (p, nodes)
    group : that of each observation, in order, shape (p,)
    value_probes : evaluate a function for the groups that read the value, which come first; sparse, shape (groups, n)
    """

    basis: Exponentials
    coefficients: Array
    functionals: Array
    group: Array
    value_probes: Any

    def only(self, chosen: Array) -> "ImpulseResponse":
        """Return the response for some of the observations, in their order."""
        return replace(self, functionals=self.functionals[chosen], group=self.group[chosen])

    def observed(self, weights: Array) -> Array:
        """Sum the modes with each observation's weights: shape (p, N) gives (p, q), and (p, N, J) gives (p, q, J)."""
        matrix = np.empty((len(weights), self.coefficients.shape[2], *weights.shape[2:]))
        edges = np.searchsorted(self.group, np.arange(len(self.coefficients) + 1))
        for coefficients, first, last in zip(self.coefficients, edges, edges[1:], strict=False):
            own = weights[first:last]
            matrix[first:last] = own @ coefficients if own.ndim == 2 else coefficients.T @ own
        return matrix


@dataclass(frozen=True, eq=False)
class Block(ABC):
    """Unknowns that multiply `patterns`, a sparse matrix of shape (n, q). These are states, unless they `are_loads`."""

    name: str
    patterns: Any
    are_loads: ClassVar[bool] = False

    @property
    def size(self) -> int:
        """The number of patterns."""
        return int(self.patterns.shape[1])

    @abstractmethod
    def excitation(self, coefficients: Array, basis: Exponentials) -> Excitation:
        """Return what some coefficients do to the body. Their last axis counts the runs."""

    @abstractmethod
    def design(self, response: ImpulseResponse) -> Array:
        """Return the observations for each coefficient. They come first, and the coefficients' axes follow."""

    @abstractmethod
    def timing(self, basis: Exponentials) -> Array | None:
        """Return the functions of time by which a pattern arrives, shape (nodes, T), or None if it does at once."""


class InitialState(Block):
    """Patterns that are there at time zero, with coefficients of shape (q,)."""

    def excitation(self, coefficients: Array, basis: Exponentials) -> Excitation:
        return Excitation(initial=self.patterns @ coefficients)

    def design(self, response: ImpulseResponse) -> Array:
        basis = response.basis
        matrix = response.observed(response.functionals @ basis.values)
        # At time zero itself a sensor reads the pattern, of which the basis holds all but the finest detail.
        exact = (response.value_probes @ self.patterns).toarray()
        missed = exact - basis.start @ response.coefficients[: len(exact)]
        at_zero = response.functionals @ basis.instant
        reads_it = (at_zero != 0) & (response.group < len(exact))
        matrix[reads_it] += at_zero[reads_it, None] * missed[response.group[reads_it]]
        return matrix

    def timing(self, basis: Exponentials) -> None:
        return None


@dataclass(frozen=True, eq=False)
class ReleasedState(Block):
    """Patterns that arrive over time, with coefficients of shape (q,). `rate` is per unit of a window's `length`."""

    rate: History
    length: float

    def excitation(self, coefficients: Array, basis: Exponentials) -> Excitation:
        return Excitation(releases=((self.patterns @ coefficients, self._scaled_rate(basis)),))

    def design(self, response: ImpulseResponse) -> Array:
        functions = response.basis.convolved(self._scaled_rate(response.basis))
        return response.observed(response.functionals @ functions)

    def timing(self, basis: Exponentials) -> Array:
        return self._scaled_rate(basis)[:, None]

    def _scaled_rate(self, basis: Exponentials) -> Array:
        return self.length * self.rate.on(basis.grid)


class UnknownLoad(Block):
    """Loads that each have an unknown history in the time basis, with coefficients of shape (q, N)."""

    are_loads = True

    def excitation(self, coefficients: Array, basis: Exponentials) -> Excitation:
        return Excitation(loads=np.array([self.patterns @ mode for mode in coefficients.swapaxes(0, 1)]))

    def design(self, response: ImpulseResponse) -> Array:
        basis = response.basis
        if not self.size:
            return np.empty((len(response.group), 0, basis.size))
        # A load has had no effect yet at time zero.
        weights = response.functionals[:, 1:] @ basis.values[1:]
        return response.observed(np.tensordot(weights, basis.convolution, (1, 1)))

    def timing(self, basis: Exponentials) -> Array:
        return basis.values
