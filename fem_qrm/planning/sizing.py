"""Put a discretisation together: choose it, cost it, and have it refused if it cannot run."""

from dataclasses import dataclass, replace

import numpy as np

from ..base.errors import InputError
from ..elements.families.registry import FAMILIES, MIXED
from ..elements.norms import NORMS
from ..elements.space import Space
from ..forward.reduced_space import Reduction
from ..linalg.backends import Plan
from ..linalg.memory import available_bytes
from ..meshing.body import Body
from .cost import Cost, assembly_cost, corrected_cost, plan_full_space, reduced_cost
from .refusals import require_affordable, require_possible, warn_if_coarsened
from .resolution import element_and_refinement, plan_reduction
from .scales import Scales
from .settings import Settings
from .tuning import LARGEST_DENSE_SYSTEM, MOST_EXTRA_RESOLUTION, MOST_OPERATIONS, aim_of
from .window import Window

# The full space is costed only if it has fewer unknowns than this for each reduced one,
# and the reduced space is costly enough for a choice to matter.
_FULL_MAY_WIN = 12
_WORTH_CHOOSING = 4e10
# A reduced space this much coarser than wanted gives way to the full one at almost any cost.
_NOTICEABLY_COARSE = 1.15


@dataclass(frozen=True)
class Sizing:
    """A discretisation and its cost. The default model has either a `reduction` or a sparse `plan`."""

    body: Body
    space: Space
    refine: int
    kind: str
    reduction: Reduction | None
    plan: Plan | None
    cost: Cost


def choose_sizing(body: Body, scales: Scales, window: Window, sensors: int, settings: Settings) -> Sizing:
    """Fill in `element`, `refine`, `space` and `backend`."""
    if body.dim == 3 and settings.element not in (None, *MIXED):
        raise InputError(f"element={settings.element!r} is for 2D meshes only, and this mesh is 3D. Use 'p1' or 'p2'.")
    N = window.basis.size
    depth = scales.depth / float(np.clip(np.sqrt(window.detail / aim_of(settings).detail), 1, MOST_EXTRA_RESOLUTION))
    element, refine = element_and_refinement(body, depth, scales.volume, settings)
    family = FAMILIES[element]
    kind = settings.space or ("full" if (settings.element and settings.model == "qrm") or not family.mixed else None)
    require_possible(body, family, refine, N, kind == "full", settings)

    body = body.refined(refine) if family.mixed else body.refined(refine).straightened()
    space = Space(body.mesh, family, max(2, NORMS[settings.norm or "h1"]))
    wanted = plan_reduction(scales, depth, space, settings, np.inf)
    largest = 2_400 if settings.model == "corrected" else max(LARGEST_DENSE_SYSTEM // N, 300)
    reduction = plan_reduction(scales, depth, space, settings, largest)
    assembly = assembly_cost(family, body.dim, body.mesh.nelements)
    sizing = Sizing(body, space, refine, kind or "reduced", reduction, None, assembly)
    if settings.model == "corrected":
        sizing = replace(sizing, cost=assembly + corrected_cost(space, reduction, N, sensors, kind == "full"))
    elif kind == "full" or (kind is None and _full_space_wins(sizing, reduction, wanted, N, settings)):
        plan = plan_full_space(space, N, settings.backend, available_bytes(settings.memory_limit) - assembly.peak_bytes)
        sizing = replace(
            sizing, kind="full", reduction=None, plan=plan, cost=assembly + Cost(plan.peak_bytes, plan.operations)
        )
    else:
        sizing = replace(sizing, cost=assembly + reduced_cost(space, reduction, N))
    require_affordable(sizing.cost.peak_bytes, N, kind == "full", settings)
    if sizing.reduction:
        warn_if_coarsened(body, reduction.spacing, wanted.spacing, settings.model)
    return sizing


def _full_space_wins(sizing: Sizing, reduction: Reduction, wanted: Reduction, N: int, settings: Settings) -> bool:
    reduced = reduced_cost(sizing.space, reduction, N).operations
    if reduced <= _WORTH_CHOOSING or (wanted == reduction and sizing.space.size >= _FULL_MAY_WIN * reduction.size):
        return False
    # The choice of space must not depend on which back ends are installed.
    full = plan_full_space(sizing.space, N, "scipy", np.inf)
    affordable = MOST_OPERATIONS if reduction.spacing > _NOTICEABLY_COARSE * wanted.spacing else reduced / 2
    return full.operations < affordable and sizing.cost.peak_bytes + full.peak_bytes < available_bytes(
        settings.memory_limit
    )
