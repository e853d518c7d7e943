"""What a saved result keeps for `std` after the start and for forecasts.

Numbers, formulas and series are kept as they are, and a function of position by its values where the mesh needs them.
"""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from scipy.spatial import KDTree

from ...base.errors import InputError
from ...base.validation import Array
from ...elements.loads import load_of
from ...elements.quadrature import quadrature_points
from ...elements.space import Space
from ...linalg.backends import general_solver
from ...meshing.body import Body
from ...models.forecast.outlook import DeviationTable, ErrorDraws, Outlook
from ...models.reconstruction import Reconstruction
from ...problem.coefficient import Coefficient
from ...problem.formula import Formula
from ...problem.heating import Heating, heating_terms
from ...problem.history import Modulated, Series
from ...problem.operator import COEFFICIENTS, VARIABLES, Operator, conductances, has_capacity


def plain_outlook(result: Reconstruction) -> tuple[dict[str, Any] | None, dict[str, Array]]:
    """Return what goes into the file's description, and the arrays that go beside it."""
    outlook = result.outlook
    if outlook is None:
        return None, {}
    arrays = {"later_times": outlook.deviations.s, "later_std": outlook.deviations.std.astype(np.float32)}
    if outlook.operator is None or outlook.draws is None:
        return {"refusal": outlook.refusal}, arrays
    writer = _OperatorWriter(result)
    try:
        for wall in result.origin.settings.walls.values() if result.origin else ():
            for entry in fields(wall):
                _plain_level("A wall", getattr(wall, entry.name))
        operator = writer.plain(outlook.operator)
    except InputError as refusal:
        return {"refusal": f"This saved result can make no forecast. {refusal}"}, arrays
    draws = outlook.draws
    arrays |= {"error_draws": np.array([draws.of_f, draws.at_end], dtype=np.float32)} | writer.arrays
    return {"operator": operator, "factors": {name: row.tolist() for name, row in draws.factors.items()}}, arrays


def restored_outlook(plain: dict[str, Any], arrays: Mapping[str, Array], space: Space, unknowns: Array) -> Outlook:
    """`unknowns` gives the row of the stored arrays for each unknown of the space."""
    deviations = DeviationTable(arrays["later_times"], arrays["later_std"][unknowns].astype(float))
    if deviations.std.shape[1:] != deviations.s.shape or len(deviations.s) < 2:
        raise ValueError("its deviations do not fit their times")
    if "refusal" in plain:
        return Outlook(deviations, refusal=str(plain["refusal"]))
    of_f, at_end = arrays["error_draws"][:, unknowns].astype(float)
    factors = {str(name): np.reshape(row, of_f.shape[1]).astype(float) for name, row in plain["factors"].items()}

    def restored(given: Any) -> Any:
        if isinstance(given, list):
            return [restored(entry) for entry in given]
        if not isinstance(given, dict):
            return given
        if "subdomains" in given:
            return {name: restored(entry) for name, entry in given["subdomains"].items()}
        if "series" in given:
            series = Series(*given["series"])
            return Modulated(restored(given["pattern"]), series) if "pattern" in given else series
        if "nodal" in given:
            return _Nodal(space, arrays[given["nodal"]][unknowns])
        return _Sampled(space, arrays["sample_points"], arrays[given["samples"]])

    parts = dict(plain["operator"])
    heating = [Heating(*restored(term)) for term in parts.pop("heating")]
    contact = {(first, second): conductance for first, second, conductance in parts.pop("contact")}
    parts = {name: restored(entry) for name, entry in parts.items()}
    operator = Operator(**parts, heating=heating or None, contact=contact or None, symmetry=space.frame.symmetry)
    return Outlook(deviations, operator, ErrorDraws(of_f, at_end, factors))


class _OperatorWriter:
    """Puts an operator in a form that JSON can hold, and gathers the `arrays` that this refers to."""

    def __init__(self, result: Reconstruction) -> None:
        self._space = result.space.with_family(result.space.family)
        self._body = Body(result.space.mesh, result.frame, Operator())
        self.arrays: dict[str, Array] = {}

    def plain(self, operator: Operator) -> dict[str, Any]:
        names = [name for name in COEFFICIENTS if name != "capacity" or has_capacity(operator)]
        return {
            **{name: self._coefficient(name, getattr(operator, name), COEFFICIENTS[name]) for name in names},
            "reaction": _walked(operator.reaction, 0, _refuse_reaction),
            "ambient": _plain_level("The ambient", operator.ambient),
            "heating": [self._heating(term) for term in heating_terms(operator.heating)],
            "contact": [[*parts, conductance] for parts, conductance in conductances(operator).items()],
        }

    def _coefficient(self, name: str, given: Any, rank: int) -> Any:
        def sampled(function: Any, rank: int) -> Any:
            field = Coefficient(name, function, rank, VARIABLES[name])
            if field.depends_on_u or field.depends_on_t:
                raise _not_plain(name)
            x = quadrature_points(self._space.cells)[0].reshape(self._body.dim, -1)
            self.arrays["sample_points"] = x.T.astype(np.float32)
            return {"samples": self._kept(field.sample(self._body.physical(x)))}

        return _walked(given, rank, sampled)

    def _heating(self, term: Heating) -> list[Any]:
        """A function is projected on the space, so that a heater that is smaller than a cell keeps its power."""
        history = _plain_level("A heating's history", term.history)
        functions: list[Any] = []
        pattern = _walked(term.pattern, 0, lambda function, _: functions.append(function))
        if not functions:
            return [pattern, history]
        ((field, _),) = replace(self._body, operator=Operator(heating=term)).heating
        nodal = general_solver(self._space.mass, self._space.points)(load_of(self._space, field))
        return [{"nodal": self._kept(nodal)}, history]

    def _kept(self, array: Array) -> str:
        name = f"coefficient_{len(self.arrays)}"
        self.arrays[name] = np.array(array)
        return name


def _walked(given: Any, rank: int, of_function: Callable[[Any, int], Any]) -> Any:
    """Return a coefficient as plain data. `of_function` gets each Python function in it, and the rank of that."""
    if isinstance(given, Mapping):
        return {"subdomains": {str(name): _walked(entry, rank, of_function) for name, entry in given.items()}}
    if isinstance(given, np.ndarray):
        return _walked(given.tolist(), rank, of_function)
    if isinstance(given, list | tuple):
        return [_walked(entry, rank - 1, of_function) for entry in given]
    if isinstance(given, Modulated):
        return {"pattern": _walked(given.pattern, rank, of_function), **_plain_level("", given.series)}
    if callable(given) and not isinstance(given, Series | Formula):
        return of_function(given, rank)
    return _plain_level("", given)


def _plain_level(name: str, level: Any) -> Any:
    if isinstance(level, Series):
        return {"series": [level.times.tolist(), level.values.tolist()]}
    if isinstance(level, Formula):
        return level.text
    if callable(level):
        raise _not_plain(name)
    return float(level) if isinstance(level, numbers.Real) else level


def _refuse_reaction(*_: Any) -> NoReturn:
    raise _not_plain("The reaction")


def _not_plain(name: str) -> InputError:
    return InputError(
        f"{name} is a Python function of t or u, which a file cannot hold. Reconstruct again, and next time give it as "
        "a formula or a Series."
    )


@dataclass(frozen=True, eq=False)
class _Sampled:
    """A function of position that takes the `values`, shape (..., q), of the nearest of some scaled `points`."""

    space: Space
    points: Array
    values: Array

    def __call__(self, *x: Array) -> Array:
        return np.asarray(self.values[..., self._tree.query(self.space.frame.scaled(np.column_stack(x)))[1]])

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points)


@dataclass(frozen=True, eq=False)
class _Nodal:
    """A function of position by its `values` at the unknowns of a space, shape (n,)."""

    space: Space
    values: Array

    def __call__(self, *x: Array) -> Array:
        return np.asarray(self.space.probes(self.space.frame.scaled(np.column_stack(x)))[0] @ self.values)
