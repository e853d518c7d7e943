"""The private parts of meshio that have no public equivalent. No other file touches them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, BinaryIO

import meshio
import meshio._common
import numpy as np
from meshio._common import num_nodes_per_cell
from meshio._helpers import reader_map
from meshio._mesh import topological_dimension
from meshio.gmsh import _gmsh22, _gmsh40, _gmsh41, common, main
from meshio.vtu._vtu import VtuReader
from meshio.xdmf.common import xdmf_to_meshio_type

from ...base.validation import Array

_is_quiet: ContextVar[bool] = ContextVar("is_quiet", default=False)
_Console = meshio._common.Console
# meshio reports what it skips through this class. Redirecting stderr instead would reach other threads.
meshio._common.Console = lambda **options: _Console(**options, quiet=_is_quiet.get())

# meshio parses these cells and then fails to look them up.
topological_dimension.update(wedge15=3, pyramid13=3)
# FEniCS spells these its own way.
xdmf_to_meshio_type.update(PolyLine="line", PolyVertex="vertex")

_read_vtu_array = VtuReader.read_data


def _read_vtu_numbers(reader: VtuReader, array: Any) -> Any:
    """meshio fails on an empty array, and on one of text. Programs note their version or the time in such arrays."""
    is_void = array.get("NumberOfTuples") == "0" or array.get("type") == "String"
    return np.zeros(0) if is_void and _is_quiet.get() else _read_vtu_array(reader, array)


VtuReader.read_data = _read_vtu_numbers


@contextmanager
def quiet_meshio() -> Iterator[None]:
    """Keep meshio from printing, in this thread, messages that mean nothing to our users."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


def has_reader(format_name: str) -> bool:
    return format_name in reader_map


def reader_for(format_name: str) -> Callable[[Any], meshio.Mesh]:
    """Return a format's reader. `meshio.read` is no use, since it ends the process when reading fails."""
    return reader_map[format_name]  # type: ignore[no-any-return]


def gmsh_header(stream: BinaryIO) -> tuple[str, int, bool]:
    """Return the format's version, the size of its integers, and whether it is text."""
    return main._read_header(stream)  # type: ignore[no-any-return]


def gmsh_entities(stream: BinaryIO, is_ascii: bool, size: int) -> Any:
    """Return, for each dimension, the physical groups of each entity."""
    return _gmsh41._read_entities(stream, is_ascii, size)[0]


def gmsh_nodes(stream: BinaryIO, is_ascii: bool, size: int) -> tuple[Array, Array]:
    """Return the points and their tags."""
    return _gmsh41._read_nodes(stream, is_ascii, size)[:2]  # type: ignore[no-any-return]


def gmsh_elements(stream: BinaryIO, node_tags: Array, is_ascii: bool, size: int) -> tuple[list[Any], list[int]]:
    """Return the blocks of cells and the entity of each."""
    cells, data, _ = _gmsh41._read_elements(stream, node_tags, None, None, is_ascii, size, {})
    return cells, [int(found[0]) if len(found) else 0 for found in data.get("gmsh:geometrical", [])]


def gmsh_node_tags(stream: BinaryIO, version: str, is_ascii: bool, size: int) -> Array:
    """Return the tags in a $Nodes section, as the file has them."""
    if version.startswith("2") or version == "4.0":
        return np.asarray((_gmsh40 if version == "4.0" else _gmsh22)._read_nodes(stream, is_ascii)[1])
    return gmsh_nodes(stream, is_ascii, size)[1] + 1


def gmsh_node_count(element_type: int) -> int:
    return int(num_nodes_per_cell[common._gmsh_to_meshio_type[element_type]])
