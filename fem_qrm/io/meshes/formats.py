"""Tell a mesh file's format from its content or its ending, and read it."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import meshio

from ...base.errors import InputError, list_some
from ..text import readable_copy
from .abaqus import read_abaqus
from .ansys import read_archive, read_fluent
from .exodus import read_exodus
from .fenics import read_dolfin, read_xdmf
from .gmsh import read_gmsh
from .meshio_internals import quiet_meshio, reader_for
from .nastran import read_nastran
from .short_formats import read_comsol, read_freefem, read_su2
from .triangle import read_triangle
from .universal import read_universal

Reader = Callable[[Path], meshio.Mesh]


@dataclass(frozen=True)
class Format:
    """A format with a reader of ours, or else with advice on what to export instead."""

    name: str
    endings: tuple[str, ...]
    reader: Reader | None
    signature: bytes | None = None
    advice: str = "Export or convert it to Gmsh 4.1 or VTU."


# The first whose signature is at the head of a file wins. Several programs use the ending .msh.
FORMATS = (
    Format("Gmsh", (), read_gmsh, rb"\$MeshFormat"),
    Format("Fluent", (".cas",), read_fluent, rb"\A\s*\(\d+[ \"(]"),
    Format("FreeFEM", (), read_freefem, None),
    Format("Abaqus", (".inp",), read_abaqus),
    Format(
        "Nastran",
        (".bdf", ".nas", ".fem", ".blk", ".bulk"),
        read_nastran,
        rb"(?mi)^(BEGIN +BULK|CEND\b|GRID\*? *[ ,] *\d)",
    ),
    Format("Ansys", (".cdb",), read_archive, rb"(?mi)^(NBLOCK,|/PREP7)"),
    Format("COMSOL", (".mphtxt",), read_comsol),
    Format("universal (I-DEAS)", (".unv", ".uff"), read_universal),
    Format("SU2", (".su2",), read_su2),
    Format("DOLFIN XML", (".xml",), read_dolfin),
    Format("XDMF", (".xdmf", ".xmf"), read_xdmf),
    Format("Exodus", (".e", ".exo", ".ex2", ".g", ".gen"), read_exodus),
    Format("Triangle or TetGen", (".node", ".ele"), read_triangle),
    Format("COMSOL binary", (".mph", ".mphbin"), None, advice="Export the mesh from COMSOL as a text file, .mphtxt."),
    Format(
        "Fluent HDF5 or compressed",
        (".cas.h5", ".msh.h5", ".cas.gz", ".msh.gz"),
        None,
        advice="Export it from Fluent as an ASCII .msh file.",
    ),
    Format(
        "Ansys binary",
        (".db", ".rst", ".rth", ".mechdb", ".meshdat", ".wbpj"),
        None,
        advice="Export it from Ansys with CDWRITE, as a .cdb file.",
    ),
    Format("Abaqus binary", (".cae", ".odb"), None, advice="Export it from Abaqus as an input file, .inp."),
    Format("Nastran binary", (".op2", ".xdb"), None, advice="Export the bulk data, as a .bdf file."),
)
_BY_NAME = {entry.name: entry for entry in FORMATS}
_HEAD_BYTES = 2**16


def read_any_format(file: Path) -> meshio.Mesh:
    reasons = []
    for entry in _candidates(file):
        if entry.reader is None:
            raise InputError(f"It is a {entry.name} file, which fem_qrm does not read. {entry.advice}")
        try:
            with quiet_meshio():
                return entry.reader(file)
        except InputError:
            raise
        except ImportError as missing:
            raise InputError(
                f"Reading {entry.name} files needs the package {missing.name}. Install it with pip."
            ) from None
        except (Exception, SystemExit) as problem:  # Parsers fail in every way on what they do not expect.
            reasons.append(f"as {entry.name}: {str(problem)[:200] or type(problem).__name__}")
    raise InputError(
        f"The file cannot be read ({'; '.join(reasons)}). It may use a part of the format that is not supported, "
        "or be incomplete. Export or convert it again; Gmsh 4.1 and VTU work well."
    )


def _candidates(file: Path) -> list[Format]:
    with file.open("rb") as stream:
        head = stream.read(_HEAD_BYTES).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    endings = ["".join(file.suffixes[first:]).lower() for first in range(len(file.suffixes))]
    found = [entry for entry in FORMATS if entry.signature and re.search(entry.signature, head)][:1]
    if ".msh" in endings and re.match(rb"\s*\d+[ \t]+\d+[ \t]+\d+\s*[\r\n]", head):
        return [_BY_NAME["FreeFEM"]]
    found = found or [entry for ending in endings for entry in FORMATS if ending in entry.endings][:1]
    names = [name for ending in endings for name in meshio.extension_to_filetypes.get(ending, []) if reader_for(name)]
    found = found or [Format(name, (), _through_meshio(reader_for(name))) for name in names]
    if not found:
        known = sorted(
            {*meshio.extension_to_filetypes, *(ending for entry in FORMATS if entry.reader for ending in entry.endings)}
        )
        raise InputError(f"The ending {file.suffix!r} names no mesh format. Known endings: {list_some(known, 80)}.")
    return found


def _through_meshio(reader: Any) -> Callable[[Path], Any]:
    def read(file: Path) -> Any:
        with readable_copy(file) as copy:
            return reader(str(copy))

    return read
