"""Read an I-DEAS universal file, as Salome writes: nodes, elements and groups."""

import re
from collections.abc import Iterator
from pathlib import Path

import meshio

from ...base.errors import InputError
from ..text import read_text
from .listing import Listing

# By descriptor: the dimension, and where meshio's nodes stand. Second-order cells list corners and edge nodes in turn.
_SHEETS = {1: [0, 1, 2], 2: [0, 2, 4, 1, 3, 5], 4: [0, 1, 2, 3], 5: [0, 2, 4, 6, 1, 3, 5, 7]}
_CELLS = {
    **{family + shape: (2, order) for family in (40, 50, 60, 70, 80, 90) for shape, order in _SHEETS.items()},
    **dict.fromkeys((11, 21, 22, 23, 24, 25, 31, 32), (1, [0, -1])),
    111: (3, [0, 1, 2, 3]),
    118: (3, [0, 2, 4, 9, 1, 3, 5, 6, 7, 8]),
    112: (3, [0, 1, 2, 3, 4, 5]),
    113: (3, [0, 2, 4, 9, 11, 13]),
    115: (3, [0, 1, 2, 3, 4, 5, 6, 7]),
    116: (3, [0, 2, 4, 6, 12, 14, 16, 18]),
}
# Numbers for each member of a group, by dataset.
_GROUPS = {"2417": 2, "2429": 2, "2430": 2, "2432": 2, "2435": 4, "2452": 4, "2467": 4, "2477": 4}
_NODE, _ELEMENT = 7, 8


def read_universal(path: Path) -> meshio.Mesh:
    listing, elements = Listing(), {}
    for dataset in re.split(r"^\s*-1\s*$", read_text(path), flags=re.MULTILINE):
        kind, _, body = dataset.strip().partition("\n")
        kind, lines = kind.strip(), iter(body.split("\n") if body else [])
        if kind in ("2411", "781"):
            for line in lines:
                listing.nodes[int(line.split()[0])] = [
                    float(word) for word in next(lines).upper().replace("D", "E").split()
                ]
        elif kind == "2412":
            for line in lines:
                label, descriptor, *_, count = map(int, line.split())
                listing.is_axisymmetric |= 80 < descriptor < 90
                # A beam has a record of its cross-section first.
                nodes = _integers(lines, count + 3 * (descriptor < 40))[-count:]
                if descriptor in _CELLS:
                    dim, order = _CELLS[descriptor]
                    elements[label] = listing.add(dim, [nodes[place] for place in order])
                elif count > 2:
                    raise InputError(
                        f"This universal file has elements of type {descriptor}. Export it as MED instead."
                    )
        elif kind in _GROUPS:
            for line in lines:
                name = next(lines).strip()
                members = _integers(lines, _GROUPS[kind] * int(line.split()[-1]))
                for entity, label in zip(members[:: _GROUPS[kind]], members[1 :: _GROUPS[kind]], strict=True):
                    if entity == _NODE:
                        listing.node_sets[name].append(label)
                    elif entity == _ELEMENT and label in elements:
                        listing.tag(elements[label], name)
    return listing.mesh()


def _integers(lines: Iterator[str], count: int) -> list[int]:
    numbers: list[int] = []
    while len(numbers) < count:
        numbers += map(int, next(lines).split())
    return numbers
