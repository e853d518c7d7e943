"""The Sobolev inner products that regularise the paper's model."""

from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from . import forms
from .quadrature import at_quadrature, quadrature_points
from .space import Space

# The highest derivative in each norm.
NORMS = {"l2": 0, "h1": 1, "h2": 2, "h3": 3}


def sobolev_product(space: Space, norm: str) -> sparse.csr_array:
    """Return the inner product of L2, H1, H2 or H3, with the derivatives taken cell by cell."""
    hessians = _quadratic_hessians if space.family.mixed else forms.hessians
    terms = [forms.laplacian, hessians, forms.third_derivatives][: NORMS[norm]]
    return sparse.csr_array(sum((term(space.cells) for term in terms), space.mass))


def _quadratic_hessians(basis: Any) -> Any:
    """scikit-fem's P2 has no Hessian, so take it as the slope of a linear fit to each cell's gradient."""
    x = np.moveaxis(quadrature_points(basis)[0], 0, -1)
    slopes = np.linalg.pinv(x - x.mean(axis=1, keepdims=True))
    volumes = sparse.diags_array(basis.dx.sum(axis=1))
    total = sparse.csr_array((basis.N, basis.N))
    for i, j in product(range(x.shape[-1]), repeat=2):
        entry = at_quadrature(basis, lambda u, i=i, j=j: (slopes[:, j] * u.grad[i]).sum(axis=1, keepdims=True))
        total = total + entry.T @ volumes @ entry
    return total
