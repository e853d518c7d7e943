"""The true boundary, as a mesh and its refinements see it."""

from dataclasses import dataclass, replace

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
    stretches, is_curved : for each, the number of its smooth stretch, and whether the sheet holds over it
    facets, origins : the boundary facets of the mesh at hand, in increasing order, and the given one behind each
    note : which boundary was taken, for the user
    """

    given: Facets
    sheet: Sheet
    stretches: Array
    is_curved: Array
    facets: Array
    origins: Array
    note: str = ""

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

    def handed_down(self, children: Array) -> "TrueBoundary":
        """Return the boundary for a finer mesh, in which row i of `children` makes up `facets[i]`."""
        order = np.argsort(children.ravel())
        return replace(self, facets=children.ravel()[order], origins=np.repeat(self.origins, children.shape[1])[order])

    def renumbered(self, mesh: Mesh) -> "TrueBoundary":
        """Return the boundary for another mesh with the given facets."""
        facets = mesh.boundary_facets()
        centres = mesh.p[:, mesh.facets[:, facets]].mean(axis=1).T
        return replace(self, facets=facets, origins=KDTree(self.given.centres).query(centres)[1])

    def largest_gap(self) -> float:
        """Return a bound on the distance between the given straight facets and the boundary."""
        curved = np.flatnonzero(self.is_curved)
        centres = Marks(self.given.centres[curved], curved)
        return 1.5 * float(np.linalg.norm(self.project_marks(centres)[0] - centres.points, axis=1).max(initial=0))

    def _origins_of(self, facets: Array) -> Array:
        return np.asarray(self.origins[np.searchsorted(self.facets, facets)])
