"""The tuned numbers behind the automatic window and resolution. tau is the diffusion time, and T the window."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from ..problem.time_basis import STABLE_GAIN
from .settings import Settings


@dataclass(frozen=True)
class Aim:
    """What a model asks of its window and its space. Entries by dimension are counts across one depth."""

    length: float  # T / tau. Longer feels the deepest point better, and needs more modes for the same detail.
    detail: float  # N^2 tau / T. More resolves finer detail, at a cost of N^3.
    largest_gain: float  # How much the fit to the samples may amplify noise before modes are given up.
    fewest_modes: int
    most_modes: int
    nodes: Mapping[int, float]  # Unknowns of the mesh: the error of the elements against their cost.
    bumps: Mapping[int, float]  # Functions of the reduced space: height of peaks against a cubic cost.
    knots: Mapping[int, float]  # Boundary splines: fidelity to the sensors against the noise let in.
    layers: int


PAPER_AIM = Aim(0.11, 1100, STABLE_GAIN, 10, 40, {2: 10, 3: 5}, {2: 6.5, 3: 5.2}, {2: 5.0, 3: 3.0}, 1)
CORRECTED_AIM = Aim(0.14, 2300, 2e4, 14, 22, {2: 20, 3: 10}, {2: 9.5, 3: 4.6}, {2: 11.0, 3: 3.6}, 2)
SHARP_AIM = replace(CORRECTED_AIM, detail=3500, fewest_modes=16, most_modes=26, bumps={2: 1.7 * 9.5, 3: 1.2 * 4.6})

# A window shorter than this share of tau, or with less detail than this, cannot show the interior.
SHORTEST_WINDOW = 0.05
LEAST_DETAIL = 450
# With a drift the window covers this many crossings of the body; later samples say nothing about f.
CROSSINGS = 1.2
# A drift brings the signal in sooner and sharper: the detail gained for each unit of Peclet number, and its cap.
DETAIL_PER_PECLET = 0.11
MOST_DETAIL_FOR_DRIFT = 3.0
# Coarse sampling may stretch the window this many times, trading detail for a stable fit.
MOST_STRETCH = 5
# Given more modes than it aims for, the space is made at most this much finer to hold what they resolve.
MOST_EXTRA_RESOLUTION = 1.6
# An element that was asked for keeps the user's mesh, unless its cells are this many times too large.
TOLERATED_COARSENESS = 2.5
# By dimension: the excess of cell size that is worth a refinement, which costs eight times as much in 3D.
WORTH_REFINING = {2: 1.0, 3: 1.25}
# The area, in squared depths, past which a plane body counts as thin. A disk has pi.
THIN = 10

# Automatic choices stop short of these, and warn if the result is then too coarse.
LARGEST_DENSE_SYSTEM = 12_000
MOST_REFINED_CELLS = {2: 300_000, 3: 120_000}
MOST_OPERATIONS = 1e13


def aim_of(settings: Settings) -> Aim:
    if settings.model == "qrm":
        return PAPER_AIM
    return SHARP_AIM if settings.sharp else CORRECTED_AIM
