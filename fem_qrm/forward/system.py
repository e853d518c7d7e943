"""The one assembly of operator, walls and loads: M u' + K u = load."""

from dataclasses import dataclass
from functools import cached_property

from scipy import sparse

from ..base.validation import Array
from ..elements.quadrature import integration, quadrature_points
from ..elements.space import Space
from ..elements.weak_operator import WeakOperator, weak_operator
from ..meshing.body import Body
from ..problem.walls import Walls
from .walls import WallTerms, wall_terms


@dataclass(frozen=True)
class System:
    """The semi-discrete equation on a space, with the walls' exchange in K."""

    space: Space
    operator: WeakOperator
    walls: WallTerms
    exchange: sparse.csr_array
    growth: Array  # (c, v)

    @classmethod
    def assemble(cls, space: Space, body: Body, walls: Walls) -> "System":
        terms = wall_terms(space, body, walls)
        growth = integration(space.cells) @ body.c(*quadrature_points(space.cells)).ravel()
        return cls(space, weak_operator(space, body), terms, terms.matrix(space), growth)

    @property
    def M(self) -> sparse.csr_array:
        return self.operator.M

    @cached_property
    def K(self) -> sparse.csr_array:
        return sparse.csr_array(self.operator.K + self.exchange)

    def steady_load(self, background: float) -> Array:
        """Return what the walls and the growth add to the equation for u - background."""
        return integration(self.space.rim) @ self.walls.inflow(self.space, background) + background * self.growth
