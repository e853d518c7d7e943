"""The weak forms that the element families and the models share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from skfem import BilinearForm
from skfem.helpers import dd, ddd, dddot, ddot, dot, grad, mul

from ..base.validation import Array


@BilinearForm
def _mass(u: Any, v: Any, _: Any) -> Any:
    """(u, v)"""
    return u * v


@BilinearForm
def _laplacian(u: Any, v: Any, _: Any) -> Any:
    """(grad u, grad v)"""
    return dot(grad(u), grad(v))


@BilinearForm
def _hessians(u: Any, v: Any, _: Any) -> Any:
    """(D^2 u, D^2 v)"""
    return ddot(dd(u), dd(v))


@BilinearForm
def _third_derivatives(u: Any, v: Any, _: Any) -> Any:
    """(D^3 u, D^3 v)"""
    return dddot(ddd(u), ddd(v))


def mass(*bases: Any) -> sparse.csr_array:
    """Return (u, v). With two bases, v is from the second and numbers the rows."""
    return sparse.csr_array(_mass.assemble(*bases))


def weighted_mass(basis: Any, weight: Array) -> sparse.csr_array:
    """Return (weight u, v)."""
    return inner_product(basis, lambda u: weight * u, np.asarray)


def laplacian(basis: Any) -> sparse.csr_array:
    """Return (grad u, grad v)."""
    return sparse.csr_array(_laplacian.assemble(basis))


def hessians(basis: Any) -> sparse.csr_array:
    """Return (D^2 u, D^2 v), cell by cell."""
    return sparse.csr_array(_hessians.assemble(basis))


def third_derivatives(basis: Any) -> sparse.csr_array:
    """Return (D^3 u, D^3 v), cell by cell."""
    return sparse.csr_array(_third_derivatives.assemble(basis))


def diffusion(basis: Any, A: Array) -> sparse.csr_array:
    """Return (A grad u, grad v)."""
    return inner_product(basis, lambda u: mul(A, grad(u)), grad)


def transport(basis: Any, b: Array, c: Array) -> sparse.csr_array:
    """Return (b . grad u + c u, v)."""
    return inner_product(basis, lambda u: dot(b, grad(u)) + c * u, np.asarray)


def inner_product(basis: Any, trial: Callable[[Any], Any], test: Callable[[Any], Any]) -> sparse.csr_array:
    """Return (trial(u), test(v)), with v numbering the rows.

    A `BilinearForm` would work out both sides again for each pair of shape functions, of which P2 has 100 in 3D
    and Argyris 441. That was most of their assembly.
    """
    count = len(basis.basis)
    local = np.empty((count, count, basis.nelems))
    tests = [np.asarray(test(v)).reshape(-1, *basis.dx.shape) for (v,) in basis.basis]
    for column, (u,) in enumerate(basis.basis):
        weighted = (np.asarray(trial(u)) * basis.dx).reshape(tests[0].shape)
        for row, tested in enumerate(tests):
            local[row, column] = np.einsum("icq,icq->c", weighted, tested)
    rows, columns = np.broadcast_arrays(basis.element_dofs[:, None], basis.element_dofs[None])
    matrix = sparse.csr_array((local.ravel(), (rows.ravel(), columns.ravel())), shape=(basis.N, basis.N))
    matrix.eliminate_zeros()
    return matrix
