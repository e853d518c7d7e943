"""Rods, boreholes, cylinders and spheres, from records in closed form."""

import modes
import numpy as np
import pytest
import skfem
from helpers import relative
from scipy import integrate, special

import fem_qrm as qrm

X = np.linspace(0, 1, 101)
PAPER, CORRECTED = {"model": "qrm"}, {"model": "corrected"}


def noisy(points, times, value, flux=None, level=0.002):
    return qrm.add_noise(qrm.CauchyData(points, times, value, flux), level, "additive", background=20)


def gaussian_record(symmetry, centre, points, normals):
    """A Gaussian in the whole space, with A = capacity = 4."""
    times = np.linspace(0, 0.3, 301)
    solid, spread = points.shape[1] + [None, "cylindrical", "spherical"].index(symmetry), 0.05 + 2 * times
    offset = points - centre
    value = (0.05 / spread) ** (solid / 2) * np.exp(-(offset**2).sum(axis=1)[:, None] / (2 * spread))
    flux = -4 * value * (offset * normals).sum(axis=1)[:, None] / spread
    return noisy(points, times, 20 + value, flux, 0.001), 4 * (2 * np.pi * 0.05) ** (solid / 2)


@pytest.mark.parametrize("settings", [PAPER, PAPER | {"element": "p1"}, PAPER | {"element": "p2"}, CORRECTED], ids=str)
@pytest.mark.parametrize("symmetry", [None, "cylindrical", "spherical"])
def test_both_models_on_a_line(symmetry, settings):
    ends = np.array([[1.0]] if symmetry else [[-1.0], [1.0]])
    centre = 0 if symmetry else 0.1
    data, heat = gaussian_record(symmetry, centre, ends, ends)
    mesh = qrm.domains.interval(0 if symmetry else -1, 1)
    result = qrm.reconstruct(mesh, qrm.Operator(A=4, capacity=4, symmetry=symmetry), data, **settings)
    assert relative(result.initial(X) - 20, np.exp(-((X - centre) ** 2) / 0.1)) < 0.1
    assert result.total().value == pytest.approx(heat, rel=0.02)
    assert result.check().passed


@pytest.mark.parametrize("settings", [PAPER, PAPER | {"element": "p1", "refine": 1}, CORRECTED], ids=str)
@pytest.mark.slow
def test_both_models_on_a_section_of_a_cylinder(settings):
    mesh = qrm.domains.rectangle((0, -1), (1, 1), size=0.1)
    points = np.vstack(
        [qrm.boundary_points(mesh, 10 * (1 + (tag == "right")), tag) for tag in ("right", "top", "bottom")]
    )
    data, heat = gaussian_record("cylindrical", [0, 0.1], points, np.trunc(points * (1 + 1e-9)))
    result = qrm.reconstruct(mesh, qrm.Operator(A=4, capacity=4, symmetry="cylindrical"), data, **settings)
    r, z = mesh.p
    assert relative(result.initial(mesh.p.T) - 20, np.exp(-(r**2 + (z - 0.1) ** 2) / 0.1)) < 0.1
    assert result.total().value == pytest.approx(heat, rel=0.02)
    assert result.mean().value - 20 == pytest.approx(heat / 4 / (2 * np.pi), rel=0.03)


@pytest.mark.parametrize(("symmetry", "power"), [("cylindrical", 1), ("spherical", 2)])
def test_a_quench_read_on_the_axis_and_the_surface(symmetry, power):
    def f(r):
        return 800 - 300 * r**2

    points, times = [0, 0.6, 1], np.linspace(0.002, 0.5, 200)
    value = modes.expansion(modes.radial_modes(symmetry, 3, 60), f, lambda r: r**power, 1, points, times)
    operator = qrm.Operator(symmetry=symmetry)
    result = qrm.reconstruct(qrm.domains.interval(), operator, noisy(points, times, 20 + value), walls=qrm.Robin(3, 20))
    assert np.abs(result.initial(X) - 20 - f(X)).max() < 8
    heat = integrate.quad(lambda r: 2 * np.pi * power * r**power * f(r), 0, 1)[0]
    assert abs(result.total().value - heat) < 2 * result.total().std < 0.02 * heat


def test_a_warm_shell_gets_no_cold_core():
    def f(r):
        return 50 * np.exp(-(((r - 0.6) / 0.15) ** 2))

    times, operator = np.linspace(0, 0.3, 301), qrm.Operator(symmetry="spherical")
    value = modes.expansion(modes.radial_modes("spherical", 1, 60), f, np.square, 1, [1.0], times)
    data = noisy([1.0], times, 20 + value, -value, 0.001)
    result = qrm.reconstruct(qrm.domains.interval(), operator, data)
    assert result.settings["model"] == "corrected"
    assert result.peak().position.value == pytest.approx([0.6], abs=0.03)
    with pytest.warns(qrm.ReliabilityWarning, match="Use model='corrected'"):
        assert qrm.reconstruct(qrm.domains.interval(), operator, data, model="qrm").verdict == "failed"


def test_the_papers_model_on_a_very_fine_line():
    ends = np.array([[-1.0], [1.0]])
    mesh, operator = qrm.domains.interval(-1, 1, size=2e-4), qrm.Operator(A=4, capacity=4)
    data = gaussian_record(None, 0.1, ends, ends)[0]
    result = qrm.reconstruct(mesh, operator, data)
    assert result.settings["model"] == "qrm"
    assert relative(result.initial(X) - 20, np.exp(-((X - 0.1) ** 2) / 0.1)) < 0.05
    with pytest.warns(qrm.ReliabilityWarning, match="rounding errors"):
        qrm.reconstruct(mesh, operator, data, element="p1", check=False)


@pytest.mark.parametrize("sensors", [5, 50])
def test_the_background_is_found_when_sensors_stand_on_the_source(sensors):
    x, times = np.linspace(0, 1, sensors), np.linspace(0, 0.3, 200)
    spread = 0.085**2 + 2 * times
    images = [side * 0.4 + 2 * shift for side in (1, -1) for shift in range(-2, 3)]
    value = 20 + sum(50 * 0.085 / np.sqrt(spread) * np.exp(-((x[:, None] - at) ** 2) / (2 * spread)) for at in images)
    result = qrm.reconstruct(
        qrm.domains.interval(), qrm.Operator(), noisy(x, times, value, level=0.001), walls="insulated"
    )
    assert result.total().value == pytest.approx(50 * 0.085 * np.sqrt(2 * np.pi), rel=0.01)


def ground(depth, t):
    """A yearly and a weekly wave on a gradient, in metres and days."""
    u = 9 + 0.03 * depth + 0 * t
    for period, height, phase in ((365, 9, 1.0), (7, 2, 0.3)):
        decay = np.sqrt(np.pi / period / 0.06)
        u = u + height * np.exp(-decay * depth) * np.cos(2 * np.pi * t / period - decay * depth + phase)
    return u


@pytest.mark.parametrize(
    "nodes", [np.linspace(0, 20, 101), np.r_[0, np.geomspace(0.01, 20, 25)]], ids=["even", "graded"]
)
@pytest.mark.slow
def test_sensors_that_crowd_under_the_surface_of_deep_ground(nodes):
    depths, times = np.array([0.05, 0.15, 0.4, 1, 2.5, 6, 11, 16]), np.arange(0, 60, 0.125)
    data = qrm.add_noise(qrm.CauchyData(depths, times, ground(depths[:, None], times)), 0.001, "additive")
    walls = {"left": qrm.Fixed(qrm.Series(times, ground(0, times))), "right": qrm.Fixed(lambda t: ground(20, t))}
    result = qrm.reconstruct(skfem.MeshLine(nodes), qrm.Operator(A=0.1), data, walls=walls, estimate=["A"])
    x = np.geomspace(0.02, 8, 60)
    misses = result.initial(x) - ground(x, 0)
    assert result.estimates["A"].value == pytest.approx(0.06, rel=0.01)
    assert np.sqrt(np.mean(misses**2)) < 0.05
    assert np.mean(np.abs(misses) < 2 * result.std(x)) > 0.8
    assert result.check().passed


@pytest.mark.parametrize("nonnegative", [False, True])
def test_fixed_walls_at_two_levels_are_read_as_f(nonnegative):
    times, x = np.linspace(0.02, 0.3, 60), np.array([0.35])
    value = 20 + 10 * x[:, None] + np.sin(np.pi * x[:, None]) * np.exp(-(np.pi**2) * times)
    walls = {"left": qrm.Fixed(20), "right": qrm.Fixed(30)}
    settings = {"walls": walls, "start": 0, "nonnegative": nonnegative}
    result = qrm.reconstruct(qrm.domains.interval(), qrm.Operator(), noisy(x, times, value), **settings)
    assert result.initial([0, 1]) == pytest.approx([20, 30], abs=0.03)
    assert np.abs(result.initial(X) - 20 - 10 * X - np.sin(np.pi * X)).max() < 0.15


@pytest.mark.slow
def test_a_far_hot_wall_excuses_no_misfit():
    x, times = np.array([0.05, 0.1, 0.2, 0.3]), np.linspace(0, 0.02, 200)
    spot = 5 * 0.05 / np.sqrt(0.05**2 + 2 * times) * np.exp(-((x[:, None] - 0.2) ** 2) / (2 * (0.05**2 + 2 * times)))
    value = 20 + spot + 200 * special.erfc((1 - x[:, None]) / (2 * np.sqrt(times + 1e-12)))
    value[1] += 3 * np.sin(300 * times) ** 2
    with pytest.warns(qrm.ReliabilityWarning):
        result = qrm.reconstruct(
            qrm.domains.interval(-1, 1),
            qrm.Operator(),
            noisy(x, times, value),
            walls={"left": "insulated", "right": qrm.Fixed(220)},
        )
    assert result.verdict == "failed"


def test_a_mesh_study_on_a_radius():
    data, _ = gaussian_record("spherical", 0, np.ones((1, 1)), np.ones((1, 1)))
    operator = qrm.Operator(A=4, capacity=4, symmetry="spherical")
    table = qrm.studies.convergence(
        qrm.domains.interval(size=0.2), operator, data, element=["p1", "p2"], levels=4, model="qrm"
    )
    assert table.orders["p1"] == pytest.approx(2, abs=0.4)
    assert table.orders["p2"] > 2.5


ONE_END = qrm.CauchyData([1.0], np.linspace(0, 0.3, 200), [np.linspace(1, 2, 200)], [np.linspace(0, -1, 200)])


@pytest.mark.parametrize(
    ("mesh", "symmetry", "settings", "message"),
    [
        (qrm.domains.interval(-0.5, 1), "cylindrical", {}, "negative radius -0.5"),
        (qrm.domains.rectangle(), "spherical", {}, "needs a 1D mesh"),
        (qrm.domains.box(size=0.5), "cylindrical", {}, "needs a 1D or 2D mesh"),
        (qrm.domains.interval(), "spherical", {"element": "argyris"}, "Use 'p1' or 'p2'"),
        (qrm.domains.interval(), "spherical", {"walls": {"left": qrm.Fixed(0)}}, "is the axis"),
        (qrm.domains.interval(), None, {"norm": "h1"}, "An end of the mesh"),
        (qrm.domains.interval(0, 0.99), None, {}, "outside the body"),
        (qrm.domains.interval(), "axial", {}, "Choose from 'cylindrical', 'spherical'"),
    ],
    ids=range(8),
)
def test_refusals(mesh, symmetry, settings, message):
    with pytest.raises(qrm.InputError, match=message):
        qrm.reconstruct(mesh, qrm.Operator(symmetry=symmetry), ONE_END, **settings)


def test_what_cannot_take_a_symmetry_refuses_it():
    mesh, operator = qrm.domains.rectangle(size=0.2), qrm.Operator(symmetry="cylindrical")
    data = qrm.gallery.gaussians(mesh, qrm.Operator(), [((0.5, 0.5), 0.2, 1)], 40, np.linspace(0, 0.1, 50)).data
    off_axis = data.points[:, 0] > 0
    data = qrm.CauchyData(data.points[off_axis], data.times, data.value[off_axis], data.flux[off_axis])
    with pytest.raises(qrm.InputError, match="axisymmetric. Use 'p1' or 'p2'"):
        qrm.reconstruct(mesh, operator, data, element="morley")
    with pytest.raises(qrm.InputError, match="symmetry"):
        qrm.FiniteDifferenceSolver(mesh, operator, data, grid=9, n_modes=4)
    with pytest.raises(qrm.InputError, match="Use simulate"):
        qrm.gallery.gaussians(mesh, operator, [], 4, [0, 1])
