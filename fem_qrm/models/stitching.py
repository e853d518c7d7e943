"""Join the reconstructions of a body's pieces. Each speaks for the nodes in its own tile."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..base.validation import Array
from ..elements.families.registry import FAMILIES
from ..elements.space import Space
from ..forward.driven import spanning_functions
from ..forward.time_grid import Tabulated, TimeGrid
from ..meshing.body import Body
from ..meshing.embedding import embedding_of
from ..meshing.regions import Tile
from ..meshing.simplices import Mesh, is_curved
from ..planning.settings import Settings
from ..problem.walls import common_level, exchanges
from .fit.residuals import Residuals
from .iteration import Iteration
from .quantities import with_capacity
from .reconstruction import Origin, Reconstruction
from .spread import Components, Spread, covariance_root

# A cell may be this many times the size of a piece's. Bending changes sizes a little.
_ALIKE = 1.05
# Levels that differ by less than this share of the range of f are one.
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class _Placed:
    """A piece in the whole space. It `owns` some nodes, shape (n,), at which `probes`, shape (n, its n), evaluates."""

    found: Reconstruction
    owns: Array
    probes: sparse.csr_array

    @classmethod
    def on(cls, space: Space, tile: Tile, found: Reconstruction) -> "_Placed":
        points = space.frame.physical(space.points)
        owns = tile.holds(points)
        own_probes = found.space.probes(found.frame.scaled(points[owns]))[0]
        return cls(found, owns, sparse.csr_array(sparse.eye_array(space.size, format="csc")[:, owns] @ own_probes))


def stitched(origin: Origin, given: Mesh, halvings: int) -> Reconstruction:
    """Return the whole of an origin's pieces, which were cut from a `given` mesh after some `halvings` of its edges.

    It has no verdict yet.
    """
    assert origin.body is not None
    founds = [found for _, found in origin.pieces]
    refine = halvings + min(found.settings["refine"] for found in founds)
    even = origin.body.refined(refine)
    body = _as_fine_as(origin.pieces, even).bent()
    element = max(found.space.name for found in founds)
    space = Space.on(body, FAMILIES[element])
    pieces = [_Placed.on(space, tile, found) for tile, found in origin.pieces]
    f_std = np.sum([piece.probes @ piece.found.f_std for piece in pieces], axis=0)
    background, shares = _background(pieces, space, f_std, origin.settings)
    levels = np.sum([piece.owns * (piece.found.background - background) for piece in pieces], axis=0)
    basis, coefficients = _state(pieces, levels)
    spread = _spread(pieces, shares)
    spots = [spot for tile, found in origin.pieces for spot in found.spots if tile.holds(spot.position.value)]
    strongest = max(founds, key=lambda found: np.abs(found.f).max())
    mesh = space.mesh
    data = origin.data
    whole = Reconstruction(
        frame=body.frame,
        space=space.bare,
        start=strongest.start,
        basis=basis,
        background=background,
        coefficients=coefficients,
        f=levels + sum(piece.probes @ piece.found.f for piece in pieces),
        sensors=data.points,
        settings=strongest.settings
        | {"element": element, "refine": refine, "background": background}
        | ({} if origin.settings.lag is None else {"lag": origin.settings.lag.tolist()}),
        sizes=strongest.sizes
        | {"vertices": int(mesh.nvertices), "cells": int(mesh.nelements), "sensors": len(data.points)}
        | {"unknowns": sum(found.sizes["unknowns"] for found in founds), "pieces": len(pieces)},
        misfits=strongest.misfits,
        residuals=_residuals(origin),
        f_std=f_std,
        spread=spread,
        noise=largest_of([found.noise for found in founds]),
        spots=tuple(sorted(spots, key=lambda spot: -abs(spot.amount.value))),
        iteration=least_settled(founds),
        resolution=strongest.resolution,
        origin=origin,
        embedding=embedding_of(given),
        is_bent=is_curved(mesh) and not is_curved(given),
        given_cells=given.t.T if mesh.nelements > even.mesh.nelements else None,
        units=data.units,
        epoch=data.epoch,
    )
    return with_capacity(whole, origin.operator, np.zeros((0, 0)))


def _residuals(origin: Origin) -> Residuals:
    points = origin.data.points
    parts = [
        (np.flatnonzero(tile.holds(points)), found.residuals.only(tile.holds(found.sensors), slice(None)))
        for tile, found in origin.pieces
        if found.residuals
    ]
    return Residuals.joined(len(points), parts)


def _background(pieces: Sequence[_Placed], space: Space, std: Array, settings: Settings) -> tuple[float, Array]:
    """Return the given level if any piece took it, or else that on which most of the body lies. Also mark whose it is.

    Another piece's level may be the top of a broad source.
    """
    levels = np.array([piece.found.background for piece in pieces])
    ambient = common_level(filter(exchanges, settings.walls.values()), pieces[0].found.start)
    f = np.sum([piece.probes @ (piece.found.f + piece.found.background) for piece in pieces], axis=0)
    for given in (settings.background, ambient):
        if given is not None and np.abs(levels - given).min() <= _NEGLIGIBLE * np.ptp(f):
            return given, np.zeros(len(pieces))
    # As in a whole body, f is flattest where the geometric mean of its expected squared departure is least.
    flattest = (np.log((f - levels[:, None]) ** 2 + std**2 + 1e-300) @ space.lumped_mass).argmin()
    return float(levels[flattest]), np.eye(len(pieces))[flattest]


def _as_fine_as(pieces: Sequence[tuple[Tile, Reconstruction]], body: Body) -> Body:
    centres, sizes = [], []
    for tile, found in pieces:
        mesh = found.space.mesh
        middles = found.frame.physical(mesh.p.T[mesh.t].mean(axis=0))
        own_sizes = Body(mesh, found.frame, body.operator).cell_sizes * found.frame.length / body.frame.length
        centres.append(body.frame.scaled(middles[tile.holds(middles)]))
        sizes.append(own_sizes[tile.holds(middles)])
    tree = KDTree(np.vstack(centres))
    allowed = _ALIKE * np.concatenate(sizes)
    return body.graded(lambda middles, _: allowed[tree.query(middles)[1]])


def _state(pieces: Sequence[_Placed], levels: Array) -> tuple[Tabulated, Array]:
    """Return functions of time that span those of all the pieces, and the coefficients of the state in them."""
    bases = [piece.found.basis for piece in pieces if isinstance(piece.found.basis, Tabulated)]
    grid = TimeGrid(np.unique(np.concatenate([basis.grid.nodes for basis in bases])))
    functions = [basis(grid.nodes) for basis in bases]
    # Each counts for as much as it adds to the state.
    sized = [one * np.abs(piece.found.coefficients).max(axis=0) for one, piece in zip(functions, pieces, strict=True)]
    U = spanning_functions(np.hstack(sized))
    coefficients = sum(
        piece.probes @ (piece.found.coefficients @ (own.T @ U)) for own, piece in zip(functions, pieces, strict=True)
    )
    return Tabulated(grid, np.column_stack([U, np.ones(len(U))])), np.column_stack([coefficients, levels])


def _spread(pieces: Sequence[_Placed], shares: Array) -> Spread:
    """Take the pieces as independent Gaussians. The background moves with theirs by some `shares`."""
    functions, roots, of_levels = [], [], []
    detail = np.zeros(len(pieces[0].owns))
    for piece in pieces:
        spread = piece.found.spread
        assert spread is not None and spread.covariance is not None
        splines = sparse.csc_array(piece.probes @ spread.splines)
        in_tile = np.flatnonzero(np.diff(splines.indptr))
        kept = np.r_[in_tile, -1]
        root = covariance_root(spread.covariance[np.ix_(kept, kept)])
        functions.append(splines[:, in_tile])
        roots.append(root[:, :-1])
        of_levels.append(root[:, -1:])
        detail += (piece.probes @ spread.detail).clip(0)
    # Each piece's level becomes its departure from the background, and the background comes last.
    to_background = np.column_stack([np.eye(len(pieces)) - shares[:, None], shares])
    levels = sparse.csr_array(np.column_stack([*(piece.owns for piece in pieces), np.ones(len(detail))]))
    root = sparse.hstack([sparse.block_diag(roots), sparse.block_diag(of_levels) @ to_background], format="csr")
    return Spread(
        sparse.csr_array(sparse.hstack([*functions, levels])),
        None,
        detail,
        Components.single(root.shape[1]),
        known_root=sparse.csr_array(root),
    )


def least_settled(founds: Sequence[Reconstruction]) -> Iteration:
    """Return an iteration that failed, or else the longest."""
    return max((found.iteration for found in founds), key=lambda one: (bool(one.trouble), len(one.changes)))


def largest_of(tables: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """Return the largest entry by each name."""
    return {name: max(table.get(name, 0.0) for table in tables) for table in tables for name in table}
