"""The posterior of each history, and of the flux and the value on its wall."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ....base.validation import Array
from ....elements.quadrature import integration
from ....forward.driven import State
from ....forward.time_grid import changes_round_nodes
from ....linalg.dense import product
from ...histories import Course, FoundHistory, WallMesh
from ..forward_map.equation import Equation
from ..forward_map.forward import Sensing
from ..posterior import Posterior
from ..sensitivity import PERTURBATION, sensitivities
from .block import UnknownHistory
from .response import HistoryResponse

# A result keeps so many draws of each history's errors, which give the deviation of an integral to about 5%.
_DRAWS = 200


@dataclass(frozen=True)
class _Gaussian:
    """A quantity on q modes at J times: `mean`, shape (q, J), plus `root`, shape (q, J, r), times standard normals."""

    mean: Array
    root: Array


def found_histories(posterior: Posterior, a: Array, linear: State) -> dict[str, FoundHistory]:
    """`linear` is the run for `a`, without any nonlinear correction."""
    if not posterior.unknowns.histories:
        return {}
    run = _Run(posterior, a, linear)
    return {block.sought.name: run.found(number) for number, block in enumerate(posterior.unknowns.histories)}


class _Run:
    """The likeliest run, and columns that span the posterior of a, the estimated parameters and g."""

    def __init__(self, posterior: Posterior, a: Array, linear: State) -> None:
        self._posterior = posterior
        self._setup = posterior.setup
        self._forward = posterior.model.forward
        self._linear_run = linear, a, posterior.loads(a), posterior.record.background
        self._state = posterior.corrected(linear)
        self._means = self._forward.split(self._linear_run[2])[1]
        self._a, self._parameters, self._g = posterior.joint_root()
        self._normals = np.random.default_rng(0).standard_normal((self._g.shape[1], _DRAWS))
        self._s = posterior.unknowns.histories[0].knots.clip(max=1)

    def found(self, number: int) -> FoundHistory:
        setup = self._setup
        block = self._posterior.unknowns.histories[number]
        sought = block.sought
        # The last knot may be past the window's end.
        to_times = block.on_grid(np.eye(len(block.knots)), self._s)
        own = _Gaussian(self._means[number] @ to_times, to_times.T @ self._forward.split(self._g)[1][number])
        times = setup.window.start + setup.window.length * self._s
        if not sought.is_wall:
            return FoundHistory(
                sought.name, sought.quantity, times, {sought.quantity: self._course(own, np.ones((1, 1)))}
            )
        wall = _Wall(self._posterior, block)
        quantities = {sought.quantity: own}
        for name in {"flux", "value"} - {sought.quantity}:
            quantities[name] = self._on_wall(wall, name, number)
        courses = {
            name: self._course(
                quantities[name], wall.rows, 0.0 if name == "flux" else self._posterior.record.background
            )
            for name in sorted(quantities)
        }
        covariance = _covariance(wall.rows, quantities["flux"].root, quantities["value"].root)
        return FoundHistory(sought.name, sought.quantity, times, courses, covariance, wall.area, wall.mesh)

    def _course(self, quantity: _Gaussian, rows: Array, zero: float = 0.0) -> Course:
        std = np.sqrt(_covariance(rows, quantity.root, quantity.root).clip(0))
        errors = product(np.tensordot(rows[0], quantity.root, 1), self._normals).T
        return Course(zero + rows @ quantity.mean, std, errors.astype(np.float32))

    def _on_wall(self, wall: "_Wall", name: str, number: int) -> _Gaussian:
        """Return the wall's flux or its value, as what a probe for each mode would read."""
        forward = self._forward
        grid = forward.basis.grid
        functionals = grid.interpolation(self._s).toarray()
        if name == "flux":
            functionals = self._hat_means * wall.block.gain(self._setup, forward.equation.system, grid.nodes)
        history = wall.block.on_grid(self._means[number], grid.nodes)

        def reading(equation: Equation, state: State) -> Array:
            probes, direct = wall.probes(name, equation)
            return np.asarray((probes @ state.coefficients @ state.histories.T + direct @ history) @ functionals.T)

        mean = reading(forward.equation, self._state)
        root = self._spanned(*wall.probes(name, forward.equation), functionals, number).reshape(*mean.shape, -1)
        for factor, slope, changes in zip(self._posterior.factors, self._slopes, self._parameters, strict=False):
            equation = forward.equation.scaled(factor, 1 + PERTURBATION)
            change = (reading(equation, self._state) - mean) / PERTURBATION
            change += wall.probes(name, equation)[0] @ slope.coefficients @ (functionals @ slope.histories).T
            root += change[..., None] * changes
        if name == "flux":
            # Exponentials cannot follow the thin layer under a wall whose value jumps. The wall's law turns that into
            # a flux that rings long afterwards, which the equation's residual takes out.
            tests = wall.tests(forward.histories[number], forward.equation)
            mean += forward.unbalanced(tests, *self._linear_run) @ functionals.T
        return _Gaussian(mean, root)

    def _spanned(self, probes: sparse.csr_array, direct: Array, functionals: Array, number: int) -> Array:
        """Return what each probe's functionals make of the columns for a and g, shape (q J, r)."""
        forward = self._forward
        unknowns = forward.unknowns
        count = probes.shape[0]
        group = np.repeat(np.arange(count), len(functionals))
        functionals = np.tile(functionals, (count, 1))
        flux, histories = forward.split(self._g)
        root = np.zeros((len(group), self._g.shape[1]))
        of_modes = [direct if other == number else np.zeros((count, len(own))) for other, own in enumerate(histories)]
        response = forward.response(Sensing(probes, probes, of_modes, functionals, group))
        for design, columns in zip(response.of_histories(), histories, strict=True):
            root += product(design, columns.reshape(-1, root.shape[1]))
        for block in unknowns.blocks if self._a.any() or flux.size else ():
            columns = flux if block is unknowns.flux else self._a[unknowns.places[block.name]]
            root += np.tensordot(response.of_block(block.name), columns, columns.ndim - 1)
        return root

    @cached_property
    def _slopes(self) -> list[State]:
        names = list(self._posterior.factors)
        return sensitivities(self._posterior, names)[1] if names else []

    @cached_property
    def _hat_means(self) -> Array:
        """Weighted means round the times, shape (J, nodes). They keep the heat in the spike after a jump."""
        grid = self._forward.basis.grid
        hats = np.array([np.interp(grid.nodes, self._s, unit) for unit in np.eye(len(self._s))])
        weights = hats * changes_round_nodes(grid.nodes)
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))


class _Wall:
    """The wall of a `block`.

    Attributes
    ----------
    rows : map the modes to their mean over the wall, and to the nodes of its `mesh`; shape (1 + w, q)
    area : in the user's units, of the whole solid under a symmetry
    """

    def __init__(self, posterior: Posterior, block: UnknownHistory) -> None:
        setup = posterior.setup
        frame = setup.body.frame
        facets = setup.space.facet_basis
        self.block = block
        modes = block.along_boundary(setup)
        weighted = modes * facets.dx.reshape(-1, 1)
        area = float(facets.dx.ravel()[modes.any(axis=1)].sum())
        self.area = area * frame.unit_volume / frame.length
        self.rows = weighted.sum(axis=0, keepdims=True) / area
        self.mesh = None
        if block.modes is not None:
            self.rows = np.vstack([self.rows, block.modes.values])
            self.mesh = WallMesh(frame.physical(block.modes.surface.points), block.modes.surface.cells)
        self._mass = modes.T @ weighted
        self._projection = sparse.csr_array(np.linalg.solve(self._mass, (integration(facets) @ modes).T))

    def tests(self, response: HistoryResponse, equation: Equation) -> Array:
        """Return how the modes of the flux through a fixed or Robin wall answer a steady load, shape (n, q)."""
        return np.asarray(-np.linalg.solve(self._mass, response.fields[..., 0]).T / equation.body.flux_scale)

    def probes(self, name: str, equation: Equation) -> tuple[sparse.csr_array, Array]:
        """Return what gives the modes of the "value" or the "flux": from u, shape (q, n), and from the history."""
        count = len(self.block.uniform)
        if name == "value":
            return self._projection, np.zeros((count, count))
        walls = equation.system.walls
        facet = np.argmax(walls.owners == self.block.sought.number)
        scale = equation.body.flux_scale
        return -walls.exchange[facet] / scale * self._projection, walls.drive[facet] / scale * np.eye(count)


def _covariance(rows: Array, first: Array, second: Array) -> Array:
    """Return that of two quantities with roots of shape (q, J, r), in each of some `rows` at each time."""
    of_modes = first.swapaxes(0, 1) @ second.transpose(1, 2, 0)
    return np.asarray(np.einsum("jwq,wq->wj", rows @ of_modes, rows))
