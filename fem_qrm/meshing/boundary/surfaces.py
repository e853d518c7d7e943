"""Moving least squares through the points of a 3D boundary, on each smooth stretch."""

import numpy as np

from ...base.validation import Array
from .. import simplices
from .facets import IN_LINE, Facets
from .neighbourhoods import Neighbourhoods, NeighbourSearch, Sites, monomials
from .sheet import Marks

_DEGREE = 4
_NEIGHBOURS = 32
# Penalties on the coefficients, beside weights of 1 at the centre. Where the points cannot decide, as on a coarse mesh,
# these choose the least curved quadric. That is exact for spheres, cylinders, cones and ellipsoids.
_RIDGE_BY_DEGREE = np.array([1e-9, 1e-7, 1e-6, 1e-4, 3e-4])
_RIDGE_OF_QUADRIC = 1e-5
# Beyond this misfit, all the penalties grow with it.
_TRUSTED_MISFIT = 1e-4
_NEWTON_STEPS = 4
_POINTS_AT_ONCE = 500


class Surfaces:
    """A `Sheet` near the `marks` and the facets' nodes, cut wherever a ridge is not `joined`.

    With `through_nodes` off, only the marks are used, so the nodes can test them.
    """

    def __init__(self, facets: Facets, joined: Array, marks: Marks, through_nodes: bool = True) -> None:
        self._facets = facets
        self._stretches = stretches = facets.connected(joined)
        sites = Sites(marks.points, facets.normals[marks.facets], stretches[marks.facets])
        if through_nodes:
            sites = _with_nodes(sites, facets, stretches)
        bends = np.r_[
            facets.ridges.sides[joined & (facets.turns > IN_LINE), 0], np.flatnonzero(facets.bending > IN_LINE)
        ]
        self.covers = np.isin(stretches, np.intersect1d(stretches[bends], sites.stretches))
        self._search = NeighbourSearch(sites)

    def project(self, marks: Marks) -> tuple[Array, Array]:
        centres = Sites(marks.points, self._facets.normals[marks.facets], self._stretches[marks.facets])
        feet, normals = np.empty((2, len(marks), 3))
        for first in range(0, len(marks), _POINTS_AT_ONCE):
            rows = slice(first, first + _POINTS_AT_ONCE)
            near = self._search.around(centres[rows], _NEIGHBOURS)
            foot, normal = _nearest_to_origin(_fitted(near))
            feet[rows] = marks.points[rows] + near.radii[:, None] * np.einsum("pi,pid->pd", foot, near.axes)
            normals[rows] = np.einsum("pi,pid->pd", normal, near.axes)
        return feet, normals


def _with_nodes(sites: Sites, facets: Facets, stretches: Array) -> Sites:
    """Add each node once for each stretch that it is on, with the mean normal of its facets there."""
    nodes = facets.corners if facets.middles is None else np.concatenate([facets.corners, facets.middles], axis=1)
    owners = np.repeat(np.arange(len(facets)), nodes.shape[1])
    points = nodes.reshape(-1, 3)
    numbers, first = simplices.row_numbers(np.column_stack([points, stretches[owners]]))
    normals = np.column_stack([np.bincount(numbers, column) for column in facets.normals[owners].T])
    normals = normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)
    return Sites(
        np.vstack([sites.points, points[first]]),
        np.vstack([sites.normals, normals]),
        np.r_[sites.stretches, stretches[owners[first]]],
    )


def _terms(x: Array) -> tuple[Array, Array]:
    """Return the terms of z = polynomial(x, y) + z (a x + b y + c z), and their penalties."""
    polynomial, degrees = monomials(x[..., :2], _DEGREE)
    ridge = np.r_[_RIDGE_BY_DEGREE[degrees], np.full(3, _RIDGE_OF_QUADRIC)]
    return np.concatenate([polynomial, x * x[..., 2:]], axis=-1), ridge


def _fitted(near: Neighbourhoods) -> Array:
    """Return the coefficients of `_terms` in each neighbourhood, shape (p, terms)."""
    terms, ridge = _terms(near.offsets)
    weights = near.weights / (1 + 10 * (near.offsets**2).sum(axis=2))
    design = terms * weights[..., None]
    heights = (weights * near.offsets[..., 2])[..., None]
    normal_matrix, load = design.swapaxes(1, 2) @ design, design.swapaxes(1, 2) @ heights
    coefficients = np.linalg.solve(normal_matrix + np.diag(ridge**2), load)
    # Where no such surface fits, large coefficients would bring a second branch of it close. So the misfit holds them.
    misfit = np.linalg.norm(design @ coefficients - heights, axis=1, keepdims=True)
    ridge = ridge * np.maximum(1, misfit / _TRUSTED_MISFIT)
    return np.asarray(np.linalg.solve(normal_matrix + np.eye(terms.shape[2]) * ridge**2, load)[..., 0])


def _nearest_to_origin(coefficients: Array) -> tuple[Array, Array]:
    """Return each fitted surface's foot of the origin, and its normal there, by Newton's method."""
    foot = np.zeros((len(coefficients), 3))
    for _ in range(_NEWTON_STEPS):
        # Complex steps give the gradient to rounding.
        x = foot[:, None] + 1e-30j * np.eye(3)
        level = x[..., 2] - (_terms(x)[0] @ coefficients[..., None])[..., 0]
        gradient = 1e30 * level.imag
        steepness = np.linalg.norm(gradient, axis=1).clip(1e-12)
        normal = gradient / steepness[:, None]
        foot = normal * ((foot * normal).sum(axis=1) - level[:, 0].real / steepness).clip(-1, 1)[:, None]
    return foot, normal
