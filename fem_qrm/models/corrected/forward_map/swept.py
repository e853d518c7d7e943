"""The forward map for constant coefficients: a sweep in exponentials, and convolutions with its impulse response."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ....base.validation import Array
from ....forward.driven import State
from ....forward.evolution import Evolution, Excitation
from ....forward.exponentials import Exponentials
from ....forward.sweep import PerturbedSweep, Sweep
from ....forward.time_grid import changes_round_nodes
from ....linalg.dense import chunks
from .blocks import ImpulseResponse, InitialState
from .equation import Equation
from .forward import ForwardMap, Response, Sensing
from .unknowns import Unknowns


class SweptMap(ForwardMap):
    def __init__(self, equation: Equation, unknowns: Unknowns, basis: Exponentials | None = None) -> None:
        """Without a `basis`, one is chosen that suits the equation."""
        super().__init__(equation, unknowns, basis or equation.suitable_basis())
        system = equation.system
        self.sweep = Sweep(system.M, system.K, self.basis, equation.setup.space.elimination_order)
        self.evolution = Evolution(self.sweep, system.loads, system.is_level, equation.histories)
        self.histories = self._history_responses(self.sweep)

    def perturbed(self, equation: Equation) -> "SweptMap":
        system = self.equation.system
        other = equation.system
        # The flux through a fixed wall magnifies the error that one correction leaves.
        corrections = 2 if system.walls.fixed.any() else 1
        sweep = PerturbedSweep(self.sweep, other.M - system.M, other.K - system.K, corrections)
        perturbed = copy(self)
        perturbed.equation = equation
        perturbed.evolution = Evolution(sweep, other.loads, other.is_level, equation.histories)
        perturbed.histories = perturbed._history_responses(sweep)
        return perturbed

    def inputs(self, background: float) -> Array:
        return self.evolution.inputs(background)

    def state(self, a: Array, g: Array, background: float, near: State | None = None) -> State:
        flux, histories = self.split(g)
        excitation = self.excitation(a[:, None], flux[..., None], background)
        driven = [response.state(own) for response, own in zip(self.histories, histories, strict=True)]
        return State.sum(self.evolution.state(excitation, background, near), *driven)

    def unforced(self, probes: Any, s: Array, a: Array, g: Array) -> Iterator[tuple[Any, Array]]:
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

    def by_delay(self, probes: Any, a: Array, background: float) -> Array:
        """It delays all that f and the steady inputs do. What changes by the record's clock stays in place."""
        whole = self.state(a, np.zeros(self.load_size), background)
        delayed = State.sum(whole, self.evolution.driven_by_changes.times(-1.0))
        histories = probes @ delayed.coefficients @ delayed.histories.T
        # A sample at the start reads f, whenever that was.
        return np.pad(-np.gradient(histories[:, 1:], self.basis.grid.nodes[1:], axis=1), ((0, 0), (1, 0)))

    def unbalanced(self, tests: Array, state: State, a: Array, g: Array, background: float) -> Array:
        system = self.equation.system
        fields, functions = state.coefficients, state.histories
        rates = changes_round_nodes(functions) / changes_round_nodes(self.basis.grid.nodes).clip(1e-300)[:, None]
        loads = self._loads(a, g, background)
        supplied = tests.T @ loads.coefficients @ loads.histories.T
        return np.asarray(
            supplied - tests.T @ (system.M @ fields) @ rates.T - tests.T @ (system.K @ fields) @ functions.T
        )

    def response(self, sensing: Sensing) -> Response:
        return _SweptResponse(self, sensing)

    def _loads(self, a: Array, g: Array, background: float) -> State:
        """Return the right-hand side of a run of `state`, in the same form."""
        system = self.equation.system
        flux, histories = self.split(g)
        excitation = self.excitation(a[:, None], flux[..., None])
        return State.sum(
            State(system.loads, self.inputs(background).T),
            State(excitation.loads[..., 0].T, self.basis.values),
            *(State(system.M @ amount, rate) for amount, rate in excitation.releases),
            *(
                State(response.loads, response.block.on_grid(own, self.basis.grid.nodes).T)
                for response, own in zip(self.histories, histories, strict=True)
            ),
        )


class _SweptResponse(Response):
    """One adjoint sweep from each probe gives its response to an impulse of each block's patterns and of each load."""

    def __init__(self, forward: SweptMap, sensing: Sensing) -> None:
        self._forward = forward
        self._sensing = sensing
        self._impulses: dict[str, ImpulseResponse] = {}

    def prepare(self, advance: Callable[[float], None]) -> None:
        forward = self._forward
        sensing = self._sensing
        basis = forward.basis
        states = [block for block in forward.unknowns.blocks if not block.are_loads]
        loads = [block for block in forward.unknowns.blocks if block.are_loads]
        response = forward.sweep.impulse_response(
            sensing.probes,
            sparse.hstack([block.patterns for block in states]),
            sparse.hstack([*(block.patterns for block in loads), forward.equation.system.loads]),
            advance,
        )
        *parts, known = np.split(response, np.cumsum([block.size for block in states + loads]), axis=2)
        self._impulses = {
            block.name: ImpulseResponse(basis, part, sensing.functionals, sensing.group, sensing.value_probes)
            for block, part in zip(states + loads, parts, strict=True)
        }
        self._to_steady_inputs = np.einsum("cjs,ja->csa", known, basis.convolution @ basis.constant)

    def of_block(self, name: str) -> Array:
        if not self._impulses:
            self.prepare(lambda _: None)
        return next(block for block in self._forward.unknowns.blocks if block.name == name).design(self._impulses[name])

    def of_histories(self) -> list[Array]:
        sensing = self._sensing
        return [
            response.design(sensing.probes, direct, sensing.functionals, sensing.group)
            for response, direct in zip(self._forward.histories, sensing.of_modes, strict=True)
        ]

    def of_heatings(self, histories: Array, chosen: Array) -> list[Array]:
        impulses = self._impulses["field"].only(chosen)
        return [impulses.observed(impulses.functionals @ impulses.basis.convolved(history)) for history in histories]

    def of_initial(self, pattern: Array) -> Array:
        ((modes, _),) = self._forward.evolution.unforced(Excitation(initial=pattern[:, None], loads=None))
        seen = np.stack([self._sensing.probes @ mode for mode in modes], axis=1)
        impulses = replace(self._impulses["background"], coefficients=seen)
        return InitialState("known", sparse.csr_array(pattern[:, None])).design(impulses)[:, 0]

    def to_inputs(self, direct: Array, background: float) -> Array:
        evolution = self._forward.evolution
        basis = self._forward.basis
        steady = evolution.steady_inputs(background) @ (self._to_steady_inputs + direct[..., None] * basis.constant)
        histories = steady @ basis.values.T
        histories[: self._sensing.value_probes.shape[0], 0] = 0
        return np.asarray(histories + (self._to_changes + direct @ evolution.changes))

    def final_shares(self, columns: Array) -> Array:
        values = self._sensing.value_probes.shape[0]
        return np.asarray(self._to_steady_inputs[:values, columns] @ self._forward.basis.values[-1])

    @cached_property
    def _to_changes(self) -> Array:
        state = self._forward.evolution.driven_by_changes
        return np.asarray(self._sensing.probes @ state.coefficients @ state.histories.T)
