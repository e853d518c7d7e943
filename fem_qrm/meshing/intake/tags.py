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
    r"(?i)mat|region|domain|zone|tag|ref(?!in)|mark|part|block|attr|label|phys|group|geom|entit|layer"
)
_BOOKKEEPING = re.compile(r"(?i)^(gmsh:|skfem:|vtk)|partition|process|rank|ghost")
_FEW_CELLS, _MOST_TAGS = 10, 1000


def report_fields(source: Any, prefixes: dict[str, str]) -> None:
    for field, prefix in prefixes.items():
        if prefix or field.lower() not in _TAG_FIELDS.split():
            example = f"{prefix}{np.fmin.reduce(_values(source, field)):.0f}"
            note(f"The whole numbers in the cell field {field!r} serve as tags, with names like {example!r}.")


def tag_fields(source: Any, dims: list[int]) -> dict[str, str]:
    """Return the cell fields that hold material numbers, and for each what goes before a number in its tag's name.

    A field of a well-known name gives plain numbers. Without one, so does any other that is the only likely one.
    """
    known = [field for field in source.cell_data if field.lower() in _TAG_FIELDS.split()]
    if any(len(np.unique(_values(source, field))) > 1 for field in known):
        return _told_apart(source, dims, known)
    others = [field for field in source.cell_data if field not in known and _numbers_groups(source, field)]
    likely = [field for field in others if _TAG_WORDS.search(field)] or others
    has_other_tags = bool(known) or any(not name.startswith("gmsh:") for name in source.cell_sets)
    prefixes = {field: "" if likely == [field] and not has_other_tags else f"{field} " for field in others}
    return _told_apart(source, dims, known) | prefixes


def _told_apart(source: Any, dims: list[int], known: list[str]) -> dict[str, str]:
    """A field that gives one of another's numbers to other cells goes by its name. The best known one has its way."""

    def rank(field: str) -> tuple[bool, int]:
        return len(np.unique(_values(source, field))) < 2, _TAG_FIELDS.split().index(field.lower())

    prefixes: dict[str, str] = {}
    for field in sorted(known, key=rank):
        plain = [other for other, prefix in prefixes.items() if not prefix]
        clashes = any(_clash(source, dims, field, other) for other in plain)
        prefixes[field] = f"{field} " if clashes else ""
    return prefixes


def _clash(source: Any, dims: list[int], field: str, other: str) -> bool:
    """Numbers count apart for the cells and for the facets."""
    for dim in {max(dims), max(dims) - 1} & set(dims):
        blocks = [block for block, own in enumerate(dims) if own == dim]
        mine, theirs = (
            np.concatenate([np.ravel(source.cell_data[name][block]) for block in blocks]) for name in (field, other)
        )
        if mine.shape == theirs.shape and ((mine != theirs) & (np.isin(mine, theirs) | np.isin(theirs, mine))).any():
            return True
    return False


def _values(source: Any, field: str) -> Array:
    return np.concatenate([np.zeros(0, dtype=np.int8), *map(np.ravel, source.cell_data[field])])


def _numbers_groups(source: Any, field: str) -> bool:
    """Whole numbers that cells share do. A number of each cell's own, a quantity or a processor's rank does not."""
    values = _values(source, field)
    if _BOOKKEEPING.search(field) or len(values) != sum(map(len, source.cells)) or values.dtype.kind not in "iuf":
        return False
    distinct, is_named_so = np.unique(values), bool(_TAG_WORDS.search(field))
    if not 0 < len(distinct) <= _MOST_TAGS or (distinct != distinct.round()).any():
        return False
    counts_up = len(distinct) > 1 and distinct[0] in (0, 1) and (np.diff(distinct) == 1).all()
    is_shared = len(distinct) < len(values) or (is_named_so and len(values) <= _FEW_CELLS)
    return is_shared and bool(values.dtype.kind != "f" or is_named_so or counts_up)


def cell_groups(source: Any, dims: list[int], dim: int, prefixes: dict[str, str]) -> Groups:
    """Return the groups among the blocks of dimension `dim`. A tag without a name goes by its number.

    Gmsh numbers its tags per dimension, so a number means nothing without one. `prefixes` are the `tag_fields`.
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
