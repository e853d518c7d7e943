"""Split f into a background and the source that stands on it.

The splines add up to a constant too, so only the prior tells them from the constant function.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...base.validation import Array
from ..spread import Components
from . import tuning
from .forward_map.splines import Splines
from .forward_map.unknowns import Unknowns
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
        levels, shares = np.array([_flattest_level(field, self.unknowns.splines.shares) for field in fields]).T
        shift = weights @ (levels * (shares > tuning.TRUE_PLATEAU))
        components = replace(self.components, offsets=self.components.offsets + np.outer(levels - shift, self._lift))
        covariance = self.covariance + components.covariance - self.components.covariance
        return replace(self, mean=self.mean + shift * self._lift, covariance=covariance, components=components)

    def nonnegative(self) -> "Split":
        """Project towards a field that is nowhere negative."""
        projected = nonnegative(self.unknowns, self.mean, self.covariance)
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
        weights, ambiguity = _quiet_weights(posterior)
        split = split.with_level_at(weights).with_own_levels().with_doubt_in_level(ambiguity**2)
    elif seeks_level:
        weights, ambiguity = _quiet_weights(smooth)
        variance = float(weights @ smooth.covariance @ weights) + ambiguity**2
        split = split.with_level(float(weights @ smooth.mean)).with_doubt_in_level(variance)
    elif not setup.shows_background:
        split = split.with_level(0.0)
    if settings.nonnegative:
        # A prior that runs between fixed walls leaves f no room to rise above a higher background.
        between_walls = smooth.prior.mean[smooth.unknowns.field]
        if finds_own_level and between_walls.any() and between_walls.min() < split.level:
            split = split.with_level(between_walls.min())
        split = split.nonnegative()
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
    return 0.0 if setup.settings.background is not None else float(_quiet_weights(smooth)[0] @ smooth.mean)


def _quiet_weights(posterior: Posterior) -> tuple[Array, float]:
    """Return the weights of a that give the level of f where it is flat and well known.

    Also return how far it is to another level that is about as flat, as on the foot of a source that fills the body.
    """
    splines = posterior.splines
    variance = posterior.variances_of_f
    f = posterior.unknowns.on_splines(posterior.mean)
    usual = 0.0 if posterior.record.saw_background else splines.quantile(f, 0.5)
    weights = splines.quiet_weights(f, variance, _on_a_plateau(splines, f, variance, usual))
    ambiguity = 0.0
    if _flattest_level(f - weights @ f, splines.shares)[1] > tuning.TRUE_PLATEAU:
        # Where f is very well known, the descent sticks to single splines on the source's foot, unless it is eased.
        eased = weights
        for blur in tuning.FAINT_SHARE**2 * np.ptp(f) * np.array([1, 1 / 3, 0]):
            eased = splines.quiet_weights(f, variance + blur**2, float(eased @ f))
        levels = np.array([weights @ f, eased @ f])
        powers = _power_about(levels, splines, f, variance)
        best = powers.argmin()
        if powers.min() > tuning.PLATEAU_SHARE * powers.max():
            # Both are about as flat. The one that is nearer to the source stands on its foot.
            best = np.abs(levels - splines.shares @ f).argmax()
            # Two levels within the noise of f there are the same plateau.
            ambiguity = float(np.sqrt(max(np.ptp(levels) ** 2 - weights @ variance, 0.0)))
        weights = eased if best else weights
    if posterior.setup.settings.nonnegative and not _is_mostly_flat(splines, f - weights @ f):
        weights = splines.quiet_weights(f, variance, splines.quantile(f, tuning.LOW_QUANTILE))
    return posterior.unknowns.joined(field=weights, background=1.0), ambiguity


def _on_a_plateau(splines: Splines, f: Array, variance: Array, level: float) -> float:
    """Return `level`, or one at which f is markedly flatter, as when the sensors stand on the source's flank."""
    levels = np.r_[level, f]
    gaps = levels[:, None] - f
    span = np.ptp(f)
    # A distant plateau must be far wider, since it may be a flat top.
    shares = (np.abs(gaps) < tuning.FAINT_SHARE**2 * span) @ splines.shares
    first = 0 if shares[0] >= tuning.PLATEAU_SHARE * shares.max() else shares.argmax()
    # This is what `quiet_weights` descends, but that stops wherever f is well known.
    powers = _power_about(levels, splines, f, variance)
    best = np.where(np.abs(levels - levels[first]) <= tuning.FAINT_SHARE * span, powers, np.inf).argmin()
    return float(levels[best if powers[best] < tuning.PLATEAU_SHARE * powers[first] else first])


def _power_about(levels: Array, splines: Splines, f: Array, variance: Array) -> Array:
    """Return the geometric mean, over the body, of the expected square of f less each of some levels."""
    squares = (levels[:, None] - f) ** 2 + variance + 1e-12 * np.ptp(f) ** 2 + 1e-200
    return np.asarray(np.exp(np.log(squares) @ splines.shares))


def _flattest_level(field: Array, shares: Array) -> tuple[float, float]:
    """Return the level that most of a field is close to, or 0 if that is about as good, and the share that is."""
    order = np.argsort(field)
    below = np.r_[0, np.cumsum(shares[order])]
    levels = np.r_[0, field]

    def share_within(distance: float) -> Array:
        ends = np.searchsorted(field[order], levels + distance * np.array([[-1], [1]]))
        return np.asarray(below[ends[1]] - below[ends[0]])

    near = tuning.FAINT_SHARE * np.ptp(field)
    roughly = share_within(near)
    # A distant plateau may be a flat top, and so must also be the wider one by a rough measure.
    close = share_within(tuning.FAINT_SHARE * near) * ((np.abs(levels) <= near) | (roughly > roughly[0]))
    best = 0 if close[0] >= tuning.PLATEAU_SHARE * close.max() else close.argmax()
    return float(levels[best]), float(close[best])


def _is_mostly_flat(splines: Splines, departure: Array) -> bool:
    return bool(splines.quantile(np.abs(departure), 0.5) < tuning.FAINT_SHARE * np.abs(departure).max())


def _stands_on(ambient: float, split: Split, is_nonnegative: bool) -> bool:
    """A hot spot in a body that is colder than its ambient does not: measured from there, it would be no peak."""
    excess = split.level - ambient
    if is_nonnegative:
        return bool(excess >= 0)
    extreme = split.field[np.abs(split.field).argmax()]
    is_flat = _is_mostly_flat(split.unknowns.splines, split.field)
    return bool(not is_flat or excess * extreme >= 0 or abs(extreme) < tuning.FAINT_SHARE * abs(excess))
