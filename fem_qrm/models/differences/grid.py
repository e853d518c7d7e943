"""The paper's grid on the square (-2, 2)^2, with the Cauchy data as constraints."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline, make_interp_spline

from ...base.errors import InputError
from ...base.validation import Array

HALF_SIDE = 2.0
# A coefficient at points of the square, shape (p, 2) -> (..., p).
Field = Callable[[Array], Array]

# u[1] = first * u[0] + second * u[2] - step * h * du/dn, from a one-sided difference of each order.
_NEUMANN = {1: (1.0, 0.0, 1.0), 2: (0.75, 0.25, 0.5)}
_SIDES = ((0, -1), (0, 1), (1, -1), (1, 1))
_SIDE_NAMES = ("left", "right", "bottom", "top")


class Grid:
    """`count` x `count` nodes, numbered with y fastest. The two outer layers follow from the data.

    Attributes
    ----------
    points : shape (count^2, 2)
    free : the nodes that remain unknown
    expand : maps their values to all nodes, for zero Cauchy data
    interior, slopes : map all nodes to the nodes inside
    """

    def __init__(self, count: int, neumann_order: int) -> None:
        self.axis = np.linspace(-HALF_SIDE, HALF_SIDE, count)
        self.step, self._rule = self.axis[1] - self.axis[0], _NEUMANN[neumann_order]
        self.points = np.stack(np.meshgrid(self.axis, self.axis, indexing="ij"), axis=-1).reshape(-1, 2)
        self.free = np.arange(count**2).reshape(count, count)[2:-2, 2:-2].ravel()
        inner, ahead = (sparse.eye_array(count - 2, count, k=k) for k in (1, 2))
        forward = (ahead - inner) / self.step
        self.interior = sparse.kron(inner, inner, format="csr")
        self.slopes = [sparse.kron(forward, inner, format="csr"), sparse.kron(inner, forward, format="csr")]
        line = sparse.eye_array(count, count - 4, k=-2, format="lil")
        line[1, 0] = line[-2, -1] = self._rule[1]
        self.expand = sparse.kron(line, line, format="csr")

    def on_sides(self, sensors: Array, coefficients: Array, corners: bool) -> list[BSpline]:
        """Return a spline through the sensors' rows along each side. `corners` uses sensors that stand on one."""
        reach = np.abs(sensors)
        at_corner = reach.min(axis=1) > HALF_SIDE * (1 - 1e-6)
        live = ~np.isnan(coefficients[:, 0])
        sides = []
        for (axis, sign), name in zip(_SIDES, _SIDE_NAMES, strict=True):
            mine = live & (sign * sensors[:, axis] > 0) & np.where(at_corner, corners, reach.argmax(axis=1) == axis)
            along, first = np.unique(sensors[mine, 1 - axis], return_index=True)
            if len(along) < 4 or np.diff(np.r_[-HALF_SIDE, along, HALF_SIDE]).max() > 0.7 * HALF_SIDE:
                raise InputError(
                    "Finite differences need at least 4 sensors with value and flux, spread along each side; "
                    f"the {name} side has {len(along)}. "
                    "Add sensors, or use reconstruct, with model='corrected' for partial data."
                )
            sides.append(make_interp_spline(along, coefficients[mine][first], k=3))
        return sides

    def normal_slopes(self, values: list[BSpline], fluxes: list[BSpline], A: Field) -> list[Array]:
        """Return the outward slope at each side's nodes, from flux = A_nn du/dn + A_nt du/dt."""
        slopes = []
        for (axis, sign), value, flux in zip(_SIDES, values, fluxes, strict=True):
            on_side = A(np.insert(self.axis[:, None], axis, sign * HALF_SIDE, axis=1))[..., None]
            tangential = sign * on_side[axis, 1 - axis] * value(self.axis, 1)
            slopes.append((flux(self.axis) - tangential) / on_side[axis, axis])
        return slopes

    def lift(self, values: list[Array], slopes: list[Array]) -> Array:
        """Return the grid function, shape (count^2, N), that obeys the constraints and is zero at the free nodes."""
        first, second, step = self._rule
        count = len(self.axis)
        lifted = np.zeros((count, count, values[0].shape[1]))
        views = [np.moveaxis(lifted, axis, 0)[::-sign] for axis, sign in _SIDES]
        for view, value, slope in zip(views, values, slopes, strict=True):
            view[0, 1:-1] = value[1:-1]
            view[0, [0, -1]] += value[[0, -1]] / 2
            view[1, 2:-2] = (first * value - step * self.step * slope)[2:-2]
        # Next to a corner two sides constrain one node, which takes their mean.
        for view, value, slope in zip(views, values, slopes, strict=True):
            view[1, [1, -2]] += ((first * value - step * self.step * slope) + second * view[2])[[1, -2]] / 2
        return lifted.reshape(count**2, -1)

    def triangles(self) -> Array:
        """Return the halves of the grid's squares, for showing a solution between its nodes."""
        count = len(self.axis)
        corner = np.arange(count**2).reshape(count, count)[:-1, :-1].reshape(-1, 1)
        return np.vstack([corner + [0, 1, count + 1], corner + [0, count, count + 1]])
