"""Read mesh files."""

import re
import warnings
from collections.abc import Callable
from contextlib import redirect_stderr
from dataclasses import replace
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import InputError, list_some, nearest_hint
from ...base.validation import positive_number
from ...meshing import simplices
from ...meshing.build import Mended, mend
from ...meshing.cells import family
from ...meshing.fields import MeshField
from ...meshing.plane import plane_of, with_plane
from ...meshing.simplices import Mesh
from ..files import FilePath, existing_file
from ..text import readable_copy


def load_mesh(path: FilePath, *, scale: float = 1.0) -> Mesh:
    """Read a mesh, mend what can be mended safely, and refuse the rest.

    Parameters
    ----------
    path : path
        Gmsh, Abaqus, VTK, VTU, XDMF, Medit, Triangle, TetGen, or another format that meshio reads.
    scale : float
        Multiplies the coordinates: 0.001 for a mesh drawn in millimetres.

    Returns
    -------
    skfem.Mesh
        Triangles or tetrahedra, curved if the file's cells are. Tagged cells are in ``subdomains`` and
        tagged facets in ``boundaries``, by name, or by number as a string where a tag has no name.

    Examples
    --------
    >>> qrm.domains.rectangle((0, 0), (200, 120)).save("plate.vtu")
    >>> qrm.load_mesh("plate.vtu", scale=0.001).p.max(axis=1).tolist()
    [0.2, 0.12]
    """
    return _loaded(path, scale)[1].mesh


def load_field(path: FilePath, name: str, *, scale: float = 1.0) -> MeshField:
    """Read a named field on the nodes or cells of a mesh file, to serve as a coefficient.

    Parameters
    ----------
    path : path
        Its mesh must cover the body, but need not be the one that is solved on.
    name : str
    scale : float
        Multiplies the coordinates, as in `load_mesh`. It leaves the values as they are.

    Returns
    -------
    callable
        A function of ``x, y[, z]``, which may be negated or multiplied: ``Operator(b=-load_field(path, "velocity"))``.
    """
    source, mended = _loaded(path, scale)
    if name in source.point_data:
        return MeshField.of(name, mended, source.point_data[name], on_nodes=True)
    if name not in source.cell_data:
        raise InputError(f"{path} has no field {name!r}. {nearest_hint(name, [*source.point_data, *source.cell_data])}")
    blocks = zip(source.cell_data[name], source.cells, strict=True)
    values = [part for part, block in blocks if len(part) and family(block.type, block.data)[1] == mended.mesh.dim()]
    return MeshField.of(name, mended, np.concatenate(values), on_nodes=False)


def _loaded(path: FilePath, scale: float) -> tuple[Any, Mended]:
    file, scale = existing_file(path), positive_number("scale", scale)
    try:
        source = _read(file)
        mended = mend(source)
    except InputError as problem:
        raise InputError(f"{file}: {problem}") from None
    if scale == 1:
        return source, mended
    plane = plane_of(mended.mesh)
    mesh = with_plane(
        simplices.with_points(mended.mesh, scale * mended.mesh.p.T), plane and (plane[0], scale * plane[1])
    )
    return source, replace(mended, mesh=mesh)


def companions(path: Path) -> list[Path]:
    """Return the other files that a mesh file may be read with."""
    endings = {
        ".ele": (".node", ".edge", ".face"),
        ".node": (".ele", ".edge", ".face"),
        ".xdmf": (".h5",),
        ".xmf": (".h5",),
    }
    return [path.with_suffix(ending) for ending in endings.get(path.suffix.lower(), ())]


def _read(file: Path) -> Any:
    reasons = []
    for name, reader in _readers(file):
        try:
            # meshio reports on stderr what it skips, in terms that mean nothing to our users.
            with redirect_stderr(StringIO()), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return reader(file)
        except InputError:
            raise
        except (Exception, SystemExit) as problem:  # Parsers fail in every way on a damaged file.
            reasons.append(f"as {name}: {str(problem)[:200] or type(problem).__name__}")
    raise InputError(
        f"The file cannot be read ({'; '.join(reasons)}). It may be damaged, cut short or of another format. "
        "Export it again; Gmsh 4.1 and VTU work well."
    )


def _readers(file: Path) -> list[tuple[str, Callable[[Path], Any]]]:
    """Return the readers to try."""
    import meshio

    from .abaqus import read_abaqus
    from .gmsh import read_gmsh
    from .meshio_internals import reader_for
    from .triangle import read_triangle

    own = {"gmsh": read_gmsh, "abaqus": read_abaqus, "tetgen": read_triangle, "xdmf": meshio.xdmf.read}
    with file.open("rb") as stream:
        is_gmsh = re.search(rb"\$MeshFormat", stream.read(4096).replace(b"\0", b""))
    endings = ["".join(file.suffixes[i:]).lower() for i in range(len(file.suffixes))]
    names = (
        ["gmsh"] if is_gmsh else [name for ending in endings for name in meshio.extension_to_filetypes.get(ending, [])]
    )
    names = [name for name in names if reader_for(name)]
    if not names:
        known = list_some(sorted(meshio.extension_to_filetypes), 60)
        raise InputError(f"The ending {file.suffix!r} names no mesh format. Known endings: {known}.")
    return [(name, own.get(name) or _through_meshio(reader_for(name))) for name in names]


def _through_meshio(reader: Any) -> Callable[[Path], Any]:
    def read(file: Path) -> Any:
        with readable_copy(file) as copy:
            return reader(str(copy))

    return read
