"""Find the named and numbered groups of cells in a meshio mesh."""

import re
from collections import defaultdict
from itertools import product
from typing import Any

import numpy as np
from skfem import refdom

from ...base.errors import note
from ...base.validation import Array

# Group name -> block number -> rows of that block.
Groups = dict[str, dict[int, Array]]

_PHYSICAL = "gmsh:physical"
_TAG_FIELDS = (
    f"{_PHYSICAL} medit:ref medit:material material materials materialids material_id mat_id cell_tags cellentityids "
    "tetgen:ref nastran:ref ugrid:ref su2:tag netgen:index avsucd:material flac3d:group "
    "region regions subdomain subdomains tag tags name_to_read attribute"
)
_TAG_WORDS = re.compile(
    r"(?i)mat|region|domain|zone|tag|ref|mark|part(?!ition)|block|attr|label|phys|group|geom|entit|layer"
)
_FEW_CELLS, _MOST_TAGS = 10, 1000


def report_guessed_fields(source: Any) -> None:
    guessed = {
        field: prefix for field, prefix in tag_fields(source).items() if field.lower() not in _TAG_FIELDS.split()
    }
    for field, prefix in guessed.items():
        note(f"The whole numbers in the cell field {field!r} serve as tags, with names like '{prefix}1'.")


def tag_fields(source: Any) -> dict[str, str]:
    """Return the cell fields that hold material numbers, and for each what goes before a number in its tag's name.

    A field of a well-known name gives plain numbers. So does any other, if it is the only likely one.
    """
    known = [field for field in source.cell_data if field.lower() in _TAG_FIELDS.split()]
    if known:
        return dict.fromkeys(known, "")
    others = [field for field, blocks in source.cell_data.items() if _numbers_groups(field, blocks)]
    likely = [field for field in others if _TAG_WORDS.search(field)] or others
    has_own_names = any(not name.startswith("gmsh:") for name in source.cell_sets)
    return {field: "" if likely == [field] and not has_own_names else f"{field} " for field in others}


def _numbers_groups(field: str, blocks: list[Any]) -> bool:
    """Whole numbers that cells share do. A number of each cell's own, or a quantity, does not."""
    if field.startswith(("gmsh:", "skfem:")) or any(np.size(block) != len(block) for block in blocks) or not blocks:
        return False
    values = np.concatenate([np.ravel(block) for block in blocks])
    if values.dtype.kind not in "iu" and not (_TAG_WORDS.search(field) and values.dtype.kind == "f"):
        return False
    count = len(np.unique(values))
    is_shared = count < len(values) or bool(_TAG_WORDS.search(field) and count <= _FEW_CELLS)
    return bool(is_shared and count <= _MOST_TAGS and (values == values.round()).all())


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
    prefixes = tag_fields(source)
    for field, per_block in source.cell_data.items():
        for block in blocks:
            values = np.asarray(per_block[block])
            if values.size != len(source.cells[block].data):
                continue
            values = values.ravel()
            if field.startswith("skfem:s:") and dim == max(dims):
                add(field.removeprefix("skfem:s:"), block, np.flatnonzero(values))
            elif field in prefixes:
                for tag in np.unique(values):
                    # Gmsh writes 0 for cells in no group.
                    if tag == np.round(tag) and (tag != 0 or field != _PHYSICAL):
                        add(prefixes[field] + names.get(int(tag), str(int(tag))), block, np.flatnonzero(values == tag))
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
