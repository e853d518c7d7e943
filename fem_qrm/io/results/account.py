"""Make the account that a report gives of a result's record and problem, and store it."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from ...base.validation import Array
from ...forward.walls import wall_owners
from ...meshing.intake.fields import MeshField
from ...models.fit.account import Account, Fit
from ...models.reconstruction import Origin, Reconstruction
from ...problem.data import sensor_label
from ...problem.formula import Formula
from ...problem.heating import heating_terms
from ...problem.history import Modulated, Series, Unknown
from ...problem.operator import Operator, conductances, has_capacity, has_current, has_growth
from ...problem.walls import Fixed, Insulated, Neumann, Wall
from ..echo import echo


def account_of(result: Reconstruction) -> Account | None:
    """A result that an earlier release saved has none."""
    origin = result.origin
    if origin is None or result.residuals is None:
        return result.account
    data = origin.data
    times = result.residuals.times
    columns = np.searchsorted(data.times, times)
    fits = {
        name: Fit.of(times, getattr(data, name)[:, columns], misses)
        for name, misses in result.residuals.by_quantity.items()
    }
    names = [sensor_label(data, sensor) for sensor in range(len(data.points))]
    return Account(echo(data), [*_equation(origin.operator), *_conditions(result, origin)], names, fits)


def plain_account(account: Account | None) -> tuple[dict[str, Any] | None, dict[str, Array]]:
    """Return what goes into a file's description, and the arrays that go beside it."""
    if account is None:
        return None, {}
    arrays = {f"fit_{name}_{part}": array for name, fit in account.fits.items() for part, array in vars(fit).items()}
    return vars(account) | {"fits": list(account.fits)}, arrays


def restored_account(plain: dict[str, Any], arrays: Mapping[str, Array]) -> Account:
    names = list(map(str, plain["names"]))
    fits = {name: Fit(*(arrays[f"fit_{name}_{part.name}"] for part in fields(Fit))) for name in plain["fits"]}
    for fit in fits.values():
        are_alike = {one.shape for one in (fit.counts, fit.means, fit.sizes)} == {arrays["sensors"].shape[:1]}
        if not (are_alike and len(names) == len(fit.counts) > fit.drawn.max()):
            raise ValueError("its residuals do not fit its sensors")
    assumed = [(str(name), str(text)) for name, text in plain["assumed"]]
    return Account(list(map(str, plain["read"])), assumed, names, fits)


def _equation(operator: Operator) -> Iterator[tuple[str, str]]:
    yield (
        "A (conductivity, or dispersion times porosity)" if has_capacity(operator) else "Diffusivity A",
        as_text(operator.A),
    )
    if has_capacity(operator):
        yield "Capacity", as_text(operator.capacity)
    if has_current(operator):
        yield "Drift b (minus the current)", as_text(operator.b)
    if has_growth(operator):
        yield (
            "Growth rate c",
            f"{as_text(operator.c)}, about an ambient of {as_text(operator.ambient or 0.0)}",
        )
    if operator.reaction is not None:
        yield "Reaction", as_text(operator.reaction)
    for term in heating_terms(operator.heating):
        yield "Heating", f"pattern: {as_text(term.pattern)}; history: {as_text(term.history)}"
    for (first, second), conductance in conductances(operator).items():
        yield f"Contact of {first} and {second}", f"conductance {as_text(conductance)}"
    if operator.symmetry:
        yield "Symmetry", f"{operator.symmetry}, with x as the radius"


def _conditions(result: Reconstruction, origin: Origin) -> Iterator[tuple[str, str]]:
    settings = origin.settings
    for tag, wall in settings.walls.items():
        yield "Whole boundary" if tag is None else f"Boundary {tag}", _wall_in_words(wall)
    if not settings.walls or (origin.body and (wall_owners(origin.body, settings.walls) < 0).any()):
        yield "Any other boundary" if settings.walls else "Boundary", "no condition is assumed"
    yield "Start", result.instant
    if result.is_initial_known:
        yield "Initial state", f"given: {as_text(result.settings['initial'])}"
    else:
        origin_of_level = "as stated" if settings.background is not None else "from the walls or the record"
        yield "Background", f"{result.background:.6g}{result.unit('value')}, {origin_of_level}"
    optional = {"Release": settings.release, "Support of the source": settings.support, "Sensors' lag": settings.lag}
    yield from ((name, as_text(entry)) for name, entry in optional.items() if entry is not None)
    if settings.at_rest:
        yield "Before the start", "at rest, so earlier samples calibrate the sensors"
    if stated := {
        kind: level for kind, level in asdict(settings.noise).items() if level is not None and kind != "resolution"
    }:
        yield "Stated noise", as_text(stated)
    if settings.estimate:
        doubts = (f"{name} (doubt {doubt:g})" if doubt else name for name, doubt in settings.estimate.items())
        yield "Only guessed, and estimated", ", ".join(doubts)


def _wall_in_words(wall: Wall) -> str:
    if isinstance(wall, Insulated):
        return "insulated"
    if isinstance(wall, Fixed):
        return f"value: {as_text(wall.value)}"
    if isinstance(wall, Neumann):
        return f"inward flux: {as_text(wall.flux)}"
    radiation = f"; emissivity: {wall.emissivity:g}" * bool(wall.emissivity)
    return f"transfer coefficient: {as_text(wall.coefficient)}; ambient: {as_text(wall.ambient)}{radiation}"


def as_text(given: Any) -> str:
    """Put a coefficient or a level, in any of its forms."""
    if isinstance(given, np.ndarray):
        return as_text(given.tolist())
    if isinstance(given, Mapping):
        return ", ".join(f"{name}: {as_text(entry)}" for name, entry in given.items())
    if isinstance(given, list | tuple):
        return f"({', '.join(map(as_text, given))})"
    if isinstance(given, Modulated):
        return f"{as_text(given.pattern)} times {as_text(given.series)}"
    if isinstance(given, Series):
        return f"a log of {len(given.times)} samples between {given.values.min():.4g} and {given.values.max():.4g}"
    if isinstance(given, Unknown):
        return "unknown, and found from the record"
    if isinstance(given, Formula):
        return given.text
    if isinstance(given, str | MeshField):
        return str(given)
    return "a Python function" if callable(given) else f"{given:.6g}"
