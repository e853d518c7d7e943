"""From the unknowns to the state and to what probes read of it: what both ways of solving in time have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....base.validation import Array
from ....forward.driven import State
from ....forward.evolution import Excitation
from ....forward.exponentials import Exponentials
from ....forward.sweep import PerturbedSweep, Sweep
from ..histories.response import HistoryResponse
from .equation import Equation
from .unknowns import Unknowns


@dataclass(frozen=True)
class Sensing:
    """Groups read probes @ u, and each of p observations applies a functional to what its group reads on the grid.

    Attributes
    ----------
    probes : sparse, shape (groups, n)
    value_probes : their first rows, which read u itself
    of_modes : for each unknown history, what the groups read of its modes directly, shape (groups, q)
    functionals, group : shapes (p, nodes) and (p,). The groups are in order.
    """

    probes: Any
    value_probes: Any
    of_modes: Sequence[Array]
    functionals: Array
    group: Array

    def observed(self, histories: Array) -> Array:
        """Return the observations for each group's history on the grid, shape (groups, nodes)."""
        return np.asarray(np.einsum("pt,pt->p", self.functionals, histories[self.group]))


class Response(ABC):
    """What the observations of a `Sensing` make of the unknowns and of the known inputs."""

    @abstractmethod
    def prepare(self, advance: Callable[[float], None]) -> None:
        """Make the adjoint run now, which would otherwise wait until it is needed."""

    @abstractmethod
    def of_block(self, name: str) -> Array:
        """Return the observations for a block's coefficients, shape (p, q), or for the flux's (p, q, N)."""

    @abstractmethod
    def of_histories(self) -> list[Array]:
        """Return the same for each unknown history, shapes (p, q J)."""

    @abstractmethod
    def of_heatings(self, histories: Array, chosen: Array) -> list[Array]:
        """Return some observations for each spline as a heating, shape (chosen, r), for histories (T, nodes)."""

    @abstractmethod
    def of_initial(self, pattern: Array) -> Array:
        """Return the observations for an initial state, shape (n,)."""

    @abstractmethod
    def to_inputs(self, direct: Array, background: float) -> Array:
        """Return what the groups read of the known inputs' run, shape (groups, nodes), with direct @ inputs."""

    @abstractmethod
    def final_shares(self, columns: Array) -> Array:
        """Return what the value probes read at the end, if each of some walls' levels is 1 throughout."""


class ForwardMap(ABC):
    """Solves an `equation` for any coefficients of the `unknowns`. The flux's are in a `basis` of exponentials.

    Attributes
    ----------
    histories : the unknown ones' responses. If the coefficients change, they are those of a typical time.
    """

    histories: list[HistoryResponse]

    def __init__(self, equation: Equation, unknowns: Unknowns, basis: Exponentials) -> None:
        self.equation = equation
        self.unknowns = unknowns
        self.basis = basis

    @abstractmethod
    def perturbed(self, equation: Equation) -> "ForwardMap":
        """Return a map for the `state` of an equation that is nearly this one. It needs no new factorisation."""

    @abstractmethod
    def inputs(self, background: float) -> Array:
        """Return the known ones on the grid as a run has them, shape (s, nodes)."""

    @abstractmethod
    def state(self, a: Array, g: Array, background: float, near: State | None = None) -> State:
        """Run forward with the known inputs on. A perturbed map may save time if given the run that it is `near`."""

    @abstractmethod
    def unforced(self, probes: Any, s: Array, a: Array, g: Array) -> Iterator[tuple[Any, Array]]:
        """Make c runs with the known inputs off, and read them with probes, shape (m, n), at the times `s`.

        Yields an index to some of the times in turn, with the readings at those, shape (m, k, c).
        """

    @abstractmethod
    def by_delay(self, probes: Any, a: Array, background: float) -> Array:
        """Return the derivative by the start of what probes read at fixed times on the clock, shape (m, nodes)."""

    @abstractmethod
    def unbalanced(self, tests: Array, state: State, a: Array, g: Array, background: float) -> Array:
        """Return (F - M u' - K u, w) of a run on the grid, for test functions w: shape (n, q) gives (q, nodes)."""

    @abstractmethod
    def response(self, sensing: Sensing) -> Response: ...

    @property
    def load_size(self) -> int:
        """The length of g."""
        return self.unknowns.flux.size * self.basis.size + self.unknowns.history_size

    def split(self, g: Array) -> tuple[Array, list[Array]]:
        """Part g, shape (load_size, ...), into the flux's, shape (q, N, ...), and each history's, (q, J, ...)."""
        unknowns = self.unknowns
        flux, rest = np.split(g, [unknowns.flux.size * self.basis.size])
        histories = zip(unknowns.histories, unknowns.history_places, strict=True)
        return flux.reshape(unknowns.flux.size, self.basis.size, *g.shape[1:]), [
            rest[place].reshape(*block.shape, *g.shape[1:]) for block, place in histories
        ]

    def excitation(self, a: Array, flux: Array, background: float | None = None) -> Excitation:
        """Return what c runs of coefficients do to the body. Their shapes are (size, c) and (q, N, c).

        Given the `background`, any known initial state is included.
        """
        unknowns = self.unknowns
        parts = [block.excitation(a[unknowns.places[block.name]], self.basis) for block in unknowns.state_blocks]
        if background is not None and (initial := self.equation.setup.initial) is not None:
            parts.append(Excitation(initial=initial[:, None] - background))
        return sum(parts, unknowns.flux.excitation(flux, self.basis))

    def _history_responses(self, sweep: Sweep | PerturbedSweep) -> list[HistoryResponse]:
        equation = self.equation
        blocks = self.unknowns.histories
        return [HistoryResponse(block, sweep, block.loads(equation.setup, equation.system)) for block in blocks]
