"""How the problem as it was stated fits its record."""

from enum import IntEnum
from functools import cached_property

from ...base.validation import Array
from ...models.corrected.histories.mimicry import beyond_histories
from ...models.corrected.posterior import Posterior
from ...models.corrected.sensitivity import sensitivities
from ...problem.scaling import power_in_diffusivity
from .. import findings
from ..misfit import cancellation, is_gross, matters, misfit_of
from .missing_physics import missing_physics


class Grade(IntEnum):
    """How much the fit leaves."""

    # White noise, and nothing else.
    SOUND = 0
    # Further errors of the sensors, or an f whose effects cancel.
    SUSPECT = 1
    # More than any real model would.
    VISIBLE = 2


class Symptoms:
    """What every hypothesis may look at before anything is refitted.

    Attributes
    ----------
    is_strained : whether the effects of f cancel, as when a wrong model is fitted to the noise
    lacks_physics : whether an unknown source in the equation explains the record as well as the sensors' errors do
    unnamed_evidence : that source's log Bayes factor if so, and otherwise 0
    """

    def __init__(self, posterior: Posterior) -> None:
        self.posterior = posterior
        self.is_strained = cancellation(posterior) > findings.STRAINED
        misfit = misfit_of(posterior)
        if misfit > findings.SLIGHT_MISFIT:
            self.grade = Grade.VISIBLE
        elif self.is_strained or posterior.likelihood.needs_more_than_white_noise:
            self.grade = Grade.SUSPECT
        else:
            self.grade = Grade.SOUND
        source = missing_physics(posterior)
        is_clear = source.log_bayes_factor > findings.CLEAR_CAUSE and matters(source.shift, misfit)
        self.lacks_physics = is_clear or source.rivals_correlated_noise
        self.unnamed_evidence = source.log_bayes_factor if self.lacks_physics else 0.0

    @cached_property
    def is_wrong(self) -> bool:
        """Whether the stated problem cannot stand, even if no mistake can be named."""
        return is_gross(self.posterior) or (self.lacks_physics and self.grade is Grade.VISIBLE)

    @cached_property
    def diffusivity_column(self) -> Array | None:
        """How the logarithm of A moves the observations, shape (p, 1), or None if A was estimated."""
        if any(power_in_diffusivity(name) > 0 for name in self.posterior.factors):
            return None
        return beyond_histories(self.posterior, sensitivities(self.posterior, ["A"])[0])
