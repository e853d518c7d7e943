"""Read the mesh in an Abaqus input file.

meshio's reader knows no heat-transfer elements, keeps only the last block of nodes, ignores where an instance
is placed, and gives element sets to the wrong blocks.
"""

import math
import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import meshio
import numpy as np
from scipy.spatial.transform import Rotation

from ....base import limits
from ....base.errors import InputError
from ....meshing.intake.cells import family
from ...files import included_file
from ...text import read_text
from ..listing import CELL_TYPES, Listing

_TYPES = (
    (r"(?:D?C|DCC|AC)3D(\d+)", CELL_TYPES[3]),
    (r"(?:DC2D|DCC2D|AC2D|D?C?CAX|CGAX|ACAX|CPS|CPEG?|DS|S|STRI|M3D|R3D|SFM3D)(\d)", CELL_TYPES[2]),
    (r"(?:T[23]D|DC1D|DCC1D|R2D)(\d)", CELL_TYPES[1]),
)
# The corners of faces S1, S2, ...
_FACES = {
    "triangle": ["01", "12", "20"],
    "quad": ["01", "12", "23", "30"],
    "tetra": ["012", "031", "132", "230"],
    "wedge": ["012", "354", "0341", "1452", "2530"],
    "hexahedron": ["0123", "4765", "0451", "1562", "2673", "3740"],
}
_OPTION = re.compile(r"(?i)[a-z][\w ]*=|(generate|internal|unsorted) *(,|$)")

_Rows = list[list[str]]
# A node or an element: the name of its instance, and its number there.
_Member = tuple[str, int]


@dataclass
class _Part:
    """Nodes and elements under one numbering, with sets. Names are kept in lower case, as Abaqus ignores case."""

    name: str = ""
    nodes: dict[int, list[float]] = field(default_factory=dict)
    elements: dict[int, tuple[str, list[int]]] = field(default_factory=dict)
    sets: dict[tuple[str, str], list[_Member]] = field(default_factory=lambda: defaultdict(list))
    faces: list[tuple[str, _Member, str]] = field(default_factory=list)

    def instance(self, name: str) -> "_Part":
        sets = defaultdict(list, {key: [(name, number) for _, number in members] for key, members in self.sets.items()})
        faces = [(surface, (name, number), side) for surface, (_, number), side in self.faces]
        return _Part(name, dict(self.nodes), dict(self.elements), sets, faces)


def read_abaqus(path: Path) -> meshio.Mesh:
    templates: dict[str, _Part] = {}
    assembly = part = _Part()
    placed, spelling, hidden = {"": assembly}, dict[str, str](), set[str]()
    placement: _Rows = []
    is_tied = is_axisymmetric = False
    sections = list(_sections(path, 0))
    if len(sections) == 1:
        raise InputError("It has no Abaqus keyword, such as *NODE. If it is AVS UCD with several steps, export VTU.")
    defined = {kind: _numbers_defined(sections, keyword) for kind, keyword in (("nset", "node"), ("elset", "element"))}
    for keyword, options, rows in sections:
        for option in ("nset", "elset", "material", "name"):
            if name := options.get(option):
                spelling.setdefault(name.lower(), name)
                hidden |= {name.lower()} if "internal" in options else set()
        if keyword == "part":
            part = templates[options["name"].lower()] = _Part(options["name"].lower())
        elif keyword == "instance":
            part = templates[options["part"].lower()].instance(options["name"].lower())
            placed[part.name], placement = part, rows
            limits.refuse_past(limits.CELLS, sum(len(one.elements) for one in placed.values()), "cells", "Export less.")
        elif keyword in ("endpart", "endinstance"):
            _place(part, placement)
            part, placement = assembly, []
        elif keyword in ("system", "ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy") and rows:
            raise InputError(f"*{keyword.upper()} is not supported. Export a flat file that lists every node.")
        elif keyword == "surface":
            is_by_node = options.get("type", "element").lower() == "node"
            for row in rows:
                members = _members(placed, part, "nset" if is_by_node else "elset", row[0])
                if is_by_node:
                    key = "nset", options["name"].lower()
                    part.sets[key] = list({*part.sets[key], *members})
                elif len(row) > 1:
                    part.faces += [(options["name"].lower(), member, row[1].upper()) for member in members]
        elif keyword.endswith("section") and "material" in options and "elset" in options:
            part.sets["material", options["material"].lower()] += _members(placed, part, "elset", options["elset"])
        elif keyword in ("node", "element", "nset", "elset"):
            _add(placed, part, keyword, options, rows, defined)
        is_tied |= keyword == "tie"
        is_axisymmetric |= keyword == "element" and "AX" in options["type"].upper()
    parts = list(placed.values()) + (list(templates.values()) if len(placed) == 1 else [])
    mesh = _joined(parts, {key: name for key, name in spelling.items() if key not in hidden})
    mesh.info = {"tied": is_tied, "axisymmetric": is_axisymmetric}
    return mesh


def _members(placed: dict[str, _Part], part: _Part, kind: str, entry: str) -> list[_Member]:
    """Look up a number or a set's name, either of which may have an instance's name and a dot before it."""
    owner, _, rest = (entry := entry.replace('"', "").lower()).rpartition(".")
    if owner in placed and owner and (kind, entry) not in part.sets:
        part, entry = placed[owner], rest
    return [(part.name, int(entry))] if entry.isdigit() else list(part.sets.get((kind, entry), []))


def _sections(path: Path, depth: int) -> Iterator[tuple[str, dict[str, str], _Rows]]:
    keyword, options = "", dict[str, str]()
    rows: _Rows = []
    for line in _lines(path, depth):
        if line.startswith("*"):
            yield keyword, options, rows
            keyword, options, rows = *_keyword(line), []
        else:
            rows.append([cell.strip().strip('"') for cell in line.rstrip(", ").split(",")])
    yield keyword, options, rows


def _lines(path: Path, depth: int) -> Iterator[str]:
    if depth > 8:
        raise InputError("Its *INCLUDE files include each other. Export a flat file.")
    for line in _whole_lines(read_text(path)):
        keyword, options = _keyword(line) if line.startswith("*") else ("", {})
        if keyword != "include":
            yield line
        if keyword in ("include", "node", "element", "nset", "elset") and "input" in options:
            yield from _lines(included_file(path, options["input"]), depth + 1)


def _whole_lines(text: str) -> list[str]:
    """Drop blank lines and comments. A keyword's options go on in the next line after a comma."""
    lines: list[str] = []
    for line in map(str.strip, text.split("\n")):
        if not line or line.startswith("**"):
            continue
        if lines and lines[-1].startswith("*") and lines[-1].endswith(",") and _OPTION.match(line):
            lines[-1] += line
        else:
            lines.append(line)
    return lines


def _keyword(line: str) -> tuple[str, dict[str, str]]:
    keyword, *options = line[1:].split(",")
    pairs = (option.partition("=") for option in options)
    return "".join(keyword.lower().split()), {key.strip().lower(): value.strip().strip('"') for key, _, value in pairs}


def _numbers_defined(sections: list[tuple[str, dict[str, str], _Rows]], wanted: str) -> list[int]:
    """Return, in order, the numbers that may be those of nodes or of elements, in any part."""
    firsts = {row[0] for keyword, _, rows in sections if keyword == wanted for row in rows}
    return sorted(int(first) for first in firsts if first.isdecimal())


def _add(
    placed: dict[str, _Part],
    part: _Part,
    keyword: str,
    options: dict[str, str],
    rows: _Rows,
    defined: dict[str, list[int]],
) -> None:
    kind = "nset" if keyword in ("node", "nset") else "elset"
    owner = placed.get(options.get("instance", "\0").lower(), part)
    numbers: list[int] = []
    members: list[_Member] = []
    if keyword == "node":
        if options.get("system", "r").lower() != "r":
            raise InputError("Its nodes are in cylindrical or spherical coordinates. Export Cartesian ones.")
        for row in rows:
            numbers.append(int(row[0]))
            part.nodes[numbers[-1]] = ([float(x.lower().replace("d", "e") or 0) for x in row[1:]] + [0.0] * 2)[:3]
    elif keyword == "element":
        name, count = _cell_type(options["type"].upper())
        for number, *nodes in (
            np.array([cell for row in rows for cell in row], dtype=int).reshape(-1, count + 1).tolist()
        ):
            part.elements[number] = (name, nodes)
            numbers.append(number)
    elif "generate" in options:
        for first, last, step in ((int(row[0]), int(row[1]), int((row + ["1"])[2])) for row in rows):
            # A range may be far longer than the mesh is large.
            spanned = defined[kind][bisect_left(defined[kind], first) : bisect_right(defined[kind], last)]
            numbers += [number for number in spanned if (number - first) % step == 0]
    else:
        for cell in (cell for row in rows for cell in row if cell):
            members += _members(placed, owner, kind, cell) or _members(placed, part, kind, cell)
    if kind in options:
        key = kind, options[kind].lower()
        part.sets[key] = list({*part.sets[key], *members, *((owner.name, number) for number in numbers)})


def _cell_type(name: str) -> tuple[str, int]:
    for pattern, kinds in _TYPES:
        if (found := re.match(pattern, name)) and int(found[1]) in kinds:
            return kinds[int(found[1])], int(found[1])
    if found := re.match(r"B[23]([12])", name):
        return CELL_TYPES[1][int(found[1]) + 1], int(found[1]) + 1
    raise InputError(f"The element type {name} is not known. Export continuum or heat-transfer elements.")


def _place(part: _Part, rows: _Rows) -> None:
    """Apply an instance's translation, and then its rotation about the line from one point to another."""
    for row in rows:
        numbers, points = np.array(row, dtype=float), np.array(list(part.nodes.values()))
        if len(numbers) == 7:
            axis = numbers[3:6] - numbers[:3]
            turn = Rotation.from_rotvec(axis / np.linalg.norm(axis) * np.radians(numbers[6]))
            points = turn.apply(points - numbers[:3]) + numbers[:3]
        else:
            points = points + np.r_[numbers, 0, 0][:3]
        part.nodes = dict(zip(part.nodes, points.tolist(), strict=True))


def _ends_first(nodes: list[int], part: _Part) -> list[int]:
    """Abaqus lists a line's middle node second, and meshio writes it last. The ends are the farthest apart."""
    first, second, third = (part.nodes[node] for node in nodes)
    return [nodes[0], nodes[2], nodes[1]] if math.dist(first, third) > math.dist(first, second) else nodes


def _joined(parts: list[_Part], names: dict[str, str]) -> meshio.Mesh:
    listing, cells = Listing(), {}
    for part in parts:
        listing.nodes |= {(part.name, number): point for number, point in part.nodes.items()}
        for number, (kind, nodes) in part.elements.items():
            members = [(part.name, node) for node in (_ends_first(nodes, part) if kind == "line3" else nodes)]
            cells[part.name, number] = listing.add(family(kind, np.zeros(0))[1], members), members
    of_assembly = {key for _, key in parts[0].sets} | {key for key, *_ in parts[0].faces}

    def shown(part: _Part, key: str, kind: str) -> str:
        """A part's set gives way to the assembly's of the same name, and is then Instance.Set. Materials are global."""
        is_shadowed = part.name and key in of_assembly and kind != "material"
        return f"{names.get(part.name, part.name)}.{names[key]}" if is_shadowed else names[key]

    for part in parts:
        for (kind, key), members in part.sets.items():
            if key in names and kind == "nset":
                listing.node_sets[shown(part, key, kind)] += members
            for member in cells.keys() & members if key in names and kind != "nset" else ():
                listing.tag(cells[member][0], shown(part, key, kind))
        for key, member, side in part.faces:
            if member in cells and key in names and re.fullmatch(r"[SE]\d", side):
                (kind, _), own = cells[member]
                corners = [own[int(place)] for place in _FACES[kind.rstrip("0123456789")][int(side[1]) - 1]]
                listing.add(min(len(corners) - 1, 2), corners, shown(part, key, "surface"))
    return listing.mesh()
