"""The minimiser's misfit and norm for every epsilon, from one factorisation.

With A the matrix at epsilon_0 and R that of the norm, U(epsilon) = (I + (epsilon - epsilon_0) A^-1 R)^-1 U(epsilon_0).
Lanczos's method in the product of R gives the eigenvalues of A^-1 R that matter to this one U.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...base.validation import Array
from ...linalg.kronecker import Factor
from .functional import Functional, Load, minimisers

# Steps grow as the root of the factor on epsilon that the curve is to reach. These do for 300, either way.
REACH = 300.0
STEPS = 40


@dataclass(frozen=True)
class LCurve:
    """U at `epsilon` has this `misfit`, and these `coefficients` along eigenvectors of A^-1 R."""

    epsilon: float
    misfit: float
    eigenvalues: Array
    coefficients: Array

    @classmethod
    def of(cls, functional: Functional, factor: Factor, epsilon: float, load: Load, steps: int = STEPS) -> "LCurve":
        """`factor` is that of the functional at `epsilon`."""
        R = functional.sobolev
        (U,) = minimisers(factor, [load])
        norm = np.sqrt(np.vdot(U, R @ U))
        misfit = functional.misfit(U, load)
        if not norm > 0:
            return cls(epsilon, misfit, np.ones(1) / epsilon, np.zeros(1))
        vectors = [U / norm]
        diagonal = []
        beside = []
        for _ in range(min(steps, U.size)):
            weighted = R @ vectors[-1]
            image = factor.solve(weighted.reshape(-1, 1).copy()).reshape(U.shape)
            diagonal.append(np.vdot(weighted, image))
            # Twice is enough to keep them orthogonal.
            for _ in range(2):
                image = image - np.tensordot(np.tensordot(vectors, R @ image, 2), vectors, 1)
            beside.append(np.sqrt(max(np.vdot(image, R @ image), 0.0)))
            if beside[-1] < 1e-12 / epsilon:
                break
            vectors.append(image / beside[-1])
        eigenvalues, V = linalg.eigh_tridiagonal(diagonal, beside[:-1])
        return cls(epsilon, misfit, eigenvalues.clip(1e-300, 1 / epsilon), norm * V[0])

    def squares(self, epsilons: Array) -> tuple[Array, Array]:
        """Return the misfit and the squared norm of U at some epsilons."""
        c = self.coefficients
        filtered = c / (1 + np.outer(epsilons - self.epsilon, self.eigenvalues))
        norms = (filtered**2).sum(axis=1)
        rise = ((filtered - c) ** 2 / self.eigenvalues).sum(axis=1)
        misfits = self.misfit + rise - self.epsilon * (norms - c @ c)
        return misfits.clip(1e-12 * self.misfit), norms

    def rows(self) -> Array:
        """Return rows of (epsilon, root of the misfit, norm of U), with this `epsilon` in the middle."""
        epsilons = self.epsilon * np.geomspace(1 / REACH, REACH, 41)
        return np.column_stack([epsilons, *np.sqrt(self.squares(epsilons))])

    def curvature(self, epsilons: Array) -> Array:
        """Return that of the curve on logarithmic axes, at epsilons that are close and in geometric progression."""
        x, y = np.log(self.squares(epsilons))
        dx = np.gradient(x)
        dy = np.gradient(y)
        return np.asarray((dx * np.gradient(dy) - dy * np.gradient(dx)) / np.hypot(dx, dy).clip(1e-100) ** 3)
