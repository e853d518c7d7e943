"""The one assembly of operator, walls and loads: M u' + K u = sum of load * (level(t) - background)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..base.validation import Array
from ..elements.quadrature import integration
from ..elements.space import Space
from ..elements.weak_operator import weak_operator
from ..meshing.body import Body
from ..problem.history import Level, level_at
from ..problem.walls import Walls
from .drift import inflow_exchange, wall_layers
from .walls import WallTerms, wall_terms


@dataclass(frozen=True)
class System:
    """The semi-discrete equation for u less a constant background.

    Attributes
    ----------
    loads, levels : a column, shape (n, s), for each wall and for the ambient, and the level that drives it
    """

    M: sparse.csr_array
    K: sparse.csr_array
    walls: WallTerms
    loads: Array
    levels: list[Level]

    @classmethod
    def assemble(cls, space: Space, body: Body, walls: Walls, takes_inflow: bool = False) -> "System":
        """`takes_inflow` makes the input on an open boundary flux + exchange * u, as `inflow_exchange` explains."""
        operator, terms = weak_operator(space, body), wall_terms(space, body, walls)
        to_load, points_per_facet = integration(space.rim), space.rim.dx.shape[1]
        loads = [
            to_load @ np.repeat(terms.exchange * (terms.owners == number), points_per_facet)
            for number in range(len(walls))
        ]
        # The transport of a constant is -(c, v).
        loads.append(operator.transport @ space.one)
        if takes_inflow:
            terms = replace(terms, exchange=np.where(terms.known, terms.exchange, inflow_exchange(space, body)))
        K = sparse.csr_array(operator.K + terms.matrix(space) + wall_layers(space, body, terms))
        return cls(operator.M, K, terms, np.column_stack(loads), [*terms.levels, body.operator.ambient or 0.0])

    def histories(self, times: Array, background: float) -> Array:
        """Return what multiplies each load at times on the record's clock, shape (s, k)."""
        return np.array([level_at(level, times) - background for level in self.levels])

    @property
    def varies(self) -> bool:
        """Whether any level changes in time."""
        return any(map(callable, self.levels))
