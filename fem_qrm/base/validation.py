"""Checks that turn a user's argument into a plain value, or refuse it by name."""

import numbers
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InputError, nearest_hint

Array = NDArray[Any]


def real_array(name: str, given: Any, allow_nan: bool = False) -> Array:
    """Return a float copy of `given`. Masked entries become NaN."""
    try:
        if np.iscomplexobj(given):
            raise TypeError("it is complex")
        if np.asarray(given).dtype.kind in "mM":
            raise TypeError("it holds dates or durations; convert them to seconds")
        if np.ma.isMaskedArray(given):
            given = np.ma.filled(given.astype(float), np.nan)
        array = np.array(given, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError) as problem:
        raise InputError(f"{name} must be a rectangular array of real numbers: {problem}.") from None
    bad = np.isinf(array) if allow_nan else ~np.isfinite(array)
    if bad.any():
        index = tuple(int(i) for i in np.argwhere(np.atleast_1d(bad))[0])
        remedy = "Mark missing samples with NaN." if allow_nan else "Correct or remove it."
        raise InputError(f"{name} must be finite, but holds {np.atleast_1d(array)[index]} at index {index}. {remedy}")
    return array


def point_array(name: str, given: Any, dim: int) -> Array:
    """Return points as shape (p, dim). One point may be given as shape (dim,), and those on a line as a flat list."""
    points = real_array(name, given)
    if dim == 1 and points.ndim < 2:
        return points.reshape(-1, 1)
    if points.shape == (dim,):
        return points[None]
    if points.ndim != 2 or points.shape[1] != dim:
        hint = " It looks transposed: pass its .T." if points.ndim == 2 and len(points) == dim else ""
        raise InputError(f"{name} must have shape (p, {dim}) on this {dim}D mesh, got {points.shape}.{hint}")
    return points


def finite_number(name: str, given: Any) -> float:
    """Return `given` as a finite float."""
    if isinstance(given, np.ndarray) and given.ndim == 0:
        given = given.item()
    if isinstance(given, bool) or not isinstance(given, numbers.Real):
        raise InputError(f"{name} must be a number, got {given!r}.")
    return float(real_array(name, given))


def positive_number(name: str, given: Any, allow_zero: bool = False) -> float:
    """Return `given` as a finite float above zero (or equal to it, if allowed)."""
    number = finite_number(name, given)
    if number < 0 or (number == 0 and not allow_zero):
        raise InputError(f"{name} must be {'zero or more' if allow_zero else 'positive'}, got {given!r}.")
    return number


def whole_number(name: str, given: Any, least: int, most: int) -> int:
    """Return `given` as an int from `least` to `most`."""
    if isinstance(given, bool) or not isinstance(given, numbers.Integral) or not least <= int(given) <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most}, got {given!r}.")
    return int(given)


def one_of(name: str, given: Any, choices: Collection[str]) -> str:
    """Return the choice that `given` names, in any letter case."""
    for choice in choices:
        if isinstance(given, str) and given.lower() == choice.lower():
            return choice
    raise InputError(f"{name}={given!r} is not known. {nearest_hint(given, choices)}")


def require_type(name: str, given: Any, kind: type) -> None:
    """Refuse `given` unless it is a `kind`."""
    if not isinstance(given, kind):
        raise InputError(f"{name} must be of type {kind.__name__}, got {type(given).__name__}.")
