"""Compact sources: their number, places and amounts, against closed forms."""

import json

import numpy as np
import plates
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st

import fem_qrm as qrm
from fem_qrm.elements.families.registry import FAMILIES
from fem_qrm.elements.space import Space
from fem_qrm.meshing.grading import Grading
from fem_qrm.models.corrected.forward_map.splines import Splines
from fem_qrm.models.corrected.priors.spots.lattice import Lattice
from fem_qrm.models.corrected.priors.spots.shapes import Shapes

HOT, COLD = np.array([0.9, 1.2]), np.array([2.1, 0.7])
FULL_WIDTH = np.sqrt(8 * np.log(2))
TIMES = np.linspace(0, 0.4, 81)


def hot_and_cold(points, times, **physics):
    return plates.spot(points, times, centre=HOT, **physics) - 0.6 * plates.spot(points, times, centre=COLD, **physics)


def record(rise, seed=0):
    noise = 0.03 * np.random.default_rng(seed).standard_normal(rise.shape)
    return qrm.CauchyData(plates.EDGE, plates.TIMES, plates.ROOM + rise + noise)


def covers(quantity, truth):
    return bool(np.all(np.abs(quantity.value - truth) <= 3 * quantity.std))


@pytest.fixture(scope="module")
def pair():
    return plates.solve(record(hot_and_cold(plates.EDGE, plates.TIMES)), prior="spots")


def test_a_hot_and_a_cold_spot_are_listed_with_honest_errors(pair):
    assert pair.verdict == "passed"
    for spot, centre, share in zip(pair.spots, (HOT, COLD), (1, -0.6), strict=True):
        assert covers(spot.position, centre)
        assert covers(spot.amount, share * plates.TOTAL)
        assert covers(spot.peak, plates.ROOM + share * plates.HEIGHT)
        assert covers(spot.widths, FULL_WIDTH * plates.WIDTH)
        assert spot.position.std.max() < 0.02
        assert spot.amount.std < 0.03 * plates.TOTAL
        assert spot.peak.resolution is None
    assert sum(spot.amount.value for spot in pair.spots) == pytest.approx(pair.total().value, rel=0.05)


def test_spots_are_sharper_than_the_smooth_prior(pair):
    truth = hot_and_cold(plates.PROBES, [0.0])[:, 0]
    smooth = plates.solve(record(hot_and_cold(plates.EDGE, plates.TIMES)))
    sharp_miss, smooth_miss = (result.initial(plates.PROBES) - plates.ROOM - truth for result in (pair, smooth))
    assert np.linalg.norm(sharp_miss) < 0.7 * np.linalg.norm(smooth_miss)
    assert np.mean(np.abs(sharp_miss) < 2 * pair.std(plates.PROBES)) > 0.9
    assert smooth.spots == ()


def test_spots_are_printed_marked_and_saved(pair, tmp_path):
    assert f"spot 2   at {pair.spots[1].position}" in str(pair)
    marks = {text.get_text(): text.xy for text in pair.plot(tmp_path / "f.png").axes[0].texts}
    assert np.array([marks["1"], marks["2"]]) == pytest.approx(np.array([HOT, COLD]), abs=0.03)
    pair.save(tmp_path / "result.npz")
    loaded = qrm.load_result(tmp_path / "result.npz")
    assert repr(loaded.spots) == repr(pair.spots)
    assert np.array_equal(loaded.spots[0].axes, pair.spots[0].axes)
    pair.save(tmp_path / "summary.json")
    cold = json.loads((tmp_path / "summary.json").read_text())["spots"][1]
    assert cold["amount"] == {"value": pair.spots[1].amount.value, "std": pair.spots[1].amount.std}


def test_spots_in_a_row_that_are_listed_as_one_get_a_note(pair):
    step = np.array([1.7 * plates.WIDTH, 0])
    rise = sum(plates.spot(plates.EDGE, plates.TIMES, centre=plates.CENTRE + shift) for shift in (-step, 0, 0, step))
    result = plates.solve(record(rise / 4), prior="spots")
    assert len(result.spots) == 1
    assert "Two spots in a row" in " ".join(result.notes)
    assert "Two spots in a row" not in " ".join(pair.notes)


@pytest.mark.slow
def test_a_field_falls_back_to_the_smooth_prior():
    x, y = np.pi * plates.EDGE.T / plates.SIZE[:, None]
    rise = 0.0
    for (i, j), size in np.ndenumerate(np.random.default_rng(1).standard_normal((5, 4))):
        rate = np.sum((np.pi * np.array([i, j]) / plates.SIZE) ** 2)
        rise = rise + 5 * size * np.outer(np.cos(i * x) * np.cos(j * y), np.exp(-rate * plates.TIMES))
    asked, default = plates.solve(record(rise), prior="spots"), plates.solve(record(rise))
    assert asked.spots == ()
    assert asked.settings["prior"] == "smooth"
    assert any("no spots are listed" in note for note in asked.notes)
    assert np.array_equal(asked.initial(), default.initial())


def test_a_spot_on_a_slope_keeps_its_own_amount():
    slope = 10 * np.outer(np.cos(np.pi * plates.EDGE[:, 0] / 3), np.exp(-((np.pi / 3) ** 2) * plates.TIMES))
    (spot,) = plates.solve(plates.record(added=slope), prior="spots").spots
    assert spot.amount.value == pytest.approx(plates.TOTAL, rel=0.05)
    assert covers(spot.position, plates.CENTRE)


def test_a_spot_that_a_wall_cuts_counts_only_what_is_inside():
    (spot,) = plates.solve(plates.record(centre=(1.3, 0.0)), prior="spots").spots
    # The plate holds the spot and its mirror image, each cut in half.
    assert spot.amount.value == pytest.approx(plates.TOTAL, rel=0.02)
    assert spot.position.value == pytest.approx([1.3, 0], abs=0.03)
    assert spot.position.value[1] >= -1e-9


def test_the_amount_is_heat_where_there_is_a_capacity():
    (spot,) = plates.solve(plates.record(), qrm.Operator(A=4e6, capacity=4e6), prior="spots").spots
    assert covers(spot.amount, 4e6 * plates.TOTAL)
    assert spot.amount.std < 0.02 * spot.amount.value


def test_spots_on_a_line(tmp_path):
    line, sensors = qrm.domains.interval(0, 2), np.linspace(0, 2, 15)[:, None]
    sources = [((0.5,), 0.07, 3), ((1.4,), 0.1, 1)]
    spread = [(x, width**2 + 0.4 * TIMES, height * width) for (x,), width, height in sources]
    value = sum(
        size * np.exp(-((sensors - x) ** 2) / (2 * variance)) / np.sqrt(variance) for x, variance, size in spread
    )
    data = qrm.add_noise(qrm.CauchyData(sensors, TIMES, value), 0.005, "additive")
    result = qrm.reconstruct(line, qrm.Operator(A=0.2), data, prior="spots")
    for spot, (centre, width, height) in zip(result.spots, sources, strict=True):
        assert covers(spot.position, centre)
        assert spot.amount.value == pytest.approx(height * width * np.sqrt(2 * np.pi), rel=0.03)
    assert len(result.plot(tmp_path / "f.png").axes[0].texts) == 2


@pytest.mark.slow
def test_a_spot_in_a_ball(tmp_path):
    ball = qrm.gallery.gaussians(
        qrm.domains.ball(size=0.25), qrm.Operator(), [((0.2, 0.1, -0.15), 0.25, 1)], 150, TIMES
    )
    result = qrm.reconstruct(ball.mesh, ball.operator, qrm.add_noise(ball.data, 0.01, "additive"), prior="spots")
    (spot,) = result.spots
    assert spot.position.value == pytest.approx([0.2, 0.1, -0.15], abs=0.01)
    assert spot.amount.value == pytest.approx((2 * np.pi * 0.25**2) ** 1.5, rel=0.03)
    slices = result.plot(tmp_path / "f.png").subfigs[0].axes[:3]
    marks = np.array([axes.texts[0].xy for axes in slices])
    assert marks == pytest.approx(np.array([(0.2, 0.1), (0.2, -0.15), (0.1, -0.15)]), abs=0.01)


@pytest.mark.slow
def test_a_guessed_coefficient_is_estimated_beside_the_spots():
    data = record(hot_and_cold(plates.EDGE, plates.TIMES))
    result = plates.solve(data, qrm.Operator(A=1.5), prior="spots", estimate=["A"])
    assert result.estimates["A"].value == pytest.approx(1, abs=0.02)
    for spot, centre in zip(result.spots, (HOT, COLD), strict=True):
        assert covers(spot.position, centre)


@pytest.mark.slow
def test_a_wrong_coefficient_is_still_named():
    with pytest.warns(qrm.ReliabilityWarning) as heard:
        result = plates.solve(plates.record(), qrm.Operator(A=2), prior="spots")
    assert result.verdict == "failed"
    assert any("fits A" in str(warning.message) for warning in heard)


@pytest.mark.slow
def test_a_solver_seeks_the_spots_of_each_record_afresh():
    moved = np.array([1.7, 0.95])
    solver = qrm.Solver(
        plates.MESH, qrm.Operator(), plates.record(), walls="insulated", prior="spots", keep_weights=True
    )
    first, second = solver.solve_many([plates.record(), plates.record(centre=moved, seed=1)])
    assert covers(first.spots[0].position, plates.CENTRE)
    assert covers(second.spots[0].position, moved)


@pytest.mark.slow
@pytest.mark.parametrize(("number", "count", "most"), [(1, 1, 0.05), (2, 2, 0.07)])
def test_the_papers_bumps_at_high_noise(number, count, most):
    problem = qrm.gallery.paper_test(number, grid=33)
    result = qrm.reconstruct(problem.mesh, problem.operator, qrm.add_noise(problem.data, 0.1), prior="spots")
    assert len(result.spots) == count
    assert problem.error(result) < most


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.01, 0.003])
def test_a_broad_spot_is_neither_cut_up_nor_left_to_the_field(noise):
    problem = qrm.gallery.paper_test(1)
    result = qrm.reconstruct(problem.mesh, problem.operator, qrm.add_noise(problem.data, noise), prior="spots")
    assert len(result.spots) == 1
    assert problem.error(result) < 0.03


def test_a_tight_support_takes_nothing_from_the_amount():
    data = plates.record(width=0.2, seed=1)
    (spot,) = plates.solve(data, prior="spots", support="hypot(x - 1.8, y - 0.9) < 0.6").spots
    assert spot.amount.value == pytest.approx(plates.HEIGHT * 2 * np.pi * 0.2**2, rel=0.03)


@pytest.mark.slow
def test_a_faint_field_is_not_listed():
    pattern = np.cos(np.pi * plates.EDGE * [2 / 3, 1 / 2]).prod(axis=1)
    field = 3 * np.outer(pattern, np.exp(-(np.pi**2) * (4 / 9 + 1 / 4) * plates.TIMES))
    result = plates.solve(record(hot_and_cold(plates.EDGE, plates.TIMES, width=0.2) + field), prior="spots")
    assert np.array([spot.position.value for spot in result.spots]) == pytest.approx(np.array([HOT, COLD]), abs=0.03)


@pytest.mark.filterwarnings("ignore::fem_qrm.ReliabilityWarning")
@pytest.mark.slow
def test_the_peak_of_a_point_is_only_a_lower_bound():
    point = 100 * plates.spot(plates.EDGE, plates.TIMES.clip(0.004), width=0.03)
    (spot,) = plates.solve(record(point), prior="spots").spots
    assert spot.peak.resolution > FULL_WIDTH * 0.03
    assert covers(spot.amount, plates.TOTAL)


def test_a_spot_stops_at_a_gap():
    left = skfem.MeshTri.init_tensor(np.linspace(0, 3, 31), np.linspace(0, 2, 21))
    right = skfem.MeshTri.init_tensor(np.linspace(3.05, 4, 10), np.linspace(0, 2, 21))
    both = skfem.MeshTri(np.hstack([left.p, right.p]), np.hstack([left.t, right.t + left.nvertices]))
    beyond, inside = np.c_[np.full(4, 4.0), np.linspace(0.2, 1.8, 4)], plates.EDGE[plates.EDGE[:, 0] < 2.9]
    rise = np.r_[plates.spot(inside, plates.TIMES, centre=(3.0, 1.0)), np.zeros((4, len(plates.TIMES)))]
    data = qrm.add_noise(qrm.CauchyData(np.r_[inside, beyond], plates.TIMES, rise), 0.003, "additive")
    result = qrm.reconstruct(both, qrm.Operator(), data, walls="insulated", prior="spots")
    (spot,) = result.spots
    assert spot.amount.value == pytest.approx(plates.TOTAL, rel=0.02)
    assert spot.position.value[0] < 3.001
    assert abs(result.initial([[3.1, 1.0]])[0]) < 0.01 * plates.HEIGHT


@pytest.mark.slow
def test_a_spot_on_an_axis_is_no_ring():
    section = qrm.domains.rectangle((0, -1), (1, 1), size=0.08)
    sensors = np.r_[np.c_[np.ones(11), np.linspace(-0.9, 0.9, 11)], [(r, z) for r in (0.1, 0.4, 0.7) for z in (-1, 1)]]
    variance = 0.2**2 + 2 * TIMES
    value = (0.2**2 / variance) ** 1.5 * np.exp(-((sensors - [0, 0.2]) ** 2).sum(axis=1)[:, None] / (2 * variance))
    normals = np.where(sensors[:, :1] == 1, [1, 0], sensors * [0, 1])
    flux = -((sensors - [0, 0.2]) * normals).sum(axis=1)[:, None] / variance * value
    data = qrm.add_noise(qrm.CauchyData(sensors, TIMES, value, flux), 0.01)
    (spot,) = qrm.reconstruct(section, qrm.Operator(symmetry="cylindrical"), data, prior="spots").spots
    assert spot.position.value == pytest.approx([0, 0.2], abs=0.003)
    assert spot.amount.value == pytest.approx((2 * np.pi * 0.2**2) ** 1.5, rel=0.02)


def test_epsilon_is_refused():
    with pytest.raises(qrm.InputError, match="Leave epsilon out"):
        plates.solve(plates.record(), prior="spots", epsilon=1.0)


@pytest.fixture(scope="module")
def lattice():
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(-25, 25, 101)] * 2)
    space = Space(mesh, FAMILIES["p1"])
    sources = Splines.on(space, Grading(1.0), np.ones(space.size, dtype=bool))
    return Lattice(sources, np.ones(sources.size))


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.tuples(*[st.floats(-1, 1)] * 2), st.floats(0.1, 3), st.floats(-0.2, 0.2), st.floats(-0.3, 0.4))
def test_the_splines_keep_the_moments_of_a_spot_however_narrow(lattice, centre, width, stretch, log_power):
    places = lattice.places
    spot = Shapes.gaussians(2.0, np.array([centre]), width)
    spot.rows[0, [4, 7]] = stretch, log_power
    coefficients = lattice.total(spot)
    assert coefficients.sum() == pytest.approx(2, rel=0.02)
    assert coefficients @ places / coefficients.sum() == pytest.approx(centre, abs=0.03)
    # Each quadratic B-spline adds a variance of 1/4.
    variances = coefficients @ (places - centre) ** 2 / coefficients.sum() + 0.25
    assert variances == pytest.approx(width**2 * np.exp([2 * stretch, -2 * stretch]), rel=0.02, abs=0.05)
