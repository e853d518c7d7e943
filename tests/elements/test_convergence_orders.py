"""Each element against a manufactured solution of L U - S U = source, with variable A, b and c."""

from functools import cache

import numpy as np
import pytest
import skfem
import sympy
from helpers import relative

import fem_qrm as qrm
from fem_qrm.elements.families.registry import FAMILIES, MIXED
from fem_qrm.elements.quadrature import flat_points
from fem_qrm.elements.residual import Weighting
from fem_qrm.elements.space import Space
from fem_qrm.linalg.backends import plan_factorisation
from fem_qrm.meshing.body import Body, Frame
from fem_qrm.meshing.intake.build import as_mesh
from fem_qrm.problem.time_basis import UnitBasis

S = UnitBasis(2).S


@cache
def manufactured(dim):
    """Return the operator, and U, A grad U and the source as functions of points."""
    x, y, z = sympy.symbols("x y z")
    axes, z = [x, y, z][:dim], z if dim == 3 else 0
    shear = sympy.sin(x + y) / 5
    A = sympy.Matrix([[1.5 + x * y / 2, shear, z / 10], [shear, 1 + x**2 / 3, 0], [z / 10, 0, 1.2 + y / 4]])[:dim, :dim]
    b, c = sympy.Matrix([y, -x, x * y][:dim]), sympy.cos(x - y + z)
    U = sympy.Matrix([sympy.sin(2 * x + y + z), sympy.exp(x / 2 - z) * sympy.cos(2 * y)])
    flux = U.jacobian(axes) * A
    divergence = sum((flux[:, i].diff(axis) for i, axis in enumerate(axes)), sympy.zeros(2, 1))
    source = divergence + U.jacobian(axes) * b + c * U - sympy.Matrix(S) * U

    def numeric(matrix):
        return lambda points: np.moveaxis(sympy.lambdify(axes, matrix)(*points.T), -1, 0).squeeze()

    operator = qrm.Operator([[str(entry) for entry in row] for row in A.tolist()], [str(entry) for entry in b], str(c))
    return operator, numeric(U), numeric(flux), numeric(source)


def error(mesh, element, refine):
    operator, exact, flux, source = manufactured(mesh.dim())
    body = Body(as_mesh(mesh), Frame(np.zeros(mesh.dim()), 1.0), operator).refined(refine)
    body = body if element in MIXED else body.straightened()
    space = Space(body.mesh, FAMILIES[element])
    residual = space.family.residual(space, body, Weighting())
    on_boundary, inside = flat_points(space.facet_basis), flat_points(space.cells)
    G = np.einsum("pnd,dp->pn", flux(on_boundary), np.asarray(space.facet_basis.normals).reshape(mesh.dim(), -1))
    load = sum(residual.loads(S, exact(on_boundary), G).values()) + residual.load_of_source(S, source(inside))
    matrix = residual.matrix(S, 0 * residual.II)
    U = (
        plan_factorisation(matrix.graph(), space.points, 2, "scipy", np.inf)
        .factorise(matrix)
        .solve(load.reshape(-1, 1))
    )
    weights = np.sqrt(np.abs(space.cells.dx)).reshape(-1, 1)
    return relative(weights * (space.probes(inside)[0] @ U.reshape(-1, 2)), weights * exact(inside))


MESHES = {
    "L-shape": skfem.MeshTri.init_lshaped,
    "ellipse": lambda: qrm.domains.ellipse(1.0, 0.8, size=0.5, curved=True),
    "box": lambda: qrm.domains.box(size=0.5),
    "ball": lambda: qrm.domains.ball(0.7, size=0.7, curved=True),
}


@pytest.mark.parametrize(
    ("domain", "element", "coarsest", "lowest", "highest", "largest_error"),
    [
        ("L-shape", "p1", 3, 1.8, 2.3, 1e-3),
        ("L-shape", "p2", 2, 2.6, 3.3, 1e-4),
        ("L-shape", "morley", 3, 1.8, 2.5, 1e-3),
        ("L-shape", "argyris", 0, 5.3, 7.0, 1e-6),
        ("ellipse", "p1", 2, 1.8, 2.3, 1e-3),
        ("ellipse", "p2", 1, 2.6, 3.3, 1e-4),
        ("ellipse", "morley", 2, 1.6, 2.5, 1e-3),
        ("ellipse", "argyris", 0, 5.3, 7.0, 1e-6),
        pytest.param("box", "p1", 1, 1.6, 2.3, 1e-2, marks=pytest.mark.slow),
        pytest.param("box", "p2", 0, 2.6, 3.3, 1e-3, marks=pytest.mark.slow),
        pytest.param("ball", "p1", 1, 1.6, 2.3, 1e-2, marks=pytest.mark.slow),
        pytest.param("ball", "p2", 0, 2.6, 3.3, 1e-3, marks=pytest.mark.slow),
    ],
)
def test_order(domain, element, coarsest, lowest, highest, largest_error):
    levels = coarsest + np.arange(3)
    errors = [error(MESHES[domain](), element, level) for level in levels]
    order = -np.polyfit(levels, np.log2(errors), 1)[0]
    print(f"{domain} {element}: order {order:.2f}, finest error {errors[-1]:.1e}")
    assert lowest < order < highest
    assert errors[-1] < largest_error
