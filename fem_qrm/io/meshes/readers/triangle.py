"""Read the .node and .ele files of Triangle and TetGen. meshio reads only the 3D kind."""

from pathlib import Path

import meshio
import numpy as np

from ....base.validation import Array
from ...files import existing_file
from ...text import read_text


def read_triangle(path: Path) -> meshio.Mesh:
    (_, dim, *_), nodes = _table(path.with_suffix(".node"))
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
    facet_file = path.with_suffix(".edge" if dim == 2 else ".face")
    if facet_file.is_file():
        (_, *markers), facets = _table(facet_file)
        if any(markers) and facets.shape[1] == dim + 2:
            facets = facets[facets[:, -1] != 0]
            cells.append(("line" if dim == 2 else "triangle", renumbered(facets[:, 1:-1])))
            tags.append(facets[:, -1])
    return meshio.Mesh(nodes[:, 1 : dim + 1], cells, cell_data={"tetgen:ref": tags})


def _table(path: Path) -> tuple[list[int], Array]:
    lines = [kept for line in read_text(existing_file(path)).split("\n") if (kept := line.partition("#")[0].strip())]
    header = [int(word) for word in lines[0].split()]
    if len(lines) - 1 != header[0]:
        raise meshio.ReadError(f"{path.name} announces {header[0]} rows and has {len(lines) - 1}")
    return header, np.loadtxt(lines[1:], ndmin=2)
