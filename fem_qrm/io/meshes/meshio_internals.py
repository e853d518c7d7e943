"""The private parts of meshio that have no public equivalent. No other file touches them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, BinaryIO

import meshio
import meshio._common
from meshio._common import cell_data_from_raw
from meshio._helpers import reader_map
from meshio._mesh import topological_dimension
from meshio.gmsh import _gmsh41, common, main

from ...base.validation import Array

_is_quiet: ContextVar[bool] = ContextVar("is_quiet", default=False)
_Console = meshio._common.Console
# meshio reports what it skips through this class. Redirecting stderr instead would reach other threads.
meshio._common.Console = lambda **options: _Console(**options, quiet=_is_quiet.get())

# meshio parses these cells and then fails to look them up.
topological_dimension.update(wedge15=3, pyramid13=3)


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


def gmsh_fields(stream: BinaryIO, cells: list[Any], count: int, is_ascii: bool, size: int) -> tuple[Any, Any]:
    """Return the remaining fields that cover all `count` nodes, and those that cover all cells."""
    found: dict[bytes, dict[str, Array]] = {b"$NodeData": {}, b"$ElementData": {}}
    while line := stream.readline():
        if (section := line.strip()) in found:
            common._read_data(stream, section[1:].decode(), found[section], size, is_ascii)
    on_nodes = {name: values for name, values in found[b"$NodeData"].items() if len(values) == count}
    on_cells = {name: values for name, values in found[b"$ElementData"].items() if len(values) == sum(map(len, cells))}
    return on_nodes, cell_data_from_raw(cells, on_cells)
