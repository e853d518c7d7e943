"""Guessed coefficients, and the problem with each of them multiplied by a factor."""

import numbers
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ..base.errors import InputError, nearest_hint
from ..base.validation import Array
from .coefficient import OTHER_CELLS
from .formula import Formula, ScaledText
from .heating import heating_terms
from .history import Series, Unknown
from .operator import COEFFICIENTS, Operator, Parts, conductances
from .walls import Neumann, Robin, Walls

# The kinds of wall that can be estimated, each with the field that its factor multiplies.
_WALLS: dict[str, tuple[type, str]] = {"robin": (Robin, "coefficient"), "neumann": (Neumann, "flux")}
KINDS = (*COEFFICIENTS, "heating", "contact", *_WALLS)
# The one estimate that is no factor.
START = "start"


def stated_doubt(estimate: Mapping[str, float | None], name: str) -> float | None:
    """Return the prior deviation that a user gave for one of the names from `expand_guesses`, if any."""
    stated = {_spelled(given): deviation for given, deviation in estimate.items()}
    stated = {_reversed(given): deviation for given, deviation in stated.items()} | stated
    return stated.get(name, stated.get(f"{name.partition(':')[0]}:each"))


def _spelled(name: str) -> str:
    kind, _, part = name.partition(":")
    return (kind.lower() if kind.lower() in _WALLS else kind) + f":{part}" * bool(part)


def contact_name(parts: Parts) -> str:
    """Return what `estimate` calls the contact between two subdomains."""
    return f"contact:{'/'.join(parts)}"


def _reversed(name: str) -> str:
    """A contact's two subdomains may be named in either order."""
    kind, _, part = name.partition(":")
    return f"contact:{'/'.join(part.split('/')[::-1])}" if kind == "contact" and part else name


def expand_guesses(names: Iterable[str], subdomains: Collection[str], operator: Operator, walls: Walls) -> list[str]:
    """Check names such as "A", "A:steel" and "robin:each", and return one name for each factor."""
    expanded = []
    for name in names:
        if name == START:
            continue
        kind, _, part = _spelled(name).partition(":")
        if kind not in KINDS:
            raise InputError(
                f"estimate names {name!r}, which is no coefficient. {nearest_hint(kind, (*KINDS, START))} "
                "Add ':each' for a factor in each material or wall, or ':' and its name for one."
            )
        parts = _parts(kind, subdomains, operator, walls)
        if part not in parts and (other_way := _reversed(name).partition(":")[2]) in parts:
            part = other_way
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


def _parts(kind: str, subdomains: Collection[str], operator: Operator, walls: Walls) -> list[str | None]:
    if kind in COEFFICIENTS:
        given = getattr(operator, kind)
        return list(map(str, given if isinstance(given, Mapping) else subdomains))
    if kind == "heating":
        if not (terms := heating_terms(operator.heating)):
            raise InputError("estimate names 'heating', but the operator has none. Give your guess as its heating=.")
        if not (known := [str(number) for number, term in enumerate(terms) if not isinstance(term.history, Unknown)]):
            raise InputError("estimate names 'heating', whose Unknown history takes in any factor. Leave it out.")
        return list(known)
    if kind == "contact":
        if not (contacts := _contact_guesses("", operator)):
            raise InputError("estimate names 'contact', but the operator has none. Give your guess as its contact=.")
        return ["/".join(parts) for parts in contacts]
    if not (tags := [tag for tag, guess in _wall_guesses(kind, "", walls).items() if guess]):
        raise InputError(
            f"estimate names {kind!r}, but no wall is a {kind.title()} wall with a {_WALLS[kind][1]} other than zero. "
            "Give your guess in walls=."
        )
    return tags


def _wall_guesses(kind: str, part: str, walls: Walls) -> dict[str | None, Any]:
    wanted, field = _WALLS[kind]
    given = {tag: getattr(wall, field) for tag, wall in walls.items() if isinstance(wall, wanted) and part in ("", tag)}
    return {tag: guess for tag, guess in given.items() if not isinstance(guess, Unknown)}


def _contact_guesses(part: str, operator: Operator) -> dict[Parts, float]:
    return {parts: guess for parts, guess in conductances(operator).items() if part in ("", "/".join(parts))}


def is_capacity(name: str) -> bool:
    return name.partition(":")[0] == "capacity"


def power_in_diffusivity(name: str) -> int:
    """Return the power to which a factor enters the diffusivity, A / capacity."""
    return {"A": 1, "capacity": -1}.get(name.partition(":")[0], 0)


def with_factors(operator: Operator, walls: Walls, factors: Mapping[str, float]) -> tuple[Operator, Walls]:
    """Return the operator and the walls with the named coefficients multiplied."""
    for name, factor in factors.items():
        kind, _, part = name.partition(":")
        if kind in _WALLS:
            walls = walls | {
                tag: replace(walls[tag], **{_WALLS[kind][1]: _times(factor, guess)})
                for tag, guess in _wall_guesses(kind, part, walls).items()
            }
        elif kind == "heating":
            terms = [
                replace(term, pattern=_times(factor, term.pattern))
                if part in ("", str(number)) and not isinstance(term.history, Unknown)
                else term
                for number, term in enumerate(heating_terms(operator.heating))
            ]
            operator = replace(operator, heating=terms if isinstance(operator.heating, list | tuple) else terms[0])
        elif kind == "contact":
            scaled = {parts: factor * guess for parts, guess in _contact_guesses(part, operator).items()}
            operator = replace(operator, contact=conductances(operator) | scaled)
        else:
            operator = replace(operator, **{kind: _times_in(part, factor, getattr(operator, kind))})
    return operator, walls


def guessed_value(name: str, operator: Operator, walls: Walls) -> float | None:
    """Return a named coefficient if it is one number, and otherwise None."""
    kind, _, part = name.partition(":")
    if kind == "heating":
        return None
    if kind in (*_WALLS, "contact"):
        guesses = _contact_guesses(part, operator) if kind == "contact" else _wall_guesses(kind, part, walls)
        given, *others = guesses.values()
        given = given if all(other == given for other in others) else None
    elif isinstance(given := getattr(operator, kind), Mapping):
        given = {str(key): entry for key, entry in given.items()}.get(part)
    return float(given) if isinstance(given, numbers.Real) else None


def _times_in(part: str, factor: float, given: Any) -> Any:
    """Multiply a coefficient in one subdomain, or for "" in all."""
    if not part:
        return _times(factor, given)
    given = {str(key): entry for key, entry in given.items()} if isinstance(given, Mapping) else {OTHER_CELLS: given}
    return given | {part: _times(factor, given.get(part, given.get(OTHER_CELLS)))}


def _times(factor: float, given: Any) -> Any:
    if isinstance(given, Mapping):
        return {key: _times(factor, entry) for key, entry in given.items()}
    if isinstance(given, list | tuple):
        return [_times(factor, entry) for entry in given]
    if isinstance(given, str):
        return ScaledText.of(factor, given)
    if isinstance(given, Formula):
        return given.times(factor)
    return _Multiple(factor, given) if callable(given) and not isinstance(given, Series) else factor * given


@dataclass(frozen=True)
class _Multiple:
    factor: float
    function: Callable[..., Any]

    def __post_init__(self) -> None:
        # This gives it the function's signature, which says whether that takes u.
        object.__setattr__(self, "__wrapped__", self.function)

    def __call__(self, *x: Array, **named: Array) -> Any:
        return _times(self.factor, self.function(*x, **named))
