"""Runs of the linear equation in a basis of exponentials. They need no sensors and no readings."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..base.validation import Array
from .driven import State, driven, steady_and_changing
from .history import History
from .sweep import PerturbedSweep, Sweep


@dataclass(frozen=True)
class Excitation:
    """What sets the body going besides its known inputs, for c runs at once.

    Attributes
    ----------
    initial : the state at time zero, shape (n, c)
    loads : the coefficients of a load in the time basis, shape (N, n, c)
    releases : pairs of what arrives over time, shape (n, c), and its rate on the grid, shape (nodes,)
    """

    initial: Any = 0.0
    loads: Any = 0.0
    releases: tuple[tuple[Array, Array], ...] = ()

    def __add__(self, other: "Excitation") -> "Excitation":
        return Excitation(self.initial + other.initial, self.loads + other.loads, self.releases + other.releases)


class Evolution:
    """Solves M u' + K u = loads @ inputs(t) with a `sweep`, for u less a background.

    `loads`, shape (n, s), and `is_level`, shape (s,), are as in `System`. The `histories` are the inputs.
    """

    def __init__(
        self, sweep: Sweep | PerturbedSweep, loads: Array, is_level: Array, histories: Sequence[History]
    ) -> None:
        self.basis = sweep.basis
        self._sweep = sweep
        self._loads = loads
        self._is_level = is_level
        self._steady, self.changes = steady_and_changing(histories, self.basis.grid)

    def steady_inputs(self, background: float) -> Array:
        """Return the part of each input that does not change, shape (s,)."""
        return np.asarray(self._steady - background * self._is_level)

    def inputs(self, background: float) -> Array:
        """Return the inputs on the grid, shape (s, nodes), with the basis's own error, which a fixed wall magnifies."""
        one = self.basis.values @ self.basis.constant
        return np.outer(self.steady_inputs(background), one) + self.changes

    @cached_property
    def driven_by_changes(self) -> State:
        """What the inputs' `changes`, shape (s, nodes), do from a state of zero."""
        return driven(self._sweep, self._loads, self.changes)

    def state(self, excitation: Excitation, background: float, near: State | None = None) -> State:
        """Make one run, with the known inputs on. A perturbed sweep starts from the same run that it is `near`."""
        basis = self.basis
        steady = np.outer(basis.constant, self._loads @ self.steady_inputs(background))
        loads = excitation.loads + steady[..., None]
        if near is not None and isinstance(self._sweep, PerturbedSweep):
            modes = self._sweep.forward(excitation.initial, loads, guess=near.coefficients.T[: basis.size, :, None])
        else:
            modes = self._sweep.forward(excitation.initial, loads)
        U = modes[..., 0].T
        # The basis holds all but the finest detail of the initial state, which fades at once.
        at_zero = State(excitation.initial[:, 0] - U @ basis.start, basis.instant)
        released = [State(modes[..., 0].T, functions) for modes, functions in self._released(excitation)]
        return State.sum(State(U, basis.values), at_zero, self.driven_by_changes, *released)

    def unforced(self, excitation: Excitation) -> list[tuple[Array, Array]]:
        """Make all the runs with the known inputs off.

        Returns pairs of modes, shape (N, n, c), and their functions on the grid, (nodes, N). They add up to u.
        """
        modes = self._sweep.forward(excitation.initial, excitation.loads)
        return [(modes, self.basis.values), *self._released(excitation)]

    def _released(self, excitation: Excitation) -> list[tuple[Array, Array]]:
        return [(self._sweep.forward(amount), self.basis.convolved(rate)) for amount, rate in excitation.releases]
