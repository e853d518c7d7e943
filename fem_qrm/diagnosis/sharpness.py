"""Whether the record resolves the peak of f, or a far narrower and higher spot would fit as well."""

import numpy as np

from ..models.corrected.posterior import Posterior
from ..models.solution import Solution
from .findings import UNRESOLVED_PEAK, Findings

# A spot ends at this many times the radius at which it has fallen to half.
_REACH = 3


def judge_peak(posterior: Posterior, solution: Solution, findings: Findings) -> None:
    """Add the narrowest spline at the peak to the model, and ask what share of the spot's amount it may take."""
    space, functions = posterior.layout.setup.space, posterior.layout.sources.functions
    top = np.abs(solution.initial).argmax()
    f = solution.initial / (solution.initial[top] or np.inf)
    distance = np.linalg.norm(space.points - space.points[top], axis=1)
    radius = distance[f < 0.5].min(initial=np.inf)
    point = np.r_[functions[[top]].toarray()[0, :-1], 0.0]
    score = posterior.score((posterior.likelihood.rows.to_source @ point)[:, None])
    amount = solution.initial[top] * (space.lumped_mass @ (f * (distance < _REACH * radius)))
    if not (np.isfinite(radius) and amount and score.information[0, 0] > 0):
        return
    unit = space.lumped_mass @ (functions @ point) / amount
    share, std = unit * score.gradient[0] / score.information[0, 0], abs(unit) * score.information[0, 0] ** -0.5
    # A peak that no sensor has felt is the prior's, and its error bar says so.
    if share < 2 * std or share + 2 * std < UNRESOLVED_PEAK:
        return
    findings.resolution = resolution = 2 * float(radius) * posterior.layout.setup.body.frame.length
    message = (
        f"The peak is only a lower bound. The record resolves no better than about {resolution:.2g} there (the full "
        "width at half height), and a narrower, higher spot of the same amount fits as well. Quote the total instead."
    )
    (findings.doubts if share + 2 * std > 1 else findings.notes).append(message)
