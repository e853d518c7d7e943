"""Read the .node and .ele files of Triangle and TetGen, and their markers. meshio reads only the 3D kind."""

from pathlib import Path

import meshio
import numpy as np

from ....base.validation import Array
from ...files import existing_file
from ...text import read_text


def read_triangle(path: Path) -> meshio.Mesh:
    (_, dim, *extras), nodes = _table(path.with_suffix(".node"))
    (_, corners, *attributes), elements = _table(path.with_suffix(".ele"))
    if dim not in (2, 3) or nodes.shape[1] <= dim or elements.shape[1] <= dim + 1:
        raise meshio.ReadError(f"its rows are too short for a mesh in {dim}D, or that is not 2D or 3D")
    numbers = nodes[:, 0].astype(int)

    def renumbered(cells: Array) -> Array:
        order = np.argsort(numbers)
        found = order[np.searchsorted(numbers, cells.astype(int), sorter=order).clip(max=len(order) - 1)]
        return np.where(numbers[found] == cells, found, -1)

    cells = [("triangle" if dim == 2 else "tetra", renumbered(elements[:, 1 : dim + 2]))]
    tags = [elements[:, corners + 1] if any(attributes) else np.full(len(elements), np.nan)]
    node_sets = {}
    if (marked := _marked_facets(path, dim)) is not None:
        facets, markers = marked
        cells.append(("line" if dim == 2 else "triangle", renumbered(facets[markers != 0])))
        tags.append(markers[markers != 0])
    elif any(extras[1:]) and nodes.shape[1] > dim + 1:
        markers = nodes[:, -1].astype(int)
        node_sets = {str(marker): np.flatnonzero(markers == marker) for marker in np.unique(markers) if marker}
    info = {"has_one_marker_a_node": bool(node_sets)}
    return meshio.Mesh(nodes[:, 1 : dim + 1], cells, cell_data={"tetgen:ref": tags}, point_sets=node_sets, info=info)


def _marked_facets(path: Path, dim: int) -> tuple[Array, Array] | None:
    """Return the corners and the markers of the facets, from the first file that has them."""
    listed, outline, tables = path.with_suffix(".edge" if dim == 2 else ".face"), path.with_suffix(".poly"), []
    if listed.is_file():
        tables.append(_table(listed))
    # The outline that Triangle writes refers to the mesh's nodes. One with nodes of its own is its input.
    if dim == 2 and outline.is_file() and (lines := _lines(outline))[0].split()[0] == "0":
        tables.append(_rows(outline, lines[1 : 2 + int(lines[1].split()[0])]))
    for (_, *has_markers), rows in tables:
        if any(has_markers) and (spare := rows.shape[1] - dim - 1) > 0:
            # TetGen may put three midpoints before the marker, and two neighbours after it.
            return rows[:, 1 : dim + 1], rows[:, dim + 1 + 3 * (spare > 3)]
    return None


def _table(path: Path) -> tuple[list[int], Array]:
    return _rows(path, _lines(path))


def _lines(path: Path) -> list[str]:
    return [kept for line in read_text(existing_file(path)).split("\n") if (kept := line.partition("#")[0].strip())]


def _rows(path: Path, lines: list[str]) -> tuple[list[int], Array]:
    header = [int(word) for word in lines[0].split()]
    if len(lines) - 1 != header[0]:
        raise meshio.ReadError(f"{path.name} announces {header[0]} rows and has {len(lines) - 1}")
    return header, np.loadtxt(lines[1:], ndmin=2) if header[0] else np.zeros((0, 0))
