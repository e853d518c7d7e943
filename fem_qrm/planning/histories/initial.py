"""An initial state that is not sought: one that the user gave, or that the span of time before has handed on."""

from dataclasses import dataclass

import numpy as np

from ...base.validation import Array
from ...elements.space import Space
from ...meshing.body import Body
from ...problem.coefficient import Coefficient


@dataclass(frozen=True)
class HandedOn:
    """The `nodal` values on a `space`, shape (n,), with c draws of their `errors`, shape (n, c)."""

    space: Space
    nodal: Array
    errors: Array

    def on(self, space: Space) -> "HandedOn":
        probes = self.space.probes(space.points)[0]
        return HandedOn(space, probes @ self.nodal, probes @ self.errors)


def nodal_values(initial: Coefficient, body: Body, space: Space) -> Array:
    """Return those of a given state, shape (n,). Where it jumps between materials, their mean keeps the heat."""
    mesh = body.mesh
    cells = np.arange(mesh.nelements)
    unknowns = space.dofs.element_dofs
    by_cell = initial.sample(body.physical(space.points.T[:, unknowns]), cells, mesh.subdomains)
    capacities = body.cell_measures * body.capacity(mesh.p[:, mesh.t].mean(axis=1), cells)
    weights = np.broadcast_to(capacities, unknowns.shape).ravel()
    # A uniform state must stay exactly so.
    level = by_cell.flat[0]
    departures = np.bincount(unknowns.ravel(), weights * (by_cell - level).ravel())
    return np.asarray(level + departures / np.bincount(unknowns.ravel(), weights))
