"""Find where A is discontinuous."""

import numpy as np

from ..base.validation import Array
from .body import Body

# A change of this share, within a millionth of a cell, is a jump.
_JUMP = 2e-3
_BISECTIONS = 20


def jump_of_A(body: Body, most_facets: int | None = None) -> Array | None:
    """Return a point, in the user's coordinates, where A jumps. Look across the facets where it changes most."""
    mesh = body.mesh
    if isinstance(body.operator.A, int | float):
        return None
    centres = mesh.p[:, mesh.t].mean(axis=1)
    in_cells = body.A(centres, np.arange(mesh.nelements)).reshape(body.dim**2, -1)
    inner = np.flatnonzero(mesh.f2t[1] >= 0)
    change = _difference(*(in_cells[:, cells] for cells in mesh.f2t[:, inner]))
    inner = inner[np.argsort(-change, kind="stable")[:most_facets]]
    if not len(inner):
        return None
    neighbours = mesh.f2t[:, inner]
    start, end = (centres[:, cells] for cells in neighbours)
    middle = mesh.p[:, mesh.facets[:, inner]].mean(axis=1)

    def on_path(s: Array) -> Array:
        return middle + np.abs(s) * (np.where(s < 0, start, end) - middle)

    def A(s: Array) -> Array:
        return body.A(on_path(s), np.where(s < 0, *neighbours)).reshape(body.dim**2, -1)

    low, high = -np.ones(len(inner)), np.ones(len(inner))
    at_low, at_high = A(low), A(high)
    for _ in range(_BISECTIONS):
        half = (low + high) / 2
        at_half = A(half)
        first = _difference(at_half, at_low) > _difference(at_high, at_half)
        low, at_low = np.where(first, low, half), np.where(first, at_low, at_half)
        high, at_high = np.where(first, half, high), np.where(first, at_half, at_high)
    jumps = _difference(at_high, at_low) > _JUMP * np.abs(at_low).max(axis=0)
    return body.physical(on_path(low))[:, jumps.argmax()] if jumps.any() else None


def _difference(first: Array, second: Array) -> Array:
    return np.asarray(np.abs(first - second).max(axis=0))
