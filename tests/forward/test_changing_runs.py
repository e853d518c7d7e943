import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from changing_forms import IN_STATE, IN_TIME, RIVER, SLABS, WAVE, cooling, finite_volumes, orders, plume, two_slabs
from helpers import relative
from hypothesis import given, settings
from hypothesis import strategies as st

import fem_qrm as qrm

TIMES = np.linspace(0, 0.6, 13)
ROD = qrm.domains.interval(0, 1, size=0.05)
PLATE = qrm.domains.rectangle((0, 0), (1.5, 1), size=0.25)
POINTS = np.array([[0.0, 0.4], [1.5, 0.7], [0.6, 0.0], [0.5, 0.5]])
GAUGE = qrm.Series([0, 0.2, 0.21, 0.6], [1, 2, -1, 0.5])
SPRAY = "where(0.22 < t < 0.41, 40, 0.5)"


def smooth(*x):
    return np.exp(-sum((one - 0.4) ** 2 for one in x) / 0.3)


def values(model, f=smooth):
    return (model @ f(*model.nodes.T)).reshape(-1, len(TIMES))


@pytest.mark.parametrize(
    ("mesh", "operator", "points", "options"),
    [
        (PLATE, qrm.Operator(A="1 + t * x", b=["y", "-x"] * GAUGE, c="-t"), POINTS, {"lag": [0, 0.1, 0, 0.02]}),
        (PLATE, qrm.Operator(), POINTS, {"walls": {"left": qrm.Fixed(1), "top": qrm.Robin(SPRAY, 2)}, "element": "p1"}),
        (two_slabs(), replace(SLABS, b="sin(9 * t)", symmetry="spherical"), [0.1, 0.9], {}),
    ],
)
def test_the_stepped_adjoint_passes_a_dot_test(mesh, operator, points, options):
    model, rng = qrm.ForwardModel(mesh, operator, points, TIMES, **options), np.random.default_rng(0)
    f, weights = rng.standard_normal((model.shape[1], 2)), rng.standard_normal((model.shape[0], 2))
    forward, back = model @ f, model.T @ weights
    assert np.abs(weights.T @ forward - back.T @ f).max() < 1e-12 * np.linalg.norm(weights) * np.linalg.norm(forward)


@pytest.mark.parametrize(("change", "tolerance"), [("0", 1e-12), ("1e-5 * t", 3e-5)])
def test_a_constant_that_is_written_in_t_gives_the_constant_s_answer(change, tolerance):
    """The second is stepped, and the first is seen to be constant."""
    timed = qrm.Operator(A=f"0.5 + {change} + 0 * t", b=lambda t: [1.0, 0.0], c=qrm.Series([0, 1], [-1, -1]))
    found = qrm.ForwardModel(PLATE, timed, POINTS, TIMES, walls=qrm.Robin(f"2 + {change} + 0 * t"))
    expected = qrm.ForwardModel(PLATE, qrm.Operator(A=0.5, b=[1, 0], c=-1), POINTS, TIMES, walls=qrm.Robin(2))
    assert relative(values(found), values(expected)) < tolerance


@pytest.mark.parametrize(("element", "order", "size"), [("p1", 2, 0.04), ("p2", 3, 0.1)])
@pytest.mark.parametrize("dim", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_gaussian_in_a_varying_current_converges_at_full_order(dim, element, order, size):
    points = np.random.default_rng(0).random((300, dim)) * [1, 0.4][:dim] + [0.5, -0.2][:dim]
    mesh = (
        qrm.domains.rectangle((0, -0.9), (2.3, 0.9), size=size) if dim == 2 else qrm.domains.interval(0, 2.4, size=size)
    )
    operator = replace(RIVER, b=RIVER.b[:dim])
    exact, errors = plume(*points.T[..., None], t=TIMES), []
    for refine in range(3 if dim == 1 else 2):
        model = qrm.ForwardModel(mesh, operator, points, TIMES, element=element, refine=refine)
        errors.append(relative(values(model, plume), exact))
    assert (orders(errors) > order - 0.25).all() and (orders(errors) < order + 0.6).all(), errors
    assert errors[-1] < 5e-3


@pytest.mark.parametrize(("element", "order"), [("p1", 2), ("p2", 3)])
def test_a_manufactured_wall_converges_at_full_order(element, order):
    points, errors = np.linspace(0.013, 0.987, 40), []
    for refine in range(3):
        rod, walls = qrm.domains.interval(size=0.5), {"right": qrm.Robin(IN_TIME)}
        model = qrm.ForwardModel(rod, qrm.Operator(), points, TIMES, walls=walls, element=element, refine=refine)
        errors.append(relative(values(model, cooling), cooling(points[:, None], TIMES)))
    assert np.abs(orders(errors) - order).max() < 0.15, errors
    assert errors[-1] < 2 / 10**order / 10


@pytest.mark.parametrize(
    "law",
    [
        IN_TIME,
        IN_STATE,
        lambda t: WAVE * math.sin(WAVE) / (math.cos(WAVE) + 0.5 * math.exp(WAVE**2 * t)),
        lambda u: WAVE * np.tan(WAVE) * (u - 0.5) / u,
        lambda t, u: WAVE * math.sin(WAVE) * math.exp(-(WAVE**2) * t) / u,
    ],
)
def test_the_simulator_follows_a_manufactured_wall_law(law):
    data = qrm.simulate(ROD, qrm.Operator(), cooling, [0, 1], TIMES, walls={"right": qrm.Robin(law)}, tolerance=1e-4)
    assert np.abs(data.value - cooling(data.points, TIMES)).max() < 1e-4
    assert np.abs(data.flux[1] + WAVE * np.sin(WAVE) * np.exp(-(WAVE**2) * TIMES)).max() < 1e-4


@pytest.mark.parametrize("dim", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_the_simulator_follows_that_gaussian_in_the_open(dim):
    mesh = qrm.domains.rectangle((0.4, -0.4), (1.3, 0.4)) if dim == 2 else qrm.domains.interval(0.4, 1.3)
    points = np.array([[1.3, 0.1], [0.9, 0.0]])[:, :dim]
    data = qrm.simulate(mesh, replace(RIVER, b=RIVER.b[:dim]), lambda *x: plume(*x), points, TIMES)
    assert np.abs(data.value - plume(*points.T[..., None], t=TIMES)).max() < 1e-3
    x, *y = points[0]
    flux = 0.01 * (1 + TIMES) * (plume(x + 1e-6, *y, t=TIMES) - plume(x - 1e-6, *y, t=TIMES)) / 2e-6
    assert np.abs(data.flux[0] - flux).max() < 2e-3 * np.abs(flux).max()


@pytest.mark.parametrize("start", [0.0, pytest.param(1.7e9, marks=pytest.mark.slow)])
def test_a_spray_and_a_jump_of_A_agree_with_finite_volumes(start):
    def spray(t):
        return 40 if 0.225 < t < 0.425 else 0.5

    def A(t):
        return 0.05 if t < 0.125 else 1.0

    fine, points = np.linspace(0, 0.6, 49), [0, 0.7, 1]
    value, flux = finite_volumes(cooling, points, fine, spray, A=A)
    operator = qrm.Operator(A=lambda t: A(t - start))
    problem = {"walls": {"right": qrm.Robin(lambda t: spray(t - start))}, "start": start}
    data = qrm.simulate(ROD, operator, cooling, points, start + TIMES, **problem)
    assert np.abs(data.value - value[:, ::4]).max() < 1.5e-3
    assert np.abs(data.flux[2] - flux[::4]).max() < 3e-3 * np.abs(flux[::4]).max()
    model = qrm.ForwardModel(ROD, operator, points, start + TIMES, refine=2, **problem)
    assert np.abs(values(model, cooling) - value[:, ::4]).max() < 5e-4


@settings(max_examples=15, deadline=None)
@given(st.lists(st.floats(-2, 2), min_size=2, max_size=6))
def test_a_diffusivity_in_time_only_stretches_the_clock(exponents):
    A = qrm.Series(np.linspace(0, 0.6, len(exponents)), 10.0 ** np.array(exponents))
    fine = np.union1d(A.times, TIMES)
    elapsed = np.interp(TIMES, fine, np.r_[0, np.cumsum(np.diff(fine) * (A(fine)[1:] + A(fine)[:-1]) / 2)])
    model = qrm.ForwardModel(ROD, qrm.Operator(A=A), [0], TIMES)
    assert np.abs(values(model, lambda x: np.cos(np.pi * x)) - np.exp(-(np.pi**2) * elapsed)).max() < 2e-4


def test_each_way_to_write_a_current_that_follows_a_gauge_is_the_same():
    mesh = PLATE.with_subdomains({"all": lambda x: x[0] > -1})
    nodal = np.column_stack([mesh.p[1], 0 * mesh.p[1]])
    ways = [
        ["y", 0] * GAUGE,
        GAUGE * nodal,
        -(-nodal * GAUGE),
        0.5 * (nodal * GAUGE) * 2,
        [nodal[:, 0] * GAUGE, 0],
        {"all": ["y", 0]} * GAUGE,
        (lambda x, y: [y, 0]) * GAUGE,
        lambda y, t: [y * GAUGE(t), 0],
    ]
    first, *others = (values(qrm.ForwardModel(mesh, qrm.Operator(b=b), POINTS, TIMES, element="p1")) for b in ways)
    assert max(relative(other, first) for other in others) < 2e-5
    assert relative(first, values(qrm.ForwardModel(mesh, qrm.Operator(b=["y", 0]), POINTS, TIMES, element="p1"))) > 0.01
    assert pickle.loads(pickle.dumps(qrm.Operator(b=ways[0]))).b.pattern == ["y", 0]


def test_a_short_pulse_is_not_stepped_over():
    for c in (qrm.Series([0, 0.31, 0.310001, 0.310002, 1], [0, 0, -1e6, 0, 0]), "-1e5 * (0.31 < t < 0.31001)"):
        found = values(qrm.ForwardModel(ROD, qrm.Operator(c=c), [0.5], TIMES), np.ones_like)
        np.testing.assert_allclose(found[0], np.where(TIMES < 0.31, 1, np.exp(-1)), atol=1e-3)


def test_a_pattern_that_travels_is_followed_or_else_warned_of():
    """With next to no diffusion, each place decays by its own integral."""
    x = np.array([0.3, 0.5])
    rod = qrm.domains.interval(size=0.01)
    model = qrm.ForwardModel(rod, qrm.Operator(A=1e-7, c="-5 * exp(-((x - t) / 0.1)**2)"), x, TIMES)
    erf = np.vectorize(math.erf)
    exact = np.exp(-0.25 * np.sqrt(np.pi) * (erf(10 * x[:, None]) - erf(10 * (x[:, None] - TIMES))))
    assert np.abs(values(model, np.ones_like) - exact).max() < 1e-4
    with pytest.warns(qrm.ReliabilityWarning, match="followed only to"):
        model = qrm.ForwardModel(rod, qrm.Operator(A=1e-7, c="-5 * (abs(x - t) < 0.03)"), x, TIMES)
    np.testing.assert_allclose(values(model, np.ones_like)[:, -1], np.exp(-0.3), rtol=0.04)


def test_coordinates_may_still_have_any_names_and_t_a_default():
    old = qrm.Operator(A=lambda s, t: 1 + s * t, c=lambda x, y, t=2.0: -t * x)
    same = qrm.Operator(A="1 + x * y", c="-2 * x")
    assert relative(*(values(qrm.ForwardModel(PLATE, one, POINTS, TIMES)) for one in (old, same))) < 1e-12


@pytest.mark.parametrize(
    ("operator", "wall", "words"),
    [
        ({"capacity": "1 + t"}, 1, "only A, b and c may depend on t"),
        ({"capacity": GAUGE}, 1, "only A, b and c may depend on t"),
        ({"capacity": lambda t: 1 + t}, 1, "only A, b and c may depend on t"),
        ({"reaction": "u * t"}, 1, "only A, b and c may depend on t"),
        ({"b": lambda u, t: u * t}, 1, "may depend on u"),
        ({"A": "0.5 - t"}, 1, "not positive definite when t = 0.5"),
        ({"c": "log(0.3 - t)"}, 1, "not finite when t = 0.3"),
        ({"b": qrm.Series([0, 0.1, 0.2], [1, 2, 3])}, 1, "Extend it"),
        ({}, qrm.Series([0, 0.1, 0.2], [1, 2, 3]), "Extend it"),
        ({}, GAUGE, "zero or more, but is -.* when t = 0.2"),
        ({}, "u - 3", "zero or more.* at u = "),
        ({}, "1 + x", "unknown name 'x'"),
        ({}, lambda x, t: 1, "tag its stretches"),
        ({}, lambda temperature: 1, "lambda u: h"),
        ({}, qrm.Series([0.1, 0.6], [1, 2]), "Extend it"),
        ({"c": qrm.Series([0, 0.5], [1, 2])}, 1, "Extend it"),
        ({}, lambda t: [1, 2], "one number for each"),
    ],
)
def test_what_cannot_change_so_is_refused(operator, wall, words):
    with pytest.raises(qrm.InputError, match=words):
        qrm.simulate(ROD, qrm.Operator(**operator), "x", [0, 1], TIMES, walls=qrm.Robin(wall))


def test_a_wall_law_in_u_is_not_linear():
    with pytest.raises(qrm.InputError, match="Use simulate"):
        qrm.ForwardModel(ROD, qrm.Operator(), [0], TIMES, walls=qrm.Robin("abs(u)"))
    with pytest.raises(qrm.InputError, match="known ambient"):
        qrm.Robin("abs(u)", qrm.Unknown())


@pytest.mark.parametrize("switches", [2, pytest.param(24, marks=pytest.mark.slow)])
def test_a_sample_at_a_switch_does_not_feel_it_yet(switches):
    def spray(t):
        return 50.0 * (math.floor(t * switches / 0.6 + 1e-9) % 2)

    value = finite_volumes(cooling, [1], np.linspace(0, 0.6, 193), spray)[0][:, ::16]
    walls = {"right": qrm.Robin(spray)}
    model = qrm.ForwardModel(ROD, qrm.Operator(), [1], TIMES, walls=walls, refine=2)
    assert np.abs(values(model, cooling) - value).max() < 1e-3
    assert np.abs(qrm.simulate(ROD, qrm.Operator(), cooling, [1], TIMES, walls=walls).value - value).max() < 2e-3


@pytest.mark.slow
def test_a_small_vortex_does_not_blow_up():
    """It covers too few cells to set the steps' accuracy."""
    swirl = "150 * (1 + 1e-4 * t) * exp(-(x**2 + y**2) / 0.02)"
    operator = qrm.Operator(A=0.002, b=[f"-y * {swirl}", f"x * {swirl}"])
    mesh = qrm.domains.rectangle((-1, -1), (1, 1), size=0.06)
    model = qrm.ForwardModel(mesh, operator, [[0.1, 0], [0, 0.15], [-0.05, -0.05]], TIMES * 2)
    assert np.abs(values(model, lambda x, y: np.sin(10 * x))).max() < 1.05


@pytest.mark.slow
def test_a_wall_may_come_to_rest_on_a_jump_of_its_law():
    """Boiling stops at 1, and the slab brings more heat than the dry wall can shed."""
    walls = {"left": qrm.Fixed(3), "right": qrm.Robin("where(u > 1, 10, 0.5)")}
    data = qrm.simulate(ROD, qrm.Operator(), "3 - 1.5 * x", [1], 3 * TIMES, walls=walls, tolerance=0.01)
    np.testing.assert_allclose(data.value[0, 2:], 1, atol=0.005)


def test_a_series_is_only_multiplied():
    np.testing.assert_array_equal((GAUGE / 2).values, GAUGE.values / 2)
    with pytest.raises(qrm.InputError, match="write the sum as a function"):
        np.ones((5, 2)) + np.ones((5, 2)) * GAUGE


def test_a_coefficient_may_become_as_good_as_infinite():
    late = {"right": qrm.Robin("where(t <= 0.3, 2, 1e14)")}
    found, before = (
        values(qrm.ForwardModel(ROD, qrm.Operator(), [1], TIMES, walls=one)) for one in (late, {"right": qrm.Robin(2)})
    )
    np.testing.assert_allclose(found[0], before[0] * (TIMES < 0.31), atol=1e-4)
