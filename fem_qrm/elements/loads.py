"""Integrate a field that the cells' own quadrature would miss, such as a small heater with a sharp edge."""

from functools import cache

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


def load_of(space: Space, field: CellField) -> Array:
    """Return (field, v), shape (n,), on a Lagrange space. Cells are cut into pieces until their integrals settle."""
    basis, dim = space.cells, space.mesh.dim()
    cells, splits = np.arange(basis.nelems), 0
    local = _integrals(space, field, cells, splits)
    while len(cells):
        affordable = int(min(np.log2(_POINTS / (len(cells) * len(basis.W))), _MOST_HALVINGS) / dim)
        if splits and affordable <= splits:
            break
        splits = max(affordable, 1)
        finer = _integrals(space, field, cells, splits)
        change = np.abs(finer - local[cells]).sum(axis=1)
        local[cells] = finer
        cells = cells[change > _SETTLED * np.abs(local).sum()]
    return np.bincount(basis.element_dofs.T.ravel(), local.ravel(), space.size)


def _integrals(space: Space, field: CellField, cells: Array, splits: int) -> Array:
    """Integrate against each cell's shape functions, with the space's rule on each piece: shape (cells, functions)."""
    basis, pieces = space.cells, _pieces(space.mesh.dim(), splits)
    points = (_barycentric(basis.X) @ pieces).reshape(-1, pieces.shape[2]).T
    shapes = _barycentric(points) if space.degree == 1 else simplices.quadratic_shapes(_barycentric(points))
    shapes = shapes * np.tile(basis.W / len(pieces), len(pieces))[:, None]
    integrals = []
    for batch in np.array_split(cells, 1 + len(cells) * points.shape[1] // _POINTS):
        x = basis.mapping.F(points, tind=batch)
        volumes = np.abs(basis.mapping.detDF(points, tind=batch)) * space.frame.weight(x)
        integrals.append((field(x, batch[:, None]) * volumes) @ shapes)
    return np.vstack(integrals)


def _barycentric(points: Array) -> Array:
    return np.column_stack([1 - points.sum(axis=0), points.T])


@cache
def _pieces(dim: int, splits: int) -> Array:
    """Return the corners of the reference cell's equal pieces, shape (pieces, d + 1, d)."""
    mesh = refined(simplices.make_mesh(np.eye(dim + 1)[:, 1:], np.arange(dim + 1)[None]), splits)
    return np.asarray(mesh.p.T[mesh.t.T])
