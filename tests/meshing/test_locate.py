import numpy as np
import pytest
import skfem

from fem_qrm.meshing.locate import Locator


@pytest.mark.parametrize("kind", [skfem.MeshTri, skfem.MeshTet])
def test_points_as_far_from_one_cell_as_from_the_next_are_found(kind):
    dim = kind().dim()
    mesh = kind.init_tensor(*[np.linspace(0, 1, 21 if dim == 2 else 6)] * dim)
    count = 120 if dim == 2 else 30
    points = np.indices((count,) * dim).reshape(dim, -1).T / count
    points[:, 0] = np.random.default_rng(0).random(len(points))
    assert Locator(mesh.p.T[mesh.t.T]).locate(points, reach=0.0).distance.max() < 1e-9
