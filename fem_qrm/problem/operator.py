"""The equation capacity u_t = div(A grad u) + b . grad u + c (u - ambient) + heating."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..base.errors import InputError, format_point
from ..base.validation import Array, one_of
from .coefficient import Coefficient, Regions
from .heating import heating_terms
from .history import parse_level

# The coefficients with their ranks, and the symmetries with the power of the radius in the volume element.
COEFFICIENTS = {"A": 2, "b": 1, "c": 0, "capacity": 0}
SYMMETRIES = {"cylindrical": 1, "spherical": 2}
_CAPACITY_REMEDY = "Give density times specific heat, or a porosity, for every material."


class _Unstated(float):
    """The default capacity, which can be told from a 1 that the user meant."""


_UNIT_CAPACITY = _Unstated(1.0)


@dataclass(frozen=True, eq=False)
class Operator:
    """The equation capacity u_t = div(A grad u) + b . grad u + c (u - ambient) + heating.

    Each coefficient is a number, a nested list or array, a formula string, a function of the arrays
    ``x[, y[, z]]``, or a dict of these by subdomain name, where ``"default"`` covers all other cells.
    It may also be an array with a row for each node or each cell of the mesh, or a field from `load_field`.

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
    _fields: dict[str, Coefficient] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if self.capacity is None:
            object.__setattr__(self, "capacity", _UNIT_CAPACITY)
        fields = {name: Coefficient(name, getattr(self, name), rank) for name, rank in COEFFICIENTS.items()}
        object.__setattr__(self, "_fields", fields)
        if self.ambient is not None:
            object.__setattr__(self, "ambient", parse_level("ambient", self.ambient))
        if self.symmetry is not None:
            object.__setattr__(self, "symmetry", one_of("symmetry", self.symmetry, SYMMETRIES))
        if isinstance(self.capacity, int | float) and self.capacity <= 0:
            raise InputError(f"capacity must be positive, got {self.capacity:g}. {_CAPACITY_REMEDY}")
        heating_terms(self.heating)


def has_capacity(operator: Operator) -> bool:
    """Tell whether the user stated a capacity."""
    return not isinstance(operator.capacity, _Unstated)


def sample_coefficient(
    operator: Operator, name: str, x: Array, cells: Array | None = None, regions: Regions | None = None
) -> Array:
    """Evaluate one of the `COEFFICIENTS` at points `x`, shape (d, ...), and check it. Components come first."""
    values = operator._fields[name].sample(x, cells, regions)
    if name == "A":
        constant = not any(values.strides[2:])
        matrices = values[(slice(None),) * 2 + (slice(1),) * (x.ndim - 1)] if constant else values
        _check_diffusivity(matrices.reshape(len(x), len(x), -1), x.reshape(len(x), -1))
    if name == "capacity" and values.min(initial=1.0) <= 0:
        where = format_point(x.reshape(len(x), -1)[:, values.argmin()])
        raise InputError(f"capacity must be positive, but is {values.min():g} at {where}. {_CAPACITY_REMEDY}")
    return values


def _check_diffusivity(A: Array, x: Array) -> None:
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
            raise InputError(
                f"A is not {fault} at {format_point(x[:, where])}, where it is {A[..., where].tolist()}. {remedy}"
            )
