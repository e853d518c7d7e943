"""Put a discretisation together: choose it, cost it, and have it refused if it cannot run."""

from dataclasses import dataclass, replace

import numpy as np

from ..base.errors import InputError
from ..elements.families.registry import FAMILIES, MIXED
from ..elements.norms import NORMS
from ..elements.space import Space
from ..forward.walls import is_changing, wall_owners
from ..linalg.backends import Plan
from ..linalg.memory import available_bytes
from ..meshing.body import Body
from ..meshing.grading import Grading
from ..meshing.thinning import thinned
from ..problem.data import Readings, live_sensors
from ..problem.history import Level
from ..problem.walls import Fixed, wall_input
from .bins import BinnedWindow
from .cost import (
    Cost,
    assembly_cost,
    corrected_cost,
    histories_cost,
    inputs_cost,
    plan_full_space,
    record_cost,
    reduced_cost,
    steps_cost,
)
from .histories.resolution import graded_for_histories, mode_counts
from .refusals import (
    require_affordable,
    require_possible,
    require_room_for_inputs,
    warn_if_coarsened,
    warn_if_rounding_shows,
)
from .resolution import (
    Reduction,
    corrected_element,
    graded_body,
    graded_count,
    paper_element,
    plan_reduction,
    starting_spacing,
)
from .scales import Scales
from .settings import Settings
from .tuning import (
    BOUNDARY_SPACING,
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
_TESTED_WINDOWS = 3


@dataclass(frozen=True)
class Sizing:
    """A discretisation and its cost. The paper's model has either a `reduction` or a sparse `plan`.

    If `space` is on a coarser level than the user's mesh, the answer is carried over to `given_space`. The mesh
    `is_graded` if some cells were refined beyond the `refine` halvings of all.
    """

    body: Body
    space: Space
    refine: int
    kind: str
    cost: Cost
    reduction: Reduction | None = None
    plan: Plan | None = None
    given_space: Space | None = None
    is_graded: bool = False


def size_paper_model(
    body: Body, scales: Scales, window: Window, data: Readings, settings: Settings, stretch: float
) -> Sizing:
    """Fill in `element`, `refine`, `space` and `backend`.

    Data on a part of the boundary `stretch` the window. The further modes take no functions from the reduced space.
    """
    if not body.is_plane and settings.element not in (None, *MIXED):
        shape = f"{body.dim}D" if body.dim != 2 else "axisymmetric"
        raise InputError(
            f"element={settings.element!r} is for 2D meshes only, with no symmetry, and this mesh is {shape}. Use "
            "'p1' or 'p2'."
        )
    N = window.n_modes
    depth = scales.depth / float(np.clip(np.sqrt(window.detail / DETAIL), 1, MOST_EXTRA_RESOLUTION))
    element, refine = paper_element(body, depth, scales.volume, settings)
    family = FAMILIES[element]
    coarse = _coarser_level(body, depth, scales.volume, settings)
    given_space = Space(body.mesh, family, body.frame) if coarse else None
    body = coarse or body
    kind = settings.space or ("full" if settings.element or not family.mixed else None)
    require_possible(body, family, refine, N, kind == "full", settings)

    body = family.fitted(body.refined(refine))
    space = Space(body.mesh, family, body.frame, max(2, NORMS[settings.norm or "h1"]), body.margin)
    wanted = plan_reduction(scales, depth, space, np.inf)
    reduction = plan_reduction(scales, depth, space, max(LARGEST_DENSE_SYSTEM * stretch**0.5 // N, 300))
    # Its test runs on past the window, but has no mistakes to try.
    record = record_cost(len(data.points), min(len(data.times), _TESTED_WINDOWS * len(window.columns)), False)
    inputs = inputs_cost(space, _levels(body, settings))
    assembly = assembly_cost(family, body.dim, body.mesh.nelements) + record + inputs
    sizing = Sizing(
        body,
        space,
        refine,
        "reduced",
        assembly + reduced_cost(space, reduction, window.basis),
        reduction,
        given_space=given_space,
    )
    if kind == "full" or (kind is None and _full_space_wins(space, assembly, reduction, wanted, window, settings)):
        plan = plan_full_space(space, N, settings.backend, available_bytes(settings.memory_limit) - assembly.peak_bytes)
        sizing = Sizing(body, space, refine, "full", assembly + Cost(plan.peak_bytes, plan.operations), plan=plan)
    require_room_for_inputs(sizing.cost, record, inputs, settings)
    require_affordable(sizing.cost.peak_bytes, N, kind == "full", settings)
    if not sizing.reduction:
        warn_if_rounding_shows(body, family, scales.depth)
    else:
        warn_if_coarsened(body, reduction.spacing, wanted.spacing)
    return sizing


def size_corrected_model(
    body: Body,
    scales: Scales,
    window: BinnedWindow,
    grading: Grading,
    share: float,
    data: Readings,
    settings: Settings,
) -> Sizing:
    """Fill in `element` and `refine`, for splines on a `share` of the body. The whole space is always used."""
    at_fixed_wall = reads_fixed_wall(data, settings)
    splines = graded_count(scales, body.dim, share, grading)
    # The state may need cells where f needs no splines, as at a wall.
    grading = grading.at_most(starting_spacing(scales, body.dim, share))
    # The boundary layer under an unknown history is thin, and first-order cells would need to be many.
    wanted = replace(settings, element="p2") if window.pace and not settings.element else settings
    element, refine = corrected_element(body, grading, at_fixed_wall, wanted)
    family = FAMILIES[element]
    require_possible(body, family, refine, window.n_modes, False, settings)
    open_share = float(np.mean(wall_owners(body, settings.walls) < 0))
    body = body.refined(refine)
    even_cells = body.mesh.nelements
    if not holds_mesh(settings):
        body = graded_body(body, scales, grading, element, at_fixed_wall)
    if window.pace and not holds_mesh(settings):
        body = graded_for_histories(body, scales, data, settings.walls, window.knots[1] * window.length)
    # Chords would make a convex body too small. The width of a deep source is read from the small difference between
    # two travel times, and would come out too narrow by a tenth. So even P1 is bent.
    body = body.bent()
    space = Space.on(body, family)
    knots = scales.area / (BOUNDARY_SPACING * grading.coarsest) ** (body.dim - 1)
    cost = assembly_cost(family, body.dim, body.mesh.nelements)
    sensors = int(live_sensors(data).sum())
    cost += corrected_cost(space, splines, knots, window.n_modes, sensors, open_share)
    if is_changing(body, settings.walls):
        cost += steps_cost(space, splines, int(min(sensors, knots + splines / 2)))
    if window.pace:
        modes = sum(mode_counts(body, data, settings.walls, len(window.knots)))
        cost += histories_cost(space, modes, len(window.knots), sensors * window.n_modes)
    record = record_cost(len(data.points), len(window.columns), settings.check)
    inputs = inputs_cost(space, _levels(body, settings))
    cost += record + inputs
    require_room_for_inputs(cost, record, inputs, settings)
    require_affordable(cost.peak_bytes, window.n_modes, False, settings)
    return Sizing(body, space, refine, "full", cost, is_graded=body.mesh.nelements > even_cells)


def holds_mesh(settings: Settings) -> bool:
    """Tell whether the user has chosen the cells. An element that was asked for keeps its mesh."""
    return settings.element is not None or settings.refine is not None


def reads_fixed_wall(data: Readings, settings: Settings) -> bool:
    """Tell whether the record may hold the flux through a fixed wall."""
    return any(isinstance(wall, Fixed) for wall in settings.walls.values()) and not np.isnan(data.flux).all()


def _levels(body: Body, settings: Settings) -> list[Level]:
    """Return what drives the equation from outside."""
    return [*map(wall_input, settings.walls.values()), body.ambient, *(history for _, history in body.heating)]


def _coarser_level(body: Body, depth: float, volume: float, settings: Settings) -> Body | None:
    """The reduced space's functions are smooth, so a far finer mesh than they need only costs time."""
    spacing = depth / COARSE_LEVEL_CELLS
    is_automatic = settings.element is None and not settings.refine and settings.space != "full"
    if not is_automatic or body.mesh.nvertices < WORTH_THINNING * volume / spacing**body.dim:
        return None
    return thinned(body, spacing)


def _full_space_wins(
    space: Space, assembly: Cost, reduction: Reduction, wanted: Reduction, window: Window, settings: Settings
) -> bool:
    N, reduced = window.n_modes, reduced_cost(space, reduction, window.basis).operations
    if space.mesh.dim() < 3:
        # In a long plane body the full space is often the more accurate, so it may take the work of a dense solve.
        reduced += (reduction.size * N) ** 3 / 3
    if reduced <= _WORTH_CHOOSING or (wanted == reduction and space.size >= _FULL_MAY_WIN * reduction.size):
        return False
    # The choice of space must not depend on which back ends are installed.
    full = plan_full_space(space, N, "scipy", np.inf)
    affordable = MOST_OPERATIONS if reduction.spacing > _NOTICEABLY_COARSE * wanted.spacing else reduced / 2
    return full.operations < affordable and assembly.peak_bytes + full.peak_bytes < available_bytes(
        settings.memory_limit
    )
