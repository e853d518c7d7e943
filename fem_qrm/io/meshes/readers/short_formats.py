"""Readers for text formats that are plain lists: SU2 and FreeFEM."""

from pathlib import Path

import meshio

from ....base.errors import InputError
from ...text import rows_of_words
from ..listing import Listing

# SU2 uses VTK's numbers for its cells: dimension and nodes.
_SU2_CELLS = {3: (1, 2), 5: (2, 3), 9: (2, 4), 10: (3, 4), 12: (3, 8), 13: (3, 6), 14: (3, 5)}


def read_su2(path: Path) -> meshio.Mesh:
    listing, rows, dim, groups = Listing(), rows_of_words(path, "%"), 3, []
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
    rows, listing = rows_of_words(path, "#"), Listing()
    vertices, cells, facets = map(int, next(rows))
    listing.nodes = {number + 1: [float(word) for word in next(rows)[:-1]] for number in range(vertices)}
    for _ in range(cells + facets):
        *nodes, label = map(int, next(rows))
        listing.add(len(nodes) - 1, nodes, label)
    return listing.mesh()
