"""Total variation and positivity, by the alternating direction method of multipliers.

Here f is piecewise linear between all the nodes, so it can be sharper than the smooth modes through which
the sensors see it, and a bound at the nodes holds everywhere. The one matrix is sparse plus low rank.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ...base.errors import warn
from ...base.validation import Array
from ...elements import forms
from ...elements.families.lagrange import P1, P2
from ...elements.quadrature import at_quadrature
from ...elements.space import Space
from ...linalg.backends import sparse_lu
from ...meshing.refine import refined
from .response import Response
from .smooth_prior import SmoothPosterior

_MOST_ITERATIONS = 4000
_TOLERANCE = 1e-3  # On the change of f over _STRIDE iterations.
_STRIDE = 25
# Sets only the speed of convergence: the splitting's weights, over the prior's at the finest resolved detail.
_FIRMNESS = 3.0

_Advance = Callable[[float], None]


class SharpProblem:
    """Takes the data's information, and what they can resolve, from the posterior without an envelope."""

    def __init__(self, space: Space, response: Response, plain: SmoothPosterior) -> None:
        weight = plain.automatic_weight
        self._linear = space if space.degree == 1 else Space(refined(space.mesh), P1)
        self._volume = float(self._linear.cells.dx.sum())
        self._M = forms.mass(self._linear.cells) / self._volume
        self._shares = np.asarray(self._M.sum(axis=1))
        self._modes, self._transfer = response.modes, self._M
        if space.degree == 2:
            fine = Space(self._linear.mesh, P2)
            both = forms.mass(fine.cells, self._linear.cell_basis(4))
            self._transfer = both @ space.probes(fine.points)[0] / self._volume
        rows, self._target = plain.informative(weight)
        self._rows = np.ascontiguousarray((self._transfer @ (response.modes @ rows.T)).T)
        self._start = response.modes @ plain.mean(weight)
        self._resolved, self._inflation = max(plain.resolved(weight), 1.0), plain.inflation(weight)
        self._finest = response.eigenvalues[min(int(self._resolved / 2) + 1, len(response.eigenvalues) - 1)]

    def coefficients(self, f: Array) -> Array:
        """Return the part of f that the sensors see, in the smooth modes."""
        return self._modes.T @ (self._transfer.T @ f)

    def nonnegative(self, posterior: SmoothPosterior, weight: float, advance: _Advance) -> Array:
        """Minimise the smooth posterior's functional subject to f >= 0."""
        length, envelope = posterior.length, posterior.envelope
        shifted = self._M + length**2 * forms.laplacian(self._linear.cells) / self._volume
        root = sparse.diags_array(self._shares**-0.5) @ shifted @ sparse.diags_array(1 / envelope)
        firmness = weight * (1 + length**2 * self._finest) ** 2 / envelope**2
        return self._iterate(weight * root.T @ root, firmness, True, None, advance)

    def total_variation(self, weight: float | None, nonnegative: bool, advance: _Advance) -> tuple[Array, float]:
        """Minimise chi^2 + weight * mean |grad f|. Returns f and the weight.

        Left automatic, the weight makes its term equal the number of resolved directions, as the marginal
        likelihood does for a quadratic penalty.
        """
        basis = self._linear.cell_basis(1)
        dim, shares = basis.mesh.dim(), basis.dx.sum(axis=1) / self._volume
        gradient = sparse.vstack(
            [at_quadrature(basis, lambda u, i=i: u.grad[i][:, :1]) for i in range(dim)], format="csr"
        )
        variation = max(float(shares @ np.linalg.norm((gradient @ self._start).reshape(dim, -1), axis=0)), 1e-100)
        weight = weight or self._resolved * self._inflation / variation
        threshold = variation / _FIRMNESS
        firmness = weight / 2 / threshold
        weighted = sparse.csr_array(gradient.T @ sparse.diags_array(firmness * np.tile(shares, dim)))
        dual = np.zeros((dim, len(shares)))

        def shrink(f: Array) -> Array:
            nonlocal dual
            wanted = (gradient @ f).reshape(dual.shape) + dual
            dual = wanted * threshold / np.maximum(np.linalg.norm(wanted, axis=0), threshold)
            return weighted @ (wanted - 2 * dual).ravel()

        holding = firmness * self._finest * (_FIRMNESS if nonnegative else 1e-3)
        return self._iterate(weighted @ gradient, holding, nonnegative, shrink, advance), weight

    def _iterate(
        self, prior: Any, firmness: Any, nonnegative: bool, shrink: Callable[[Array], Array] | None, advance: _Advance
    ) -> Array:
        holding = firmness * self._shares
        factor = sparse_lu(prior + sparse.diags_array(holding))
        spread = factor.solve(self._rows.T)
        inner = np.eye(len(self._rows)) + self._rows @ spread
        gain = linalg.cho_solve(linalg.cho_factor(inner), spread.T).T if len(inner) else spread
        f = earlier = self._start
        dual = np.zeros_like(f)
        for iteration in range(1, _MOST_ITERATIONS + 1):
            wanted = f + dual
            if nonnegative:
                dual = np.minimum(wanted, 0)
            guess = factor.solve(holding * (wanted - 2 * dual) + (shrink(f) if shrink else 0))
            f = guess + gain @ (self._target - self._rows @ guess)
            if iteration % _STRIDE == 0:
                change = np.sqrt(self._shares @ (f - earlier) ** 2 / max(self._shares @ f**2, 1e-300))
                if change < _TOLERANCE:
                    break
                earlier = f
                advance(max(0.0, float(np.log(change) / np.log(_TOLERANCE))))
        else:
            warn(f"The iteration for a sharp or nonnegative source stopped while f still changed by {change:.2%}.")
        return np.maximum(f, 0) if nonnegative else f
