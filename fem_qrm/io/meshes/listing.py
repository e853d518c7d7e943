"""Nodes and elements under a file's own numbers, on their way to a meshio mesh."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import meshio
import numpy as np

from ...base.errors import InputError

# meshio's cell type, by dimension and number of nodes.
CELL_TYPES = {
    0: {1: "vertex"},
    1: {2: "line", 3: "line3"},
    2: {3: "triangle", 6: "triangle6", 4: "quad", 8: "quad8", 9: "quad9"},
    3: {
        4: "tetra",
        10: "tetra10",
        5: "pyramid",
        13: "pyramid13",
        6: "wedge",
        15: "wedge15",
        8: "hexahedron",
        20: "hexahedron20",
    },
}


@dataclass
class Listing:
    """Add nodes by number, and elements with the names of the groups that they are in."""

    nodes: dict[Any, Sequence[float]] = field(default_factory=dict)
    node_sets: dict[str, list[Any]] = field(default_factory=lambda: defaultdict(list))
    is_axisymmetric: bool = False
    _blocks: dict[str, list[Sequence[Any]]] = field(default_factory=lambda: defaultdict(list))
    _groups: dict[str, dict[str, list[int]]] = field(default_factory=lambda: defaultdict(lambda: defaultdict(list)))

    def add(self, dim: int, nodes: Sequence[Any], *groups: object) -> tuple[str, int]:
        """Add an element whose nodes are in meshio's order. Returns a handle for `tag`."""
        if len(nodes) not in CELL_TYPES.get(dim, ()):
            raise InputError(f"It has a {dim}D element with {len(nodes)} nodes. Export ordinary elements.")
        kind = CELL_TYPES[dim][len(nodes)]
        self._blocks[kind].append(nodes)
        element = kind, len(self._blocks[kind]) - 1
        for group in groups:
            self.tag(element, group)
        return element

    def tag(self, element: tuple[str, int], group: object) -> None:
        self._groups[str(group)][element[0]].append(element[1])

    def mesh(self) -> meshio.Mesh:
        index = {number: row for row, number in enumerate(self.nodes)}
        try:
            cells = [
                (kind, np.array([[index[node] for node in nodes] for nodes in rows]))
                for kind, rows in self._blocks.items()
            ]
        except KeyError as missing:
            raise InputError(
                f"Its elements refer to nodes that it does not define, such as {missing}. Export the nodes with them."
            ) from None
        points = np.array([(*point, 0.0, 0.0, 0.0)[:3] for point in self.nodes.values()], dtype=float).reshape(-1, 3)
        cell_sets: Any = {
            name: [np.array(rows.get(kind, []), dtype=int) for kind in self._blocks]
            for name, rows in self._groups.items()
        }
        point_sets = {name: [index[node] for node in nodes if node in index] for name, nodes in self.node_sets.items()}
        info = {"axisymmetric": self.is_axisymmetric}
        return meshio.Mesh(points, cells, point_sets=point_sets, cell_sets=cell_sets, info=info)


def within_ranges(labels: Collection[int], ranges: Sequence[tuple[int, int]]) -> list[int]:
    """Return the labels in any of the inclusive ranges. A range may be far longer than the mesh is large."""
    ordered, (firsts, lasts) = np.sort(np.fromiter(labels, int)), np.array(ranges, dtype=int).reshape(-1, 2).T
    opened = np.searchsorted(np.sort(firsts[firsts <= lasts]), ordered, side="right")
    closed = np.searchsorted(np.sort(lasts[firsts <= lasts]), ordered, side="left")
    return list(ordered[opened > closed].tolist())
