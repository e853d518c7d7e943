"""How deep a body is, and how long diffusion takes to cross that depth."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..base.ties import exceeds
from ..base.validation import Array
from ..meshing import simplices
from ..meshing.body import Body
from ..meshing.paths import shortest_paths

# Paths follow edges no longer than this share of the thickness: the accuracy of the depth against set-up time.
_PATH_STEP = {2: 0.14, 3: 0.28}
_MOST_CELLS = 200_000


@dataclass(frozen=True)
class Scales:
    """Lengths are scaled, and times are in the user's units.

    Attributes
    ----------
    depth : the greatest distance from the boundary, rho
    diffusion_time : rho^2/kappa for the point that is slowest to reach, following anisotropy and materials
    sensor_time : the same, measured from the part of the boundary that has sensors
    peclet : the mean speed of the drift, times diffusion_time over depth
    crossing_time : how long the mean drift takes to cross the body
    """

    depth: float
    diffusion_time: float
    sensor_time: float
    peclet: float
    crossing_time: float
    volume: float
    area: float


def measure_scales(body: Body, sensors: Array) -> Scales:
    """Measure by shortest paths along the edges of the mesh. `sensors` are scaled points, shape (m, d)."""
    volume, dim = float(body.cell_measures.sum()), body.dim
    area = float(simplices.measures(body.mesh.p.T[body.mesh.facets[:, body.mesh.boundary_facets()].T]).sum())
    while exceeds(body.cell_size, _PATH_STEP[dim] * dim * volume / area) and body.mesh.nelements * 2**dim < _MOST_CELLS:
        body = body.refined(1)
    mesh, points = body.mesh, simplices.vertices(body.mesh)
    where = points[mesh.t].mean(axis=0).T, np.arange(mesh.nelements)
    edges, cell_edges = simplices.edges(mesh), simplices.cell_nodes(mesh)[dim + 1 :] - len(points)
    vectors = points[edges[0]] - points[edges[1]]
    resistance = np.linalg.inv(np.moveaxis(body.A(*where), 2, 0))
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

    rim = mesh.boundary_nodes()
    gaps = KDTree(sensors).query(points[rim])[0]
    watched = rim[~exceeds(gaps, max((area / len(sensors)) ** (1 / (dim - 1)), gaps.min()))]
    depth, diffusion_time = farthest(lengths, rim), farthest(delays, rim) ** 2
    drift = np.average(body.b(*where), axis=1, weights=body.cell_measures)
    speed = float(np.linalg.norm(drift))
    # Sampling c refuses a bad one before any costly work.
    body.c(*where)
    return Scales(
        depth=depth,
        diffusion_time=diffusion_time,
        sensor_time=diffusion_time if len(watched) == len(rim) else farthest(delays, watched) ** 2,
        peclet=speed * diffusion_time / depth,
        crossing_time=float(np.ptp(points @ drift)) / speed**2 if speed else np.inf,
        volume=volume,
        area=area,
    )
