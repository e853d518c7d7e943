"""Conditions on parts of the boundary."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import constants

from ..base.errors import InputError
from ..base.validation import Array, finite_number, positive_number
from .changes.wall_law import as_law, coefficient_at, parse_wall_law
from .dependence import OutOfRange
from .history import Level, Unknown, level_at, parse_level


@dataclass(frozen=True)
class Insulated:
    """A wall that nothing crosses: A grad u . n = 0. The string ``"insulated"`` means the same."""


@dataclass(frozen=True)
class Fixed:
    """A wall held at a value.

    Parameters
    ----------
    value : float, function of t, formula in t, Series, or Unknown
    """

    value: Any = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", parse_level("The value of a fixed wall", self.value, may_be_unknown=True))


@dataclass(frozen=True, repr=False)
class Robin:
    """A wall that exchanges with its surroundings: A grad u . n = -coefficient (u - ambient).

    Parameters
    ----------
    coefficient : float, Series, or formula or function of t and u
        The heat transfer coefficient in W/(m^2 K) if the operator has a capacity. Otherwise it is a length per time:
        that coefficient over density times specific heat. It may jump in time. A function that depends on the wall's
        own value names it ``u``, which makes the equation nonlinear.
    ambient : float, function of t, formula in t, Series, or Unknown
    emissivity : float
        The wall also radiates to the ambient, by the law of Stefan and Boltzmann. That needs SI units, and an operator
        with a capacity.
    absolute_zero : float
        Needed with an emissivity: -273.15 if u is in degrees Celsius, and 0 if it is in kelvin.
    """

    coefficient: Any
    ambient: Any = 0.0
    emissivity: float = 0.0
    absolute_zero: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.coefficient, Unknown):
            raise InputError(
                "A Robin wall needs its coefficient. To find that over time, give the wall as Neumann(Unknown()), and "
                "ask its history for transfer_coefficient(ambient)."
            )
        object.__setattr__(self, "coefficient", parse_wall_law(self.coefficient))
        object.__setattr__(
            self, "ambient", parse_level("The ambient value of a Robin wall", self.ambient, may_be_unknown=True)
        )
        object.__setattr__(self, "emissivity", positive_number("emissivity", self.emissivity, allow_zero=True))
        if self.emissivity > 1:
            raise InputError(f"emissivity must lie between 0 and 1, got {self.emissivity:g}.")
        if depends_on_u(self) and isinstance(self.ambient, Unknown):
            kind = "that radiates" if self.emissivity else "whose coefficient depends on u"
            raise InputError(
                f"A wall {kind} needs a known ambient. Seek its whole flux instead, with Neumann(Unknown())."
            )
        if self.absolute_zero is not None:
            object.__setattr__(self, "absolute_zero", finite_number("absolute_zero", self.absolute_zero))
        elif self.emissivity:
            raise InputError(
                "A wall that radiates needs absolute temperatures. Give absolute_zero=-273.15 if u is in degrees "
                "Celsius, or absolute_zero=0 if it is in kelvin."
            )

    def __repr__(self) -> str:
        radiation = f", emissivity={self.emissivity!r}, absolute_zero={self.absolute_zero!r}" * bool(self.emissivity)
        return f"Robin(coefficient={self.coefficient!r}, ambient={self.ambient!r}{radiation})"


@dataclass(frozen=True)
class Neumann:
    """A wall with a given flux: A grad u . n = flux, which is positive where heat enters.

    Parameters
    ----------
    flux : float, function of t, formula in t, Series, or Unknown
        In W/m^2 if the operator has a capacity.
    """

    flux: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "flux", parse_level("The flux of a Neumann wall", self.flux, may_be_unknown=True))


Wall = Insulated | Fixed | Robin | Neumann

# The key None stands for the whole boundary.
Walls = dict[str | None, Wall]
# This key stands for what the others leave, unless the mesh has such a tag. It comes last.
OPEN_BOUNDARY = "open boundary"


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
    if isinstance(given, Unknown):
        raise InputError("Say what is unknown on the wall: Neumann(Unknown()) for its flux, or Fixed(Unknown()).")
    raise InputError(
        f"A wall must be 'insulated', Fixed(value), Robin(coefficient, ambient) or Neumann(flux), got {given!r}."
    )


def outside_level(wall: Wall) -> Level:
    """Return the level that a wall draws the body towards; 0 if it has none."""
    return wall.value if isinstance(wall, Fixed) else wall.ambient if isinstance(wall, Robin) else 0.0  # type: ignore[no-any-return]


def input_name(wall: Wall) -> str:
    """Return the name of the field that drives a wall, unless it is insulated."""
    return "flux" if isinstance(wall, Neumann) else "value" if isinstance(wall, Fixed) else "ambient"


def wall_input(wall: Wall) -> Level:
    """Return what drives a wall: its flux, or else its `outside_level`."""
    return wall.flux if isinstance(wall, Neumann) else outside_level(wall)  # type: ignore[no-any-return]


def with_input(wall: Wall, level: Level) -> Wall:
    """Return a wall that is driven by another level."""
    if isinstance(wall, Robin):
        return replace(wall, ambient=level)
    return Fixed(level) if isinstance(wall, Fixed) else Neumann(level)


def is_known(wall: Wall) -> bool:
    return not isinstance(wall_input(wall), Unknown)


def exchanges(wall: Wall) -> bool:
    """Tell whether a wall draws the body towards a level."""
    return isinstance(wall, Fixed) or (isinstance(wall, Robin) and (wall.coefficient != 0 or wall.emissivity > 0))


def common_level(walls: Iterable[Wall], time: float) -> float | None:
    """Return what is outside some walls at a time, if they name just one level."""
    walls = list(walls)
    if not all(map(is_known, walls)):
        return None
    levels = {float(level_at(outside_level(wall), np.array([time]))[0]) for wall in walls}
    return levels.pop() if len(levels) == 1 else None


def depends_on_u(wall: Wall) -> bool:
    return isinstance(wall, Robin) and (wall.emissivity > 0 or as_law(wall.coefficient).depends_on("u"))


def depends_on_t(wall: Wall) -> bool:
    """Tell whether a wall's coefficient does. Its input may anyway."""
    return isinstance(wall, Robin) and as_law(wall.coefficient).depends_on("t")


def transfer_coefficient(wall: Robin, u: Array, ambient: Any, t: Array | float) -> Array:
    """Return h, such that the wall loses h (u - ambient), radiation included. `t` is one time, or one for each u."""
    h = coefficient_at(as_law(wall.coefficient), u, ambient, t)
    if not wall.emissivity:
        return h
    assert wall.absolute_zero is not None
    own, outside = u - wall.absolute_zero, ambient - wall.absolute_zero
    if (coldest := min(np.min(own), np.min(outside))) < 0:
        raise OutOfRange(
            f"A wall that radiates, or its ambient, is {-coldest:.4g} below absolute zero. Check absolute_zero against "
            "the unit of u."
        )
    return np.asarray(h + wall.emissivity * constants.Stefan_Boltzmann * (own**2 + outside**2) * (own + outside))
