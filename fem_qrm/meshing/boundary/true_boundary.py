"""The true boundary, as a mesh and its refinements see it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ...base.validation import Array
from ..simplices import Mesh
from .facets import Facets
from .sheet import Marks, Sheet


@dataclass(frozen=True, eq=False)
class TrueBoundary:
    """A smooth sheet over some facets of the mesh that was given. The other facets are the boundary themselves.

    Attributes
    ----------
    given : those facets
    stretches : the smooth stretch that each belongs to
    bulges : the distance from each one's centre to the sheet, or NaN where the sheet does not hold
    facets, origins : the boundary facets of the mesh at hand, in increasing order, and the given one behind each
    note : which boundary was taken, for the user
    """

    given: Facets
    sheet: Sheet
    stretches: Array
    bulges: Array
    facets: Array
    origins: Array
    note: str = ""

    @cached_property
    def is_curved(self) -> Array:
        return np.asarray(~np.isnan(self.bulges))

    @property
    def largest_gap(self) -> float:
        """A bound on the distance between the given straight facets and the boundary."""
        return 1.5 * float(np.fmax.reduce(self.bulges, initial=0))

    def flattened(self, where: Array) -> "TrueBoundary":
        """Return the boundary in which some more of the given facets are the boundary themselves."""
        return replace(self, bulges=np.where(where, np.nan, self.bulges))

    def project(self, points: Array, facets: Array) -> tuple[Array, Array]:
        """Move points, shape (p, d), on or near `facets` to the boundary. Returns them, and the outward normals there.

        A point over a facet that is the boundary itself stays where it is.
        """
        return self.project_marks(Marks(points, self._origins_of(facets)))

    def project_marks(self, marks: Marks) -> tuple[Array, Array]:
        """The same for points over the given facets."""
        feet, normals = marks.points.copy(), self.given.normals[marks.facets]
        if (moved := self.is_curved[marks.facets]).any():
            feet[moved], normals[moved] = self.sheet.project(marks[moved])
        return feet, normals

    def stretch_of(self, facets: Array) -> Array:
        return np.asarray(self.stretches[self._origins_of(facets)])

    def curves_over(self, facets: Array) -> Array:
        return np.asarray(self.is_curved[self._origins_of(facets)])

    def handed_down(self, children: Array, parents: Array) -> "TrueBoundary":
        """Return the boundary for a finer mesh, in which the facet `children[i]` is a part of `facets[parents[i]]`."""
        order = np.argsort(children)
        return replace(self, facets=children[order], origins=self.origins[parents[order]])

    def renumbered(self, mesh: Mesh) -> "TrueBoundary":
        """Return the boundary for another mesh with the given facets."""
        facets = mesh.boundary_facets()
        centres = mesh.p[:, mesh.facets[:, facets]].mean(axis=1).T
        return replace(self, facets=facets, origins=KDTree(self.given.centres).query(centres)[1])

    def _origins_of(self, facets: Array) -> Array:
        return np.asarray(self.origins[np.searchsorted(self.facets, facets)])
