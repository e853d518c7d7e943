"""What may happen to a history: a step, a kink, a pulse, a gradual rise, or a settling to a new level."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ....base.validation import Array
from . import tuning


@dataclass(frozen=True)
class Events:
    """A list of D candidates.

    Attributes
    ----------
    shapes : at the knots, shape (D, J)
    kinds : shape (D,)
    chances : the prior probability of each among those of its kind, shape (D,)
    sizes : the standard deviations that the factor on each may have, in a history of unit size; shape (D, 3)
    """

    shapes: Array
    kinds: Array
    chances: Array
    sizes: Array

    @property
    def is_kink(self) -> Array:
        """Shape (D,)."""
        return np.asarray(self.kinds == 1)

    @classmethod
    def on(cls, knots: Array, narrowest: float) -> "Events":
        """No pulse or rise is narrower than `narrowest`, below which the sensors would take it for an instant one."""
        widths = _falling(tuning.WIDEST_EVENT, narrowest, tuning.WIDTH_RATIO)
        time_constants = _falling(tuning.SLOWEST_SETTLING, 2 * narrowest, tuning.SETTLING_RATIO)
        since = (knots - knots[:-1, None]).clip(0)
        families = [
            (*_alike(1.0 * (since > 0)), tuning.HEIGHTS),
            (*_alike(since), tuning.SLOPES),
            (*_of_widths(lambda x: np.exp(-(x**2) / 2), widths, knots), tuning.HEIGHTS),
            (*_of_widths(special.ndtr, widths[::2], knots), tuning.HEIGHTS),
            (*_alike(np.vstack([-np.expm1(-since / one) for one in time_constants])), tuning.HEIGHTS),
        ]
        shapes, chances, sizes = zip(*families, strict=True)
        kinds = np.repeat(np.arange(len(families)), list(map(len, shapes)))
        return cls(np.vstack(shapes), kinds, np.concatenate(chances), np.array(sizes)[kinds])


def _falling(largest: float, least: float, ratio: float) -> Array:
    """Return a geometric series of at least one term."""
    return np.asarray(largest / ratio ** np.arange(max(int(np.log(largest / least) / np.log(ratio)), 0) + 1))


def _alike(shapes: Array) -> tuple[Array, Array]:
    return shapes, np.full(len(shapes), 1 / len(shapes))


def _of_widths(profile: Callable[[Array], Array], widths: Array, knots: Array) -> tuple[Array, Array]:
    """Return the shapes and the chances of a profile that is moved along the window. Each width is as likely."""
    centres = [np.arange(0, 1, max(knots[1], tuning.PITCH * width)) for width in widths]
    # Far tails would be subnormal numbers, which are slow.
    shapes = [profile(((knots - own[:, None]) / width).clip(-9, 9)) for own, width in zip(centres, widths, strict=True)]
    return np.vstack(shapes), np.concatenate([np.full(len(own), 1 / len(own) / len(widths)) for own in centres])
