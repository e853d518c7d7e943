"""What many observations make of initial states and of loads: in one run backwards, where that is cheaper.

When the coefficients change, a late observation is no delayed copy of an early one, so each has an adjoint state of
its own. But those soon grow smooth and alike. So a few columns are stepped, of which each state is a mixture.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from ...base.validation import Array
from ...linalg.dense import chunks, gram, product
from .stepper import Stepper

# Observations enter in blocks of this many steps.
_BLOCK = 8
# Columns are compressed once their number has grown by this factor.
_GROWTH = 1.3
# Each adjoint state is then kept to this share of its size, or of the second share of the largest for its probe.
_TOLERANCE = 3e-4
_FADED = 0.01
_ROUNDING = 1e-14
# With its compression, and the further ones to come, a column costs this many of a run forwards.
_BACKWARDS_COST = 2.5


def responses(
    stepper: Stepper,
    probes: Any,
    functionals: Array,
    group: Array,
    initial: Any,
    loads: Sequence[tuple[Any, Array]],
    advance: Callable[[float], None],
) -> tuple[Array, list[Array]]:
    """Return p observations for each `initial` state, shape (p, r), and for each of the `loads`, shapes (p, q, T).

    An observation applies one of the `functionals`, shape (p, nodes), to what the probe of its `group` reads. A load
    is a pair of patterns, shape (n, q), and functions of time on the grid, shape (nodes, T).
    """
    if found := _backwards(stepper, probes, functionals, group, initial, loads, advance):
        return found
    run = partial(_forwards, stepper, probes, functionals, group)
    return run(initial, None), [run(*load).reshape(len(group), load[0].shape[1], load[1].shape[1]) for load in loads]


def _backwards(
    stepper: Stepper,
    probes: Any,
    functionals: Array,
    group: Array,
    initial: Any,
    loads: Sequence[tuple[Any, Array]],
    advance: Callable[[float], None],
) -> tuple[Array, list[Array]] | None:
    """Give up once the rest would cost more than running each unknown forwards."""
    unknowns = initial.shape[1] + sum(patterns.shape[1] * functions.shape[1] for patterns, functions in loads)
    order = stepper.order.order
    of_initial = functionals[:, :1] * sparse.csr_array(probes @ initial).toarray()[group]
    of_loads = [np.zeros((len(group), patterns.shape[1], functions.shape[1])) for patterns, functions in loads]
    tests = [sparse.csr_array(patterns)[order].T for patterns, _ in loads]
    run = _Run(stepper, sparse.csr_array(probes)[:, order], functionals, group)
    last = int(np.flatnonzero(np.r_[True, functionals[:, 1:].any(axis=0)])[-1])
    for end in range(last, 0, -_BLOCK):
        if _BACKWARDS_COST * end * max(len(run.mixing), probes.shape[0]) > last * unknowns:
            return None
        nodes = np.arange(end, max(end - _BLOCK, 0), -1)
        seen = run.through(nodes, tests)
        for design, own, (_, functions) in zip(of_loads, seen, loads, strict=True):
            is_on = functions[nodes].any(axis=0)
            design[..., is_on] += np.tensordot(
                run.mixing, np.tensordot(own, functions[nodes][:, is_on], (0, 0)), (0, 1)
            )
        advance(1 - nodes[-1] / last)
    if run.pending:
        of_initial += product(run.mixing.T, (sparse.csr_array(initial)[order].T @ run.pending[0]).T)
    return of_initial, of_loads


def _forwards(
    stepper: Stepper, probes: Any, functionals: Array, group: Array, patterns: Any, functions: Array | None
) -> Array:
    """Return the observations for q patterns as initial states, (p, q), or with T functions as loads, (p, q T)."""
    each = 1 if functions is None else functions.shape[1]
    design = np.zeros((len(group), patterns.shape[1] * each))
    for some in chunks(design.shape[1], patterns.shape[0]):
        pattern, function = np.divmod(np.arange(some.start, some.stop), each)
        own = sparse.csc_array(patterns)[:, pattern].toarray(order="C")
        if functions is None:
            run = stepper.march(own, lambda _: 0.0)
        else:
            run = stepper.march(0 * own, partial(_load_at, own, functions[:, function]))
        for weights, u in zip(functionals.T, run, strict=True):
            rows = np.flatnonzero(weights)
            design[rows, some] += weights[rows, None] * (probes @ u)[group[rows]]
    return design


def _load_at(patterns: Array, functions: Array, node: int) -> Array:
    return np.asarray(patterns * functions[node])


class _Run:
    """The observations' weights for u at the nodes that are `pending`, shapes (n, c), times `mixing`, shape (c, p)."""

    def __init__(self, stepper: Stepper, probes: sparse.csr_array, functionals: Array, group: Array) -> None:
        self._stepper = stepper
        self._probes = probes
        self._group = group
        self._functionals = functionals
        self._edges = np.searchsorted(group, np.arange(probes.shape[0] + 1))
        self._rank = 0
        self.pending: dict[int, Array] = {}
        self.mixing = np.zeros((0, len(group)))

    def through(self, nodes: Array, tests: list[Any]) -> list[Array]:
        """Step back through some nodes. Return each test, shape (q, n), times the adjoint states: (nodes, q, c)."""
        if len(self.mixing) > _GROWTH * self._rank:
            self._compress()
        probes, signals = self._entering(nodes)
        shape = probes.shape[1], len(self.mixing)
        columns = len(self.mixing) - len(signals) + probes.row
        self.pending = {node: np.pad(own, ((0, 0), (0, len(signals)))) for node, own in self.pending.items()}
        seen = []
        for node, signal in zip(nodes, signals.T, strict=True):
            weights = self.pending.setdefault(node, np.zeros(shape))
            weights[probes.col, columns] += probes.data * signal[probes.row]
            adjoint = self._stepper.step_back(node, self.pending)
            seen.append([test @ adjoint for test in tests])
        return [np.array(own) for own in zip(*seen, strict=True)]

    def _entering(self, nodes: Array) -> tuple[sparse.coo_array, Array]:
        """Add columns for the observations that read at some nodes. Return their probes and their signals in time."""
        owners = []
        signals = []
        mixing = []
        for number, (first, last) in enumerate(pairwise(self._edges)):
            U, sizes, V = np.linalg.svd(self._functionals[first:last, nodes], full_matrices=False)
            for kept in np.flatnonzero(sizes**2 > _ROUNDING * sizes.max(initial=0.0) ** 2):
                owners.append(number)
                signals.append(sizes[kept] * V[kept])
                mixing.append(np.zeros(len(self._functionals)))
                mixing[-1][first:last] = U[:, kept]
        self.mixing = np.vstack([self.mixing, *mixing])
        return self._probes[np.array(owners, dtype=int)].tocoo(), np.reshape(signals, (len(owners), len(nodes)))

    def _compress(self) -> None:
        # The weights are loads, and this gives the mean square of the fields that they stand for.
        scale = self._stepper.M.diagonal()[:, None] ** -0.5
        products = np.asarray(sum(gram(scale * own) for own in self.pending.values()))
        norms = np.sqrt(products.diagonal()).clip(1e-150)[:, None]
        eigenvalues, V = np.linalg.eigh(products / norms / norms.T)
        is_kept = eigenvalues > _ROUNDING * eigenvalues[-1]
        V, roots = V[:, is_kept], np.sqrt(eigenvalues[is_kept])
        # These are the observations' states in orthonormal columns.
        states = (norms * V * roots).T @ self.mixing
        sizes = np.linalg.norm(states, axis=0)
        largest = np.zeros(self._probes.shape[0])
        np.maximum.at(largest, self._group, sizes)
        eigenvalues, U = np.linalg.eigh(gram((states / np.maximum(sizes, _FADED * largest[self._group] + 1e-300)).T))
        U = U[:, eigenvalues > _TOLERANCE**2]
        columns = V / norms / roots @ U
        self.pending = {node: own @ columns for node, own in self.pending.items()}
        self.mixing = U.T @ states
        self._rank = len(self.mixing)
