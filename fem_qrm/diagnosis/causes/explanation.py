"""A mistake that is suspected, and the fit once it is mended."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...base.validation import Array
from ...models.corrected.estimation import estimate
from ...models.corrected.fitting import fit
from ...models.corrected.forward_map.equation import Equation
from ...models.corrected.forward_map.layout import Layout
from ...models.corrected.forward_map.response import Response
from ...models.corrected.posterior import Posterior
from ...planning.record import Record
from ..findings import HARMLESS_MISFIT, HARMLESS_SHIFT


@dataclass(frozen=True)
class Explanation:
    """`finding` completes "The record fits", and `posterior` is the fit with the mistake mended.

    `correction` makes that posterior's cost comparable with the one for the problem as it was stated.
    """

    finding: str
    remedy: str
    posterior: Posterior
    correction: float = 0.0

    @property
    def cost(self) -> float:
        return self.posterior.cost + self.correction

    @property
    def blames_a_sensor(self) -> bool:
        return self.posterior.record.suspect is not None

    def at_resolution_of(self, finer: Posterior) -> "Explanation":
        """Return the same explanation, fitted on the splines and the rows of another posterior."""
        mended, layout = self.posterior, finer.layout
        if mended.record.gaps != layout.gaps:
            layout = Layout.of(layout.setup, mended.record)
        layout = layout.restated(mended.layout.setup.body.operator, mended.layout.setup.settings)
        return replace(self, posterior=fit(Response(Equation(layout, mended.factors)), mended.record, mended))


@dataclass(frozen=True)
class Suspicion:
    """`promise` is the gain in log evidence that a linear model expects. `mend` tries it, from a given fit."""

    promise: float
    mend: Callable[[Posterior], Explanation | None]


def linear_gain(posterior: Posterior, columns: Array) -> tuple[float, Array]:
    """Fit parameters that move the rows along `columns`, shape (p, d), beside the estimated factors.

    Returns the gain in log evidence beyond what chance gives, and their values, shape (d,).
    """
    score, count = posterior.score(np.hstack([posterior.factor_score.columns, columns])), columns.shape[1]
    scale = np.sqrt(score.information.diagonal().clip(1e-300))
    # Rounding may leave a parameter that moves nothing with a little information, of either sign.
    correlation = (score.information / scale / scale[:, None]).clip(-1, 1)
    covariance = np.linalg.pinv(correlation + 1e-9 * np.eye(len(scale)), hermitian=True)
    own = (covariance @ np.where(score.information.diagonal() > 1e-300, score.gradient / scale, 0.0))[-count:]
    gain = own @ np.linalg.pinv(covariance[-count:, -count:], hermitian=True) @ own - count
    return float(gain) / 2, own / scale[-count:]


def refit(start: Posterior, response: Response, record: Record, pilot: Posterior | None = None) -> Posterior:
    """Fit a mended problem, and estimate again what was estimated for `start`."""
    if not start.factors:
        return fit(response, record, pilot)
    return estimate(fit(response, record, pilot, roughly=True), list(start.factors))


def matters(shift: float, misfit: float) -> bool:
    """Tell whether a mistake is worth a warning, given how far it moves the picture and how much misfit it causes."""
    return shift > HARMLESS_SHIFT or misfit > HARMLESS_MISFIT


def picture_shift(shares: Array, f: Array, other: Array) -> float:
    """Return how far two pictures are apart, over the variation of the first. All have shape (r,)."""
    return float(np.sqrt(shares @ (f - other) ** 2 / max(shares @ (f - shares @ f) ** 2, 1e-300)))
