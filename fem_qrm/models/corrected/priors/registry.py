"""The priors, by the name that a user gives."""

from collections.abc import Callable

from .prior import LeastSquares, Prior
from .smooth import smooth
from .total_variation import total_variation

PRIOR_BY_NAME: dict[str, Callable[[LeastSquares], Prior]] = {"smooth": smooth, "tv": total_variation}
