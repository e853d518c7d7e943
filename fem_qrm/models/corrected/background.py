"""Split f into a background and the source that stands on it.

The splines add up to a constant too, so only the prior tells them from the constant function.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...base.validation import Array
from ..spread import Components
from . import tuning
from .forward_map.unknowns import Unknowns
from .plateau import flattest_level, is_mostly_flat, quiet_weights
from .posterior import Inference, Posterior
from .priors.nonnegative import cut_off, nonnegative


@dataclass(frozen=True)
class Split:
    """The `mean` and the `covariance` of a, for one way of sharing f between the field and the constant.

    `components` and `doubts` are as in `Spread`.
    """

    unknowns: Unknowns
    mean: Array
    covariance: Array
    components: Components
    doubts: dict[str, Array]

    @property
    def field(self) -> Array:
        return self.mean[self.unknowns.field]

    @property
    def level(self) -> float:
        return float(self.mean[self.unknowns.background])

    def with_level(self, level: float) -> "Split":
        """Write the same f with the constant at a level that does not depend on a."""
        return self.with_level_at(np.zeros(self.unknowns.size), level)

    def with_doubt_in_level(self, variance: float) -> "Split":
        """Add doubt in how f is shared, and none in f."""
        return replace(self, covariance=self.covariance + variance * np.outer(self._lift, self._lift))

    def with_level_at(self, weights: Array, offset: float = 0.0) -> "Split":
        """Write the same f with the constant at weights @ a + offset."""
        rise = weights - self.unknowns.joined(background=1.0)
        with_rise = self.covariance @ rise
        change = np.outer(self._lift, with_rise + self._lift * (rise @ with_rise) / 2)
        mean = self.mean + self._lift * (rise @ self.mean + offset)

        def moved(rows: Array) -> Array:
            return rows + np.outer(rows @ rise, self._lift)

        components = replace(self.components, offsets=moved(self.components.offsets))
        doubts = {name: moved(root) for name, root in self.doubts.items()}
        return Split(self.unknowns, mean, self.covariance + change + change.T, components, doubts)

    def in_the_field(self, changes: Array) -> Array:
        """Write some changes of a, shape (c, size), so that they leave the constant alone."""
        return changes - np.outer(changes[:, self.unknowns.background], self._lift)

    def with_own_levels(self) -> "Split":
        """Let each component stand on the level where it is flattest itself.

        Where f is well known, it need not be flat: a sensor may stand on the source's flank. The components then
        disagree about the background. The estimate follows those that have a true plateau, and all add to the doubt.
        """
        weights = self.components.weights
        fields = self.field + self.components.offsets[:, self.unknowns.field]
        levels, shares = np.array([flattest_level(field, self.unknowns.splines.shares) for field in fields]).T
        shift = weights @ (levels * (shares > tuning.TRUE_PLATEAU))
        components = replace(self.components, offsets=self.components.offsets + np.outer(levels - shift, self._lift))
        covariance = self.covariance + components.covariance - self.components.covariance
        return replace(self, mean=self.mean + shift * self._lift, covariance=covariance, components=components)

    def nonnegative(self, most_slack: float) -> "Split":
        """Project towards a field that is nowhere negative."""
        projected = nonnegative(self.unknowns, self.mean, self.covariance, most_slack)
        change = cut_off(self.unknowns, projected) - self.mean
        # What is cut off adds to the total, by more than the record leaves open.
        return replace(self, mean=projected, covariance=self.covariance + np.outer(change, change))

    @property
    def _lift(self) -> Array:
        """The change of a that raises the constant by 1, and leaves f as it is."""
        return self.unknowns.joined(field=-1.0, background=1.0)


def on_background(split: Split, inference: Inference) -> Split:
    """Return the posterior of a, with the constant standing for the background.

    That is the one stated, or the level outside a support or before a release, or the walls' ambient, or where f is
    flat and well known. With `nonnegative`, what is left below it is still to be cut off.
    """
    posterior = inference.posterior
    smooth = inference.smooth
    setup = posterior.setup
    settings = setup.settings
    seeks_level = settings.background is None and not setup.shows_background
    finds_own_level = seeks_level and posterior.prior.finds_background
    if finds_own_level:
        weights, ambiguity = quiet_weights(posterior)
        split = split.with_level_at(weights).with_own_levels().with_doubt_in_level(ambiguity**2)
    elif seeks_level:
        weights, ambiguity = quiet_weights(smooth)
        variance = float(weights @ smooth.covariance @ weights) + ambiguity**2
        split = split.with_level(float(weights @ smooth.mean)).with_doubt_in_level(variance)
    elif not setup.shows_background:
        split = split.with_level(0.0)
    if settings.nonnegative:
        # A prior that runs between fixed walls leaves f no room to rise above a higher background.
        between_walls = smooth.prior.mean[smooth.unknowns.field]
        if finds_own_level and between_walls.any() and between_walls.min() < split.level:
            split = split.with_level(between_walls.min())
        # A mixture's doubt in its peak is no reason to leave the foot far below the background.
        split = split.nonnegative(smooth.variances_of_f.max() if inference.is_smooth else np.inf)
    if seeks_level and setup.ambient_level is not None:
        ambient = setup.ambient_level - posterior.record.background
        if _stands_on(ambient, split, settings.nonnegative):
            split = split.with_level(ambient)
    return split


def floor_of(smooth: Posterior) -> float | None:
    """Return the level that f stands on, or None if that is the constant, whatever it comes to."""
    setup = smooth.setup
    if setup.shows_background:
        return None
    return 0.0 if setup.settings.background is not None else float(quiet_weights(smooth)[0] @ smooth.mean)


def _stands_on(ambient: float, split: Split, is_nonnegative: bool) -> bool:
    """A hot spot in a body that is colder than its ambient does not: measured from there, it would be no peak."""
    excess = split.level - ambient
    if is_nonnegative:
        return bool(excess >= 0)
    extreme = split.field[np.abs(split.field).argmax()]
    is_flat = is_mostly_flat(split.unknowns.splines, split.field)
    return bool(not is_flat or excess * extreme >= 0 or abs(extreme) < tuning.FAINT_SHARE * abs(excess))
