"""Read a COMSOL text file (.mphtxt), with the numbers that COMSOL shows and any named selections."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import meshio
import numpy as np

from ....base.errors import InputError, warn
from ....base.validation import Array
from ....meshing.locate import Locator
from ...text import read_text, words_in
from ..listing import Listing

# COMSOL lists nodes in lexical order. Its second-order simplices keep their curve, and other cells their corners.
_CELLS = {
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
# The corners of a simplex within each cell: its first one, and the neighbours of that.
_FIRST_CORNER = {"quad": [0, 1, 2], "pyr": [0, 1, 2, 4], "hex": [0, 1, 2, 4]}


class _Object:
    """One mesh of a file. `entities` holds its elements by dimension and number, once it is in a listing."""

    def __init__(self, rows: Iterator[list[str]]) -> None:
        version, self.dim, count, first = (_number(rows) for _ in range(4))
        self._points = np.array([[float(word) for word in next(rows)] for _ in range(count)]).reshape(count, self.dim)
        self.entities: dict[tuple[int, int], list[tuple[str, int]]] = defaultdict(list)
        self._elements: list[tuple[int, list[int], int | None]] = []
        self._simplices: list[list[int]] = []
        for _ in range(_number(rows)):
            name, _ = next(rows)[-1], _number(rows)
            elements = [[int(word) - first for word in next(rows)] for _ in range(_number(rows))]
            # Early versions have parameters before the entities, and their neighbours after.
            if version < 4:
                next(rows)
                _skip_list(rows)
            owners = [_number(rows) for _ in range(_number(rows))]
            if version < 4:
                _skip_list(rows)
            if name.startswith("vtx"):
                continue
            dim, order = _CELLS.get(name) or _CELLS[name.removesuffix("2")]
            corner = _FIRST_CORNER.get(name.removesuffix("2"), range(dim + 1))
            for row, nodes in enumerate(elements):
                self._elements.append((dim, [nodes[place] for place in order], owners[row] if owners else None))
                if dim == self.dim:
                    self._simplices.append([nodes[place] for place in corner])

    def add_to(self, listing: Listing, name: str) -> None:
        listing.nodes |= {(name, node): point for node, point in enumerate(self._points.tolist())}
        for dim, nodes, owner in self._elements:
            element = listing.add(dim, [(name, node) for node in nodes])
            if owner is not None:
                self.entities[dim, owner].append(element)
                # Boundaries count from 0 in the file, and from 1 on the screen.
                listing.tag(element, owner + (dim < self.dim))

    @property
    def corners(self) -> Array:
        return self._points[np.array(self._simplices, dtype=int).reshape(-1, self.dim + 1)]

    def overlaps(self, other: "_Object") -> bool:
        if self.dim != other.dim or not self._simplices or not other._simplices:
            return False
        distances = Locator(self.corners).locate(other.corners.mean(axis=1), reach=0.0).distance
        return bool((distances < 1e-9 * np.ptp(self._points)).any())


def read_comsol(path: Path) -> meshio.Mesh:
    lines = iter(read_text(path).split("\n"))
    rows, listing = words_in(lines, "#"), Listing()
    next(rows)
    unread = [next(rows)[-1] for _ in range(_number(rows))]
    objects, loaded = dict[str, _Object](), list[str]()
    for words in rows:
        if words[-1] == "Mesh":
            found, name = _Object(rows), unread.pop(0) if unread else str(len(objects))
            if any(found.overlaps(objects[other]) or objects[other].overlaps(found) for other in loaded):
                warn(f"{path} holds several meshes of one body. {name!r} overlaps an earlier one, and is left out.")
            else:
                found.add_to(listing, name)
                loaded.append(name)
            objects[name] = found
        elif words[-1] == "Selection" and objects:
            del unread[:1]
            _, label, tag, dim = next(rows), _label(lines), next(rows)[-1], _number(rows)
            entities = objects.get(tag, list(objects.values())[-1]).entities
            for owner in [_number(rows) for _ in range(_number(rows))]:
                for element in entities[dim, owner]:
                    listing.tag(element, label)
    if not objects:
        raise InputError(
            "This COMSOL file holds a geometry and no mesh. Build the mesh, and export it from the Mesh node."
        )
    if len(loaded) > 1:
        warn(
            f"{path} holds {len(loaded)} meshes, which are loaded as one. Domains or boundaries of the same number "
            "share a tag."
        )
    return listing.mesh()


def _label(lines: Iterator[str]) -> str:
    """A text follows its length, so it may hold the sign that opens a comment."""
    line = next(line.strip() for line in lines if line.partition("#")[0].strip())
    length, _, rest = line.partition(" ")
    text, comment = rest[: int(length)], rest[int(length) :]
    return " ".join((text if re.match(r"\s*(#|$)", comment) else rest.partition("#")[0]).split())


def _number(rows: Iterator[list[str]]) -> int:
    return int(next(rows)[0])


def _skip_list(rows: Iterator[list[str]]) -> None:
    for _ in range(_number(rows)):
        next(rows)
