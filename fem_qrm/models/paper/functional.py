"""The paper's functional: |L U - S U - source|^2 + epsilon |U|^2 + penalties on the Cauchy data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...base.errors import InputError
from ...base.progress import Progress
from ...base.validation import Array
from ...elements.norms import sobolev_product
from ...elements.quadrature import capacity_at, quadrature_points
from ...elements.weak_operator import WeakOperator, weak_operator
from ...linalg.block_banded import BlockBandedCholesky
from ...linalg.kronecker import Factor, KroneckerSum
from ...linalg.threads import threads_for
from ...planning.setup import Setup
from ...problem.history import level_at
from .reduced_residual import reduced_residual
from .reduced_space import project_symmetric


@dataclass(frozen=True)
class Load:
    """What one record puts into the functional: each term's right-hand side, shape (r, N), and its value at U = 0."""

    terms: dict[str, Array]
    at_zero: float

    @cached_property
    def total(self) -> Array:
        return np.asarray(sum(self.terms.values()))

    def with_source(self, load: Array, energy: float) -> "Load":
        """Add a source in the residual, whose squared norm is `energy`."""
        return replace(
            self, terms=self.terms | {"residual": self.terms["residual"] + load}, at_zero=self.at_zero + energy
        )


class Functional:
    """All of it that is the same for every record and every epsilon. U has shape (r, N).

    Attributes
    ----------
    functions : in a reduced space, its r functions on the mesh, shape (n, r). Otherwise None.
    operator : in a reduced space, the weak form on the mesh, which a forward run needs too. Otherwise None.
    sobolev : the inner product of the `norm` that epsilon weighs, shape (r, r)
    """

    def __init__(self, setup: Setup, progress: Progress) -> None:
        self.setup = setup
        self.S = setup.window.basis.S
        self.norm = setup.settings.norm or "h1"
        self.functions: Array | None = None
        self.operator: WeakOperator | None = None
        space = setup.space
        reduction = setup.sizing.reduction
        with progress.stage("assembly"):
            self.sobolev: Any = sobolev_product(space, self.norm)
            if reduction is None:
                self.residual = space.family.residual(space, setup.body, setup.weighting)
        if reduction is not None:
            with progress.stage("reduction"):
                self.operator = weak_operator(space, setup.body)
                self.residual, self.functions = reduced_residual(setup, self.operator, reduction, progress.advance)
                self.sobolev = project_symmetric(self.sobolev, self.functions)

    @property
    def shape(self) -> tuple[int, int]:
        return self.sobolev.shape[0], len(self.S)

    def matrix(self, epsilon: float) -> KroneckerSum:
        return self.residual.matrix(self.S, epsilon * self.sobolev)

    def terms(self, epsilon: float) -> dict[str, KroneckerSum]:
        """Return the parts that add up to `matrix`."""
        residual = self.residual
        flux = residual.flux.matrix if residual.flux else 0 * residual.value.matrix
        scalars = {"regulariser": epsilon * self.sobolev, "value": residual.value.matrix, "flux": flux}
        terms = {"residual": KroneckerSum.least_squares(residual.LL, residual.LI, residual.II, self.S)}
        return terms | {name: KroneckerSum([scalar], [np.eye(len(self.S))]) for name, scalar in scalars.items()}

    def factorised(self, epsilon: float, advance: Callable[[float], None] | None = None) -> Factor:
        sizing = self.setup.sizing
        matrix = self.matrix(epsilon)
        try:
            with threads_for(sizing.cost.operations):
                if sizing.plan:
                    return sizing.plan.factorise(matrix, advance)
                return BlockBandedCholesky(matrix, *self.setup.window.basis.banding)
        except np.linalg.LinAlgError:
            remedy = (
                "a weight that varies less" if self.setup.settings.weight else "a mesh whose cells differ less in size"
            )
            raise InputError(
                f"The system is singular to rounding error at epsilon={epsilon:.3g}. Raise epsilon, lower n_modes, or "
                f"use {remedy}."
            ) from None

    def load(self, value: Array, flux: Array, background: float | None) -> Load:
        """Pose Cauchy data at the sensors, shapes (m, k). A background of None is no source."""
        setup = self.setup
        F = setup.transfer(setup.projected(value, "value"), continuous=True)
        G = setup.transfer(setup.projected(flux, "flux"), continuous=False)
        load = Load(self.residual.loads(self.S, F, G), self.residual.at_zero(F, G))
        return load if background is None or self._growth is None else load.with_source(*self._source(background))

    def misfit(self, U: Array, load: Load) -> float:
        """Return the functional without its regulariser. Rounding hides any that is far under its value at zero."""
        value = load.at_zero + np.vdot(U, self._unregularised @ U - 2 * load.total)
        return float(max(value, 1e-12 * load.at_zero))

    def on_mesh(self, U: Array) -> Array:
        """Map the model's unknowns, shape (r, ...), to those of the finite-element space."""
        return U.copy() if self.functions is None else self.functions @ U

    def size_of(self, f: Array) -> float:
        """Return the L2 norm of a function in the model's unknowns. Those of a reduced space are orthonormal."""
        squared = f @ f if self.functions is not None else f @ (self.setup.space.mass @ f)
        return float(np.sqrt(max(squared, 0.0)))

    @cached_property
    def at_sensors(self) -> sparse.csr_array:
        """Evaluates a function of the finite-element space at the sensors' feet."""
        return self.setup.sensors.at_feet(self.setup.space)

    @cached_property
    def _unregularised(self) -> KroneckerSum:
        return self.matrix(0.0)

    @cached_property
    def _growth(self) -> tuple[Array, Array, float] | None:
        """Return (c, L v), (c, v) and (c, c), in the residual's product; None if c = 0."""
        setup = self.setup
        cells = setup.space.cells
        c = setup.body.c(*quadrature_points(cells))
        if not c.any():
            return None
        energy = (c**2 * setup.weighting.at(cells) / capacity_at(cells, setup.body) * cells.dx).sum()
        return *self.residual.source_load(c.reshape(-1, 1)), float(energy)

    def _source(self, background: float) -> tuple[Array, float]:
        """Return the load and the squared norm of c (ambient - background), which u - background obeys."""
        assert self._growth is not None
        against_L, against_I, energy = self._growth
        window = self.setup.window
        basis = window.basis
        history = level_at(self.setup.body.ambient, window.start + window.length * basis.nodes) - background
        modes = (basis.weights * history) @ basis(basis.nodes)
        return against_L * modes - against_I * (modes @ basis.S), energy * float(modes @ modes)


def minimisers(factor: Factor, loads: list[Load]) -> Array:
    """Return U for each load, shape (loads, r, N)."""
    totals = np.array([load.total for load in loads])
    solved = factor.solve(np.ascontiguousarray(totals.reshape(len(loads), -1).T))
    return np.asarray(solved.T).reshape(totals.shape)
