"""Read the mesh in an Abaqus input file.

meshio's reader knows no heat-transfer elements, keeps only the last block of nodes, ignores where an instance
is placed, and gives element sets to the wrong blocks.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import meshio
import numpy as np
from scipy.spatial.transform import Rotation

from ...base import limits
from ...base.errors import InputError
from ..files import existing_file
from ..text import read_text

_SOLIDS = {4: "tetra", 10: "tetra10", 5: "pyramid", 6: "wedge", 15: "wedge15", 8: "hexahedron", 20: "hexahedron20"}
_SHEETS = {3: "triangle", 6: "triangle6", 4: "quad", 8: "quad8", 9: "quad9"}
_TYPES = (
    (r"(?:D?C|DCC|AC)3D(\d+)", _SOLIDS),
    (r"(?:DC2D|DCC2D|AC2D|CPS|CPEG?|DS|S|STRI|M3D|R3D|SFM3D)(\d)", _SHEETS),
    (r"(?:T[23]D|DC1D|DCC1D|R2D)(\d)", {2: "line", 3: "line3"}),
)
# The corners of faces S1, S2, ...
_FACES = {
    "triangle": ["01", "12", "20"],
    "quad": ["01", "12", "23", "30"],
    "tetra": ["012", "031", "132", "230"],
    "wedge": ["012", "354", "0341", "1452", "2530"],
    "hexahedron": ["0123", "4765", "0451", "1562", "2673", "3740"],
}

_Rows = list[list[str]]


@dataclass
class _Part:
    """Nodes, elements and sets under one numbering. Set names are kept in lower case, as Abaqus ignores case."""

    nodes: dict[int, list[float]] = field(default_factory=dict)
    elements: dict[int, tuple[str, list[int]]] = field(default_factory=dict)
    sets: dict[tuple[str, str], list[int]] = field(default_factory=lambda: defaultdict(list))
    faces: list[tuple[str, str, str]] = field(default_factory=list)


def read_abaqus(path: Path) -> meshio.Mesh:
    templates: dict[str, _Part] = {}
    loose = part = _Part()
    placed, spelling, hidden = {"": loose}, dict[str, str](), set[str]()
    placement: _Rows = []
    for keyword, options, rows in _sections(path, 0):
        target = placed.get(options.get("instance", "\0").lower(), part)
        for option in ("nset", "elset", "material", "name"):
            if name := options.get(option):
                spelling.setdefault(name.lower(), name)
                hidden |= {name.lower()} if "internal" in options else set()
        if keyword == "part":
            part = templates[options["name"].lower()] = _Part()
        elif keyword == "instance":
            source = templates[options["part"].lower()]
            sets = defaultdict(list, {key: list(members) for key, members in source.sets.items()})
            part, placement = _Part(dict(source.nodes), dict(source.elements), sets, list(source.faces)), rows
            placed[options["name"].lower()] = part
        elif keyword in ("endpart", "endinstance"):
            _place(part, placement)
            part, placement = loose, []
        elif keyword in ("system", "ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy") and rows:
            raise InputError(f"*{keyword.upper()} is not supported. Export a flat file that lists every node.")
        elif keyword == "surface" and options.get("type", "element").lower() == "element":
            part.faces += [(options["name"].lower(), row[0].lower(), row[1].upper()) for row in rows if len(row) > 1]
        elif keyword.endswith("section") and "material" in options and "elset" in options:
            part.sets["elset", options["material"].lower()] += list(part.sets["elset", options["elset"].lower()])
        elif keyword in ("node", "element", "nset", "elset"):
            _add(target, keyword, options, rows)
    parts = list(placed.values()) + (list(templates.values()) if len(placed) == 1 else [])
    return _joined(parts, loose, {key: name for key, name in spelling.items() if key not in hidden})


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
    for line in map(str.strip, read_text(path).split("\n")):
        if line.startswith("*") and not line.startswith("**") and _keyword(line)[0] == "include":
            yield from _lines(existing_file(path.parent / _keyword(line)[1]["input"]), depth + 1)
        elif line and not line.startswith("**"):
            yield line


def _keyword(line: str) -> tuple[str, dict[str, str]]:
    keyword, *options = line[1:].split(",")
    pairs = (option.partition("=") for option in options)
    return "".join(keyword.lower().split()), {key.strip().lower(): value.strip().strip('"') for key, _, value in pairs}


def _add(part: _Part, keyword: str, options: dict[str, str], rows: _Rows) -> None:
    kind, numbers = ("nset" if keyword in ("node", "nset") else "elset"), []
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
            limits.refuse_past(limits.CELLS, len(numbers) + (last - first) / step, "members of a set", "Check it.")
            numbers += range(first, last + 1, step)
    else:
        for cell in (cell for row in rows for cell in row if cell):
            numbers += [int(cell)] if cell.isdigit() else part.sets.get((kind, cell.lower()), [])
    if kind in options:
        key = kind, options[kind].lower()
        part.sets[key] = list({*part.sets[key], *numbers})


def _cell_type(name: str) -> tuple[str, int]:
    if "AX" in name:
        raise InputError(
            f"Its {name} elements are axisymmetric, and reading them as plane ones would change the physics. "
            "Revolve the part and export a 3D mesh."
        )
    for pattern, kinds in _TYPES:
        if (found := re.match(pattern, name)) and int(found[1]) in kinds:
            return kinds[int(found[1])], int(found[1])
    if re.match(r"B[23]1", name):
        return "line", 2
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


def _joined(parts: list[_Part], assembly: _Part, names: dict[str, str]) -> meshio.Mesh:
    points: list[list[float]] = []
    blocks: dict[str, list[list[int]]] = defaultdict(list)
    members: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    node_sets: dict[str, list[int]] = defaultdict(list)

    def add(kind: str, nodes: list[int]) -> tuple[str, int]:
        blocks[kind].append(nodes)
        return kind, len(blocks[kind]) - 1

    for part in parts:
        index = {number: len(points) + i for i, number in enumerate(part.nodes)}
        points += part.nodes.values()
        if any(node not in index for _, nodes in part.elements.values() for node in nodes):
            raise InputError("Its elements refer to nodes that it does not define. Export it again.")
        cells = {number: add(kind, [index[n] for n in nodes]) for number, (kind, nodes) in part.elements.items()}
        for (set_kind, key), numbers in part.sets.items():
            if key in names and set_kind == "nset":
                node_sets[names[key]] += [index[number] for number in numbers if number in index]
            elif key in names:
                for kind, row in (cells[number] for number in numbers if number in cells):
                    members[names[key]][kind].append(row)
        for key, elements, side in part.faces + (assembly.faces if part is not assembly else []):
            for number in [int(elements)] if elements.isdigit() else part.sets.get(("elset", elements), []):
                if number in cells and key in names and re.fullmatch(r"S\d", side):
                    kind, row = cells[number]
                    corners = [blocks[kind][row][int(i)] for i in _FACES[kind.rstrip("0123456789")][int(side[1]) - 1]]
                    kind, row = add({2: "line", 3: "triangle", 4: "quad"}[len(corners)], corners)
                    members[names[key]][kind].append(row)
    sets: Any = {name: [np.array(rows.get(kind, []), dtype=int) for kind in blocks] for name, rows in members.items()}
    return meshio.Mesh(np.array(points), list(blocks.items()), point_sets=dict(node_sets), cell_sets=sets)
