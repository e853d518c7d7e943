"""Put a discretisation together: choose it, cost it, and have it refused if it cannot run."""

from dataclasses import dataclass

import numpy as np

from ..base.errors import InputError
from ..elements.families.registry import FAMILIES, MIXED
from ..elements.norms import NORMS
from ..elements.space import Space
from ..linalg.backends import Plan
from ..linalg.memory import available_bytes
from ..meshing.body import Body
from ..meshing.thinning import thinned
from .cost import Cost, assembly_cost, corrected_cost, plan_full_space, reduced_cost
from .refusals import require_affordable, require_possible, warn_if_coarsened
from .resolution import Reduction, Resolution, corrected_element, paper_element, plan_reduction
from .scales import Scales
from .settings import Settings
from .tuning import (
    COARSE_LEVEL_CELLS,
    DETAIL,
    LARGEST_DENSE_SYSTEM,
    MOST_EXTRA_RESOLUTION,
    MOST_OPERATIONS,
    WORTH_THINNING,
)
from .window import Window

# The full space is costed only if it has fewer unknowns than this for each reduced one,
# and the reduced space is costly enough for a choice to matter.
_FULL_MAY_WIN = 12
_WORTH_CHOOSING = 4e10
# A reduced space this much coarser than wanted gives way to the full one at almost any cost.
_NOTICEABLY_COARSE = 1.15


@dataclass(frozen=True)
class Sizing:
    """A discretisation and its cost. The paper's model has either a `reduction` or a sparse `plan`.

    If `space` is on a coarser level than the user's mesh, the answer is carried over to `given_space`.
    """

    body: Body
    space: Space
    refine: int
    kind: str
    cost: Cost
    reduction: Reduction | None = None
    plan: Plan | None = None
    given_space: Space | None = None


def size_paper_model(body: Body, scales: Scales, window: Window, settings: Settings) -> Sizing:
    """Fill in `element`, `refine`, `space` and `backend`."""
    if body.dim == 3 and settings.element not in (None, *MIXED):
        raise InputError(f"element={settings.element!r} is for 2D meshes only, and this mesh is 3D. Use 'p1' or 'p2'.")
    N = window.n_modes
    depth = scales.depth / float(np.clip(np.sqrt(window.detail / DETAIL), 1, MOST_EXTRA_RESOLUTION))
    element, refine = paper_element(body, depth, scales.volume, settings)
    family = FAMILIES[element]
    coarse = _coarser_level(body, depth, scales.volume, settings)
    given_space = Space(body.mesh, family) if coarse else None
    body = coarse or body
    kind = settings.space or ("full" if settings.element or not family.mixed else None)
    require_possible(body, family, refine, N, kind == "full", settings)

    body = body.refined(refine) if family.mixed else body.refined(refine).straightened()
    space = Space(body.mesh, family, max(2, NORMS[settings.norm or "h1"]))
    wanted = plan_reduction(scales, depth, space, np.inf)
    reduction = plan_reduction(scales, depth, space, max(LARGEST_DENSE_SYSTEM // N, 300))
    assembly = assembly_cost(family, body.dim, body.mesh.nelements)
    sizing = Sizing(
        body, space, refine, "reduced", assembly + reduced_cost(space, reduction, N), reduction, given_space=given_space
    )
    if kind == "full" or (kind is None and _full_space_wins(space, assembly, reduction, wanted, N, settings)):
        plan = plan_full_space(space, N, settings.backend, available_bytes(settings.memory_limit) - assembly.peak_bytes)
        sizing = Sizing(body, space, refine, "full", assembly + Cost(plan.peak_bytes, plan.operations), plan=plan)
    require_affordable(sizing.cost.peak_bytes, N, kind == "full", settings)
    if sizing.reduction:
        warn_if_coarsened(body, reduction.spacing, wanted.spacing, settings.model)
    return sizing


def size_corrected_model(
    body: Body,
    scales: Scales,
    window: Window,
    resolution: Resolution,
    sensors: int,
    open_share: float,
    reads_fixed_wall: bool,
    settings: Settings,
) -> Sizing:
    """Fill in `element` and `refine`. The equation is always solved in the whole finite-element space."""
    element, refine = corrected_element(body, resolution, reads_fixed_wall, settings)
    family = FAMILIES[element]
    require_possible(body, family, refine, window.n_modes, False, settings)
    body = body.refined(refine)
    space = Space(body.mesh, family)
    cost = assembly_cost(family, body.dim, body.mesh.nelements) + corrected_cost(
        space, scales, resolution, window.n_modes, sensors, open_share
    )
    require_affordable(cost.peak_bytes, window.n_modes, False, settings)
    warn_if_coarsened(body, resolution.spacing, resolution.wanted_spacing, settings.model)
    return Sizing(body, space, refine, settings.space or "full", cost)


def _coarser_level(body: Body, depth: float, volume: float, settings: Settings) -> Body | None:
    """The reduced space's functions are smooth, so a far finer mesh than they need only costs time."""
    spacing = depth / COARSE_LEVEL_CELLS
    is_automatic = settings.element is None and not settings.refine and settings.space != "full"
    if not is_automatic or body.mesh.nvertices < WORTH_THINNING * volume / spacing**body.dim:
        return None
    return thinned(body, spacing)


def _full_space_wins(
    space: Space, assembly: Cost, reduction: Reduction, wanted: Reduction, N: int, settings: Settings
) -> bool:
    reduced = reduced_cost(space, reduction, N).operations
    if reduced <= _WORTH_CHOOSING or (wanted == reduction and space.size >= _FULL_MAY_WIN * reduction.size):
        return False
    # The choice of space must not depend on which back ends are installed.
    full = plan_full_space(space, N, "scipy", np.inf)
    affordable = MOST_OPERATIONS if reduction.spacing > _NOTICEABLY_COARSE * wanted.spacing else reduced / 2
    return full.operations < affordable and assembly.peak_bytes + full.peak_bytes < available_bytes(
        settings.memory_limit
    )
