"""Where Cauchy data on a part of the boundary say little of f.

A solution that is continued from such data is stable only in Hoelder's sense, with the harmonic measure of that part
as the exponent. That measure is also the share of the heat from a point that first meets the boundary there.
"""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..base.errors import format_point
from ..base.validation import Array
from ..elements import forms
from ..elements.families.lagrange import P1
from ..elements.quadrature import quadrature_points
from ..elements.space import Space
from ..linalg.backends import general_solver
from ..models.reconstruction import SUPPORTED, Reconstruction
from ..planning.setup import Setup
from ..planning.tuning import SHORTEST_WINDOW


def harmonic_measure(setup: Setup) -> Array:
    """Return that of the facets with both value and flux, at the vertices of the mesh that is solved on.

    It is lowered where the window is too short for heat to reach those facets.
    """
    body = setup.body
    space = Space(body.mesh, P1, body.frame)
    where = quadrature_points(space.cells)
    b = body.b(*where)
    # Followed from where it starts, heat obeys the equation with the current reversed.
    K = forms.diffusion(space.cells, body.A(*where)) + forms.transport(space.cells, b, np.zeros(1))
    K = _monotone(K) if b.any() else K
    corners = body.mesh.facets[:, body.boundary]
    watched = np.bincount(corners[:, setup.has_cauchy_data].ravel(), minlength=space.size)
    touching = np.bincount(corners.ravel(), minlength=space.size)
    measure = watched / np.maximum(touching, 1)
    inner = touching == 0
    if inner.any():
        solve = general_solver(K[inner][:, inner], space.points[inner])
        measure[inner] = solve(-(K[inner] @ measure))
    length, scales = setup.window.length, setup.scales
    reach = np.sqrt(scales.diffusivities[1] * length / SHORTEST_WINDOW) + scales.speed * length
    distance = KDTree(space.points[watched > 0]).query(space.points)[0]
    return np.asarray(np.minimum(measure.clip(0, 1), SUPPORTED * reach / distance.clip(1e-12)))


def unsupported(result: Reconstruction) -> str:
    """Say how much of the body the data do not support, and where."""
    assert result.harmonic_measure is not None
    space = Space(result.space.mesh, P1, result.frame)
    volumes = space.lumped_mass * ~result.is_supported(None)
    middle = space.points[result.harmonic_measure.argmin()]
    if volumes.any():
        distances = np.linalg.norm(space.points - np.average(space.points, axis=0, weights=volumes), axis=1)
        middle = space.points[np.where(volumes > 0, distances, np.inf).argmin()]
    place = result.frame.physical(middle).round(2 - int(np.floor(np.log10(result.frame.length)))) + 0.0
    return (
        f"The Cauchy data cover only a part of the boundary, so f is unsupported in "
        f"{max(volumes.sum() / space.lumped_mass.sum(), 0.01):.0%} of the body, around "
        f"{format_point(place)}. A source there comes out too low, and false ones may appear. The plot "
        "hatches that region, and supported() tests points. model='corrected' gives error bars instead."
    )


def _monotone(K: sparse.csr_array) -> sparse.csr_array:
    """Add the least diffusion along each edge that keeps a strong current from causing wiggles."""
    added = K.maximum(K.T).maximum(0)
    added = added - sparse.diags_array(added.diagonal())
    return sparse.csr_array(K - added + sparse.diags_array(added.sum(axis=1)))
