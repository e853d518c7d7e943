"""Alexander's three-stage SDIRK method for y' = g(t, y): third order and L-stable, with one matrix for all stages.

The one driver serves linear and nonlinear equations. They differ in how a stage is solved, and in who picks the steps.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..base.validation import Array
from ..problem.dependence import OutOfRange

GAMMA = 0.435866521508459
TABLEAU = np.array(
    [
        [GAMMA, 0, 0],
        [(1 - GAMMA) / 2, GAMMA, 0],
        [-(6 * GAMMA**2 - 16 * GAMMA + 1) / 4, (6 * GAMMA**2 - 20 * GAMMA + 5) / 4, GAMMA],
    ]
)


class StageDiverged(ArithmeticError):
    """The iteration for a stage did not converge."""


@dataclass(frozen=True)
class Step:
    """A step to try. Unless it `refactorises`, it is as long as the last one."""

    length: float
    refactorises: bool


class ImplicitEquation(Protocol):
    """Solves the stages."""

    def factorise(self, now: float, length: float, y: Array, slope: Array) -> None:
        """Prepare for steps of a `length` from y."""

    def stage(self, t: float, length: float, before: Array, guess: Array) -> tuple[Array, Array]:
        """Solve k = g(t, before + GAMMA length k). Return k, and the field that the stage's y stands for."""

    def error(self, length: float, slopes: list[Array]) -> float:
        """Return the estimate of a step's error, over its tolerance."""


class StepControl(Protocol):
    """Picks the steps."""

    def next_step(self, now: float) -> Step | None:
        """Return the step to try, or None at the end."""

    def accepts(self, now: float, error: float, refusal: OutOfRange | None) -> bool:
        """Judge that step. The error is infinite if a stage diverged, or met a `refusal` of a law."""


def march(equation: ImplicitEquation, control: StepControl, y: Array) -> Iterator[tuple[float, Array]]:
    """Yield t and the field after each accepted step, from t = 0."""
    now = 0.0
    slope = np.zeros_like(y)
    while step := control.next_step(now):
        slopes: list[Array] = []
        error = np.inf
        refusal = None
        try:
            if step.refactorises:
                equation.factorise(now, step.length, y, slope)
            latest = slope
            for row in TABLEAU:
                before = y + step.length * sum(weight * k for weight, k in zip(row, slopes, strict=False))
                # Extrapolating could leave the range of a law where y is not smooth, as it is at the start.
                guess = latest if now > 0 else slope
                latest, field = equation.stage(now + step.length * row.sum(), step.length, before, guess)
                slopes.append(latest)
            error = equation.error(step.length, slopes)
        except OutOfRange as out_of_range:
            refusal = out_of_range
        except StageDiverged:
            pass
        if control.accepts(now, error, refusal):
            now += step.length
            slope = latest
            y = before + GAMMA * step.length * slope
            yield now, field
