"""Guessed coefficients, and the problem with each of them multiplied by a factor."""

import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..base.errors import InputError, nearest_hint
from ..base.validation import Array
from .coefficient import OTHER_CELLS
from .operator import Operator
from .walls import Robin, Walls

KINDS = ("A", "b", "c", "robin")


def expand_guesses(names: Sequence[str], subdomains: Collection[str], operator: Operator, walls: Walls) -> list[str]:
    """Check names such as "A", "A:steel" and "robin:each", and return one name for each factor."""
    expanded = []
    for name in names:
        kind, _, part = name.partition(":")
        if kind not in KINDS and kind.lower() != "robin":
            raise InputError(
                f"estimate names {name!r}, which is no coefficient. {nearest_hint(kind, KINDS)} "
                "Add ':each' for a factor in each material or wall, or ':' and its name for one."
            )
        kind = kind if kind in KINDS else "robin"
        if kind == "robin":
            parts = [tag for tag, wall in walls.items() if isinstance(wall, Robin) and wall.coefficient]
            if not parts:
                raise InputError(
                    "estimate names 'robin', but no wall is a Robin wall with a coefficient above zero. Give your "
                    "guess in walls=."
                )
        else:
            given = getattr(operator, kind)
            parts = list(map(str, given if isinstance(given, Mapping) else subdomains))
        if part == "each" and part not in parts:
            expanded += [kind if one is None else f"{kind}:{one}" for one in parts] or [kind]
        elif not part or part in parts:
            expanded.append(kind + f":{part}" * bool(part))
        else:
            raise InputError(
                f"estimate names {name!r}, but {kind} has no part {part!r}. {nearest_hint(part, filter(None, parts))}"
            )
    for name in expanded:
        if ":" in name and name.partition(":")[0] in expanded:
            raise InputError(f"estimate names both {name.partition(':')[0]!r} and its part {name!r}. Keep one of them.")
    return list(dict.fromkeys(expanded))


def is_diffusivity(name: str) -> bool:
    """Tell whether a factor's name is that of A or of a part of it."""
    return name.partition(":")[0] == "A"


def with_factors(operator: Operator, walls: Walls, factors: Mapping[str, float]) -> tuple[Operator, Walls]:
    """Return the operator and the walls with the named coefficients multiplied."""
    for name, factor in factors.items():
        kind, _, part = name.partition(":")
        if kind == "robin":
            walls = {
                tag: replace(wall, coefficient=factor * wall.coefficient)
                if isinstance(wall, Robin) and part in ("", tag)
                else wall
                for tag, wall in walls.items()
            }
            continue
        given = getattr(operator, kind)
        if part:
            given = (
                {str(key): entry for key, entry in given.items()}
                if isinstance(given, Mapping)
                else {OTHER_CELLS: given}
            )
            given = {part: given.get(OTHER_CELLS)} | given
        scaled = given | {part: _times(factor, given[part])} if part else _times(factor, given)
        operator = replace(operator, **{kind: scaled})
    return operator, walls


def guessed_value(name: str, operator: Operator, walls: Walls) -> float | None:
    """Return a named coefficient if it is one number, and otherwise None."""
    kind, _, part = name.partition(":")
    if kind == "robin":
        found = {wall.coefficient for tag, wall in walls.items() if isinstance(wall, Robin) and part in ("", tag)}
        return found.pop() if len(found) == 1 else None
    given = getattr(operator, kind)
    if isinstance(given, Mapping):
        given = {str(key): entry for key, entry in given.items()}.get(part)
    return float(given) if isinstance(given, numbers.Real) else None


def _times(factor: float, given: Any) -> Any:
    if isinstance(given, Mapping):
        return {key: _times(factor, entry) for key, entry in given.items()}
    if isinstance(given, list | tuple):
        return [_times(factor, entry) for entry in given]
    if isinstance(given, str):
        return f"{factor!r} * ({given})"
    return _Multiple(factor, given) if callable(given) else factor * given


@dataclass(frozen=True)
class _Multiple:
    factor: float
    function: Callable[..., Any]

    def __call__(self, *x: Array) -> Any:
        return _times(self.factor, self.function(*x))
