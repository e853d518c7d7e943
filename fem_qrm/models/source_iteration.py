"""A reaction in a truncated model: its modes are a source in the residual, and are taken from the last iterate."""

from collections.abc import Callable

import numpy as np

from ..base.validation import Array
from .iteration import Iteration, iterate

# The iteration ends once a step changes f by this share, which is below the error in any study of a mesh.
_SETTLED = 1e-6
# It has failed unless it came this far.
_NEARLY_SETTLED = 1e-3
_MOST_STEPS = 60
# The first step goes this share of the way, since an answer that ignores the reaction overshoots.
_STEP_SHARE = 0.6


def with_reaction(
    response: Callable[[Array], Array],
    initial: Callable[[Array], Array],
    linear_f: Array,
    shape: tuple[int, ...],
    advance: Callable[[float], None],
) -> tuple[Array, Iteration]:
    """Return what a reaction adds to the linear answer, as unknowns of some `shape`.

    The minimiser is linear in the source. So `response` maps such an addition to the one that the reaction of the sum
    causes by itself. `initial` maps it to its part of f, weighted as `linear_f` is.
    """
    best, least = np.zeros(shape), np.inf

    def step(added: Array) -> tuple[Array, float]:
        nonlocal best, least
        image = response(added)
        moved, size = (float(np.linalg.norm(f)) for f in (initial(image - added), linear_f + initial(added)))
        change = moved / max(size, 1e-300)
        if change < least:
            best, least = image, change
        advance(float(np.clip(np.log(least + 1e-300) / np.log(_SETTLED), 0, 1)))
        return image, change

    with np.errstate(over="ignore", invalid="ignore"):
        iteration = iterate(step, best, _SETTLED, _MOST_STEPS, _STEP_SHARE)
    return best, Iteration(iteration.changes) if least < _NEARLY_SETTLED else iteration
