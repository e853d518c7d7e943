"""What a saved result keeps of its problem, so that it can be checked again.

Walls are kept whole. An operator may hold functions and a record is large, so of those it keeps enough to know them.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields, replace
from functools import partial
from typing import Any

import numpy as np

from ...base.errors import InputError
from ...base.validation import Array
from ...forward.history import History
from ...meshing.body import Body, CellField
from ...models.histories import with_histories
from ...models.reconstruction import Origin, Reconstruction
from ...planning.settings import parse_settings
from ...problem.data import Readings
from ...problem.formula import Formula
from ...problem.history import Level, Series, level_at
from ...problem.linearisation import Linearisation
from ...problem.operator import Operator, changing_terms, conductances, nonlinear_terms
from ...problem.scaling import with_factors
from ...problem.walls import Fixed, Insulated, Neumann, Robin, Wall, Walls, depends_on_u

_WALLS = {kind.__name__: kind for kind in (Insulated, Fixed, Robin, Neumann)}
# An operator is known by its values in about this many cells, and at as many times.
_SAMPLES = 40


def plain_inputs(result: Reconstruction, origin: Origin, factors: Mapping[str, float]) -> dict[str, Any]:
    """Return `Reconstruction.inputs`, given the operator and the walls as they were guessed."""
    guessed = with_histories(origin.operator, {}, result.histories)[0]
    operator, walls = with_histories(*with_factors(origin.operator, origin.settings.walls, factors), result.histories)
    span = result.start, origin.data.times[-1] - result.start, result.settings["window"]
    return {
        "walls": [[tag, type(wall).__name__, _plain_wall(wall, span)] for tag, wall in walls.items()],
        "noise": asdict(origin.settings.noise),
        "factors": {name: factor for name, factor in factors.items() if not name.startswith(("robin", "neumann"))},
        "operators": [_samples(result, one).tolist() for one in (guessed, operator)],
        "record": _digest(origin.data),
    }


def stored_walls(result: Reconstruction) -> Walls:
    """Return a saved result's walls, with any estimated factors applied."""
    if result.inputs is None and result.settings["model"] == "corrected":
        raise InputError(
            "This result was saved by a release that kept no walls. Pass them to check as walls=, or walls={} if there "
            "were none, and give the operator as it was estimated."
        )
    try:
        stored = (result.inputs or {"walls": []})["walls"]
        if not any(levels[:1] == [None] for _, _, levels in stored):
            return {tag: _WALLS[kind](*levels) for tag, kind, levels in stored}
    except (KeyError, TypeError, ValueError) as problem:
        raise InputError(f"The saved walls are damaged ({problem}). Pass them to check as walls=.") from None
    raise InputError(
        "A wall's coefficient was a function of u, which a saved result cannot hold. Pass the walls to check as "
        "walls=, with any estimated factors, or give it as a formula next time."
    )


def restored_origin(result: Reconstruction, operator: Operator, data: Readings, walls: Walls) -> Origin:
    """Return the problem to check a saved result against.

    The operator that was guessed gets the estimated factors. Any other is tried as it is.
    """
    inputs = result.inputs or {}
    given = {name: result.settings.get(name) for name in ("lag", "at_rest", "release")}
    settings = replace(parse_settings(given | {"noise": inputs.get("noise")}), walls=walls)
    if inputs and _are_close(inputs["operators"][0], _samples(result, operator)):
        operator = with_factors(operator, {}, inputs["factors"])[0]
    return Origin(operator, data, settings)


def is_own_problem(result: Reconstruction, inputs: Mapping[str, Any] | None, origin: Origin) -> bool:
    """Tell whether a problem may be the one that left some `inputs`. Without any, it may."""
    if not inputs:
        return True
    given = plain_inputs(result, origin, {})
    return (
        any(_are_close(known, given["operators"][0]) for known in inputs["operators"])
        and given["walls"] == inputs["walls"]
        and given["record"] == inputs["record"]
    )


def _are_close(known: Sequence[float], samples: Sequence[float] | Array) -> bool:
    return len(known) == len(samples) and np.allclose(known, samples, rtol=1e-9, atol=0)


def _plain_wall(wall: Wall, span: tuple[float, float, float]) -> list[Any]:
    """A function of u cannot be kept, and leaves a None as the coefficient."""
    levels = [getattr(wall, entry.name) for entry in fields(wall)]
    if isinstance(wall, Robin) and not isinstance(wall.coefficient, Formula):
        levels[0] = None if depends_on_u(Robin(wall.coefficient)) else wall.coefficient
    return [_plain_level(level, *span) for level in levels]


def _plain_level(level: Level, start: float, length: float, window: float) -> Any:
    """A function becomes a series that follows it over a `length`, or over as much of that as it is defined for."""
    if isinstance(level, Formula):
        return level.text
    if isinstance(level, Series):
        return [level.times.tolist(), level.values.tolist()]
    if not callable(level):
        return level
    try:
        times = np.unique(start + length * History(level, start, length).nodes)
    except Exception:
        # A user's function may fail in any way outside its table.
        if length <= window:
            raise
        return _plain_level(level, start, max(0.9 * length, window), window)
    return [times.tolist(), level_at(level, times).tolist()]


def _samples(result: Reconstruction, operator: Operator) -> Array:
    level = result.background
    body = Body(result.space.mesh, result.frame, operator, linearisation=Linearisation.at(level), time=result.start)
    cells = np.arange(body.mesh.nelements)[:: 1 + body.mesh.nelements // _SAMPLES]
    x = body.mesh.p[:, body.mesh.t[:, cells]].mean(axis=1)
    times = result.start + np.linspace(0, result.settings["window"], _SAMPLES)
    in_space: list[CellField] = [body.A, body.b, body.c, body.capacity, *(pattern for pattern, _ in body.heating)]
    # A law in u is known by its values at the peak too.
    f = result.initial()
    in_space += [partial(getattr(body, name), u=f[np.abs(f - level).argmax()]) for name in nonlinear_terms(operator)]
    in_space += [getattr(body.at(time), name) for name in changing_terms(operator) for time in times[1:]]
    in_time = [operator.ambient or 0.0, *(history for _, history in body.heating)]
    try:
        sampled = [field(x, cells).ravel() for field in in_space]
    except InputError:
        # The grid of the finite differences has none of the mesh's subdomains.
        sampled = []
    return np.concatenate([*sampled, *(level_at(one, times) for one in in_time), [*conductances(operator).values()]])


def _digest(data: Readings) -> str:
    """Single precision lets a record be known again after a trip through text."""
    samples = np.nan_to_num([data.value, data.flux]).astype("<f4") + np.float32(0)
    return hashlib.sha256(samples.tobytes()).hexdigest()
