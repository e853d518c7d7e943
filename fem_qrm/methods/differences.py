"""The paper's finite differences, which are not tested."""

from collections.abc import Sequence

from ..base.progress import Progress
from ..elements.families.lagrange import P1
from ..elements.space import Space
from ..meshing import simplices
from ..models.differences.grid import HALF_SIDE
from ..models.differences.scheme import GridRecord, Scheme
from ..models.quantities import content_weights
from ..models.reconstruction import Reconstruction
from ..problem.data import Readings
from ..problem.operator import has_capacity
from .method import Answer


class DifferenceMethod:
    """Gives the answers of a factorised `scheme` as P1 functions on its grid."""

    def __init__(self, scheme: Scheme, background: float | None) -> None:
        self._scheme = scheme
        self._background = background
        mesh = simplices.make_mesh(scheme.grid.points / HALF_SIDE, scheme.grid.triangles())
        self._space = Space(mesh, P1, scheme.frame)

    def prepared(self, data: Readings) -> GridRecord:
        return self._scheme.record(data, self._background)

    def solve(self, records: Sequence[GridRecord], progress: Progress) -> list[Answer]:
        with progress.stage("solve"):
            return [(self._reconstruction(record), None) for record in records]

    def _reconstruction(self, record: GridRecord) -> Reconstruction:
        scheme = self._scheme
        U, misfits, iteration = scheme.solve(record)
        return Reconstruction(
            frame=scheme.frame,
            space=self._space,
            start=scheme.start,
            basis=scheme.basis,
            background=record.background,
            coefficients=U,
            f=U @ scheme.basis.start,
            sensors=record.data.points,
            settings=scheme.settings | {"background": record.background},
            sizes={
                "vertices": self._space.size,
                "sensors": len(record.data.points),
                "samples": len(scheme.columns),
                "unknowns": len(scheme.grid.free) * scheme.basis.size,
            },
            misfits=misfits,
            residuals=scheme.residuals(record),
            iteration=iteration,
            content=scheme.capacity * content_weights(self._space) if has_capacity(scheme.operator) else None,
        )
