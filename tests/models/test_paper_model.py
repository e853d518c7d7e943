"""The default model, against records in closed form or from the simulator."""

import meshio
import numpy as np
import pytest
import skfem
from helpers import changed, relative

import fem_qrm as qrm
from fem_qrm import domains, gallery

TIMES = np.linspace(0, 0.4, 121)


@pytest.mark.parametrize(("name", "largest"), [("square", 0.06), ("disk", 0.07), ("ellipse", 0.06), ("flower", 0.14)])
def test_defaults_recover_the_gallery(name, largest):
    problem = gallery.problem(name)
    assert problem.error(qrm.reconstruct(problem.mesh, problem.operator, qrm.add_noise(problem.data, 0.1))) < largest


def test_ball(ball, ball_result):
    assert ball.error(ball_result) < 0.12


@pytest.mark.slow
def test_hole_with_sources_of_both_signs():
    sources = [((0.6, 0), 0.11, 1), ((-0.3, 0.5), 0.11, -0.7)]
    problem = gallery.gaussians(domains.annulus(0.15, 1, size=0.06), qrm.Operator(), sources, 120, TIMES / 8)
    assert problem.error(qrm.reconstruct(problem.mesh, problem.operator, problem.data)) < 0.1


@pytest.mark.parametrize(
    ("element", "size", "norm", "largest"),
    [
        ("p1", 0.08, "l2", 0.04),
        ("p1", 0.08, "h1", 0.04),
        ("p2", 0.2, "h2", 0.05),
        ("morley", 0.1, "h2", 0.2),
        ("argyris", 0.25, "h1", 0.05),
        ("argyris", 0.25, "h3", 0.08),
    ],
)
def test_elements_and_norms(disk, element, size, norm, largest):
    result = qrm.reconstruct(domains.disk(size=size, curved=True), disk.operator, disk.data, element=element, norm=norm)
    assert (result.settings["element"], result.settings["norm"], result.settings["space"]) == (element, norm, "full")
    assert disk.error(result) < largest


@pytest.mark.slow
def test_reduced_space_agrees_with_the_full_one(disk):
    mesh = domains.disk(size=0.04)
    reduced, full = (qrm.reconstruct(mesh, disk.operator, disk.data, space=space) for space in ("reduced", "full"))
    assert 10 * reduced.sizes["unknowns"] < full.sizes["unknowns"]
    assert relative(reduced.initial(), full.initial()) < 0.02


def test_two_materials():
    mesh = domains.rectangle((-1, -1), (1, 1), size=0.125)
    mesh = mesh.with_subdomains({"slow": lambda x: x[0] < 0, "fast": lambda x: x[0] > 0})
    operator, truth = qrm.Operator(A={"slow": 0.7, "fast": 1.8}), lambda x, y: np.exp(-((x + 0.3) ** 2 + y**2) / 0.12)
    data = qrm.simulate(mesh, operator, truth, 80, TIMES[:70], walls=qrm.Robin(2.0), tolerance=5e-3)
    problem = gallery.Problem(mesh, operator, data, truth)
    assert problem.error(qrm.reconstruct(mesh, operator, data)) < 0.12
    assert problem.error(qrm.reconstruct(mesh, qrm.Operator(A=1.25), data, check=False)) > 0.2


@pytest.mark.parametrize("count", [16, 1000])
def test_sensors_need_not_match_the_mesh(disk, count):
    angles = 2 * np.pi * (np.arange(count) + 0.3) / count
    points = np.column_stack([np.cos(angles), np.sin(angles)])
    times = 0.3 * np.linspace(0, 1, 90) ** 1.5
    data = gallery.gaussians(disk.mesh, disk.operator, [((0.25, -0.1), 0.22, 1)], points, times, normals=points).data
    assert disk.error(qrm.reconstruct(domains.disk(size=0.15), disk.operator, data)) < 0.06


def test_a_logger_that_slows_down(disk):
    times = np.r_[0, np.geomspace(1e-4, 1, 60)]
    data = gallery.gaussians(disk.mesh, disk.operator, [((0.25, -0.1), 0.22, 1)], 64, times).data
    assert disk.error(qrm.reconstruct(disk.mesh, disk.operator, qrm.add_noise(data, 0.05))) < 0.06


@pytest.mark.slow
def test_a_thin_body_is_solved_in_the_full_space():
    strip = domains.rectangle((0, 0), (6, 1), size=0.06)
    problem = gallery.gaussians(strip, qrm.Operator(), [((2, 0.5), 0.13, 1)], 160, TIMES / 4)
    result = qrm.reconstruct(strip, problem.operator, problem.data)
    assert (result.settings["element"], result.settings["space"]) == ("p1", "full")
    assert problem.error(result) < 0.1


def test_gaps_and_dead_sensors_are_left_out_and_reported(disk):
    value, flux = disk.data.value.copy(), disk.data.flux.copy()
    value[np.random.default_rng(0).random(value.shape) < 0.03] = np.nan
    flux[7], value[20], flux[20] = np.nan, 85.0, 0.0
    with pytest.warns(qrm.ReliabilityWarning, match="Left out"):
        result = qrm.reconstruct(disk.mesh, disk.operator, changed(disk.data, value=value, flux=flux))
    assert disk.error(result) < 0.06
    assert "(7, 20)" in str(result)


def test_disconnected_parts_are_each_recovered():
    parts = [domains.disk(centre=(x, 0), size=0.15) for x in (0, 3)]
    problems = [
        gallery.gaussians(part, qrm.Operator(), [((x, 0.1), 0.25, 1)], 48, TIMES)
        for part, x in zip(parts, (0.2, 2.9), strict=True)
    ]
    arrays = {name: np.vstack([getattr(one.data, name) for one in problems]) for name in ("points", "value", "flux")}
    result = qrm.reconstruct(parts[0] + parts[1], qrm.Operator(), qrm.CauchyData(times=TIMES, **arrays))
    assert max(problem.error(result) for problem in problems) < 0.06


@pytest.mark.parametrize(
    "mesh",
    [
        skfem.MeshTri.init_tensor([-1, 1], [-1, 1]),
        skfem.MeshQuad.init_tensor(np.linspace(-1, 1, 9), np.linspace(-1, 1, 9)),
        meshio.Mesh([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]], [("quad", [[0, 1, 2, 3]])]),
    ],
    ids=["two triangles", "scikit-fem quads", "one meshio quad"],
)
def test_coarse_and_foreign_meshes(square, mesh):
    assert square.error(qrm.reconstruct(mesh, square.operator, square.data)) < 0.05


def test_state_follows_the_closed_form(disk, default_result):
    points, times = np.array([[0.25, -0.1], [1.0, 0.0], [-0.3, 0.6]]), np.array([0.01, 0.05, 0.1])
    spread = 0.22**2 + 2 * times
    exact = 0.22**2 / spread * np.exp(-((points - points[0]) ** 2).sum(axis=1)[:, None] / 2 / spread)
    np.testing.assert_allclose(default_result.state(points, times), exact, atol=0.015)
    np.testing.assert_allclose(default_result.state(points, 0.0), default_result.initial(points), atol=1e-12)
    with pytest.raises(qrm.InputError, match="in the window"):
        default_result.state(points, 0.39)


@pytest.mark.parametrize("curved", [False, True])
def test_results_evaluate_on_the_boundary_and_refuse_points_outside(disk, curved):
    result = qrm.reconstruct(domains.disk(size=0.2, curved=curved), disk.operator, disk.data)
    angles = np.linspace(0, 2 * np.pi, 500)
    rim = np.column_stack([np.cos(angles), np.sin(angles)])
    assert np.abs(result.initial(rim) - disk.truth(*rim.T)).max() < 0.02
    assert np.isnan(result.initial([[0, 0], [1.2, 0]], outside="nan")).tolist() == [False, True]
    with pytest.raises(qrm.InputError, match="outside the mesh"):
        result.initial([[1.2, 0]])


def test_solver_reuses_its_factor_for_other_records(disk):
    other = gallery.gaussians(disk.mesh, disk.operator, [((-0.3, 0.2), 0.25, 2)], disk.data.points, TIMES)
    solver = qrm.Solver(disk.mesh, disk.operator, disk.data)
    fresh = qrm.reconstruct(disk.mesh, disk.operator, other.data).initial()
    for result in (solver.solve(other.data), solver.solve_many([disk.data, other.data])[1]):
        assert relative(result.initial(), fresh) < 1e-8
    with pytest.raises(qrm.InputError, match="times differ"):
        solver.solve(changed(other.data, times=2 * TIMES))


@pytest.mark.slow
def test_settings_are_obeyed_and_printed(disk):
    result = qrm.reconstruct(disk.mesh, disk.operator, disk.data, n_modes=9, window=0.15, epsilon=1e-6)
    for words in ("n_modes=9", "window=0.15", "epsilon=1e-06", "element=", "64 sensors", "factorisation", "misfits"):
        assert words in str(result)
    with pytest.warns(qrm.ReliabilityWarning, match="best fit misses"):
        assert disk.error(qrm.reconstruct(disk.mesh, disk.operator, disk.data, epsilon=10.0)) > 0.5
