"""Keep Galerkin's method stable where a strong drift crosses the boundary.

Inside the body it needs no help, since the mesh resolves the solution. But the boundary layers are A/|b| thick.
"""

import numpy as np
from scipy import sparse
from skfem.helpers import dot, mul

from ..base.validation import Array
from ..elements import forms
from ..elements.quadrature import cell_heights, normal_diffusivity, quadrature_points
from ..elements.space import Space
from ..meshing.body import Body
from .walls import WallTerms


def inflow_exchange(space: Space, body: Body) -> Array:
    """Return, for each boundary facet, the part of the inward velocity that diffusion cannot match on this mesh.

    There the flux alone says nothing about what comes in, and flux + this * u takes its place (Danckwerts). That
    holds for any larger number too, so the largest serves for a current that changes.
    """
    return np.asarray(np.max([np.subtract(*_speeds(space, frozen)) for frozen in body.moments()], axis=0).clip(0))


def inward_speeds(space: Space, body: Body) -> Array:
    """Return the highest speed at which the current ever enters by each boundary facet."""
    return np.asarray(np.max([_speeds(space, frozen)[0] for frozen in body.moments()], axis=0))


def is_outflow(space: Space, body: Body) -> Array:
    """Tell for each boundary facet whether the current always leaves by it faster than diffusion can go back."""
    return np.asarray(np.max([np.add(*_speeds(space, frozen)) for frozen in body.moments()], axis=0) < 0)


def wall_layers(space: Space, body: Body, walls: WallTerms) -> sparse.csr_array | float:
    """Return diffusion along the drift, just enough to widen each wall's boundary layer to one cell."""
    inward, diffusive = _speeds(space, body)
    # A wall that lets the value be has no layer where the current leaves.
    layered = walls.known & ((inward > diffusive) | ((-inward > diffusive) & (walls.exchange > diffusive)))
    if not layered.any():
        return 0.0
    mesh = space.mesh
    touching = np.isin(mesh.t, mesh.facets[:, walls.facets[layered]]).sum(axis=0) > 0
    where = quadrature_points(space.cells)
    b = body.b(*where)
    speed = np.maximum(np.linalg.norm(b, axis=0), 1e-300)
    along = b / speed
    node_spacing = (body.dim * body.cell_measures[:, None]) ** (1 / body.dim) / space.degree
    lacking = (speed * node_spacing / 2 - dot(along, mul(body.A(*where), along))).clip(0) * touching[:, None]
    return forms.diffusion(space.cells, lacking * along[:, None] * along)


def _speeds(space: Space, body: Body) -> tuple[Array, Array]:
    """Return each boundary facet's inward velocity, and the speed at which its cell's Peclet number is 1."""
    facet_basis = space.facet_basis
    inward = dot(body.b(*quadrature_points(facet_basis)), facet_basis.normals)
    diffusive = 2 * space.degree * normal_diffusivity(facet_basis, body) / cell_heights(facet_basis, body)
    return inward.mean(axis=1), diffusive.mean(axis=1)
