"""What a model returns."""

from dataclasses import dataclass, field
from typing import Any

from ..base.validation import Array
from ..problem.time_basis import UnitBasis

FLIPPED_FLUX = (
    "The data fit better with the flux's sign flipped, unless the body really is heated from outside. The flux is "
    "A grad u . n with n pointing outward, so it is negative where heat leaves: a heat-flux sensor's outward q "
    "becomes -q/(density x specific heat)."
)


@dataclass(frozen=True)
class Solution:
    """A solution on a finite-element space, less its background.

    Attributes
    ----------
    coefficients : U, shape (n, N), in `basis`
    initial : f, shape (n,)
    chosen : the settings that the model chose itself
    std : the standard deviation of f at the nodes, shape (n,), if the model gives one
    lcurve : rows of (epsilon, misfit, norm of f), if the model gives them
    warnings : those about this record alone
    """

    basis: UnitBasis
    background: float
    coefficients: Array
    initial: Array
    misfits: dict[str, float]
    chosen: dict[str, Any] = field(default_factory=dict)
    std: Array | None = None
    lcurve: Array | None = None
    warnings: tuple[str, ...] = ()
