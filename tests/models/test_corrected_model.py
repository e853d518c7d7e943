import numpy as np
import pytest
from helpers import changed, only_sensors, relative
from scipy import special

import fem_qrm as qrm
from fem_qrm import domains, gallery

TIMES = np.linspace(0, 0.4, 121)


def corrected(problem, data, **settings):
    return qrm.reconstruct(problem.mesh, problem.operator, data, model="corrected", **settings)


@pytest.fixture(scope="module")
def bump():
    return gallery.paper_test(1, grid=33)


@pytest.mark.slow
def test_it_removes_the_error_floor_and_stays_safe_without_noise(bump):
    solver = qrm.Solver(bump.mesh, bump.operator, bump.data, model="corrected")
    clean, noisy = (bump.error(solver.solve(qrm.add_noise(bump.data, level))) for level in (0, 0.01))
    assert max(clean, noisy) < 0.09
    assert bump.error(qrm.reconstruct(bump.mesh, bump.operator, bump.data)) > 0.14


@pytest.mark.slow
def test_variable_coefficients():
    flower = gallery.problem("flower")
    assert flower.error(corrected(flower, qrm.add_noise(flower.data, 0.01))) < 0.03


@pytest.mark.slow
def test_ball(ball):
    assert ball.error(corrected(ball, qrm.add_noise(ball.data, 0.02), element="p1", refine=1)) < 0.08


def test_a_source_on_the_boundary_over_a_decaying_background(disk):
    operator = qrm.Operator(c=-2.0, ambient=0)
    problem = gallery.gaussians(disk.mesh, operator, [((0.8, 0.2), 0.3, 1)], 64, TIMES)
    data = changed(problem.data, value=problem.data.value + 0.5 * np.exp(-2 * TIMES))
    assert relative(corrected(problem, data).initial() - 0.5, problem.truth(*disk.mesh.p)) < 0.04


@pytest.mark.slow
def test_sensors_with_wrong_gains_do_little_harm(disk):
    gains = 1 + 0.02 * np.random.default_rng(0).standard_normal((2, 64, 1))
    data = changed(disk.data, value=gains[0] * disk.data.value, flux=gains[1] * disk.data.flux)
    assert disk.error(corrected(disk, data)) < 0.03


@pytest.mark.slow
def test_automatic_weight_is_near_the_best(bump):
    data = qrm.add_noise(bump.data, 0.01, "additive")
    automatic = corrected(bump, data)
    swept = [
        bump.error(corrected(bump, data, epsilon=k * automatic.settings["epsilon"], check=False))
        for k in (1e-3, 0.1, 10)
    ]
    assert bump.error(automatic) < 1.5 * min(swept) < max(swept)


@pytest.mark.slow
def test_stated_noise_is_used(disk):
    data = qrm.add_noise(disk.data, 0.01, "additive")
    levels = [0.01 * np.abs(signal).max() for signal in (disk.data.value, disk.data.flux)]
    right, doubled = (corrected(disk, data, noise=qrm.Noise(k * levels[0], k * levels[1], 0)) for k in (1, 2))
    assert right.misfits["noise"] == pytest.approx(1, abs=0.1)
    assert doubled.misfits["noise"] == pytest.approx(0.5, abs=0.1)


@pytest.mark.slow
def test_error_bars_cover_the_truth_without_being_vague(bump, default_result):
    result = corrected(bump, qrm.add_noise(bump.data, 0.1))
    miss, std = result.initial() - bump.truth(*result.mesh.p), result.std()
    assert np.mean(np.abs(miss) < 2 * std) > 0.85
    assert np.linalg.norm(std) < 3 * np.linalg.norm(miss)
    with pytest.raises(qrm.InputError, match="model='corrected'"):
        default_result.std()


@pytest.mark.slow
def test_positivity_helps_at_high_noise(bump):
    data = qrm.add_noise(bump.data, 0.1)
    result = corrected(bump, data, nonnegative=True)
    assert result.initial().min() >= result.settings["background"]
    assert bump.error(result) < min(0.09, bump.error(corrected(bump, data)))


@pytest.mark.slow
def test_total_variation_recovers_a_sharp_edge(disk):
    def truth(x, y):
        return 10.0 + (np.hypot(x - 0.2, y) < 0.45)

    data = qrm.add_noise(qrm.simulate(disk.mesh, disk.operator, truth, 64, TIMES, tolerance=0.01), 0.05, background=10)
    smooth, sharp = corrected(disk, data), corrected(disk, data, prior="tv", nonnegative=True)
    errors = [relative(result.initial() - 10, truth(*result.mesh.p) - 10) for result in (smooth, sharp)]
    assert errors[1] < 0.8 * errors[0]
    assert sharp.initial([[0.2, 0], [0.4, 0.1], [-0.6, 0]]) == pytest.approx([11, 11, 10], abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "settings"), [(0.01, {"prior": "tv", "nonnegative": True}), (0.1, {"prior": "flat"})]
)
def test_sharp_priors_draw_the_letter_y(noise, settings):
    letter = qrm.gallery.paper_test(3)
    result = corrected(letter, qrm.add_noise(letter.data, noise), **settings)
    points = np.random.default_rng(0).uniform(-2, 2, (20_000, 2))
    assert relative(result.initial(points), letter.truth(*points.T)) < 0.27


@pytest.mark.parametrize("sign", [1, -1])
def test_flat_tops_do_not_cap_a_peak_that_the_record_shows(disk, sign):
    data = changed(disk.data, value=sign * disk.data.value, flux=sign * disk.data.flux)
    result = corrected(disk, qrm.add_noise(data, 0.01), prior="flat")
    assert relative(sign * result.initial(), disk.truth(*result.mesh.p)) < 0.08


@pytest.mark.slow
def test_kept_weights_do_not_carry_a_plateaus_height_to_the_next_record():
    line, sensors = qrm.domains.interval(0, 2), np.linspace(0, 2, 9)[:, None]
    spread = np.sqrt(0.8 * TIMES + 1e-12)
    plateau = (special.erf((sensors - 0.6) / spread) - special.erf((sensors - 1.35) / spread)) / 2
    records = [qrm.add_noise(qrm.CauchyData(sensors, TIMES, size * plateau), 0.01, "additive") for size in (1, 0.7)]
    solver = qrm.Solver(line, qrm.Operator(A=0.2), records[0], prior="flat", background=0, keep_weights=True)
    heights = [result.initial([[0.87], [1.12]]) for result in solver.solve_many(records)]
    assert np.array(heights) == pytest.approx(np.array([[1, 1], [0.7, 0.7]]), abs=0.05)


def test_positivity_that_the_data_contradict_is_reported(disk):
    cold = changed(disk.data, value=-disk.data.value, flux=-disk.data.flux)
    with pytest.warns(qrm.ReliabilityWarning, match="stays above the background"):
        corrected(disk, cold, nonnegative=True)


def hot_spot(x, y):
    return 20 + 30 * np.exp(-((x - 0.2) ** 2 + (y + 0.1) ** 2) / 0.12)


@pytest.mark.parametrize(
    ("walls", "unmeasured"),
    [
        ("insulated", "flux"),
        (qrm.Fixed(20), "value"),
        (qrm.Robin(2.0, 20), "flux"),
        (qrm.Robin(2.0, 20), "value"),
        ({"left": qrm.Fixed(20), "right": qrm.Robin(1.0, 19), "top": "insulated", "bottom": "insulated"}, "flux"),
    ],
)
@pytest.mark.slow
def test_known_walls_with_one_kind_of_sensor(walls, unmeasured):
    mesh, operator = domains.rectangle((-1, -1), (1, 1), size=0.2), qrm.Operator()
    data = qrm.simulate(mesh, operator, hot_spot, 40, TIMES, walls=walls, tolerance=5e-3)
    data = changed(qrm.add_noise(data, 0.01, background=20), **{unmeasured: None})
    result = qrm.reconstruct(mesh, operator, data, model="corrected", walls=walls)
    assert relative(result.initial() - 20, hot_spot(*result.mesh.p) - 20) < 0.08
    assert result.check().passed


def test_uncertainty_shows_what_half_the_sensors_cannot_see(disk):
    sources = [((0.45, 0), 0.2, 1), ((-0.5, 0), 0.2, 1)]
    problem = gallery.gaussians(disk.mesh, disk.operator, sources, 64, TIMES)
    result = corrected(problem, qrm.add_noise(only_sensors(problem.data, problem.data.points[:, 0] > 0.3), 0.02))
    seen, hidden = result.std([[0.8, 0], [-0.7, 0]])
    assert hidden > 4 * seen
    assert result.initial([[0.45, 0]]) == pytest.approx(1, abs=0.15)
    assert np.mean(np.abs(result.initial() - problem.truth(*result.mesh.p)) < 2 * result.std()) > 0.85


def test_values_alone_without_walls_are_refused(disk):
    with pytest.raises(qrm.InputError, match="say nothing about the initial state"):
        corrected(disk, changed(disk.data, flux=None))


@pytest.mark.slow
def test_a_long_body_keeps_its_detail_near_the_source(without_patches):
    mesh = domains.ellipse(10, 1, size=0.12)
    problem = gallery.gaussians(mesh, qrm.Operator(), [((3, 0.1), 0.25, 1)], 300, TIMES)
    result = corrected(problem, qrm.add_noise(problem.data, 0.05))
    assert result.sizes["unknowns"] < 1000
    assert problem.error(result) < 0.03
    assert abs(result.total().value - 2 * np.pi * 0.25**2) < 3 * result.total().std
    without_patches()
    result = corrected(problem, qrm.add_noise(problem.data, 0.05))
    assert result.sizes["unknowns"] > 1500
    assert problem.error(result) < 0.05
    assert abs(result.total().value - 2 * np.pi * 0.25**2) < 3 * result.total().std
