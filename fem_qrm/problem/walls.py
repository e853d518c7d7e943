"""Known conditions on parts of the boundary."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..base.errors import InputError
from ..base.validation import positive_number
from .history import Level, parse_level


@dataclass(frozen=True)
class Insulated:
    """A wall that nothing crosses: A grad u . n = 0. The string ``"insulated"`` means the same."""


@dataclass(frozen=True)
class Fixed:
    """A wall held at a known value.

    Parameters
    ----------
    value : float, function of t, formula in t, or Series
    """

    value: Any = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", parse_level("The value of a fixed wall", self.value))


@dataclass(frozen=True)
class Robin:
    """A wall that exchanges with its surroundings: A grad u . n = -coefficient (u - ambient).

    Parameters
    ----------
    coefficient : float
        The heat transfer coefficient in W/(m^2 K) if the operator has a capacity. Otherwise it is a length per time:
        that coefficient over density times specific heat.
    ambient : float, function of t, formula in t, or Series
    """

    coefficient: float
    ambient: Any = 0.0

    def __post_init__(self) -> None:
        coefficient = positive_number("The coefficient of a Robin wall", self.coefficient, allow_zero=True)
        object.__setattr__(self, "coefficient", coefficient)
        object.__setattr__(self, "ambient", parse_level("The ambient value of a Robin wall", self.ambient))


@dataclass(frozen=True)
class Neumann:
    """A wall with a known flux: A grad u . n = flux, which is positive where heat enters.

    Parameters
    ----------
    flux : float, function of t, formula in t, or Series
        In W/m^2 if the operator has a capacity.
    """

    flux: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "flux", parse_level("The flux of a Neumann wall", self.flux))


Wall = Insulated | Fixed | Robin | Neumann

# The key None stands for the whole boundary.
Walls = dict[str | None, Wall]


def parse_walls(given: Any) -> Walls:
    """Return walls by boundary tag, from one wall or a dict of them."""
    if given is None:
        return {}
    if isinstance(given, Mapping):
        return {None if tag is None else str(tag): _wall(wall) for tag, wall in given.items()}
    return {None: _wall(given)}


def _wall(given: Any) -> Wall:
    if isinstance(given, Wall):
        return given
    if isinstance(given, str) and given.lower() == "insulated":
        return Insulated()
    raise InputError(
        f"A wall must be 'insulated', Fixed(value), Robin(coefficient, ambient) or Neumann(flux), got {given!r}."
    )


def outside_level(wall: Wall) -> Level:
    """Return the level that a wall draws the body towards; 0 if it has none."""
    return wall.value if isinstance(wall, Fixed) else wall.ambient if isinstance(wall, Robin) else 0.0  # type: ignore[no-any-return]


def exchanges(wall: Wall) -> bool:
    """Tell whether a wall draws the body towards a level."""
    return isinstance(wall, Fixed) or (isinstance(wall, Robin) and wall.coefficient > 0)
