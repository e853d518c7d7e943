"""The forward map for coefficients that change in time: steps forward, and their exact adjoint backwards."""

from collections import deque
from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ....base.validation import Array
from ....forward.changing.responses import responses
from ....forward.changing.stepper import Loads, Stepper
from ....forward.driven import State
from ....forward.exponentials import Exponentials
from ....forward.sweep import Sweep
from ..histories.block import UnknownHistory
from .equation import Equation
from .forward import ForwardMap, Response, Sensing
from .unknowns import Unknowns


class SteppedMap(ForwardMap):
    """Its steps are the grid of its basis."""

    def __init__(self, equation: Equation, unknowns: Unknowns, basis: Exponentials | None = None) -> None:
        """Without a `basis`, one is chosen that suits the equation."""
        setup = equation.setup
        system = equation.system
        order = setup.space.elimination_order
        self.stepper = Stepper(system, equation.weights, basis.grid, order) if basis else equation.suitable_stepper()
        super().__init__(equation, unknowns, basis or equation.suitable_basis(self.stepper.grid))
        self._inputs = np.array([history.at_nodes(self.basis.grid) for history in equation.histories])
        self.histories = []
        if unknowns.histories:
            self.histories = self._history_responses(Sweep(system.M, system.K, self.basis, order))

    def perturbed(self, equation: Equation) -> "SteppedMap":
        perturbed = copy(self)
        perturbed.equation = equation
        perturbed.stepper = self.stepper.perturbed(equation.system, equation.weights)
        perturbed._inputs = np.array([history.at_nodes(self.basis.grid) for history in equation.histories])
        return perturbed

    def inputs(self, background: float) -> Array:
        return np.asarray(self._inputs - background * self.equation.system.is_level[:, None])

    def state(self, a: Array, g: Array, background: float, near: State | None = None) -> State:
        u = np.hstack(list(self._run(a[:, None], g[:, None], background)))
        return State(u, np.eye(u.shape[1])) if len(u) > u.shape[1] else State(np.eye(len(u)), u.T)

    def unforced(self, probes: Any, s: Array, a: Array, g: Array) -> Iterator[tuple[Any, Array]]:
        sampling = self.basis.grid.interpolation(s)
        weights = sampling.data.reshape(len(s), -1)
        last = sampling.indices.reshape(weights.shape)[:, -1]
        seen: deque[Array] = deque(maxlen=weights.shape[1])
        for node, u in zip(range(last.max() + 1), self._run(a, g, None), strict=False):
            seen.append(probes @ u)
            if len(times := np.flatnonzero(last == node)):
                yield times, weights[times] @ np.stack(seen, axis=1)

    def by_delay(self, probes: Any, a: Array, background: float) -> Array:
        """A later start misses the first instant's change of u, and any release comes later too."""
        grid = self.basis.grid
        g = np.zeros((self.load_size, 1))
        run = self._run(a[:, None], g, background)
        missed = (next(run) - next(run)) / grid.steps[0]
        releases = self.excitation(a[:, None], self.split(g)[0]).releases
        later = [(self.equation.system.M @ amount, -np.gradient(rate, grid.nodes)) for amount, rate in releases]
        histories = self.read(probes, missed, lambda node: sum((load * rate[node] for load, rate in later), 0.0))
        # A sample at the start reads f, whenever that was.
        return np.pad(histories[:, 1:, 0], ((0, 0), (1, 0)))

    def unbalanced(self, tests: Array, state: State, a: Array, g: Array, background: float) -> Array:
        """Each step meets the equation."""
        return np.zeros((tests.shape[1], len(self.basis.grid.nodes)))

    def response(self, sensing: Sensing) -> Response:
        return _SteppedResponse(self, sensing)

    def read(self, probes: Any, initial: Array, loads: Loads) -> Array:
        """Return what m probes read in c runs, shape (m, nodes, c)."""
        return np.stack([probes @ u for u in self.stepper.march(initial, loads)], axis=1)

    def load_of(self, inputs: Array, node: int) -> Array:
        """Return that of some inputs at a node: shape (s, c) gives (n, c)."""
        return self.equation.system.load_for(inputs, self.stepper.weights[node])

    def acting(self, block: UnknownHistory) -> tuple[Array, Array]:
        """Return the loads of a history's modes, shape (n, q), and its knots' functions on them, shape (nodes, J)."""
        setup = self.equation.setup
        system = self.equation.system
        nodes = self.basis.grid.nodes
        hats = block.on_grid(np.eye(len(block.knots)), nodes)
        return block.loads(setup, system), (hats * block.gain(setup, system, nodes)).T

    def _run(self, a: Array, g: Array, background: float | None) -> Iterator[Array]:
        """Yield u at each node, shape (n, c). The known inputs are on if the `background` is given."""
        flux, histories = self.split(g)
        excitation = self.excitation(a, flux, background)
        releases = [(self.equation.system.M @ amount, rate) for amount, rate in excitation.releases]
        sought = [(*self.acting(block), own) for block, own in zip(self.unknowns.histories, histories, strict=True)]
        inputs = None if background is None else self.inputs(background)

        def loads(node: int) -> Array | float:
            parts = [load * rate[node] for load, rate in releases]
            parts += [patterns @ (hats[node] @ own) for patterns, hats, own in sought]
            parts += [self.unknowns.flux.patterns @ (self.basis.values[node] @ flux)] if flux.size else []
            parts += [] if inputs is None else [self.load_of(inputs[:, [node]], node)]
            return sum(parts, 0.0)

        return self.stepper.march(excitation.initial, loads)


class _SteppedResponse(Response):
    def __init__(self, forward: SteppedMap, sensing: Sensing) -> None:
        self._forward = forward
        self._sensing = sensing
        self._designs: dict[str, Array] = {}
        self._of_histories: list[Array] = []

    def prepare(self, advance: Callable[[float], None]) -> None:
        forward = self._forward
        sensing = self._sensing
        unknowns = forward.unknowns
        M = forward.equation.system.M
        timings = {block: block.timing(forward.basis) for block in unknowns.blocks}
        at_once = [block for block, timing in timings.items() if timing is None]
        timed = {
            block: (block.patterns if block.are_loads else M @ block.patterns, timing)
            for block, timing in timings.items()
            if timing is not None
        }
        of_initial, of_loads = responses(
            forward.stepper,
            sensing.probes,
            sensing.functionals,
            sensing.group,
            sparse.hstack([block.patterns for block in at_once]),
            [*timed.values(), *map(forward.acting, unknowns.histories)],
            advance,
        )
        parts = np.split(of_initial, np.cumsum([block.size for block in at_once])[:-1], axis=1)
        self._designs = {block.name: part for block, part in zip(at_once, parts, strict=True)}
        for block, design in zip(timed, of_loads, strict=False):
            self._designs[block.name] = design if block.are_loads else design[..., 0]
        for history, direct, design in zip(unknowns.histories, sensing.of_modes, of_loads[len(timed) :], strict=True):
            if direct.any():
                hats = history.on_grid(np.eye(len(history.knots)), forward.basis.grid.nodes)
                design += direct[sensing.group, :, None] * (sensing.functionals @ hats.T)[:, None]
            self._of_histories.append(design.reshape(len(design), -1))

    def of_block(self, name: str) -> Array:
        if not self._designs:
            self.prepare(lambda _: None)
        return self._designs[name]

    def of_histories(self) -> list[Array]:
        if not self._designs:
            self.prepare(lambda _: None)
        return self._of_histories

    def of_heatings(self, histories: Array, chosen: Array) -> list[Array]:
        forward = self._forward
        sensing = self._sensing
        loads = forward.equation.system.M @ forward.unknowns.splines.functions
        observed = sensing.probes, sensing.functionals[chosen], sensing.group[chosen]
        _, (design,) = responses(forward.stepper, *observed, loads[:, :0], [(loads, histories.T)], lambda _: None)
        return [np.ascontiguousarray(own) for own in np.moveaxis(design, 2, 0)]

    def of_initial(self, pattern: Array) -> Array:
        sensing = self._sensing
        histories = self._forward.read(sensing.probes, pattern[:, None], lambda _: 0.0)[..., 0]
        return sensing.observed(histories)

    def to_inputs(self, direct: Array, background: float) -> Array:
        runs = self._runs_of_inputs
        return np.asarray(
            runs[..., -1] - background * runs[..., :-1].sum(axis=2) + direct @ self._forward.inputs(background)
        )

    def final_shares(self, columns: Array) -> Array:
        return self._runs_of_inputs[: self._sensing.value_probes.shape[0], -1, columns]

    @cached_property
    def _runs_of_inputs(self) -> Array:
        """What the groups read if each level is 1, and then for the inputs as they are: (groups, nodes, s + 1)."""
        forward = self._forward
        system = forward.equation.system
        probes = self._sensing.probes
        inputs = forward.inputs(0.0)
        if not (system.loads.any() or any(change.load.any() for change in system.changes)):
            return np.zeros((probes.shape[0], inputs.shape[1], len(inputs) + 1))
        levels = np.diag(1.0 * system.is_level)
        initial = np.zeros((probes.shape[1], len(inputs) + 1))
        return forward.read(probes, initial, lambda node: forward.load_of(np.c_[levels, inputs[:, node]], node))
