"""The scalar matrices that the element families and models share."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import skfem
from scipy import sparse

from ..meshing.body import Body
from ..problem.validation import Array
from .space import Space, at_quadrature, quadrature_points

NORMS = {"l2": 0, "h1": 1, "h2": 2, "h3": 3}
HIGHEST_NORM = {"p1": "h1", "p2": "h2", "morley": "h2", "argyris": "h3"}


def assemble(integrand: Any, *bases: Any) -> sparse.csr_array:
    """Assemble the form `integrand(u, v)`, with the test function v numbering the rows."""
    return sparse.csr_array(skfem.BilinearForm(lambda u, v, _: integrand(u, v)).assemble(*bases))


def mass(basis: Any, weight: Any = 1.0) -> sparse.csr_array:
    """(weight u, v)"""
    return assemble(lambda u, v: weight * np.asarray(u) * np.asarray(v), basis)


def stiffness(basis: Any, A: Array | None = None) -> sparse.csr_array:
    """(A grad u, grad v), with the identity for no A."""
    if A is None:
        return assemble(lambda u, v: np.einsum("i...,i...", u.grad, v.grad), basis)
    fluxes = {id(u): np.einsum("ij...,j...->i...", A, u.grad) for (u,) in basis.basis}
    return assemble(lambda u, v: np.einsum("i...,i...", fluxes[id(u)], v.grad), basis)


@dataclass(frozen=True)
class WeakOperator:
    """The weak form of -L, as K = diffusion + transport, with the mass matrix M."""

    M: sparse.csr_array
    diffusion: sparse.csr_array
    transport: sparse.csr_array
    diffusivity: float  # The geometric mean of trace(A)/d over the body.

    @property
    def K(self) -> sparse.csr_array:
        return sparse.csr_array(self.diffusion + self.transport)


def weak_operator(space: Space, body: Body) -> WeakOperator:
    """(A grad u, grad v) - (b . grad u + c u, v)"""
    basis = space.cells
    where = quadrature_points(basis)
    A, b, c = body.A(*where), body.b(*where), body.c(*where)
    transport = sparse.csr_array((space.size, space.size))
    if b.any() or c.any():
        rates = {id(u): np.einsum("i...,i...", b, u.grad) + c * np.asarray(u) for (u,) in basis.basis}
        transport = -assemble(lambda u, v: rates[id(u)] * np.asarray(v), basis)
    diffusivity = float(np.exp(np.average(np.log(np.trace(A) / body.dim), weights=basis.dx)))
    return WeakOperator(mass(basis), stiffness(basis, A), transport, diffusivity)


def lumped_mass(space: Space, M: sparse.csr_array) -> Array:
    """Return a positive diagonal equivalent to M. The row sums of the P2 mass are not positive."""
    diagonal = M.diagonal()
    return np.asarray(diagonal * space.cells.dx.sum() / diagonal.sum())


def sobolev_product(space: Space, norm: str, M: Any = None) -> sparse.csr_array:
    """Return the inner product of L2, H1, H2 or H3, with the derivatives taken cell by cell."""
    basis, order = space.cells, NORMS[norm]
    matrix = mass(basis) if M is None else M
    if order >= 1:
        matrix = matrix + stiffness(basis)
    if order >= 2 and space.name == "p2":
        return sparse.csr_array(matrix + _quadratic_hessian_product(basis))
    if order >= 2:
        matrix = matrix + assemble(lambda u, v: np.einsum("ij...,ij...", u.hess, v.hess), basis)
    if order >= 3:
        matrix = matrix + assemble(lambda u, v: np.einsum("ijk...,ijk...", u.grad3, v.grad3), basis)
    return sparse.csr_array(matrix)


def _quadratic_hessian_product(basis: Any) -> Any:
    """scikit-fem's P2 has no Hessian, so take it as the slope of a linear fit to each cell's gradient."""
    x = np.moveaxis(quadrature_points(basis)[0], 0, -1)
    slopes = np.linalg.pinv(x - x.mean(axis=1, keepdims=True))
    volumes = sparse.diags_array(basis.dx.sum(axis=1))
    total = sparse.csr_array((basis.N, basis.N))
    for i, j in product(range(x.shape[-1]), repeat=2):
        entry = at_quadrature(basis, lambda u, i=i, j=j: (slopes[:, j] * u.grad[i]).sum(axis=1, keepdims=True))
        total = total + entry.T @ volumes @ entry
    return total
