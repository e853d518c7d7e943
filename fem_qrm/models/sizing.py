"""The element, the refinement and the space, with the memory and work that they will take."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..discrete.forms import HIGHEST_NORM, NORMS
from ..discrete.reduction import PASSES, Reduction
from ..discrete.space import DEGREES, MIXED, Space, rows_matrix
from ..linalg.backends import Plan, plan_factorisation
from ..linalg.memory import available_bytes, require_memory
from ..meshing.body import Body
from ..problem import limits
from ..problem.errors import InputError, warn
from .scales import Scales
from .settings import Settings
from .window import Window, aim_of

# Per depth, by model and dimension: unknowns of the mesh, bumps of the reduced space, and boundary knots.
NODES_PER_DEPTH = {"qrm": {2: 9.7, 3: 4.9}, "corrected": {2: 19.3, 3: 9.7}}
BUMPS_PER_DEPTH = {"qrm": {2: 6.5, 3: 5.2}, "corrected": {2: 9.5, 3: 4.6}}
KNOTS_PER_DEPTH = {"qrm": {2: 5.0, 3: 3.0}, "corrected": {2: 11.0, 3: 3.6}}
LAYERS = {"qrm": 1, "corrected": 2}
# How much closer the bumps stand for a sharp prior.
_SHARP = {2: 1.7, 3: 1.2}

# The area, in squared depths, past which a body counts as thin. A disk has pi.
_THIN = 10.3

# Automatic choices stop short of these, and warn if the result is then too coarse.
_LARGEST_DENSE = 12_000
_LARGEST_BASIS = 2_400
_MOST_REFINED_CELLS = {2: 300_000, 3: 120_000}
_MOST_OPERATIONS = 1e13

# Unknowns for each cell, and bytes of tabulated shape functions and matrices for each cell.
_UNKNOWNS_PER_CELL = {2: {"p1": 0.5, "p2": 2, "morley": 2, "argyris": 4.5}, 3: {"p1": 0.2, "p2": 1.5}}
_BYTES_PER_CELL = {2: {"p1": 1.5e3, "p2": 8e3, "morley": 15e3, "argyris": 70e3}, 3: {"p1": 2.5e3, "p2": 25e3}}


@dataclass(frozen=True)
class Sizing:
    """A discretisation and its cost. The default model has either a `reduction` or a sparse `plan`."""

    body: Body
    space: Space
    refine: int
    kind: str
    reduction: Reduction | None
    plan: Plan | None
    peak_bytes: float
    operations: float


def choose_sizing(body: Body, scales: Scales, window: Window, sensors: int, settings: Settings) -> Sizing:
    """Fill in `element`, `refine`, `space` and `backend`, and refuse a solve that would not fit in memory."""
    if body.dim == 3 and settings.element not in (None, *MIXED):
        raise InputError(f"element={settings.element!r} is for 2D meshes only, and this mesh is 3D. Use 'p1' or 'p2'.")
    N = window.basis.size
    # More modes resolve finer detail, which the space must hold too.
    depth = scales.depth / float(np.clip(np.sqrt(window.detail / aim_of(settings).detail), 1, 1.6))
    element, refine = _element_and_refinement(body, depth, scales.volume, settings)
    cells = body.mesh.nelements * 2.0 ** (body.dim * refine)
    limits.refuse_past(limits.CELLS, cells, "cells after refinement", "Lower refine.")
    fixed = cells * _BYTES_PER_CELL[body.dim][element]
    unknowns = cells * _UNKNOWNS_PER_CELL[body.dim][element]
    remedy = f"Lower n_modes (now {N}; memory grows as its square) with a shorter window, or use a coarser mesh"
    kind = settings.space or (
        "full" if (settings.element and settings.model == "qrm") or element not in MIXED else None
    )
    if kind == "full":
        remedy += ", or leave element and space automatic to solve in a reduced space"
    # A formula first, since even the sparsity pattern of a hopeless case may not fit.
    rough = fixed + _rough_factor_bytes(body.dim, element, unknowns, N) * (kind == "full" and settings.model == "qrm")
    if fixed > available_bytes(settings.memory_limit) or rough > 5 * available_bytes(settings.memory_limit) > 2e9:
        require_memory(rough, settings.memory_limit, remedy + ".")

    body = body.refined(refine) if element in MIXED else body.refined(refine).straightened()
    space = Space(body.mesh, element, max(2, NORMS[settings.norm or "h1"]))
    wanted = _reduction(scales, depth, space, settings, np.inf)
    largest = _LARGEST_BASIS if settings.model == "corrected" else max(_LARGEST_DENSE // N, 300)
    reduction = _reduction(scales, depth, space, settings, largest)
    sizing = Sizing(body, space, refine, kind or "reduced", reduction, None, fixed, 0.0)
    if settings.model == "corrected":
        sizing = _with_corrected_cost(sizing, reduction, N, sensors)
    elif kind == "full":
        sizing = _with_full_cost(sizing, N, settings)
    else:
        full_may_win = kind is None and (wanted != reduction or space.size < 12 * reduction.size)
        reduced = _with_reduced_cost(sizing, reduction, N)
        # The choice of space must not depend on which back ends are installed.
        own = replace(settings, backend="scipy")
        full = _with_full_cost(sizing, N, own) if full_may_win and reduced.operations > 4e10 else None
        affordable = _MOST_OPERATIONS if reduction.spacing > 1.15 * wanted.spacing else reduced.operations / 2
        wins = full and full.operations < affordable and full.peak_bytes < available_bytes(settings.memory_limit)
        sizing = _with_full_cost(sizing, N, settings) if wins else reduced
    require_memory(sizing.peak_bytes, settings.memory_limit, remedy + ".")
    if sizing.reduction and reduction.spacing > (1.25 if settings.model == "qrm" else 2.0) * wanted.spacing:
        warn(
            f"This body is thin for its size: the reduced space resolves {reduction.spacing * body.frame.length:.3g}, "
            f"where the data could show {wanted.spacing * body.frame.length:.3g}. Peaks will be too low. "
            "Reconstruct a part of the body, or use the default model with space='full'."
        )
    return sizing


def _element_and_refinement(body: Body, depth: float, volume: float, settings: Settings) -> tuple[str, int]:
    excess = body.cell_size / (depth / NODES_PER_DEPTH[settings.model][body.dim]) / 2 ** (settings.refine or 0)
    element = settings.element
    if element is None:
        # The corrected model fits the data to their noise, which P1's error would exceed on all but fine meshes.
        fine_enough = excess <= (1 if settings.model == "qrm" else {2: 0.4, 3: 0.9}[body.dim])
        # A plane body that is long for its depth has narrow cuts, where refined P1 is cheaper than P2.
        fine_enough |= settings.model == "qrm" and body.dim == 2 and volume > _THIN * depth**2
        able = [name for name in ("p1", "p2", "argyris") if NORMS[HIGHEST_NORM[name]] >= NORMS[settings.norm or "l2"]]
        element = able[0] if fine_enough or able[0] != "p1" else "p2"
        if element == "argyris" and (body.dim == 3 or settings.space == "reduced"):
            raise InputError("norm='h3' needs the Argyris element, in the full space on a 2D mesh. Use 'h2'.")
    if settings.refine is not None:
        return element, settings.refine
    # An element that was asked for keeps the user's mesh, unless that is far too coarse for it.
    excess /= {**DEGREES, "morley": 1}[element] * (2.5 if settings.element else 1)
    # In 3D a refinement costs eight times as much, which a slight excess is not worth.
    needed = max(0, int(np.ceil(np.log2(excess / (1.0 if body.dim == 2 else 1.23)))))
    room = max(0, int(np.log2(_MOST_REFINED_CELLS[body.dim] / body.mesh.nelements) / body.dim))
    if needed > room and excess / 2**room > 1.5:
        warn(
            "The mesh is too coarse across the body's thickness, and refining it further would be costly. "
            f"Detail is lost; set refine={needed} to do so anyway."
        )
    return element, min(needed, room)


def _reduction(scales: Scales, depth: float, space: Space, settings: Settings, largest: float) -> Reduction:
    dim, model = space.mesh.dim(), settings.model
    sharpness = _SHARP[dim] if settings.sharp else 1.0
    if model == "corrected" and dim == 2:
        # Cost grows as the cube of the size, so bodies that are large for their depth give up a little detail.
        depth /= float(np.clip((6 * depth**2 / scales.volume) ** 0.4, 0.72, 1))
    while True:
        spacing = depth / (sharpness * BUMPS_PER_DEPTH[model][dim])
        knots = scales.area * (KNOTS_PER_DEPTH[model][dim] / depth) ** (dim - 1)
        plan = Reduction(spacing, int(scales.volume / spacing**dim + 0.37), int(knots + 0.37), LAYERS[model])
        if plan.size <= largest:
            return replace(plan, bumps=min(max(plan.bumps, 1), space.size), knots=max(plan.knots, 4))
        depth *= 1.03


def _rough_factor_bytes(dim: int, element: str, unknowns: float, N: int) -> float:
    if dim == 3:
        return 8 * N**2 * 30 * unknowns ** (4 / 3)
    return 8 * N**2 * {"p1": 15, "p2": 22, "morley": 15, "argyris": 16}[element] * unknowns * np.log2(unknowns + 2) / 2


def _scalar_factor_entries(space: Space) -> float:
    return 7 * space.size * np.log2(space.size + 2) if space.mesh.dim() == 2 else 14 * space.size ** (4 / 3)


def _basis_cost(space: Space, plan: Reduction) -> tuple[float, float]:
    factor, n, r = _scalar_factor_entries(space), space.size, plan.size
    # The solves and sparse products run well below the speed of dense kernels, so they count several times.
    return 8 * (1.5 * factor + n * r + 4 * min(n * r, 1e7)), 16 * PASSES * factor * r + 14 * n * r**2


def _with_reduced_cost(sizing: Sizing, plan: Reduction, N: int) -> Sizing:
    memory, work = _basis_cost(sizing.space, plan)
    dense = plan.size * N
    return replace(sizing, peak_bytes=sizing.peak_bytes + memory + 8 * dense**2, operations=work + dense**3 / 3)


def _with_corrected_cost(sizing: Sizing, plan: Reduction, N: int, sensors: int) -> Sizing:
    memory, work = _basis_cost(sizing.space, plan)
    r, columns = plan.size, plan.size + plan.knots * N
    memory += 8 * (2 * sensors * N * (r + plan.knots) + 2 * columns**2 + N * r**2)
    work += 4 * N * r**2 * (r / 3 + sensors) + sensors * N * columns**2 + columns**3 + 60 * r**3
    if sizing.kind == "full":
        factor = _scalar_factor_entries(sizing.space)
        memory, work = memory + 20 * N * factor, work + 60 * N * factor * min(sensors, r)
    return replace(sizing, peak_bytes=sizing.peak_bytes + memory, operations=work)


def _with_full_cost(sizing: Sizing, N: int, settings: Settings) -> Sizing:
    budget = available_bytes(settings.memory_limit) - sizing.peak_bytes
    plan = plan_factorisation(_pattern(sizing.space), sizing.space.points, N, settings.backend, budget)
    peak_bytes = sizing.peak_bytes + plan.peak_bytes
    return replace(sizing, kind="full", reduction=None, plan=plan, peak_bytes=peak_bytes, operations=plan.operations)


def _pattern(space: Space) -> sparse.csr_array:
    """Return which unknowns the normal equations couple, without assembling them."""
    groups = space.dofs.element_dofs
    if space.name == "morley":
        first, second = space.mesh.f2t
        groups = np.vstack([groups[:, first], groups[:, np.where(second < 0, first, second)]])
    incidence = rows_matrix(np.ones(groups.T.shape, dtype=np.float32), groups.T, space.size)
    graph = incidence.T @ incidence
    return sparse.csr_array(graph @ graph if space.name in MIXED else graph)
