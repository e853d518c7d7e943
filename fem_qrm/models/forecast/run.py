"""One run of the equation from a state that was found, and what becomes of small errors in that state."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...base.validation import Array
from ...elements.space import Space
from ...forward.drift import is_outflow
from ...forward.history import History
from ...forward.nonlinear.adaptive import Stepping, root_mean_square
from ...forward.nonlinear.remainder import Remainder
from ...forward.sdirk import GAMMA, TABLEAU
from ...forward.system import System
from ...forward.time_grid import Tabulated
from ...forward.walls import fixed_exchange
from ...linalg.frontal_lu import FrontalLU
from ...meshing.body import Body
from ...problem.linearisation import is_nonlinear
from ...problem.release import Release
from ...problem.walls import Walls

# A state that has faded to this share of its first size needs no more digits.
_FADED = 0.01
# Errors need two digits. Their steps double after this many, and are at least and at most these shares of the run.
_STEPS_PER_LENGTH = 2
_ERROR_STEPS = (1 / 128, 1 / 16)


class Run:
    """Follows u less a `background` over the `span` of a body, which is its unit of time.

    Parameters
    ----------
    initial : shape (n,)
    pace : a scaled time over which that changes little
    tolerance : for the error of a step, as a share of the state
    release : f, shape (n,), with its release, if that goes on
    outside : what u is held at where there is no wall, shape (n,). Without it, nothing diffuses through there.
    """

    def __init__(
        self,
        space: Space,
        body: Body,
        walls: Walls,
        background: float,
        initial: Array,
        pace: float,
        tolerance: float,
        release: tuple[Array, Release] | None = None,
        outside: Array | None = None,
    ) -> None:
        self._space = space
        self._body = body
        self._background = background
        self._initial = initial
        self._pace = min(pace, 1.0)
        self._tolerance = tolerance
        self._is_nonlinear = is_nonlinear(body.operator, walls)
        system = System.assemble(space, body, walls, takes_inflow=True).with_fair_mass(space)
        if outside is not None:
            # What a strong current leaves by has no say in u.
            is_held = ~system.walls.known & ~is_outflow(space, body)
            holding = replace(system.walls, exchange=is_held * fixed_exchange(space, body)).matrix(space)
            system = replace(system, K=system.K + holding).with_source(holding @ outside, 1.0)
        if release:
            system = system.with_source(body.duration * (system.M @ release[0]), release[1])
        self._system = system
        self._inputs = system.histories(body.span[0], body.duration)
        self._remainder = Remainder(space, body, walls, system.walls, background, body.span[0])

    @cached_property
    def state(self) -> Tabulated:
        """Maps scaled times, shape (k,), to the state, shape (k, n)."""
        system = self._system

        def inputs(t: float) -> Array:
            now = np.array([min(t, 1.0)])
            return np.array([history(now)[0] for history in self._inputs]) - self._background * system.is_level

        stepping = Stepping(
            system,
            self._remainder,
            self._space.points,
            self._tolerance,
            _FADED * root_mean_square(system, self._initial),
            lambda t, weights: system.load_for(inputs(t), weights),
            inputs=self._inputs,
        )
        moments, states = zip((0.0, self._initial), *stepping.march(self._initial, self._pace / 16), strict=True)
        return Tabulated(stepping.grid(moments), np.array(states))

    def errors(self, initial: Array, source: Array | None) -> Iterator[tuple[float, Array]]:
        """Yield scaled times, and what c errors of the initial state and of any source have become: shape (n, c).

        They obey the equation's linearisation about the `state`, which is held over each step.
        """
        order = self._space.elimination_order
        is_steady = not (self._is_nonlinear or self._system.changes)
        errors = initial
        now = 0.0
        factorised = 0.0
        yield now, errors
        for length in self._error_steps():
            during = now + length * (np.arange(16) + 0.5) / 16
            if length != factorised or not is_steady:
                M, K = self._linearised(during)
                factor = FrontalLU(order.permuted(M + GAMMA * length * K), order)
                factorised = length
            load = 0.0 if source is None else self._body.duration * self._inputs[-1](during).mean() * (M @ source)
            slopes: list[Array] = []
            for row in TABLEAU:
                before = errors + length * sum(weight * slope for weight, slope in zip(row, slopes, strict=False))
                slopes.append(factor.solve((load - K @ before)[order.order])[order.position])
            errors = before + GAMMA * length * slopes[-1]
            now += length
            yield now, errors

    def _error_steps(self) -> Iterator[float]:
        """Powers of two, which share factorisations. They are no longer than the state's typical step."""
        steps = self.state.grid.steps
        typical = np.quantile(steps, 0.5, weights=steps, method="inverted_cdf")
        longest = 2.0 ** np.ceil(np.log2(np.clip(typical, *_ERROR_STEPS)))
        length = min(2.0 ** np.floor(np.log2(self._pace)), longest)
        now = 0.0
        while now < 1:
            if now >= 2 * _STEPS_PER_LENGTH * length and length < longest:
                length *= 2
            now += length
            yield float(length)

    def _linearised(self, during: Array) -> tuple[Array, Array]:
        """Return M and K over a step, given scaled times that are spread evenly over it."""
        system = self._system
        K = system.K_for(np.array([weight(during).mean() for weight in self._weights]))
        if not self._is_nonlinear:
            return system.M, K
        first, last = self.state(during[[0, -1]])
        by_u, by_rate = self._remainder.jacobians(during.mean(), (first + last) / 2, (last - first) / np.ptp(during))
        return system.M - by_rate, K - by_u

    @cached_property
    def _weights(self) -> list[History]:
        return self._system.weights(self._body.span[0], self._body.duration)
