"""Coefficients that depend on the state u, or on the time t."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.errors import InputError, format_point
from ..base.validation import Array
from .formula import WHERE_ALLOWED, Formula

_COORDINATES = ("x", "y", "z")


class OutOfRange(InputError):
    """The state reached a value at which the equation makes no sense."""

    @classmethod
    def at(cls, fault: str, point: Array, u: float) -> "OutOfRange":
        return cls(
            f"{fault} at u = {u:.6g}, at {format_point(point)}. Check the unit of u. An estimate of u may overshoot, "
            "so hold the law within its range, as with max(u, 0) or min(u, 900) in place of u."
        )


@dataclass(frozen=True)
class Law:
    """A formula or a function that takes u or t among its `names`. A function gets them `by_name`, or else in order."""

    function: Callable[..., Any]
    name: str
    names: tuple[str, ...]
    by_name: bool = False

    def depends_on(self, variable: str) -> bool:
        return self.function.names(variable) if isinstance(self.function, Formula) else variable in self.names

    def __call__(self, known: Mapping[str, Any]) -> Any:
        """Evaluate for the arrays u, x, y and z, and for t, which is a number or another array."""
        if isinstance(self.function, Formula):
            return self.function(*(known[name] for name in self.names if name in known))
        if missing := set(self.names) - known.keys():
            dim = len(known.keys() & _COORDINATES)
            raise InputError(f"The function for {self.name} takes {min(missing)}, but the mesh is {dim}D.")
        own = {name: known[name] for name in self.names}
        try:
            with np.errstate(all="ignore"):
                return self.function(**own) if self.by_name else self.function(*own.values())
        except InputError:
            raise
        except (TypeError, ValueError) as problem:
            # One that was written for a single time gets another try.
            if "u" not in own or np.ndim(own.get("t", 0.0)):
                raise
            raise OutOfRange(
                f"The function for {self.name} failed for an array of u between {own['u'].min():.6g} and "
                f"{own['u'].max():.6g} ({str(problem).rstrip('.')}). It must take arrays, and values "
                "somewhat past those measured."
            ) from problem


def formula_or_law(text: str, name: str, takes: tuple[str, ...]) -> Formula | Law:
    """Return a law if the text names any of the variables that it `takes`, and otherwise a plain formula."""
    formula = Formula(text, name, takes + _COORDINATES)
    return Law(formula, name, takes + _COORDINATES) if any(map(formula.names, takes)) else Formula(text, name)


def function_or_law(function: Callable[..., Any], name: str, takes: tuple[str, ...]) -> Callable[..., Any]:
    """A function is a law if it names u or t beside the coordinates. A reaction's one argument is u anyway."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        parameters = {}.values()
    with_default = (*_COORDINATES, "u") if "u" in takes else _COORDINATES
    names = tuple(
        entry.name
        for entry in parameters
        if entry.name in with_default or (entry.default is entry.empty and entry.kind < entry.VAR_POSITIONAL)
    )
    if "u" in takes and (names == ("T",) or (name.startswith("reaction") and len(names) < 2)):
        return Law(function, name, ("u",))
    named = set(names) - set(_COORDINATES)
    if named and named <= set(takes):
        return Law(function, name, names, by_name=len(names) > 1)
    if name.startswith("reaction"):
        raise InputError(
            f"The function for {name} takes ({', '.join(names)}). It must take u, and may take x, y and z."
        )
    if takes and "t" in named and named <= WHERE_ALLOWED.keys():
        raise InputError(
            f"The function for {name} takes ({', '.join(names)}). {WHERE_ALLOWED[min(named - set(takes))]}"
        )
    return function
