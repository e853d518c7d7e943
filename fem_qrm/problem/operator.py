"""The operator L u = div(A grad u) + b . grad u + c u."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..base.errors import InputError, format_point
from ..base.validation import Array
from .coefficient import Coefficient, Regions
from .history import parse_level


@dataclass(frozen=True, eq=False)
class Operator:
    """The right-hand side of u_t = div(A grad u) + b . grad u + c (u - ambient).

    Each coefficient is a number, a nested list or array, a formula string, a function of the arrays
    ``x, y[, z]``, or a dict of these by subdomain name, where ``"default"`` covers all other cells.
    It may also be an array with a row for each node or each cell of the mesh, or a field from `load_field`.

    Parameters
    ----------
    A : scalar or shape (d, d), default 1
        Diffusivity: symmetric and positive definite. A scalar means A times the identity.
    b : shape (d,), default 0
        Drift. A current of velocity v is ``b = -v``.
    c : scalar, default 0
        Growth rate. Decay is negative.
    ambient : float, function of t, formula in t, or Series, optional
        The level that c draws u towards, such as the room's temperature. The default is 0.

    Examples
    --------
    >>> qrm.Operator(A={"steel": 1.2e-5, "default": 9.7e-5}, b=["-y", "x"]).b
    ['-y', 'x']
    """

    A: Any = 1.0
    b: Any = 0.0
    c: Any = 0.0
    ambient: Any = None
    _fields: dict[str, Coefficient] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        ranks = {"A": 2, "b": 1, "c": 0}
        fields = {name: Coefficient(name, getattr(self, name), rank) for name, rank in ranks.items()}
        object.__setattr__(self, "_fields", fields)
        if self.ambient is not None:
            object.__setattr__(self, "ambient", parse_level("ambient", self.ambient))


def sample_coefficient(
    operator: Operator, name: str, x: Array, cells: Array | None = None, regions: Regions | None = None
) -> Array:
    """Evaluate "A", "b" or "c" at points `x`, shape (d, ...), and check it. Components come first."""
    values = operator._fields[name].sample(x, cells, regions)
    if name == "A":
        constant = not any(values.strides[2:])
        matrices = values[(slice(None),) * 2 + (slice(1),) * (x.ndim - 1)] if constant else values
        _check_diffusivity(matrices.reshape(len(x), len(x), -1), x.reshape(len(x), -1))
    return values


def _check_diffusivity(A: Array, x: Array) -> None:
    size = np.abs(A).max(axis=(0, 1))
    skew = np.abs(A - A.swapaxes(0, 1)).max(axis=(0, 1)) > 1e-9 * size
    unit = A / np.where(size > 0, size, 1)
    indefinite = (unit[0, 0] <= 0) | (unit[0, 0] * unit[1, 1] - unit[0, 1] * unit[1, 0] <= 1e-14)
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
