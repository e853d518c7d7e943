"""Numbers with their standard deviations, as a user gets them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.errors import with_error
from ..base.validation import Array


@dataclass(frozen=True, repr=False)
class Estimate:
    """A guessed coefficient, as the record would have it.

    Attributes
    ----------
    name : str
    factor, std : float
        What the guess must be multiplied by, and the standard deviation of that. NaN if the record cannot tell.
    guess : float or None
        The guess, if it is one number.
    """

    name: str
    factor: float
    std: float
    guess: float | None

    @property
    def value(self) -> float | None:
        """The estimate in the units of the guess, if that is one number."""
        return None if self.guess is None else self.factor * self.guess

    def __repr__(self) -> str:
        if np.isnan(self.factor):
            return f"{self.name} cannot be told from this record"
        times = f"{with_error(self.factor, self.std)} times the guess"
        if self.guess is None:
            return f"{self.name} is {times}"
        return f"{self.name} = {with_error(self.factor * self.guess, self.std * abs(self.guess))} ({times})"


@dataclass(frozen=True, repr=False)
class Quantity:
    """A number or a point that is worked out from f.

    Attributes
    ----------
    value : float, or ndarray of shape (d,)
    std : the same, or None
        Its standard deviation. Only the corrected model gives one.
    position : Quantity or None
        For a peak, where it is.
    resolution : float or None
        For a peak that is only a lower bound, the full width at half height below which the record resolves nothing
        there. The standard deviation then holds only for a spot that wide.
    """

    value: Any
    std: Any = None
    position: "Quantity | None" = None
    resolution: float | None = None

    def __float__(self) -> float:
        return float(self.value)

    def __repr__(self) -> str:
        if np.ndim(self.value):
            deviations = [None] * len(self.value) if self.std is None else self.std
            return f"({', '.join(map(with_error, self.value, deviations))})"
        bound = " or beyond" if self.resolution else ""
        return with_error(self.value, self.std) + bound + (f" at {self.position}" if self.position else "")


@dataclass(frozen=True, eq=False, repr=False)
class Spot:
    """One compact source, as ``prior="spots"`` finds it.

    Attributes
    ----------
    position : Quantity, shape (d,)
        Its centre, or the nearest point of the body if that lies outside.
    peak : Quantity
        The value of f there, with the background. It has a `resolution` if it is only a lower bound.
    widths : Quantity, shape (d,)
        Its full widths at half height along its own axes, from the widest on.
    amount : Quantity
        Its share of `Result.total`, which is negative for a cold spot.
    axes : ndarray, shape (d, d)
        The direction of each width, in rows.
    """

    position: Quantity
    peak: Quantity
    widths: Quantity
    amount: Quantity
    axes: Array

    def __repr__(self) -> str:
        return f"Spot(position={self.position}, peak={self.peak}, widths={self.widths}, amount={self.amount})"
