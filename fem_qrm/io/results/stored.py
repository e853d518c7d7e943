"""Whole results as versioned .npz files."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ...base import limits
from ...base.errors import InputError
from ...base.validation import Array, one_of, whole_number
from ...base.version import VERSION
from ...elements.families.registry import FAMILIES
from ...elements.space import Space
from ...forward.time_grid import Tabulated, TimeGrid
from ...meshing import simplices
from ...meshing.frame import Frame
from ...models.estimates import Estimate, StartEstimate
from ...models.iteration import Iteration
from ...models.reconstruction import Reconstruction
from ...models.spread import Components, Spread
from ...problem.history import Series
from ...problem.operator import SYMMETRIES
from ...problem.release import parse_release
from ...problem.scaling import START
from ...problem.time_basis import UnitBasis
from ..arrays import read_arrays, require_format, write_versioned
from ..files import FilePath, existing_file
from .account import plain_account, restored_account
from .histories import plain_histories, restored_histories
from .outlook import plain_outlook, restored_outlook
from .spots import plain_spot, restored_spot

RESULT_FORMAT, RESULT_VERSION = "fem_qrm.result", 4


_SINCE_VERSION_2 = ("notes", "verdict", "units", "epoch")


def plain_settings(result: Reconstruction) -> dict[str, Any]:
    """Return the settings as JSON can hold them, with a series as [times, values]."""
    return {
        name: [entry.times.tolist(), entry.values.tolist()] if isinstance(entry, Series) else entry
        for name, entry in result.settings.items()
    }


def write_result(result: Reconstruction, path: Path) -> None:
    mesh = result.space.mesh
    subdomains, boundaries = mesh.subdomains or {}, mesh.boundaries or {}
    histories, of_histories = plain_histories(result.histories)
    outlook, of_outlook = plain_outlook(result)
    account, of_account = plain_account(result.account)
    about = {
        "account": account,
        "histories": histories,
        "outlook": outlook,
        "version": VERSION,
        "element": result.space.name,
        "rate": result.settings["rate"],
        "noise": result.noise,
        "spots": [plain_spot(spot) for spot in result.spots],
        "iteration": asdict(result.iteration),
        "estimates": [asdict(estimate) for estimate in result.estimates.values()],
        **{name: getattr(result, name) for name in _SINCE_VERSION_2},
        "background": result.background,
        "start": result.start,
        "length": result.frame.length,
        "plane": result.embedding[0] if result.embedding and mesh.dim() == 2 else None,
        "line": result.embedding if mesh.dim() == 1 else None,
        "bent": result.is_bent,
        "margin": result.space.margin,
        "contacts": result.space.contacts,
        "inputs": result.inputs,
        "capacity_std": result.capacity_std,
        "log_evidence": result.log_evidence,
        "doubts": list(result.spread.doubts) if result.spread else [],
        "objection": result.objection,
        "resolution": result.resolution,
        "symmetry": result.frame.symmetry,
        "settings": plain_settings(result),
        "subdomains": list(subdomains),
        "boundaries": list(boundaries),
        **{name: getattr(result, name) for name in ("sizes", "timings", "misfits", "warnings")},
    }
    shown = result.opened_mesh()
    arrays = {
        # The first three are for other programs; the rest restore the result exactly.
        "points": simplices.vertices(shown),
        "cells": shown.t.T,
        "f": result.initial(simplices.vertices(shown) if result.space.cut else None),
        "joined_cells": mesh.t.T if result.space.cut else None,
        "about": np.array(json.dumps(about)),
        "centre": result.frame.centre,
        "nodes": mesh.p.T,
        # Edge unknowns follow this list, so a reader need not number edges as scikit-fem did.
        "edges": simplices.edges(mesh).T,
        "given_cells": result.given_cells,
        "sensors": result.sensors,
        "content": result.content,
        "coefficients": result.coefficients,
        "initial": result.f,
        "std": result.f_std,
        "lcurve": result.lcurve,
        "harmonic_measure": result.harmonic_measure,
        **of_histories,
        **of_outlook,
        **of_account,
        **{f"subdomain_{i}": cells for i, cells in enumerate(subdomains.values())},
        **{f"boundary_{i}": mesh.facets[:, facets].T for i, facets in enumerate(boundaries.values())},
    }
    if isinstance(result.basis, Tabulated):
        arrays |= {"time_nodes": result.basis.grid.nodes, "time_functions": result.basis.values}
        arrays["time_jumps"] = result.basis.grid.jumps if len(result.basis.grid.jumps) else None
    if (spread := result.spread) is not None:
        functions = spread.functions.tocoo()
        root = spread.root.astype(np.float32)
        if isinstance(root, sparse.csr_array):
            entries = root.tocoo()
            arrays |= {
                "root_values": entries.data,
                "root_places": np.array(entries.coords),
                "root_shape": np.array(root.shape),
            }
        else:
            arrays["covariance_root"] = root
        arrays |= {
            "function_values": functions.data,
            "function_places": np.array(functions.coords),
            "component_offsets": spread.components.offsets.astype(np.float32),
            "component_weights": spread.components.weights,
            **{f"doubt_{i}": root.astype(np.float32) for i, root in enumerate(spread.doubts.values())},
            "detail": spread.detail,
        }
    write_versioned(
        path, RESULT_FORMAT, RESULT_VERSION, **{name: array for name, array in arrays.items() if array is not None}
    )


def _restored(arrays: dict[str, Any]) -> Reconstruction:
    about = json.loads(str(arrays["about"]))
    cells = arrays.get("joined_cells", arrays["cells"])
    mesh = simplices.make_mesh(arrays["nodes"][: cells.max() + 1], cells)
    edge_order = simplices.find_rows(arrays["edges"], simplices.edges(mesh).T)

    def in_order(nodal: Array, has_edges: bool, per_vertex: int = 1) -> Array:
        first_edge = per_vertex * mesh.nvertices
        corners, middles, doubled = np.split(nodal, [first_edge, first_edge + len(edge_order)])
        return np.concatenate([corners, middles[edge_order], doubled]) if has_edges else nodal

    mesh = simplices.with_points(mesh, in_order(arrays["nodes"], len(arrays["nodes"]) > mesh.nvertices))
    subdomains = {name: arrays[f"subdomain_{i}"] for i, name in enumerate(about["subdomains"])}
    boundaries = {
        name: simplices.find_rows(mesh.facets.T, arrays[f"boundary_{i}"]) for i, name in enumerate(about["boundaries"])
    }
    symmetry = about.get("symmetry") and one_of("symmetry", about["symmetry"], SYMMETRIES)
    frame = Frame(arrays["centre"], about["length"], symmetry)
    mesh = simplices.with_tags(mesh, subdomains, boundaries)
    contacts = tuple((str(first), str(second)) for first, second in about.get("contacts", []))
    space = Space(mesh, FAMILIES[about["element"]], frame, margin=float(about.get("margin", 0.0)), contacts=contacts)
    nodal: dict[str, Any] = {
        name: in_order(arrays[name], space.degree > 1, space.element.nodal_dofs)
        for name in ("coefficients", "initial", "std", "content")
        if name in arrays
    }
    measure = arrays.get("harmonic_measure")
    fits_vertices = measure is None or measure.shape == (mesh.nvertices,)
    if not fits_vertices or any(len(array) != space.size for array in nodal.values()):
        raise ValueError("its arrays do not fit its mesh")
    given_cells = arrays.get("given_cells")
    if given_cells is not None and (given_cells.shape[1:] != mesh.t.shape[:1] or given_cells.max() >= mesh.nvertices):
        raise ValueError("the cells that were given do not fit its mesh")
    settings = about["settings"]
    if "release" in settings:
        settings["release"] = parse_release("release", settings["release"])
    basis: UnitBasis | Tabulated
    if "time_nodes" in arrays:
        basis = Tabulated(TimeGrid(arrays["time_nodes"], arrays.get("time_jumps", ())), arrays["time_functions"])
    else:
        basis = UnitBasis(
            whole_number("The number of modes", nodal["coefficients"].shape[1], 1, limits.MODES + 1), about["rate"]
        )
    if "covariance_root" in arrays or "root_values" in arrays:
        nodal["spread"] = _restored_spread(arrays, about, in_order(np.arange(space.size), space.degree > 1))
    if about.get("outlook"):
        unknowns = in_order(np.arange(space.size), space.degree > 1)
        nodal["outlook"] = restored_outlook(about["outlook"], arrays, space, unknowns)
    iteration = about.get("iteration", asdict(Iteration()))
    newer: dict[str, Any] = {
        name: tuple(about[name]) if name == "notes" else about[name] for name in _SINCE_VERSION_2 if name in about
    }
    idle = [about["plane"]] if about["plane"] else about.get("line") or []
    return Reconstruction(
        frame=frame,
        space=space,
        start=about["start"],
        basis=basis,
        background=about["background"],
        coefficients=nodal["coefficients"],
        f=nodal["initial"],
        sensors=arrays["sensors"],
        settings=settings,
        sizes=about["sizes"],
        misfits=about["misfits"],
        f_std=nodal.get("std"),
        spread=nodal.get("spread"),
        lcurve=arrays.get("lcurve"),
        harmonic_measure=measure,
        noise=about.get("noise", {}),
        estimates={entry["name"]: _restored_estimate(entry) for entry in about.get("estimates", [])},
        iteration=Iteration(tuple(map(float, iteration["changes"])), str(iteration["trouble"])),
        content=nodal.get("content"),
        warnings=tuple(about["warnings"]),
        timings=about["timings"],
        embedding=tuple((int(axis), float(level)) for axis, level in idle) or None,
        inputs=about.get("inputs"),
        outlook=nodal.get("outlook"),
        account=restored_account(about["account"], arrays) if about.get("account") else None,
        objection=str(about.get("objection", about["warnings"][0] if about.get("verdict") == "failed" else "")),
        spots=tuple(restored_spot(plain, mesh.dim()) for plain in about.get("spots", [])),
        histories=restored_histories(about.get("histories", []), arrays),
        resolution=about.get("resolution"),
        capacity_std=float(about.get("capacity_std", 0.0)),
        log_evidence=about.get("log_evidence"),
        is_bent=bool(about.get("bent")),
        given_cells=given_cells,
        **newer,
    )


def _restored_spread(arrays: dict[str, Any], about: dict[str, Any], unknowns: Array) -> Spread:
    """Before version 4, the posterior was one Gaussian."""
    if "covariance_root" in arrays:
        root = arrays["covariance_root"].astype(float)
    else:
        rows, columns = arrays["root_shape"]
        if not 0 <= rows <= columns <= len(arrays["function_values"]):
            raise ValueError("its posterior does not fit its mesh")
        root = sparse.csr_array((arrays["root_values"].astype(float), tuple(arrays["root_places"])), (rows, columns))
    size = root.shape[1]
    places = tuple(arrays["function_places"])
    functions = sparse.csr_array((arrays["function_values"], places), shape=(len(unknowns), size))
    components = Components.single(size)
    if "component_offsets" in arrays:
        components = Components(arrays["component_offsets"].astype(float), arrays["component_weights"].astype(float))
    weights = components.weights
    doubts = {str(name): arrays[f"doubt_{i}"].astype(float) for i, name in enumerate(about.get("doubts", []))}
    fit = components.offsets.shape == (len(weights), size) and all(one.shape[1:] == (size,) for one in doubts.values())
    if not (fit and (weights >= 0).all() and np.isclose(weights.sum(), 1)):
        raise ValueError("the parts of its posterior do not fit together")
    return Spread(functions[unknowns], None, arrays["detail"][unknowns], components, doubts, root)


def _restored_estimate(plain: dict[str, Any]) -> Estimate:
    if plain["name"] != START:
        return Estimate(**plain)
    bounds = plain["bounds"] and (plain["bounds"][0], plain["bounds"][1])
    return StartEstimate(START, 1.0, float(plain["std"]), float(plain["guess"]), float(plain["time"]), bounds)


def read_result(path: FilePath) -> Reconstruction:
    file = existing_file(path)
    arrays = read_arrays(file)
    require_format(file, arrays, RESULT_FORMAT, RESULT_VERSION, "Read a record with read_data.")
    try:
        return _restored(arrays)
    except (KeyError, ValueError, IndexError, TypeError) as problem:
        raise InputError(f"{file} is damaged ({type(problem).__name__}: {problem}). Save the result again.") from None
