"""The least-squares system of the paper's model, for those who would change it."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..base.errors import InputError
from ..base.progress import Progress
from ..base.validation import real_array
from ..linalg.kronecker import KroneckerSum
from ..linalg.memory import require_memory
from ..linalg.threads import one_thread
from ..methods.paper import PaperMethod
from ..methods.runner import Runner
from ..problem.data import Readings
from .result import Result

# An entry takes 12 bytes, and adding up four Kronecker products holds about this many copies of the sum.
_BYTES_PER_ENTRY = 12 * 8
_FOREIGN = "The coefficients were given to system.result, so the settings and the L-curve are the unchanged system's."


class LeastSquaresSystem:
    """The normal equations ``matrix @ coefficients = load`` of a `Solver`, in scaled variables.

    There are r functions in space and N modes in time, and the N modes of a function are adjacent. The method page
    gives the functional.

    Attributes
    ----------
    load, coefficients : ndarray, shape (r N,)
        The right-hand side for the solver's own record, and the solution.
    loads : dict of ndarray
        The parts of `load`, by the names of the `terms`.
    epsilon : float
        The factor that the term "regulariser" already holds.
    basis : skfem.CellBasis
        With n unknowns, on the scaled mesh. The user's point is ``origin + length * x``.
    origin, length : ndarray of shape (d,), and float
    S : ndarray, shape (N, N)
        The time derivative on the scaled window, whose length is 1.

    Examples
    --------
    >>> from scipy.sparse.linalg import spsolve
    >>> disk = qrm.gallery.problem("disk")
    >>> system = qrm.Solver(disk.mesh, disk.operator, disk.data, element="p1").system
    >>> stiffer = system.matrix + 3 * system.terms["regulariser"]
    >>> disk.error(system.result(spsolve(stiffer, system.load))) < 0.06
    True
    """

    def __init__(self, runner: Runner, method: PaperMethod, data: Readings) -> None:
        self._runner = runner
        self._method = method
        self._functional = method.model.functional
        record, self._heard = runner.prepared(data)
        (self._solved,) = method.model.solve([record], Progress())
        load = self._solved.posed.load
        frame = method.setup.body.frame
        self.load = load.total.flatten()
        self.loads = {name: part.flatten() for name, part in load.terms.items()} | {"regulariser": 0 * self.load}
        self.coefficients = self._solved.U.flatten()
        self.epsilon = method.model.epsilon
        self.basis = method.setup.space.cells
        self.origin = frame.centre.copy()
        self.length = frame.length
        self.S = self._functional.S.copy()

    def __repr__(self) -> str:
        functions, modes = self._functional.shape
        return f"LeastSquaresSystem({functions:,} functions x {modes} modes, epsilon={self.epsilon:.3g})"

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """Symmetric and positive definite, shape (r N, r N)."""
        return self._assembled(self._functional.matrix(self.epsilon))

    @cached_property
    def terms(self) -> dict[str, sparse.csr_array]:
        """The matrices that add up to `matrix`: "residual", "regulariser", "value" and "flux".

        The last is zero for P1 and P2 in the full space, whose flux is part of the residual.
        """
        return {name: self._assembled(term) for name, term in self._functional.terms(self.epsilon).items()}

    @property
    def functions(self) -> sparse.csr_array:
        """The r functions in the unknowns of `basis`, shape (n, r). In the full space this is the identity."""
        functions = self._functional.functions
        return sparse.csr_array(sparse.eye_array(self.basis.N) if functions is None else functions)

    @property
    def boundary_basis(self) -> Any:
        """The ``skfem.FacetBasis`` at whose q quadrature points the Cauchy data are taken."""
        return self._method.setup.space.facet_basis

    @property
    def penalties(self) -> dict[str, sparse.csr_array]:
        """The quadratic forms, shape (q, q), that weigh the misses of the "value" and of the "flux" at those points.

        They hold the quadrature weights, and are zero where there are no data. Morley and Argyris take the misses at
        the points' projections on the true boundary. Morley's weights are the mean of its two functionals'.
        """
        weights = {
            name: sparse.csr_array(one.weight, copy=True) for name, one in self._functional.residual.penalties.items()
        }
        return {"value": weights["value"], "flux": weights.get("flux", 0 * weights["value"])}

    def for_each_mode(self, form: Any) -> sparse.csr_array:
        """Turn a matrix on `basis` into a term that applies it to every mode.

        Parameters
        ----------
        form : sparse matrix or array_like, shape (n, n)
            As from ``skfem.BilinearForm.assemble(system.basis)``.

        Returns
        -------
        sparse matrix, shape (r N, r N)
        """
        size = self.basis.N
        if np.shape(form) != (size, size):
            raise InputError(
                f"form must have shape ({size}, {size}), got {np.shape(form)}. Assemble it on system.basis."
            )
        form = form if sparse.issparse(form) else real_array("form", form)
        functions = self._functional.functions
        scalar = sparse.csr_array(form) if functions is None else functions.T @ (form @ functions)
        return self._assembled(KroneckerSum([scalar], [np.eye(len(self.S))]))

    def result(self, coefficients: Any) -> Result:
        """Turn your own solution into a result, and test it against the record as `reconstruct` would.

        Parameters
        ----------
        coefficients : array_like, shape (r N,) or (r, N)

        Returns
        -------
        Result
        """
        U = real_array("coefficients", coefficients)
        shape = self._functional.shape
        if U.shape not in (shape, self.load.shape):
            raise InputError(f"coefficients must have shape {self.load.shape} or {shape}, got {U.shape}.")
        progress = Progress()
        posed = self._solved.posed
        with one_thread():
            found, findings = self._method.answer(self._method.model.solved(posed, U.reshape(shape).copy()), progress)
            found = replace(found, notes=(*found.notes, _FOREIGN), iteration=self._solved.result.iteration)
            return Result(self._runner.concluded((found, findings), posed.record.data, self._heard, progress.timings))

    def _assembled(self, matrix: KroneckerSum) -> sparse.csr_array:
        entries = max(sparse.csr_array(scalar).nnz for scalar in matrix.scalars) * max(
            map(np.count_nonzero, matrix.blocks)
        )
        limit = self._method.setup.settings.memory_limit
        require_memory(
            _BYTES_PER_ENTRY * entries, limit, "Lower n_modes, or use a coarser mesh.", "The system's matrix"
        )
        return matrix.assembled()
