"""The Gaussian posterior for the smooth prior, and its weight by marginal likelihood.

The prior is f = envelope * g, with a penalty on the mean square of (1 - length^2 Laplacian) g.
"""

from functools import cached_property

import numpy as np
from scipy import integrate, linalg, optimize, sparse

from ...base.validation import Array
from ...forward.reduced_space import project
from ...linalg.dense import chunks, product
from ...meshing import simplices
from ...planning.setup import Setup
from .likelihood import Likelihood
from .response import Response

# The marginal likelihood is ruled by the flat surroundings of a source, and would smooth the source too much.
_LOOSENING = 4.0
# Where the first pass saw nothing, f may still reach this share of its peak size.
_LOWEST_ENVELOPE = 0.05


class SmoothPosterior:
    """Minimises chi^2 + weight * penalty. One eigendecomposition serves every weight.

    `envelope` has shape (n,); None means 1 everywhere.
    """

    def __init__(self, setup: Setup, response: Response, likelihood: Likelihood, envelope: Array | None = None) -> None:
        self._setup, self._response, self.likelihood = setup, response, likelihood
        self.length = setup.scales.depth / 2
        self.envelope = np.ones(setup.space.size) if envelope is None else envelope
        self._spread = 1 / (1 + self.length**2 * response.eigenvalues)
        if envelope is None:
            root, whitened = None, self._spread[:, None] * likelihood.normal * self._spread
        else:
            root = project(response.M @ sparse.diags_array(envelope), response.modes) * self._spread
            whitened = product(root.T, product(likelihood.normal, root))
        strengths, directions = linalg.eigh(whitened, driver="evd", check_finite=False)
        self._strengths = strengths.clip(0)
        self._directions = self._spread[:, None] * directions if root is None else product(root, directions)
        self.lowest_weight = 1e-14 * max(self._strengths[-1], 1e-200)
        self._pull = self._directions.T @ likelihood.load

    @cached_property
    def automatic_weight(self) -> float:
        return self._likeliest_weight(self._pull, self.likelihood.at_zero) / _LOOSENING

    def mean(self, weight: float) -> Array:
        """Return the coefficients of f in the smooth modes."""
        return self._directions @ (self._pull / (self._strengths + weight))

    def variance(self, weight: float) -> Array:
        """Return the variance of f at the nodes, with that of the detail too fine for the modes."""
        space, modes = self._setup.space, self._response.modes
        root = self._directions / np.sqrt(self._strengths + weight)
        count = space.mesh.nvertices
        variance = np.concatenate([(product(modes[rows], root) ** 2).sum(axis=1) for rows in chunks(count, len(root))])
        if space.degree == 2:
            variance = np.r_[variance, variance[simplices.edges(space.mesh)].mean(axis=0)]
        return self.inflation(weight) * (variance + self.envelope**2 * self._fine_variance() / weight)

    def localised(self) -> "SmoothPosterior":
        """Return the posterior whose envelope is this one's expected f^2, blurred.

        Hot spots and spills fill a small part of a body. The envelope lets f vary there without inviting
        noise elsewhere. It includes the variance, so it stays wide where the sensors see nothing.
        """
        response, weight = self._response, self.automatic_weight
        power = (response.modes @ self.mean(weight)) ** 2 + self.variance(weight)
        blur = np.exp(-response.eigenvalues * (self._setup.scales.depth / 6) ** 2 / 2)
        power = (response.modes @ (blur * (response.modes.T @ (response.M @ power)))).clip(0)
        envelope = np.sqrt(power / max(power.max(), 1e-300) + _LOWEST_ENVELOPE**2)
        return SmoothPosterior(self._setup, response, self.likelihood, envelope)

    def inflation(self, weight: float) -> float:
        """Return how many times larger the variance of the errors is than was assumed; at least 1."""
        return max(self._minimum(weight, self._pull, self.likelihood.at_zero) / self.likelihood.count, 1.0)

    def misfit_if_flipped(self) -> float:
        """Return the least chi^2 with the sign of the measured flux flipped, over that without."""
        load, at_zero = self.likelihood.flipped
        least = [
            self._minimum(self._likeliest_weight(*terms), *terms) + self.likelihood.count
            for terms in ((self._directions.T @ load, at_zero), (self._pull, self.likelihood.at_zero))
        ]
        return least[0] / least[1]

    def resolved(self, weight: float) -> float:
        """Return the number of directions that the data determine, rather than the prior."""
        return float((self._strengths / (self._strengths + weight)).sum())

    def informative(self, weight: float) -> tuple[Array, Array]:
        """Return (B, d) with chi^2 = |B a - d|^2 + constant, in the directions that matter near `weight`."""
        kept = self._strengths > max(1e-3 * weight, self.lowest_weight)
        root = np.sqrt(self._strengths[kept])
        return (self._directions[:, kept] / root).T @ self.likelihood.normal, self._pull[kept] / root

    def lcurve(self, weights: Array) -> Array:
        """Return rows of (weight, root mean chi^2, root of the penalty)."""
        norms = np.linalg.norm(self._pull / (self._strengths + weights[:, None]), axis=1)
        minima = np.array([self._minimum(weight, self._pull, self.likelihood.at_zero) for weight in weights])
        return np.column_stack([weights, np.sqrt((minima - weights * norms**2).clip(0) / self.likelihood.count), norms])

    def _minimum(self, weight: float, pull: Array, at_zero: float) -> float:
        return max(at_zero - float((pull**2 / (self._strengths + weight)).sum()), 0.0)

    def _likeliest_weight(self, pull: Array, at_zero: float) -> float:
        """Maximise the marginal likelihood, with the size of the errors free to exceed the stated one."""
        count = self.likelihood.count

        def surprise(logarithm: float) -> float:
            weight = np.exp(logarithm)
            minimum = self._minimum(weight, pull, at_zero)
            inflation = max(minimum / count, 1.0)
            return minimum / inflation + count * np.log(inflation) + float(np.log1p(self._strengths / weight).sum())

        grid = np.log(self.lowest_weight) + np.linspace(0, 36, 73)
        best = int(np.argmin([surprise(point) for point in grid]))
        bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        return float(np.exp(optimize.minimize_scalar(surprise, bounds=bounds, method="bounded").x))

    def _fine_variance(self) -> float:
        """Sum the prior's spectrum past the last smooth mode, with Weyl's law for the density of modes."""
        dim, plan = self._setup.body.dim, self._setup.sizing.reduction
        assert plan is not None
        eigenvalues = self._response.eigenvalues
        k = np.sqrt(eigenvalues[min(plan.bumps, len(eigenvalues) - 1)]) * np.geomspace(1, 100, 200)
        density = self._setup.scales.volume * k ** (dim - 1) / (2 * np.pi ** (dim - 1))
        return float(integrate.trapezoid(density / (1 + (self.length * k) ** 2) ** 2, k))
