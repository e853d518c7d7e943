"""Read the markers of DOLFIN XML, and XDMF files whose tags stand in grids of their own, as FEniCSx writes."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import combinations
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import meshio
import numpy as np

from ....base import limits
from ....base.errors import InputError
from ....base.validation import Array
from ...files import existing_file
from ...text import read_text
from ..listing import Listing

# XDMF's topologies in lower case: dimension and corners.
_TOPOLOGIES = {
    "polyvertex": (0, 1),
    "polyline": (1, 2),
    "edge": (1, 2),
    "triangle": (2, 3),
    "quadrilateral": (2, 4),
    "tetrahedron": (3, 4),
    "hexahedron": (3, 8),
}


def read_dolfin(path: Path) -> meshio.Mesh:
    """Markers may be in the file, or beside it as dolfin-convert leaves them."""
    root, listing = ElementTree.fromstring(read_text(path).strip()), Listing()
    for vertex in root.iter("vertex"):
        listing.nodes[int(vertex.attrib["index"])] = [float(vertex.get(axis, 0)) for axis in "xyz"]
    cells = {}
    for cell in [*root.iter("interval"), *root.iter("triangle"), *root.iter("tetrahedron")]:
        # DOLFIN sorts each cell's vertices, and numbers a facet by the vertex opposite.
        nodes = sorted(int(node) for key, node in cell.attrib.items() if re.fullmatch(r"v\d", key))
        cells[int(cell.attrib["index"])] = nodes, listing.add(len(nodes) - 1, nodes)
    dim = len(next(iter(cells.values()))[0]) - 1
    beside = [path.with_name(f"{path.stem}_{kind}_region.xml") for kind in ("physical", "facet")]
    for tree in [
        root,
        *(ElementTree.fromstring(read_text(existing_file(file)).strip()) for file in beside if file.is_file()),
    ]:
        for markers in [*tree.iter("mesh_value_collection"), *tree.iter("mesh_function")]:
            of_dim = int(markers.get("dim", -1))
            by_index = _facets_in_order(cells) if of_dim == dim - 1 and markers.find("entity") is not None else []
            for marker in [*markers.findall("value"), *markers.findall("entity")]:
                index, value = int(marker.get("cell_index") or marker.attrib["index"]), marker.attrib["value"]
                if of_dim == dim:
                    listing.tag(cells[index][1], value)
                elif of_dim == dim - 1 and by_index and value != "0":
                    listing.add(of_dim, by_index[index], value)
                elif of_dim == dim - 1 and not by_index:
                    listing.add(of_dim, np.delete(cells[index][0], int(marker.attrib["local_entity"])).tolist(), value)
    return listing.mesh()


def _facets_in_order(cells: dict[int, Any]) -> list[tuple[int, ...]]:
    """DOLFIN numbers facets in the order of their sorted vertices."""
    return sorted({facet for nodes, _ in cells.values() for facet in combinations(nodes, len(nodes) - 1)})


def read_xdmf(path: Path) -> meshio.Mesh:
    root = ElementTree.fromstring(read_text(path).strip())
    # The arrays may be in any files, and output must not replace those.
    for item in root.iter("DataItem"):
        if item.get("Format") in ("HDF", "Binary"):
            existing_file(path.parent / (item.text or "").strip().rsplit(":", item.get("Format") == "HDF")[0])
        if item.get("Format") == "HDF":
            with _dataset(path, item) as dataset:
                limits.refuse_past(limits.FILE_BYTES, dataset.nbytes, "bytes when unpacked", "Use a coarser mesh.")
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    if len(list(root.iter("Grid"))) == 1:
        return meshio.xdmf.read(path)
    points = _array(path, next(root.iter("Geometry")))
    points = points.reshape(len(points), -1)
    listing, known = Listing(dict(enumerate(points.tolist()))), {}
    for grid in grids:
        topology = grid.findall("Topology")[0]
        kind = (topology.get("TopologyType") or topology.get("Type") or "").lower()
        if kind.partition("_")[0] not in _TOPOLOGIES:
            raise InputError(
                f"This XDMF file has several grids, and one of them has {kind} cells. Export one grid, or VTU."
            )
        dim, corners = _TOPOLOGIES[kind.partition("_")[0]]
        cells = _array(path, topology).astype(int)
        cells = cells.reshape(-1, corners) if cells.ndim == 1 else cells
        cells = cells[:, :corners] if corners == 8 else cells
        marks = [
            _array(path, field).ravel()
            for field in grid.findall("Attribute")
            if field.get("Center") == "Cell" and grid.find("Time") is None
        ]
        marks = [values for values in marks if len(values) == len(cells) and (values == values.round()).all()]
        for row, nodes in enumerate(cells.tolist()):
            # A grid of tags repeats some of the mesh's cells, in an order of its own.
            key = frozenset(nodes[:corners])
            if key not in known:
                known[key] = listing.add(dim, nodes)
            for values in marks:
                listing.tag(known[key], int(values[row]))
    return listing.mesh()


def _array(path: Path, parent: ElementTree.Element) -> Array:
    item = parent.findall("DataItem")[0]
    shape = [int(size) for size in item.attrib["Dimensions"].split()]
    if item.get("Format", "XML") == "XML":
        return np.array((item.text or "").split(), dtype=float).reshape(shape)
    with _dataset(path, item) as dataset:
        return np.asarray(dataset[()]).reshape(shape)


@contextmanager
def _dataset(path: Path, item: ElementTree.Element) -> Iterator[Any]:
    import h5py

    file, _, name = (item.text or "").strip().rpartition(":")
    with h5py.File(path.parent / file) as heavy:
        yield heavy[name]
