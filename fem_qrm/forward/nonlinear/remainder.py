"""What a nonlinear equation has beyond its linearisation: M u' + K u = loads + remainder(t, u, u')."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ...base.validation import Array
from ...elements.quadrature import at_quadrature, quadrature_points
from ...elements.space import Space
from ...meshing.body import Body
from ...problem.history import Level, level_at
from ...problem.operator import changing_terms, nonlinear_terms
from ...problem.walls import Robin, Walls, depends_on_u, transfer_coefficient
from ..walls import WallTerms

# Laws are differentiated over this share of the range of u.
_NUDGE = 1e-6


class Reaction:
    """The reaction less its linear part, at some points, for u less a `background` and scaled times from `start`."""

    def __init__(self, body: Body, where: tuple[Array, Array], background: float, start: float) -> None:
        self._body = body
        self._where = where
        self._background = background
        self._start = start
        self._slope = body.reaction_slope(*where)

    def __call__(self, t: float, u: Array) -> Array:
        body = self._body
        u = u + self._background
        ambient = _level(body.ambient, self._start + body.duration * t)
        return np.asarray(body.reaction(*self._where, u) - self._slope * (u - ambient))


class Remainder:
    """The nonlinear terms in weak form on a Lagrange space, for u less a `background` and scaled times from `start`."""

    def __init__(
        self, space: Space, body: Body, walls: Walls, terms: WallTerms, background: float, start: float
    ) -> None:
        self._body = body
        self._background = background
        self._start = start
        self._terms = terms
        self._names = nonlinear_terms(body.operator)
        self._wall_laws = {
            number: wall for number, wall in enumerate(walls.values()) if isinstance(wall, Robin) and depends_on_u(wall)
        }
        cells = space.cells
        facet_basis = space.facet_basis
        x, numbers = quadrature_points(cells)
        self._where = x.reshape(len(x), -1), np.repeat(numbers, x.shape[2])
        self._values = at_quadrature(cells)
        self._dx = cells.dx.ravel()
        if "reaction" in self._names:
            self._reaction = Reaction(body, self._where, background, start)
        if "capacity" in self._names:
            self._held_capacity = body.capacity(*self._where)
        if "A" in self._names:
            self._held_A = body.A(*self._where)
            self._slopes = [at_quadrature(cells, lambda u, i=i: u.grad[i]) for i in range(body.dim)]
        if self._wall_laws:
            self._trace = at_quadrature(facet_basis)
            self._ds = facet_basis.dx.ravel()
            self._rim_places = np.repeat(np.arange(len(facet_basis.dx)), facet_basis.dx.shape[1])

    def time(self, t: float) -> float:
        """Return a scaled time on the record's clock."""
        return self._start + self._body.duration * t

    def load(self, t: float, u: Array, rate: Array) -> Array:
        """Return (source, v) - (flux, grad v) + (what the walls' laws bring in, v) on the boundary, shape (n,)."""
        load = np.zeros(len(u))
        if self._names:
            values = self._values @ u
            load += self._values.T @ (self._dx * self._source(t, self._values @ rate, values))
        if "A" in self._names:
            flux = self._flux(t, [slope @ u for slope in self._slopes], values)
            load -= sum(slope.T @ (self._dx * part) for slope, part in zip(self._slopes, flux, strict=True))
        if self._wall_laws:
            load += self._trace.T @ (self._ds * self.through_walls(t, self._rim_places, self._trace @ u))
        return np.asarray(load)

    def jacobians(self, t: float, u: Array, rate: Array) -> tuple[Any, Any]:
        """Return the sparse derivatives of `load` by u and by its rate."""
        at = self._values
        dx = self._dx
        values = self._values @ u
        by_u = _form(at, [dx * _derivative(partial(self._source, t, at @ rate), values)], [at])
        by_rate = _form(at, [-dx * self._extra_capacity(values)], [at])
        if "A" in self._names:
            extra = self._extra_A(t, values)
            change = _derivative(partial(self._flux, t, [slope @ u for slope in self._slopes]), values)
            for i, tested in enumerate(self._slopes):
                by_u -= _form(tested, [dx * change[i], *dx * extra[i]], [at, *self._slopes])
        if self._wall_laws:
            change = _derivative(partial(self.through_walls, t, self._rim_places), self._trace @ u)
            by_u += _form(self._trace, [self._ds * change], [self._trace])
        return by_u, by_rate

    def through_walls(self, t: float, places: Array, u: Array) -> Array:
        """Return the flux that the linear walls leave out, given u on the facets at `places` on the boundary."""
        body = self._body
        flux = np.zeros(len(u))
        for number, wall in self._wall_laws.items():
            own = self._terms.owners[places] == number
            if own.any():
                values = u[own] + self._background
                time = self.time(t)
                ambient = _level(wall.ambient, time)
                exchange = body.flux_scale * transfer_coefficient(wall, values, ambient, time)
                linear = self._terms.exchange[places[own]] * self._terms.gains_at(places[own], np.array([time]))[:, 0]
                flux[own] = (linear - exchange) * (values - ambient)
        return flux

    def _source(self, t: float, rate: Array, u: Array) -> Array:
        return (self._reaction(t, u) if "reaction" in self._names else 0.0) - self._extra_capacity(u) * rate

    def _extra_capacity(self, u: Array) -> Array:
        if "capacity" not in self._names:
            return np.zeros(len(u))
        return np.asarray(self._body.capacity(*self._where, u + self._background) - self._held_capacity)

    def _extra_A(self, t: float, u: Array) -> Array:
        body = self._body
        held = self._held_A
        if "A" in changing_terms(body.operator):
            body = body.at(self.time(t))
            held = body.A(*self._where)
        return np.asarray(body.A(*self._where, u + self._background) - held)

    def _flux(self, t: float, gradient: list[Array], u: Array) -> Array:
        return np.asarray(np.einsum("ijp,jp->ip", self._extra_A(t, u), gradient))


def _level(level: Level, time: float) -> float:
    return float(level_at(level, np.array([time]))[0])


def _form(test: Any, weights: list[Array], trials: list[Any]) -> Any:
    """Return test^T (sum of weight * trial). All of these matrices have one pattern, with equally long rows."""
    if not np.any(weights):
        return sparse.csr_array((test.shape[1],) * 2)
    entries = sum(
        weight[:, None] * trial.data.reshape(len(weight), -1) for weight, trial in zip(weights, trials, strict=True)
    )
    return test.T @ sparse.csr_array((np.ravel(entries), test.indices, test.indptr), shape=test.shape)


def _derivative(law: Callable[[Array], Array], u: Array) -> Array:
    """Each step is towards the middle of the values, since the law may end just beyond them."""
    step = _NUDGE * (np.ptp(u) or np.abs(u).max() or 1.0) * np.where(u > (u.min() + u.max()) / 2, -1, 1)
    return np.asarray((law(u + step) - law(u)) / step)
