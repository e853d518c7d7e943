"""Numbers with their standard deviations, as a user gets them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..base.errors import InputError, with_error
from ..base.validation import Array, finite_number
from .distribution import Distribution

# An interval is printed if one of its ends is this many deviations from where a reader would put it.
_SKEWED = 0.5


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
class StartEstimate(Estimate):
    """The start, as the record would have it. `value`, `std` and `guess` are times, and `factor` is 1.

    Attributes
    ----------
    bounds : (earliest, latest), or None
        Given if the record allows a wide range of starts. Each is None where only the stated doubt limits that.
    """

    time: float
    bounds: tuple[float | None, float | None] | None

    @property
    def value(self) -> float:
        return self.time

    def __repr__(self) -> str:
        text = f"start = {with_error(self.time, self.std)}"
        if self.bounds is None:
            return text
        limits = [
            f"no {side} than {with_error(bound, self.std).partition(' ')[0]}"
            for side, bound in zip(("earlier", "later"), self.bounds, strict=True)
            if bound is not None
        ]
        return f"{text}; the record says " + (f"only that it was {' and '.join(limits)}" if limits else "nothing of it")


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
    doubts : dict
        The part of `std` that each cause accounts for, from the largest down: an estimate by its name, a stated "gain"
        or "position", and "record" for the noise and all that the sensors cannot see. They add in squares. For a
        point, each is a length. It is empty if no doubt about the input was stated.
    """

    value: Any
    std: Any = None
    position: "Quantity | None" = None
    resolution: float | None = None
    doubts: dict[str, float] = field(default_factory=dict, compare=False)
    # One for each coordinate, if they are not normal.
    _distributions: tuple[Distribution, ...] = field(default=(), compare=False)

    def interval(self, probability: float = 0.95) -> tuple[Any, Any]:
        """Return the range that holds the true number with some probability, leaving as much above as below.

        It need not be symmetric about `value`: a peak is far more often higher than lower.

        Parameters
        ----------
        probability : float
            Between 0 and 1.

        Returns
        -------
        low, high : float, or ndarray of shape (d,)

        Examples
        --------
        >>> low, high = qrm.Quantity(10.0, 1.0).interval(0.95)
        >>> round(low, 2), round(high, 2)
        (8.04, 11.96)
        """
        probability = finite_number("probability", probability)
        if not 1e-9 < probability < 1 - 1e-9:
            raise InputError(f"probability must lie between 0 and 1, such as 0.95; got {probability:g}.")
        if self.std is None:
            raise InputError("This number has no error bar, and so no interval. Use model='corrected'.")
        distributions = self._distributions or [Distribution.normal(std) for std in np.atleast_1d(self.std)]
        low, high = (
            self.value + np.reshape([one.quantile(share) for one in distributions], np.shape(self.value))
            for share in ((1 - probability) / 2, (1 + probability) / 2)
        )
        return (low, high) if np.ndim(self.value) else (float(low), float(high))

    def __float__(self) -> float:
        return float(self.value)

    def __repr__(self) -> str:
        if np.ndim(self.value):
            deviations = [None] * len(self.value) if self.std is None else self.std
            return f"({', '.join(map(with_error, self.value, deviations))})"
        return in_words(self) + (f" at {self.position}" if self.position else "")


def in_words(number: Quantity, unit: str = "") -> str:
    """Return a number with its error bar, and with its interval if two deviations would mislead."""
    text = with_error(number.value, number.std) + unit + " or beyond" * bool(number.resolution)
    if not (number.std and np.isfinite(number.std)):
        return text
    ends = np.array(number.interval(0.95))
    if np.abs((ends - number.value) / number.std - [-2, 2]).max() < _SKEWED:
        return text
    low, high = (with_error(end, number.std).partition(" ")[0] for end in ends)
    return f"{text} (95%: {low} to {high})"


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
