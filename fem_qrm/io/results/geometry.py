"""The mesh on which a result is shown to other programs."""

import numpy as np

from ...base.validation import Array
from ...meshing import simplices
from ...meshing.embedding import in_space
from ...meshing.refine import refined
from ...models.quantities import peak_of
from ...models.reconstruction import Reconstruction

# The share of the peak that exported vertices must reach, and the size at which refining for that stops.
_SHOWN_PEAK = 0.97
_MOST_SHOWN_CELLS = 500_000


def embedded(result: Reconstruction, points: Array, always: bool = True) -> Array:
    """Put points back in the plane or on the line they came from. `always` gives three coordinates in any case."""
    return in_space(points, result.embedding) if result.embedding or always else points


def shown_mesh(result: Reconstruction) -> tuple[Array, Array, Array | None]:
    """Return vertices, cells of positive orientation, and where to evaluate: None for the result's own vertices.

    Viewers are linear between vertices, so a mesh is refined until its vertices show the peak. They keep their numbers.
    """
    mesh = result.opened_mesh()
    where = simplices.vertices(mesh) if result.space.cut else None
    level = result.background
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
