"""Integrate a field that the cells' own quadrature would miss, such as a small heater with a sharp edge."""

from functools import cache
from itertools import product
from typing import Any

import numpy as np

from ..base.validation import Array
from ..meshing import simplices
from ..meshing.body import CellField
from ..meshing.refine import refined
from .space import Space

# Points for each pass over the cells that have not settled, and the change, as a share of the field, that settles one.
_POINTS = 100_000
_SETTLED = 1e-7
# No cell is cut into more than 2 to this power pieces.
_MOST_HALVINGS = 12


def cellwise_projection(space: Space, field: CellField) -> Array:
    """Return, at the quadrature points of `space.cells`, the polynomials that have the field's moments in each cell."""
    basis, dim = space.cells, space.mesh.dim()
    cells, splits = np.arange(basis.nelems), 0
    values = np.array(field(np.asarray(basis.global_coordinates()), cells[:, None]))
    while len(cells):
        affordable = int(min(np.log2(_POINTS / (len(cells) * len(basis.W))), _MOST_HALVINGS) / dim)
        if splits and affordable <= splits:
            break
        splits = max(affordable, 1)
        finer = _projected(basis, space.degree, field, cells, splits)
        change = np.abs((finer - values[cells]) * basis.dx[cells]).sum(axis=1)
        values[cells] = finer
        cells = cells[change > _SETTLED * np.abs(values * basis.dx).sum()]
    return values


def _projected(basis: Any, degree: int, field: CellField, cells: Array, splits: int) -> Array:
    corners = _pieces(len(basis.X), splits)
    points = np.einsum("kq,pkd->dpq", np.vstack([1 - basis.X.sum(axis=0), basis.X]), corners).reshape(len(basis.X), -1)
    monomials = _monomials(points, degree)
    weighted = monomials * np.tile(basis.W, len(corners))
    projector = np.linalg.solve(weighted @ monomials.T, weighted).T @ _monomials(basis.X, degree)
    batches = np.array_split(cells, 1 + len(cells) * points.shape[1] // _POINTS)
    return np.vstack([field(basis.mapping.F(points, tind=batch), batch[:, None]) @ projector for batch in batches])


@cache
def _pieces(dim: int, splits: int) -> Array:
    """Return the corners of the reference cell's equal pieces, shape (pieces, d + 1, d)."""
    mesh = refined(simplices.make_mesh(np.eye(dim + 1)[:, 1:], np.arange(dim + 1)[None]), splits)
    return np.asarray(mesh.p.T[mesh.t.T])


def _monomials(points: Array, degree: int) -> Array:
    centred = 2 * (points - 1 / (len(points) + 1))
    powers = np.array([each for each in product(range(degree + 1), repeat=len(points)) if sum(each) <= degree])
    return np.asarray((centred ** powers[..., None]).prod(axis=1))
