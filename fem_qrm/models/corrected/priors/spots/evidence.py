"""The evidence for a set of spots, by Laplace's method.

    f = constant + the spots + ripples on each + a faint field + a faint slope

All but the spots are Gaussian, and are integrated out. To the spots they are noise.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import optimize, special

from .....base.validation import Array
from .....linalg.dense import cholesky, forward_substitute, product
from ... import tuning
from ...errors.variances import Component, VarianceModel, total_covariance
from ...forward_map.splines import Splines
from ..prior import LeastSquares
from ..stationary import likeliest_field
from .lattice import Lattice
from .shapes import Shapes

_MOST_STEPS = 40
# A fit ends when a step gains about this much in log evidence.
_SETTLED = 0.005
# The standard deviation of a parameter that is held.
_HELD = 1e-3


class SpotProblem:
    """What does not depend on the spots.

    Attributes
    ----------
    field : the likeliest stationary field, which also says how to treat the constant and the fixed walls
    fields : the faint ones, at unit size
    usual, spread : the mean and the standard deviation of the Gaussian prior for a row of parameters
    extent : the body's largest standard deviation, in spacings
    axis : the first coordinate of the axis of symmetry, or minus infinity
    """

    def __init__(self, problem: LeastSquares, splines: Splines) -> None:
        fields = problem.fields
        self.field = field = likeliest_field(problem)
        self.root = problem.field_root
        self.target = problem.innovation(field.mean)
        self.only_positive = problem.only_positive
        room = np.sqrt(fields.stationary(1.0, True).variances) if field.is_pinned else np.ones(splines.size)
        self.lattice = Lattice(splines, room)

        picture = (problem.posterior(field.prior(problem))[0] - field.mean)[problem.unknowns.field]
        level = 0.0 if problem.shows_background else splines.quantile(picture, 0.5)
        excess = np.abs(picture - level) + 1e-9 * problem.amplitude
        self.height = float(excess.max())
        lengths = {"field": field.length, "slope": fields.longest}
        faint_fields = {name: fields.stationary(length, field.is_pinned) for name, length in lengths.items()}
        self.fields = {name: entry.times(entry.variances.max() ** -0.5) for name, entry in faint_fields.items()}
        faint = (tuning.FIELD_BESIDE_SPOTS * self.height) ** 2
        # On a tight support a field looks like a spot, and would take a share of its amount.
        largest = tuning.FAINT_SHARE**2 * faint if problem.shows_background else np.inf
        self.components = {
            name: Component(problem.observed(entry).signal, min(faint, largest / 2), tuning.GUESSED_LOG_STD, largest)
            for name, entry in self.fields.items()
        } | {"noise": Component(problem.noise(field.level_std), 1.0, 0.0)}

        middle = splines.shares @ splines.lattice
        extents = np.sqrt(splines.shares @ (splines.lattice - middle) ** 2)
        self.extent = float(extents.max())
        self.usual = Shapes.gaussians(0.0, middle[None], np.sqrt(self.extent / 2)).rows[0]
        stretches = np.full(len(self.usual) - len(middle) - 4, tuning.STRETCH_LOG_STD)
        self.spread = np.r_[splines.room @ excess, extents, tuning.WIDTH_LOG_STD, stretches, 1.0, tuning.POWER_LOG_STD]

        self.axis = splines.axis

    def prior_near(self, shapes: Shapes) -> "ShapePrior":
        """A ring round an axis of symmetry that is too tight to have a hole is a spot on that axis."""
        usual, spread = (np.tile(row, (len(shapes), 1)) for row in (self.usual, self.spread))
        on_axis = shapes.centres[:, 0] - self.axis < np.sqrt(shapes.principal[0][:, 0])
        usual[on_axis, 1] = self.axis
        # Nor can it lean, which is the last stretch in a plane.
        spread[np.ix_(on_axis, np.array([1, -3])[: shapes.dim])] = _HELD
        return ShapePrior(usual, spread)


@dataclass(frozen=True)
class ShapePrior:
    """The means and the standard deviations of some spots' parameters, each of the shape of their rows."""

    usual: Array
    spread: Array

    def departures(self, shapes: Shapes) -> Array:
        """Return how far each parameter is from the usual, in standard deviations."""
        return np.asarray((shapes.rows - self.usual) / self.spread).ravel()

    def jacobian(self, lattice: Lattice, shapes: Shapes) -> Array:
        """Return how the spots' coefficients move with those departures."""
        return np.asarray(lattice.jacobian(shapes) * self.spread.ravel())


class Surroundings:
    """The ripples and the faint fields, at the sizes that suit some spots.

    Attributes
    ----------
    ripples : columns of coefficients, each of which is multiplied by a standard normal variable
    root, target : the problem's, whitened by the surroundings and the noise together
    cost : their part of the negative log evidence
    """

    def __init__(self, problem: SpotProblem, shapes: Shapes, start: dict[str, float]) -> None:
        self.problem = problem
        ripples = {f"ripples {one}": problem.lattice.ripples(shapes[[one]]) for one in range(len(shapes))}
        usual = tuning.RIPPLES + tuning.NARROW_RIPPLES * shapes.narrowness
        components = problem.components | {
            name: Component(_signal(problem, columns), size**2, 1.0, (4 * size) ** 2)
            for (name, columns), size in zip(ripples.items(), usual, strict=True)
        }
        prior = problem.prior_near(shapes)
        jacobian = prior.jacobian(problem.lattice, shapes)
        sample = problem.target - problem.root @ (problem.lattice.total(shapes) - jacobian @ prior.departures(shapes))
        linearised = {"spots": Component(_signal(problem, jacobian), 1.0, 0.0)}
        sizes = VarianceModel(sample, components | linearised, start).maximised().variances
        self.variances = {name: sizes[name] for name in problem.fields}
        self.ripples = [np.sqrt(sizes[name]) * columns for name, columns in ripples.items()]
        self.factor = cholesky(
            total_covariance([replace(one, variance=sizes[name]) for name, one in components.items()])
        )
        self.root = forward_substitute(self.factor, problem.root)
        self.target = forward_substitute(self.factor, problem.target)
        penalty = sum(
            (np.log(sizes[name] / one.variance) / one.log_std) ** 2 for name, one in components.items() if one.log_std
        )
        self.cost = float(np.log(self.factor.diagonal()).sum() + penalty / 2)

    def fit(self, start: Shapes) -> "Fit":
        """Return the likeliest spots near `start`."""
        prior = self.problem.prior_near(start)
        if not len(start):
            return Fit(self, prior, start)

        # The optimiser asks for its first and last points more than once.
        @lru_cache(maxsize=2)
        def at(*departures: float) -> Fit:
            rows = prior.usual + prior.spread * np.reshape(departures, prior.usual.shape)
            return Fit(self, prior, Shapes(rows, start.homes))

        found = optimize.least_squares(
            lambda departures: at(*departures).residuals,
            prior.departures(start),
            lambda departures: at(*departures).jacobian,
            method="lm",
            x_scale="jac",
            ftol=2 * _SETTLED / (len(self.target) + 1),
            max_nfev=_MOST_STEPS,
        )
        return at(*found.x)


@dataclass(frozen=True, eq=False)
class Fit:
    """Spots in their surroundings. The residuals are the whitened misfit, and then the parameters' departures."""

    surroundings: Surroundings
    prior: ShapePrior
    shapes: Shapes

    @cached_property
    def residuals(self) -> Array:
        around = self.surroundings
        problem = self.surroundings.problem
        return np.r_[
            around.root @ problem.lattice.total(self.shapes) - around.target, self.prior.departures(self.shapes)
        ]

    @cached_property
    def jacobian(self) -> Array:
        seen = product(self.surroundings.root, self.prior.jacobian(self.surroundings.problem.lattice, self.shapes))
        return np.r_[seen, np.eye(seen.shape[1])]

    @cached_property
    def cost(self) -> float:
        """The negative log evidence. The spots may come in any order, and each order counts."""
        log_determinant = np.linalg.slogdet(self.jacobian.T @ self.jacobian)[1]
        orders = special.gammaln(len(self.shapes) + 1)
        return float(self.surroundings.cost + (self.residuals @ self.residuals + log_determinant) / 2 - orders)

    @property
    def covariance(self) -> Array:
        """That of the departures."""
        return np.linalg.inv(self.jacobian.T @ self.jacobian)

    @property
    def faint_fields(self) -> Array:
        """The coefficients of what the fields draw beside the spots, shape (r,)."""
        around = self.surroundings
        gradient = self.residuals[: len(around.target)] @ around.root
        fields = [
            around.variances[name] * (entry.covariance @ gradient) for name, entry in around.problem.fields.items()
        ]
        return np.asarray(-np.sum(fields, axis=0))

    def resized(self) -> "Fit":
        """Size the surroundings for these spots, and fit them again."""
        problem = self.surroundings.problem
        shapes = problem.lattice.at_home(self.shapes, np.abs(problem.lattice.coefficients(self.shapes)))
        return Surroundings(problem, shapes, self.surroundings.variances).fit(shapes)


def _signal(problem: SpotProblem, columns: Array) -> Array:
    seen = product(problem.root, columns)
    return product(seen, seen.T)
