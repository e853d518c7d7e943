"""Find the true boundary from a mesh's nodes, and from the sensors that stand on it."""

from dataclasses import replace

import numpy as np

from ...base.ties import exceeds
from ...base.validation import Array
from .. import simplices
from ..frame import Frame
from ..simplices import Mesh
from .corners import FAINT, SOFT_CORNER, corner_ridges, flat_facets, seen_by_marks
from .curves import Curves
from .facets import Facets, angle_between
from .known import KnownShape
from .sheet import Marks, Sheet
from .surfaces import Surfaces
from .true_boundary import TrueBoundary

# One account of the boundary beats another if it misses by this many times less.
_CLEARLY = 4.0
# Scaled distances under this are the rounding of a file's digits.
_NEGLIGIBLE = 1e-7
# By dimension: no element on a mesh that fits in memory can tell an error of the boundary under this.
_EXACT = {2: 1e-10, 3: 2e-6}
# It takes this many votes for another boundary to outweigh one against.
_MAJORITY = 3
# No curve rises above its facet by more than this share of that.
_REACH = 0.25
# Fewer marks than this on a stretch cannot vouch for one another.
_FEWEST_MARKS = 8


def find_boundary(mesh: Mesh, frame: Frame, sensors: Array, known: KnownShape | None = None) -> TrueBoundary:
    """Return the boundary of a scaled 2D or 3D mesh. `sensors`, shape (m, d), are scaled, and may be anywhere."""
    facets, numbers = Facets.of(mesh), mesh.boundary_facets()
    marks = _near(facets, sensors)
    if known is None or (sheet := known.sheet(facets, frame)) is None:
        return _inferred(facets, numbers, frame, marks)
    joined = np.ones(len(facets.turns), dtype=bool)
    boundary = _over(facets, numbers, joined, sheet)
    is_polygon = _on_facets(boundary, marks)
    boundary = _with_polygons(boundary, joined, is_polygon)
    return _noted(boundary, "that the mesh was made for", sensors_on_facets=bool(is_polygon.any()))


def _inferred(facets: Facets, numbers: Array, frame: Frame, marks: Marks) -> TrueBoundary:
    is_flat = flat_facets(facets) | frame.on_axis(facets.corners.T).all(axis=0)
    first, second = facets.ridges.sides.T
    may_join = ~(is_flat[first] | is_flat[second])
    by_nodes = may_join & ~corner_ridges(facets)
    joined = _joined(facets, numbers, may_join, by_nodes, marks)
    boundary = _through(facets, numbers, joined, marks[:0])
    is_polygon = _on_facets(boundary, marks)
    trusted = _trusted(boundary, joined, marks[~(is_flat | is_polygon)[marks.facets]])
    source = f"through the mesh's {'vertices' if facets.middles is None else 'nodes'}"
    if len(trusted):
        boundary = _through(facets, numbers, joined, trusted)
        source += " and the sensors"
    sensors_on_facets = is_polygon.any() or (by_nodes.any() and not joined.any())
    return _noted(_with_polygons(boundary, joined, is_polygon), source, bool(sensors_on_facets))


def _with_polygons(boundary: TrueBoundary, joined: Array, is_polygon: Array) -> TrueBoundary:
    """Make some facets the boundary themselves. Each side of a polygon is a stretch of its own."""
    facets = boundary.given
    joined = joined & ~is_polygon[facets.ridges.sides].any(axis=1)
    return replace(boundary.flattened(is_polygon), stretches=_stretches(facets, joined | facets.in_line))


def _stretches(facets: Facets, joined: Array) -> Array:
    """Label the smooth stretches. A loop with one corner is cut opposite it too, so that the corner parts two."""
    stretches, sides = facets.connected(joined), facets.ridges.sides
    if facets.dim == 3:
        return stretches
    joined = joined.copy()
    for corner in np.flatnonzero(~joined & (stretches[sides[:, 0]] == stretches[sides[:, 1]])):
        distances = np.linalg.norm(facets.centres[sides[:, 0]] - facets.centres[sides[corner, 0]], axis=1)
        joined[np.argmax(distances * (stretches[sides[:, 0]] == stretches[sides[corner, 0]]))] = False
    return facets.connected(joined)


def _near(facets: Facets, sensors: Array) -> Marks:
    """Return the sensors that a curve could reach from its facets."""
    if not len(sensors):
        return Marks(np.zeros((0, facets.dim)), np.zeros(0, dtype=int))
    found = facets.locator.locate(sensors, reach=1.0)
    is_near = found.distance <= _REACH * facets.sizes[found.cells]
    return Marks(sensors, found.cells)[is_near]


def _largest_bulge(facets: Facets) -> Array:
    """An arc that turns by some angle rises an eighth of that angle times its chord. This is twice as much."""
    return np.asarray(facets.sizes * (np.minimum(facets.steepest_turns, np.pi / 2) / 4 + 0.01))


def _sheet(facets: Facets, joined: Array, marks: Marks, through_nodes: bool = True) -> Sheet:
    return (Curves if facets.dim == 2 else Surfaces)(facets, joined, marks, through_nodes)


def _through(facets: Facets, numbers: Array, joined: Array, marks: Marks) -> TrueBoundary:
    """Return the smooth boundary through the nodes and marks, but for facets over which it swings unwatched."""
    boundary = _over(facets, numbers, joined, _sheet(facets, joined, marks))
    is_watched = np.isin(boundary.stretches, boundary.stretches[marks.facets])
    return boundary.flattened((boundary.bulges > _largest_bulge(facets)) & ~is_watched)


def _over(facets: Facets, numbers: Array, joined: Array, sheet: Sheet) -> TrueBoundary:
    origins = np.arange(len(facets))
    bulges = _misses(sheet, Marks(facets.centres, origins))
    bulges[np.isinf(bulges)] = np.nan
    return TrueBoundary(facets, sheet, facets.connected(joined), bulges, numbers, origins)


def _misses(sheet: Sheet, marks: Marks) -> Array:
    """Return the marks' distances from a sheet, or infinity where it does not cover them."""
    misses, covered = np.full(len(marks), np.inf), sheet.covers[marks.facets]
    if covered.any():
        misses[covered] = np.linalg.norm(sheet.project(marks[covered])[0] - marks.points[covered], axis=1)
    return misses


def _feet(boundary: TrueBoundary, marks: Marks) -> Array:
    """Return the marks' nearest points on a boundary, which where it is not curved are those on the facets' planes."""
    given = boundary.given
    normals = given.normals[marks.facets]
    on_planes = marks.points - normals * ((marks.points - given.centres[marks.facets]) * normals).sum(axis=1)[:, None]
    return np.where(boundary.is_curved[marks.facets, None], boundary.project_marks(marks)[0], on_planes)


def _votes(marks: Marks, boundary: TrueBoundary, rival: TrueBoundary) -> Array:
    """Return 1 for marks that clearly stand on the rival boundary, and less than 0 for others that could have told."""
    feet, rival_feet = _feet(boundary, marks), _feet(rival, marks)
    miss, rival_miss = (np.linalg.norm(marks.points - ends, axis=1) for ends in (feet, rival_feet))
    gap = np.linalg.norm(feet - rival_feet, axis=1)
    bulge = np.fmax(np.fmax(boundary.bulges, rival.bulges)[marks.facets], gap)
    # A sensor near a vertex is on both, and one inside the body on neither.
    can_tell = (gap > np.maximum(bulge / 10, _NEGLIGIBLE)) & (np.minimum(miss, rival_miss) < bulge)
    return np.where(_CLEARLY * rival_miss < miss, 1, -_MAJORITY) * can_tell


def _on_facets(boundary: TrueBoundary, marks: Marks) -> Array:
    """Tell which curved facets are the body after all, since the sensors of their stretch stand on them."""
    polygon = boundary.flattened(boundary.is_curved)
    votes = _votes(marks, boundary, polygon)
    tally = np.bincount(boundary.stretches[marks.facets], votes, boundary.stretches.max() + 1)
    # A stretch without a say follows the others.
    return np.asarray((np.where(tally == 0, tally.sum(), tally) > 0)[boundary.stretches] & boundary.is_curved)


def _joined(facets: Facets, numbers: Array, may_join: Array, joined: Array, marks: Marks) -> Array:
    """Tell across which ridges a smooth sheet goes on, once the marks have corrected the nodes' `joined`."""
    sides = facets.ridges.sides
    is_soft = may_join & ~joined & ~exceeds(facets.turns, SOFT_CORNER)
    if facets.dim == 2 and facets.middles is None and len(marks):
        is_kink, is_smooth = seen_by_marks(facets, marks)
        joined = (joined | (is_soft & is_smooth)) & ~is_kink
        is_soft &= ~(is_smooth | is_kink)
    marks = marks[np.isin(marks.facets, sides[is_soft])]
    if not len(marks):
        return np.asarray(joined)
    cornered, rounded = (_through(facets, numbers, choice, marks[:0]) for choice in (joined, joined | is_soft))
    # Soft corners that follow one another stand or fall together.
    runs = facets.connected(is_soft)
    tally = np.bincount(runs[marks.facets], _votes(marks, cornered, rounded), len(facets))
    return np.asarray(joined | (is_soft & (tally[runs[sides[:, 0]]] > 0)))


def _trusted(boundary: TrueBoundary, joined: Array, marks: Marks) -> Marks:
    """Return the marks that tell more of the boundary than the nodes do.

    A sheet through some of a stretch's marks must come far nearer to the nodes and the other marks than the sheet
    through the nodes comes to the marks. Rounded or misplaced positions fail that, or pass only when thinned out.
    """
    facets, stretches = boundary.given, boundary.stretches
    count = stretches.max() + 1

    def worst(misses: Array, where: Marks) -> Array:
        largest = np.zeros(count)
        np.maximum.at(largest, stretches[where.facets], misses)
        return largest

    best = worst(np.linalg.norm(marks.points - _feet(boundary, marks), axis=1), marks) / _CLEARLY
    marks = marks[(best > _EXACT[facets.dim])[stretches[marks.facets]]]
    marks = marks[_along_facets(facets, marks)]
    corners = _vertices(facets, stretches)
    ranks, chosen, stride = np.arange(len(marks)), np.zeros(count, dtype=int), 2
    while True:
        is_used = ranks % stride == 0
        is_open = np.bincount(stretches[marks.facets[is_used]], minlength=count) >= _FEWEST_MARKS / 2
        if not is_open.any():
            break
        sheet = _sheet(facets, joined, marks[is_used & is_open[stretches[marks.facets]]], through_nodes=False)
        tests = [part[is_open[stretches[part.facets]]] for part in (marks[~is_used], corners)]
        error = np.where(is_open, np.max([worst(_misses(sheet, part), part) for part in tests], axis=0), np.inf)
        # Of two that are as good, the thinner set has the steadier normals.
        is_better = error < np.where(chosen > 0, 2 * best, best)
        if not is_better.any():
            break
        chosen[is_better], best = stride, np.minimum(best, error)
        stride *= 2
    # If half of the marks do clearly better than a quarter, all of them do better still.
    strides = np.where(chosen == 2, 1, chosen)[stretches[marks.facets]]
    return marks[(strides > 0) & (ranks % strides.clip(1) == 0)]


def _vertices(facets: Facets, stretches: Array) -> Marks:
    """Return each vertex once for each stretch that it is on."""
    corners = Marks(facets.corners.reshape(-1, facets.dim), np.repeat(np.arange(len(facets)), facets.dim))
    return corners[simplices.row_numbers(np.column_stack([facets.vertices.ravel(), stretches[corners.facets]]))[1]]


def _along_facets(facets: Facets, marks: Marks) -> Array:
    """Return an order of the marks in which every second one is spread as evenly as all."""
    along = facets.corners[marks.facets, 1] - facets.corners[marks.facets, 0]
    return np.lexsort([(marks.points * along).sum(axis=1), marks.facets])


def _has_corners(boundary: TrueBoundary) -> bool:
    ridges = boundary.given.ridges
    is_cut = np.not_equal(*boundary.stretches[ridges.sides.T])
    facets = ridges.sides[is_cut]
    corners = boundary.given.corners[facets[:, 0]]
    on_ridge = (boundary.given.vertices[facets[:, 0], :, None] == ridges.vertices[is_cut, None]).any(axis=2)
    middles = np.einsum("rk,rkd->rd", on_ridge, corners) / (boundary.given.dim - 1)
    return bool((angle_between(*(boundary.project_marks(Marks(middles, side))[1] for side in facets.T)) > FAINT).any())


def _noted(boundary: TrueBoundary, source: str, sensors_on_facets: bool) -> TrueBoundary:
    kind, polygon = ("curve", "polygon") if boundary.given.dim == 2 else ("surface", "polyhedron")
    if not boundary.is_curved.any():
        reason = ", since the sensors stand on its facets" * sensors_on_facets
        return replace(boundary, note=f"The boundary was taken to be the mesh's own {polygon}{reason}.")
    rest = (
        ", but for the facets that sensors stand on"
        if sensors_on_facets
        else ", cut at corners" * _has_corners(boundary)
    )
    return replace(boundary, note=f"The boundary was taken to be the smooth {kind} {source}{rest}.")
