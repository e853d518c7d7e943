"""How deep a body is, and how long diffusion takes to cross that depth."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import integrate
from scipy.spatial import KDTree

from ..base.ties import exceeds
from ..base.validation import Array
from ..meshing import simplices
from ..meshing.body import Body
from ..meshing.paths import shortest_paths
from ..meshing.regions import interface
from ..problem.changes.schedule import PLACES
from ..problem.history import Level
from ..problem.operator import changing_terms, conductances, has_capacity
from .tuning import CLOSED_CROSSINGS

# Paths follow edges no longer than this share of the thickness: the accuracy of the depth against set-up time.
_PATH_STEP = {1: 0.03, 2: 0.14, 3: 0.28}
_MOST_CELLS = 200_000
# These quantiles leave out a few odd cells, which should not set the cost of a whole solve.
_NEARLY_ALL = (0.02, 0.98)
_FAST_DRIFT = 0.9
_DRIFT_TIMES = 513
# This many standard deviations away, the heat kernel is under 1/2000 of its height.
_FELT_DEVIATIONS = 4.0


@dataclass(frozen=True)
class Scales:
    """Lengths are scaled, and times are in the user's units.

    Attributes
    ----------
    depth : the greatest distance from the boundary, rho
    diffusion_time : rho^2/kappa for the point that is slowest to reach, following anisotropy and materials
    sensor_time : the same, measured from the sensors and the part of the boundary that they watch
    peclet : the mean speed of the drift, times diffusion_time over depth
    crossing_time : how long the drift, at its mean speed, takes to cross the body
    speed : nearly the greatest speed of the drift
    diffusivities, growths : nearly the least and the greatest eigenvalue of A, and value of c
    contact_time : the longest in which a part evens out with its neighbour across a contact
    share_of_speed : how much of `speed` the drift has, on the record's clock

    A, b and c are here divided by the capacity. If they change, the extremes are those over time as well.
    """

    depth: float
    diffusion_time: float
    sensor_time: float
    peclet: float
    crossing_time: float
    volume: float
    area: float
    speed: float
    diffusivities: tuple[float, float]
    growths: tuple[float, float]
    contact_time: float
    share_of_speed: Level = 1.0

    @property
    def drift_length(self) -> float:
        """The distance from which the drift outruns diffusion."""
        return self.diffusivities[0] / self.speed if self.speed else np.inf

    def reach(self, duration: Array | float) -> Array:
        """Return the distance beyond which a source is not felt within some time."""
        return np.asarray(_FELT_DEVIATIONS * np.sqrt(2 * self.diffusivities[1] * duration) + self.speed * duration)

    def with_factors(self, factors: Mapping[str, float]) -> "Scales":
        """Return bounds on the rates that hold with some coefficients, or parts of them, multiplied."""

        def extremes(kind: str) -> tuple[float, float]:
            found = [factor for name, factor in factors.items() if name.partition(":")[0] == kind] + [1.0] * (
                kind not in factors
            )
            return min(found), max(found)

        lightest, heaviest = extremes("capacity")
        least, most = extremes("A")[0] / heaviest, extremes("A")[1] / lightest
        growth = extremes("c")[1] / lightest
        return replace(
            self,
            speed=self.speed * extremes("b")[1] / lightest,
            diffusivities=(least * self.diffusivities[0], most * self.diffusivities[1]),
            growths=(growth * self.growths[0], growth * self.growths[1]),
        )


def measure_scales(body: Body, sensors: Array, on_boundary: Array) -> Scales:
    """Measure by shortest paths along the edges of the mesh. `sensors` are scaled points, shape (m, d).

    If there are none, they are taken to stand all round.
    """
    volume, dim = float(body.cell_measures.sum()), body.dim
    area = float(simplices.measures(body.boundary_corners).sum())
    while exceeds(body.cell_size, _PATH_STEP[dim] * dim * volume / area) and body.mesh.nelements * 2**dim < _MOST_CELLS:
        # Paths need no more than the given facets, and halving those costs least.
        body = replace(body, true_boundary=None).refined(1)
    mesh, points = body.mesh, simplices.vertices(body.mesh)
    where = points[mesh.t].mean(axis=0).T, np.arange(mesh.nelements)
    edges, cell_edges = simplices.edges(mesh), simplices.cell_nodes(mesh)[dim + 1 :] - len(points)
    vectors = points[edges[0]] - points[edges[1]]
    A, b, c = rates_over_capacity(body, *where)
    resistance = np.linalg.inv(A) if A.strides[0] else np.broadcast_to(np.linalg.inv(A[0]), A.shape)
    slowness = np.zeros(len(vectors))
    for own in cell_edges:
        slowness += np.bincount(own, np.einsum("ci,cij,cj->c", vectors[own], resistance, vectors[own]), len(vectors))
    delays = np.sqrt(slowness / np.bincount(cell_edges.ravel()))
    lengths = np.linalg.norm(vectors, axis=1)

    def farthest(weights: Array, sources: Array) -> float:
        start = np.full(len(points), np.inf)
        start[sources] = 0
        reached = shortest_paths(edges, weights, start)
        # A body one cell thick has no vertex inside.
        return float(max(reached[np.isfinite(reached)].max(), weights.min() / 2))

    rim = np.unique(mesh.facets[:, body.boundary])
    watched = np.zeros(0, dtype=int)
    if on_boundary.any():
        gaps = KDTree(sensors[on_boundary]).query(points[rim])[0]
        watched = rim[~exceeds(gaps, max(simplices.facet_width(area / on_boundary.sum(), dim), gaps.min()))]
    all_watched = len(watched) == len(rim) or not len(sensors)
    if not on_boundary.all():
        watched = np.r_[watched, KDTree(points).query(sensors[~on_boundary])[1]]
    depth = farthest(lengths, rim)
    diffusion_time = farthest(delays, rim) ** 2
    speeds = np.linalg.norm(b, axis=0)
    # A swirl has no mean direction, and is then taken to cross the body's longest side.
    drift = np.average(b, axis=1, weights=body.cell_measures)
    speed = float(np.average(speeds, weights=body.cell_measures))
    is_steady = np.linalg.norm(drift) > speed / 2
    crossing = float(np.ptp(points @ drift) / np.linalg.norm(drift)) if is_steady else 2.0
    some = slice(None, None, 1 + len(A) // 5000)
    slowest, fastest = np.quantile(np.linalg.eigvalsh(A[some]), _NEARLY_ALL)
    least_growth, most_growth = np.quantile(c[some], _NEARLY_ALL)
    scales = Scales(
        depth=depth,
        diffusion_time=diffusion_time,
        sensor_time=diffusion_time if all_watched else farthest(delays, watched) ** 2,
        peclet=speed * diffusion_time / depth,
        crossing_time=crossing / speed if speed else np.inf,
        volume=volume,
        area=area,
        speed=float(np.quantile(speeds[some], _FAST_DRIFT)),
        diffusivities=(float(slowest), float(fastest)),
        growths=(float(least_growth), float(most_growth)),
        contact_time=_contact_time(body, body.cell_measures * body.capacity(*where)),
    )
    return _over_time(scales, body) if body.schedule else scales


def rates_over_capacity(body: Body, x: Array, cells: Array) -> tuple[Array, Array, Array]:
    """Return A, b and c over the capacity, with shapes (c, d, d), (d, c) and (c,)."""
    A, b, c = body.A(x, cells), body.b(x, cells), body.c(x, cells)
    if has_capacity(body.operator):
        A, b, c = (coefficient / body.capacity(x, cells) for coefficient in (A, b, c))
    return np.moveaxis(A, 2, 0), b, c


def _over_time(typical: Scales, body: Body) -> Scales:
    """Widen the scales of a typical time to all of a body's schedule."""
    assert body.schedule is not None
    mesh = body.mesh
    cells = np.arange(mesh.nelements)[:: 1 + mesh.nelements // PLACES]
    centres = mesh.p[:, mesh.t[:, cells]].mean(axis=1)
    rates = [rates_over_capacity(frozen, centres, cells) for frozen in body.moments()]
    A, b, c = map(np.array, zip(*rates, strict=True))
    diffusivities = np.quantile(np.linalg.eigvalsh(A), _NEARLY_ALL, axis=(1, 2))
    growths = np.quantile(c, _NEARLY_ALL, axis=1)
    scales = replace(
        typical,
        diffusivities=(float(diffusivities.min()), float(diffusivities.max())),
        growths=(float(growths.min()), float(growths.max())),
    )
    if "b" not in changing_terms(body.operator) or not b.any():
        return scales
    times = np.union1d(np.linspace(*body.span, _DRIFT_TIMES), body.schedule.moments)
    drifts = np.tensordot(np.transpose([weight(times) for weight in body.schedule.weights]), b, 1)
    speeds = np.quantile(np.linalg.norm(drifts, axis=1), _FAST_DRIFT, axis=1)
    mean = np.average(drifts, axis=2, weights=body.cell_measures[cells])
    return replace(
        scales,
        speed=float(speeds.max()),
        crossing_time=_crossing_time(simplices.vertices(mesh), times, mean),
        share_of_speed=partial(np.interp, xp=times, fp=speeds / (speeds.max() or 1.0)),
    )


def _crossing_time(points: Array, times: Array, drifts: Array) -> float:
    """A river may stand for long before it rises, so this asks when its mean drift, (k, d), has carried all off."""
    carried = integrate.cumulative_trapezoid(drifts, times, axis=0, initial=0)
    distances = np.linalg.norm(carried, axis=1)
    if not distances.any():
        return np.inf
    crossings = distances / np.ptp(points @ carried[distances.argmax()] / distances.max())
    if crossings.max() < CLOSED_CROSSINGS:
        return float(np.ptp(times) / crossings.max())
    last = np.argmax(crossings >= CLOSED_CROSSINGS)
    return float((times[last] - times[0]) / crossings[last])


def _contact_time(body: Body, capacities: Array) -> float:
    """`capacities` are those of the cells. The smaller of two parts sets the pace."""
    mesh = body.mesh
    times = [0.0]
    for parts, conductance in conductances(body.operator).items():
        if area := simplices.measures(mesh.p.T[mesh.facets[:, interface(mesh, parts)].T]).sum():
            least = min(capacities[mesh.subdomains[name]].sum() for name in parts)
            times.append(least / (area * conductance * body.flux_scale))
    return float(max(times))
