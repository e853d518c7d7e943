"""Read an Ansys archive (.cdb), or the input file that Workbench writes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice, pairwise
from pathlib import Path

import meshio
import numpy as np

from ....base import limits
from ....base.errors import InputError
from ...text import read_text
from ..listing import Listing, within_ranges

# Element numbers. Contacts, beams and surface effects are no part of the body.
_PLANES = {2, 13, 35, 42, 53, 55, 67, 77, 82, 121, 182, 183, 222, 223, 230, 233, 238, 292, 293}
_RINGS = {25, 75, 78, 83}
_SHEETS = _PLANES | _RINGS | {41, 43, 57, 63, 93, 131, 132, 157, 181, 281}
_TETRAHEDRA = {87, 92, 98, 119, 123, 168, 187, 217, 221, 227, 232, 237, 240, 285, 291}
_BRICKS = {5, 30, 45, 65, 69, 70, 90, 95, 96, 97, 122, 164, 185, 186, 190, 220, 225, 226, 231, 236, 239, 278, 279}
_SURFACE_EFFECTS = {*range(151, 179), 188, 189, 251, 252}
_TRIANGLES = {2, 35}
# These have six nodes if KEYOPT(1) is 1.
_OPTIONAL_TRIANGLES = {121, 183, 223, 230, 233, 238, 293}
# MESH200 has no physics, and KEYOPT(1) gives its shape: dimension and corners.
_MESH_ONLY = 200
_MESH_ONLY_SHAPES = [(1, 2)] * 4 + [(2, 3)] * 2 + [(2, 4)] * 2 + [(3, 4)] * 2 + [(3, 8)] * 2


@dataclass
class _ElementType:
    element: int
    keyopts: dict[int, int] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, int] | None:
        """The dimension and the number of corners, or None if it is no part of the body."""
        if self.element == _MESH_ONLY:
            return _MESH_ONLY_SHAPES[self.keyopts.get(1, 0)]
        if self.element in _TRIANGLES or (self.element in _OPTIONAL_TRIANGLES and self.keyopts.get(1) == 1):
            return 2, 3
        if self.element in _SHEETS:
            return 2, 4
        return (3, 4) if self.element in _TETRAHEDRA else (3, 8) if self.element in _BRICKS else None

    @property
    def is_axisymmetric(self) -> bool:
        """For a plane element, KEYOPT(3) is 1 for a ring, or 6 for one with torsion."""
        return self.element in _RINGS or (self.element in _PLANES and self.keyopts.get(3) in (1, 6))


class _Database:
    """What the commands have defined so far."""

    def __init__(self) -> None:
        self.listing = Listing()
        self.elements: dict[int, tuple[str, int]] = {}
        self._types: dict[int | None, _ElementType] = {}
        self._parameters: dict[str, int | None] = {}
        self._current: dict[str, int | None] = {"TYPE": 1, "MAT": 1}

    def run(self, statement: str, lines: Iterator[str]) -> None:
        """Carry out a command. One that opens a block takes it from `lines`."""
        assignment = re.sub(r"^\s*(\w+)\s*=", r"*SET,\1,", statement)
        command, *options = [word.strip() for word in assignment.upper().split(",")] + [""] * 3
        if command == "*SET":
            self._parameters[options[0]] = self._number(options[1])
        elif command in self._current:
            self._current[command] = self._number(options[0])
        elif command in ("ET", "ETBLOCK"):
            for row in [options] if command == "ET" else _block(lines):
                self._define_type(*row)
        elif command.startswith("KEYO"):
            for number, kind in self._types.items():
                if options[0] == "ALL" or self._number(options[0]) == number:
                    kind.keyopts[self._number(options[1]) or 0] = self._number(options[2]) or 0
        elif command == "NBLOCK":
            for label, *words in _block(lines):
                reals = [float(word) for word in words if word and not word.lstrip("-").isdigit()]
                self.listing.nodes[int(label)] = reals[:3]
        elif command == "EBLOCK" and options[1] == "SOLID":
            self._add_elements(_integers(lines))
        elif command == "EBLOCK" and options[1] == "COMPACT":
            for row in np.reshape(list(_integers(lines)), (int(options[3]), -1)).tolist():
                self._add(row[0], self._current["TYPE"], self._current["MAT"], row[1:])
        elif command == "CMBLOCK":
            self._add_component(statement.split(",")[1].strip(), options[1] == "NODE", int(options[2]), lines)

    def _define_type(self, number: str, name: str, *keyopts: str) -> None:
        element = self._number(name) or int(re.sub(r"\D", "", name) or 0)
        values = {place: self._number(word) or 0 for place, word in enumerate(keyopts, 1)}
        self._types[self._number(number or str(len(self._types) + 1))] = _ElementType(element, values)

    def _add_elements(self, numbers: Iterator[int]) -> None:
        for material in numbers:
            kind, *_, count, _, label = [next(numbers) for _ in range(10)]
            self._add(label, kind, material, list(islice(numbers, count)))

    def _number(self, text: str) -> int | None:
        """Return a sum of whole numbers and parameters, or None if it depends on anything else."""
        words = [word.strip() for word in text.split("+")]
        terms = [
            int(float(word)) if re.fullmatch(r"\d{1,9}(\.0*)?", word) else self._parameters.get(word) for word in words
        ]
        return None if None in terms else sum(filter(None, terms))

    def _add(self, label: int, number: int | None, material: int | None, nodes: list[int]) -> None:
        if number not in self._types:
            raise InputError(
                f"Its elements have the type number {number}, which no ET command defines. Export it with CDWRITE."
            )
        kind = self._types[number]
        if (shape := kind.shape) is None:
            if kind.element not in _SURFACE_EFFECTS and len(nodes) > 3:
                raise InputError(
                    f"This Ansys archive has elements of type {kind.element}. Export thermal solids, or convert it "
                    "to VTU."
                )
            return
        dim, corners = shape
        if dim == 1 and len(nodes) > 3:
            raise InputError("No KEYOPT(1) gives the shape of its MESH200 elements. Export it with CDWRITE.")
        self.listing.is_axisymmetric |= kind.is_axisymmetric
        # Any shape may be written as a brick or a quadrilateral with repeated corners.
        if dim > 1 and len(nodes) >= 2**dim and nodes[2] == nodes[3]:
            corners = 2**dim
        # Midside nodes may be dropped, and then the cell is straight.
        is_curved = corners == dim + 1 and len(nodes) == corners * (corners + 1) // 2 and all(nodes)
        groups = [] if material is None else [material]
        self.elements[label] = self.listing.add(dim, nodes if is_curved else nodes[:corners], *groups)

    def _add_component(self, name: str, is_of_nodes: bool, count: int, lines: Iterator[str]) -> None:
        next(lines)
        entries: list[int] = []
        while len(entries) < count:
            entries += map(int, re.findall(r"-?\d+", next(lines)))
        # A negative entry ends a range.
        ranges = [(entry, entry) if entry > 0 else (before, -entry) for before, entry in pairwise([0, *entries])]
        labels = within_ranges(self.listing.nodes if is_of_nodes else self.elements, ranges)
        if is_of_nodes:
            self.listing.node_sets[name] += labels
        for label in () if is_of_nodes else labels:
            self.listing.tag(self.elements[label], name)


def read_archive(path: Path) -> meshio.Mesh:
    database, lines = _Database(), iter(read_text(path).split("\n"))
    for line in lines:
        # A title or a comment may hold anything.
        for statement in [] if re.match(r"(?i)\s*(/COM|/TIT|C\*\*\*)", line) else line.partition("!")[0].split("$"):
            database.run(statement, lines)
    if not database.elements:
        raise InputError(
            "This Ansys file has no block of solid or plane elements. Export it with CDWRITE in blocked format."
        )
    return database.listing.mesh()


def _integers(lines: Iterator[str]) -> Iterator[int]:
    return (int(word) for row in _block(lines) for word in row if word)


def _block(lines: Iterator[str]) -> Iterator[list[str]]:
    """Yield the rows of a block, cut by the Fortran format on its first line."""
    fields = re.findall(r"(\d*)[iaeg](\d+)(?:\.\d+(?:e\d)?)?", next(lines).lower())
    counts, widths = ([int(number or 1) for number in part] for part in zip(*fields, strict=True))
    limits.refuse_past(limits.FIELDS_IN_A_LINE, sum(counts), "fields in a block's format", "Export it again.")
    edges = np.cumsum([0, *np.repeat(widths, counts)]).tolist()
    for line in lines:
        if line.strip() == "-1" or line.upper().startswith("N,"):
            return
        if line.strip():
            yield [line[first:last].strip() for first, last in pairwise(edges)]
    raise EOFError
