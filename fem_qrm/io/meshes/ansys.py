"""Read an Ansys archive (.cdb), and a Fluent mesh that is saved as text."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice, pairwise
from pathlib import Path

import meshio
import numpy as np

from ...base import limits
from ...base.errors import InputError
from ..text import read_text
from .listing import Listing

# Element numbers of plane, ring and shell cells, and of solids. The rest are contacts, surface effects and the like.
_PLANES = {13, 35, 42, 55, 77, 82, 182, 183, 222, 223, 292, 293}
_RINGS = {25, 75, 78, 83}
_SHEETS = _PLANES | _RINGS | {57, 63, 93, 131, 132, 181, 281}
_SOLIDS = {5, 45, 70, 87, 90, 92, 95, 98, 185, 186, 187, 225, 226, 227, 278, 279, 285, 291}
_FLUENT_ADVICE = "Export it from Fluent as an ASCII .msh or .cas file, or convert it to VTU."


def read_archive(path: Path) -> meshio.Mesh:
    listing, types, behaviours, elements = Listing(), {}, {}, {}
    lines = iter(read_text(path).split("\n"))
    for line in lines:
        command, *options = (word.strip() for word in line.partition("!")[0].upper().split(","))
        if command in ("ET", "ETBLOCK"):
            for number, element_name, *keyopts in [options] if command == "ET" else _block(lines, keeps_blanks=True):
                types[int(number)] = int(re.sub(r"\D", "", element_name))
                behaviours[int(number)] = keyopts[2:3]
        elif command.startswith("KEYO") and options[1:2] == ["3"]:
            # ALL, or a parameter, which may stand for any type.
            behaviours |= dict.fromkeys([int(options[0])] if options[0].isdigit() else types, options[2:3])
        elif command == "NBLOCK":
            for row in _block(lines):
                listing.nodes[int(row[0])] = [float(word) for word in row if not word.lstrip("-").isdigit()][:3]
        elif command == "EBLOCK" and options[1] == "SOLID":
            numbers = iter([int(word) for row in _block(lines) for word in row])
            for material in numbers:
                kind, *_, count, _, label = islice(numbers, 10)
                nodes = list(islice(numbers, count))
                if types[kind] in _SHEETS | _SOLIDS:
                    listing.is_axisymmetric |= _is_axisymmetric(types[kind], behaviours[kind])
                    dim = 2 if types[kind] in _SHEETS else 3
                    # Other shapes are bricks and quadrilaterals with repeated corners.
                    elements[label] = listing.add(dim, nodes[: 4 * (dim - 1)] if count in (8, 20) else nodes, material)
                elif types[kind] not in range(151, 179) and count > 3:
                    raise InputError(
                        f"This Ansys archive has elements of type {types[kind]}. Export thermal solids, or convert it "
                        "to VTU."
                    )
        elif command == "CMBLOCK":
            next(lines)
            members: list[int] = []
            while len(members) < int(options[2]):
                members += map(int, next(lines).split())
            # A negative entry ends a range.
            labels = [
                label
                for before, entry in pairwise([0, *members])
                for label in ([entry] if entry > 0 else range(before + 1, 1 - entry))
            ]
            name = line.split(",")[1].strip()
            if options[1] == "NODE":
                listing.node_sets[name] += labels
            for label in elements.keys() & labels if options[1] != "NODE" else ():
                listing.tag(elements[label], name)
    if not elements:
        raise InputError(
            "This Ansys file has no block of solid or plane elements. Export it with CDWRITE in blocked format."
        )
    return listing.mesh()


def _is_axisymmetric(element: int, keyopt_3: list[str]) -> bool:
    """For a plane element, KEYOPT(3) is 1 for a ring, or 6 for one with torsion."""
    return element in _RINGS or (element in _PLANES and bool(re.fullmatch(r"[16](\.0*)?", "".join(keyopt_3))))


def _block(lines: Iterator[str], keeps_blanks: bool = False) -> Iterator[list[str]]:
    """Yield the rows of a block, cut by the Fortran format on its first line."""
    widths = [
        int(width)
        for count, width in re.findall(r"(\d*)[iaeg](\d+)(?:\.\d+(?:e\d)?)?", next(lines).lower())
        for _ in range(int(count or 1))
    ]
    edges = np.cumsum([0, *widths]).tolist()
    for line in lines:
        if line.strip() == "-1" or line.upper().startswith("N,"):
            return
        yield [word for first, last in pairwise(edges) if (word := line[first:last].strip()) or keeps_blanks]


def read_fluent(path: Path) -> meshio.Mesh:
    """Cells are given by their faces. Each is cut into simplices from its lowest node, so that neighbours agree."""
    content = path.read_bytes()
    if re.search(rb"\((20|30)1[023] *\(", content):
        raise InputError(f"This Fluent mesh is binary. {_FLUENT_ADVICE}")
    text = read_text(path)
    names = {int(zone): name for zone, name in re.findall(r"\((?:39|45)\s*\((\d+)\s+\S+\s+([^\s()]+)", text)}
    listing = Listing()
    faces_of: dict[int, list[list[int]]] = defaultdict(list)
    zone_of: dict[int, object] = {}
    for section, header, body in re.findall(r"\((1[023])\s*\(([\da-fA-F\s]+)\)\s*(?:\(([^()]*)\))?", text):
        zone, first, last, kind, *shape = [int(word, 16) for word in header.split()] + [0]
        name = names.get(zone, zone)
        if section == "10" and zone:
            listing.nodes |= dict(
                enumerate(np.array(body.split(), dtype=float).reshape(last - first + 1, -1).tolist(), first)
            )
        elif section == "12" and zone:
            limits.refuse_past(limits.CELLS, last, "cells", "Use a coarser mesh.")
            zone_of |= dict.fromkeys(range(first, last + 1), name)
        elif zone:
            numbers = (int(word, 16) for word in body.split())
            for _ in range(first, last + 1):
                nodes = list(islice(numbers, next(numbers) if shape[0] in (0, 5) else shape[0]))
                nodes = nodes[nodes.index(min(nodes)) :] + nodes[: nodes.index(min(nodes))]
                pieces = [nodes] if len(nodes) == 2 else [[nodes[0], *pair] for pair in pairwise(nodes[1:])]
                for cell in filter(None, (next(numbers), next(numbers))):
                    faces_of[cell] += pieces
                for piece in pieces if kind != 2 else ():
                    listing.add(len(piece) - 1, piece, name)
    for cell, faces in faces_of.items():
        apex = min(map(min, faces))
        for face in faces:
            if apex not in face:
                listing.add(len(face), [apex, *face], *([zone_of[cell]] if cell in zone_of else []))
    if not faces_of:
        # Some writers list cells by their nodes instead.
        return meshio.ansys.read(str(path))
    return listing.mesh()
