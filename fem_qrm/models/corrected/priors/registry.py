"""The priors, by the name that a user gives."""

from collections.abc import Callable

from .posterior import Choice, PriorProblem
from .smooth import smooth
from .total_variation import total_variation

PRIOR_BY_NAME: dict[str, Callable[[PriorProblem], Choice]] = {"smooth": smooth, "tv": total_variation}
