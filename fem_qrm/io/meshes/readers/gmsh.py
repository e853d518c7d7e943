"""Read Gmsh files with meshio's parsers, and sort out the physical groups here.

meshio keeps one group for each entity, keys names without their dimension, and fails if some entities have no group.
"""

import os
import re
import tempfile
from pathlib import Path
from typing import Any, BinaryIO

import meshio
import numpy as np

from ....base import limits
from ....base.errors import InputError
from ....base.validation import Array
from ...text import readable_copy
from ..meshio_internals import gmsh_elements, gmsh_entities, gmsh_header, gmsh_node_tags, gmsh_nodes
from .gmsh_fields import SECTIONS, element_tags, read_fields


def read_gmsh(path: Path) -> meshio.Mesh:
    with readable_copy(path) as copy, copy.open("rb") as stream:
        content = copy.read_bytes()
        names = _physical_names(content)
        _skip_to(stream, b"$MeshFormat")
        version, size, is_ascii = gmsh_header(stream)
        if version in ("4", "4.1"):
            mesh, groups = _read_by_entity(stream, is_ascii, size)
        else:
            if is_ascii:
                section = content.partition(b"$Nodes")[2].partition(b"$EndNodes")[0]
                _refuse_sparse(np.array(re.findall(rb"(?m)^ *(\d\S{7,}|\S+[eE]\S+) ", section), dtype=float))
            mesh, groups = _read_without_fields(content), None
        plain = meshio.Mesh(mesh.points, mesh.cells)
        if any(section in content for section in SECTIONS):
            _add_fields(plain, stream)
    sets: dict[str, list[Any]] = {}
    for number, block in enumerate(mesh.cells):
        if groups is not None:
            members = {tag: np.arange(len(block)) for tag in groups[number]}
        else:
            tags = mesh.cell_data.get("gmsh:physical", [np.zeros(0)] * len(mesh.cells))[number]
            members = {tag: np.flatnonzero(tags == tag) for tag in np.unique(tags)}
        for tag, rows in members.items():
            # The sign of a tag gives only an orientation, and 0 means no group.
            if tag := abs(int(tag)):
                sets.setdefault(names.get((block.dim, tag), str(tag)), [None] * len(mesh.cells))[number] = rows
    plain.cell_sets = sets
    return plain


def _read_without_fields(content: bytes) -> meshio.Mesh:
    """meshio refuses a field that leaves out some cells, and needs a real file."""
    with tempfile.TemporaryFile() as stream:
        stream.write(content[content.index(b"$MeshFormat") : content.index(b"$EndElements")] + b"$EndElements\n")
        stream.seek(0)
        return meshio.gmsh.main.read_buffer(stream)


def _add_fields(mesh: meshio.Mesh, stream: BinaryIO) -> None:
    stream.seek(0)
    _skip_to(stream, b"$MeshFormat")
    version, size, is_ascii = gmsh_header(stream)
    _skip_to(stream, b"$Nodes")
    node_tags = gmsh_node_tags(stream, version, is_ascii, size)
    _skip_to(stream, b"$Elements")
    cell_tags = np.split(element_tags(stream, version, is_ascii, size), np.cumsum([*map(len, mesh.cells)])[:-1])
    mesh.point_data, mesh.cell_data, steps = read_fields(stream, is_ascii, node_tags, cell_tags)
    mesh.info = {"steps": steps}


def _physical_names(content: bytes) -> dict[tuple[int, int], str]:
    if b"$EndElements" not in content:
        raise InputError(
            "The file has no complete $Elements section: it is cut short or holds no mesh. Export it again."
        )
    if b"$PartitionedEntities" in content:
        raise InputError("The mesh is partitioned. Save it from Gmsh in one piece.")
    section = content.partition(b"$PhysicalNames")[2].partition(b"$EndPhysicalNames")[0]
    entries = re.findall(
        r'^[ \t]*(\d)[ \t]+(\d+)[ \t]+"?(.*?)"?[ \t\r]*$', section.decode(errors="replace"), re.MULTILINE
    )
    return {(int(dim), int(tag)): name for dim, tag, name in entries if name}


def _read_by_entity(stream: BinaryIO, is_ascii: bool, size: int) -> tuple[meshio.Mesh, list[list[int]]]:
    physical: Any = ({}, {}, {}, {})
    if _skip_to(stream, b"$Entities", b"$Nodes") == b"$Entities":
        physical = gmsh_entities(stream, is_ascii, size)
        _skip_to(stream, b"$Nodes")
    _refuse_huge(stream, is_ascii, size, "nodes")
    points, node_tags = gmsh_nodes(stream, is_ascii, size)
    _refuse_sparse(node_tags)
    _skip_to(stream, b"$Elements")
    _refuse_huge(stream, is_ascii, size, "cells")
    cells, entities = gmsh_elements(stream, node_tags, is_ascii, size)
    groups = [physical[block.dim].get(tag, []) for block, tag in zip(cells, entities, strict=True)]
    return meshio.Mesh(points, cells), groups


def _refuse_huge(stream: BinaryIO, is_ascii: bool, size: int, what: str) -> None:
    """Peek at a section's counts, before they are used to allocate."""
    position = stream.tell()
    counts = np.fromfile(stream, f"u{size}", 4, sep=" " if is_ascii else "")
    stream.seek(position)
    limits.refuse_past(limits.CELLS, counts[:2].max(), what, "Use a coarser mesh.")
    if counts[:2].max() > os.fstat(stream.fileno()).st_size:
        raise EOFError


def _refuse_sparse(tags: Array) -> None:
    """meshio makes a table as long as the highest number of a node."""
    limits.refuse_past(limits.NODE_NUMBER, tags.max(initial=0), "numbers for its nodes", "Renumber them in Gmsh.")


def _skip_to(stream: BinaryIO, *sections: bytes) -> bytes:
    while line := stream.readline():
        if line.strip() in sections:
            return line.strip()
    raise meshio.ReadError(f"it has no {sections[-1].decode()} section")


def write_gmsh(path: Path, mesh: Any, body: str, boundaries: list[str]) -> None:
    """Write a straight-sided scikit-fem mesh as Gmsh 2.2 text, with one named body and some of its boundaries."""
    dim = mesh.dim()
    facet, cell = ("line", "triangle") if dim == 2 else ("triangle", "tetra")
    blocks = [(facet, mesh.facets[:, mesh.boundaries[name]].T) for name in boundaries] + [(cell, mesh.t.T)]
    tags = [np.full(len(nodes), number) for number, (_, nodes) in enumerate(blocks, 1)]
    names = {name: np.array([number, dim - (name != body)]) for number, name in enumerate([*boundaries, body], 1)}
    points = np.pad(mesh.p.T, ((0, 0), (0, 3 - dim)))
    tagged = meshio.Mesh(points, blocks, cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags}, field_data=names)
    meshio.gmsh.write(path, tagged, fmt_version="2.2", binary=False, float_fmt=".10g")
