"""Values at the quadrature points of a scikit-fem basis, and integrals over them."""

from typing import Any

import numpy as np
from scipy import sparse

from ..base.validation import Array
from ..meshing.body import Body


def rows_matrix(values: Array, columns: Array, width: int) -> sparse.csr_array:
    """Return the matrix whose row i holds values[i] in columns[i]."""
    count, each = values.shape
    pointers = each * np.arange(count + 1)
    return sparse.csr_array((values.ravel().copy(), columns.ravel().copy(), pointers), shape=(count, width))


def sharing(groups: Array, size: int) -> sparse.csr_array:
    """Return which of `size` unknowns stand together in a row of `groups`."""
    incidence = rows_matrix(np.ones(groups.shape, dtype=np.float32), groups, size)
    return sparse.csr_array(incidence.T @ incidence)


def at_quadrature(basis: Any, quantity: Any = np.asarray) -> sparse.csr_array:
    """Return the matrix from unknowns to `quantity(u)` at a scikit-fem basis's quadrature points."""
    values = np.stack([np.asarray(quantity(function[0])) for function in basis.basis], axis=-1)
    columns = np.broadcast_to(basis.element_dofs.T[:, None], values.shape)
    return rows_matrix(values.reshape(-1, values.shape[-1]), columns, basis.N)


def quadrature_points(basis: Any) -> tuple[Array, Array]:
    """Return a basis's quadrature points, shape (d, c, q), and their cells, shape (c, 1)."""
    cells = np.arange(basis.nelems) if basis.tind is None else basis.tind
    return np.asarray(basis.global_coordinates()), cells[:, None]


def flat_points(basis: Any) -> Array:
    """Return a basis's quadrature points, shape (c q, d)."""
    x = np.asarray(basis.global_coordinates())
    return x.reshape(len(x), -1).T


def integration(basis: Any) -> sparse.csr_array:
    """Return the matrix from g at a basis's quadrature points to the load (g, v)."""
    matrix = sparse.csr_array(at_quadrature(basis, lambda v: np.asarray(v) * basis.dx).T)
    matrix.eliminate_zeros()
    return matrix


def normal_diffusivity(facets: Any, body: Body) -> Array:
    """Return n . A n at the quadrature points of a facet basis."""
    normals = np.asarray(facets.normals)
    return np.einsum("i...,ij...,j...->...", normals, body.A(*quadrature_points(facets)), normals)


def capacity_at(basis: Any, body: Body) -> Array:
    """Return the capacity at a basis's quadrature points, shape (c, q)."""
    return body.capacity(*quadrature_points(basis))


def cell_heights(facets: Any, body: Body) -> Array:
    """Return the height of each facet's cell over it, shape (f, 1)."""
    widths = (facets.dx / body.frame.weight(quadrature_points(facets)[0])).sum(axis=1)
    return (body.dim * body.cell_measures[facets.tind] / widths)[:, None]


def boundary_loads(integration: Any, values: Array) -> sparse.csc_array:
    """Return `integration @ values` as a sparse matrix, since only the boundary's rows are nonzero."""
    rows = np.flatnonzero(np.asarray(abs(integration).sum(axis=1)))
    spread = sparse.eye_array(integration.shape[0], format="csc")[:, rows]
    return sparse.csc_array(spread @ sparse.csr_array(integration[rows] @ values))
