"""Choose and run a sparse Cholesky back end."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from ..base.validation import Array
from . import cholmod
from .dissection import Dissection, dissect
from .kronecker import Factor, KroneckerSum
from .multifrontal import Multifrontal

BACKENDS = ("scipy", "cholmod")

# Measured: CHOLMOD's wheel runs on one thread and needs the matrix assembled, so an operation costs it about this
# many of ours. Its minimum-degree order makes up for that on strongly graded meshes.
_CHOLMOD_HANDICAP = 4.0
_LARGE = 2e10
# Measured: the unknowns in 3D from which Cholesky beats SuperLU, alone and with the iterations that a drift needs.
_FEWEST_FOR_CHOLESKY = 3000
_FEWEST_FOR_GMRES = 20_000


@dataclass(frozen=True)
class Plan:
    """A back end with its elimination order, and what it will cost."""

    backend: str
    dissection: Dissection
    order: Array
    peak_bytes: float
    operations: float

    def factorise(self, matrix: KroneckerSum, advance: Callable[[float], None] | None = None) -> Factor:
        if self.backend == "cholmod":
            return cholmod.Cholmod(matrix, self.order)
        return Multifrontal(matrix, self.dissection, advance)


def plan_factorisation(graph: sparse.csr_array, points: Array, modes: int, backend: str | None, budget: float) -> Plan:
    """Plan for the back end that was asked for, or for CHOLMOD if it is installed, faster and fits in `budget`."""
    if backend == "cholmod":
        cholmod.require_installed()
    cuts = dissect(graph, points, modes)
    own = Plan("scipy", cuts, cuts.order, 8 * cuts.peak_entries(modes), cuts.operations(modes))
    if backend == "scipy" or (backend is None and (own.operations < _LARGE or not cholmod.is_installed())):
        return own
    order, counts = cholmod.minimum_degree(graph)
    operations, entries = modes**3 * float(counts @ counts), modes**2 * float(counts.sum())
    if operations > own.operations:
        order, operations, entries = cuts.order, own.operations, cuts.factor_entries(modes)
    # CHOLMOD also holds the assembled lower triangle, in three copies of 16 bytes an entry.
    other = Plan("cholmod", cuts, order, 8 * entries + 24 * graph.nnz * modes**2, _CHOLMOD_HANDICAP * operations)
    return other if backend or (other.operations < own.operations and other.peak_bytes < budget) else own


def scalar_solver(matrix: Any, points: Array) -> Callable[[Array], Array]:
    """Factorise a sparse positive definite matrix whose unknowns sit at `points`, for many right-hand sides."""
    scalar = KroneckerSum.scalar(matrix)
    return Multifrontal(scalar, dissect(scalar.graph(), points, 1)).solve


def general_solver(matrix: Any, points: Array) -> Callable[[Array], Array]:
    """Return a solver, for vectors, of a finite-element matrix whose symmetric part dominates.

    In 3D SuperLU is many times slower than Cholesky, so the symmetric part is factorised and GMRES does the rest.
    """
    if points.shape[1] < 3 or len(points) < _FEWEST_FOR_CHOLESKY:
        return sparse_lu(matrix).solve  # type: ignore[no-any-return]
    is_symmetric = abs(matrix - matrix.T).max() <= 1e-12 * np.median(np.abs(matrix.diagonal()))
    if not is_symmetric and len(points) < _FEWEST_FOR_GMRES:
        return sparse_lu(matrix).solve  # type: ignore[no-any-return]
    try:
        solve = scalar_solver((matrix + matrix.T) / 2, points)
    except np.linalg.LinAlgError:
        return sparse_lu(matrix).solve  # type: ignore[no-any-return]

    def approximate(rhs: Array) -> Array:
        return solve(rhs[:, None])[:, 0]

    if is_symmetric:
        return approximate
    whitened = LinearOperator(matrix.shape, lambda x: approximate(matrix @ x), dtype=float)

    def iterate(rhs: Array) -> Array:
        solution, stalled = gmres(whitened, approximate(rhs), rtol=1e-8, restart=60, maxiter=10)
        return np.asarray(sparse_lu(matrix).solve(rhs) if stalled else solution)

    return iterate


def sparse_lu(matrix: Any) -> Any:
    """Factorise a real or complex finite-element matrix, whose pattern is symmetric."""
    return splu(
        sparse.csc_array(matrix), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True}
    )
