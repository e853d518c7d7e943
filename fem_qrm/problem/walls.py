"""Conditions on parts of the boundary."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from scipy import constants

from ..base.errors import InputError
from ..base.validation import Array, finite_number, positive_number
from .dependence import Law, OutOfRange, function_or_law
from .formula import Formula
from .history import Level, Modulated, Series, Unknown, level_at, parse_level

_COEFFICIENT = "the coefficient of a Robin wall"
# As a share of their distance from the ambient.
_LEVELS_APART = 2e-3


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
        object.__setattr__(self, "coefficient", _parse_coefficient(self.coefficient))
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
    return isinstance(wall, Robin) and (wall.emissivity > 0 or _law(wall).depends_on("u"))


def depends_on_t(wall: Wall) -> bool:
    """Tell whether a wall's coefficient does. Its input may anyway."""
    return isinstance(wall, Robin) and _law(wall).depends_on("t")


def transfer_coefficient(wall: Robin, u: Array, ambient: Any, t: Array | float) -> Array:
    """Return h, such that the wall loses h (u - ambient), radiation included. `t` is one time, or one for each u."""
    h = _without_jumps(wall, u, ambient, t) if _law(wall).depends_on("u") else _stated_coefficient(wall, u, t)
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


def _parse_coefficient(given: Any) -> Any:
    if isinstance(given, str):
        formula = Formula(given, _COEFFICIENT, ("t", "u"))
        return formula if formula.names("t") or formula.names("u") else _parse_coefficient(formula())
    if isinstance(given, list | tuple) and len(given) == 2:
        return Series(*given)
    if isinstance(given, Modulated):
        raise InputError("A Robin wall takes no pattern times a series. Write lambda t, u: law(u) * series(t).")
    if not callable(given):
        return positive_number("The coefficient of a Robin wall", given, allow_zero=True)
    if isinstance(given, Series | Formula):
        return given
    law = function_or_law(given, _COEFFICIENT, ("u", "t"))
    if not (isinstance(law, Law) and set(law.names) <= {"t", "u"}):
        raise InputError(
            f"A function for {_COEFFICIENT} must take t, u or both, by those names. Wrap it, as in lambda t: h(t) or "
            "lambda u: h(u). For one that varies along the wall, tag its stretches and give each a wall of its own."
        )
    return given


def _law(wall: Robin) -> Law:
    given = wall.coefficient
    if not callable(given):
        return Law(lambda: given, _COEFFICIENT, ())
    if isinstance(given, Series | Formula):
        return Law(given, _COEFFICIENT, ("t", "u") if isinstance(given, Formula) else ("t",))
    return cast(Law, function_or_law(given, _COEFFICIENT, ("u", "t")))


def _without_jumps(wall: Robin, u: Array, ambient: Any, t: Array | float) -> Array:
    """Interpolate a law in u between fine levels. A wall may come to rest on a jump, which no step could follow."""
    drop = u - ambient
    level, share = np.divmod(np.log(np.abs(drop).clip(1e-300)) / _LEVELS_APART, 1)
    below, above = (ambient + np.sign(drop) * np.exp(_LEVELS_APART * one) for one in (level, level + 1))
    return np.asarray((1 - share) * _stated_coefficient(wall, below, t) + share * _stated_coefficient(wall, above, t))


def _stated_coefficient(wall: Robin, u: Array, t: Array | float) -> Array:
    law = _law(wall)
    try:
        found = law({"u": u, "t": t})
    except InputError:
        raise
    except (TypeError, ValueError):
        if np.ndim(t) == 0:
            raise
        # A function that was written for one time, with `if` or the math module.
        found = [np.ravel(law({"u": u[[i]], "t": float(one)}))[0] for i, one in enumerate(np.ravel(t))]
    h = np.asarray(found)
    if h.dtype.kind not in "biuf" or h.shape not in ((), (1,), u.shape):
        raise InputError(f"A function for {_COEFFICIENT} must return one number for each t and u, got {found!r:.60}.")
    h = np.broadcast_to(h.astype(float), u.shape)
    if (is_bad := ~((h >= 0) & (h < np.inf))).any():
        first = is_bad.argmax()
        fault = f"The coefficient of a Robin wall must be finite and zero or more, but is {h[first]:g}"
        fault += f" when t = {np.broadcast_to(t, u.shape)[first]:.10g}" * law.depends_on("t")
        if law.depends_on("u"):
            raise OutOfRange(f"{fault} at u = {u[first]:.6g}. An estimate of u may overshoot, so use abs or max in it.")
        raise InputError(f"{fault}. Hold it within those bounds.")
    return h
