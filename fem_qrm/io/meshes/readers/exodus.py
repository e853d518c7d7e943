"""Read Exodus II files, with the names of blocks, side sets and node sets."""

import re
import threading
from pathlib import Path

import meshio
import numpy as np

from ....base import limits
from ....base.errors import InputError
from ..listing import CELL_TYPES, Listing

# The corners of sides 1, 2, ..., by the first letters of the element's type: (dimension, corners, sides).
_SHAPES = {
    "BAR": (1, 2, ["0", "1"]),
    "BEA": (1, 2, ["0", "1"]),
    "TRU": (1, 2, ["0", "1"]),
    "EDG": (1, 2, ["0", "1"]),
    "TRI": (2, 3, ["01", "12", "20"]),
    "QUA": (2, 4, ["01", "12", "23", "30"]),
    "SHE": (2, 4, ["01", "12", "23", "30"]),
    "TET": (3, 4, ["013", "123", "032", "021"]),
    "PYR": (3, 5, ["014", "124", "234", "043", "0321"]),
    "WED": (3, 6, ["0143", "1254", "0352", "021", "345"]),
    "HEX": (3, 8, ["0154", "1265", "2376", "0473", "0321", "4567"]),
}
# The library behind netCDF4 is not safe in threads.
_lock = threading.Lock()


def read_exodus(path: Path) -> meshio.Mesh:
    try:
        import netCDF4
    except ImportError:
        raise InputError(
            "Exodus files need netCDF4, which is optional. Run 'pip install netCDF4', or install the extra 'exodus'."
        ) from None
    with _lock, netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        file.set_auto_chartostring(False)
        wanted = [
            name
            for name in file.variables
            if re.match(r"coord|connect|(eb|ss|ns)_(names|prop1)|(elem|side)_ss|node_ns", name)
        ]
        size = sum(file[name].size * file[name].dtype.itemsize for name in wanted)
        limits.refuse_past(limits.FILE_BYTES, size, "bytes when unpacked", "Use a coarser mesh.")
        arrays = {name: file[name][:] for name in wanted}
        types = {name: file[name].elem_type.upper() for name in wanted if name.startswith("connect")}
    axes = (
        arrays["coord"] if "coord" in arrays else [arrays[f"coord{axis}"] for axis in "xyz" if f"coord{axis}" in arrays]
    )
    listing, elements = Listing(dict(enumerate(np.transpose(axes).tolist(), 1))), []

    def name(kind: str, number: int) -> str:
        written = (
            arrays[f"{kind}_names"][number - 1].tobytes().partition(b"\0")[0] if f"{kind}_names" in arrays else b""
        )
        return written.decode(errors="replace").strip() or str(
            arrays[f"{kind}_prop1"][number - 1] if f"{kind}_prop1" in arrays else number
        )

    def numbered(prefix: str) -> list[int]:
        return sorted(int(key.removeprefix(prefix)) for key in arrays if key.startswith(prefix))

    for block in numbered("connect"):
        kind = types[f"connect{block}"]
        if kind[:3] not in _SHAPES and arrays[f"connect{block}"].shape[-1] > 1:
            raise InputError(
                f"This Exodus file has {kind} elements. Export triangles, quadrilaterals or ordinary solids."
            )
        dim, corners, sides = _SHAPES.get(kind[:3], (0, 1, []))
        # In 3D, the first two sides of a sheet are its faces.
        sides = ["", ""] + sides if dim == 2 and len(axes) == 3 and re.search("SHELL|TRI", kind) else sides
        for nodes in arrays[f"connect{block}"].tolist():
            elements.append((nodes, sides))
            if dim:
                listing.add(
                    dim,
                    nodes
                    if len(nodes) in CELL_TYPES[dim] and corners < 5 and len(nodes) > corners + 1
                    else nodes[:corners],
                    name("eb", block),
                )
    for number in numbered("elem_ss"):
        for element, side in zip(arrays[f"elem_ss{number}"], arrays[f"side_ss{number}"], strict=True):
            nodes, sides = elements[element - 1]
            if places := sides[side - 1]:
                listing.add(min(len(places) - 1, 2), [nodes[int(place)] for place in places], name("ss", number))
    for number in numbered("node_ns"):
        listing.node_sets[name("ns", number)] += arrays[f"node_ns{number}"].tolist()
    return listing.mesh()
