"""A user's weight on the residual of the paper's model."""

import numpy as np

from ..base.errors import InputError, format_point
from ..base.validation import Array
from ..meshing.body import Body
from ..problem.coefficient import Coefficient

# The normal equations lose as many digits as the weight spans.
_WIDEST_RANGE = 1e16


def sample_weight(weight: Coefficient, body: Body, x: Array, cells: Array) -> Array:
    """Evaluate the weight at scaled points, shape (d, ...), and refuse one that no solve could use."""
    points = body.physical(x)
    values = weight.sample(points, cells, body.mesh.subdomains)
    if values.size and not values.min() > max(values.max() / _WIDEST_RANGE, 0.0):
        where = points.reshape(len(points), -1)[:, np.argmin(values)]
        raise InputError(
            f"weight must be positive, and vary by a factor of under {_WIDEST_RANGE:.0e}. It is {values.min():.3g} at "
            f"{format_point(where)}, and up to {values.max():.3g} elsewhere. Its x is in the mesh's own units."
        )
    return values
