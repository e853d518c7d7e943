"""The fixed-point iteration by which a linear solver serves a nonlinear equation.

It is Anderson's method with steps that are shortened until they help. SciPy's takes the whole step when its line search
fails, and cannot retreat from a point where a law is not defined.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from ..base.validation import Array
from ..problem.dependence import OutOfRange

Outcome = TypeVar("Outcome")

# This many steps are combined. More are faster on a map that is nearly linear, and less safe.
_MEMORY = 8
# A step helps if its defect is below the largest of this many before it.
_PATIENCE = 3
# The iteration gives up once its steps are this share of their proposed length.
_SHORTEST = 0.01


@dataclass(frozen=True)
class Iteration:
    """`changes` holds how far each step would move f, as a share of it. `trouble` says why it did not settle, if so."""

    changes: tuple[float, ...] = ()
    trouble: str = ""

    @property
    def failure(self) -> str:
        if not self.trouble:
            return ""
        return (
            f"The iteration for the nonlinear terms did not settle, so the picture may be wrong. {self.trouble} Check "
            "the laws' signs and units. If they are right, they are too strong for so close a fit. It may help to "
            "state a larger noise=, or for a reaction to use the other model."
        )


@dataclass(frozen=True)
class Trial(Generic[Outcome]):
    """One use of the map: its argument `x`, its image less that, the `change` of f, and what the caller wants kept.

    `measured` is the defect in units in which its Euclidean norm means something.
    """

    x: Array
    defect: Array
    measured: Array
    change: float
    outcome: Outcome

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.measured))


def iterate(
    step: Callable[[Array], Trial[Outcome]], first: Trial[Outcome], tolerance: float, most: int, nearly: float = 0.0
) -> tuple[Trial[Outcome], Iteration]:
    """Seek a fixed point, from a `first` trial and with at `most` so many further ones. Returns the best.

    A change that stays above the `tolerance` is no trouble if it is below `nearly`, unless a law's range held it back.
    """
    kept, changes, length, refusal = [first], [first.change], 1.0, ""
    best = first
    for _ in range(most):
        if best.change <= tolerance or length < _SHORTEST:
            break
        try:
            trial = step(kept[-1].x + length * (_extrapolated(kept[-_MEMORY:]) - kept[-1].x))
        except OutOfRange as problem:
            length, refusal = length / 2, str(problem)
            continue
        if not trial.size < max(one.size for one in kept[-_PATIENCE:]):
            # The earlier steps may be what misled it.
            length, kept = length / 2, kept if length > 1 / 2 else [best]
            continue
        kept, changes, length = [*kept[-_MEMORY:], trial], [*changes, trial.change], min(2 * length, 1.0)
        best, refusal = min(best, trial, key=lambda one: one.size), refusal * (length < 1)
    if best.change <= tolerance or (best.change <= nearly and not refusal):
        return best, Iteration(tuple(changes))
    moved = f"{best.change:.1%}" if best.change < 1 else "more than its own size"
    return best, Iteration(tuple(changes), refusal or f"Its best step still changed f by {moved}.")


def _extrapolated(trials: list[Trial[Outcome]]) -> Array:
    """Return the image of the combination of the trials whose defect is least."""
    last = trials[-1]
    image = last.x + last.defect
    if len(trials) == 1:
        return image
    differences = np.array([(last.measured - one.measured).ravel() for one in trials[:-1]]).T
    weights = np.linalg.lstsq(differences, last.measured.ravel(), rcond=1e-6)[0]
    return np.asarray(image - sum(w * (image - one.x - one.defect) for w, one in zip(weights, trials, strict=False)))
