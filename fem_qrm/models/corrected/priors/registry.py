"""The priors, by the name that a user gives."""

from .prior import ChoosePrior
from .smooth import smooth
from .spots.prior import spots
from .total_variation import flat_tops, total_variation

PRIOR_BY_NAME: dict[str, ChoosePrior] = {"smooth": smooth, "spots": spots, "tv": total_variation, "flat": flat_tops}
