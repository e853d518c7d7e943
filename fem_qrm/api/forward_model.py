"""The physics as a linear operator, for other people's solvers."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..base.errors import InputError
from ..base.validation import Array, finite_number, one_of, real_array, whole_number
from ..elements.families.registry import FAMILIES, MIXED
from ..elements.space import Space
from ..linalg.memory import require_room_for
from ..linalg.threads import one_thread
from ..meshing import simplices
from ..meshing.body import Body
from ..meshing.embedding import embedding_of, without_idle_coordinates
from ..meshing.intake.fields import mesh_and_operator
from ..models.propagator import Propagator
from ..planning.refusals import require_possible
from ..planning.settings import lags_for, parse_settings
from ..problem.data import increasing_times, sensor_points
from ..problem.linearisation import is_nonlinear
from ..problem.operator import Operator
from ..sensors.boundary import Sensors
from ..sensors.positions import near_boundary


class ForwardModel(LinearOperator):
    """The map from an initial state to the values at sensors, as a SciPy ``LinearOperator``.

    ``model @ f`` takes f at the `nodes`, shape (n,), and gives the values, shape (m, k), flattened. ``model.T`` is its
    exact transpose. The known inputs are off: the walls' levels and fluxes, the ambient and any heating count as zero.
    So take `simulate` of a zero f off your record first, if there are any.

    Parameters
    ----------
    mesh : scikit-fem or meshio mesh
    operator : Operator
        Nothing in it may depend on u. If it or a wall depends on t, each product is a run in small steps.
    points : array_like, shape (m, d)
        The sensors, on the boundary or inside.
    times : array_like, shape (k,)
        Increasing, from `start` or later.
    walls : wall, or dict of walls by boundary tag
        Parts that are left out are insulated.
    start : float
        The time of f.
    lag : float or array_like of shape (m,), optional
        The sensors' first-order time constant.
    element : {"p2", "p1"}
    refine : int
        How many times to halve the mesh's edges. It is never refined otherwise.

    Attributes
    ----------
    nodes : ndarray, shape (n, d)
        The vertices, and for P2 then the middles of the edges. Those on a contact come again at the end, and each of
        the two stands a millionth of a cell to its own side.

    Examples
    --------
    >>> plate = qrm.domains.rectangle(size=0.2)
    >>> model = qrm.ForwardModel(plate, qrm.Operator(), [[0, 0.5]], [0, 0.1], walls="insulated")
    >>> (model @ np.cos(np.pi * model.nodes[:, 0])).round(2).tolist()
    [1.0, 0.37]
    """

    def __init__(
        self,
        mesh: Any,
        operator: Operator,
        points: Any,
        times: Any,
        *,
        walls: Any = "insulated",
        start: float = 0.0,
        lag: Any = None,
        element: str = "p2",
        refine: int = 0,
    ) -> None:
        mesh, operator = mesh_and_operator(mesh, operator)
        points = without_idle_coordinates(sensor_points(points), mesh.dim(), embedding_of(mesh))
        start = finite_number("start", start)
        elapsed = _elapsed(increasing_times(times), start)
        family = FAMILIES[one_of("element", element, MIXED)]
        refine = whole_number("refine", refine, 0, 10)
        if walls is None:
            raise InputError("ForwardModel solves within walls, and not in the open. Give walls=, such as 'insulated'.")
        settings = parse_settings({"walls": walls, "lag": lag})
        if is_nonlinear(operator, settings.walls):
            raise InputError(
                "ForwardModel is linear, but the operator or a wall's coefficient depends on u, or a wall radiates. "
                "Use simulate instead."
            )
        require_room_for(len(points), len(elapsed), 4)
        with one_thread():
            body = replace(Body.of(mesh, operator, sensors=points), duration=float(elapsed[-1]))
            body = body.over(start, start + body.duration)
            on_boundary = near_boundary(body, points)
            require_possible(body, family, refine, 1, True, settings)
            body = family.fitted(body.refined(refine))
            space = Space.on(body, family)
            sensors = Sensors(body, points, on_boundary)
            lags = lags_for(settings, len(points)) / body.duration
            self._propagator = Propagator(space, body, settings.walls, sensors, elapsed / body.duration, lags)
        self._mesh = simplices.with_points(space.mesh, body.frame.physical(space.mesh.p.T))
        self._element = space.element
        self._dofs = space.dofs
        self._record_shape = len(points), len(elapsed)
        self.nodes = body.frame.physical(space.points)
        super().__init__(float, (len(points) * len(elapsed), space.size))

    @cached_property
    def basis(self) -> skfem.CellBasis:
        """The scikit-fem basis whose unknowns are f at the `nodes`, in your coordinates, for a prior or a norm.

        With a contact, pass its ``dofs`` to any other basis that you make on its mesh.
        """
        return skfem.Basis(self._mesh, self._element, dofs=self._dofs)

    def dot(self, x: Any) -> Any:
        """Apply the model, as ``model @ x`` does."""
        if not (isinstance(x, LinearOperator) or np.isscalar(x)) and np.shape(x)[:1] != self.shape[1:]:
            raise InputError(
                f"f must have a value for each of the {self.shape[1]} nodes, got shape {np.shape(x)}. Evaluate it at "
                "model.nodes, which for P2 are more than the vertices."
            )
        return super().dot(x)

    def _matmat(self, f: Array) -> Array:
        with one_thread():
            return self._propagator.forward(_dense("f", f)).reshape(self.shape[0], -1)

    def _rmatmat(self, values: Array) -> Array:
        with one_thread():
            return self._propagator.transposed(_dense("values", values).reshape(*self._record_shape, -1))

    def _rmatvec(self, values: Array) -> Array:
        return self._rmatmat(values.reshape(-1, 1))


def _dense(name: str, columns: Any) -> Array:
    return real_array(name, columns.toarray() if sparse.issparse(columns) else columns)


def _elapsed(times: Array, start: float) -> Array:
    if times[0] < start or times[-1] == start:
        raise InputError(
            f"times must begin at start={start:g} or later, and go on past it; they run from {times[0]:g} to "
            f"{times[-1]:g}. Give start=, the time of f."
        )
    return times - start
