"""Choose and run a sparse Cholesky back end."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from ..problem.validation import Array
from . import cholmod
from .dissection import Dissection, dissect
from .kronecker import Factor, KroneckerSum
from .multifrontal import Multifrontal

BACKENDS = ("scipy", "cholmod")

# Below this many operations, handing the matrix to CHOLMOD takes longer than factorising it here.
_LARGE = 2e11


def choose_backend(wanted: str | None, dissection: Dissection, modes: int, blocks: int, budget: float) -> str:
    """Return the back end that was asked for, or CHOLMOD if it is installed, worthwhile and fits in `budget`."""
    if wanted == "cholmod":
        cholmod.require_installed()
    if wanted is not None:
        return wanted
    suits = dissection.operations(modes) > _LARGE and peak_bytes("cholmod", dissection, modes, blocks) < budget
    return "cholmod" if suits and cholmod.is_installed() else "scipy"


def peak_bytes(backend: str, dissection: Dissection, modes: int, blocks: int) -> float:
    """Estimate the memory to factorise a matrix with `blocks` nonzero blocks."""
    if backend == "scipy":
        return 8 * dissection.peak_entries(modes)
    # CHOLMOD also holds the assembled lower triangle, in three copies of 16 bytes an entry.
    return 8 * dissection.factor_entries(modes) + 24 * blocks * modes**2


def factorise(
    matrix: KroneckerSum, dissection: Dissection, backend: str, advance: Callable[[float], None] | None = None
) -> Factor:
    if backend == "cholmod":
        return cholmod.Cholmod(matrix, dissection.order)
    return Multifrontal(matrix, dissection, advance)


def scalar_solver(matrix: Any, points: Array) -> Callable[[Array], Array]:
    """Factorise a sparse positive definite matrix whose unknowns sit at `points`, for many right-hand sides."""
    scalar = KroneckerSum.scalar(matrix)
    return Multifrontal(scalar, dissect(scalar.graph(), points, 1)).solve


def general_solver(matrix: Any, points: Array) -> Callable[[Array], Array]:
    """Return a solver, for vectors, of a finite-element matrix whose symmetric part dominates.

    In 3D SuperLU is many times slower than Cholesky, so the symmetric part is factorised and GMRES does the rest.
    """
    if points.shape[1] == 2 or len(points) < 20_000:
        return sparse_lu(matrix).solve  # type: ignore[no-any-return]
    try:
        solve = scalar_solver((matrix + matrix.T) / 2, points)
    except np.linalg.LinAlgError:
        return sparse_lu(matrix).solve  # type: ignore[no-any-return]

    def approximate(rhs: Array) -> Array:
        return solve(rhs[:, None])[:, 0]

    if abs(matrix - matrix.T).max() <= 1e-12 * np.median(np.abs(matrix.diagonal())):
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
