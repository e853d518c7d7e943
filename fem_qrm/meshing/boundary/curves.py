"""Splines through the points of a 2D boundary, one for each smooth stretch."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.interpolate import BSpline, PPoly, make_interp_spline

from ...base.validation import Array
from .facets import Facets
from .sheet import Marks

# Quintics keep the curve's error under that of the Argyris element.
_DEGREE = 5
_MOST_NEWTON_STEPS = 12
# A mark this share of the usual spacing from another point adds only its own rounding error to the slope.
_CROWDED = 0.25


class Curves:
    """A `Sheet` through the `marks` and the facets' nodes, cut wherever a ridge is not `joined`.

    With `through_nodes` off, only the ends of each stretch are used, so the other nodes can test the marks.
    """

    def __init__(self, facets: Facets, joined: Array, marks: Marks, through_nodes: bool = True) -> None:
        along = facets.corners[:, 1] - facets.corners[:, 0]
        is_forward = along[:, 1] * facets.normals[:, 0] > along[:, 0] * facets.normals[:, 1]
        # Each facet runs with the body on its left.
        self._ends = np.where(is_forward[:, None, None], facets.corners, facets.corners[:, ::-1])
        self.covers = np.zeros(len(facets), dtype=bool)
        # All stretches share one parameter, each with a range of its own.
        self._spans, self._ranges = np.zeros((2, len(facets), 2))
        self._is_closed = np.zeros(len(facets), dtype=bool)
        has_more = np.bincount(marks.facets, minlength=len(facets)) + (facets.bending > 0) > 0
        place, pieces, breaks, start = np.empty(len(facets)), [], [], 0.0
        stretches = facets.connected(joined)
        for chain, is_closed in _chains(facets, joined, is_forward):
            if len(chain) == 1 and not has_more[chain[0]]:
                continue
            vertices = np.r_[0, np.cumsum(facets.sizes[chain])]
            place[chain] = vertices[:-1]
            own = marks[stretches[marks.facets] == stretches[chain[0]]]
            extra = place[own.facets] + self._fractions(own) * facets.sizes[own.facets], own.points
            places, points = _merged(self._nodes(facets, chain, vertices), extra, is_closed, through_nodes)
            spline, lengths = _through(points, is_closed)
            at_vertices = start + _lengths_at(vertices, places, lengths)
            self._spans[chain] = np.column_stack([at_vertices[:-1], at_vertices[1:]])
            self._ranges[chain] = start, start + lengths[-1]
            self.covers[chain], self._is_closed[chain] = True, is_closed
            # A last piece, from the end point on, parts this stretch from the next.
            pieces.append([spline(lengths, order) / math.factorial(order) for order in range(_DEGREE, -1, -1)])
            breaks.append(start + lengths)
            start += 1.5 * lengths[-1]
        if pieces:
            self._curve = PPoly(np.concatenate(pieces, axis=1), np.r_[np.concatenate(breaks), start])

    def project(self, marks: Marks) -> tuple[Array, Array]:
        first, last = self._spans[marks.facets].T
        low, high = self._ranges[marks.facets].T
        is_closed, reach = self._is_closed[marks.facets], (last - first) / 4

        def within_stretch(t: Array) -> Array:
            return np.where(is_closed, low + (t - low) % (high - low), t.clip(low, high))

        t = within_stretch(first + self._fractions(marks) * (last - first))
        for _ in range(_MOST_NEWTON_STEPS):
            offset, tangent = marks.points - self._curve(t), self._curve(t, 1)
            speed = (tangent**2).sum(axis=1)
            slope = np.maximum(speed - (offset * self._curve(t, 2)).sum(axis=1), speed / 2)
            before, t = t, within_stretch(t + ((offset * tangent).sum(axis=1) / slope).clip(-reach, reach))
            if (np.abs(t - before) < 1e-7 * reach).all():
                break
        tangent = self._curve(t, 1)
        return self._curve(t), tangent[:, ::-1] * [1, -1] / np.linalg.norm(tangent, axis=1, keepdims=True)

    def _fractions(self, marks: Marks) -> Array:
        start, end = self._ends[marks.facets].swapaxes(0, 1)
        along = end - start
        return np.asarray((((marks.points - start) * along).sum(axis=1) / (along**2).sum(axis=1)).clip(0, 1))

    def _nodes(self, facets: Facets, chain: Array, places: Array) -> tuple[Array, Array]:
        """Return the nodes' places along the facets of a chain, given those of its vertices, and their positions."""
        points = np.vstack([self._ends[chain, 0], self._ends[chain[-1:], 1]])
        if facets.middles is None:
            return places, points
        middles = Marks(facets.middles[chain, 0], chain)
        between = np.arange(1, len(chain) + 1)
        halfway = places[:-1] + self._fractions(middles).clip(0.1, 0.9) * facets.sizes[chain]
        return np.insert(places, between, halfway), np.insert(points, between, middles.points, axis=0)


def _chains(facets: Facets, joined: Array, is_forward: Array) -> Iterator[tuple[Array, bool]]:
    """Yield the facets of each stretch in order, and whether it is a closed loop."""
    sides = facets.ridges.sides[joined]
    last_vertices = np.where(is_forward, facets.vertices[:, 1], facets.vertices[:, 0])
    is_in_order = last_vertices[sides[:, 0]] == facets.ridges.vertices[joined, 0]
    following = dict(np.where(is_in_order[:, None], sides, sides[:, ::-1]).tolist())
    for first in np.setdiff1d(np.arange(len(facets)), list(following.values())).tolist():
        chain = [first]
        while chain[-1] in following:
            chain.append(following.pop(chain[-1]))
        yield np.array(chain), False
    while following:
        chain = [next(iter(following))]
        while chain[-1] in following:
            chain.append(following.pop(chain[-1]))
        yield np.array(chain[:-1]), True


def _merged(
    nodes: tuple[Array, Array], marks: tuple[Array, Array], is_closed: bool, through_nodes: bool
) -> tuple[Array, Array]:
    """Sort nodes and marks, each given as (places, points), along a chain. A loop ends as it began."""
    order = np.argsort(marks[0], kind="stable")
    places, points = marks[0][order], marks[1][order]
    length = nodes[0][-1]
    least_gap = _CROWDED * length / (len(places) + len(nodes[0]))
    # A cluster keeps as many marks as it has room for.
    is_kept = np.diff(places // (2 * least_gap), prepend=-1) > 0
    places, points = places[is_kept], points[is_kept]
    is_kept = np.diff(places, prepend=-np.inf) > least_gap
    places, points = places[is_kept], points[is_kept]
    if not through_nodes and is_closed and len(places) > _DEGREE:
        is_kept = places < places[0] + length - least_gap
        return np.r_[places[is_kept], places[0] + length], np.vstack([points[is_kept], points[:1]])
    if not through_nodes and not is_closed:
        nodes = nodes[0][[0, -1]], nodes[1][[0, -1]]
    after = np.searchsorted(nodes[0], places).clip(1, len(nodes[0]) - 1)
    is_kept = np.minimum(nodes[0][after] - places, places - nodes[0][after - 1]) > least_gap
    return (
        np.insert(nodes[0], after[is_kept], places[is_kept]),
        np.insert(nodes[1], after[is_kept], points[is_kept], axis=0),
    )


def _lengths_at(wanted: Array, places: Array, lengths: Array) -> Array:
    """Interpolate the length along a curve. A loop that starts past its first vertex is continued backwards."""
    if places[0] > 0:
        places, lengths = np.r_[places[:-1] - wanted[-1], places], np.r_[lengths[:-1] - lengths[-1], lengths]
    return np.asarray(np.interp(wanted, places, lengths))


def _through(points: Array, is_closed: bool) -> tuple[BSpline, Array]:
    """Return the spline through points, with its length as the parameter, and that parameter at the points."""
    degree = min(_DEGREE, len(points) - 1 - (is_closed and len(points) % 2))
    ends = "periodic" if is_closed else None
    lengths = np.r_[0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))]
    spline = make_interp_spline(lengths, points, degree, bc_type=ends)
    # With the chords' lengths, unevenly spaced points would give only the fourth order.
    nodes, weights = np.polynomial.legendre.leggauss(3)
    steps = np.diff(lengths)
    speeds = np.linalg.norm(spline(lengths[:-1, None] + steps[:, None] * (nodes + 1) / 2, 1), axis=2)
    lengths = np.r_[0, np.cumsum(steps * (speeds @ weights) / 2)]
    return make_interp_spline(lengths, points, degree, bc_type=ends), lengths
