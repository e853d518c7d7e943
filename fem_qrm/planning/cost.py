"""The memory and work that a solve will take, estimated before it starts."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..elements.quadrature import sharing
from ..elements.space import Family, Space
from ..forward.changing.stepper import KEPT_BYTES
from ..linalg.backends import Plan, plan_factorisation
from ..problem.history import Level
from ..problem.time_basis import UnitBasis
from .resolution import Reduction
from .tuning import MOST_ROWS, PASSES

_USUAL_STEPS = 300


@dataclass(frozen=True)
class Cost:
    peak_bytes: float
    operations: float

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.peak_bytes + other.peak_bytes, self.operations + other.operations)


def assembly_cost(family: Family, dim: int, cells: float) -> Cost:
    return Cost(cells * family.bytes_per_cell[dim], 0.0)


def rough_factor_bytes(family: Family, dim: int, cells: float, N: int) -> float:
    """Estimate the full space's factor by formula, since even the sparsity pattern of a hopeless case may not fit."""
    unknowns = cells * family.unknowns_per_cell[dim]
    if dim == 3:
        return 8 * N**2 * 30 * unknowns ** (4 / 3)
    return 8 * N**2 * family.fill * unknowns * np.log2(unknowns + 2) / 2


def reduced_cost(space: Space, plan: Reduction, basis: UnitBasis) -> Cost:
    below = np.minimum(np.arange(basis.size), basis.banding[1])
    # Beside the factor's dense blocks stand the scalar matrices, twice.
    blocks, products = float((below + 1).sum()) + 8, float((1 / 3 + below + below**2).sum())
    return _basis_cost(space, plan) + Cost(8 * blocks * plan.size**2, products * plan.size**3)


def corrected_cost(space: Space, splines: float, knots: float, bins: int, sensors: int, open_share: float) -> Cost:
    """Count about 20 exponentials with three distinct poles. `knots` is the number of splines round the boundary."""
    factor = _scalar_factor_entries(space)
    channels = min(sensors, knots + splines / 2)
    rows, columns = min(channels * bins, MOST_ROWS), splines + 20 * knots * open_share
    memory = (
        8 * factor + 20 * channels * splines + 3 * rows * columns + 2 * columns**2 + 12 * splines**2 + 100 * space.size
    )
    return Cost(8 * memory, 240 * factor * channels + rows * columns**2 + columns**3 + 12 * splines**3)


def histories_cost(space: Space, modes: int, knots: int, rows: int) -> Cost:
    """Each mode of an unknown history has a state of its own. The last term is for its events."""
    size = modes * knots
    memory = 12 * size**2 + 6 * min(rows, MOST_ROWS) * size + 80 * knots**2
    return Cost(8 * memory, rows * size**2 + 12 * size**3) + _states_cost(space, modes)


def record_cost(sensors: int, times: int, is_checked: bool) -> Cost:
    """A solve holds about 16 arrays the size of the record, and the search for a mistake nearly as many again."""
    return Cost(8 * times * (sensors * (30 if is_checked else 16) + 20), 0.0)


def inputs_cost(space: Space, levels: Iterable[Level]) -> Cost:
    """Each input that may change has a state of its own."""
    return _states_cost(space, sum(map(callable, levels)))


def steps_cost(space: Space, splines: float, channels: int) -> Cost:
    """If coefficients change: a few hundred states, some factors, and the columns of an adjoint run."""
    factor = _scalar_factor_entries(space)
    columns = min(10 * channels, splines) + 3 * channels
    memory = 8 * space.size * (4 * _USUAL_STEPS + 8 * columns) + min(8 * 2 * 15 * factor, KEPT_BYTES)
    return Cost(memory, 4 * factor * columns * _USUAL_STEPS)


def plan_full_space(space: Space, N: int, backend: str | None, budget: float) -> Plan:
    """Order the full space's unknowns, which gives the cost of its factorisation exactly."""
    return plan_factorisation(_pattern(space), space.points, N, backend, budget)


def _states_cost(space: Space, count: int) -> Cost:
    """Each has a column for each exponential, in several copies."""
    return Cost(8 * 180 * space.size * count, 0.0)


def _basis_cost(space: Space, plan: Reduction) -> Cost:
    factor, n, r = _scalar_factor_entries(space), space.size, plan.size
    # The solves and sparse products run well below the speed of dense kernels, so they count several times.
    return Cost(8 * (1.5 * factor + n * r + 4 * min(n * r, 1e7)), 16 * PASSES * factor * r + 14 * n * r**2)


def _scalar_factor_entries(space: Space) -> float:
    return 7 * space.size * np.log2(space.size + 2) if space.mesh.dim() < 3 else 14 * space.size ** (4 / 3)


def _pattern(space: Space) -> sparse.csr_array:
    """Return which unknowns the normal equations couple, without assembling them."""
    groups = space.dofs.element_dofs
    if space.name != "morley":
        graph = sharing(groups.T, space.size)
        return sparse.csr_array(graph @ graph) if space.family.mixed else graph
    first, second = space.mesh.f2t
    across_edges = np.vstack([groups[:, first], groups[:, np.where(second < 0, first, second)]])
    vertices = sharing(space.mesh.t.T, space.size)
    return sparse.csr_array(sharing(across_edges.T, space.size) + vertices @ vertices)
