"""Local refinement keeps a mesh conforming, with its volume, its tags, its curves and fair angles."""

import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st

import fem_qrm as qrm
from fem_qrm.meshing import simplices
from fem_qrm.meshing.body import Body
from fem_qrm.meshing.intake.build import as_mesh


def tagged_box(dim):
    ticks = [np.linspace(-1, 1, 5)] * dim
    mesh = skfem.MeshLine(ticks[0]) if dim == 1 else (skfem.MeshTri, skfem.MeshTet)[dim - 2].init_tensor(*ticks)
    mesh = mesh.with_boundaries({"right": lambda x: x[0] == 1}).with_subdomains({"left": lambda x: x[0] < 0})
    return Body.of(as_mesh(mesh), qrm.Operator())


def towards(point, size):
    return lambda centres, radii: size + 0.5 * (np.linalg.norm(centres - point, axis=1) - radii).clip(0)


def area(mesh, facets):
    return simplices.measures(mesh.p.T[mesh.facets[:, facets].T]).sum()


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.integers(1, 3), st.lists(st.floats(-1, 1), min_size=3, max_size=3))
def test_a_graded_box_is_the_same_body(dim, point):
    body = tagged_box(dim)
    graded = body.graded(towards(point[:dim], 0.04))
    mesh = graded.mesh
    np.testing.assert_array_equal(mesh.p[:, : body.mesh.nvertices], body.mesh.p)
    assert graded.cell_measures.sum() == pytest.approx(2**dim)
    assert graded.cell_measures[mesh.subdomains["left"]].sum() == pytest.approx(2 ** (dim - 1))
    # A hanging node would leave facets inside with one cell.
    assert area(mesh, mesh.boundary_facets()) == pytest.approx(dim * 2**dim)
    assert area(mesh, mesh.boundaries["right"]) == pytest.approx(2 ** (dim - 1))
    assert (mesh.p[0, mesh.facets[:, mesh.boundaries["right"]]] == 1).all()
    corners = mesh.p.T[mesh.t.T]
    assert graded.cell_sizes[np.linalg.norm(corners.mean(axis=1) - point[:dim], axis=1).argmin()] < 0.041
    longest = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3).max(axis=(1, 2))
    assert (longest / graded.cell_sizes).max() < 2.5 and mesh.nelements < 0.2 * (2 / 0.04) ** dim * dim**2 + 20


@pytest.mark.parametrize("is_bent", [False, True])
@pytest.mark.parametrize("make", [qrm.domains.disk, qrm.domains.ball])
def test_new_vertices_land_on_the_true_boundary(make, is_bent):
    body = Body.of(as_mesh(make(size=0.4)), qrm.Operator())
    body = body.bent() if is_bent else body
    graded = body.graded(towards(np.eye(body.dim)[0], 0.05))
    rim = graded.frame.physical(graded.boundary_corners)
    assert len(rim) > len(body.boundary) + 4
    np.testing.assert_allclose(np.linalg.norm(rim, axis=2), 1, atol=1e-6)
    np.testing.assert_array_equal(graded.true_boundary.facets, np.sort(graded.boundary))
