"""Tell a mesh file's format from its content or its ending, and read it."""

import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import meshio

from ...base.errors import InputError, list_some
from ..text import read_text, readable_copy
from .meshio_internals import has_reader, quiet_meshio, reader_for
from .readers.abaqus import read_abaqus
from .readers.ansys import read_archive
from .readers.comsol import read_comsol
from .readers.exodus import read_exodus
from .readers.fenics import read_dolfin, read_xdmf
from .readers.fluent import read_fluent
from .readers.gmsh import read_gmsh
from .readers.nastran import read_nastran
from .readers.short_formats import read_freefem, read_su2
from .readers.triangle import read_triangle
from .readers.universal import read_universal

Reader = Callable[[Path], meshio.Mesh]


@dataclass(frozen=True)
class Format:
    """A format with a reader of ours, or else with advice on what to export instead."""

    name: str
    endings: tuple[str, ...]
    reader: Reader | None
    signature: bytes | None = None
    advice: str = "Export or convert it to Gmsh 4.1 or VTU."


def _through_meshio(name: str) -> Reader:
    def read(file: Path) -> Any:
        with readable_copy(file) as copy:
            return reader_for(name)(str(copy))

    return read


def _read_vtk(name: str, file: Path) -> Any:
    """Spell out each symmetric tensor, which VTK stores as XX, YY, ZZ, XY, YZ, XZ."""

    def spelled_out(values: Any) -> Any:
        return values[:, [0, 3, 5, 3, 1, 4, 5, 4, 2]] if values.shape[1:] == (6,) else values

    mesh = _through_meshio(name)(file)
    mesh.point_data = {field: spelled_out(values) for field, values in mesh.point_data.items()}
    mesh.cell_data = {field: list(map(spelled_out, blocks)) for field, blocks in mesh.cell_data.items()}
    return mesh


def _read_ucd(file: Path) -> Any:
    """deal.II parts the sections with blank lines, which meshio does not expect."""
    return reader_for("avsucd")(io.StringIO(re.sub(r"\n\s*\n", "\n", read_text(file).lstrip())))


# The first whose signature is at the head of a file wins. The ending counts only without one, since programs share
# .msh, .inp, .fem and .mesh.
FORMATS = (
    Format("Gmsh", (), read_gmsh, rb"(\A|[\r\n])[ \t]*\$MeshFormat"),
    Format("Fluent", (".cas",), read_fluent, rb"\A\s*\(\d+[ \"(]"),
    Format("VTK", (), partial(_read_vtk, "vtk"), rb"(?i)\A# vtk DataFile"),
    Format("VTU", (), partial(_read_vtk, "vtu"), rb"<VTKFile[^>]*UnstructuredGrid"),
    Format("DOLFIN XML", (".xml",), read_dolfin, rb"<dolfin\b"),
    Format("XDMF", (".xdmf", ".xmf"), read_xdmf, rb"<Xdmf\b"),
    Format(
        "LS-DYNA",
        (".k", ".key", ".dyn"),
        None,
        rb"(?mi)^\*(KEYWORD|ELEMENT_(SOLID|SHELL))",
        "Export it from LS-PrePost as a Nastran .bdf file.",
    ),
    Format("Abaqus", (".inp",), read_abaqus, rb"(?mi)^\*(HEADING|NODE|PART) *(,|\r|$)"),
    Format(
        "Nastran",
        (".bdf", ".nas", ".fem", ".blk", ".bulk"),
        read_nastran,
        rb"(?mi)^(BEGIN +BULK|CEND\b|GRID\*? *[ ,] *\d)",
    ),
    Format("Ansys", (".cdb",), read_archive, rb"(?mi)^(NBLOCK,|/PREP7)"),
    Format("COMSOL", (".mphtxt",), read_comsol, rb"(?m)^4 Mesh\b"),
    Format("universal (I-DEAS)", (".unv", ".uff"), read_universal, rb"\A\s*-1\s+\d+ *[\r\n]"),
    Format("SU2", (".su2",), read_su2, rb"(?m)^NDIME *="),
    Format(
        "AVS UCD",
        (".ucd",),
        _read_ucd,
        rb"\A(\s*#[^\n]*\n)*\s*\d+([ \t]+\d+){4}[ \t]*\r?\n\s*\d+([ \t]+\S+){3}[ \t]*\r?\n",
    ),
    Format("FreeFEM", (), read_freefem),
    Format("Exodus", (".e", ".exo", ".ex2", ".g", ".gen"), read_exodus),
    Format("Triangle or TetGen", (".node", ".ele"), read_triangle),
    Format("FEFLOW", (".dac",), None, rb"(?m)\APROBLEM:|^CLASS \(v\.", "Export the mesh from FEFLOW as VTU."),
    Format("MFEM", (), None, rb"\AMFEM ", "Write it with Mesh::PrintVTU."),
    Format(
        "Elmer",
        (".header", ".nodes", ".elements", ".boundary"),
        None,
        advice="Convert its folder to VTU with 'ElmerGrid 2 5 FOLDER'.",
    ),
    Format("pyGIMLi", (".bms",), None, advice="Write it with mesh.exportVTK('mesh.vtk')."),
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
# meshio's names for what we read ourselves.
_OURS = {"ansys": read_fluent, "gmsh": read_gmsh}


def read_any_format(file: Path) -> meshio.Mesh:
    reasons = []
    for entry in _candidates(file):
        if entry.reader is None:
            raise InputError(f"It is in the format {entry.name}, which fem_qrm does not read. {entry.advice}")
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
            reasons.append(f"as {entry.name}: {_in_words(problem)}")
    raise InputError(
        f"The file cannot be read ({'; '.join(reasons)}). It may use a part of the format that is not supported, "
        "or be incomplete. Export or convert it again; Gmsh 4.1 and VTU work well."
    )


def _in_words(problem: BaseException) -> str:
    if isinstance(problem, ValueError) and (
        found := re.match(r"(invalid literal|could not convert).*?: (.+)", str(problem))
    ):
        return f"{found[2][:60]} stands where a number should"
    if isinstance(problem, KeyError):
        return f"it lacks {str(problem)[:60]}, or uses that in a way that is not known"
    if isinstance(problem, SyntaxError):
        return f"its XML is faulty: {problem}"
    if isinstance(problem, StopIteration | EOFError) or isinstance(problem.__cause__, StopIteration):
        return "it ends in the middle of a list"
    if isinstance(problem, meshio.ReadError | OSError) and str(problem):
        return str(problem)[:200]
    return "its entries do not match its counts or its layout"


def _candidates(file: Path) -> list[Format]:
    with file.open("rb") as stream:
        head = stream.read(_HEAD_BYTES).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    endings = ["".join(file.suffixes[first:]).lower() for first in range(len(file.suffixes))]
    found = [entry for entry in FORMATS if entry.signature and re.search(entry.signature, head)][:1]
    if ".msh" in endings and re.match(rb"\s*\d+[ \t]+\d+[ \t]+\d+\s*[\r\n]", head):
        return [_BY_NAME["FreeFEM"]]
    found = found or [entry for ending in endings for entry in FORMATS if ending in entry.endings][:1]
    names = [name for ending in endings for name in meshio.extension_to_filetypes.get(ending, []) if has_reader(name)]
    found = found or [Format(name, (), _OURS.get(name) or _through_meshio(name)) for name in names]
    if not found:
        known = sorted(
            {*meshio.extension_to_filetypes, *(ending for entry in FORMATS if entry.reader for ending in entry.endings)}
        )
        raise InputError(
            f"The ending {file.suffix!r} names no mesh format, nor does its content. Export it as Gmsh 4.1 or VTU. "
            f"Known endings: {list_some(known, 80)}."
        )
    return found
