"""Write a result for other programs, in the user's coordinates and units."""

import json
import platform
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...base.validation import Array
from ...base.version import VERSION
from ...meshing import simplices
from ...models.reconstruction import Reconstruction
from ..files import FIGURE_ENDINGS, FilePath, as_path, atomic_write, require_ending, write_numbers
from .stored import write_result

SUMMARY_VERSION = 1
_SERIES_STEPS = 41


def export(result: Reconstruction, path: FilePath) -> None:
    writer = _WRITERS[require_ending(path, _WRITERS)]
    with atomic_write(path) as scratch:
        writer(result, scratch)


def written_files(path: FilePath) -> list[Path]:
    """Return every file that saving to `path` writes."""
    file = as_path(path)
    return [file, _heavy_data(file)] if file.suffix.lower() == ".xdmf" else [file]


def summary(result: Reconstruction) -> dict[str, Any]:
    """Return what `Result.save` writes as JSON."""
    f, points = result.initial(), _points(result, embedded=False)
    return {
        "format": "fem_qrm.summary",
        "format_version": SUMMARY_VERSION,
        "start": result.start,
        "f": {
            "min": f.min(),
            "min_at": points[f.argmin()].tolist(),
            "max": f.max(),
            "max_at": points[f.argmax()].tolist(),
        },
        **{name: getattr(result, name) for name in ("settings", "sizes", "timings", "misfits", "warnings")},
        "versions": {"fem_qrm": VERSION, "python": platform.python_version()}
        | {name: version(name) for name in ("numpy", "scipy", "scikit-fem", "meshio")},
    }


def _points(result: Reconstruction, embedded: bool = True) -> Array:
    """Return the vertices, back in the plane they came from. `embedded` gives those of the xy plane a z too."""
    points, plane = simplices.vertices(result.mesh), result.plane
    if points.shape[1] == 3 or not (plane or embedded):
        return points
    return np.insert(points, *(plane or (2, 0.0)), axis=1)


def _cells(result: Reconstruction) -> Array:
    """Return the cells, all with positive orientation, as viewers expect."""
    cells, points = result.mesh.t.T.astype(np.int64), result.mesh.p.T
    inverted = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
    cells[inverted, :2] = cells[inverted, 1::-1]
    return cells


def _fields(result: Reconstruction) -> dict[str, Array]:
    return {"f": result.initial()} | ({} if result.solution.std is None else {"std": result.std()})


def _write_vtu(result: Reconstruction, path: Path) -> None:
    import meshio

    kind = "triangle" if result.mesh.dim() == 2 else "tetra"
    meshio.vtu.write(path, meshio.Mesh(_points(result), [(kind, _cells(result))], point_data=_fields(result)))


def _write_csv(result: Reconstruction, path: Path) -> None:
    points, fields = _points(result, embedded=False), _fields(result)
    write_numbers(path, [*"xyz"[: points.shape[1]], *fields], np.column_stack([points, *fields.values()]))


def _write_json(result: Reconstruction, path: Path) -> None:
    path.write_text(json.dumps(summary(result), indent=2) + "\n", encoding="utf-8")


def _heavy_data(path: Path) -> Path:
    # In XDMF a colon separates the file from the dataset.
    return path.with_name(path.stem.replace(":", "_") + ".h5")


def _write_xdmf(result: Reconstruction, path: Path) -> None:
    """meshio's series writer puts its HDF5 file in the working folder, so the few tags are written here."""
    import h5py

    add = ElementTree.SubElement
    root = ElementTree.Element("Xdmf", Version="3.0")
    series = add(add(root, "Domain"), "Grid", Name="u", GridType="Collection", CollectionType="Temporal")
    with h5py.File(_heavy_data(path), "w") as heavy:

        def item(parent: ElementTree.Element, name: str, array: Array) -> None:
            if name not in heavy:
                heavy[name] = array
            kind, shape = ("Int" if array.dtype.kind == "i" else "Float"), " ".join(map(str, array.shape))
            entry = add(parent, "DataItem", DataType=kind, Dimensions=shape, Format="HDF", Precision="8")
            entry.text = f"{_heavy_data(path).name}:/{name}"

        points, cells = _points(result), _cells(result)
        topology = "Triangle" if cells.shape[1] == 3 else "Tetrahedron"
        for step, t in enumerate(result.start + np.linspace(0, result.settings["window"], _SERIES_STEPS)):
            grid = add(series, "Grid", GridType="Uniform")
            item(add(grid, "Geometry", GeometryType="XYZ"), "points", points)
            item(add(grid, "Topology", TopologyType=topology, NumberOfElements=str(len(cells))), "cells", cells)
            add(grid, "Time", Value=repr(float(t)))
            item(
                add(grid, "Attribute", Name="u", AttributeType="Scalar", Center="Node"),
                f"u{step}",
                result.state(None, t),
            )
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


_WRITERS: dict[str, Callable[[Reconstruction, Path], None]] = {
    ".vtu": _write_vtu,
    ".xdmf": _write_xdmf,
    ".csv": _write_csv,
    ".npz": write_result,
    ".json": _write_json,
}
RESULT_ENDINGS = (*_WRITERS, *FIGURE_ENDINGS)
