import numpy as np
import pytest
import skfem
from helpers import changed, relative

import fem_qrm as qrm
from fem_qrm.meshing import simplices


def test_the_basis_is_orthonormal_in_the_users_time_and_S_holds_its_derivative():
    basis = qrm.TimeBasis(6, 40.0, start=100.0, rate=2.0)
    nodes, weights = np.polynomial.legendre.leggauss(40)
    t, weights = 120 + 20 * nodes, 20 * weights[:, None]
    slopes = (basis(t + 1e-4) - basis(t - 1e-4)) / 2e-4
    np.testing.assert_allclose((weights * basis(t)).T @ basis(t), np.eye(6), atol=1e-10)
    np.testing.assert_allclose(basis.derivative(t), slopes, atol=1e-7)
    np.testing.assert_allclose((weights * basis(t)).T @ slopes, basis.S, atol=1e-7)


@pytest.mark.slow
def test_modes_are_the_coefficients_of_the_closed_form(disk, tmp_path):
    hours = changed(disk.data, times=3600 * disk.data.times, value=20 + disk.data.value, flux=disk.data.flux / 3600)
    result = qrm.reconstruct(disk.mesh, qrm.Operator(A=1 / 3600), hours)
    points = np.array([[0.25, -0.1], [0.0, 0.6], [-0.9, 0.0]])
    t = np.linspace(0, result.settings["window"], 400)
    spread = 0.22**2 + 2 * t / 3600
    exact = 0.22**2 / spread * np.exp(-((points - points[0]) ** 2).sum(axis=1)[:, None] / 2 / spread)
    assert relative(result.modes(points), result.time_basis.project(t, exact)) < 0.02
    assert result.plot_modes(tmp_path / "modes.png", count=5).axes[4].get_title() == "mode 5"


@pytest.mark.parametrize("curved", [False, True])
def test_a_plane_survives_scikit_fems_own_methods(disk, tmp_path, curved):
    flat = qrm.domains.disk(size=0.3, curved=curved)
    source = skfem.io.meshio.to_meshio(flat)
    source.points = np.insert(flat.p.T, 1, 7.0, axis=1)
    source.write(tmp_path / "upright.vtu")
    mesh = qrm.load_mesh(tmp_path / "upright.vtu").refined().with_boundaries({"right": lambda x: x[0] > 0})
    mesh.save(tmp_path / "again.vtu")
    qrm.reconstruct(mesh, disk.operator, disk.data).save(tmp_path / "f.csv")
    assert set(np.loadtxt(tmp_path / "f.csv", delimiter=",", skiprows=1)[:, 1]) == {7.0}


def test_moving_a_mesh_reuses_its_topology(disk):
    facets = disk.mesh.facets
    assert simplices.with_points(disk.mesh, 2 * disk.mesh.p.T).facets is facets
