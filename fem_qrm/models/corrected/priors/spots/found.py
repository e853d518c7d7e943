"""The spots that a search found, with what is needed to say how sure they are."""

from dataclasses import dataclass

import numpy as np

from .....base.validation import Array
from .lattice import Lattice
from .shapes import Shapes


@dataclass(frozen=True)
class FoundSpots:
    """Spots on a lattice whose place x is at the scaled point origin + spacing * x.

    Attributes
    ----------
    usual, spread : the shapes' rows of parameters are usual + spread * (standard normal variables)
    jacobian : how the splines' coefficients move with those variables, shape (r, variables)
    log_bayes_factor : over the stationary fields alone
    is_listed : false for faint ones that only mend the others, as near a wall, shape (m,)
    """

    shapes: Shapes
    lattice: Lattice
    origin: Array
    spacing: float
    usual: Array
    spread: Array
    jacobian: Array
    log_bayes_factor: float
    is_listed: Array

    @property
    def listed_centres(self) -> Array:
        """Scaled points, shape (listed, d)."""
        return np.asarray(self.origin + self.spacing * self.shapes.centres[self.is_listed])
