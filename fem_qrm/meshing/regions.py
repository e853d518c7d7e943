"""A part of a body, named by a subdomain, a formula or a function."""

import re
from typing import Any

import numpy as np

from ..base.errors import InputError, nearest_hint
from ..base.validation import Array
from ..problem.coefficient import Coefficient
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
