"""Where on the true boundary an element takes its Cauchy data."""

import numpy as np

from ..meshing.body import Body
from ..meshing.boundary.neighbourhoods import Sites
from .quadrature import flat_points
from .space import Space


def cauchy_points(space: Space, body: Body) -> Sites:
    """Return the feet on the true boundary of the quadrature points of `space.rim`, in their order."""
    rim = space.rim
    return body.sites(flat_points(rim), np.repeat(rim.find, rim.dx.shape[1]))
