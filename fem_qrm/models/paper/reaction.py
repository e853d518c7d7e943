"""A reaction on the finite elements of the paper's model."""

from collections.abc import Callable

import numpy as np
from scipy import integrate

from ...base.validation import Array
from ...elements.quadrature import at_quadrature, quadrature_points
from ...elements.residual import Residual
from ...forward.nonlinear.remainder import Reaction
from ...linalg.kronecker import Factor
from ...planning.record import Record
from ...planning.setup import Setup
from ..iteration import Iteration
from ..source_iteration import Bounds, with_reaction


class ReactionIteration:
    """Reuses the linear problem's factorisation."""

    def __init__(self, setup: Setup, residual: Residual, functions: Array | None) -> None:
        self._setup = setup
        self._residual = residual
        self._functions = functions
        self._at_points = at_quadrature(setup.space.cells)
        x, cells = quadrature_points(setup.space.cells)
        self._where = x.reshape(len(x), -1), np.repeat(cells, x.shape[2])

    def added_to(
        self, U: Array, record: Record, factor: Factor, advance: Callable[[float], None]
    ) -> tuple[Array, Iteration]:
        """Return what the reaction adds, in the model's unknowns, to the linear answer U on the mesh, shape (n, N)."""
        setup = self._setup
        basis = self._setup.window.basis
        reaction = Reaction(setup.body, self._where, record.background, setup.window.start)
        linear = self._at_points @ U
        psi = basis(basis.nodes)
        weights = np.sqrt(np.abs(setup.space.cells.dx)).ravel()

        def response(added: Array, bounds: Bounds) -> Array:
            states = np.clip(psi @ (linear + self._sampled(added)).T, *bounds)
            source = np.array([reaction(t, u) for t, u in zip(basis.nodes, states, strict=True)])
            modes = source.T @ (basis.weights[:, None] * psi)
            if self._residual.unseen is not None:
                # The source is the reaction less its part in c, so it must make up for what that part misses.
                modes += setup.body.reaction_slope(*self._where)[:, None] * (self._residual.unseen @ (U + added))
            load = self._residual.load_of_source(basis.S, -modes)
            return factor.solve(load.reshape(-1, 1)).reshape(added.shape)

        def initial(added: Array) -> Array:
            return np.asarray(weights * self._sampled(added @ basis.start))

        shape = self._residual.II.shape[0], basis.size
        return with_reaction(response, initial, weights * (linear @ basis.start), shape, record.value, advance)

    def rise_at_sensors(self, value: Array) -> Array:
        """Return what the reaction alone has added to the first few values of each sensor, shapes (m, k)."""
        body = self._setup.body
        sensors = self._setup.sensors
        where = sensors.feet.T, body.mesh.f2t[0, sensors.facets]
        states = np.nan_to_num(value, nan=body.linearisation.level).T
        rates = np.transpose([body.reaction(*where, u) / body.capacity(*where) for u in states])
        return np.asarray(integrate.cumulative_trapezoid(rates, self._setup.window.s[: len(states)], initial=0))

    def _sampled(self, unknowns: Array) -> Array:
        return np.asarray(self._at_points @ (unknowns if self._functions is None else self._functions @ unknowns))
