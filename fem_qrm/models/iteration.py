"""The fixed-point iteration by which a linear solver serves a nonlinear equation."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from ..base.validation import Array
from ..problem.dependence import OutOfRange

# Anderson's method combines this many steps. More are faster on a map that is nearly linear, and less safe.
_MEMORY = 6
# A step that changes f this many times more than the best one did has run away.
_RUN_AWAY = 1e3


@dataclass(frozen=True)
class Iteration:
    """`changes` holds how far each step moved f, as a share of it. `trouble` says why it did not settle, if so."""

    changes: tuple[float, ...] = ()
    trouble: str = ""

    @property
    def failure(self) -> str:
        if not self.trouble:
            return ""
        return (
            f"The iteration for the nonlinear terms did not settle in {len(self.changes)} steps, so the picture is "
            f"wrong. {self.trouble}"
        )


def _still_moving(change: float) -> str:
    return (
        f"The last step still changed f by {min(change, 9.99):.1%}. Check the laws' signs and units. If they are "
        "right, the nonlinearity is too strong over this much of the record: try a shorter window."
    )


class _Stop(Exception):
    pass


def iterate(
    step: Callable[[Array], tuple[Array, float]], start: Array, tolerance: float, most: int, share: float
) -> Iteration:
    """Seek a fixed point of `step`, which returns the image of its argument and the change in f.

    A plain step goes `share` of the way. The caller keeps what it needs of each call. If not even the first step can
    be taken, its `OutOfRange` is the caller's too.
    """
    changes: list[float] = []

    def defect(x: Array) -> Array:
        image, change = step(x)
        changes.append(change)
        if not tolerance < change < _RUN_AWAY * min(changes) or len(changes) >= most:
            raise _Stop
        return np.asarray(image - x)

    try:
        with warnings.catch_warnings(), suppress(_Stop, optimize.NoConvergence):
            # Steps become parallel as they converge.
            warnings.simplefilter("ignore", linalg.LinAlgWarning)
            optimize.anderson(defect, start, alpha=share, M=_MEMORY, line_search=None, f_tol=0, maxiter=most)
    except OutOfRange as refusal:
        if not changes:
            raise
        return Iteration(tuple(changes), str(refusal))
    return Iteration(tuple(changes), "" if changes[-1] <= tolerance else _still_moving(changes[-1]))
