import pickle

import numpy as np
import pytest
import skfem
from helpers import relative
from hypothesis import given
from hypothesis import strategies as st

import fem_qrm as qrm

TIMES = np.linspace(0, 0.2, 21)
PLATE = qrm.domains.rectangle((0, 0), (1.5, 1), size=0.1)
INSIDE = np.array([[0.0, 0.4], [1.5, 0.7], [0.6, 0.0], [0.9, 1.0], [0.5, 0.5]])
EACH_WALL = {"left": qrm.Fixed(3), "right": qrm.Robin(2, 5), "top": qrm.Neumann(1), "bottom": "insulated"}
CASES = {
    "drift": (PLATE, qrm.Operator(A=[[1, 0.3], [0.3, 0.6]], b=["3 + y", "-2 * x"], c=-1), INSIDE, {}),
    "walls": (PLATE, qrm.Operator(b=[2, 0], heating=qrm.Heating("x")), INSIDE, {"walls": EACH_WALL}),
    "capacity": (PLATE, qrm.Operator(A="1 + x", capacity="2 + sin(3 * y)"), INSIDE, {"element": "p1", "refine": 1}),
    "cylinder": (PLATE, qrm.Operator(b=[0, 2], symmetry="cylindrical"), INSIDE, {"walls": {"right": qrm.Robin(3, 0)}}),
    "sphere": (qrm.domains.interval(), qrm.Operator(symmetry="spherical"), [0, 0.5, 1], {"walls": qrm.Robin(2, 0)}),
    "lags": (qrm.domains.disk(size=0.15), qrm.Operator(c=2), [[1, 0], [0, 0.3], [0, -1]], {"lag": [0.02, 0, 0.05]}),
    "ball": (qrm.domains.ball(size=0.4), qrm.Operator(b=[1, 0, 0]), [[0, 0, 1], [0.2, 0, 0]], {}),
}


def smooth(*x):
    return np.exp(-sum((one - 0.4) ** 2 for one in x) / 0.3)


def model_for(name):
    mesh, operator, points, settings = CASES[name]
    return qrm.ForwardModel(mesh, operator, points, TIMES, **settings)


@pytest.mark.parametrize("name", CASES)
def test_the_adjoint_passes_a_dot_test(name):
    model, rng = model_for(name), np.random.default_rng(0)
    f, values = rng.standard_normal(model.shape[1]), rng.standard_normal(model.shape[0])
    forward, back = model @ f, model.T @ values
    assert abs(values @ forward - f @ back) < 1e-13 * np.linalg.norm(values) * np.linalg.norm(forward)
    np.testing.assert_array_equal(model.rmatvec(values), back)


@pytest.mark.parametrize(
    "name", ["drift", "walls", "capacity", "cylinder", "sphere", pytest.param("lags", marks=pytest.mark.slow)]
)
def test_it_is_the_simulator_with_the_known_inputs_off(name):
    mesh, operator, points, settings = CASES[name]
    physics = {"walls": settings.get("walls", "insulated"), "lag": settings.get("lag"), "tolerance": 3e-3}
    # A fixed wall takes its value at once, so the start is left out.
    with_f, without = (qrm.simulate(mesh, operator, f, points, TIMES, **physics).value[:, 1:] for f in (smooth, 0))
    model = model_for(name)
    values = (model @ smooth(*model.nodes.T)).reshape(len(points), -1)
    assert relative(values[:, 1:], with_f - without) < 0.005


@pytest.mark.parametrize(("element", "order"), [("p1", 2), ("p2", 3)])
def test_it_converges_to_a_closed_form(element, order):
    rod, points = qrm.domains.interval(0, 1, size=0.125), np.linspace(0.013, 0.987, 15)
    times = np.r_[0, np.geomspace(1e-3, 5, 20)]
    exact = 1 + np.outer(np.cos(2 * np.pi * points), np.exp(-4 * np.pi**2 * times))
    errors = []
    for refine in range(3):
        model = qrm.ForwardModel(rod, qrm.Operator(), points, times, element=element, refine=refine)
        errors.append(relative(model @ (1 + np.cos(2 * np.pi * model.nodes[:, 0])), exact.ravel()))
    assert -np.polyfit(range(3), np.log2(errors), 1)[0] == pytest.approx(order, abs=0.3)


def test_a_spot_that_drifts_far_in_map_coordinates_and_a_late_start():
    origin, speed, A = np.array([4e5, 6e6]), 2e-3, 1e-2
    channel = qrm.domains.rectangle(origin, origin + np.array([400, 20]), size=5.0)
    x, times = np.array([150.0, 300.0]), 1e9 + np.linspace(2e4, 1.2e5, 30)
    points = origin + np.c_[x, [10, 10]]
    model = qrm.ForwardModel(channel, qrm.Operator(A, [-speed, 0]), points, times, start=1e9)
    variance = 15**2 + 2 * A * (times - 1e9)
    exact = 15 / np.sqrt(variance) * np.exp(-((x[:, None] - 80 - speed * (times - 1e9)) ** 2) / (2 * variance))
    f = np.exp(-((model.nodes[:, 0] - origin[0] - 80) ** 2) / (2 * 15**2))
    assert relative(model @ f, exact.ravel()) < 0.005


ROD_MODEL = qrm.ForwardModel(qrm.domains.interval(size=0.1), qrm.Operator(b=2), [0, 0.35], TIMES)


@given(st.integers(0, 1000), st.integers(1, 4))
def test_columns_are_mapped_one_by_one(seed, count):
    rng = np.random.default_rng(seed)
    for model in (ROD_MODEL, ROD_MODEL.T):
        columns = rng.standard_normal((model.shape[1], count))
        np.testing.assert_allclose(model @ columns, np.transpose([model @ one for one in columns.T]), atol=1e-12)


def test_the_basis_has_the_nodes_and_the_true_area():
    model = model_for("lags")
    np.testing.assert_allclose(model.basis.doflocs.T, model.nodes, atol=1e-12)
    assert skfem.Functional(lambda w: 1 + 0 * w.x[0]).assemble(model.basis) == pytest.approx(np.pi, rel=1e-5)


def test_it_travels_to_another_process():
    f = ROD_MODEL.nodes[:, 0]
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(ROD_MODEL)) @ f, ROD_MODEL @ f)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"operator": qrm.Operator(reaction="u**2")}, "depends on u"),
        ({"times": [-1, 0, 1]}, "start="),
        ({"times": [1e13]}, "rounding"),
        ({"points": [[3, 3]]}, "outside"),
        ({"walls": None}, "within walls"),
        ({"walls": {"lid": "insulated"}}, "lid"),
        ({"element": "argyris"}, "element"),
    ],
)
def test_bad_input_is_refused(changes, cause):
    with pytest.raises(qrm.InputError, match=cause):
        qrm.ForwardModel(**{"mesh": PLATE, "operator": qrm.Operator(), "points": INSIDE, "times": TIMES} | changes)


def test_f_at_the_vertices_alone_is_refused():
    with pytest.raises(qrm.InputError, match=r"model\.nodes"):
        model_for("drift") @ np.ones(PLATE.nvertices)


def test_a_narrow_spot_on_a_graded_mesh():
    half = np.geomspace(2e-4, 1, 40)
    rod, times = skfem.MeshLine(np.r_[-half[::-1], 0, half]), np.linspace(0, 0.05, 26)
    model = qrm.ForwardModel(rod, qrm.Operator(), [0.0], times)
    exact = 0.003 / np.sqrt(0.003**2 + 2 * times)
    np.testing.assert_allclose(model @ np.exp(-(model.nodes[:, 0] ** 2) / (2 * 0.003**2)), exact, rtol=3e-3)


def test_times_over_ten_decades():
    times, waves = np.r_[0, np.geomspace(1e-4, 1e6, 41)], np.pi * np.array([1, 5])
    model = qrm.ForwardModel(qrm.domains.interval(size=0.02), qrm.Operator(), [0.0], times, lag=1e-9)
    exact = 1 + np.exp(-np.outer(times, waves**2)).sum(axis=1)
    np.testing.assert_allclose(model @ (1 + np.cos(model.nodes * waves).sum(axis=1)), exact, atol=3e-4)
    values = np.random.default_rng(0).standard_normal(len(times))
    assert (model.T @ values).sum() == pytest.approx(values @ (model @ np.ones(model.shape[1])), rel=1e-9)


def test_growth_that_the_walls_outweigh():
    times = np.linspace(0, 10, 21)
    model = qrm.ForwardModel(qrm.domains.interval(size=0.02), qrm.Operator(c=9.5), [0.5], times, walls=qrm.Fixed(0))
    np.testing.assert_allclose(model @ np.sin(np.pi * model.nodes[:, 0]), np.exp((9.5 - np.pi**2) * times), rtol=1e-3)


@pytest.mark.slow
def test_growth_that_a_current_carries_off_is_doubted():
    with pytest.warns(qrm.ReliabilityWarning, match="c is too large beside the current"):
        qrm.ForwardModel(qrm.domains.interval(), qrm.Operator(b=20, c=40), [0.5], [0.5, 1], walls=qrm.Fixed(0))
