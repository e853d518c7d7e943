"""A reaction in a truncated model: its modes are a source in the residual, and are taken from the last iterate."""

from collections.abc import Callable

import numpy as np

from ..base.validation import Array
from .iteration import Iteration, Trial, iterate

# The iteration ends once a step changes f by this share, which is below the error in any study of a mesh.
_SETTLED = 1e-6
# It has failed unless it came this far.
_NEARLY_SETTLED = 1e-3
_MOST_STEPS = 60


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

    def step(added: Array) -> Trial[Array]:
        image = response(added)
        moved = initial(image - added)
        change = float(np.linalg.norm(moved) / max(float(np.linalg.norm(linear_f + initial(added))), 1e-300))
        advance(float(np.clip(np.log(change + 1e-300) / np.log(_SETTLED), 0, 1)))
        return Trial(added, image - added, moved, change, image)

    with np.errstate(over="ignore", invalid="ignore"):
        best, iteration = iterate(step, step(np.zeros(shape)), _SETTLED, _MOST_STEPS)
    return (best.outcome, Iteration(iteration.changes)) if best.change < _NEARLY_SETTLED else (best.x, iteration)
