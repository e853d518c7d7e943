"""Find the level on which f is flat."""

import numpy as np

from ...base.validation import Array
from . import tuning
from .forward_map.splines import Splines
from .posterior import Posterior


def quiet_weights(posterior: Posterior) -> tuple[Array, float]:
    """Return the weights of a that give the level of f where it is flat and well known.

    Also return how far it is to another level that is about as flat, as on the foot of a source that fills the body.
    """
    splines = posterior.splines
    variance = posterior.variances_of_f
    f = posterior.unknowns.on_splines(posterior.mean)
    usual = 0.0 if posterior.record.saw_background else splines.quantile(f, 0.5)
    weights = splines.quiet_weights(f, variance, _on_a_plateau(splines, f, variance, usual))
    ambiguity = 0.0
    if flattest_level(f - weights @ f, splines.shares)[1] > tuning.TRUE_PLATEAU:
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
    if posterior.setup.settings.nonnegative and not is_mostly_flat(splines, f - weights @ f):
        weights = splines.quiet_weights(f, variance, splines.quantile(f, tuning.LOW_QUANTILE))
    return posterior.unknowns.joined(field=weights, background=1.0), ambiguity


def _on_a_plateau(splines: Splines, f: Array, variance: Array, level: float) -> float:
    """Return `level`, or one at which f is markedly flatter, as when the sensors stand on the source's flank."""
    levels = np.r_[level, f]
    span = np.ptp(f)
    # A distant plateau must be far wider, since it may be a flat top.
    shares = _share_near(levels, f, splines.shares, tuning.FAINT_SHARE**2 * span)
    first = _first_unless_far_less(shares)
    # This is what `quiet_weights` descends, but that stops wherever f is well known.
    powers = _power_about(levels, splines, f, variance)
    best = np.where(np.abs(levels - levels[first]) <= tuning.FAINT_SHARE * span, powers, np.inf).argmin()
    return float(levels[best if powers[best] < tuning.PLATEAU_SHARE * powers[first] else first])


def _power_about(levels: Array, splines: Splines, f: Array, variance: Array) -> Array:
    """Return the geometric mean, over the body, of the expected square of f less each of some levels."""
    squares = (levels[:, None] - f) ** 2 + variance + 1e-12 * np.ptp(f) ** 2 + 1e-200
    return np.asarray(np.exp(np.log(squares) @ splines.shares))


def flattest_level(field: Array, shares: Array) -> tuple[float, float]:
    """Return the level that most of a field is close to, or 0 if that is about as good, and the share that is."""
    levels = np.r_[0, field]
    near = tuning.FAINT_SHARE * np.ptp(field)
    roughly = _share_near(levels, field, shares, near)
    # A distant plateau may be a flat top, and so must also be the wider one by a rough measure.
    is_eligible = (np.abs(levels) <= near) | (roughly > roughly[0])
    close = _share_near(levels, field, shares, tuning.FAINT_SHARE * near) * is_eligible
    best = _first_unless_far_less(close)
    return float(levels[best]), float(close[best])


def _share_near(levels: Array, field: Array, shares: Array, distance: float) -> Array:
    """Return the share of the body in which a field is within some distance of each level."""
    order = np.argsort(field)
    below = np.r_[0, np.cumsum(shares[order])]
    ends = np.searchsorted(field[order], levels + distance * np.array([[-1], [1]]))
    return np.asarray(below[ends[1]] - below[ends[0]])


def _first_unless_far_less(shares: Array) -> int:
    return 0 if shares[0] >= tuning.PLATEAU_SHARE * shares.max() else int(shares.argmax())


def is_mostly_flat(splines: Splines, departure: Array) -> bool:
    return bool(splines.quantile(np.abs(departure), 0.5) < tuning.FAINT_SHARE * np.abs(departure).max())
