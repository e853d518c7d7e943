"""Whole results as versioned .npz files."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ...base import limits
from ...base.errors import InputError
from ...base.validation import Array, whole_number
from ...base.version import VERSION
from ...elements.families.registry import FAMILIES
from ...elements.space import Space
from ...meshing import simplices
from ...meshing.body import Frame
from ...models.reconstruction import Reconstruction
from ...models.solution import Solution
from ...problem.time_basis import UnitBasis
from ..arrays import read_arrays, require_format, write_versioned
from ..files import FilePath, existing_file

RESULT_FORMAT, RESULT_VERSION = "fem_qrm.result", 1


def write_result(result: Reconstruction, path: Path) -> None:
    mesh, solution = result.space.mesh, result.solution
    subdomains, boundaries = mesh.subdomains or {}, mesh.boundaries or {}
    about = {
        "version": VERSION,
        "element": result.space.name,
        "rate": solution.basis.rate,
        "background": solution.background,
        "start": result.start,
        "length": result.frame.length,
        "plane": result.plane,
        "subdomains": list(subdomains),
        "boundaries": list(boundaries),
        **{name: getattr(result, name) for name in ("settings", "sizes", "timings", "misfits", "warnings")},
    }
    arrays = {
        # The first three are for other programs; the rest restore the result exactly.
        "points": simplices.vertices(result.mesh),
        "cells": mesh.t.T,
        "f": result.initial(),
        "about": np.array(json.dumps(about)),
        "centre": result.frame.centre,
        "nodes": mesh.p.T,
        # Edge unknowns follow this list, so a reader need not number edges as scikit-fem did.
        "edges": simplices.edges(mesh).T,
        "sensors": result.sensors,
        **{name: getattr(solution, name) for name in ("coefficients", "initial", "std", "lcurve")},
        **{f"subdomain_{i}": cells for i, cells in enumerate(subdomains.values())},
        **{f"boundary_{i}": mesh.facets[:, facets].T for i, facets in enumerate(boundaries.values())},
    }
    write_versioned(
        path, RESULT_FORMAT, RESULT_VERSION, **{name: array for name, array in arrays.items() if array is not None}
    )


def _restored(arrays: dict[str, Any]) -> Reconstruction:
    about = json.loads(str(arrays["about"]))
    mesh = simplices.make_mesh(arrays["nodes"][: arrays["cells"].max() + 1], arrays["cells"])
    edge_order = simplices.find_rows(arrays["edges"], simplices.edges(mesh).T)

    def in_order(nodal: Array, has_edges: bool) -> Array:
        return (
            np.concatenate([nodal[: -len(edge_order)], nodal[-len(edge_order) :][edge_order]]) if has_edges else nodal
        )

    mesh = simplices.with_points(mesh, in_order(arrays["nodes"], len(arrays["nodes"]) > mesh.nvertices))
    subdomains = {name: arrays[f"subdomain_{i}"] for i, name in enumerate(about["subdomains"])}
    boundaries = {
        name: simplices.find_rows(mesh.facets.T, arrays[f"boundary_{i}"]) for i, name in enumerate(about["boundaries"])
    }
    space = Space(simplices.with_tags(mesh, subdomains, boundaries), FAMILIES[about["element"]])
    nodal: dict[str, Any] = {
        name: in_order(arrays[name], space.degree > 1) for name in ("coefficients", "initial", "std") if name in arrays
    }
    if any(len(array) != space.size for array in nodal.values()):
        raise ValueError("its arrays do not fit its mesh")
    modes = whole_number("The number of modes", nodal["coefficients"].shape[1], 1, limits.MODES + 1)
    basis = UnitBasis(modes, about["rate"])
    solution = Solution(basis, about["background"], misfits=about["misfits"], lcurve=arrays.get("lcurve"), **nodal)
    plane = about["plane"] and tuple(about["plane"])
    return Reconstruction(
        Frame(arrays["centre"], about["length"]),
        space,
        plane,
        solution,
        about["start"],
        arrays["sensors"],
        about["settings"],
        about["sizes"],
        about["timings"],
        tuple(about["warnings"]),
    )


def read_result(path: FilePath) -> Reconstruction:
    file = existing_file(path)
    arrays = read_arrays(file)
    require_format(file, arrays, RESULT_FORMAT, RESULT_VERSION, "Read a record with read_data.")
    try:
        return _restored(arrays)
    except (KeyError, ValueError, IndexError, TypeError) as problem:
        raise InputError(f"{file} is damaged ({type(problem).__name__}: {problem}). Save the result again.") from None
