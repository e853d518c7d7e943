"""Read mesh files."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...base.errors import InputError, nearest_hint, note, warn
from ...base.validation import positive_number
from ...meshing import simplices
from ...meshing.embedding import embedding_of, with_embedding
from ...meshing.intake.build import Mended, mend
from ...meshing.intake.cells import family
from ...meshing.intake.fields import MeshField
from ...meshing.simplices import Mesh
from ..files import FilePath, existing_file

AXISYMMETRIC = (
    "The mesh's elements are axisymmetric. Give the operator symmetry='cylindrical', or it will be solved as a plane."
)


def load_mesh(path: FilePath, *, scale: float = 1.0) -> Mesh:
    """Read a mesh, mend what can be mended safely, and refuse the rest.

    Parameters
    ----------
    path : path
        Gmsh, Abaqus, Nastran, Ansys, Fluent, COMSOL, FreeFEM, FEniCS, MED, Exodus, SU2, universal, VTK, XDMF, Medit,
        Triangle, TetGen, or another format that meshio reads.
    scale : float
        Multiplies the coordinates: 0.001 for a mesh drawn in millimetres.

    Returns
    -------
    skfem.Mesh
        Segments, triangles or tetrahedra, curved if the file's cells are. Tagged cells are in ``subdomains`` and
        tagged facets in ``boundaries``, by name, or by number as a string where a tag has no name.

    Examples
    --------
    >>> qrm.domains.rectangle((0, 0), (200, 120)).save("plate.vtu")
    >>> qrm.load_mesh("plate.vtu", scale=0.001).p.max(axis=1).tolist()
    [0.2, 0.12]
    """
    source, mended = _loaded(path, scale)
    if _about(source).get("axisymmetric"):
        warn(AXISYMMETRIC)
    if _about(source).get("has_one_marker_a_node"):
        _warn_of_unmarked_facets(path, mended.mesh)
    return mended.mesh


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
    if (steps := _about(source).get("steps", {}).get(name, 1)) > 1:
        note(f"{path} has {steps} steps in time of {name!r}. The last was read.")
    if name in source.point_data:
        return MeshField.of(name, mended, source.point_data[name], on_nodes=True)
    if name not in source.cell_data:
        raise InputError(f"{path} has no field {name!r}. {nearest_hint(name, [*source.point_data, *source.cell_data])}")
    blocks = zip(source.cell_data[name], source.cells, strict=True)
    values = [part for part, block in blocks if len(part) and family(block.type, block.data)[1] == mended.mesh.dim()]
    return MeshField.of(name, mended, np.concatenate(values), on_nodes=False)


def _about(source: Any) -> dict[str, Any]:
    """Return what our reader found beside the mesh."""
    return source.info if isinstance(source.info, dict) else {}


def _warn_of_unmarked_facets(path: FilePath, mesh: Mesh) -> None:
    marked = [facet for facets in (mesh.boundaries or {}).values() for facet in facets]
    if count := len(np.setdiff1d(mesh.boundary_facets(), marked)):
        warn(
            f"{path} has markers only on its nodes, so {count} boundary facets whose corners differ in theirs have no "
            "tag. Put the mesher's .poly, .edge or .face file beside it."
        )


def _loaded(path: FilePath, scale: float) -> tuple[Any, Mended]:
    # meshio is slow to import.
    from .formats import read_any_format

    file, scale = existing_file(path), positive_number("scale", scale)
    try:
        source = read_any_format(file)
        mended = mend(source)
    except InputError as problem:
        raise InputError(f"{file}: {problem}") from None
    if scale == 1:
        return source, mended
    embedding = tuple((axis, scale * level) for axis, level in embedding_of(mended.mesh) or ())
    mesh = with_embedding(simplices.with_points(mended.mesh, scale * mended.mesh.p.T), embedding or None)
    return source, replace(mended, mesh=mesh)
