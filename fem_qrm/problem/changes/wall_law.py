"""A Robin wall's coefficient, which may depend on t and on u."""

from typing import Any, cast

import numpy as np

from ...base.errors import InputError
from ...base.validation import Array, positive_number
from ..dependence import Law, OutOfRange, function_or_law
from ..formula import Formula
from ..history import Modulated, Series

_COEFFICIENT = "the coefficient of a Robin wall"
# As a share of their distance from the ambient.
_LEVELS_APART = 2e-3


def parse_wall_law(given: Any) -> Any:
    """Return a number, a series, a formula in t and u, or a function that names those."""
    if isinstance(given, str):
        formula = Formula(given, _COEFFICIENT, ("t", "u"))
        return formula if formula.names("t") or formula.names("u") else parse_wall_law(formula())
    if isinstance(given, list | tuple) and len(given) == 2:
        return Series(*given)
    if isinstance(given, Modulated):
        raise InputError("A Robin wall takes no pattern times a series. Write lambda t, u: law(u) * series(t).")
    if not callable(given):
        return positive_number("The coefficient of a Robin wall", given, allow_zero=True)
    if isinstance(given, Series | Formula):
        return given
    law = function_or_law(given, _COEFFICIENT, ("u", "t"))
    if not (isinstance(law, Law) and set(law.names) <= {"t", "u"}):
        raise InputError(
            f"A function for {_COEFFICIENT} must take t, u or both, by those names. Wrap it, as in lambda t: h(t) or "
            "lambda u: h(u). For one that varies along the wall, tag its stretches and give each a wall of its own."
        )
    return given


def as_law(given: Any) -> Law:
    """Return any of those as a law."""
    if not callable(given):
        return Law(lambda: given, _COEFFICIENT, ())
    if isinstance(given, Series | Formula):
        return Law(given, _COEFFICIENT, ("t", "u") if isinstance(given, Formula) else ("t",))
    return cast(Law, function_or_law(given, _COEFFICIENT, ("u", "t")))


def coefficient_at(law: Law, u: Array, ambient: Any, t: Array | float) -> Array:
    """A law in u is interpolated between fine levels. A wall may come to rest on a jump, which no step could follow."""
    if not law.depends_on("u"):
        return _stated_coefficient(law, u, t)
    drop = u - ambient
    level, share = np.divmod(np.log(np.abs(drop).clip(1e-300)) / _LEVELS_APART, 1)
    below, above = (ambient + np.sign(drop) * np.exp(_LEVELS_APART * one) for one in (level, level + 1))
    return np.asarray((1 - share) * _stated_coefficient(law, below, t) + share * _stated_coefficient(law, above, t))


def _stated_coefficient(law: Law, u: Array, t: Array | float) -> Array:
    try:
        found = law({"u": u, "t": t})
    except InputError:
        raise
    except (TypeError, ValueError):
        if np.ndim(t) == 0:
            raise
        # A function that was written for one time, with `if` or the math module.
        found = [np.ravel(law({"u": u[[i]], "t": float(one)}))[0] for i, one in enumerate(np.ravel(t))]
    h = np.asarray(found)
    if h.dtype.kind not in "biuf" or h.shape not in ((), (1,), u.shape):
        raise InputError(f"A function for {_COEFFICIENT} must return one number for each t and u, got {found!r:.60}.")
    h = np.broadcast_to(h.astype(float), u.shape)
    if (is_bad := ~((h >= 0) & (h < np.inf))).any():
        first = is_bad.argmax()
        fault = f"The coefficient of a Robin wall must be finite and zero or more, but is {h[first]:g}"
        fault += f" when t = {np.broadcast_to(t, u.shape)[first]:.10g}" * law.depends_on("t")
        if law.depends_on("u"):
            raise OutOfRange(f"{fault} at u = {u[first]:.6g}. An estimate of u may overshoot, so use abs or max in it.")
        raise InputError(f"{fault}. Hold it within those bounds.")
    return h
