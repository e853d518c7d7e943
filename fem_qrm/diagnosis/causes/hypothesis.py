"""A kind of mistake, its candidates, and the fit once one of them is put right."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ...base.validation import Array
from ...models.corrected.estimation.search import estimate
from ...models.corrected.fitting import fit
from ...models.corrected.forward_map.discretisation import Discretisation
from ...models.corrected.forward_map.linear_model import LinearModel
from ...models.corrected.posterior import Posterior
from ...planning.record import Record
from .symptoms import Grade, Symptoms


@dataclass(frozen=True)
class Explanation:
    """`finding` completes "The record fits", and `posterior` is the fit with the mistake put right.

    If that rescaled any readings, `log_jacobian` makes its evidence a density of those that were given.
    """

    finding: str
    remedy: str
    posterior: Posterior
    log_jacobian: float = 0.0

    @property
    def log_evidence(self) -> float:
        return self.posterior.log_evidence + self.log_jacobian

    @property
    def blames_a_sensor(self) -> bool:
        return self.posterior.record.suspect is not None

    def at_resolution_of(self, finer: Posterior) -> "Explanation":
        """Return the same explanation, fitted on the splines and the observations of another posterior."""
        coarse = self.posterior
        stated = coarse.setup.body.operator, coarse.setup.settings
        if coarse.record.gaps != finer.observations.gaps or coarse.setup.space.contacts != finer.setup.space.contacts:
            discretisation = Discretisation.of(finer.setup.restated(*stated), coarse.record)
        else:
            discretisation = finer.discretisation.restated(*stated)
        return replace(self, posterior=fit(LinearModel(discretisation, coarse.factors), coarse.record, coarse))


@dataclass(frozen=True)
class Candidate:
    """One mistake that is worth a look.

    Attributes
    ----------
    score : the log Bayes factor that a linear model expects, as from `score_test`. Zero says that none can tell,
        and a negative one rules the candidate out.
    refit : puts the mistake right, starting from a fit of the stated problem. It returns None if it finds nothing.
    picked_among : how many alike there are, such as sensors, which share the hypothesis's prior odds
    """

    score: float
    refit: Callable[[Posterior], Explanation | None]
    picked_among: int = 1


@dataclass(frozen=True)
class Hypothesis:
    """A kind of mistake.

    Attributes
    ----------
    log_prior_odds : against the problem as it was stated
    from_grade : it is not entertained for a better fit than this
    """

    candidates: Callable[[Symptoms], Iterable[Candidate]]
    log_prior_odds: float
    from_grade: Grade


def column_for(posterior: Posterior, corrected: Record) -> Array:
    """Return what a mistake in the readings added to the observations, shape (p, 1), given the `corrected` ones."""
    observations = posterior.observations
    return (observations.means(posterior.record) - observations.means(corrected))[:, None]


def score_test(posterior: Posterior, columns: Array) -> tuple[float, Array]:
    """Fit parameters that move the observations along `columns`, shape (p, d), beside the estimated factors.

    Returns the log Bayes factor beyond what chance gives, and their values, shape (d,).
    """
    count = columns.shape[1]
    score = posterior.score(np.hstack([posterior.factor_score.columns, columns]))
    scale = np.sqrt(score.information.diagonal().clip(1e-300))
    # Rounding may leave a parameter that moves nothing with a little information, of either sign.
    correlation = (score.information / scale / scale[:, None]).clip(-1, 1)
    covariance = np.linalg.pinv(correlation + 1e-9 * np.eye(len(scale)), hermitian=True)
    gradient = np.where(score.information.diagonal() > 1e-300, score.gradient / scale, 0.0)
    own = (covariance @ gradient)[-count:]
    chi_squared = own @ np.linalg.pinv(covariance[-count:, -count:], hermitian=True) @ own
    return float(chi_squared - count) / 2, own / scale[-count:]


def refit(start: Posterior, model: LinearModel, record: Record, pilot: Posterior | None = None) -> Posterior:
    """Fit another model or record, and estimate again what was estimated for `start`."""
    if not start.factors:
        return fit(model, record, pilot)
    return estimate(fit(model, record, pilot, roughly=True), list(start.factors))
