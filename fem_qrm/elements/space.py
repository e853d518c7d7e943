"""A finite-element space on a scaled mesh, and evaluation of its functions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import skfem
from scipy import sparse

from ..base.validation import Array
from ..linalg.frontal_lu import FrontalOrder
from ..meshing import simplices
from ..meshing.body import Body
from ..meshing.frame import UNSCALED, Frame
from ..meshing.locate import Locator, affine_coordinates
from ..meshing.regions import interfaces
from ..meshing.simplices import Mesh
from ..problem.operator import Parts, conductances
from . import forms
from .cuts import Cut, facet_unknowns
from .local import LocalElement
from .mapping import BentCells, QuadraticMapping
from .quadrature import rows_matrix, sharing
from .residual import Residual, Weighting

# A point this many cell radii outside still counts as on the boundary, which straight cells only approximate.
_SKIN = 0.5


@dataclass(frozen=True)
class Family:
    """An element family.

    Attributes
    ----------
    degree, order : that of its polynomials, and that at which a smooth solution converges in L2
    mixed : whether its unknowns are plain values. Only such a family takes 3D, curved cells and jumps of A.
    highest_norm : the strongest regularisation that it can express
    element : makes the scikit-fem element, given a mesh and the highest derivative wanted
    residual : assembles the least-squares functional of the paper's model
    unknowns_per_cell, bytes_per_cell : by dimension, for costing. The bytes are shape functions and matrices.
    fill : entries of a 2D factor, for each unknown and halving of their number
    """

    name: str
    degree: int
    order: int
    mixed: bool
    highest_norm: str
    element: Callable[[Mesh, int], skfem.Element]
    residual: Callable[["Space", Body, Weighting], Residual]
    unknowns_per_cell: Mapping[int, float]
    bytes_per_cell: Mapping[int, float]
    fill: float

    def fitted(self, body: Body) -> Body:
        """Return the body with the cells that give these elements their order.

        Straight ones do for P1 in the plane. In 3D, meshes are coarse enough for bent ones to gain a tenth.
        """
        if not self.mixed:
            return body.straightened()
        return body.bent() if self.degree > 1 or body.dim == 3 else body


class Space:
    """The functions of one element family on a mesh. Its bases integrate over the solid that `frame` makes of it.

    Its functions can be evaluated up to a `margin` outside, which covers what refining took off the user's mesh. They
    may jump at the `contacts`, which only Lagrange elements can have.
    """

    def __init__(
        self,
        mesh: Mesh,
        family: Family,
        frame: Frame = UNSCALED,
        highest_derivative: int = 2,
        margin: float = 0.0,
        contacts: tuple[Parts, ...] = (),
    ) -> None:
        self.contacts = contacts
        self.margin = margin
        self.mesh = mesh
        self.frame = frame
        self.family = family
        self.name = family.name
        self.degree = family.degree
        self._highest_derivative = highest_derivative
        self._quadrature_degree = family.degree

    @classmethod
    def on(cls, body: Body, family: Family) -> "Space":
        return cls(body.mesh, family, body.frame, margin=body.margin, contacts=tuple(conductances(body.operator)))

    def with_family(self, family: Family) -> "Space":
        """Return other elements on the same mesh, with the same quadrature points."""
        other = Space(self.mesh, family, self.frame, contacts=self.contacts)
        other._quadrature_degree = self._quadrature_degree
        return other

    @cached_property
    def element(self) -> skfem.Element:
        return self.family.element(self.mesh, self._highest_derivative)

    @cached_property
    def mass(self) -> sparse.csr_array:
        return forms.mass(self.cells)

    def couplings(self, across_contacts: bool = False) -> sparse.csr_array:
        """Return the pattern of the unknowns that share a cell, even where an integral happens to vanish."""
        groups = self.dofs.element_dofs.T
        pattern = sharing(groups, self.size)
        if across_contacts and self.cut:
            pattern += sharing(np.hstack(list(groups[self.mesh.f2t[:, self.cut.facets]])), self.size)
        return pattern

    @cached_property
    def elimination_order(self) -> FrontalOrder:
        """It serves every matrix of the equation."""
        return FrontalOrder.for_pattern(self.couplings(across_contacts=True), self.points)

    @cached_property
    def lumped_mass(self) -> Array:
        return self.lumped(self.mass)

    def lumped(self, mass: sparse.csr_array) -> Array:
        """Return a positive diagonal equivalent to a mass matrix. The row sums of P2's are not positive."""
        diagonal = mass.diagonal()
        return np.asarray(diagonal * (self.one @ mass @ self.one) / diagonal.sum())

    @cached_property
    def bare(self) -> "Space":
        """The same space without the tables for assembly, which a result should not keep alive."""
        mesh = simplices.with_points(self.mesh, self.mesh.p.T)
        return Space(mesh, self.family, self.frame, margin=self.margin, contacts=self.contacts)

    @cached_property
    def cut(self) -> Cut | None:
        facets = interfaces(self.mesh, self.contacts)
        return Cut.along(self.mesh, facets, self.degree) if len(facets) else None

    @cached_property
    def dofs(self) -> Any:
        if self.degree > 1:
            # scikit-fem then finds the edges numbered already, which takes it several times as long.
            simplices.edges(self.mesh)
        dofs = skfem.assembly.Dofs(self.mesh, self.element)
        if self.cut:
            dofs.element_dofs = self.cut.element_dofs
            dofs.N = len(self.cut.nodes)
        return dofs

    def on_facets(self, facets: Array) -> Array:
        """Return the unknowns of a Lagrange space on some facets of the boundary, shape (f, nodes of a facet)."""
        nodes = self.cut.nodes if self.cut else np.arange(self.size)
        return facet_unknowns(self.mesh, self.dofs.element_dofs, nodes, facets, self.mesh.f2t[0, facets], self.degree)

    @cached_property
    def points(self) -> Array:
        """Where each unknown sits, shape (n, d)."""
        points = simplices.vertices(self.mesh)
        if self.degree > 1:
            middles = simplices.second_order_points(self.mesh)[len(points) :]
            points = np.vstack([np.repeat(points, self.element.nodal_dofs, axis=0), middles])
        return points[self.cut.nodes] + self.cut.offsets if self.cut else points

    @property
    def size(self) -> int:
        return len(self.points)

    @cached_property
    def one(self) -> Array:
        """The unknowns of the function 1, shape (n,)."""
        if self.family.mixed:
            return np.ones(self.size)
        unknowns = np.zeros(self.size)
        unknowns[self.dofs.nodal_dofs[0]] = 1
        return unknowns

    @cached_property
    def cells(self) -> skfem.CellBasis:
        return self.cell_basis(2 * self._quadrature_degree)

    @cached_property
    def facet_basis(self) -> skfem.FacetBasis:
        """The basis on the solid's surface, in the order of `Body.boundary`."""
        order = 2 * self._quadrature_degree + (self.mesh.dim() == 2) * 2
        return self._basis(skfem.FacetBasis, order, facets=self.frame.boundary(self.mesh))

    @property
    def boundary_on_chords(self) -> Array:
        """The quadrature points of `facet_basis` as they lie on straight facets, shape (f q, d)."""
        mesh = self.mesh
        X = self.facet_basis.X
        corners = mesh.p.T[mesh.facets[:, self.facet_basis.find].T]
        return np.asarray(np.column_stack([1 - X.sum(axis=0), X.T]) @ corners).reshape(-1, mesh.dim())

    def cell_basis(self, order: int) -> skfem.CellBasis:
        return self._basis(skfem.CellBasis, order)

    def inner_facets(self, side: int, facets: Array | None = None) -> skfem.InteriorFacetBasis:
        return self._basis(skfem.InteriorFacetBasis, 2 * self.degree, side=side, facets=facets)

    def probes(self, points: Array, skin: float | None = None) -> tuple[sparse.csr_array, Array]:
        """Return the matrix that evaluates at `points`, shape (p, d), and which of them lie outside.

        A point may be `skin` cell radii outside. By default it may be half a radius, or the `margin`. One that is on a
        contact reads the mean of its two sides.
        """
        cells, barycentric, outside = self._located(points, skin)
        probes = self._probes_of(self._shapes(cells, barycentric), cells)
        return self.cut.averaged(probes, self.cut.holds(points, barycentric)) if self.cut else probes, outside

    def is_on_contact(self, points: Array) -> Array:
        """Tell which points, shape (p, d), are."""
        return self.cut.holds(points, self._located(points, None)[1]) if self.cut else np.zeros(len(points), dtype=bool)

    def probes_with_gradient(self, points: Array) -> tuple[sparse.csr_array, list[sparse.csr_array], Array]:
        """The same, with a matrix between for each component of the gradient, which is taken cell by cell."""
        cells, barycentric, outside = self._located(points, None)
        slopes = [self._probes_of(slope, cells) for slope in self._slopes(cells, barycentric)]
        return self._probes_of(self._shapes(cells, barycentric), cells), slopes, outside

    def onto_curve(self, points: Array, facets: Array) -> Array:
        """Move points on straight boundary `facets` to the matching points of the curved ones."""
        if not simplices.is_curved(self.mesh):
            return points
        nodes = self.mesh.p.T[simplices.cell_nodes(self.mesh).T[self.mesh.f2t[0, facets]]]
        shapes = simplices.quadratic_shapes(affine_coordinates(nodes[:, : self.mesh.dim() + 1], points))
        return np.einsum("pn,pnd->pd", shapes, nodes)

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.mesh.p.T[self.mesh.t.T])

    @cached_property
    def _bent(self) -> BentCells:
        return BentCells(self.mesh)

    def _basis(self, kind: type, order: int, **options: Any) -> Any:
        mesh = self.mesh
        mapping = QuadraticMapping(mesh, self._bent) if simplices.is_curved(mesh) else None
        order += 2 * bool(self.frame.power)
        basis = kind(mesh, self.element, mapping, intorder=order, dofs=self.dofs, disable_doflocs=True, **options)
        if mapping:
            mapping.forget()
        if self.frame.power:
            basis.dx = basis.dx * self.frame.weight(np.asarray(basis.global_coordinates()))
        return basis

    def _probes_of(self, shapes: Array, cells: Array) -> sparse.csr_array:
        return rows_matrix(shapes, self.dofs.element_dofs[:, cells].T, self.size)

    def _shapes(self, cells: Array, barycentric: Array, derivative: tuple[int, int] = (0, 0)) -> Array:
        """Return the shape functions at located points, shape (p, functions), or a `LocalElement`'s derivatives."""
        if isinstance(self.element, LocalElement):
            x = np.einsum("pk,pkd->dp", barycentric, self._locator.corners[cells])
            return self.element.shapes(x[..., None], cells, derivative)[..., 0].T
        return barycentric if self.degree == 1 else simplices.quadratic_shapes(barycentric)

    def _slopes(self, cells: Array, barycentric: Array) -> list[Array]:
        if isinstance(self.element, LocalElement):
            return [self._shapes(cells, barycentric, derivative) for derivative in ((1, 0), (0, 1))]
        dim = self.mesh.dim()
        quadratic = simplices.quadratic_slopes(barycentric)
        nodes = simplices.second_order_points(self.mesh)[simplices.cell_nodes(self.mesh).T[cells]]
        on_reference = quadratic if self.degree == 2 else np.hstack([-np.ones((dim, 1)), np.eye(dim)])
        return list((np.linalg.inv(quadratic @ nodes) @ on_reference).swapaxes(0, 1))

    def _located(self, points: Array, skin: float | None) -> tuple[Array, Array, Array]:
        """Return the points' cells, their barycentric coordinates there, and which points lie outside."""
        locator = self._locator
        skin, margin = (_SKIN, self.margin) if skin is None else (skin, 0.0)
        found = locator.locate(points, skin, margin)
        outside = found.distance > np.maximum(skin * locator.radii[found.cells], margin)
        points = np.where(outside[:, None], locator.corners[found.cells, 0], points)
        cells = found.cells
        barycentric = affine_coordinates(locator.corners[found.cells], points)
        if simplices.is_curved(self.mesh):
            self._follow_bends(points, cells, barycentric)
        return cells, barycentric, outside

    def _follow_bends(self, points: Array, cells: Array, barycentric: Array) -> None:
        """Invert the quadratic maps in place, and step across edges that bulge past a point."""
        mesh = self.mesh
        # The facet opposite each corner, in scikit-fem's numbering.
        opposite = np.array([1, 2, 0] if mesh.dim() == 2 else [3, 2, 1, 0])
        rows = np.flatnonzero(self._bent.is_bent[cells])
        for last in (False, False, True):
            straight = affine_coordinates(self._locator.corners[cells[rows]], points[rows])
            barycentric[rows] = local = self._bent.inverted(points[rows], cells[rows], straight)
            sides = mesh.f2t[:, mesh.t2f[opposite[local.argmin(axis=1)], cells[rows]]]
            crossed = (local.min(axis=1) < -1e-9) & (sides[1] >= 0) & (not last)
            rows = rows[crossed]
            cells[rows] = sides.sum(axis=0)[crossed] - cells[rows]
