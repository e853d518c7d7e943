"""Known walls as terms of the weak form."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..base.errors import InputError, nearest_hint
from ..base.validation import Array
from ..elements.quadrature import at_quadrature, cell_heights, integration, normal_diffusivity
from ..elements.space import Space
from ..meshing.body import Body
from ..problem.changes.tables import marked_times, tabulated
from ..problem.history import Series, require_logged_throughout
from ..problem.operator import Operator, changing_terms, followed_series, has_capacity
from ..problem.walls import OPEN_BOUNDARY, Fixed, Insulated, Neumann, Robin, Walls, depends_on_t, transfer_coefficient

# A fixed wall is a Robin wall this many times stiffer than its cell. Its flux then needs no special recovery.
_FIXED_STIFFNESS = 1e5


@dataclass(frozen=True)
class WallTerms:
    """On facets with `known` set, flux = drive * input - exchange * u. Arrays follow `Body.boundary`.

    `owners` gives the position of each facet's wall, or -1. The input is that wall's level or flux. Where a wall's
    coefficient changes, these hold its mean, and the flux is multiplied by the `gains` at its position.
    """

    facets: Array
    known: Array
    fixed: Array
    exchange: Array
    drive: Array
    owners: Array
    gains: Mapping[int, Series]

    def only(self, number: int) -> "WallTerms":
        """Return the terms with no exchange but that of one wall."""
        return replace(self, exchange=self.exchange * (self.owners == number))

    def gains_at(self, places: Array, times: Array) -> Array:
        """Return those at some places in these arrays and some times on the record's clock, shape (m, k)."""
        if not self.gains:
            return np.broadcast_to(1.0, (len(places), len(times)))
        found = np.ones((len(places), len(times)))
        for number, gain in self.gains.items():
            found[self.owners[places] == number] = gain(times)
        return found

    def matrix(self, space: Space) -> sparse.csr_array:
        """(exchange u, v) on the boundary."""
        if not self.exchange.any():
            return sparse.csr_array((space.size, space.size))
        exchange = np.repeat(self.exchange, space.facet_basis.dx.shape[1])
        return sparse.csr_array(
            integration(space.facet_basis) @ sparse.diags_array(exchange) @ at_quadrature(space.facet_basis)
        )

    def drives(self, count: int) -> Array:
        """Return the flux that each of `count` inputs, the walls' first, adds on each facet: shape (facets, count)."""
        return np.asarray(self.drive[:, None] * (self.owners[:, None] == np.arange(count)))

    def position(self, facets: Array) -> Array:
        """Return where mesh facets stand in these arrays."""
        return np.searchsorted(self.facets, facets)


def wall_owners(body: Body, walls: Walls) -> Array:
    """Return, for each boundary facet, the position in `walls` of its wall, or -1."""
    facets = body.boundary
    tags = body.mesh.boundaries or {}
    owners = np.full(len(facets), -1)
    names = list(walls)
    for number, (name, wall) in enumerate(walls.items()):
        if name == OPEN_BOUNDARY and name not in tags:
            owners[owners < 0] = number
            continue
        if name is not None and name not in tags:
            raise InputError(f"walls names the boundary {name!r}, which the mesh lacks. {nearest_hint(name, tags)}")
        chosen = np.ones(len(facets), dtype=bool) if name is None else np.isin(facets, tags[name])
        if name is not None and not chosen.any() and np.isin(tags[name], body.mesh.boundary_facets()).any():
            if not isinstance(wall, Insulated):
                raise InputError(f"walls names {name!r}, which is the axis and has no area. Leave it out.")
        elif not chosen.any():
            raise InputError(f"walls names {name!r}, which lies inside the body. Name a part of the boundary.")
        for other in np.unique(owners[chosen]):
            if other >= 0 and walls[names[other]] != wall:
                raise InputError(f"The walls {names[other]!r} and {name!r} overlap and differ. Name only one.")
        owners[chosen] = number
    return owners


def wall_terms(space: Space, body: Body, walls: Walls) -> WallTerms:
    """Return the scaled terms of walls that are given in the user's units."""
    owners = wall_owners(body, walls)
    exchange = np.zeros(len(owners))
    gains: dict[int, Series] = {}
    for number, wall in enumerate(walls.values()):
        if isinstance(wall, Fixed | Robin):
            stiffest = fixed_exchange(space, body)
            largest = stiffest / body.flux_scale
            mean, gain = (np.inf, None) if isinstance(wall, Fixed) else _linear_transfer(wall, body, largest)
            exchange[owners == number] = min(mean * body.flux_scale, stiffest)
            gains |= {number: gain} if gain else {}
    fixed = np.array([isinstance(wall, Fixed) for wall in walls.values()] + [False])[owners]
    has_flux = np.array([isinstance(wall, Neumann) for wall in walls.values()] + [False])[owners]
    return WallTerms(body.boundary, owners >= 0, fixed, exchange, exchange + body.flux_scale * has_flux, owners, gains)


def fixed_exchange(space: Space, body: Body) -> float:
    """Return the scaled coefficient of the Robin wall that stands for a fixed one."""
    facet_basis = space.facet_basis
    return float(_FIXED_STIFFNESS * (normal_diffusivity(facet_basis, body) / cell_heights(facet_basis, body)).mean())


def is_changing(body: Body, walls: Walls) -> bool:
    """Tell whether any coefficient changes within the body's span."""
    return bool(body.schedule or flux_factors(body, walls))


def flux_factors(body: Body, walls: Walls) -> list[Series]:
    """Return series of about unit size that jump when the flux does: with a wall's coefficient, or with A."""
    timed = [wall for wall in walls.values() if isinstance(wall, Robin) and depends_on_t(wall)]
    weights = body.schedule.weights if body.schedule and "A" in changing_terms(body.operator) else ()
    gains = [gain for wall in timed if (gain := _linear_transfer(wall, body)[1])]
    return gains + [Series(weight.times, 1 + weight.values) for weight in weights]


def coefficient_logs(operator: Operator, walls: Walls) -> list[Series]:
    """Return the series that A, b, c and the walls' coefficients follow."""
    stated = [wall.coefficient for wall in walls.values() if isinstance(wall, Robin)]
    return [series for _, series in followed_series(operator)] + [one for one in stated if isinstance(one, Series)]


def _linear_transfer(wall: Robin, body: Body, largest: float = np.inf) -> tuple[float, Series | None]:
    """Return the mean of a wall's coefficient, and if that changes its ratio to that, with none over `largest`."""
    if wall.emissivity and not has_capacity(body.operator):
        raise InputError(
            "A wall radiates in W/m^2, but the operator has no capacity. Give it the conductivity as A, and density "
            "times specific heat as capacity."
        )
    middle = body.linearisation.middle

    def transfer(times: Array) -> Array:
        return transfer_coefficient(wall, np.full(len(times), middle), middle, times)

    if not depends_on_t(wall):
        return float(transfer(np.zeros(1))[0]), None
    require_logged_throughout("a Robin wall's coefficient", wall.coefficient, *body.span)
    table = tabulated(lambda times: transfer(times).clip(max=largest), body.span, marked_times(wall.coefficient))
    if not np.ptp(table.values):
        return float(table.values[0]), None
    mean = float(np.trapezoid(table.values, table.times) / np.ptp(table.times))
    return mean, table * (1 / mean)
