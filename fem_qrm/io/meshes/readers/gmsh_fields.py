"""Read the fields in a Gmsh file. Each row names its node or element, and the rows come in any order."""

import os
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import numpy as np

from ....base.validation import Array
from ..meshio_internals import gmsh_node_count

SECTIONS = (b"$NodeData", b"$ElementData")


@dataclass
class _Field:
    """The rows of a field's last step in time. One step may come in several sections."""

    steps: set[int] = field(default_factory=set)
    tags: list[Array] = field(default_factory=list)
    values: list[Array] = field(default_factory=list)

    def add(self, step: int, tags: Array, values: Array) -> None:
        if step not in self.steps:
            self.tags, self.values = [], []
        self.steps.add(step)
        self.tags.append(tags)
        self.values.append(values)

    def at(self, wanted: Array) -> Array:
        """Return the values for some tags, with NaN where the file has none."""
        tags, values = np.concatenate(self.tags), np.concatenate(self.values)
        order = np.argsort(tags, kind="stable")
        rows = order[(np.searchsorted(tags, wanted, side="right", sorter=order) - 1).clip(0)]
        found = np.where((tags[rows] == wanted)[:, None], values[rows], np.nan)
        return found[:, 0] if found.shape[1] == 1 else found


def read_fields(
    stream: BinaryIO, is_ascii: bool, node_tags: Array, cell_tags: list[Array]
) -> tuple[dict[str, Array], dict[str, list[Array]], dict[str, int]]:
    """Return the remaining fields on the nodes, those on each block of cells, and how many steps each has."""
    found: dict[bytes, dict[str, _Field]] = {section: defaultdict(_Field) for section in SECTIONS}
    while line := stream.readline():
        if (section := line.strip()) in found:
            name, step, tags, values = _section(stream, is_ascii)
            if len(tags):
                found[section][name].add(step, tags, values)
    on_nodes, on_cells = found.values()
    return (
        {name: entry.at(node_tags) for name, entry in on_nodes.items()},
        {name: [entry.at(tags) for tags in cell_tags] for name, entry in on_cells.items()},
        {name: len(entry.steps) for name, entry in (on_cells | on_nodes).items()},
    )


def element_tags(stream: BinaryIO, version: str, is_ascii: bool, size: int) -> Array:
    """Return the tags in an $Elements section, which meshio throws away."""
    tags = [np.zeros(0, dtype=np.int64)]
    if version.startswith("2"):
        remaining = int(stream.readline())
        if is_ascii:
            return np.array([int(stream.readline().split()[0]) for _ in range(remaining)], dtype=np.int64)
        while remaining > 0:
            kind, count, labels = _numbers(stream, is_ascii, "i4", 3).tolist()
            width = 1 + labels + gmsh_node_count(kind)
            tags.append(_numbers(stream, is_ascii, "i4", count * width)[::width])
            remaining -= count
        return np.concatenate(tags)
    # The short-lived version 4.0 has fewer counts, and shorter tags.
    counts, entry = (2, "i4") if version == "4.0" else (4, f"i{size}")
    for _ in range(_numbers(stream, is_ascii, f"i{size}", counts)[0]):
        width = 1 + gmsh_node_count(_numbers(stream, is_ascii, "i4", 3)[2])
        count = int(_numbers(stream, is_ascii, f"i{size}", 1)[0])
        tags.append(_numbers(stream, is_ascii, entry, count * width)[::width])
    return np.concatenate(tags)


def _section(stream: BinaryIO, is_ascii: bool) -> tuple[str, int, Array, Array]:
    """Return the field's name, the step, the tags and the values, shape (rows, components)."""
    strings, _, integers = ([_line(stream) for _ in range(int(_line(stream)))] for _ in range(3))
    step, components, count = map(int, integers[:3])
    name = strings[0].replace('"', "") if strings else ""
    if is_ascii:
        rows = _numbers(stream, is_ascii, "f8", count * (1 + components)).reshape(count, 1 + components)
        return name, step, rows[:, 0], rows[:, 1:]
    rows = _numbers(stream, is_ascii, [("tag", "i4"), ("values", "f8", (components,))], count)
    return name, step, rows["tag"], rows["values"]


def _line(stream: BinaryIO) -> str:
    if not (line := stream.readline()):
        raise EOFError
    return line.decode(errors="replace").strip()


def _numbers(stream: BinaryIO, is_ascii: bool, kind: Any, count: int) -> Array:
    if not 0 <= count * (1 if is_ascii else np.dtype(kind).itemsize) <= os.fstat(stream.fileno()).st_size:
        raise EOFError
    numbers = np.fromfile(stream, kind, count, sep=" " if is_ascii else "")
    if len(numbers) < count:
        raise EOFError
    return numbers
