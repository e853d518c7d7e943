"""Read the mesh in a Nastran deck: small, large and free fields, included files and local coordinate systems."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from ....base.errors import InputError
from ....base.validation import Array
from ...files import included_file
from ...text import read_text
from ..listing import Listing

# Dimension, corners and most nodes. Other fields follow the nodes on shell cards.
_ELEMENTS = {
    **dict.fromkeys(("CTRIA3", "CTRIAR", "CPLSTN3", "CPLSTS3"), (2, 3, 3)),
    **dict.fromkeys(("CTRIA6", "CPLSTN6", "CPLSTS6"), (2, 3, 6)),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CSHEAR", "CPLSTN4", "CPLSTS4"), (2, 4, 4)),
    **dict.fromkeys(("CQUAD8", "CQUAD", "CQUAD9", "CPLSTN8", "CPLSTS8"), (2, 4, 8)),
    **dict.fromkeys(("CBAR", "CBEAM", "CROD"), (1, 2, 2)),
    "CTETRA": (3, 4, 10),
    **dict.fromkeys(("CPYRAM", "CPYRA"), (3, 5, 5)),
    "CPENTA": (3, 6, 6),
    "CHEXA": (3, 8, 8),
}
# Corners and most nodes of axisymmetric elements.
_RINGS = {
    "CTRAX3": (3, 3),
    **dict.fromkeys(("CTRIAX", "CTRIAX6", "CTRAX6", "CTAXI"), (3, 6)),
    "CQUADX4": (4, 4),
    **dict.fromkeys(("CQUADX", "CQUADX8", "CQAXI"), (4, 8)),
}
_DEEPEST = 16

_Card = list[str]


def read_nastran(path: Path) -> meshio.Mesh:
    listing, geometry, rings = Listing(), _Geometry(), []
    for name, *entries in _cards(_bulk_lines(path)):
        entries += [""] * 24
        if name in _ELEMENTS:
            dim, corners, most = _ELEMENTS[name]
            nodes = [int(entry or 0) for entry in entries[2 : 2 + most]]
            # Edge nodes are optional. A blank property is the element's own number, which names no group.
            listing.add(dim, nodes if all(nodes) else nodes[:corners], *([int(entries[1])] if entries[1] else []))
        elif name in _RINGS:
            rings.append((*_RINGS[name], entries))
        elif name == "CCONEAX":
            raise InputError("Its CCONEAX elements are axisymmetric shells. Mesh the section with solid elements.")
        else:
            geometry.add(name, entries)
    listing.nodes = {number: geometry.position(number, 0) for number in geometry.grids}
    for corners, most, entries in rings:
        nodes = _corners_first([int(entry or 0) for entry in entries[2 : 2 + most]], corners, listing.nodes)
        listing.add(2, nodes if all(nodes) else nodes[:corners], *([int(entries[1])] if entries[1] else []))
    listing.is_axisymmetric = bool(rings)
    return listing.mesh()


def _corners_first(nodes: list[int], corners: int, positions: Mapping[int, Sequence[float]]) -> list[int]:
    """Some solvers list a ring's nodes in turn round it, and others its corners first. True corners span more."""

    def area(order: list[int]) -> float:
        if not all(node in positions for node in order[:corners]):
            return -1.0
        points = np.array([positions[node] for node in order[:corners]])
        return float(np.linalg.norm(np.cross(points - points[0], np.roll(points, 1, axis=0) - points[0]).sum(axis=0)))

    return nodes if len(nodes) == corners else max(nodes, nodes[::2] + nodes[1::2], key=area)


class _Geometry:
    """Grid points, each in a coordinate system that may itself be defined in another."""

    def __init__(self) -> None:
        self.grids: dict[int, tuple[str, list[float]]] = {}
        self._systems: dict[int, tuple[str, list[str]]] = {}
        self._frames: dict[int, tuple[Array, Array]] = {}
        self._default = "0"

    def add(self, name: str, entries: list[str]) -> None:
        if name == "GRID":
            self.grids[int(entries[0])] = entries[1], [_real(entry) for entry in entries[2:5]]
        elif name == "GRDSET":
            self._default = entries[1] or "0"
        elif re.fullmatch("CORD[12][RCS]", name):
            self._systems[int(entries[0])] = name, entries[1:]
            if name[4] == "1" and entries[4]:
                self._systems[int(entries[4])] = name, entries[5:]

    def position(self, grid: int, depth: int) -> Any:
        system, coordinates = self.grids[grid]
        return self._basic(int(system or self._default), coordinates, depth)

    def _basic(self, system: int, coordinates: list[float], depth: int) -> Any:
        if system == 0:
            return coordinates
        if system not in self._systems or depth > _DEEPEST:
            raise InputError(
                f"It uses the coordinate system {system}, which it does not define. Export the nodes in the basic "
                "system."
            )
        name, entries = self._systems[system]
        if system not in self._frames:
            if name[4] == "1":
                marks = [self.position(int(entry), depth + 1) for entry in entries[:3]]
            else:
                marks = [
                    self._basic(int(entries[0] or 0), [_real(entry) for entry in entries[first : first + 3]], depth + 1)
                    for first in (1, 4, 7)
                ]
            origin, on_z, in_xz = np.array(marks)
            z = on_z - origin
            y = np.cross(z, in_xz - origin)
            axes = np.array([np.cross(y, z), y, z])
            self._frames[system] = origin, axes / np.linalg.norm(axes, axis=1, keepdims=True)
        radius, first, second = coordinates[0], *np.radians(coordinates[1:])
        local = {
            "R": coordinates,
            "C": [radius * np.cos(first), radius * np.sin(first), coordinates[2]],
            "S": [
                radius * np.sin(first) * np.cos(second),
                radius * np.sin(first) * np.sin(second),
                radius * np.cos(first),
            ],
        }[name[5]]
        origin, axes = self._frames[system]
        return origin + np.array(local) @ axes


def _real(entry: str) -> float:
    """Nastran may leave the E out of an exponent, as in 1.5-3."""
    return float(re.sub(r"(?<=[\d.])(?=[-+])", "E", entry.upper().replace("D", "E")) or 0)


def _bulk_lines(path: Path) -> list[str]:
    lines = list(_lines(path, 0))
    begins = [number for number, line in enumerate(lines) if re.match(r"\s*BEGIN\s+(BULK|SUPER)", line, re.IGNORECASE)]
    if any("SUPER" in lines[number].upper() for number in begins):
        raise InputError("It is split into superelements, each with its own numbering. Export one flat model.")
    lines = lines[begins[0] + 1 :] if begins else lines
    return list(takewhile(lambda line: not line.upper().startswith("ENDDATA"), lines))


def _lines(path: Path, depth: int) -> Iterator[str]:
    if depth > _DEEPEST:
        raise InputError("Its INCLUDE files include each other. Export a flat file.")
    lines = iter(read_text(path).split("\n"))
    for line in lines:
        if re.match(r"\s*INCLUDE\b", line, re.IGNORECASE):
            name = line.strip()[7:].strip()
            while name.count("'") == 1:
                name += next(lines, "'").strip()
            yield from _lines(included_file(path, name.split("'")[1] if "'" in name else name.strip('"')), depth + 1)
        elif kept := line.partition("$")[0].rstrip():
            yield kept


def _cards(lines: list[str]) -> Iterator[_Card]:
    """Join each card's lines. A line holds eight fields, or four large ones, between its name and its marker."""
    card: _Card = []
    for line in lines:
        is_free = "," in line[:72]
        line = line if is_free else line.expandtabs(8)
        head = (line.partition(",")[0] if is_free else line[:8]).strip().upper()
        count = 4 if "*" in head else 8
        if is_free:
            entries = [entry.strip() for entry in line.split(",")[1:]]
            has_marker = len(entries) == count + 1 and not re.fullmatch(r"[-+]?\d*\.\d*\S*|-?\d+", entries[-1])
            entries = entries[:count] if has_marker else entries + [""] * (-len(entries) % count)
        else:
            width = 64 // count
            entries = [line[first : first + width].strip() for first in range(8, 72, width)]
        if head[:1].isalpha():
            if card:
                yield card
            card = [head.rstrip("* "), *entries]
        elif card:
            card += entries
    if card:
        yield card
