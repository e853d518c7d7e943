"""The Argyris triangle: the strong residual at every quadrature point."""

import numpy as np

from ...meshing.body import Body
from ..local import LocalElement
from ..residual import Residual, Weighting
from ..space import Family, Space
from .strong import strong_residual

# Quintics can follow the Cauchy data closely, so they are held to them harder than other elements.
_BOUNDARY_PENALTY = 1000.0


class Argyris(LocalElement):
    """The quintic triangle with a continuous gradient."""

    maxdeg = 5
    vertex_derivatives = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2))


def _residual(space: Space, body: Body, weighting: Weighting) -> Residual:
    """Return |L U - S U - source|^2 + penalties."""
    return strong_residual(space, body, weighting, _BOUNDARY_PENALTY, np.asarray)


ARGYRIS = Family(
    name="argyris",
    degree=5,
    order=6,
    mixed=False,
    highest_norm="h3",
    element=Argyris,
    residual=_residual,
    unknowns_per_cell={2: 4.5},
    bytes_per_cell={2: 70e3},
    fill=16,
)
