"""The paper's model with Cauchy data on a part of the boundary."""

import meshio
import numpy as np
import pytest
from helpers import ROOT, changed, only_sensors

import fem_qrm as qrm

pytestmark = pytest.mark.filterwarnings("ignore:The Cauchy data cover only a part")
SIZES = {None: 0.1, "p1": 0.1, "p2": 0.25, "morley": 0.16, "argyris": 0.28}
TIMES = np.linspace(0, 0.5, 151)


def arc(element=None, centre=(0.3, 0.1), beyond=-0.4, noise=0.02, operator=None):
    """A Gaussian in the unit disk, watched where x is over `beyond`."""
    mesh = qrm.domains.disk(size=SIZES[element])
    known = qrm.gallery.gaussians(mesh, operator or qrm.Operator(), [(centre, 0.22, 1)], 96, TIMES)
    return known, only_sensors(qrm.add_noise(known.data, noise), known.data.points[:, 0] > beyond)


def solve(known, data, **settings):
    return qrm.reconstruct(known.mesh, known.operator, data, **{"model": "qrm", "background": 0} | settings)


@pytest.fixture(scope="module")
def half():
    return solve(*arc(beyond=0.0))


@pytest.mark.parametrize("element", SIZES)
@pytest.mark.slow
def test_every_element_finds_a_source_near_the_sensors(element):
    known, data = arc(element)
    with pytest.warns(qrm.ReliabilityWarning, match=r"unsupported in \d+% of the body, around \(-0\.[3-8]"):
        result = solve(known, data, element=element)
    assert known.error(result) < 0.15
    assert (result.verdict, len(result.warnings), result.settings["model"]) == ("doubtful", 1, "qrm")


@pytest.mark.slow
@pytest.mark.parametrize(("element", "least"), [("p1", 1.3), ("p2", 1.8), ("morley", 1.0), ("argyris", 2.5)])
def test_exact_data_on_a_part_converge_there(element, least):
    mesh = qrm.domains.disk(size=0.7 if element == "argyris" else 0.3)
    known = qrm.gallery.coupled(mesh, qrm.Operator(b=[0.4, 0]), 240, np.linspace(0, 0.5, 41), n_modes=3)
    data = only_sensors(known.data, known.data.points[:, 0] > -0.6)
    probes = np.array([0.4, 0.0]) + 0.3 * np.random.default_rng(0).uniform(-1, 1, (200, 2))
    errors = []
    for refine in (0, 2):
        result = solve(known, data, element=element, refine=refine, n_modes=3, window=0.5, epsilon=1e-8, check=False)
        errors.append(np.linalg.norm(result.initial(probes) - known.truth(*probes.T)))
    assert np.log2(errors[0] / errors[1]) / 2 > least


def test_the_supported_region_of_half_a_disk_is_that_half(half):
    """The harmonic measure of a half circle is one half on the diameter."""
    x = half.mesh.p[0]
    assert half.supported()[x > 0.15].all()
    assert not half.supported()[x < -0.05].any()
    assert half.supported([[0.5, 0], [-0.5, 0], [5, 0]], outside="nan").tolist() == [True, False, False]


def test_a_current_towards_the_sensors_widens_that_region():
    shares = [
        solve(*arc(beyond=0.0, operator=qrm.Operator(b=[b, 0])), check=False).supported().mean() for b in (2, 0, -2)
    ]
    assert shares[0] + 0.1 < shares[1] < shares[2] - 0.1


def test_the_plot_and_the_files_show_it(half, tmp_path):
    half.save(tmp_path / "half.npz")
    loaded = qrm.load_result(tmp_path / "half.npz")
    np.testing.assert_array_equal(loaded.supported(), half.supported())
    axes = loaded.plot(tmp_path / "half.png").axes[0]
    assert "unsupported" in axes.get_title()
    assert axes.collections[-1].get_paths()[0].vertices[:, 0].max() < 0.15
    loaded.save(tmp_path / "half.vtu")
    exported = meshio.read(tmp_path / "half.vtu")
    np.testing.assert_array_equal(exported.point_data["supported"], half.supported(exported.points[:, :2]))


def test_a_whole_boundary_supports_everything(default_result):
    assert default_result.supported().all()


def test_a_source_on_the_far_side_fails():
    with pytest.warns(qrm.ReliabilityWarning, match="where f is unsupported"):
        result = solve(*arc(centre=(-0.6, 0), beyond=0.3))
    assert result.verdict == "failed"


@pytest.mark.slow
def test_a_wrong_operator_is_named():
    known, data = arc()
    with pytest.warns(qrm.ReliabilityWarning, match=r"fits A x 0\.5"):
        result = qrm.reconstruct(known.mesh, qrm.Operator(A=2), data, model="qrm", background=0)
    assert result.verdict == "failed"


def test_epsilon_follows_the_noise_and_not_the_size_of_the_signal():
    (known, quiet), (_, loud) = arc(noise=0.002), arc(noise=0.1)
    scaled = changed(loud, value=1e3 * loud.value, flux=1e3 * loud.flux)
    epsilons = [solve(known, data, check=False).settings["epsilon"] for data in (quiet, loud, scaled)]
    assert epsilons[1] > 1.3 * epsilons[0]
    assert epsilons[2] == pytest.approx(epsilons[1])
    assert solve(known, loud, check=False, epsilon=1e-3).settings["epsilon"] == 1e-3


def test_without_a_model_it_goes_to_the_corrected_one():
    known, data = arc()
    assert solve(known, data, model=None, check=False).settings["model"] == "corrected"
    with pytest.raises(qrm.InputError, match="Pass model='qrm'"):
        solve(known, data, model=None, element="argyris")


@pytest.mark.slow
@pytest.mark.parametrize("element", [None, "p2", "argyris"])
def test_values_all_round_help_a_flux_on_a_part(element):
    known, whole = arc(element, centre=(0.2, 0), beyond=-2)
    is_watched = whole.points[:, 0] > 0
    mixed = changed(whole, flux=np.where(is_watched[:, None], whole.flux, np.nan))
    errors = [
        known.error(solve(known, data, element=element, check=False))
        for data in (mixed, only_sensors(whole, is_watched))
    ]
    assert errors[0] < min(0.12, errors[1])


def test_value_and_flux_on_different_parts_are_refused():
    known, data = arc(beyond=-2)
    x = data.points[:, [0]]
    apart = changed(data, value=np.where(x > 0.1, data.value, np.nan), flux=np.where(x < -0.1, data.flux, np.nan))
    with pytest.raises(qrm.InputError, match="value and flux together"):
        solve(known, apart)


def test_a_further_record_must_have_the_first_ones_sensors():
    known, data = arc()
    solver = qrm.Solver(known.mesh, known.operator, data, model="qrm", background=0, check=False)
    doubled = solver.solve(changed(data, value=2 * data.value, flux=2 * data.flux))
    np.testing.assert_allclose(doubled.initial(), 2 * solver.solve().initial(), atol=1e-9)
    with pytest.raises(qrm.InputError, match="use reconstruct"):
        solver.solve(changed(data, flux=np.where(data.points[:, [1]] > 0, data.flux, np.nan)))


def test_one_end_of_a_rod(tmp_path):
    known = qrm.gallery.gaussians(qrm.domains.interval(0, 2), qrm.Operator(), [((0.6,), 0.2, 1)], [0.0], TIMES)
    result = solve(known, qrm.add_noise(known.data, 0.005), check=False)
    assert known.error(result) < 0.2
    assert result.supported([0.9, 1.1]).tolist() == [True, False]
    assert "unsupported by the data" in result.plot(tmp_path / "rod.png").axes[0].get_legend_handles_labels()[1]


@pytest.mark.slow
def test_a_hole_without_sensors():
    ring = qrm.domains.annulus(0.3, 1.0)
    angles = np.linspace(0, 2 * np.pi, 80, endpoint=False)
    outer = np.c_[np.cos(angles), np.sin(angles)]
    known = qrm.gallery.gaussians(ring, qrm.Operator(), [((0.68, 0), 0.14, 1)], outer, np.linspace(0, 0.1, 121))
    result = solve(known, qrm.add_noise(known.data, 0.01), check=False, element="p1", refine=0)
    assert known.error(result) < 0.2
    # The measure is one half at the geometric mean of the radii, 0.55.
    assert result.supported([[0, 0.5], [0, 0.6]]).tolist() == [False, True]


@pytest.mark.slow
def test_a_cap_of_a_ball_is_unwatched(ball, tmp_path):
    result = solve(ball, only_sensors(qrm.add_noise(ball.data, 0.01), ball.data.points[:, 0] > -0.5), check=False)
    assert ball.error(result) < 0.2
    assert result.supported([[0, 0, 0], [-0.8, 0, 0]]).tolist() == [True, False]
    assert "unsupported" in result.plot(tmp_path / "ball.png").subfigs[0].axes[0].get_title()


def test_a_stored_result_keeps_its_unsupported_region():
    result = qrm.load_result(ROOT / "tests/fixtures/result-partial-v3.npz")
    assert result.supported([0.9, 1.1]).tolist() == [True, False]


def test_one_sensor_does_not_watch_the_whole_boundary():
    known, data = arc(beyond=-2)
    with pytest.raises(qrm.InputError, match="value and flux together"):
        solve(known, only_sensors(data, np.arange(96) == 0))


def test_a_short_record_supports_only_the_sensors_surroundings(half):
    known, data = arc(beyond=0.0)
    with pytest.warns(qrm.ReliabilityWarning, match="too short"):
        short = solve(known, data, window=0.02, n_modes=4, check=False)
    points = [[0.2, 0], [0.8, 0]]
    assert (short.supported(points).tolist(), half.supported(points).tolist()) == ([False, True], [True, True])


def test_a_long_unwatched_end_does_not_lengthen_the_window():
    strip = qrm.domains.interval(0, 2), qrm.domains.rectangle((0, 0), (6, 2), size=0.2)
    for mesh, points in zip(strip, ([0.0], qrm.boundary_points(strip[1], 120)), strict=True):
        points = np.array(points).reshape(len(points), -1)
        source = np.full(mesh.dim(), 0.8), 0.25, 1
        known = qrm.gallery.gaussians(mesh, qrm.Operator(), [source], points[points[:, 0] < 2], TIMES)
        assert solve(known, known.data, element="p1", check=False).settings["window"] < 0.25


@pytest.mark.slow
@pytest.mark.parametrize("beyond", [-2, -0.4])
def test_a_value_of_zero_with_a_measured_flux(beyond):
    known, data = arc(beyond=-2)
    held = qrm.simulate(known.mesh, known.operator, known.truth, data.points, TIMES, walls=qrm.Fixed(0), tolerance=3e-3)
    flux = np.where(data.points[:, [0]] > beyond, qrm.add_noise(held, 0.005).flux, np.nan)
    result = solve(known, changed(held, flux=flux))
    assert known.error(result) < 0.2
    assert len(result.warnings) == (beyond > -1)
