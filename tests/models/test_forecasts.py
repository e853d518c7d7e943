"""The state and its deviation past the record's end, against closed forms and finite volumes."""

import pickle

import numpy as np
import plates
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, interpolate, sparse

import fem_qrm as qrm

ROOM = 20.0
CELLS = (np.arange(400) + 0.5) / 400
SENSORS = np.linspace(0.05, 0.95, 7)
PROBES = np.linspace(0, 1, 21)
TIMES = np.linspace(0, 0.04, 81)
LATER = np.array([0.06, 0.12])
ROD = qrm.domains.interval().with_subdomains({"near": lambda x: x[0] < 0.5, "far": lambda x: x[0] > 0.5})
SPOT = 30 * np.exp(-((CELLS - 0.35) ** 2) / 0.02)


def rod(k=lambda u, t: 1.0, source=lambda u, t: 0.0, loss=lambda u, t: 0.0, f=SPOT):
    """Return u(x, t) by finite volumes. The laws get the rise above the room, and `loss` leaves by each end."""

    def rate(t, u):
        conductivity = np.broadcast_to(k(u, t), u.shape)
        inner = np.diff(u) * len(u) * 2 / (1 / conductivity[1:] + 1 / conductivity[:-1])
        ends = loss(1.5 * u[[0, -1]] - 0.5 * u[[1, -2]], t) * np.array([1, -1])
        return np.diff(np.r_[ends[0], inner, ends[1]]) * len(u) + source(u, t)

    pattern = sparse.diags_array([1.0, 1, 1], offsets=[-1, 0, 1], shape=(len(CELLS),) * 2)
    options = {"rtol": 1e-7, "atol": 1e-7, "jac_sparsity": pattern, "max_step": 2e-3}
    run = integrate.solve_ivp(rate, (0, LATER[-1]), f, "BDF", dense_output=True, **options)
    return lambda x, t: ROOM + interpolate.CubicSpline(CELLS, run.sol(t))(x)


def solved(u, operator=None, seed=0, **chosen):
    value = u(SENSORS, TIMES) + 0.05 * np.random.default_rng(seed).standard_normal((len(SENSORS), len(TIMES)))
    data = qrm.CauchyData(SENSORS, TIMES, value)
    return qrm.reconstruct(ROD, operator or qrm.Operator(), data, **{"walls": "insulated"} | chosen)


def through_a_file(result, tmp_path):
    result.save(tmp_path / "result.npz")
    return qrm.load_result(tmp_path / "result.npz")


@pytest.fixture(scope="module")
def insulated():
    return solved(rod())


def heater(x):
    return 400 * (np.abs(x - 0.8) < 0.05)


GAUGE = qrm.Series([0, 0.05, 0.2], [1, 1, 3])
CASES = {
    "insulated": ({}, {}, {}),
    "a room that warms": (
        {"loss": lambda u, t: 4 * (u - 100 * t)},
        {},
        {"walls": qrm.Robin(4, f"{ROOM} + 100 * t")},
    ),
    "a heater that comes on later": (
        {"source": lambda u, t: heater(CELLS) * (t > 0.07)},
        {"heating": qrm.Heating(heater, "where(t > 0.07, 1, 0)")},
        {},
    ),
    "a function of position": ({"k": lambda u, t: 1 + CELLS}, {"A": lambda x: 1 + x}, {}),
    "materials": ({"k": lambda u, t: np.where(CELLS < 0.5, 1, 0.3)}, {"A": {"near": 1, "far": 0.3}}, {}),
    "a pattern that follows a gauge": (
        {"k": lambda u, t: (1 + CELLS) * GAUGE(t)},
        {"A": GAUGE * (lambda x: 1 + x)},
        {},
    ),
    "a spray": (
        {"loss": lambda u, t: (1 + 20 * (t > 0.08)) * u},
        {},
        {"walls": qrm.Robin("where(t > 0.08, 21, 1)", ROOM)},
    ),
    "a nonlinear law": ({"k": lambda u, t: 1 + 0.02 * u}, {"A": f"1 + 0.02 * (u - {ROOM})"}, {}),
    "growth to a limit": (
        {"source": lambda u, t: 20 * u * (1 - u / 40)},
        {"reaction": f"20 * (u - {ROOM}) * (1 - (u - {ROOM}) / 40)"},
        {},
    ),
    "guesses": (
        {"loss": lambda u, t: 3 * u},
        {"A": 1.3},
        {"walls": qrm.Robin(2, ROOM), "estimate": ["A", "robin"]},
    ),
    "a leak that goes on": ({"source": lambda u, t: SPOT / 0.1 * (t < 0.1), "f": 0 * SPOT}, {}, {"release": 0.1}),
}


@pytest.mark.parametrize("case", CASES)
def test_a_forecast_holds_the_truth_and_a_saved_result_repeats_it(case, tmp_path):
    laws, operator, chosen = CASES[case]
    u = rod(**laws)
    result = solved(u, qrm.Operator(**operator), **chosen)
    truth = u(PROBES, LATER)
    state, std = result.state(PROBES, LATER), result.std(PROBES, LATER)
    assert np.mean(np.abs(state - truth) < 2.5 * std) > 0.9
    assert std.max() < 0.02 * np.abs(truth - ROOM).max()
    # A file that was loaded can be saved again.
    saved = through_a_file(through_a_file(result, tmp_path), tmp_path)
    np.testing.assert_allclose(saved.state(PROBES, LATER), state, atol=0.1 * std.min())
    np.testing.assert_allclose(saved.std(PROBES, LATER), std, rtol=0.02)


@pytest.mark.slow
def test_the_deviation_is_the_scatter_between_records():
    laws, operator, chosen = CASES["guesses"]
    u = rod(**laws)
    results = [solved(u, qrm.Operator(**operator), seed, **chosen) for seed in range(16)]
    misses = [(one.state(PROBES, 0.12) - u(PROBES, 0.12)) / one.std(PROBES, 0.12) for one in results]
    assert 0.4 < np.sqrt(np.mean(np.square(misses))) < 1.4


def test_a_plate_follows_its_cosine_series():
    result = plates.solve(plates.record(times=plates.TIMES[:61]))
    points = plates.PROBES[:200]
    truth = plates.ROOM + plates.spot(points, [0.9])[:, 0]
    std = result.std(points, 0.9)
    assert np.mean(np.abs(result.state(points, 0.9) - truth) < 2 * std) > 0.9
    assert std.max() < 0.02


def test_nothing_jumps_at_the_end_of_the_record(insulated):
    around = [0.04, 0.04 * (1 + 1e-5)]
    before, after = insulated.state(PROBES, around).T
    np.testing.assert_allclose(after, before, atol=1e-3)
    before, after = insulated.std(PROBES, around).T
    np.testing.assert_allclose(after, before, rtol=0.25)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.lists(st.floats(0.04, 400), min_size=1, max_size=4))
def test_an_insulated_rod_keeps_its_heat_at_any_times_in_any_order(insulated, times):
    mean = insulated.state(CELLS, times).mean(axis=0)
    np.testing.assert_allclose(mean, insulated.state(CELLS, 0.04).mean(), atol=1e-4)


def test_shapes_and_points_outside(insulated):
    for ask in (insulated.state, insulated.std):
        assert ask([0.2, 0.5], 0.1).shape == (2,)
        assert ask(None, [0.0, 0.1]).shape == (insulated.mesh.nvertices, 2)
        assert np.isnan(ask([0.5, 3.0], [0.01, 0.1], outside="nan")).tolist() == [[False] * 2, [True] * 2]
        with pytest.raises(qrm.InputError, match="outside the mesh"):
            ask([3.0], 0.1)
        for time in (-0.01, 1e12, [[0.1]]):
            with pytest.raises(qrm.InputError, match="t must be a time"):
                ask([0.5], time)
    assert pickle.loads(pickle.dumps(insulated)).state([0.5], 0.1) == insulated.state([0.5], 0.1)


def test_a_saved_result_has_the_deviation_within_the_window_too(insulated, tmp_path):
    times = [0.0, 3e-4, 0.007, 0.033]
    saved = through_a_file(insulated, tmp_path)
    np.testing.assert_allclose(saved.std(PROBES, times), insulated.std(PROBES, times), rtol=0.2)


def in_the_open(x, t):
    spread = 0.01 + 2 * np.asarray(t)
    return ROOM + 30 * np.sqrt(0.01 / spread) * np.exp(-(np.subtract.outer(x, 0.35 + 0 * spread) ** 2) / 2 / spread)


@pytest.mark.parametrize("u", [in_the_open, rod(), rod(loss=lambda u, t: 30 * u)], ids=["open", "insulated", "cooled"])
def test_without_walls_the_deviation_covers_any_passive_surroundings(u):
    result = solved(u, walls=None, background=ROOM)
    with pytest.warns(qrm.ReliabilityWarning, match="No wall is known"):
        state = result.state(PROBES, 0.12)
    assert (np.abs(state - u(PROBES, 0.12)) < 2 * result.std(PROBES, 0.12)).all()


def test_a_boundary_that_keeps_heating_is_not_taken_for_passive():
    u = rod(loss=lambda u, t: np.array([0, -4000 * t]))
    result = solved(u, walls={"left": "insulated"}, check=False)
    with pytest.raises(qrm.InputError, match="kept driving the body"):
        result.state(PROBES, 0.12)


@pytest.mark.slow
def test_a_plume_far_from_the_open_boundary_is_forecast_sharply():
    mesh = qrm.domains.rectangle((0, 0), (4, 1.6))
    river = qrm.Operator(A=0.01, b=[-1, 0])
    wells = [(x, y) for x in (0.8, 1.0, 1.2) for y in (0.65, 0.8, 0.95)]

    def plume(points, times):
        return qrm.gallery.gaussians(mesh, river, [((0.5, 0.8), 0.1, 50)], points, times).data.value

    times = np.linspace(0, 0.9, 46)
    value = plume(wells, times) + 0.1 * np.random.default_rng(0).standard_normal((9, 46))
    result = qrm.reconstruct(mesh, river, qrm.CauchyData(wells, times, value), background=0, support="x < 0.9")
    along = np.column_stack([np.linspace(2.8, 3.5, 15), np.full(15, 0.8)])
    truth = plume(along, [0, 2.7])[:, 1]
    miss = np.abs(result.state(along, 2.7) - truth)
    assert miss.max() < 0.05 * truth.max()
    assert np.mean(miss < 2 * result.std(along, 2.7)) > 0.9
    # Nothing comes down the river behind it, in the window or after.
    upstream = [(0.0, 0.8), (0.1, 0.8), (0.2, 0.7)]
    assert np.abs(result.state(upstream, [0.45, 0.9, 2.7])).max() < 0.2
    inside = plume(wells, [0, 0.5])[:, 1]
    assert (np.abs(result.state(wells, 0.5) - inside) < 3 * result.std(wells, 0.5) + 0.01).all()


@pytest.mark.filterwarnings("ignore::fem_qrm.ReliabilityWarning")
def test_a_second_plume_that_a_sensor_has_begun_to_see_is_not_erased():
    def u(x, t):
        spread = 0.01 + 0.02 * t
        plumes = (np.exp(-((x[:, None] - centre - t) ** 2) / 2 / spread) for centre in (0.5, -0.42))
        return 50 * np.sqrt(0.01 / spread) * sum(plumes)

    wells, times = np.array([0.8, 1.0, 1.2]), np.linspace(0, 0.8, 81)
    data = qrm.CauchyData(wells, times, u(wells, times) + 0.1 * np.random.default_rng(0).standard_normal((3, 81)))
    result = qrm.reconstruct(qrm.domains.interval(0, 4), qrm.Operator(A=0.01, b=-1), data, background=0)
    assert 1 < data.value[0, -1] < 1.5
    assert result.state(wells[:1], 0.8) == pytest.approx(data.value[0, -1], abs=0.4)
    with pytest.warns(qrm.ReliabilityWarning, match="current brings something in"):
        result.state(wells, 1.2)


def test_each_refusal_has_a_remedy_that_works(tmp_path):
    u = rod(loss=lambda u, t: 4 * u)
    short = solved(u, walls=qrm.Robin(4, qrm.Series([0, 0.08], [ROOM, ROOM])))
    with pytest.raises(qrm.InputError, match="No forecast can be made past t = 0.04.*Extend it"):
        short.state([0.5], 0.12)
    with pytest.raises(qrm.InputError, match=r"state\(points, t\)"):
        solved(u, window=0.12)

    lambdas = solved(u, walls=qrm.Robin(4, lambda t: ROOM + 0 * t))
    assert lambdas.state([0.5], 0.12) == pytest.approx(u(0.5, 0.12), abs=0.05)
    saved = through_a_file(lambdas, tmp_path)
    with pytest.raises(qrm.InputError, match="Python function of t or u"):
        saved.state([0.5], 0.12)
    assert saved.std([0.5], 0.02) == pytest.approx(lambdas.std([0.5], 0.02), rel=0.2)

    sought = solved(u, walls={"left": qrm.Robin(4, ROOM), "right": qrm.Neumann(qrm.Unknown())})
    for result in (sought, through_a_file(sought, tmp_path)):
        with pytest.raises(qrm.InputError, match="history of 'right'.*simulate"):
            result.state([0.5], 0.12)
    walls = qrm.Robin(4, ROOM)
    final = sought.state(None, 0.04)
    tried = qrm.simulate(sought.mesh, qrm.Operator(), final, [0.5], [0.04, 0.12], walls=walls, start=0.04)
    assert tried.value[0, 1] == pytest.approx(u(0.5, 0.12), abs=0.1)


def test_the_papers_model_points_to_the_corrected_one():
    disk = qrm.gallery.problem("disk")
    with pytest.raises(qrm.InputError, match="model='corrected'"):
        qrm.reconstruct(disk.mesh, disk.operator, disk.data).state([[0, 0]], 10)


def test_a_result_is_saved_even_if_it_cannot_be_solved_again(tmp_path):
    is_available = [True]

    def diffusivity(x):
        if not is_available:
            raise qrm.InputError("The table of A is gone.")
        return 1 + 0 * x

    result = solved(rod(), qrm.Operator(A=diffusivity))
    is_available.clear()
    with pytest.warns(qrm.ReliabilityWarning, match="saved without its errors.*table of A"):
        saved = through_a_file(result, tmp_path)
    np.testing.assert_array_equal(saved.initial(), result.initial())
    with pytest.raises(qrm.InputError, match="Reconstruct again"):
        saved.state([0.5], 0.12)


def test_a_state_that_has_all_but_died_away_is_still_covered():
    def u(x, t):
        return ROOM + 30 * np.outer(np.sin(np.pi * x), np.exp(-3 * np.pi**2 * t / 0.04))

    result = solved(u, qrm.Operator(A=3 / 0.04), walls=qrm.Fixed(ROOM), window=0.004)
    times = np.array([0.012, 0.03])
    assert (np.abs(result.state(PROBES, times) - u(PROBES, times)) < 2 * result.std(PROBES, times)).all()
