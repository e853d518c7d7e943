"""Whether the peak of f is resolved, or a far narrower and higher spot would look the same."""

from dataclasses import dataclass

import numpy as np

from ..base.validation import Array
from ..elements.space import Space
from ..meshing.paths import shortest_paths
from ..models.corrected.mixture.posterior import MixedPosterior
from ..models.corrected.posterior import Posterior
from ..models.reconstruction import Reconstruction
from .findings import UNRESOLVED_PEAK, Findings

# A spot ends at this many times the radius at which it has fallen to half.
_REACH = 3


@dataclass(frozen=True)
class Peak:
    """What surrounds the peak of a function on a Lagrange space.

    Attributes
    ----------
    top : the unknown at the peak
    radius : the least distance from there at which the function has fallen to half, or infinity
    mean_radius : that of a ball as large as the part of the spot that is above half
    amount : the function's integral over the spot
    """

    space: Space
    top: int
    radius: float
    mean_radius: float
    amount: float

    @classmethod
    def of(cls, space: Space, f: Array) -> "Peak":
        top = int(np.abs(f).argmax())
        dim = space.mesh.dim()
        distance = np.linalg.norm(space.points - space.points[top], axis=1)
        if space.cut:
            # That f falls at a contact says nothing of its width.
            distance = _distances_within(space, top)
        is_low = f * f[top] < f[top] ** 2 / 2
        radius = float(distance[is_low].min(initial=np.inf))
        weights = space.lumped_mass * (distance < _REACH * radius)
        # Over a ball, the mean square distance from the centre is d / (d + 2) times the squared radius.
        spread = np.average(
            np.where(weights, distance, 0.0) ** 2, weights=np.abs(weights) * ~is_low + 1e-300 * (distance == 0)
        )
        return cls(space, top, radius, float(np.sqrt(spread * (dim + 2) / dim)), float(weights @ f))

    def lower_bound(self, findings: Findings, who: str) -> str:
        """Record that the peak is not resolved, and return the words for that."""
        findings.resolution = 2 * self.radius * self.space.frame.length
        return (
            f"The peak is only a lower bound. {who} resolves no better than about {findings.resolution:.2g} there (the "
            "full width at half height), so a narrower, higher spot of the same amount would look the same. Quote the "
            "total instead."
        )


def _distances_within(space: Space, start: int) -> Array:
    """Return those from one unknown to all, on ways that cross no contact."""
    edges = np.array(space.couplings().tocoo().coords)
    lengths = np.linalg.norm(space.points[edges[0]] - space.points[edges[1]], axis=1)
    return shortest_paths(edges, lengths, np.where(np.arange(space.size) == start, 0.0, np.inf))


def judge_peak(posterior: Posterior, result: Reconstruction, findings: Findings) -> None:
    """Add the narrowest spline at the peak to the model, and ask what share of the spot's amount it may take."""
    functions = posterior.splines.functions
    f = result.f
    if isinstance(posterior, MixedPosterior):
        # The score is that of the one prior from which the mixture started, and so must be the spot.
        f = posterior.unknowns.functions @ posterior.pilot_mean + posterior.record.background - result.background
    peak = Peak.of(posterior.setup.space, f)
    point = functions[[peak.top]].toarray()[0]
    score = posterior.score((posterior.model.G @ posterior.unknowns.joined(field=point))[:, None])
    amount = peak.amount
    information = score.information[0, 0]
    if not (np.isfinite(peak.radius) and amount and information > 0):
        return
    unit = peak.space.lumped_mass @ (functions @ point) / amount
    share = unit * score.gradient[0] / information
    std = abs(unit) * information**-0.5
    # A peak that no sensor has felt is the prior's, and its error bar says so.
    is_felt = std < UNRESOLVED_PEAK or share > 2 * std
    if is_felt and share + 2 * std > UNRESOLVED_PEAK:
        may_be_a_point = share > 2 * std and share + 2 * std > 1
        words = Peak.of(peak.space, result.f).lower_bound(findings, "The record")
        (findings.doubts if may_be_a_point else findings.notes).append(words)
