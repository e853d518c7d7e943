"""A prior, and the problem that it is fitted to."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ....base.validation import Array
from .fields import MaternFields
from .gain import Gain
from .gaussian_field import GaussianField, ObservedField
from .spots.lattice import Lattice
from .spots.shapes import Shapes


@dataclass(frozen=True)
class Spots:
    """The spots behind a prior, on a lattice whose place x is at the scaled point origin + spacing * x.

    Attributes
    ----------
    usual, spread : the shapes' rows of parameters are usual + spread * (standard normal variables)
    jacobian : how the splines' coefficients move with those variables, shape (r, variables)
    gain : the log evidence over that of the stationary fields alone
    is_listed : false for faint ones that only mend the others, as near a wall, shape (m,)
    """

    shapes: Shapes
    lattice: Lattice
    origin: Array
    spacing: float
    usual: Array
    spread: Array
    jacobian: Array
    gain: float
    is_listed: Array


@dataclass(frozen=True)
class Prior:
    """A Gaussian prior for the coefficients of f, of which the last is the constant.

    Attributes
    ----------
    covariance, mean : shapes (r + 1, r + 1) and (r + 1,)
    epsilon : the penalty parameter, which is inversely proportional to the covariance
    length : that of the likeliest stationary field, scaled
    detail : the variance of what is too fine for the splines, shape (r,), beyond their truncation error
    is_final : False for a stationary prior that was taken without asking where the source is
    overlooked : the covariance of further edges that the record cannot rule out, which only the error bars count
    unbounded : if the covariance holds f to bounds, the one without them, which the error bars take
    spots : those that it is the linearisation of, if any
    """

    covariance: Array
    mean: Array
    epsilon: float
    length: float
    detail: Array | float = 0.0
    is_final: bool = True
    overlooked: Array | None = None
    unbounded: Array | None = None
    spots: Spots | None = None

    def without_bounds(self) -> "Prior":
        if self.unbounded is None:
            return self
        return replace(self, covariance=self.unbounded, mean=np.r_[0 * self.mean[:-1], self.mean[-1]], unbounded=None)


@dataclass(frozen=True)
class LeastSquares:
    """What a record says of the coefficients a of f: chi^2 = |root a - target|^2 + a constant.

    Attributes
    ----------
    size : that of the value's signal, which is also how far an unknown constant may be from the background
    level_is_stated : whether the user gave a background
    shows_background : whether the constant is the background by itself, as outside a support
    meeting_walls : the plainest a that meets the fixed walls, if there are any
    saw_background : whether the background was seen or stated, and not only guessed from a late sample
    epsilon : the penalty parameter if the user chose it, under the name of the prior that it is meant for
    only_positive : whether f must stay above the background
    floor : the level that f stands on, once the smooth prior has found it. None leaves that to the constant.
    pilot : the prior of an earlier fit, at any resolution, from which a search may start
    """

    fields: MaternFields
    root: Array
    target: Array
    size: float
    level_is_stated: bool
    meeting_walls: Array | None
    shows_background: bool
    saw_background: bool
    epsilon: dict[str, float | None]
    only_positive: bool
    pilot: Prior | None
    floor: float | None = None

    def observed(self, field: GaussianField) -> ObservedField:
        """Return a field as the target sees it."""
        return ObservedField(field, self.root[:, :-1])

    def noise(self, level_std: float) -> Array:
        """Return the covariance that the errors and the unknown constant give the target."""
        constant = level_std * self.root[:, -1]
        return np.asarray(np.eye(len(constant)) + np.outer(constant, constant))

    def innovation(self, mean: Array) -> Array:
        """Return the target less what a prior's mean explains."""
        return np.asarray(self.target - self.root @ mean)

    def posterior(self, prior: Prior) -> tuple[Array, Gain]:
        """Return the posterior mean, shape (r + 1,), and the gain."""
        gain = Gain(self.root, prior.covariance)
        return prior.mean + gain(self.innovation(prior.mean)), gain


ChoosePrior = Callable[[LeastSquares], Prior]


def with_constant(covariance: Array, level_std: float) -> Array:
    """Add the constant to the splines' covariance, shape (r, r)."""
    whole = np.pad(covariance, (0, 1))
    whole[-1, -1] = level_std**2
    return whole
