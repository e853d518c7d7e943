"""Choose the element, the refinement and the reduced space."""

from dataclasses import replace

import numpy as np

from ..base.errors import InputError, warn
from ..base.ties import TIE, exceeds, nearest_whole
from ..elements.families.registry import FAMILIES
from ..elements.norms import NORMS
from ..elements.space import Space
from ..forward.reduced_space import Reduction
from ..meshing.body import Body
from .scales import Scales
from .settings import Settings
from .tuning import MOST_REFINED_CELLS, THIN, TOLERATED_COARSENESS, WORTH_REFINING, aim_of


def element_and_refinement(body: Body, depth: float, volume: float, settings: Settings) -> tuple[str, int]:
    excess = body.cell_size / (depth / aim_of(settings).nodes[body.dim]) / 2 ** (settings.refine or 0)
    element = settings.element
    if element is None:
        # The corrected model fits the data to their noise, which P1's error would exceed on all but fine meshes.
        fine_enough = not exceeds(excess, 1 if settings.model == "qrm" else {2: 0.4, 3: 0.9}[body.dim])
        # A plane body that is long for its depth has narrow cuts, where refined P1 is cheaper than P2.
        fine_enough |= settings.model == "qrm" and body.dim == 2 and exceeds(volume, THIN * depth**2)
        able = [
            name
            for name in ("p1", "p2", "argyris")
            if NORMS[FAMILIES[name].highest_norm] >= NORMS[settings.norm or "l2"]
        ]
        element = able[0] if fine_enough or able[0] != "p1" else "p2"
        if element == "argyris" and (body.dim == 3 or settings.space == "reduced"):
            raise InputError("norm='h3' needs the Argyris element, in the full space on a 2D mesh. Use 'h2'.")
    if settings.refine is not None:
        return element, settings.refine
    # Only the cell mean of Morley's residual counts, so it resolves no more than P1.
    excess /= 1 if element == "morley" else FAMILIES[element].degree
    excess /= TOLERATED_COARSENESS if settings.element else 1
    needed = max(0, int(np.ceil(np.log2(excess / WORTH_REFINING[body.dim]) - TIE)))
    room = max(0, int(np.log2(MOST_REFINED_CELLS[body.dim] / body.mesh.nelements) / body.dim))
    if needed > room and excess / 2**room > 1.5:
        warn(
            "The mesh is too coarse across the body's thickness, and refining it further would be costly. "
            f"Detail is lost; set refine={needed} to do so anyway."
        )
    return element, min(needed, room)


def plan_reduction(scales: Scales, depth: float, space: Space, settings: Settings, largest: float) -> Reduction:
    dim, model = space.mesh.dim(), settings.model
    aim = aim_of(settings)
    if model == "corrected" and dim == 2:
        # Cost grows as the cube of the size, so bodies that are large for their depth give up a little detail.
        depth /= float(np.clip((6 * depth**2 / scales.volume) ** 0.4, 0.72, 1))
    while True:
        spacing = depth / (aim.bumps[dim])
        knots = scales.area * (aim.knots[dim] / depth) ** (dim - 1)
        plan = Reduction(spacing, nearest_whole(scales.volume / spacing**dim), nearest_whole(knots), aim.layers)
        if plan.size <= largest:
            return replace(plan, bumps=min(max(plan.bumps, 1), space.size), knots=max(plan.knots, 4))
        depth *= 1.03
