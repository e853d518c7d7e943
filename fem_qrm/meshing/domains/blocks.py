"""Shapes whose sides follow the axes."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from ...base.errors import InputError
from ...base.validation import Array, finite_number, point_array, positive_number
from .. import simplices
from ..simplices import Mesh
from .grids import divisions, edge_length, lattice

# By dimension: the tags at the two ends of each axis, and the cells along a side by default.
_SIDES = {
    1: [("left", "right")],
    2: [("left", "right"), ("bottom", "top")],
    3: [("left", "right"), ("front", "back"), ("bottom", "top")],
}
_CELLS_ALONG = {1: 100, 2: 24, 3: 10}
_FEWEST_IN_A_LAYER = 2


def interval(lower: float = 0.0, upper: float = 1.0, *, size: float | None = None) -> Mesh:
    """Mesh a rod, a slab, a borehole or a radius, with ends tagged ``left`` and ``right``.

    For uneven cells pass ``skfem.MeshLine(nodes)`` wherever a mesh is wanted. Its ends get the same tags.

    Parameters
    ----------
    lower, upper : float
    size : float, optional
        The cells' length. The default is 1/100 of the whole.

    Returns
    -------
    skfem.MeshLine1
    """
    return _grid(finite_number("lower", lower), finite_number("upper", upper), size, 1)


def rectangle(lower: Any = (0, 0), upper: Any = (1, 1), *, size: float | None = None) -> Mesh:
    """Mesh a rectangle, with sides tagged ``left``, ``right``, ``bottom`` and ``top``.

    Parameters
    ----------
    lower, upper : array_like, shape (2,)
        Opposite corners.
    size : float, optional
        Edge length. The default is 1/24 of the shorter side.

    Returns
    -------
    skfem.MeshTri1
    """
    return _grid(lower, upper, size, 2)


def box(lower: Any = (0, 0, 0), upper: Any = (1, 1, 1), *, size: float | None = None) -> Mesh:
    """Mesh a box, with faces tagged ``left``, ``right``, ``front``, ``back``, ``bottom`` and ``top``.

    Parameters
    ----------
    lower, upper : array_like, shape (3,)
        Opposite corners.
    size : float, optional
        Edge length. The default is 1/10 of the shortest side.

    Returns
    -------
    skfem.MeshTet1
    """
    return _grid(lower, upper, size, 3)


def layers(
    thicknesses: Any,
    *,
    width: float | None = None,
    depth: float | None = None,
    lower: Any = None,
    size: float | None = None,
) -> Mesh:
    """Mesh a stack of materials. Each becomes a subdomain, and their interfaces have nodes.

    Without a width the stack is 1D, and runs from ``left`` to ``right``: a wall, or under a symmetry a coated rod or
    ball, from the inside out. Otherwise it rises from ``bottom`` to ``top``, with the tags of a `rectangle` or a `box`.

    Parameters
    ----------
    thicknesses : dict, or list of (name, thickness)
        In order. A list may name a material more than once.
    width : float, optional
        The extent along x of a 2D or 3D stack.
    depth : float, optional
        The extent along y of a 3D stack.
    lower : float or array_like of shape (d,), optional
        The corner at which the first layer begins, such as the inner radius of a pipe. The default is the origin.
    size : float, optional
        Edge length. The default gives about as many cells as an `interval`, a square or a cube has. Each layer is at
        least two cells thick.

    Returns
    -------
    skfem.MeshLine1, skfem.MeshTri1 or skfem.MeshTet1
    """
    names, heights = _named_thicknesses(thicknesses)
    if width is None and depth is not None:
        raise InputError("depth is the second side of a 3D stack, so it needs a width. For a 2D one give only width.")
    across = [positive_number(name, side) for name, side in (("width", width), ("depth", depth)) if side is not None]
    dim = len(across) + 1
    corner = np.zeros(dim) if lower is None else point_array("lower", lower, dim)[0]
    # A stack is often thin, and cells sized by its height alone would be countless.
    mean_side = np.prod([*across, heights.sum()]) ** (1 / dim)
    size = edge_length(size, mean_side / _CELLS_ALONG[dim])

    interfaces = corner[-1] + np.r_[0, np.cumsum(heights)]
    counts = [max(divisions(height / size), _FEWEST_IN_A_LAYER) for height in heights]
    first_nodes = np.r_[0, np.cumsum(counts)]
    upward = np.interp(np.arange(first_nodes[-1] + 1), first_nodes, interfaces)
    sideways = [_even_nodes(low, low + side, size) for low, side in zip(corner[:-1], across, strict=True)]
    mesh = _with_sides([*sideways, upward])

    layer_of_cell = np.searchsorted(interfaces, mesh.p[-1, mesh.t].mean(axis=0)) - 1
    materials = np.array(names)[layer_of_cell]
    return simplices.with_tags(mesh, {name: np.flatnonzero(materials == name) for name in names}, {})


def _named_thicknesses(given: Any) -> tuple[list[str], Array]:
    pairs = list(given.items()) if isinstance(given, Mapping) else given
    if not (isinstance(pairs, list | tuple) and pairs and all(map(_is_named, pairs))):
        raise InputError(
            f"Layers are names with thicknesses, as in [['steel', 0.01], ['foam', 0.05]]; got {given!r:.80}."
        )
    heights = [positive_number(f"The thickness of {name!r}", height) for name, height in pairs]
    return [name for name, _ in pairs], np.array(heights)


def _is_named(pair: Any) -> bool:
    return isinstance(pair, list | tuple) and len(pair) == 2 and isinstance(pair[0], str)


def _grid(lower: Any, upper: Any, size: float | None, dim: int) -> Mesh:
    lower = point_array("lower", lower, dim)[0]
    upper = point_array("upper", upper, dim)[0]
    if (upper <= lower).any():
        raise InputError(f"upper must exceed lower along every axis, got {upper} and {lower}.")
    size = edge_length(size, (upper - lower).min() / _CELLS_ALONG[dim])
    return _with_sides([_even_nodes(low, high, size) for low, high in zip(lower, upper, strict=True)])


def _even_nodes(lower: float, upper: float, size: float) -> Array:
    return np.linspace(lower, upper, divisions((upper - lower) / size) + 1)


def _with_sides(axes: Sequence[Array]) -> Mesh:
    """Mesh the grid of some nodes along each axis, and tag its sides."""
    mesh = lattice(axes)
    rim = mesh.boundary_facets()
    boundaries = {"boundary": rim}
    for axis, end in product(range(len(axes)), (0, -1)):
        on_side = mesh.p[axis, mesh.facets[:, rim]] == axes[axis][end]
        boundaries[_SIDES[len(axes)][axis][end]] = rim[on_side.all(axis=0)]
    return simplices.with_tags(mesh, {}, boundaries)
