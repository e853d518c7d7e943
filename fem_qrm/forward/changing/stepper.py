"""Steps for M u' + K(t) u = load(t) by the fourth-order backward difference formula, and their exact transpose.

A step of length h solves with F = 25/12 M / h + K at one time, which many steps share. What its own K has beyond that
acts on u as extrapolated from the last four values. So a step costs one solve, and a run a few factorisations.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from ...base.validation import Array
from ...linalg.dense import chunks
from ...linalg.frontal_lu import FrontalLU, FrontalOrder
from ..history import History
from ..system import System
from ..time_grid import TimeGrid
from .terms import WeightedSum

# The weights of u now and up to four steps ago: in h u', and in the extrapolated u. The first steps have lower orders.
_DIFFERENCES = np.array(
    [[1, -1, 0, 0, 0], [3 / 2, -2, 1 / 2, 0, 0], [11 / 6, -3, 3 / 2, -1 / 3, 0], [25 / 12, -4, 3, -4 / 3, 1 / 4]]
)
_EXTRAPOLATIONS = np.array([[0, 1, 0, 0, 0], [0, 2, -1, 0, 0], [0, 3, -3, 1, 0], [0, 4, -6, 4, -1]])
ORDER = len(_DIFFERENCES)
# Extrapolating is stable while it acts on less than a fifteenth of F.
_LARGEST_MISMATCH = 0.05
_POWER_ITERATIONS = 4
# Noise that has faded to this share may do what it likes.
_FADED = 1e-4
# Factors beyond this many bytes are made again in each run.
KEPT_BYTES = 1e9

Loads = Callable[[int], Array | float]


class Stepper:
    """Steps a `system` whose changes have some `weights`. The first four steps of the `grid` are equal.

    Attributes
    ----------
    M, K : the system's, in the `order` that serves all matrices on its space
    weights : those at the nodes, shape (nodes, J)
    """

    def __init__(self, system: System, weights: Sequence[History], grid: TimeGrid, order: FrontalOrder) -> None:
        self.grid = grid
        self.order = order
        self.M = order.permuted(system.M)
        self.K = order.permuted(system.K)
        self._changes = [order.permuted(change.K) for change in system.changes]
        self._change = WeightedSum(self._changes, self.M.shape)
        self._weights = self.weights = _at_nodes(weights, grid)
        self._leading, self._earlier = _formulas(grid)
        self._perturbation: tuple[Any, Any, WeightedSum] | None = None
        self._corrects = False
        self._factors: dict[int, FrontalLU] = {}
        self._shared = np.zeros(len(grid.nodes), dtype=int)
        for leading in np.unique(self._leading[1:]):
            self._share_factors(np.flatnonzero(self._leading == leading))

    def perturbed(self, system: System, weights: Sequence[History]) -> "Stepper":
        """Return a stepper, for `march` alone, of an equation that is nearly this one. It keeps the same factors."""
        permuted = self.order.permuted
        other = copy(self)
        other.weights = _at_nodes(weights, self.grid)
        terms = [permuted(system.K) - self.K, *(permuted(change.K) for change in system.changes), *self._changes]
        strengths = np.column_stack([np.ones(len(self._weights)), other.weights, -self._weights])
        other._perturbation = permuted(system.M) - self.M, strengths, WeightedSum(terms, self.M.shape)
        # The flux through a fixed wall would magnify the error of an extrapolated u.
        other._corrects = bool(system.walls.fixed.any())
        return other

    def march(self, initial: Array, loads: Loads) -> Iterator[Array]:
        """Yield u at each node, from `initial` on. The `loads` at a node, and u, have shape (n, c)."""
        order = self.order.order
        recent = {0: initial[order]}
        oldest = np.minimum.accumulate([nodes[0] for nodes, _, _ in self._earlier][::-1])[::-1]
        yield initial
        for node, (nodes, in_rate, in_guess) in enumerate(self._earlier, start=1):
            recent = {number: u for number, u in recent.items() if number >= oldest[node - 1]}
            earlier = [recent[number] for number in nodes]
            rate, guess = _combined(in_rate, earlier), _combined(in_guess, earlier)
            load = loads(node)
            rest = (load if isinstance(load, float) else load[order]) - self.M @ rate - self._mismatch(node) @ guess
            recent[node] = self._solved(node, rest, rate, guess)
            yield recent[node][self.order.position]

    def amplifies(self, growth: float) -> bool:
        """Tell whether noise ever doubles beyond a rate of `growth`. Under the equation itself, no peak can rise."""
        noise = np.random.default_rng(0).uniform(-1, 1, (self.M.shape[0], 1))
        lowest = np.inf
        for time, u in zip(self.grid.nodes, self.march(noise, lambda _: 0.0), strict=True):
            peak = np.abs(u).max() * np.exp(-growth * time)
            if peak > 2 * lowest + _FADED:
                return True
            lowest = min(lowest, peak)
        return False

    def step_back(self, node: int, pending: dict[int, Array]) -> Array:
        """Transpose a step. Take its node's weights out of those `pending` for u, and pass them on to earlier nodes.

        Returns the adjoint state, which is the weight of the node's load. All have shape (n, c), and are in `order`.
        """
        adjoint = self._factor(node).solve_transposed(pending.pop(node))
        nodes, in_rate, in_guess = self._earlier[node - 1]
        terms = [(self.M, in_rate)] + [(self._mismatch(node).T, in_guess)] * self._is_off_its_factor(node)
        for matrix, shares in terms:
            passed = (matrix @ adjoint).ravel()
            for earlier, share in zip(nodes, shares, strict=True):
                weights = pending[earlier].ravel() if earlier in pending else np.zeros(adjoint.size)
                pending[earlier] = blas.daxpy(passed, weights, a=-share).reshape(adjoint.shape)
        return adjoint

    def transposed(self, weights: Callable[[int], Array]) -> Array:
        """Apply the transpose of the map from the initial state to u, given the weights at each node, shape (n, c)."""
        pending: dict[int, Array] = {}
        for node in reversed(range(len(self.grid.nodes))):
            pending[node] = pending.get(node, 0.0) + weights(node)[self.order.order]
            if node:
                self.step_back(node, pending)
        return pending[0][self.order.position]

    def _solved(self, node: int, rest: Array, rate: Array, guess: Array) -> Array:
        factor = self._factor(node)
        if self._perturbation is None:
            return factor.solve(rest)
        dM, strengths, differences = self._perturbation
        dK = differences(strengths[node])
        u = guess
        for _ in range(1 + self._corrects):
            u = factor.solve(rest - dM @ (rate + self._leading[node] * u) - dK @ u)
        return u

    def _mismatch(self, node: int) -> sparse.csr_array:
        return self._change(self._weights[node] - self._weights[self._shared[node]])

    def _is_off_its_factor(self, node: int) -> bool:
        return bool((self._weights[node] != self._weights[self._shared[node]]).any())

    def _factor(self, node: int) -> FrontalLU:
        shared = int(self._shared[node])
        if shared not in self._factors:
            if self._factors and (len(self._factors) + 1) * self.order.factor_bytes > KEPT_BYTES:
                self._factors.popitem()
            matrix = self._leading[shared] * self.M + self.K + self._change(self._weights[shared])
            self._factors[shared] = FrontalLU(matrix, self.order)
        return self._factors[shared]

    def _share_factors(self, nodes: Array) -> None:
        """Let steps of one length share the F of the middle one among them, as far as that is stable."""
        while len(nodes):
            middle = nodes[len(nodes) // 2]
            self._shared[nodes] = middle
            departures, kinds = np.unique(self._weights[nodes] - self._weights[middle], axis=0, return_inverse=True)
            factor = self._factor(middle)
            radii = [self._radii(factor, departures[some]) for some in chunks(len(departures), self.M.shape[0])]
            nodes = nodes[np.concatenate(radii)[kinds.ravel()] > _LARGEST_MISMATCH]

    def _radii(self, factor: FrontalLU, departures: Array) -> Array:
        """Estimate the spectral radius of F^-1 (K(t) - the K in F), for weights that depart by shape (c, J)."""
        x = np.random.default_rng(0).standard_normal((self.M.shape[0], 1)) * np.ones(len(departures))
        for _ in range(_POWER_ITERATIONS):
            x /= np.linalg.norm(x, axis=0).clip(1e-300)
            pushes = (change @ x * own for change, own in zip(self._changes, departures.T, strict=True))
            x = factor.solve(sum(pushes, np.zeros(x.shape)))
        return np.asarray(np.linalg.norm(x, axis=0))


def _combined(weights: Array, fields: list[Array]) -> Array:
    total = np.zeros(fields[0].size)
    for weight, field in zip(weights, fields, strict=True):
        total = blas.daxpy(field.ravel(), total, a=weight)
    return total.reshape(fields[0].shape)


def _at_nodes(weights: Sequence[History], grid: TimeGrid) -> Array:
    at_nodes = np.reshape([weight.at_nodes(grid) for weight in weights], (len(weights), len(grid.nodes)))
    # Rounding must not make a plateau uneven, since steps on it are cheaper.
    return np.asarray(at_nodes.T.round(10))


def _formulas(grid: TimeGrid) -> tuple[Array, list[tuple[Array, Array, Array]]]:
    """Return each node's weight in its own u', and for each step the earlier nodes with theirs in u' and in the guess.

    Where the steps change their length, the values at whole steps ago are interpolated.
    """
    steps = grid.steps
    orders = np.arange(len(steps)).clip(max=ORDER - 1)
    differences = _DIFFERENCES[orders] / steps[:, None]
    extrapolations = _EXTRAPOLATIONS[orders]
    weights: list[dict[int, Array]] = [defaultdict(lambda: np.zeros(2)) for _ in steps]
    for ago in range(1, ORDER + 1):
        sampling = grid.interpolation((grid.nodes[1:] - ago * steps).clip(0), np.arange(len(steps))).tocoo()
        sampling.eliminate_zeros()
        for step, node, share in zip(*sampling.coords, sampling.data, strict=True):
            weights[step][int(node)] += share * np.array([differences[step, ago], extrapolations[step, ago]])
    earlier = []
    for own in weights:
        nodes = sorted(own)
        in_rate, in_guess = np.transpose([own[node] for node in nodes])
        earlier.append((np.array(nodes), in_rate, in_guess))
    return np.r_[0, differences[:, 0]], earlier
