"""Cells of any kind and order, cut into simplices that fit together."""

import math
import re

import numpy as np

from ...base.errors import InputError
from ...base.validation import Array

# Dimension and number of corners, by meshio's name without its node count.
_FAMILIES = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}
_FACES = {
    "pyramid": [[0, 1, 2, 3], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
    "wedge": [[0, 1, 2], [3, 4, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    "hexahedron": [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]],
}
_TRIANGLE_EDGES = [(0, 1), (1, 2), (2, 0)]
_QUAD_EDGES = [(0, 1), (1, 2), (2, 3), (3, 0)]


def family(kind: str, nodes: Array) -> tuple[str, int]:
    """Return the family and dimension of a meshio cell type."""
    name = re.sub(r"\d+$", "", kind.lower().removeprefix("vtk_lagrange_"))
    name = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}.get(name, name)
    if name == "polygon" and np.ndim(nodes) == 2 and nodes.shape[1] in (3, 4):
        name = "triangle" if nodes.shape[1] == 3 else "quad"
    if name not in _FAMILIES:
        raise InputError(
            f"The mesh has cells of type {kind!r}. Export triangles, quadrilaterals, tetrahedra, "
            "hexahedra, prisms or pyramids."
        )
    return name, _FAMILIES[name][0]


def corner_count(name: str) -> int:
    """Return the number of corners in a family's cells."""
    return _FAMILIES[name][1]


def into_simplices(name: str, nodes: Array, points: Array | None = None) -> tuple[Array, Array]:
    """Return (simplices, the row of `nodes` each came from).

    Solids and their faces are all cut from their lowest-numbered corner, so neighbours agree.
    Quadrilaterals that are the cells of a plane mesh, with `points`, are cut along their better diagonal.
    """
    corners = nodes[:, : corner_count(name)]
    rows = np.arange(len(corners))
    if name == "quad":
        start = corners.argmin(axis=1) if points is None else _better_diagonal(points[corners])
        pieces, rows = np.vstack(_halves(corners, start)), np.tile(rows, 2)
    elif name in _FACES:
        triangles: list[Array] = []
        for face in _FACES[name]:
            part = corners[:, face]
            triangles += [part] if len(face) == 3 else _halves(part, part.argmin(axis=1))
        apex = corners.min(axis=1, keepdims=True)
        pieces = np.vstack([np.hstack([apex, triangle]) for triangle in triangles])
        rows = np.tile(rows, len(triangles))
    else:
        return corners, rows
    # This drops the faces that touch the apex, and what is left of collapsed corners.
    proper = (np.diff(np.sort(pieces, axis=1), axis=1) != 0).all(axis=1)
    order = np.argsort(rows[proper], kind="stable")
    return pieces[proper][order], rows[proper][order]


def _halves(quads: Array, start: Array) -> list[Array]:
    turned = np.take_along_axis(quads, (start[:, None] + np.arange(4)) % 4, axis=1)
    return [turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]]


def _better_diagonal(corners: Array) -> Array:
    """Start at the widest corner, which is the only right choice for a concave cell."""
    ahead, behind = np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners
    cross = ahead[..., 0] * behind[..., 1] - ahead[..., 1] * behind[..., 0]
    turn = np.sign(cross.sum(axis=1, keepdims=True))
    angles = np.arctan2(cross * turn, (ahead * behind).sum(axis=2)) % (2 * np.pi)
    return np.asarray((angles - 1e-4 * np.arange(4)).argmax(axis=1))


def edge_midpoints(kind: str, name: str, nodes: Array, points: Array) -> tuple[Array, Array] | None:
    """Return (corner pairs, the curved edges' middle points) of high-order cells, or None.

    Higher orders are reduced to the second. Only the corners of lines, hexahedra, prisms and pyramids are used.
    """
    count, corners = nodes.shape[1], corner_count(name)
    if count == corners or name in (*_FACES, "line"):
        return None
    if name == "tetra":
        order = next((p for p in range(2, 11) if math.comb(p + 3, 3) >= count), 10)
        gmsh_order = count > 10 and not kind.startswith("VTK")
        pairs = _TRIANGLE_EDGES + ([(3, 0), (3, 2), (3, 1)] if gmsh_order else [(0, 3), (1, 3), (2, 3)])
    elif name == "triangle":
        complete = [p for p in range(2, 11) if math.comb(p + 2, 2) == count]
        order, pairs = (complete[0] if complete else count // 3), _TRIANGLE_EDGES
    else:
        order = math.isqrt(count) - 1 if math.isqrt(count) ** 2 == count else count // 4
        pairs = [(0, 1), (1, 2), (3, 2), (0, 3)] if kind.startswith("VTK") else _QUAD_EDGES
    grid = np.linspace(0, 1, order + 1)
    weights = np.linalg.solve(np.vander(grid).T, np.vander([0.5], order + 1)[0])
    ends, middles = [], []
    for i, (first, second) in enumerate(pairs):
        along = nodes[:, [first, *range(corners + i * (order - 1), corners + (i + 1) * (order - 1)), second]]
        origin = points[along[:, 0]]
        ends.append(nodes[:, [first, second]])
        middles.append(origin + np.einsum("n,cnd->cd", weights, points[along] - origin[:, None]))
    return np.vstack(ends), np.vstack(middles)
