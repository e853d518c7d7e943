"""The priors that a user can name."""

from ....base.validation import one_of
from .prior import Prior
from .smooth import Smooth
from .spots.prior import Spots
from .total_variation import FlatTops, TotalVariation

PRIORS: tuple[type[Prior], ...] = (Smooth, Spots, TotalVariation, FlatTops)


def prior_named(name: str) -> type[Prior]:
    by_name = {prior.name: prior for prior in PRIORS}
    return by_name[one_of("prior", name, by_name)]
