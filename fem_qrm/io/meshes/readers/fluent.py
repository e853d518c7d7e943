"""Read a Fluent mesh that is saved as text, and the kind that meshio writes, as text or not."""

import re
from collections import defaultdict
from itertools import islice, pairwise
from pathlib import Path

import meshio
import numpy as np

from ....base.errors import InputError
from ...text import read_text
from ..listing import Listing

_NODES, _CELLS, _INTERIOR = "10", "12", 2
# By element type: meshio's name, and the number of corners.
_SHAPES = {
    1: ("triangle", 3),
    2: ("tetra", 4),
    3: ("quad", 4),
    4: ("hexahedron", 8),
    5: ("pyramid", 5),
    6: ("wedge", 6),
}
# By section: the type of its binary numbers.
_BINARY = {b"2010": "<f4", b"3010": "<f8", b"2012": "<i4", b"3012": "<i8"}


def read_fluent(path: Path) -> meshio.Mesh:
    """Cells are given by their faces. Each is cut into simplices from its lowest node, so that neighbours agree."""
    content = path.read_bytes()
    if re.search(rb"\([23]013 *\(", content):
        raise InputError(
            "This Fluent mesh is binary. Export it from Fluent as an ASCII .msh or .cas file, or convert it to VTU."
        )
    if re.search(rb"\([23]01[02] *\(", content):
        return _by_nodes(content)
    text = read_text(path)
    names = {int(zone): name for zone, name in re.findall(r"\((?:39|45)\s*\((\d+)\s+\S+\s+([^\s()]+)", text)}
    listing, zones = Listing(), []
    faces_of: dict[int, list[list[int]]] = defaultdict(list)
    for section, header, body in re.findall(r"\((1[023])\s*\(([\da-fA-F\s]+)\)\s*(?:\(([^()]*)\))?", text):
        zone, first, last, kind, *shape = [int(word, 16) for word in header.split()] + [0]
        name = names.get(zone, zone)
        if section == _NODES and zone:
            points = np.array(body.split(), dtype=float).reshape(last - first + 1, -1 if body.split() else 1)
            listing.nodes |= dict(enumerate(points.tolist(), first))
        elif section == _CELLS and zone:
            zones.append((range(first, last + 1), name))
        elif zone:
            numbers = (int(word, 16) for word in body.split())
            for _ in range(first, last + 1):
                nodes = list(islice(numbers, next(numbers) if shape[0] in (0, 5) else shape[0]))
                nodes = nodes[nodes.index(min(nodes)) :] + nodes[: nodes.index(min(nodes))]
                pieces = [nodes] if len(nodes) == 2 else [[nodes[0], *pair] for pair in pairwise(nodes[1:])]
                for cell in filter(None, (next(numbers), next(numbers))):
                    faces_of[cell] += pieces
                for piece in pieces if kind != _INTERIOR else ():
                    listing.add(len(piece) - 1, piece, name)
    for cell, faces in faces_of.items():
        apex, groups = min(map(min, faces)), [name for cells, name in zones if cell in cells]
        for face in faces:
            if apex not in face:
                listing.add(len(face), [apex, *face], *groups[-1:])
    return listing.mesh() if faces_of else _by_nodes(text.encode())


def _by_nodes(content: bytes) -> meshio.Mesh:
    """meshio lists each cell's nodes instead. Its own reader never returns from a file that ends early."""
    points, cells, starts = [], [], []
    for found in re.finditer(rb"\(((?:[23]0)?1[02]) *\(([\da-fA-F ]+)\)\s*\(\n?", content):
        _, first, last, _, kind = (int(word, 16) for word in found[2].split())
        is_nodes = found[1].endswith(_NODES.encode())
        name, width = ("", kind) if is_nodes else _SHAPES[kind]
        shape = last - first + 1, width
        if found[1] in _BINARY:
            rows = np.frombuffer(content, _BINARY[found[1]], shape[0] * width, found.end())
        else:
            words = content[found.end() : content.index(b")", found.end())].split()
            rows = np.array([float(word) if is_nodes else int(word, 16) for word in words])
        if is_nodes:
            points.append(rows.reshape(shape))
            starts.append(first)
        else:
            cells.append((name, rows.reshape(shape).astype(np.int64) - starts[0]))
    return meshio.Mesh(np.concatenate(points), cells)
