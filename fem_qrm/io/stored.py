"""The package's own files: records and results as .npz, each with a format version."""

import csv
import json
from pathlib import Path
from typing import Any

import numpy as np

from ..discrete.space import Space
from ..meshing import simplices
from ..meshing.body import Frame
from ..models.solution import Solution
from ..problem import limits
from ..problem.data import CauchyData
from ..problem.errors import InputError
from ..problem.time_basis import TimeBasis
from ..problem.validation import Array, whole_number
from ..problem.version import VERSION
from ..solving.result import Content, Result
from .files import FilePath, atomic_write, existing_file, require_ending

DATA_FORMAT, DATA_VERSION = "fem_qrm.data", 1
RESULT_FORMAT, RESULT_VERSION = "fem_qrm.result", 1


def save_data(data: CauchyData, path: FilePath) -> None:
    ending = require_ending(path, (".npz", ".csv"))
    with atomic_write(path) as scratch:
        if ending == ".csv":
            write_long_table(data, scratch)
            return
        names = {"names": np.array(data.names, dtype=str)} if data.names else {}
        _write(
            scratch,
            DATA_FORMAT,
            DATA_VERSION,
            points=data.points,
            times=data.times,
            value=data.value,
            flux=data.flux,
            **names,
        )


def write_long_table(data: CauchyData, path: Path) -> None:
    count, dim = data.points.shape
    where, when = np.repeat(data.points, len(data.times), axis=0), np.tile(data.times, count)
    rows = np.column_stack([where, when, data.value.ravel(), data.flux.ravel()])
    write_numbers(path, [*"xyz"[:dim], "t", "value", "flux"], rows)


def stored_data(path: Path, arrays: dict[str, Any]) -> dict[str, Any]:
    """Return the arrays of a record, after checking its format if this package wrote it."""
    if str(arrays.get("format", "")).startswith("fem_qrm."):
        _check_format(path, arrays, DATA_FORMAT, DATA_VERSION, "Read a result with load_result.")
    return arrays


def write_numbers(path: Path, headers: list[str], rows: Array) -> None:
    """Write a CSV file whose numbers read back exactly."""
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(headers)
        for start in range(0, len(rows), 100_000):
            writer.writerows(rows[start : start + 100_000].tolist())


def write_result(result: Result, path: Path) -> None:
    content = result._content
    mesh, solution = content.space.mesh, content.solution
    subdomains, boundaries = mesh.subdomains or {}, mesh.boundaries or {}
    about = {
        "version": VERSION,
        "element": content.space.name,
        "rate": solution.basis.rate,
        "background": solution.background,
        "start": content.start,
        "length": content.frame.length,
        "plane": content.plane,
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
        "centre": content.frame.centre,
        "nodes": mesh.p.T,
        # Edge unknowns follow this list, so a reader need not number edges as scikit-fem did.
        "edges": simplices.edges(mesh).T,
        "sensors": content.sensors,
        **{name: getattr(solution, name) for name in ("coefficients", "initial", "std", "lcurve")},
        **{f"subdomain_{i}": cells for i, cells in enumerate(subdomains.values())},
        **{f"boundary_{i}": mesh.facets[:, facets].T for i, facets in enumerate(boundaries.values())},
    }
    _write(path, RESULT_FORMAT, RESULT_VERSION, **{name: array for name, array in arrays.items() if array is not None})


def load_result(path: FilePath) -> Result:
    """Read a result that `Result.save` wrote as .npz.

    Parameters
    ----------
    path : path

    Returns
    -------
    Result
        It evaluates, plots and saves like the original. Its `check` needs the operator and the record again.
    """
    from .arrays import read_arrays

    file = existing_file(path)
    arrays = read_arrays(file)
    _check_format(file, arrays, RESULT_FORMAT, RESULT_VERSION, "Read a record with read_data.")
    try:
        return _restored(arrays)
    except (KeyError, ValueError, IndexError, TypeError) as problem:
        raise InputError(f"{file} is damaged ({type(problem).__name__}: {problem}). Save the result again.") from None


def _restored(arrays: dict[str, Any]) -> Result:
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
    space = Space(simplices.with_tags(mesh, subdomains, boundaries), about["element"])
    nodal: dict[str, Any] = {
        name: in_order(arrays[name], space.degree > 1) for name in ("coefficients", "initial", "std") if name in arrays
    }
    if any(len(array) != space.size for array in nodal.values()):
        raise ValueError("its arrays do not fit its mesh")
    modes = whole_number("The number of modes", nodal["coefficients"].shape[1], 1, limits.MODES + 1)
    basis = TimeBasis(modes, about["rate"])
    solution = Solution(basis, about["background"], misfits=about["misfits"], lcurve=arrays.get("lcurve"), **nodal)
    plane = about["plane"] and tuple(about["plane"])
    content = Content(
        Frame(arrays["centre"], about["length"]), space, plane, solution, about["start"], arrays["sensors"]
    )
    return Result(content, about["settings"], about["sizes"], about["timings"], tuple(about["warnings"]))


def _write(path: Path, name: str, version: int, **arrays: Any) -> None:
    with path.open("wb") as stream:
        np.savez(stream, format=np.array(name), format_version=np.array(version), **arrays)


def _check_format(path: Path, arrays: dict[str, Any], name: str, newest: int, otherwise: str) -> None:
    if str(arrays.get("format", "")) != name:
        raise InputError(f"{path} is not a {name} file. {otherwise}")
    if str(arrays.get("format_version")) not in map(str, range(1, newest + 1)):
        raise InputError(
            f"{path} has format version {arrays.get('format_version')}, and this release reads up to {newest}. "
            "Upgrade fem_qrm."
        )
