"""A problem that is ready to be set up, or to be cut down to what bears on one tile of the body."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...base.errors import collected_warnings
from ...base.progress import Progress
from ...base.validation import Array
from ...meshing import simplices
from ...meshing.body import Body
from ...meshing.intake.fields import mesh_and_operator
from ...meshing.regions import Tile, part_of
from ...meshing.simplices import Mesh
from ...methods.runner import Runner
from ...models.reconstruction import Origin
from ...planning.refusals import Margins
from ...planning.settings import Settings
from ...problem.data import Readings, sensor_label
from ...problem.operator import Operator
from ...problem.walls import Insulated
from ...sensors.positions import placed_on
from ..planner import body_for, method_for, plan

_OUTSIDE = "the body's own boundary"
_CUT = "the cut round a piece"


@dataclass(frozen=True)
class Problem:
    """A mended mesh with its operator, a record that is placed on it, and checked settings.

    The `warnings` are those of the mending.
    """

    mesh: Mesh
    operator: Operator
    data: Readings
    settings: Settings
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, mesh: Any, operator: Operator, data: Readings, settings: Settings, progress: Progress) -> "Problem":
        with collected_warnings() as warnings, progress.stage("set-up"):
            mesh, operator = mesh_and_operator(mesh, operator)
            return cls(mesh, operator, placed_on(mesh, data), settings, tuple(warnings))

    def runner(self, progress: Progress, largest_overlap: float = 0.0) -> Runner:
        """Set the method up for records like this one. `largest_overlap` is as for `CorrectedModel`."""
        with collected_warnings() as warnings:
            with progress.stage("set-up"):
                body = body_for(self.mesh, self.operator, self.data, self.settings)
                setup, first, notes = plan(body, self.data, self.settings)
            method = method_for(setup, self.data, first, progress, largest_overlap)
        origin = Origin(self.operator, self.data, setup.settings, body)
        return Runner(method, self.mesh, origin, (*self.warnings, *warnings), notes, dict(progress.timings))

    def refined(self, body: Body) -> "Problem":
        """Return the problem on the mesh of its `body`, which may have been refined since."""
        return replace(self, mesh=simplices.with_points(body.mesh, body.frame.physical(body.mesh.p.T)))

    def within(self, watched: Tile, margins: Margins) -> "Problem":
        """Keep what is in a tile. Any wall will do for the cut, since no sample is kept that could feel it."""
        kept = np.flatnonzero(watched.holds(self.data.points))
        depths = watched.depth_of(self.data.points[kept], self.mesh.p.T)
        feels_cut = depths[:, None] < np.interp(self.data.times, margins.times, margins.reaches)
        mesh, own_facets = part_of(self.mesh, watched)
        cut = np.setdiff1d(mesh.boundary_facets(), own_facets)
        mesh = simplices.with_tags(mesh, {}, {_OUTSIDE: own_facets, _CUT: cut})
        given = self.settings
        walls = {_OUTSIDE if name is None else name: wall for name, wall in given.walls.items()} | {_CUT: Insulated()}
        settings = replace(
            given,
            model="corrected",
            window=margins.window,
            walls={name: wall for name, wall in walls.items() if len(mesh.boundaries[name])},
            lag=given.lag[kept] if np.ndim(given.lag) else given.lag,
            progress=False,
        )
        return Problem(mesh, self.operator, _of_sensors(self.data, kept, feels_cut), settings)


def _of_sensors(data: Readings, kept: Array, is_dropped: Array) -> Readings:
    """Messages still call each sensor what it was called in the whole record."""
    names = tuple(sensor_label(data, sensor) for sensor in kept)
    value, flux = (np.where(is_dropped, np.nan, samples[kept]) for samples in (data.value, data.flux))
    return replace(data, points=data.points[kept], value=value, flux=flux, names=names, notes=())
