"""The operator by central differences, of second order. For A = 1 and b = 0 it is the paper's five-point stencil."""

import numpy as np
from scipy import sparse

from ...base.validation import Array
from .grid import Field, Grid


def stencil(grid: Grid, A: Field, b: Field, c: Field) -> sparse.csr_array:
    """Return the matrix from all nodes to div(A grad u) + b . grad u + c u at the nodes inside."""
    count, h = len(grid.axis), grid.step
    # Operators along one line of the grid.
    inner = sparse.eye_array(count - 2, count, k=1)
    central = (sparse.eye_array(count - 2, count, k=2) - sparse.eye_array(count - 2, count)) / (2 * h)
    to_middles = (sparse.eye_array(count - 1, count, k=1) - sparse.eye_array(count - 1, count)) / h
    from_middles = (sparse.eye_array(count - 2, count - 1, k=1) - sparse.eye_array(count - 2, count - 1)) / h
    middles, inside = (grid.axis[1:] + grid.axis[:-1]) / 2, grid.axis[1:-1]

    inner_nodes = _lattice(0, inside, inside)
    drift = b(inner_nodes)
    L = sparse.diags_array(c(inner_nodes)) @ grid.interior
    for i in range(2):
        # d/dx_i (A_ii du/dx_i), with the current halfway between the nodes.
        current = sparse.diags_array(A(_lattice(i, middles, inside))[i, i]) @ _along(i, to_middles, inner)
        L = L + _along(i, from_middles, sparse.eye_array(count - 2)) @ current
        # d/dx_i (A_ij du/dx_j), with the current at the nodes.
        shear = A(_lattice(i, grid.axis, inside))[i, 1 - i]
        current = sparse.diags_array(shear) @ _along(i, sparse.eye_array(count), central)
        L = L + _along(i, central, sparse.eye_array(count - 2)) @ current
        L = L + sparse.diags_array(drift[i]) @ _along(i, central, inner)
    L = sparse.csr_array(L)
    L.eliminate_zeros()
    return L


def _along(axis: int, along: sparse.sparray, across: sparse.sparray) -> sparse.csr_array:
    """Return the operator on the grid that is `along` in the direction `axis`, and `across` in the other."""
    return sparse.csr_array(sparse.kron(across, along) if axis else sparse.kron(along, across))


def _lattice(axis: int, along: Array, across: Array) -> Array:
    """Return the points, shape (p, 2), with the coordinates `along` in the direction `axis`, and y fastest."""
    x, y = (across, along) if axis else (along, across)
    return np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
