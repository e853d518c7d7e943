"""Readers for text formats that are plain lists: SU2, FreeFEM and COMSOL."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import meshio

from ...base.errors import InputError
from ..text import read_text
from .listing import Listing

# SU2 uses VTK's numbers for its cells: dimension and nodes.
_SU2_CELLS = {3: (1, 2), 5: (2, 3), 9: (2, 4), 10: (3, 4), 12: (3, 8), 13: (3, 6), 14: (3, 5)}
# COMSOL lists nodes in lexical order. Its second-order simplices keep their curve, and other cells their corners.
_COMSOL_CELLS = {
    "edg": (1, [0, 1]),
    "tri": (2, [0, 1, 2]),
    "tri2": (2, [0, 1, 2, 3, 5, 4]),
    "quad": (2, [0, 1, 3, 2]),
    "tet": (3, [0, 1, 2, 3]),
    "tet2": (3, [0, 1, 2, 3, 4, 6, 5, 7, 8, 9]),
    "pyr": (3, [0, 1, 3, 2, 4]),
    "prism": (3, [0, 1, 2, 3, 4, 5]),
    "hex": (3, [0, 1, 3, 2, 4, 5, 7, 6]),
}


def _rows(path: Path, comment: str) -> Iterator[list[str]]:
    return (
        words
        for line in read_text(path).split("\n")
        if (words := line.partition(comment)[0].replace("=", "= ").split())
    )


def read_su2(path: Path) -> meshio.Mesh:
    listing, rows, dim, groups = Listing(), _rows(path, "%"), 3, []
    for key, *rest in rows:
        if key == "NZONE=" and int(rest[0]) > 1:
            raise InputError("It has several zones, each a mesh of its own. Export one zone.")
        if key == "NDIME=":
            dim = int(rest[0])
        elif key == "MARKER_TAG=":
            groups = [" ".join(rest)]
        elif key == "NPOIN=":
            listing.nodes = {number: [float(word) for word in next(rows)[:dim]] for number in range(int(rest[0]))}
        elif key in ("NELEM=", "MARKER_ELEMS="):
            for _ in range(int(rest[0])):
                kind, *nodes = map(int, next(rows))
                cell_dim, count = _SU2_CELLS[kind]
                listing.add(cell_dim, nodes[:count], *(groups if key == "MARKER_ELEMS=" else []))
    mesh = listing.mesh()
    # A marker also goes by its place in the file, which released programs may use.
    mesh.cell_sets = {str(place): members for place, members in enumerate(mesh.cell_sets.values(), 1)} | mesh.cell_sets
    return mesh


def read_freefem(path: Path) -> meshio.Mesh:
    """Read what savemesh writes to a .msh file: counts, and then vertices, cells and facets, each with a label."""
    rows, listing = _rows(path, "#"), Listing()
    vertices, cells, facets = map(int, next(rows))
    listing.nodes = {number + 1: [float(word) for word in next(rows)[:-1]] for number in range(vertices)}
    for _ in range(cells + facets):
        *nodes, label = map(int, next(rows))
        listing.add(len(nodes) - 1, nodes, label)
    return listing.mesh()


def read_comsol(path: Path) -> meshio.Mesh:
    """Read the first mesh of a .mphtxt file, with the numbers that COMSOL shows and any named selections."""
    rows, listing = _rows(path, "#"), Listing()

    def number() -> int:
        return int(next(rows)[0])

    if not any(row[-1] == "Mesh" for row in rows):
        raise InputError(
            "This COMSOL file holds a geometry and no mesh. Build the mesh, and export it from the Mesh node."
        )
    version, space_dim, count, first = number(), number(), number(), number()
    listing.nodes = {first + row: [float(word) for word in next(rows)] for row in range(count)}
    entities = defaultdict(list)
    for _ in range(number()):
        name, _ = next(rows)[-1], number()
        elements = [[int(word) for word in next(rows)] for _ in range(number())]
        # Early versions have parameters before the entities, and their neighbours after.
        for _ in range([number(), number()][1] if version < 4 else 0):
            next(rows)
        owners = [number() for _ in range(number())]
        for _ in range(number() if version < 4 else 0):
            next(rows)
        if name != "vtx":
            dim, order = _COMSOL_CELLS.get(name) or _COMSOL_CELLS[name.removesuffix("2")]
            for row, nodes in enumerate(elements):
                element = listing.add(dim, [nodes[place] for place in order])
                if owners:
                    entities[dim, owners[row]].append(element)
                    # Boundaries count from 0 in the file, and from 1 on the screen.
                    listing.tag(element, owners[row] + (dim < space_dim))
    for words in rows:
        if words[-1] == "Selection":
            _, label, _, dim = next(rows), " ".join(next(rows)[1:]), next(rows), number()
            for owner in [number() for _ in range(number())]:
                for element in entities[dim, owner]:
                    listing.tag(element, label)
    return listing.mesh()
