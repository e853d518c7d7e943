"""Where a mesh's own nodes show a corner or a flat face."""

import numpy as np

from ...base.ties import exceeds
from ...base.validation import Array
from .facets import IN_LINE, Facets, angle_between

# Straight facets that meet at more than this angle form a corner. No regular polygon sits on the threshold.
CORNER = np.radians(38)
# Along a curve, the curvature and the facets' length change by less than this factor from one vertex to the next.
_ABRUPT = 3.0
# A smaller turn than this is no kink, however straight the curve is beside it.
FAINT = np.radians(5)
# Two parabolas on one arc differ in direction by far less than this share of their own bending.
_PARABOLAS_DIFFER = 0.25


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
    if facets.middles is not None:
        mismatch = angle_between(facets.ridge_normals(0), facets.ridge_normals(1))
        bending = facets.bending[facets.ridges.sides].sum(axis=1)
        is_corner = exceeds(mismatch, np.clip(_PARABOLAS_DIFFER * bending, FAINT, CORNER))
    else:
        is_corner = exceeds(facets.turns, CORNER)
    if facets.dim == 3:
        return np.asarray(is_corner)
    lengths = facets.sizes[facets.ridges.sides]
    is_corner |= exceeds(lengths.max(axis=1), _ABRUPT * lengths.min(axis=1))
    return np.asarray(is_corner if facets.middles is not None else is_corner | _kinks(facets, is_corner))


def _kinks(facets: Facets, is_corner: Array) -> Array:
    """Tell at which vertices a curve turns far more sharply than at the next ones."""
    curvature = facets.turns / facets.sizes[facets.ridges.sides].mean(axis=1)
    beside = _at_next_vertices(facets, np.where(is_corner, 0, curvature))
    has_witness = _at_next_vertices(facets, ~is_corner).any(axis=1)
    return np.asarray(has_witness & exceeds(facets.turns, FAINT) & exceeds(curvature, _ABRUPT * beside.max(axis=1)))


def _inflections(facets: Facets) -> Array:
    """Tell which vertices lie between a left and a right bend. By symmetry such a one may be in line, on a curve."""
    first, second = facets.ridges.sides.T
    is_convex = ((facets.centres[second] - facets.centres[first]) * facets.normals[first]).sum(axis=1) < 0
    is_bend = (facets.turns > IN_LINE) & (facets.turns < CORNER)
    # The bends of a curve go on, where a polygon's next side is straight again.
    goes_on = _at_next_vertices(facets, is_bend).any(axis=1)
    bends = _at_next_vertices(facets, np.where(is_convex, 1, -1) * (is_bend & goes_on))
    return np.asarray(bends.prod(axis=1) < 0)


def _at_next_vertices(facets: Facets, at_ridges: Array) -> Array:
    """Return the values at the far ends of the two segments that meet at each ridge, shape (r, 2)."""
    sides = facets.ridges.sides
    both_ends = np.bincount(sides.ravel(), np.repeat(at_ridges, 2), len(facets))
    return np.asarray(both_ends[sides] - at_ridges[:, None])
