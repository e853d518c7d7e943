"""The one assembly of operator, walls and loads: M u' + K u = sum of load * input(t)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..base.errors import warn
from ..base.validation import Array
from ..elements.loads import load_of
from ..elements.quadrature import integration
from ..elements.space import Space
from ..elements.weak_operator import WeakOperator, weak_operator
from ..meshing.body import Body
from ..problem.history import Level, Unknown, require_logged_throughout
from ..problem.walls import Neumann, Walls, wall_input
from .changing.terms import Change, WeightedSum, changes_of_operator, changes_of_walls
from .drift import inflow_exchange, wall_layers
from .history import History
from .walls import WallTerms, wall_terms

NO_HEATING = "The pattern of a heating is zero on the whole mesh. Check its units and origin."


@dataclass(frozen=True)
class System:
    """The semi-discrete equation for u less a constant background.

    Attributes
    ----------
    loads, inputs : a column, shape (n, s), for each wall, the ambient and each heating, and what drives it
    is_level : which inputs are values of u, and so count from the background. The others are powers.
    changes : what coefficients that change in time add to K and to the loads
    """

    M: sparse.csr_array
    K: sparse.csr_array
    walls: WallTerms
    loads: Array
    inputs: list[Level]
    is_level: Array
    changes: tuple[Change, ...] = ()

    @classmethod
    def assemble(
        cls, space: Space, body: Body, walls: Walls, takes_inflow: bool = False, operator: WeakOperator | None = None
    ) -> "System":
        """`takes_inflow` makes the input on an open boundary flux + exchange * u, as `inflow_exchange` explains.

        The `operator` may be given, if it has been assembled already.
        """
        operator = operator or weak_operator(space, body)
        terms = wall_terms(space, body, walls)
        through_walls = integration(space.facet_basis) @ np.repeat(
            terms.drives(len(walls)), space.facet_basis.dx.shape[1], axis=0
        )
        if takes_inflow:
            terms = replace(terms, exchange=np.where(terms.known, terms.exchange, inflow_exchange(space, body)))
        K = sparse.csr_array(
            operator.K + terms.matrix(space) + (0.0 if body.schedule else wall_layers(space, body, terms))
        )
        # The transport of a constant is -(c, v).
        loads = np.column_stack([through_walls, operator.transport @ space.one])
        inputs = list(map(wall_input, walls.values()))
        is_level = np.array([*(not isinstance(wall, Neumann) for wall in walls.values()), True])
        changes = changes_of_walls(space, terms, loads)
        changes += changes_of_operator(space, body, terms, operator, len(walls)) if body.schedule else []
        system = cls(operator.M, K, terms, loads, [*inputs, body.ambient], is_level, tuple(changes))
        for pattern, history in body.heating:
            load = load_of(space, pattern)
            if not load.any():
                warn(NO_HEATING)
            system = system.with_source(load, history)
        return system

    def with_source(self, load: Array, history: Level) -> "System":
        return replace(
            self,
            loads=np.column_stack([self.loads, load]),
            inputs=[*self.inputs, history],
            is_level=np.append(self.is_level, False),
        )

    def with_fair_mass(self, space: Space) -> "System":
        """Waves decay too fast with P1's mass matrix and too slowly with the lumped one. Their mean is far nearer."""
        if space.degree > 1:
            return self
        return replace(self, M=sparse.csr_array(self.M + sparse.diags_array(self.M.sum(axis=1))) / 2)

    def without_unknowns(self) -> "System":
        """Hold each unknown input at zero, or at the background if it is a level. Its load stays."""
        is_unknown = np.array([isinstance(level, Unknown) for level in self.inputs])
        inputs = [0.0 if is_off else level for level, is_off in zip(self.inputs, is_unknown, strict=True)]
        return replace(self, inputs=inputs, is_level=self.is_level & ~is_unknown)

    def weights(self, start: float, length: float) -> list[History]:
        """Return those of the changes over a window on the record's clock."""
        return [History(change.weight, start, length) for change in self.changes]

    def K_for(self, weights: Array) -> sparse.csr_array:
        """Return K for some weights of the changes, shape (J,)."""
        return self._whole_K(np.r_[1.0, weights]) if self.changes else self.K

    def load_for(self, inputs: Array, weights: Array) -> Array:
        """Return the load, shape (n, ...), of some inputs, shape (s, ...), for some weights of the changes."""
        load = self.loads @ inputs
        for change, weight in zip(self.changes, weights, strict=True):
            load += np.multiply.outer(change.load, weight * inputs[change.column])
        return np.asarray(load)

    @cached_property
    def _whole_K(self) -> WeightedSum:
        return WeightedSum([self.K, *(change.K for change in self.changes)], self.K.shape)

    def histories(self, start: float, length: float) -> list[History]:
        """Return the inputs over a window on the record's clock."""
        return [
            History(level, start, length) if is_level else power_history(level, start, length)
            for level, is_level in zip(self.inputs, self.is_level, strict=True)
        ]


def power_history(power: Level, start: float, length: float) -> History:
    """Return the history of a heating or of a wall's flux."""
    require_logged_throughout(
        "a heating or a wall's flux", power, start, start + length, ", with zeros where it was off"
    )
    return History(power, start, length)
