"""From the unknowns to the state. This needs no readings."""

from collections.abc import Callable, Iterator
from copy import copy
from typing import Any

import numpy as np
from scipy import sparse

from ....base.validation import Array
from ....forward.driven import State
from ....forward.evolution import Evolution, Excitation
from ....forward.exponentials import Exponentials
from ....forward.sweep import PerturbedSweep, Sweep
from ....linalg.dense import chunks
from ....planning.bins import plan_exponentials
from ....planning.tuning import UNBINNED
from ..histories.response import HistoryResponse
from .equation import Equation
from .unknowns import Unknowns


class ForwardMap:
    """Solves an `equation` for any coefficients of the `unknowns`, in a `basis` of exponentials."""

    def __init__(self, equation: Equation, unknowns: Unknowns, basis: Exponentials | None = None) -> None:
        """Without a `basis`, one is chosen that suits the equation."""
        system = equation.system
        self.equation = equation
        self.unknowns = unknowns
        self.basis = basis or _suitable_basis(equation)
        self._sweep = Sweep(system.M, system.K, self.basis, equation.setup.space.elimination_order)
        self.evolution = Evolution(self._sweep, system.loads, system.is_level, equation.histories)
        self.histories = self._responses(self._sweep, equation)

    def perturbed(self, equation: Equation) -> "ForwardMap":
        """Return a map for the `state` of an equation that is nearly this one. It needs no new factorisation."""
        system = self.equation.system
        other = equation.system
        # The flux through a fixed wall magnifies the error that one correction leaves.
        corrections = 2 if system.walls.fixed.any() else 1
        sweep = PerturbedSweep(self._sweep, other.M - system.M, other.K - system.K, corrections)
        perturbed = copy(self)
        perturbed.equation = equation
        perturbed.evolution = Evolution(sweep, other.loads, other.is_level, equation.histories)
        perturbed.histories = self._responses(sweep, equation)
        return perturbed

    def _responses(self, sweep: Sweep | PerturbedSweep, equation: Equation) -> list[HistoryResponse]:
        blocks = self.unknowns.histories
        return [HistoryResponse(block, sweep, block.loads(equation.setup, equation.system)) for block in blocks]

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

    def loads_of(self, a: Array, g: Array, background: float) -> State:
        """Return the right-hand side of a run of `state`, in the same form."""
        equation = self.equation
        nodes = self.basis.grid.nodes
        flux, histories = self.split(g)
        excitation = self.excitation(a[:, None], flux[..., None])
        return State.sum(
            State(equation.system.loads, self.evolution.inputs(background).T),
            State(excitation.loads[..., 0].T, self.basis.values),
            *(State(equation.system.M @ amount, rate) for amount, rate in excitation.releases),
            *(
                State(response.loads, response.block.on_grid(own, nodes).T)
                for response, own in zip(self.histories, histories, strict=True)
            ),
        )

    def excitation(self, a: Array, flux: Array) -> Excitation:
        """Return what c runs of coefficients do to the body. Their shapes are (size, c) and (q, N, c)."""
        unknowns = self.unknowns
        parts = [block.excitation(a[unknowns.places[block.name]], self.basis) for block in unknowns.state_blocks]
        return sum(parts, unknowns.flux.excitation(flux, self.basis))

    def state(self, a: Array, g: Array, background: float, near: State | None = None) -> State:
        """Run forward with the known inputs on. A perturbed map saves a sweep if given the run that it is `near`."""
        flux, histories = self.split(g)
        excitation = self.excitation(a[:, None], flux[..., None])
        if (initial := self.equation.setup.initial) is not None:
            excitation += Excitation(initial=initial[:, None] - background)
        driven = [response.state(own) for response, own in zip(self.histories, histories, strict=True)]
        return State.sum(self.evolution.state(excitation, background, near), *driven)

    def unforced(self, probes: Any, s: Array, a: Array, g: Array) -> Iterator[tuple[slice, Array]]:
        """Make c runs with the known inputs off, and read them with probes, shape (m, n), at the times `s`.

        Yields some of the times in turn, with the readings at those, shape (m, k, c).
        """
        flux, histories = self.split(g)
        parts = self.evolution.unforced(self.excitation(a, flux))
        seen = np.stack([probes @ mode for modes, _ in parts for mode in modes], axis=1)
        functions = np.hstack([functions for _, functions in parts])
        for times in chunks(len(s), len(seen) * a.shape[1], least=1):
            sampling = self.basis.grid.interpolation(s[times])
            readings = sampling @ functions @ seen
            for response, own in zip(self.histories, histories, strict=True):
                readings += response.readings(probes, sampling, own)
            yield times, readings

    def impulse_responses(self, probes: Any, advance: Callable[[float], None]) -> tuple[dict[str, Array], Array]:
        """Return what probes, shape (m, n), read after an impulse of each block's patterns, and of each known load.

        Each has shape (m, N, columns).
        """
        states = [block for block in self.unknowns.blocks if not block.are_loads]
        loads = [block for block in self.unknowns.blocks if block.are_loads]
        response = self._sweep.impulse_response(
            probes,
            sparse.hstack([block.patterns for block in states]),
            sparse.hstack([*(block.patterns for block in loads), self.equation.system.loads]),
            advance,
        )
        *parts, known = np.split(response, np.cumsum([block.size for block in states + loads]), axis=2)
        return {block.name: part for block, part in zip(states + loads, parts, strict=True)}, known


def _suitable_basis(equation: Equation) -> Exponentials:
    setup = equation.setup
    window = setup.window
    scales = setup.scales.with_factors(equation.factors)
    # An unknown flux must be followed from bin to bin.
    fewest = 0 if equation.system.walls.known.all() else min(window.n_modes + 3, UNBINNED)
    return plan_exponentials(scales, setup.spacing, window.length, fewest, equation.histories, window)
