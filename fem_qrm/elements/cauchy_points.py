"""Where on the true boundary an element takes its Cauchy data."""

from functools import cached_property

import numpy as np

from ..base.validation import Array
from ..meshing.body import Body
from ..meshing.boundary.neighbourhoods import Sites
from .quadrature import flat_points
from .space import Space


class CauchyPoints:
    """The feet on the true boundary of the quadrature points of `space.rim`. They are found when they are asked for."""

    def __init__(self, space: Space, body: Body) -> None:
        self._body = body
        self._points = flat_points(space.rim)
        self._facets = np.repeat(space.rim.find, space.rim.dx.shape[1])

    def __len__(self) -> int:
        return len(self._points)

    def __getitem__(self, chosen: Array | slice) -> Sites:
        return self._body.sites(self._points[chosen], self._facets[chosen])

    @cached_property
    def stretches(self) -> Array:
        boundary = self._body.true_boundary
        return boundary.stretch_of(self._facets) if boundary else self._facets
