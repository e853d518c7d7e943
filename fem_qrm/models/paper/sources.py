"""The known right-hand side of L U - capacity S U = c (background - ambient) - heating."""

import numpy as np

from ...base.validation import Array
from ...elements.projection import cellwise_projection
from ...elements.quadrature import capacity_at, quadrature_points
from ...elements.residual import Residual
from ...forward.history import History
from ...forward.system import power_history
from ...planning.setup import Setup


class Sources:
    """Each term is a pattern in space, times a history in the paper's basis."""

    def __init__(self, setup: Setup, residual: Residual) -> None:
        body, cells, window = setup.body, setup.space.cells, setup.window
        self._basis = basis = window.basis
        patterns = [body.c(*quadrature_points(cells))]
        histories = [History(body.operator.ambient or 0.0, window.start, window.length)]
        for pattern, power in body.heating:
            patterns.append(-cellwise_projection(setup.space, pattern))
            histories.append(power_history(power, window.start, window.length))
        self._constant = basis.weights @ basis(basis.nodes)
        self._modes = np.array(
            [history.moments(basis) if history.varies else history.first * self._constant for history in histories]
        )
        self._loads = None
        if any(pattern.any() for pattern in patterns):
            values = np.array(patterns).reshape(len(patterns), -1).T
            self._loads = residual.source_load(values)
            self._products = values.T * (cells.dx / capacity_at(cells, body)).ravel() @ values

    def load(self, background: float) -> tuple[Array | float, float]:
        """Return what the source adds to the normal equations, shape (r, N), and its squared norm."""
        if self._loads is None:
            return 0.0, 0.0
        modes = self._modes.copy()
        modes[0] -= background * self._constant
        against_L, against_I = self._loads
        return against_L @ modes - against_I @ modes @ self._basis.S, float(np.vdot(modes, self._products @ modes))
