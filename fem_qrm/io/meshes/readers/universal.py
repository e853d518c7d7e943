"""Read an I-DEAS universal file, as Salome writes: nodes, elements and groups."""

import re
from collections.abc import Iterator
from pathlib import Path

import meshio

from ....base.errors import InputError
from ...text import read_text
from ..listing import Listing

_BEAMS, _SHEETS, _RINGS = range(11, 33), range(41, 97), range(81, 86)
# Where meshio's nodes stand, by their number. Cells of higher order list corners and edge nodes in turn.
_SHEET_NODES = {
    3: [0, 1, 2],
    4: [0, 1, 2, 3],
    **dict.fromkeys((6, 7), [0, 2, 4, 1, 3, 5]),
    **dict.fromkeys((8, 9), [0, 2, 4, 6, 1, 3, 5, 7]),
    12: [0, 3, 6, 9],
}
_CUBIC_TRIANGLE = [0, 3, 6]
# The same by descriptor, for solids and thick shells.
_SOLID_NODES = {
    111: [0, 1, 2, 3],
    118: [0, 2, 4, 9, 1, 3, 5, 6, 7, 8],
    **dict.fromkeys((101, 112), [0, 1, 2, 3, 4, 5]),
    113: [0, 2, 4, 9, 11, 13],
    **dict.fromkeys((104, 115), [0, 1, 2, 3, 4, 5, 6, 7]),
    116: [0, 2, 4, 6, 12, 14, 16, 18],
}
# Numbers for each member of a group, by dataset.
_GROUPS = {"2417": 2, "2429": 2, "2430": 2, "2432": 2, "2435": 4, "2452": 4, "2467": 4, "2477": 4}
_NODE, _ELEMENT = 7, 8


def read_universal(path: Path) -> meshio.Mesh:
    listing, elements = Listing(), {}
    *datasets, rest = re.split(r"^[ \t]*-1[ \t]*$", read_text(path), flags=re.MULTILINE)
    if rest.split()[:1] == ["2412"]:
        raise EOFError
    for dataset in [*datasets, rest]:
        kind, _, body = dataset.lstrip().partition("\n")
        kind, lines = kind.strip(), iter(body.split("\n"))
        # Only a group's name may be blank.
        records = filter(str.strip, lines)
        if kind in ("2411", "781"):
            for record in records:
                point = next(records).upper().replace("D", "E").split()
                listing.nodes[int(record.split()[0])] = [float(word) for word in point]
        elif kind == "2412":
            for record in records:
                label, descriptor, *_, count = map(int, record.split())
                listing.is_axisymmetric |= descriptor in _RINGS
                # A beam has a record of its cross-section first.
                nodes = _integers(records, count + 3 * (descriptor in _BEAMS))[-count:]
                if found := _cell(descriptor, count):
                    elements[label] = listing.add(found[0], [nodes[place] for place in found[1]])
        elif kind in _GROUPS:
            for record in records:
                name = next(lines).strip() or record.split()[0]
                members = _integers(records, _GROUPS[kind] * int(record.split()[-1]))
                for entity, label in zip(members[:: _GROUPS[kind]], members[1 :: _GROUPS[kind]], strict=True):
                    if entity == _NODE:
                        listing.node_sets[name].append(label)
                    elif entity == _ELEMENT and label in elements:
                        listing.tag(elements[label], name)
    return listing.mesh()


def _cell(descriptor: int, count: int) -> tuple[int, list[int]] | None:
    """Return the dimension and the places of meshio's nodes, or None for a mass, a spring or the like."""
    if descriptor in _BEAMS:
        return 1, [0, -1]
    # The last digit of a sheet's descriptor does not tell its shape: 41 is a triangle, and 71 a quadrilateral.
    if descriptor in _SHEETS and count in _SHEET_NODES:
        return 2, _CUBIC_TRIANGLE if descriptor % 10 == 3 else _SHEET_NODES[count]
    if descriptor in _SOLID_NODES and count > _SOLID_NODES[descriptor][-1]:
        return 3, _SOLID_NODES[descriptor]
    if count > 2:
        raise InputError(
            f"This universal file has elements of type {descriptor} with {count} nodes. Export it as MED instead."
        )
    return None


def _integers(records: Iterator[str], count: int) -> list[int]:
    numbers: list[int] = []
    while len(numbers) < count:
        numbers += map(int, next(records).split())
    return numbers
