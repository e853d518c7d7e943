"""Weighted least squares among the nearest points of a smooth stretch of boundary."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from ...base.validation import Array

# Stretches are kept this far apart along an extra coordinate, where the body has a size of 2.
_APART = 100.0


@dataclass(frozen=True)
class Sites:
    """Points of the boundary, shape (p, d), with their outward normals and the stretch that each is on."""

    points: Array
    normals: Array
    stretches: Array

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, chosen: Array | slice) -> "Sites":
        return Sites(self.points[chosen], self.normals[chosen], self.stretches[chosen])


@dataclass(frozen=True)
class Neighbourhoods:
    """The sites round each of p centres.

    Attributes
    ----------
    members : their numbers, shape (p, k)
    offsets : from the centre along `axes`, over `radii`, shape (p, k, d)
    weights : of their residuals, shape (p, k). They fade out at the rim, so a fit moves continuously with its centre.
    axes : the tangents and then the normal, as rows, shape (p, d, d)
    """

    members: Array
    offsets: Array
    weights: Array
    axes: Array
    radii: Array


class NeighbourSearch:
    """Finds neighbours among `sites`, but never across a corner or on the far side of a thin part."""

    def __init__(self, sites: Sites) -> None:
        self._sites = sites
        self._tree = KDTree(_parted(sites))

    def around(self, centres: Sites, count: int) -> Neighbourhoods:
        distances, members = self._tree.query(_parted(centres), count + 1, distance_upper_bound=_APART / 2)
        is_found = np.isfinite(distances)
        farthest = np.where(is_found, distances, 0).max(axis=1)
        radii = np.where(is_found[:, -1], farthest, 1.5 * farthest).clip(1e-12)
        members = np.where(is_found, members, 0)[:, :-1]
        axes = _axes(centres.normals)
        offsets = (self._sites.points[members] - centres.points[:, None]) @ axes.swapaxes(1, 2) / radii[:, None, None]
        alignment = np.einsum("pkd,pd->pk", self._sites.normals[members], centres.normals)
        nearness = 1 - (distances[:, :-1] / radii[:, None]).clip(0, 1) ** 2
        weights = nearness**2 * (1 + 2 * alignment).clip(0, 1)
        return Neighbourhoods(members, offsets * is_found[:, :-1, None], weights, axes, radii)


def monomials(x: Array, degree: int) -> tuple[Array, Array]:
    """Return the monomials of x, shape (..., d) -> (..., terms), and their degrees. Lower degrees come first."""
    exponents = [powers for powers in product(range(degree + 1), repeat=x.shape[-1]) if sum(powers) <= degree]
    exponents.sort(key=sum)
    terms = {exponents[0]: np.ones_like(x[..., 0])}
    for powers in exponents[1:]:
        axis = int(np.argmax(powers))
        lower = tuple(power - (i == axis) for i, power in enumerate(powers))
        terms[powers] = terms[lower] * x[..., axis]
    return np.moveaxis(np.array(list(terms.values())), 0, -1), np.sum(exponents, axis=1)


def _parted(sites: Sites) -> Array:
    return np.column_stack([sites.points, _APART * sites.stretches])


def _axes(normals: Array) -> Array:
    if normals.shape[1] == 2:
        return np.stack([normals[:, ::-1] * [-1, 1], normals], axis=1)
    tangents = np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)])
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    return np.stack([tangents, np.cross(normals, tangents), normals], axis=1)
