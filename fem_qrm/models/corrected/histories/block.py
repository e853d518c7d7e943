"""An unknown history: values at even knots in time, for each mode along its wall."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import eigsh

from ....base.validation import Array
from ....elements.quadrature import integration
from ....forward.system import System
from ....forward.walls import wall_owners
from ....planning.histories.resolution import mode_counts
from ....planning.histories.sought import Sought
from ....planning.setup import CorrectedSetup
from ....problem.history import level_at
from ....sensors.surface import Surface

_NODES_PER_MODE = 4


@dataclass(frozen=True, eq=False)
class WallModes:
    """The lowest eigenfunctions of the Laplacian along a wall, each with a mean square of 1.

    Attributes
    ----------
    values : at the nodes of the `surface`, shape (nodes, q)
    wavenumbers : the roots of their eigenvalues, shape (q,)
    """

    surface: Surface
    values: Array
    wavenumbers: Array

    @classmethod
    def on(cls, setup: CorrectedSetup, sought: Sought, count: int) -> "WallModes":
        body = setup.given_body
        facets = sought.facets(body, setup.settings.walls)
        area = sought.area(body, setup.settings.walls)
        size = (area / count) ** (1 / (body.dim - 1)) / _NODES_PER_MODE if body.dim > 1 else np.inf
        surface = Surface(body, facets, size, cut_corners=False)
        shares = surface.node_measures / surface.node_measures.sum()
        if body.dim == 1:
            return cls(surface, np.diag(shares**-0.5), np.zeros(count))
        scaling = sparse.diags_array(surface.node_measures**-0.5)
        eigenvalues, V = _lowest_modes(scaling @ surface.stiffness() @ scaling, count)
        return cls(surface, V / np.sqrt(shares)[:, None], np.sqrt(eigenvalues.clip(0)))

    @cached_property
    def shares(self) -> Array:
        """Each node's share of the wall."""
        return np.asarray(self.surface.node_measures / self.surface.node_measures.sum())

    def at(self, points: Array) -> Array:
        """Evaluate where the wall is nearest to scaled points: shape (p, d) gives (p, q)."""
        return np.asarray(self.surface.probes(self.surface.locator.locate(points, reach=np.inf)) @ self.values)


def _lowest_modes(matrix: sparse.csr_array, count: int) -> tuple[Array, Array]:
    size = matrix.shape[0]
    if size <= 20 * count:
        eigenvalues, V = linalg.eigh(matrix.toarray(), subset_by_index=(0, min(count, size) - 1))
        return eigenvalues, V
    eigenvalues, V = eigsh(matrix, count, sigma=-1.0, v0=np.random.default_rng(0).standard_normal(size))
    return eigenvalues, V


@dataclass(frozen=True, eq=False)
class UnknownHistory:
    """It is linear between its `knots`. Its coefficients have shape (q, J), where q is 1 if it has no `modes`."""

    sought: Sought
    knots: Array
    modes: WallModes | None

    @classmethod
    def all_of(cls, setup: CorrectedSetup) -> tuple["UnknownHistory", ...]:
        if not setup.sought:
            return ()
        knots = setup.window.knots
        counts = mode_counts(setup.given_body, setup.data, setup.settings.walls, len(knots))
        return tuple(
            cls(one, knots, WallModes.on(setup, one, count) if one.along_wall else None)
            for one, count in zip(setup.sought, counts, strict=True)
        )

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.uniform), len(self.knots)

    @property
    def size(self) -> int:
        return len(self.uniform) * len(self.knots)

    @cached_property
    def uniform(self) -> Array:
        """The modes' coefficients for 1 all along the wall, which are also their means. Shape (q,)."""
        return np.ones(1) if self.modes is None else np.asarray(self.modes.shares @ self.modes.values)

    def at(self, points: Array) -> Array:
        """Evaluate the modes near scaled points: shape (p, d) gives (p, q)."""
        return np.ones((len(points), 1)) if self.modes is None else self.modes.at(points)

    def along_boundary(self, setup: CorrectedSetup) -> Array:
        """Return the modes at the boundary's quadrature points, with zero off the wall. Shape (points, q)."""
        space = setup.space
        owners = wall_owners(setup.body, setup.settings.walls)
        is_own = np.repeat(owners == self.sought.number, space.facet_basis.dx.shape[1])
        values = np.zeros((len(is_own), len(self.uniform)))
        values[is_own] = self.at(space.boundary_on_chords[is_own])
        return values

    def loads(self, setup: CorrectedSetup, system: System) -> Array:
        """Return the load of each mode, shape (n, q)."""
        if self.modes is None:
            return np.asarray(system.loads[:, [self.sought.column]])
        facets = setup.space.facet_basis
        drive = np.repeat(system.walls.drive, facets.dx.shape[1])
        return np.asarray(integration(facets) @ (drive[:, None] * self.along_boundary(setup)))

    def gain(self, setup: CorrectedSetup, system: System, s: Array) -> Array:
        """Return the factor on those loads at scaled times. It is 1, but on a wall whose coefficient changes."""
        gain = system.walls.gains.get(self.sought.column, 1.0)
        return level_at(gain, setup.window.start + setup.window.length * s)

    def on_grid(self, coefficients: Array, nodes: Array) -> Array:
        """Interpolate coefficients, shape (q, J), to some times. Returns shape (q, nodes)."""
        return np.array([np.interp(nodes, self.knots, mode) for mode in coefficients])
