"""The state over time, as XDMF with its arrays in a companion HDF5 file."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ...base.errors import InputError
from ...base.validation import Array
from ...forward.time_grid import Tabulated
from ...models.reconstruction import Reconstruction
from ..files import FilePath, as_path, atomic_write, buffered, link_target, real_path, require_writable
from .geometry import embedded, shown_mesh

_SERIES_STEPS = 41
_MARK = "fem_qrm.series"
Sampler = Callable[[Array | None, Array], Array]


def written_files(path: FilePath) -> list[Path]:
    """Return every file that saving to `path` writes."""
    file = as_path(path)
    return [file, link_target(file).with_name(_heavy_data(file).name)] if file.suffix.lower() == ".xdmf" else [file]


def _heavy_data(path: Path) -> Path:
    if not path.stem.isprintable() or path.stem != path.stem.lstrip():
        raise InputError(
            f"XDMF cannot refer to a file called {path.stem!r}. Choose a name with no control character, and no space "
            "at its start."
        )
    # In XDMF a colon separates the file from the dataset.
    return path.with_name(path.stem.replace(":", "_") + ".h5")


def series_times(result: Reconstruction) -> Array:
    """Return the times, shape (k,), at which a series or an animation shows the state."""
    # The corrected model's window is long, and most happens at its beginning.
    crowding = 2 if isinstance(result.basis, Tabulated) else 1
    return np.asarray(result.start + result.settings["window"] * np.linspace(0, 1, _SERIES_STEPS) ** crowding)


def write_xdmf(result: Reconstruction, path: FilePath, times: Array, state: Sampler, std: Sampler | None) -> None:
    """`state` and `std` map points, or None for the vertices, and `times`, shape (k,), to shape (p, k)."""
    require_own_companion(path)
    points, cells, where = shown_mesh(result)
    fields = {"u": state(where, times)} | ({} if std is None else {"std": std(where, times)})
    with atomic_write(path) as scratch:
        _write_series(scratch, embedded(result, points), cells, times, fields)


def _write_series(path: Path, points: Array, cells: Array, times: Array, fields: Mapping[str, Array]) -> None:
    """meshio's series writer puts its HDF5 file in the working folder, so the few tags are written here."""
    import h5py

    add = ElementTree.SubElement
    root = ElementTree.Element("Xdmf", Version="3.0")
    series = add(add(root, "Domain"), "Grid", Name="u", GridType="Collection", CollectionType="Temporal")
    with buffered(_heavy_data(path)) as stream, h5py.File(stream, "w") as heavy:
        heavy.attrs["format"] = _MARK

        def item(parent: ElementTree.Element, name: str, array: Array) -> None:
            if name not in heavy:
                heavy[name] = array
            kind, shape = ("Int" if array.dtype.kind == "i" else "Float"), " ".join(map(str, array.shape))
            entry = add(parent, "DataItem", DataType=kind, Dimensions=shape, Format="HDF", Precision="8")
            entry.text = f"{_heavy_data(path).name}:/{name}"

        topology = {
            "TopologyType": ("Polyline", "Triangle", "Tetrahedron")[cells.shape[1] - 2],
            "NumberOfElements": str(len(cells)),
            "NodesPerElement": str(cells.shape[1]),
        }
        for step, t in enumerate(times):
            grid = add(series, "Grid", GridType="Uniform")
            item(add(grid, "Geometry", GeometryType="XYZ"), "points", points)
            item(add(grid, "Topology", topology), "cells", cells)
            add(grid, "Time", Value=repr(float(t)))
            for name, values in fields.items():
                attribute = add(grid, "Attribute", Name=name, AttributeType="Scalar", Center="Node")
                item(attribute, f"{name}{step}", values[:, step])
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def require_own_companion(path: FilePath) -> None:
    """Refuse to replace an HDF5 file that this package did not write."""
    import h5py

    for companion in map(real_path, written_files(path)[1:]):
        if not companion.exists():
            continue
        require_writable(companion)
        with suppress(OSError), h5py.File(companion) as heavy:
            # Release 0.1 left no mark, but its files hold exactly these arrays.
            if heavy.attrs.get("format") == _MARK or set(heavy) == {
                "points",
                "cells",
                *(f"u{step}" for step in range(_SERIES_STEPS)),
            }:
                continue
        raise InputError(
            f"Saving {path} would replace {companion}, which fem_qrm did not write. Choose another name, or move that "
            "file."
        )
