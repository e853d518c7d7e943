"""A reaction in a truncated model: its modes are a source in the residual, and are taken from the last iterate."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from ..base.validation import Array
from ..problem.dependence import OutOfRange
from .iteration import Iteration, Trial, iterate

# The iteration ends once a step changes f by this share, which is below the error in any study of a mesh.
_SETTLED = 1e-6
# It has failed unless it came this far.
_NEARLY_SETTLED = 1e-3
_MOST_STEPS = 60
# It first takes a few steps with u held within the range of the readings, and then within these multiples of that.
_WIDENINGS = (1, 3, 9)
_ROUGHLY_SETTLED = 0.1
_STEPS_WITHIN_BOUNDS = 6

Bounds = tuple[float, float]


def with_reaction(
    response: Callable[[Array, Bounds], Array],
    initial: Callable[[Array], Array],
    linear_f: Array,
    shape: tuple[int, ...],
    readings: Array,
    advance: Callable[[float], None],
) -> tuple[Array, Iteration]:
    """Return what a reaction adds to the linear answer, as unknowns of some `shape`.

    The minimiser is linear in the source. So `response` maps such an addition to the one that the reaction of the sum
    causes by itself, with u held within some bounds. `initial` maps it to its part of f, weighted as `linear_f` is.
    """

    def step(bounds: Bounds, added: Array) -> Trial[Array]:
        image = response(added, bounds)
        moved = initial(image - added)
        change = float(np.linalg.norm(moved) / max(float(np.linalg.norm(linear_f + initial(added))), 1e-300))
        advance(float(np.clip(np.log(change + 1e-300) / np.log(_SETTLED), 0, 1)))
        return Trial(added, image - added, moved, change, image)

    added, changes = np.zeros(shape), list[float]()
    lowest, highest = np.nanmin(readings), np.nanmax(readings)
    with np.errstate(over="ignore", invalid="ignore"):
        # An answer that ignores the reaction may be wild, and the reaction of that wilder still.
        for widening in _WIDENINGS:
            held = partial(step, (widening * lowest, widening * highest))
            with suppress(OutOfRange):
                best, iteration = iterate(held, held(added), _ROUGHLY_SETTLED, _STEPS_WITHIN_BOUNDS)
                added, changes = best.outcome, [*changes, *iteration.changes]
        free = partial(step, (-np.inf, np.inf))
        best, iteration = iterate(free, free(added), _SETTLED, _MOST_STEPS, _NEARLY_SETTLED)
    return best.x if iteration.trouble else best.outcome, Iteration((*changes, *iteration.changes), iteration.trouble)
