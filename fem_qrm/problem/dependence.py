"""Coefficients that depend on the state u."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.errors import InputError, format_point
from ..base.validation import Array
from .formula import Formula

_VARIABLES = ("u", "x", "y", "z")


class OutOfRange(InputError):
    """The state reached a value at which the equation makes no sense."""

    @classmethod
    def at(cls, fault: str, point: Array, u: float) -> "OutOfRange":
        return cls(
            f"{fault} at u = {u:.6g}, at {format_point(point)}. Check the unit of u. An estimate of u may overshoot, "
            "so hold the law within its range, as with max(u, 0) or min(u, 900) in place of u."
        )


@dataclass(frozen=True)
class OfState:
    """A function of the arrays u, x, y, z. It is given those in `names` by name, or with None all in that order."""

    function: Callable[..., Any]
    name: str
    names: tuple[str, ...] | None = None

    def __call__(self, *arrays: Array) -> Any:
        if self.names is None:
            return self.function(*arrays)
        known = dict(zip(_VARIABLES, arrays, strict=False))
        if missing := set(self.names) - known.keys():
            raise InputError(f"The function for {self.name} takes {min(missing)}, but the mesh is {len(known) - 1}D.")
        try:
            with np.errstate(all="ignore"):
                return (
                    self.function(**{name: known[name] for name in self.names})
                    if self.names
                    else self.function(arrays[0])
                )
        except InputError:
            raise
        except (TypeError, ValueError) as problem:
            raise OutOfRange(
                f"The function for {self.name} failed for an array of u between {arrays[0].min():.6g} and "
                f"{arrays[0].max():.6g} ({str(problem).rstrip('.')}). It must take arrays, and values "
                "somewhat past those measured."
            ) from problem


def state_formula(text: str, name: str) -> Formula | OfState:
    formula = Formula(text, name, _VARIABLES)
    return OfState(formula, name) if formula.names("u") else Formula(text, name)


def state_function(function: Callable[..., Any], name: str) -> Callable[..., Any]:
    """A function depends on the state if it names u beside the coordinates. A reaction's one argument is u anyway."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        parameters = {}.values()
    names = tuple(
        entry.name
        for entry in parameters
        if entry.name in _VARIABLES or (entry.default is entry.empty and entry.kind < entry.VAR_POSITIONAL)
    )
    if "u" in names and len(names) > 1 and set(names) <= set(_VARIABLES):
        return OfState(function, name, names)
    if names in (("u",), ("T",)) or (name.startswith("reaction") and len(names) < 2):
        return OfState(function, name, ())
    if name.startswith("reaction"):
        raise InputError(
            f"The function for {name} takes ({', '.join(names)}). It must take u, and may take x, y and z."
        )
    return function
