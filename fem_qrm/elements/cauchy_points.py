"""Where on the true boundary an element takes its Cauchy data."""

from functools import cached_property

import numpy as np

from ..base.validation import Array
from ..meshing.body import Body
from ..meshing.boundary.neighbourhoods import Sites
from .quadrature import flat_points
from .space import Space


class CauchyPoints:
    """The projections of the facets' quadrature points on the true boundary. They are found when asked for."""

    def __init__(self, space: Space, body: Body) -> None:
        self._body = body
        self._points = flat_points(space.facet_basis)
        self._facets = np.repeat(space.facet_basis.find, space.facet_basis.dx.shape[1])

    def __len__(self) -> int:
        return len(self._points)

    def __getitem__(self, chosen: Array | slice) -> Sites:
        return self._body.sites(self._points[chosen], self._facets[chosen])

    @cached_property
    def stretches(self) -> Array:
        boundary = self._body.true_boundary
        return boundary.stretch_of(self._facets) if boundary else self._facets
