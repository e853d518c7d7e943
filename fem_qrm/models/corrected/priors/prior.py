"""What a prior for f is, and the problem that it is fitted to."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ....base.validation import Array
from ....meshing.frame import Frame
from ...estimates import Spot
from ...reconstruction import Reconstruction
from .. import tuning
from ..forward_map.splines import Splines
from ..forward_map.unknowns import Unknowns
from .fields import MaternFields
from .gaussian_field import GaussianField, ObservedField
from .kalman import KalmanGain


@dataclass(frozen=True)
class SplineField:
    """An estimate of f less its constant: `coefficients`, shape (r,), on some `splines`."""

    splines: Splines
    coefficients: Array


@dataclass(frozen=True)
class Remarks:
    """Doubts become warnings, and notes only inform."""

    doubts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


# If the field is ... + J z, for standard normal z, this maps J to the posterior mean and covariance of z.
LatentPosterior = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Prior(ABC):
    """A Gaussian prior for a, fitted to one record. A subclass needs only a `name` and `fit`.

    One that is not Gaussian stands in by the Gaussian that touches it at the estimate.

    Attributes
    ----------
    mean, covariance : shapes (size,) and (size, size)
    epsilon : the penalty parameter that is reported, such as amplitude^2 over the field's variance
    length : a typical correlation length, scaled, from which the next fit starts
    detail : the variance of what is too fine for the splines, shape (r,), beyond their truncation error
    overlooked : the covariance of further edges that the record cannot rule out, which only the error bars count
    """

    mean: Array
    covariance: Array
    epsilon: float
    length: float
    detail: Array | float = 0.0
    overlooked: Array | None = None
    is_pinned: bool = False

    # What a user passes as prior=.
    name: ClassVar[str]
    # Whether the covariance shows where f is. A pilot's need not.
    locates_f: ClassVar[bool] = True
    # Whether the level on which its estimate is flat is the background. If not, the smooth prior's is taken.
    finds_background: ClassVar[bool] = False
    # Whether f is sought for its own sake. If not, no mixture with bumps follows.
    seeks_sources: ClassVar[bool] = True
    # Whether the fit to one record may serve another.
    is_reusable: ClassVar[bool] = True
    # Whether `fit` honours the problem's epsilon. If not, a user who gives one is refused.
    takes_epsilon: ClassVar[bool] = False
    # The note for when the smooth prior is used instead.
    if_declined: ClassVar[str] = "The record prefers the smooth prior, so that was used."

    @classmethod
    @abstractmethod
    def fit(cls, problem: "LeastSquares") -> "Prior":
        """Choose the hyperparameters for a record."""

    def without_bounds(self) -> "Prior":
        """Return the prior without any penalties that hold f to bounds. The error bars take no credit for those."""
        return self

    def is_preferred(self, log_bayes_factor: float, smooth: SplineField) -> bool:
        """Tell whether to keep this prior, given its evidence over the smooth one's, and the estimate under that."""
        return True

    def truncation_tolerance(self, relative_std: float) -> float:
        """Return the share of f that the splines may miss, given the standard deviation of f over its size."""
        return tuning.TRUNCATION_TOLERANCE

    def is_too_narrow(self, truncation_error: float) -> bool:
        """Tell whether f is too narrow for the splines, given the share of it that they seem to miss."""
        return truncation_error >= tuning.UNRESOLVED

    def remarks(self, smooth: SplineField, frame: Frame) -> Remarks:
        """Return what a user should hear of this fit."""
        return Remarks()

    def spots(self, latent: LatentPosterior, result: Reconstruction) -> tuple[Spot, ...]:
        """Return the compact sources that it found."""
        return ()


@dataclass(frozen=True)
class LeastSquares:
    """What a record says of a: chi^2 = |root a - target|^2 + a constant.

    Attributes
    ----------
    amplitude : that of the value's signal, which is also how far an unknown constant may be from the background
    level_is_stated : whether the user gave a background
    shows_background : whether the constant is the background by itself, as outside a support
    meeting_walls : the plainest a that meets the fixed walls, if there are any
    saw_background : whether the background was seen or stated, and not only guessed from a late sample
    epsilon : the penalty parameter, if the user chose one for this prior
    only_positive : whether f must stay above the background
    floor : the level that f stands on, once the smooth prior has found it. None leaves that to the constant.
    pilot : the prior of an earlier fit, at any resolution, from which a search may start
    initial_errors : draws of those of an initial state that is known, shape (n, c), if it has any
    left_behind : a root of the covariance of what the unknown histories would have left, shape (n, c), if f may be that
    """

    unknowns: Unknowns
    fields: MaternFields
    root: Array
    target: Array
    amplitude: float
    level_is_stated: bool
    meeting_walls: Array | None
    shows_background: bool
    saw_background: bool
    epsilon: float | None
    only_positive: bool
    pilot: Prior | None
    floor: float | None
    initial_errors: Array | None = None
    left_behind: Array | None = None

    @property
    def splines(self) -> Splines:
        return self.unknowns.splines

    @property
    def field_root(self) -> Array:
        """The columns of `root` for the splines, shape (k, r)."""
        return self.root[:, self.unknowns.field]

    @property
    def background_root(self) -> Array:
        """That for the constant, shape (k,)."""
        return self.root[:, self.unknowns.background]

    def observed(self, field: GaussianField) -> ObservedField:
        """Return a field as the target sees it."""
        return ObservedField(field, self.field_root)

    def noise(self, level_std: float) -> Array:
        """Return the covariance that the errors and the unknown constant give the target."""
        constant = level_std * self.background_root
        return np.asarray(np.eye(len(constant)) + np.outer(constant, constant))

    def innovation(self, mean: Array) -> Array:
        """Return the target less what a prior's mean explains."""
        return np.asarray(self.target - self.root @ mean)

    def posterior(self, prior: Prior) -> tuple[Array, KalmanGain]:
        """Return the posterior mean of a, and the gain."""
        gain = KalmanGain(self.root, prior.covariance)
        return prior.mean + gain(self.innovation(prior.mean)), gain
