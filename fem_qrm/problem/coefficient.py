"""One coefficient, in any of the forms that users write it."""

import inspect
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.errors import InputError, format_point, nearest_hint
from ..base.validation import Array, real_array
from .dependence import OfState, OutOfRange, state_formula, state_function
from .formula import Formula
from .history import Unknown

Regions = Mapping[str, Array]
OTHER_CELLS = "default"


class Coefficient:
    """A scalar (rank 0), vector (1) or matrix (2) field.

    A scalar stands for a multiple of the identity where a matrix is wanted. For a vector it will do in 1D, or if it is
    zero. With `takes_u`, it may depend on the state too.
    """

    def __init__(self, name: str, given: Any, rank: int, takes_u: bool = False) -> None:
        self.name, self.rank = name, rank
        if isinstance(given, Mapping):
            self._spec: Any = {str(key): _parse(f"{name}[{key!r}]", part, takes_u) for key, part in given.items()}
        else:
            self._spec = _parse(name, given, takes_u)
        self.depends_on_u = _depends_on_u(self._spec)

    def __repr__(self) -> str:
        return repr(self._spec)

    @property
    def in_words(self) -> float | str:
        """The number or the formula, if it is one, as a saved result can hold it."""
        if isinstance(self._spec, float):
            return self._spec
        if isinstance(self._spec, Formula):
            return self._spec.text
        return "by subdomain" if isinstance(self._spec, dict) else "a function"

    def sample(
        self, x: Array, cells: Array | None = None, regions: Regions | None = None, u: Array | float = 0.0
    ) -> Array:
        """Evaluate at points `x`, shape (d, ...), which lie in `cells` and hold `u`. Returns shape (d,)*rank + (...).

        The result may be a read-only broadcast view.
        """
        flat, u = x.reshape(len(x), -1), np.broadcast_to(u, x.shape[1:]).reshape(-1)
        if isinstance(self._spec, dict):
            if cells is None or not regions:
                raise InputError(
                    f"{self.name} is given by subdomain, but the mesh has no subdomains. "
                    "Tag its regions, or give a number, formula or function."
                )
            values = self._sample_regions(flat, u, np.broadcast_to(cells, x.shape[1:]).ravel(), regions)
        else:
            values = self._sample_part(self._spec, flat, u)
        shape = values.shape[:-1]
        if values.shape[-1] == 1:
            return np.broadcast_to(values.reshape(shape + (1,) * (x.ndim - 1)), shape + x.shape[1:])
        return values.reshape(shape + x.shape[1:])

    def _sample_regions(self, x: Array, u: Array, cells: Array, regions: Regions) -> Array:
        values = np.zeros((len(x),) * self.rank + (len(cells),))
        owner = np.full(len(cells), -1)
        names = [name for name in self._spec if name in regions or name != OTHER_CELLS]
        for number, name in enumerate(names):
            if name not in regions:
                raise InputError(
                    f"{self.name} names the subdomain {name!r}, which the mesh lacks. {nearest_hint(name, regions)}"
                )
            inside = np.isin(cells, regions[name])
            if not inside.any():
                continue
            part = self._sample_part(self._spec[name], x[:, inside], u[inside])
            differs = (values[..., inside] != part).reshape(-1, inside.sum()).any(axis=0)
            clashes = owner[inside][differs & (owner[inside] >= 0)]
            if len(clashes):
                raise InputError(
                    f"The subdomains {names[clashes[0]]!r} and {name!r} overlap, and {self.name} differs "
                    "between them. Name only one of the two."
                )
            values[..., inside], owner[inside] = part, number
        rest = owner < 0
        if rest.any():
            if OTHER_CELLS not in self._spec:
                missing = [name for name in regions if np.isin(cells[rest], regions[name]).any()]
                raise InputError(
                    f"{self.name} has no value at {format_point(x[:, rest][:, 0])}. Add an entry for "
                    + "".join(f"{name!r} or " for name in missing[:8])
                    + f"{OTHER_CELLS!r}, which covers all other cells."
                )
            values[..., rest] = self._sample_part(self._spec[OTHER_CELLS], x[:, rest], u[rest])
        return values

    def _sample_part(self, spec: Any, x: Array, u: Array) -> Array:
        """Return shape (d,)*rank + (p,), or with a last axis of 1 if the part is constant."""
        dim = len(x)
        values = _evaluate(self.name, spec, x, u)
        bad = ~np.isfinite(values).reshape(-1, values.shape[-1]).all(axis=0)
        if bad.any() and _depends_on_u(spec):
            raise OutOfRange.at(f"{self.name} is not finite", x[:, bad.argmax()], u[bad.argmax()])
        if bad.any():
            raise InputError(
                f"{self.name} is not finite at {format_point(x[:, bad.argmax()])}. "
                "It must be defined on the whole mesh."
            )
        shape, wanted = values.shape[:-1], (dim,) * self.rank
        if shape == wanted:
            return values
        if shape == () and self.rank == 2:
            return np.eye(dim)[..., None] * values
        if shape == () and dim == 1:
            return values[None]
        if shape == () and not values.any():
            return np.zeros((dim, 1))
        expected = ("a scalar", f"a vector of shape {wanted}", f"a scalar or a matrix of shape {wanted}")
        raise InputError(f"{self.name} must be {expected[self.rank]} on this {dim}D mesh, got shape {shape}.")


def is_mesh_array(given: Any) -> bool:
    """Tell an array with a row for each node or cell from a constant vector or matrix."""
    return isinstance(given, np.ndarray) and max(given.shape, default=0) > 3


@dataclass(frozen=True)
class _Unbound:
    """Stands for such an array until the mesh is known."""

    name: str

    def __call__(self, *_: Array) -> Array:
        raise InputError(
            f"{self.name} is an array on a mesh, which cannot be used here. Give a number, formula or function."
        )


def _parse(name: str, given: Any, takes_u: bool, depth: int = 0) -> Any:
    if is_mesh_array(given):
        return _Unbound(name)
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if isinstance(given, str):
        return state_formula(given, name) if takes_u else Formula(given, name)
    if isinstance(given, list | tuple) and given and depth < 2:
        return [_parse(name, entry, takes_u, depth + 1) for entry in given]
    if isinstance(given, numbers.Real) and not isinstance(given, bool):
        return float(real_array(name, given))
    if isinstance(given, Unknown):
        raise InputError(
            f"{name} cannot be Unknown, which is for a history in time. Give a guess and name it in estimate=, or for "
            "a heater write Heating(pattern, Unknown())."
        )
    if callable(given):
        return state_function(given, name) if takes_u else given
    raise InputError(
        f"{name} must be a real number, a formula, a function of the coordinates, a vector or matrix of "
        f"these, or a dict of them by subdomain; got {given!r:.80}."
    )


def _depends_on_u(spec: Any) -> bool:
    if isinstance(spec, dict | list):
        return any(map(_depends_on_u, spec.values() if isinstance(spec, dict) else spec))
    return isinstance(spec, OfState)


def _evaluate(name: str, spec: Any, x: Array, u: Array) -> Array:
    if isinstance(spec, list):
        return _stack(name, [_evaluate(name, entry, x, u) for entry in spec])
    if not callable(spec):
        return np.array([spec])
    if isinstance(spec, OfState):
        x = np.vstack([u, x])
    else:
        _check_arguments(name, spec, len(x))
    # With as few points as components, the axes of the function's result could not be told apart.
    count = x.shape[1]
    padded = np.hstack([x] + [x[:, :1]] * 4) if 0 < count < 4 else x
    values = _from_result(name, spec(*padded.copy()), padded.shape[1])
    return values[..., :count] if values.shape[-1] > 1 else values


def _check_arguments(name: str, function: Any, dim: int) -> None:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return
    try:
        signature.bind(*range(dim))
    except TypeError:
        raise InputError(
            f"The function for {name} takes {signature}, but on this {dim}D mesh it is called with "
            f"the arrays ({', '.join('xyz'[:dim])}). An A or a capacity that depends on the state names it u."
        ) from None


def _from_result(name: str, result: Any, count: int) -> Array:
    """Put the axis of the `count` points last, whichever way a function returned them."""
    if isinstance(result, np.ndarray) and result.dtype == object:
        result = result.tolist()
    if isinstance(result, list | tuple) and 0 < len(result) < 4:
        return _stack(name, [_from_result(name, entry, count) for entry in result])
    values = np.asarray(result)
    if values.dtype.kind not in "biuf":
        raise InputError(f"The function for {name} must return real numbers, got {result!r:.80}.")
    values = values.astype(float)
    if values.ndim and values.shape[-1] == count:
        return values
    if values.ndim and values.shape[0] == count:
        return np.moveaxis(values, 0, -1)
    return values[..., None]


def _stack(name: str, entries: list[Array]) -> Array:
    shapes = [entry.shape[:-1] for entry in entries]
    if len(set(shapes)) > 1:
        raise InputError(f"The entries of {name} must have one shape, got {shapes}.")
    return np.stack(np.broadcast_arrays(*entries))
