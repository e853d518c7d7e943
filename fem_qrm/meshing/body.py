"""The problem in scaled variables: centred, of unit size, with a chosen unit of time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..base.ties import exceeds
from ..base.validation import Array
from ..problem.changes.schedule import PLACES, Sampler, Schedule
from ..problem.heating import Heating, heating_terms
from ..problem.history import Level, require_logged_throughout
from ..problem.linearisation import Linearisation
from ..problem.operator import (
    Operator,
    changing_terms,
    followed_series,
    has_capacity,
    has_growth,
    sample_coefficient,
    switching_times,
)
from . import simplices
from .bisection import Bisection
from .boundary.bending import nodes_on_boundary
from .boundary.inference import find_boundary
from .boundary.known import KnownShape, known_shape
from .boundary.neighbourhoods import Sites
from .boundary.true_boundary import TrueBoundary
from .frame import Frame
from .refine import child_facets, halved
from .simplices import Mesh

# A field at scaled points, shape (d, ...), given the numbers of the cells that hold them.
CellField = Callable[[Array, Array], Array]
_AT_ZERO = Linearisation()
_REGULAR_MEASURE = {1: 1.0, 2: np.sqrt(3) / 4, 3: np.sqrt(2) / 12}


@dataclass(frozen=True, eq=False)
class Body:
    """A scaled mesh with its operator. Its coefficients are each a `CellField`.

    One unit of scaled time is `duration` in the user's units, and the equation is divided by `unit_capacity`. Unless
    they are given u, the coefficients are those of the linear equation that `linearisation` makes of a nonlinear one.
    Without a `true_boundary`, as on a line, the mesh's own facets are the boundary.

    Coefficients that name t are followed over a `span` of the record's clock, by a `schedule` if they do change. They
    are sampled at one `time`, which is a typical one.
    """

    mesh: Mesh
    frame: Frame
    operator: Operator
    duration: float = 1.0
    unit_capacity: float = 1.0
    linearisation: Linearisation = _AT_ZERO
    true_boundary: TrueBoundary | None = None
    span: tuple[float, float] = (0.0, 1.0)
    schedule: Schedule | None = None
    time: float | None = None

    @classmethod
    def of(
        cls, mesh: Mesh, operator: Operator, linearisation: Linearisation = _AT_ZERO, sensors: Array | None = None
    ) -> "Body":
        """Scale a user's mesh and find its true boundary, on which some `sensors`, shape (m, d), may stand."""
        return cls.unoutlined(mesh, operator, linearisation).outlined(sensors, known_shape(mesh))

    @classmethod
    def unoutlined(cls, mesh: Mesh, operator: Operator, linearisation: Linearisation = _AT_ZERO) -> "Body":
        frame = Frame.around(simplices.vertices(mesh), operator.symmetry)
        return cls.scaled_already(simplices.with_points(mesh, frame.scaled(mesh.p.T)), frame, operator, linearisation)

    @classmethod
    def scaled_already(
        cls, mesh: Mesh, frame: Frame, operator: Operator, linearisation: Linearisation = _AT_ZERO
    ) -> "Body":
        body = cls(mesh, frame, operator, linearisation=linearisation)
        if not has_capacity(operator):
            return body
        logarithms = np.log(body.capacity(mesh.p[:, mesh.t].mean(axis=1), np.arange(mesh.nelements)))
        return replace(body, unit_capacity=float(np.exp(np.average(logarithms, weights=body.cell_measures))))

    @property
    def dim(self) -> int:
        return int(self.mesh.dim())

    @property
    def is_plane(self) -> bool:
        return self.dim == 2 and not self.frame.symmetry

    @property
    def has_axis(self) -> bool:
        return bool(self.frame.on_axis(self.mesh.p).any())

    @property
    def flux_scale(self) -> float:
        """Multiplies a flux in the user's units to give the scaled one."""
        return self.duration / self.frame.length / self.unit_capacity

    @cached_property
    def boundary(self) -> Array:
        """The facets of the solid's surface."""
        return self.frame.boundary(self.mesh)

    @property
    def boundary_corners(self) -> Array:
        """Their corners, shape (f, d, d)."""
        return np.asarray(self.mesh.p.T[self.mesh.facets[:, self.boundary].T])

    @cached_property
    def cell_measures(self) -> Array:
        return simplices.cell_measures(self.mesh)

    @property
    def cell_sizes(self) -> Array:
        """The edge length of each cell, were it equilateral."""
        return np.asarray((self.cell_measures / _REGULAR_MEASURE[self.dim]) ** (1 / self.dim))

    @property
    def cell_size(self) -> float:
        """That of the cell that holds a typical point."""
        if self.dim == 1:
            # A line is often graded steeply, and is cheap to refine until its longest cell will do.
            return float(self.cell_measures.max())
        return float(np.average(self.cell_sizes, weights=self.cell_measures))

    @property
    def is_round(self) -> bool:
        """Whether the true boundary leaves the facets anywhere."""
        return self.true_boundary is not None and bool(self.true_boundary.is_curved.any())

    def outlined(self, sensors: Array | None, known: KnownShape | None = None) -> "Body":
        """Return the body with its true boundary. `sensors` are in the user's coordinates."""
        if self.dim == 1:
            return self
        # Sensors with the wrong number of coordinates are refused later, with advice.
        points = sensors if sensors is not None and sensors.shape[1] == self.dim else np.zeros((0, self.dim))
        body = replace(self, true_boundary=find_boundary(self.mesh, self.frame, self.frame.scaled(points), known))
        assert body.true_boundary is not None
        is_unbent = simplices.is_curved(self.mesh) and body.true_boundary.given.middles is None
        return body._with_nodes_on_boundary() if is_unbent else body

    def over(self, start: float, end: float) -> "Body":
        """Return the body with its coefficients followed between two times."""
        if not (names := changing_terms(self.operator)):
            return replace(self, span=(start, end))
        for name, series in followed_series(self.operator):
            require_logged_throughout(name, series, start, end)
        mesh = self.mesh
        cells = np.linspace(0, mesh.nelements, PLACES, endpoint=False).astype(int)
        cells = np.r_[cells, [own[0] for own in (mesh.subdomains or {}).values() if len(own)]].astype(int)
        shares = np.random.default_rng(0).dirichlet(np.ones(self.dim + 1), len(cells))
        x = self.physical(np.einsum("dkp,pk->dp", mesh.p[:, mesh.t[:, cells]], shares))

        def sample(name: str, places: Array, times: Array) -> Array:
            followed = np.broadcast_to(x[:, places, None], (self.dim, len(places), len(times)))
            where = followed, cells[places, None], mesh.subdomains
            values = sample_coefficient(self.operator, name, *where, self.linearisation.middle, times)
            return values.reshape(-1, len(places), len(times))

        samplers: list[Sampler] = [partial(sample, name) for name in names]
        schedule = Schedule.of(samplers, len(cells), (start, end), switching_times(self.operator))
        changes = len(schedule.moments) > 1
        return replace(self, span=(start, end), schedule=schedule if changes else None, time=schedule.typical)

    def at(self, time: float) -> "Body":
        """Return the body with its coefficients held as they are at a time."""
        return replace(self, schedule=None, time=time)

    def moments(self) -> list["Body"]:
        """Return it at each moment of its schedule. Those include its extremes."""
        return [self.at(float(time)) for time in self.schedule.moments] if self.schedule else [self]

    def refined(self, times: int) -> "Body":
        """Halve every edge `times` times, with the new nodes of the boundary on the true one."""
        body = self
        for _ in range(times):
            body = body._halved()
        return body

    def graded(self, largest: Callable[[Array, Array], Array]) -> "Body":
        """Bisect cells until none is too large. `largest` gives that size from their centres and radii."""
        body = self
        while True:
            corners = body.mesh.p.T[body.mesh.t.T]
            centres = corners.mean(axis=1)
            radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
            too_large = np.flatnonzero(exceeds(body.cell_sizes, largest(centres, radii)))
            if not len(too_large):
                return body
            bisection = Bisection(body.mesh, too_large, body._new_vertices())
            body = body._on_finer(bisection.fine, bisection.child_facets)

    def bent(self) -> "Body":
        """Return the body with second-order cells that follow the true boundary, if that is round."""
        return self._bent if self.is_round and not simplices.is_curved(self.mesh) else self

    @cached_property
    def _bent(self) -> "Body":
        return self._with_nodes_on_boundary()

    def straightened(self) -> "Body":
        return replace(self, mesh=simplices.straightened(self.mesh)) if simplices.is_curved(self.mesh) else self

    def sites(self, points: Array, facets: Array) -> Sites:
        """Return the feet on the true boundary of scaled points, shape (p, d), that are on or over some `facets`."""
        if self.true_boundary is None:
            return Sites(points, simplices.facet_normals(self.mesh, facets), facets)
        return Sites(*self.true_boundary.project(points, facets), self.true_boundary.stretch_of(facets))

    def curves_over(self, facets: Array) -> Array:
        """Tell over which boundary facets the true boundary is curved."""
        return self.true_boundary.curves_over(facets) if self.true_boundary else np.zeros(facets.shape, dtype=bool)

    @property
    def margin(self) -> float:
        """How far the mesh that was given may reach beyond this one, or the true boundary beyond either."""
        return self.true_boundary.largest_gap if self.true_boundary else 0.0

    def _halved(self) -> "Body":
        fine = halved(self.mesh, self._new_vertices())

        def children(facets: Array) -> tuple[Array, Array]:
            table = child_facets(self.mesh, fine, facets)
            return table.ravel(), np.repeat(np.arange(len(table)), table.shape[1])

        return self._on_finer(fine, children)

    def _new_vertices(self) -> Array | None:
        """A curved mesh has them already."""
        if self.true_boundary is None or not self.is_round or simplices.is_curved(self.mesh):
            return None
        return nodes_on_boundary(self.mesh, self.true_boundary)

    def _on_finer(self, fine: Mesh, children: Callable[[Array], tuple[Array, Array]]) -> "Body":
        boundary = self.true_boundary
        if boundary is None:
            return replace(self, mesh=fine)
        body = replace(self, mesh=fine, true_boundary=boundary.handed_down(*children(boundary.facets)))
        return body._with_nodes_on_boundary() if simplices.is_curved(fine) else body

    def _with_nodes_on_boundary(self) -> "Body":
        if self.true_boundary is None or not self.is_round:
            return self
        return replace(self, mesh=simplices.with_points(self.mesh, nodes_on_boundary(self.mesh, self.true_boundary)))

    def A(self, x: Array, cells: Array, u: Array | None = None) -> Array:
        return self._sample("A", x, cells, self.duration / self.frame.length**2, u)

    def b(self, x: Array, cells: Array) -> Array:
        return self._sample("b", x, cells, self.duration / self.frame.length)

    def c(self, x: Array, cells: Array) -> Array:
        stated = self._sample("c", x, cells, self.duration)
        return stated if self.operator.reaction is None else stated + self.reaction_slope(x, cells)

    def capacity(self, x: Array, cells: Array, u: Array | None = None) -> Array:
        return self._sample("capacity", x, cells, 1.0, u)

    def reaction(self, x: Array, cells: Array, u: Array | float) -> Array:
        return self._sample("reaction", x, cells, self.duration, u)

    def reaction_slope(self, x: Array, cells: Array) -> Array:
        """The part of c that stands for the reaction."""
        level, reach = self.linearisation.level, self.linearisation.reach
        return (self.reaction(x, cells, reach) - self.reaction(x, cells, level)) / (reach - level or 1.0)

    @property
    def ambient(self) -> Level:
        """The level that c draws u towards. If all of c stands for the reaction, the background serves best."""
        operator = self.operator
        if operator.reaction is not None and not has_growth(operator):
            return self.linearisation.level
        return operator.ambient or 0.0

    @property
    def heating(self) -> list[tuple[CellField, Level]]:
        """Each term's scaled pattern, and its history on the record's clock."""
        return [(partial(self._pattern, term), term.history) for term in heating_terms(self.operator.heating)]

    def _pattern(self, term: Heating, x: Array, cells: Array) -> Array:
        return term._field.sample(self.physical(x), cells, self.mesh.subdomains) * (self.duration / self.unit_capacity)

    def physical(self, x: Array) -> Array:
        """Return points of shape (d, ...) in the user's coordinates."""
        return np.moveaxis(self.frame.physical(np.moveaxis(np.asarray(x), 0, -1)), -1, 0)

    def _sample(self, name: str, x: Array, cells: Array, factor: float, u: Array | float | None = None) -> Array:
        u = self.linearisation.middle if u is None else u
        values = sample_coefficient(self.operator, name, self.physical(x), cells, self.mesh.subdomains, u, self.time)
        # A constant stays a view of one value, which costs no memory on a large mesh.
        distinct = values[tuple(slice(None) if stride else slice(1) for stride in values.strides)]
        return np.broadcast_to(distinct * (factor / self.unit_capacity), values.shape)
