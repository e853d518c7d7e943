"""One coefficient, in any of the forms that users write it."""

import inspect
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.errors import InputError, format_point, nearest_hint
from ..base.validation import Array, real_array
from .changes.tables import marked_times
from .dependence import Law, OutOfRange, formula_or_law, function_or_law
from .formula import WHERE_ALLOWED, Formula
from .history import Modulated, Series, Unknown

Regions = Mapping[str, Array]
OTHER_CELLS = "default"


class Coefficient:
    """A scalar (rank 0), vector (1) or matrix (2) field.

    A scalar stands for a multiple of the identity where a matrix is wanted. For a vector it will do in 1D, or if it is
    zero. It may depend on what it `takes` of "u" and "t", in that order.
    """

    def __init__(self, name: str, given: Any, rank: int, takes: tuple[str, ...] = ()) -> None:
        self.name, self.rank = name, rank
        if isinstance(given, Mapping):
            self._spec: Any = {str(key): _parse(f"{name}[{key!r}]", part, takes) for key, part in given.items()}
        else:
            self._spec = _parse(name, given, takes)
        self.depends_on_u = _depends_on(self._spec, "u")
        self.depends_on_t = _depends_on(self._spec, "t")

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

    @property
    def marked_times(self) -> Array:
        """Those at which it may switch."""
        return np.concatenate([marked_times(leaf) for leaf in _leaves(self._spec) if _depends_on(leaf, "t")])

    @property
    def series(self) -> list[Series]:
        """Those that it follows."""
        return [leaf.function for leaf in _leaves(self._spec) if isinstance(getattr(leaf, "function", None), Series)]

    def sample(
        self,
        x: Array,
        cells: Array | None = None,
        regions: Regions | None = None,
        u: Array | float = 0.0,
        t: Array | float | None = None,
    ) -> Array:
        """Evaluate at points `x`, shape (d, ...), which lie in `cells` and hold `u` at the times `t`.

        Returns shape (d,)*rank + (...), which may be a read-only broadcast view.
        """
        if t is None and self.depends_on_t:
            raise InputError(f"{self.name} depends on t, which it cannot do here. Use simulate or reconstruct.")
        flat = x.reshape(len(x), -1)
        state = np.array([np.broadcast_to(one, x.shape[1:]).reshape(-1) for one in (u, 0.0 if t is None else t)])
        if isinstance(self._spec, dict):
            if cells is None or not regions:
                raise InputError(
                    f"{self.name} is given by subdomain, but the mesh has no subdomains. "
                    "Tag its regions, or give a number, formula or function."
                )
            values = self._sample_regions(flat, state, np.broadcast_to(cells, x.shape[1:]).ravel(), regions)
        else:
            values = self._sample_part(self._spec, flat, state)
        shape = values.shape[:-1]
        if values.shape[-1] == 1:
            return np.broadcast_to(values.reshape(shape + (1,) * (x.ndim - 1)), shape + x.shape[1:])
        return values.reshape(shape + x.shape[1:])

    def _sample_regions(self, x: Array, state: Array, cells: Array, regions: Regions) -> Array:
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
            part = self._sample_part(self._spec[name], x[:, inside], state[:, inside])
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
            values[..., rest] = self._sample_part(self._spec[OTHER_CELLS], x[:, rest], state[:, rest])
        return values

    def _sample_part(self, spec: Any, x: Array, state: Array) -> Array:
        """Return shape (d,)*rank + (p,), or with a last axis of 1 if the part is constant. `state` holds u and t."""
        dim = len(x)
        values = _evaluate(self.name, spec, x, state)
        bad = ~np.isfinite(values).reshape(-1, values.shape[-1]).all(axis=0)
        if bad.any():
            u, t = state[:, bad.argmax()]
            fault = f"{self.name} is not finite" + f" when t = {t:.10g}" * _depends_on(spec, "t")
            if _depends_on(spec, "u"):
                raise OutOfRange.at(fault, x[:, bad.argmax()], u)
            raise InputError(f"{fault} at {format_point(x[:, bad.argmax()])}. It must be defined on the whole mesh.")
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


def _parse(name: str, given: Any, takes: tuple[str, ...], depth: int = 0) -> Any:
    if is_mesh_array(given):
        return _Unbound(name)
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if isinstance(given, str):
        return formula_or_law(given, name, takes)
    if isinstance(given, Modulated) or (isinstance(given, Series) and takes):
        if "t" not in takes:
            raise InputError(
                f"{name} cannot follow a series. {WHERE_ALLOWED['t']} For a profile, write lambda x: series(x)."
            )
        product = given if isinstance(given, Modulated) else Modulated(1.0, given)
        return Modulated(_parse(name, product.pattern, takes, depth), product.series)
    if isinstance(given, list | tuple) and given and depth < 2:
        return [_parse(name, entry, takes, depth + 1) for entry in given]
    if isinstance(given, numbers.Real) and not isinstance(given, bool):
        return float(real_array(name, given))
    if isinstance(given, Unknown):
        raise InputError(
            f"{name} cannot be Unknown, which is for a history in time. Give a guess and name it in estimate=, or for "
            "a heater write Heating(pattern, Unknown())."
        )
    if callable(given):
        return function_or_law(given, name, takes)
    raise InputError(
        f"{name} must be a real number, a formula, a function of the coordinates, a vector or matrix of "
        f"these, or a dict of them by subdomain; got {given!r:.80}."
    )


def _leaves(spec: Any) -> Iterator[Any]:
    if isinstance(spec, Modulated):
        yield from _leaves(spec.pattern)
        yield Law(spec.series, "series", ("t",))
    elif isinstance(spec, dict | list):
        for entry in spec.values() if isinstance(spec, dict) else spec:
            yield from _leaves(entry)
    else:
        yield spec


def _depends_on(spec: Any, variable: str) -> bool:
    return any(isinstance(leaf, Law) and leaf.depends_on(variable) for leaf in _leaves(spec))


def _evaluate(name: str, spec: Any, x: Array, state: Array) -> Array:
    t = state[1]
    is_frozen = (t == t[:1]).all()
    if isinstance(spec, list):
        return _stack(name, [_evaluate(name, entry, x, state) for entry in spec])
    if isinstance(spec, Modulated):
        return np.asarray(_evaluate(name, spec.pattern, x, state) * spec.series(t[:1] if is_frozen else t))
    if not callable(spec):
        return np.array([spec])
    if is_frozen:
        return _called(name, spec, x, state[0], float(t[0]) if len(t) else 0.0)
    if not isinstance(spec, Law):
        # Points repeat while they are followed in time, and a field on a mesh is slow to look up.
        is_new = np.r_[True, (x[:, 1:] != x[:, :-1]).any(axis=0)]
        values = _called(name, spec, x[:, is_new], state[0, is_new], 0.0)
        return values[..., np.cumsum(is_new) - 1] if values.shape[-1] > 1 else values
    try:
        return _called(name, spec, x, *state)
    except InputError:
        raise
    except (TypeError, ValueError):
        return _time_by_time(name, spec, x, state)


def _time_by_time(name: str, law: Law, x: Array, state: Array) -> Array:
    """For a function that was written for one time, with `if` or the math module."""
    order = np.argsort(state[1], kind="stable")
    parts = []
    for own in np.split(order, np.flatnonzero(np.diff(state[1, order])) + 1):
        values = _called(name, law, x[:, own], state[0, own], float(state[1, own[0]]))
        parts.append(np.broadcast_to(values, (*values.shape[:-1], len(own))))
    if len({part.shape[:-1] for part in parts}) > 1:
        raise InputError(f"The function for {name} must return the same shape at all times.")
    return np.concatenate(parts, axis=-1)[..., np.argsort(order)]


def _called(name: str, function: Any, x: Array, u: Array, t: Array | float) -> Array:
    count = x.shape[1]
    # With as few points as components, the axes of the function's result could not be told apart.
    padded = np.r_[np.arange(count), np.zeros(4 * (0 < count < 4), dtype=int)]
    if isinstance(function, Law):
        known = dict(zip("xyz", x[:, padded], strict=False))
        result = function(known | {"u": u[padded], "t": t if isinstance(t, float) else t[padded]})
    else:
        _check_arguments(name, function, len(x))
        result = function(*x.take(padded, axis=1))
    values = _from_result(name, result, len(padded))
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
            f"the arrays ({', '.join('xyz'[:dim])}). One that depends on the state names it u, and on the time t."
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
