"""The equation capacity u_t = div(A grad u) + b . grad u + c (u - ambient) + heating + reaction."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..base.errors import InputError, format_point
from ..base.validation import Array, one_of, positive_number
from .coefficient import OTHER_CELLS, Coefficient, Regions
from .dependence import OutOfRange
from .heating import heating_terms
from .history import Series, parse_level

# The coefficients with their ranks, and the symmetries with the power of the radius in the volume element.
COEFFICIENTS = {"A": 2, "b": 1, "c": 0, "capacity": 0}
SYMMETRIES = {"cylindrical": 1, "spherical": 2}
VARIABLES = {"A": ("u", "t"), "b": ("t",), "c": ("t",), "capacity": ("u",)}
_CAPACITY_REMEDY = "Give density times specific heat, or a porosity, for every material."

# The two subdomains that meet at a contact.
Parts = tuple[str, str]


class _Unstated(float):
    """The default capacity, which can be told from a 1 that the user meant."""


_UNIT_CAPACITY = _Unstated(1.0)


@dataclass(frozen=True, eq=False)
class Operator:
    """The equation capacity u_t = div(A grad u) + b . grad u + c (u - ambient) + heating + reaction.

    Each coefficient is a number, a nested list or array, a formula string, a function of the arrays
    ``x[, y[, z]]``, or a dict of these by subdomain name, where ``"default"`` covers all other cells.
    It may also be an array with a row for each node or each cell of the mesh, or a field from `load_field`.
    A formula or a function for A or the capacity may name ``u``, which makes the equation nonlinear. One for A, b
    or c may name ``t``, the time on the record's clock, and those may also be a `Series`, or a pattern times one.

    Parameters
    ----------
    A : scalar or shape (d, d), default 1
        Diffusivity, or with a capacity the conductivity: symmetric and positive definite. A scalar means A times the
        identity.
    b : shape (d,), default 0
        Drift. A current of velocity v is ``b = -v``, times the capacity of what flows.
    c : scalar, default 0
        Growth rate. Decay is negative.
    ambient : float, function of t, formula in t, or Series, optional
        The level that c draws u towards, such as the room's temperature. The default is 0.
    capacity : scalar, default 1
        Density times specific heat in J/(m^3 K), or porosity times retardation. It must be positive.
    heating : Heating or list of Heating, optional
        Known sources after the start.
    symmetry : {"cylindrical", "spherical"}, optional
        x is the radius: of a cylinder in 1D or 2D, where y runs along its axis, or of a sphere in 1D.
    reaction : formula in u, x, y, z, function of u, or dict of these by subdomain, optional
        A source that depends on the state, in the units of capacity * u_t. A function may also take x, y and z by
        those names. Subdomains that a dict leaves out do not react.
    contact : dict, optional
        The conductance between two subdomains that touch imperfectly, as in ``{("chip", "sink"): 2e4}``: the flux
        across their interface over the jump in u, in W/(m^2 K) with a capacity. Other interfaces are perfect.

    Examples
    --------
    >>> qrm.Operator(A={"steel": 1.2e-5, "default": 9.7e-5}, b=["-y", "x"]).b
    ['-y', 'x']
    """

    A: Any = 1.0
    b: Any = 0.0
    c: Any = 0.0
    ambient: Any = None
    capacity: Any = _UNIT_CAPACITY
    heating: Any = None
    symmetry: str | None = None
    reaction: Any = None
    contact: Any = None
    _fields: dict[str, Coefficient] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if self.capacity is None:
            object.__setattr__(self, "capacity", _UNIT_CAPACITY)
        fields = {
            name: Coefficient(name, getattr(self, name), rank, VARIABLES[name]) for name, rank in COEFFICIENTS.items()
        }
        if self.reaction is not None:
            given = {OTHER_CELLS: 0.0, **self.reaction} if isinstance(self.reaction, Mapping) else self.reaction
            fields["reaction"] = Coefficient("reaction", given, 0, ("u",))
        object.__setattr__(self, "_fields", fields)
        if self.ambient is not None:
            object.__setattr__(self, "ambient", parse_level("ambient", self.ambient))
        if self.symmetry is not None:
            object.__setattr__(self, "symmetry", one_of("symmetry", self.symmetry, SYMMETRIES))
        if isinstance(self.capacity, int | float) and self.capacity <= 0:
            raise InputError(f"capacity must be positive, got {self.capacity:g}. {_CAPACITY_REMEDY}")
        heating_terms(self.heating)
        conductances(self)


def conductances(operator: Operator) -> dict[Parts, float]:
    """Return those of the contacts, by the two subdomains that meet there."""
    given = {} if operator.contact is None else operator.contact
    if not isinstance(given, Mapping) or not all(isinstance(key, tuple) and len(key) == 2 for key in given):
        raise InputError(
            f"contact must give a conductance for each pair of subdomains, as in {{('chip', 'sink'): 2e4}}; got "
            f"{given!r:.80}."
        )
    found: dict[Parts, float] = {}
    for key, conductance in given.items():
        parts = str(key[0]), str(key[1])
        if parts[0] == parts[1] or parts in found or parts[::-1] in found:
            raise InputError(f"contact must name each pair of two different subdomains once, but has {parts}.")
        try:
            found[parts] = positive_number(f"The conductance of the contact {parts}", conductance)
        except InputError as problem:
            raise InputError(
                f"{problem} It is one over the contact's resistance. Leave a perfect contact out, and mesh a gap "
                "between parts that exchange nothing."
            ) from None
    return found


def has_capacity(operator: Operator) -> bool:
    """Tell whether the user stated a capacity."""
    return not isinstance(operator.capacity, _Unstated)


def has_current(operator: Operator) -> bool:
    """Tell whether the user stated a b other than a plain zero."""
    return not isinstance(operator.b, int | float) or operator.b != 0


def has_growth(operator: Operator) -> bool:
    """Tell whether the user stated a c other than a plain zero."""
    return not isinstance(operator.c, int | float) or operator.c != 0


def nonlinear_terms(operator: Operator) -> list[str]:
    """Return which of "A", "capacity" and "reaction" depend on u. Any reaction counts."""
    return [name for name, entry in operator._fields.items() if entry.depends_on_u or name == "reaction"]


def changing_terms(operator: Operator) -> list[str]:
    """Return which of "A", "b" and "c" depend on t."""
    return [name for name, entry in operator._fields.items() if entry.depends_on_t]


def switching_times(operator: Operator) -> Array:
    """Return the times at which those may switch."""
    return np.concatenate([operator._fields[name].marked_times for name in changing_terms(operator)])


def followed_series(operator: Operator) -> list[tuple[str, Series]]:
    """Return each that A, b or c follows, with the name of that."""
    return [(name, series) for name in changing_terms(operator) for series in operator._fields[name].series]


def sample_coefficient(
    operator: Operator,
    name: str,
    x: Array,
    cells: Array | None = None,
    regions: Regions | None = None,
    u: Array | float = 0.0,
    t: Array | float | None = None,
) -> Array:
    """Evaluate a coefficient or the reaction at points `x`, shape (d, ...), and check it. Components come first."""
    coefficient = operator._fields[name]
    values = coefficient.sample(x, cells, regions, u, t)
    states = np.broadcast_to(u, x.shape[1:]) if coefficient.depends_on_u else None
    if name == "A":
        times = np.broadcast_to(np.asarray(t), x.shape[1:]) if coefficient.depends_on_t else None
        constant = not any(values.strides[2:])
        matrices = values[(slice(None),) * 2 + (slice(1),) * (x.ndim - 1)] if constant else values
        _check_diffusivity(matrices.reshape(len(x), len(x), -1), x.reshape(len(x), -1), states, times)
    if name == "capacity" and values.min(initial=1.0) <= 0:
        point = x.reshape(len(x), -1)[:, values.argmin()]
        if states is not None:
            raise OutOfRange.at("capacity is not positive", point, states.flat[values.argmin()])
        raise InputError(
            f"capacity must be positive, but is {values.min():g} at {format_point(point)}. {_CAPACITY_REMEDY}"
        )
    return values


def _check_diffusivity(A: Array, x: Array, states: Array | None, times: Array | None) -> None:
    size = np.abs(A).max(axis=(0, 1))
    skew = np.abs(A - A.swapaxes(0, 1)).max(axis=(0, 1)) > 1e-9 * size
    unit = A / np.where(size > 0, size, 1)
    indefinite = unit[0, 0] <= 0
    if len(A) >= 2:
        indefinite |= unit[0, 0] * unit[1, 1] - unit[0, 1] * unit[1, 0] <= 1e-14
    if len(A) == 3:
        indefinite |= (unit[0] * np.cross(unit[1], unit[2], axis=0)).sum(axis=0) <= 1e-16
    for bad, fault, remedy in (
        (skew, "symmetric", "Make A[i][j] equal A[j][i]."),
        (indefinite, "positive definite", "A diffusivity needs positive eigenvalues everywhere."),
    ):
        if bad.any():
            where = int(bad.argmax())
            when = "" if times is None else f" when t = {times.flat[where]:.10g}"
            if states is not None and bad is indefinite:
                raise OutOfRange.at(f"A is not positive definite{when}", x[:, where], states.flat[where])
            raise InputError(
                f"A is not {fault}{when} at {format_point(x[:, where])}, where it is {A[..., where].tolist()}. {remedy}"
            )
