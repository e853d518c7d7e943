"""A part of a body, named by a subdomain, a formula or a function, or cut out by a box."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.errors import InputError, nearest_hint
from ..base.validation import Array
from ..problem.coefficient import Coefficient
from ..problem.operator import Parts
from . import simplices
from .body import Body
from .simplices import Mesh


def in_region(mesh: Mesh, name: str, region: Any, x: Array, cells: Array) -> Array:
    """Tell which points, shape (d, ...) in the user's coordinates and in `cells`, lie in a region. None is the body."""
    subdomains = mesh.subdomains or {}
    if region is None:
        return cells >= 0
    if isinstance(region, str) and region in subdomains:
        return np.isin(cells, subdomains[region])
    if isinstance(region, str) and re.fullmatch(r"[\w -]+", region):
        raise InputError(
            f"{name} names the subdomain {region!r}, which the mesh lacks. {nearest_hint(region, subdomains)}"
        )
    inside = Coefficient(name, region, 0).sample(x)
    if not np.isin(inside, (0, 1)).all():
        raise InputError(f"{name} must be true or false at each point, like 'hypot(x, y) < 45'.")
    if not inside.any():
        raise InputError(f"{name} holds no cell of the mesh. Check its units and origin, or use a finer mesh.")
    return np.asarray(inside > 0)


def region_cells(body: Body, name: str, region: Any) -> Array:
    """Tell which cells have their centres in a region."""
    mesh = body.mesh
    return in_region(mesh, name, region, body.physical(mesh.p[:, mesh.t].mean(axis=1)), np.arange(mesh.nelements))


def interface(mesh: Mesh, parts: Parts) -> Array:
    """Return the facets between two subdomains."""
    subdomains = mesh.subdomains or {}
    for name in parts:
        if name not in subdomains:
            raise InputError(
                f"contact names the subdomain {name!r}, which the mesh lacks. {nearest_hint(name, subdomains)}"
            )
    first, second = (np.isin(mesh.f2t, subdomains[name]) for name in parts)
    return np.flatnonzero((first & ~second).any(axis=0) & (second & ~first).any(axis=0))


def interfaces(mesh: Mesh, contacts: Iterable[Parts]) -> Array:
    """Return the facets of all of some contacts."""
    return np.concatenate([np.zeros(0, dtype=int), *(interface(mesh, parts) for parts in contacts)])


def require_touching(mesh: Mesh, contacts: Iterable[Parts]) -> None:
    for parts in contacts:
        if not len(interface(mesh, parts)):
            raise InputError(
                f"contact names {parts[0]!r} and {parts[1]!r}, which do not touch. Name two subdomains that lie side "
                "by side, and mesh them as one body, with shared nodes and no gap."
            )
    facets = interfaces(mesh, contacts)
    if len(np.unique(facets)) < len(facets):
        raise InputError("Two entries of contact name the same interface, since subdomains overlap. Keep one of them.")


@dataclass(frozen=True, eq=False)
class Tile:
    """A box between two corners, shape (d,), which may be infinitely far. Tiles that touch share no point."""

    lower: Array
    upper: Array

    @classmethod
    def everywhere(cls, dim: int) -> "Tile":
        return cls(np.full(dim, -np.inf), np.full(dim, np.inf))

    def holds(self, points: Array) -> Array:
        """Shape (..., d) gives (...)."""
        return np.asarray(((points >= self.lower) & (points < self.upper)).all(axis=-1))

    def depth_of(self, points: Array, body: Array) -> Array:
        """Return how far points, shape (p, d), are within those sides that pass between a `body`'s, shape (n, d)."""
        lower = np.where(self.lower > body.min(axis=0), self.lower, -np.inf)
        upper = np.where(self.upper < body.max(axis=0), self.upper, np.inf)
        return np.asarray(np.minimum(points - lower, upper - points).min(axis=1))

    def widened(self, margin: float) -> "Tile":
        return Tile(self.lower - margin, self.upper + margin)


def part_of(mesh: Mesh, tile: Tile) -> tuple[Mesh, Array]:
    """Return the cells that reach into a tile, and which of their facets are on the mesh's boundary.

    The part has all the tags, though some may be empty.
    """
    corners = mesh.p.T[mesh.t.T]
    cells = np.flatnonzero(((corners.max(axis=1) >= tile.lower) & (corners.min(axis=1) <= tile.upper)).all(axis=1))
    vertices, numbers = np.unique(mesh.t.T[cells], return_inverse=True)
    part = simplices.make_mesh(mesh.p.T[vertices], numbers.reshape(len(cells), -1))
    if simplices.is_curved(mesh):
        middles = simplices.find_rows(simplices.edges(mesh).T, vertices[simplices.edges(part).T])
        part = simplices.with_points(part, mesh.p.T[np.r_[vertices, mesh.nvertices + middles]])
    facets = simplices.find_rows(mesh.facets.T, vertices[part.facets.T])

    def among(own: Array, tags: Any) -> dict[str, Array]:
        return {name: np.flatnonzero(np.isin(own, tagged)) for name, tagged in (tags or {}).items()}

    part = simplices.with_tags(part, among(cells, mesh.subdomains), among(facets, mesh.boundaries))
    return part, np.flatnonzero(np.isin(facets, mesh.boundary_facets()))
