"""Find the named and numbered groups of cells in a meshio mesh."""

from collections import defaultdict
from itertools import product
from typing import Any

import numpy as np
from skfem import refdom

from ...base.validation import Array

# Group name -> block number -> rows of that block.
Groups = dict[str, dict[int, Array]]

_PHYSICAL = "gmsh:physical"
_TAG_FIELDS = (
    "medit:ref medit:material material materials materialids material_id mat_id cell_tags cellentityids "
    "tetgen:ref nastran:ref ugrid:ref su2:tag netgen:index avsucd:material flac3d:group "
    "region regions subdomain subdomains tag tags name_to_read attribute"
)


def cell_groups(source: Any, dims: list[int], dim: int) -> Groups:
    """Return the groups among the blocks of dimension `dim`. A tag without a name goes by its number.

    Gmsh numbers its tags per dimension, so a number means nothing without one.
    """
    blocks = [i for i, found in enumerate(dims) if found == dim]
    groups: Groups = defaultdict(dict)

    def add(name: str, block: int, rows: Any) -> None:
        if len(rows):
            groups[name][block] = np.union1d(groups[name].get(block, rows), rows).astype(np.int64)

    for name, members in source.cell_sets.items():
        if not name.startswith("gmsh:"):
            for block in blocks:
                if block < len(members) and members[block] is not None:
                    add(name, block, np.asarray(members[block]))
    names = {
        int(entry[0]): name for name, entry in source.field_data.items() if np.shape(entry) == (2,) and entry[1] == dim
    }
    # MED numbers its families of cells, and lists the named groups that each family is in.
    for number, group_names in getattr(source, "cell_tags", {}).items():
        for name, block in product(group_names, blocks if "cell_tags" in source.cell_data else ()):
            add(name.strip(), block, np.flatnonzero(source.cell_data["cell_tags"][block] == number))
    for field, per_block in source.cell_data.items():
        for block in blocks:
            values = np.asarray(per_block[block])
            if values.size != len(source.cells[block].data):
                continue
            values = values.ravel()
            if field.startswith("skfem:s:") and dim == max(dims):
                add(field.removeprefix("skfem:s:"), block, np.flatnonzero(values))
            elif field == _PHYSICAL or field.lower() in _TAG_FIELDS.split():
                for tag in np.unique(values):
                    # Gmsh writes 0 for cells in no group.
                    if tag == np.round(tag) and (tag != 0 or field != _PHYSICAL):
                        add(names.get(int(tag), str(int(tag))), block, np.flatnonzero(values == tag))
    return dict(groups)


def skfem_boundaries(source: Any, dims: list[int]) -> dict[str, list[Array]]:
    """Return the facet groups that scikit-fem stores as one bit per facet of each cell.

    The result maps a name to arrays of its facets' corner nodes.
    """
    local_facets = {
        "triangle": refdom.RefTri.facets,
        "quad": refdom.RefQuad.facets,
        "tetra": refdom.RefTet.facets,
        "hexahedron": np.array([0, 4, 3, 1, 7, 5, 2, 6])[refdom.RefHex.facets],
    }
    found: dict[str, list[Array]] = defaultdict(list)
    for field, per_block in source.cell_data.items():
        if not field.startswith("skfem:b:"):
            continue
        for block, cells in enumerate(source.cells):
            if dims[block] == max(dims):
                bits = np.asarray(per_block[block]).ravel().astype(np.int64)
                for bit, corners in enumerate(local_facets.get(cells.type.rstrip("0123456789"), [])):
                    found[field.removeprefix("skfem:b:")].append(cells.data[bits >> bit & 1 == 1][:, corners])
    return dict(found)
