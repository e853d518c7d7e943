"""The inputs of a problem that are unknown, and where each of them acts."""

from dataclasses import dataclass

import numpy as np

from ...base.errors import InputError
from ...base.validation import Array
from ...forward.walls import wall_owners
from ...meshing import simplices
from ...meshing.body import Body
from ...problem.heating import heating_terms
from ...problem.history import Unknown
from ...problem.operator import Operator
from ...problem.walls import Walls, input_name, wall_input
from ...sensors.surface import Surface

WHOLE_BOUNDARY = "wall"
HEATING = "heating"
# A heating acts where its pattern has this share of its largest size.
_HEATED = 0.1
# Sites stand at most this far apart along a wall, in a body whose longest side is 2.
_SITE_SPACING = {1: 1.0, 2: 0.01, 3: 0.05}


@dataclass(frozen=True)
class Sought:
    """An unknown history.

    Attributes
    ----------
    name : as in `Result.histories`
    quantity : "flux", "value" or "ambient" for a wall, or "heating"
    number : that of its wall, or of its term of the heating
    column : its place among the inputs of a `System`
    """

    name: str
    quantity: str
    number: int
    column: int
    along_wall: bool

    @property
    def is_wall(self) -> bool:
        return self.quantity != HEATING

    def facets(self, body: Body, walls: Walls) -> Array:
        """Return those of its wall."""
        return np.asarray(body.boundary[wall_owners(body, walls) == self.number])

    def area(self, body: Body, walls: Walls) -> float:
        """Return that of its wall, scaled, and as the mesh has it without any symmetry."""
        return float(simplices.measures(body.mesh.p.T[body.mesh.facets[:, self.facets(body, walls)].T]).sum())

    def sites(self, body: Body, walls: Walls) -> Array:
        """Return scaled points all over the place where it acts, shape (p, d)."""
        if self.is_wall:
            surface = Surface(body, self.facets(body, walls), _SITE_SPACING[body.dim])
            return np.vstack([surface.points, surface.centres])
        corners = body.mesh.p[:, body.mesh.t]
        centres = corners.mean(axis=1, keepdims=True)
        x = np.concatenate([centres, (centres + 3 * corners) / 4], axis=1)
        pattern = np.abs(body.heating[self.number][0](x, np.arange(body.mesh.nelements)))
        return np.asarray(x[:, pattern >= _HEATED * pattern.max()].T)


def sought_in(operator: Operator, walls: Walls) -> tuple[Sought, ...]:
    """List the unknown histories: those of the walls, and then those of the heating."""
    sought = []
    for number, (tag, wall) in enumerate(walls.items()):
        if isinstance(level := wall_input(wall), Unknown):
            name = WHOLE_BOUNDARY if tag is None else tag
            sought.append(Sought(name, input_name(wall), number, number, level.along_wall))
    for number, term in enumerate(heating_terms(operator.heating)):
        if isinstance(term.history, Unknown):
            name = HEATING + f":{number}" * (number > 0 or HEATING in walls)
            # The ambient's column comes between.
            sought.append(Sought(name, HEATING, number, len(walls) + 1 + number, False))
    names = [one.name for one in sought]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"Two unknown histories would both be called {twice!r}. Give that boundary another tag.")
    return tuple(sought)
