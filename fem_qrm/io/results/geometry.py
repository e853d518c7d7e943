"""The mesh on which a result is shown to other programs."""

import numpy as np

from ...base.validation import Array
from ...meshing import simplices
from ...meshing.refine import refined
from ...models.quantities import peak_of
from ...models.reconstruction import Reconstruction

# The share of the peak that exported vertices must reach, and the size at which refining for that stops.
_SHOWN_PEAK = 0.97
_MOST_SHOWN_CELLS = 500_000


def embedded(result: Reconstruction, points: Array, always: bool = True) -> Array:
    """Put points back in the plane they came from. `always` gives three coordinates in any case."""
    if points.shape[1] == 3 or not (result.plane or always):
        return points
    if result.plane is None:
        return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    return np.insert(points, *result.plane, axis=1)


def shown_mesh(result: Reconstruction) -> tuple[Array, Array, Array | None]:
    """Return vertices, cells of positive orientation, and where to evaluate: None for the result's own vertices.

    Viewers are linear between vertices, so a mesh is refined until its vertices show the peak. They keep their numbers.
    """
    mesh, where, level = result.mesh, None, result.solution.background
    height = abs(peak_of(result).value - level) if result.space.degree > 1 else 0.0
    while (
        np.abs(result.initial(where, "nan") - level).max() < _SHOWN_PEAK * height
        and mesh.nelements * 2 ** mesh.dim() < _MOST_SHOWN_CELLS
    ):
        mesh = refined(mesh)
        where = simplices.vertices(mesh)
    cells, points = mesh.t.T.astype(np.int64), simplices.vertices(mesh)
    inverted = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
    cells[inverted, :2] = cells[inverted, 1::-1]
    return points, cells, where
