"""Choose the element, the refinement, and the small space in which each model seeks its answer."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import optimize

from ..base.errors import InputError, warn
from ..base.ties import TIE, exceeds, nearest_whole
from ..base.validation import Array
from ..elements.families.registry import FAMILIES
from ..elements.norms import NORMS
from ..elements.space import Space
from ..meshing.body import Body
from ..meshing.grading import Grading
from .scales import Scales
from .settings import Settings
from .tuning import (
    BUMPS,
    FEWEST_SPLINES,
    FINER_AT_FIXED_WALLS,
    KNOTS,
    MOST_REFINED_CELLS,
    MOST_SPLINES,
    NODES,
    NODES_PER_SPLINE,
    THIN,
    TOLERATED_COARSENESS,
    WORTH_REFINING,
)


@dataclass(frozen=True)
class Reduction:
    """A reduced space: `bumps` that are `spacing` apart, and a boundary layer for each of the `knots`."""

    spacing: float
    bumps: int
    knots: int

    @property
    def size(self) -> int:
        return self.bumps + self.knots


def spline_count(scales: Scales, dim: int, share: float, spacing: float) -> float:
    """Return about how many splines cover a `share` of the body. They reach about d/2 spacings past its boundary."""
    return share * (scales.volume + scales.area * spacing * dim / 2) / spacing**dim


def graded_count(scales: Scales, dim: int, share: float, grading: Grading) -> float:
    """Return about how many splines a grading has. Those of a patch take the place of the coarser ones there."""
    spacings = [grading.coarsest, *(patch.spacing for patch in grading.patches)]
    covered = [1.0, *(patch.share for patch in grading.patches), 0.0]
    return sum(
        spline_count(scales, dim, share * (own - finer), spacing)
        for spacing, (own, finer) in zip(spacings, pairwise(covered), strict=True)
    )


def spline_spacing(scales: Scales, dim: int, share: float, count: float) -> float:
    """Invert `spline_count`."""
    return float(optimize.brentq(lambda spacing: spline_count(scales, dim, share, spacing) - count, 1e-9, 1e3))


def starting_spacing(scales: Scales, dim: int, share: float) -> float:
    """Return that of the first splines."""
    # Splines on a small support refine the whole mesh, so it starts with fewer, but never with too few to judge by.
    fewest = FEWEST_SPLINES[dim]
    return spline_spacing(scales, dim, share, max(fewest * share**0.5, fewest**0.75))


def carried_spacing(body: Body, element: str, reads_fixed_wall: bool) -> float:
    """Return the spacing of the finest splines whose response an element computes well on this mesh."""
    # At a fixed wall it is the gradient that is read, which converges an order more slowly.
    finer = FINER_AT_FIXED_WALLS[body.dim] if reads_fixed_wall else 1
    return finer * NODES_PER_SPLINE[element][body.dim] * body.cell_size / FAMILIES[element].degree


def corrected_element(body: Body, grading: Grading, reads_fixed_wall: bool, settings: Settings) -> tuple[str, int]:
    """Return the element for the finest splines, and the refinement that carries the coarsest."""
    carried = {name: carried_spacing(body, name, reads_fixed_wall) for name in NODES_PER_SPLINE}
    needs_p2 = exceeds(carried["p1"] / grading.finest / 2 ** (settings.refine or 0), 1)
    element = settings.element or ("p2" if needs_p2 else "p1")
    return element, _refinement(body, carried[element] / grading.coarsest, settings)


def graded_body(body: Body, scales: Scales, grading: Grading, element: str, reads_fixed_wall: bool) -> Body:
    """Return the body with cells that carry the splines in the patches too, and what spreads from there."""
    carried = carried_spacing(body, element, reads_fixed_wall) / WORTH_REFINING[body.dim]
    if not (grading.patches and exceeds(carried, grading.finest)):
        return body
    cells_per_spacing = body.cell_size / carried

    def largest(centres: Array, radii: Array) -> Array:
        spacing = grading.spacing_near(centres, radii, scales.drift_length)
        return np.where(spacing < grading.coarsest, cells_per_spacing * spacing, np.inf)

    return body.graded(largest)


def finest_spacing(body: Body, scales: Scales, share: float, reads_fixed_wall: bool, settings: Settings) -> float:
    """Return the finest spacing that is affordable, and that the mesh can be refined to carry.

    Finer splines would fit the elements' own error.
    """
    refine = room_to_refine(body) if settings.refine is None else settings.refine
    carried = carried_spacing(body, settings.element or "p2", reads_fixed_wall) / 2**refine / WORTH_REFINING[body.dim]
    return max(carried, spline_spacing(scales, body.dim, share, MOST_SPLINES[body.dim]))


def paper_element(body: Body, depth: float, volume: float, settings: Settings) -> tuple[str, int]:
    """Return the element and the refinement that resolve a body of this depth."""
    excess = body.cell_size * NODES[body.dim] / depth
    element = settings.element
    if element is None:
        fine_enough = not exceeds(excess / 2 ** (settings.refine or 0), 1)
        # A plane body that is long for its depth has narrow cuts, where refined P1 is cheaper than P2.
        fine_enough |= body.dim == 2 and exceeds(volume, THIN * depth**2)
        able = [
            name
            for name in ("p1", "p2", "argyris")
            if NORMS[FAMILIES[name].highest_norm] >= NORMS[settings.norm or "l2"]
        ]
        element = able[0] if fine_enough or able[0] != "p1" else "p2"
        if element == "argyris" and (not body.is_plane or settings.space == "reduced"):
            raise InputError("norm='h3' needs the Argyris element, in the full space on a plane 2D mesh. Use 'h2'.")
    # Morley's values at the vertices obey P1's equation, so it resolves little more.
    return element, _refinement(body, excess / (1 if element == "morley" else FAMILIES[element].degree), settings)


def _refinement(body: Body, excess: float, settings: Settings) -> int:
    """Return how often to halve cells that are `excess` times too large."""
    if settings.refine is not None:
        return settings.refine
    excess /= TOLERATED_COARSENESS if settings.element else 1
    needed = max(0, int(np.ceil(np.log2(excess / WORTH_REFINING[body.dim]) - TIE)))
    room = room_to_refine(body)
    if needed > room and excess / 2**room > 1.5:
        warn(
            "The mesh is too coarse across the body's thickness, and refining it further would be costly. "
            f"Detail is lost; set refine={needed} to do so anyway."
        )
    return min(needed, room)


def room_to_refine(body: Body) -> int:
    return max(0, int(np.log2(MOST_REFINED_CELLS[body.dim] / body.mesh.nelements) / body.dim))


def plan_reduction(scales: Scales, depth: float, space: Space, largest: float) -> Reduction:
    """Return the paper's model's reduced space, coarsened until it has at most `largest` functions."""
    dim = space.mesh.dim()
    while True:
        spacing = depth / BUMPS[dim]
        bumps = nearest_whole(scales.volume / spacing**dim)
        knots = nearest_whole(scales.area * (KNOTS[dim] / depth) ** (dim - 1))
        if bumps + knots <= largest:
            return Reduction(spacing, min(max(bumps, 1), space.size), max(knots, 4))
        depth *= 1.03
