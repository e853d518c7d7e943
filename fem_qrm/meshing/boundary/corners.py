"""Where a mesh's nodes, and marks between them, show a corner or a flat face."""

import numpy as np

from ...base.ties import exceeds
from ...base.validation import Array
from .. import simplices
from .facets import IN_LINE, Facets, angle_between, facing
from .sheet import Marks

# Straight facets that meet at more than this angle form a corner. No regular polygon sits on the threshold.
CORNER = np.radians(38)
# One up to this angle may be only the coarse mesh of a curve, such as a hole with five facets.
SOFT_CORNER = np.radians(75)
# Along a curve, the curvature and the facets' length change by less than this factor from one vertex to the next.
_ABRUPT = 3.0
# A smaller turn than this is no kink, however straight the curve is beside it.
FAINT = np.radians(5)
# Two parabolas on one arc differ in direction by far less than this share of their own bending.
_PARABOLAS_DIFFER = 0.25
# A facet is searched for marks in this many slots.
_SLOTS = 17


def flat_facets(facets: Facets) -> Array:
    """Tell which facets belong to a straight side or a flat face: one with a vertex that is in line all round."""
    ridges = facets.ridges
    in_line = facets.in_line & ~_inflections(facets) if facets.dim == 2 else facets.in_line
    is_inner = np.zeros(facets.vertices.max() + 1, dtype=bool)
    is_inner[ridges.vertices] = True
    is_inner[ridges.vertices[~in_line]] = False
    faces = facets.connected(in_line)
    return np.isin(faces, faces[is_inner[facets.vertices].any(axis=1)])


def corner_ridges(facets: Facets) -> Array:
    """Tell at which ridges the nodes show no smooth boundary."""
    if facets.is_stated_straight:
        return ~facets.in_line
    if facets.middles is not None:
        mismatch = angle_between(facets.ridge_normals(0), facets.ridge_normals(1))
        bending = facets.bending[facets.ridges.sides].sum(axis=1)
        is_corner = exceeds(mismatch, np.clip(_PARABOLAS_DIFFER * bending, FAINT, CORNER))
    else:
        is_corner = exceeds(facets.turns, CORNER) if facets.dim == 3 else _corners_of_polygon(facets)
    if facets.dim == 3:
        return np.asarray(is_corner)
    lengths = facets.sizes[facets.ridges.sides]
    return np.asarray(is_corner | exceeds(lengths.max(axis=1), _ABRUPT * lengths.min(axis=1)))


def seen_by_marks(facets: Facets, marks: Marks) -> tuple[Array, Array]:
    """Tell at which vertices of a 2D boundary the marks on both sides show a kink, and at which they show none."""
    finer, is_marked = _with_marks(facets, marks)
    where = simplices.find_rows(finer.ridges.vertices, facets.ridges.vertices)
    excess, variation = (angles[where] for angles in _excess_turns(finer))
    is_seen = is_marked[facets.ridges.sides].all(axis=1)
    # Marks that are off the boundary make kinks too, but are not in line with one another so well.
    is_kink = _stands_out(excess, _ABRUPT * variation)
    return is_seen & is_kink, is_seen & (_ABRUPT * (excess + variation) < facets.turns)


def _corners_of_polygon(facets: Facets) -> Array:
    curvature = _curvature(facets)
    beside = _at_next_vertices(facets, curvature) * np.sign(curvature)[:, None]
    is_sharp, is_hard = exceeds(facets.turns, CORNER), exceeds(facets.turns, SOFT_CORNER)
    next_is_sharp, next_is_hard = (_at_next_vertices(facets, flags) > 0 for flags in (is_sharp, is_hard))
    # The tip of an ellipse turns sharply, but the vertices on both sides lead up to it.
    is_tip = ~is_hard & ~next_is_sharp.any(axis=1) & (_ABRUPT * beside.min(axis=1) > np.abs(curvature))
    steepest_beside = np.where(next_is_hard, 0, np.abs(beside)).max(axis=1)
    is_abrupt = exceeds(facets.turns, FAINT) & exceeds(np.abs(curvature), _ABRUPT * steepest_beside)
    return np.asarray(
        (is_sharp & ~is_tip) | (is_abrupt & ~next_is_hard.all(axis=1)) | _stands_out(*_excess_turns(facets))
    )


def _stands_out(excess: Array, variation: Array) -> Array:
    return np.asarray(exceeds(excess, FAINT) & (excess > _ABRUPT * variation))


def _excess_turns(facets: Facets) -> tuple[Array, Array]:
    """Return how far each turn is from what the next vertices suggest, and how much those vary from the ones after."""
    curvature, lengths = _curvature(facets), facets.sizes[facets.ridges.sides].mean(axis=1)
    beside = _at_next_vertices(facets, curvature)
    # The sum of a next vertex's two neighbours holds this one, and the one after.
    beyond = _at_next_vertices(facets, beside.sum(axis=1)) - curvature[:, None]
    variation = np.maximum(np.abs(beyond - beside).max(axis=1), np.ptp(beside, axis=1) / 2)
    return lengths * np.abs(curvature - beside.mean(axis=1)), lengths * variation


def _curvature(facets: Facets) -> Array:
    """Return that at each vertex of a polygon, positive where it is convex."""
    first, second = facets.ridges.sides.T
    is_convex = ((facets.centres[second] - facets.centres[first]) * facets.normals[first]).sum(axis=1) < 0
    return np.where(is_convex, 2, -2) * facets.turns / (facets.sizes[first] + facets.sizes[second])


def _with_marks(facets: Facets, marks: Marks) -> tuple[Facets, Array]:
    """Return the polygon through the vertices and some of the marks, and which facets have any of those."""
    start, end = facets.corners[marks.facets].swapaxes(0, 1)
    slots = _SLOTS * ((marks.points - start) * (end - start)).sum(axis=1) / facets.sizes[marks.facets] ** 2
    # One mark from every second slot keeps them apart, from each other and from the vertices.
    is_used = (slots > 0) & (slots < _SLOTS) & (np.floor(slots) % 2 == 1)
    places, first = np.unique(marks.facets[is_used] * (_SLOTS + 1) + slots[is_used].astype(int), return_index=True)
    ends = np.arange(len(facets))[:, None] * (_SLOTS + 1) + [0, _SLOTS]
    order = np.argsort(np.r_[ends.ravel(), places])
    owners = np.r_[ends.ravel(), places][order] // (_SLOTS + 1)
    numbers = np.r_[facets.vertices.ravel(), facets.vertices.max() + 1 + np.arange(len(places))][order]
    points = np.vstack([facets.corners.reshape(-1, 2), marks.points[is_used][first]])[order]
    pairs = np.flatnonzero(owners[1:] == owners[:-1])[:, None] + np.arange(2)
    normals = facing(
        (points[pairs[:, 1]] - points[pairs[:, 0]])[:, ::-1] * [1, -1], facets.normals[owners[pairs[:, 0]]]
    )
    return Facets(numbers[pairs], points[pairs], normals, None), np.bincount(owners) > 2


def _inflections(facets: Facets) -> Array:
    """Tell which vertices lie between a left and a right bend. By symmetry such a one may be in line, on a curve."""
    is_bend = (facets.turns > IN_LINE) & (facets.turns < CORNER)
    # The bends of a curve go on, where a polygon's next side is straight again.
    goes_on = _at_next_vertices(facets, is_bend).any(axis=1)
    bends = _at_next_vertices(facets, np.sign(_curvature(facets)) * (is_bend & goes_on))
    return np.asarray(bends.prod(axis=1) < 0)


def _at_next_vertices(facets: Facets, at_ridges: Array) -> Array:
    """Return the values at the far ends of the two segments that meet at each ridge, shape (r, 2)."""
    sides = facets.ridges.sides
    both_ends = np.bincount(sides.ravel(), np.repeat(at_ridges, 2), len(facets))
    return np.asarray(both_ends[sides] - at_ridges[:, None])
