"""Coefficients that are given by their values on a mesh."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...base.errors import InputError, collected_warnings
from ...base.validation import Array, finite_number, real_array, require_type
from ...problem.coefficient import is_mesh_array
from ...problem.heating import Heating
from ...problem.history import Modulated, Series
from ...problem.operator import COEFFICIENTS, Operator, conductances
from .. import simplices
from ..embedding import embedding_of, spanned_axes
from ..frame import Frame
from ..locate import Locator
from ..regions import require_touching
from ..simplices import Mesh
from .build import Mended, mend


class MeshField:
    """A function of the coordinates: linear between values at the nodes, or constant in each cell.

    It may be negated, and multiplied by a number or a series.
    """

    def __init__(self, mesh: Mesh, values: Array, on_nodes: bool) -> None:
        self._mesh = mesh
        self._values = values
        self._on_nodes = on_nodes
        self._frame = Frame.around(simplices.vertices(mesh))
        self._locator = Locator(self._frame.scaled(mesh.p.T)[mesh.t.T])

    @classmethod
    def of(cls, name: str, mended: Mended, given: Any, on_nodes: bool | None = None) -> "MeshField":
        """Take an array in the numbering of the mesh as it was given, with the nodes or cells on either end."""
        values, mesh = np.squeeze(real_array(name, given, allow_nan=True)), mended.mesh
        nodes, cells = mended.given_counts
        # A second-order mesh may have values at its corners alone.
        corners = int(mended.nodes.max()) + 1
        if len(values) not in (nodes, corners, cells):
            values = np.moveaxis(values, -1, 0)
        if len(values) not in (nodes, corners, cells):
            raise InputError(
                f"{name} has shape {np.shape(given)}, but needs a row for each of the mesh's {nodes} nodes or {cells} "
                "cells."
            )
        on_nodes = len(values) in (nodes, corners) if on_nodes is None else on_nodes
        if values.shape[1:] in ((4,), (9,)):
            values = values.reshape(len(values), math.isqrt(values.shape[1]), -1)
        values = _components_in(mesh, name, values[mended.nodes if on_nodes else mended.cells])
        if lacking := int(np.isnan(values).reshape(len(values), -1).any(axis=1).sum()):
            raise InputError(
                f"{name} must be finite, but has no value at {lacking:,} of the mesh's {len(values):,} "
                f"{'nodes' if on_nodes else 'cells'}. Give it on the whole mesh."
            )
        return cls(mesh, values, on_nodes)

    def __call__(self, *x: Array) -> Array:
        points = self._frame.scaled(np.column_stack([np.ravel(axis) for axis in x]))
        found = self._locator.locate(points, reach=0.5)
        if self._on_nodes:
            values = np.einsum("pk,pk...->...p", found.barycentric, self._values[self._mesh.t.T[found.cells]])
        else:
            values = np.moveaxis(self._values[found.cells], 0, -1)
        return np.asarray(values.reshape(values.shape[:-1] + np.shape(x[0])))

    def __mul__(self, factor: Any) -> Any:
        if isinstance(factor, Series):
            return factor * self
        return MeshField(self._mesh, finite_number("The factor of a field", factor) * self._values, self._on_nodes)

    __rmul__ = __mul__

    def __neg__(self) -> Any:
        return self * -1.0

    def __repr__(self) -> str:
        return f"a field on {len(self._values):,} {'nodes' if self._on_nodes else 'cells'}"


def _components_in(mesh: Mesh, name: str, values: Array) -> Array:
    """Files give three components even for a flat mesh or a line. Keep those along it."""
    kept = spanned_axes(mesh.dim(), embedding_of(mesh))
    for axis, size in enumerate(values.shape[1:], 1):
        if size <= mesh.dim() or mesh.dim() == 3:
            continue
        if not max(kept) < size <= 3:
            raise InputError(
                f"{name} has {size} components, and it is unclear which lie along the mesh. Give three for a vector, "
                "or nine for a tensor."
            )
        values = values.take(kept, axis)
    return values


def field_on(mesh: Any, name: str, values: Any) -> MeshField:
    """Turn an array on a user's mesh into a field. Whoever takes the mesh itself warns of its mending."""
    with collected_warnings(silent=True):
        return MeshField.of(name, mend(mesh), values)


def mesh_and_operator(mesh: Any, operator: Operator) -> tuple[Mesh, Operator]:
    """Mend a user's mesh, and turn the operator's arrays on it into fields, which survive renumbering and refining."""
    require_type("operator", operator, Operator)
    mended = mend(mesh)
    require_touching(mended.mesh, conductances(operator))

    def bound(name: str, given: Any) -> Any:
        if isinstance(given, Heating | Modulated):
            return replace(given, pattern=bound(name, given.pattern))
        if isinstance(given, Mapping):
            return {key: bound(name, entry) for key, entry in given.items()}
        if isinstance(given, list | tuple):
            return [bound(name, entry) for entry in given]
        return MeshField.of(name, mended, given) if is_mesh_array(given) else given

    parts = {name: bound(name, getattr(operator, name)) for name in (*COEFFICIENTS, "heating")}
    return mended.mesh, replace(operator, **parts)
