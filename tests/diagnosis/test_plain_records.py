"""Records that stand still, start uniform, come too late, or run into the instrument's limit."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import rods

import fem_qrm as qrm

ROD, SENSORS, TIMES = qrm.domains.interval(size=0.025), np.linspace(0.1, 0.9, 5), np.linspace(0, 0.2, 60)
NOISE = np.random.default_rng(0).standard_normal((5, 60))
HEATER = qrm.Heating("500 * exp(-(x - 0.5)**2 / 0.02)")
INPUTS = {
    "heater": (qrm.Operator(heating=HEATER), "insulated"),
    "hot wall": (qrm.Operator(), qrm.Fixed(100)),
    "flux": (qrm.Operator(), qrm.Neumann(100)),
    "reaction": (qrm.Operator(reaction="-0.2 * u**2"), "insulated"),
    "loss": (qrm.Operator(c=-3, ambient=0), "insulated"),
}


def quietly(*arguments, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qrm.ReliabilityWarning)
        return qrm.reconstruct(*arguments, **settings)


@pytest.mark.parametrize("name", INPUTS)
def test_constant_readings_fail_against_an_input(name):
    operator, walls = INPUTS[name]
    result = quietly(ROD, operator, qrm.CauchyData(SENSORS, TIMES, 20 + 0 * NOISE), walls=walls)
    assert result.verdict == "failed"
    assert "reads a constant" in result.warnings[0]


def test_so_they_do_in_the_papers_model():
    data = qrm.CauchyData([0, 1], TIMES, np.full((2, 60), 20), np.zeros((2, 60)))
    assert quietly(ROD, qrm.Operator(heating=HEATER), data, model="qrm").verdict == "failed"


def test_a_constant_of_each_sensors_own_fails_unless_it_is_the_steady_state():
    data = qrm.CauchyData(SENSORS, TIMES, 20 + SENSORS[:, None] + 0 * NOISE)
    assert quietly(ROD, qrm.Operator(), data, walls=qrm.Neumann(1)).verdict == "failed"
    steady = qrm.reconstruct(ROD, qrm.Operator(), data, walls={"left": qrm.Neumann(-1), "right": qrm.Neumann(1)})
    np.testing.assert_allclose(steady.initial(SENSORS), 20 + SENSORS, atol=0.01)


def test_a_body_at_rest_passes():
    data = qrm.CauchyData(SENSORS, TIMES, 20 + 0 * NOISE)
    assert qrm.reconstruct(ROD, qrm.Operator(), data, walls=qrm.Fixed(20)).verdict == "passed"


def test_offsets_do_not_excuse_a_wall_that_no_sensor_feels():
    result = quietly(ROD, qrm.Operator(), qrm.CauchyData(SENSORS, TIMES, 20 + 0.05 * NOISE), walls=qrm.Fixed(100))
    assert result.verdict == "failed"
    assert "all read about 80 below" in result.warnings[0]


def quenched(times):
    """A rod at 850 that loses a flux of 300 at x = 1, by its cosine series."""
    n, x = np.arange(1, 2000)[:, None, None], SENSORS[:, None]
    series = ((-1.0) ** n / n**2 * np.exp(-((n * np.pi) ** 2) * times) * np.cos(n * np.pi * x)).sum(axis=0)
    value = 850 - 300 * (times + x**2 / 2 - 1 / 6 - 2 / np.pi**2 * series)
    return qrm.CauchyData(SENSORS, times, value + 0.5 * NOISE)


QUENCH = {"left": "insulated", "right": qrm.Neumann(-300)}


def test_a_uniform_start_is_a_finding():
    result = qrm.reconstruct(ROD, qrm.Operator(), quenched(TIMES), walls=QUENCH)
    assert result.verdict == "passed"
    assert "f is uniform" in " ".join(result.notes)
    np.testing.assert_allclose(result.initial(), 850, atol=0.3)


@pytest.mark.slow
def test_it_is_none_if_the_record_could_not_have_shown_a_pattern():
    assert quietly(ROD, qrm.Operator(), quenched(TIMES + 1), walls=QUENCH, start=0).verdict != "passed"


@pytest.mark.parametrize("settings", [{}, {"estimate": ["A"]}])
def test_a_log_from_after_the_source_has_died_is_refused(settings):
    data = qrm.CauchyData(SENSORS, 5 + 15 * TIMES, 1 + 0.01 * NOISE)
    with pytest.raises(qrm.InputError, match="no trace of f.*later start="):
        qrm.reconstruct(ROD, qrm.Operator(), data, walls=qrm.Fixed(1), start=0, **settings)


def test_so_is_a_clock_that_counts_from_1970():
    with pytest.raises(qrm.InputError, match="no trace of f.*later start="):
        qrm.reconstruct(ROD, qrm.Operator(), qrm.CauchyData(SENSORS, 1.7e9 + TIMES, NOISE), walls="insulated", start=0)


@pytest.fixture(scope="module")
def rise():
    return rods.rise()


def clipped(data, low, high, digits=12):
    return qrm.CauchyData(data.points, data.times, data.value.clip(low, high).round(digits))


@pytest.mark.parametrize(("noise", "digits"), [(0.1, 12), (0.1, 1), (0.01, 1), (0.05, 0), (0, 12)])
def test_saturated_readings_are_left_out_aloud(rise, noise, digits):
    data = clipped(rods.record(rise, noise=noise), None, 36, digits)
    with pytest.warns(qrm.ReliabilityWarning, match=f"Left out {(data.value == 36).sum()} readings.*piled at a limit"):
        result = rods.solve(data)
    assert result.verdict == "doubtful"
    assert result.peak().value == pytest.approx(50, abs=2.5)


def test_a_floor_counts_too(rise):
    with pytest.warns(qrm.ReliabilityWarning, match="piled at a limit"):
        assert rods.solve(clipped(rods.record(-rise), 4, None)).peak().value == pytest.approx(-10, abs=2.5)


@pytest.mark.slow
def test_a_camera_that_saturates_in_a_few_pixels():
    grid, times = np.linspace(0.025, 0.975, 20), np.linspace(0, 0.02, 30)
    pixels, spread = np.stack(np.meshgrid(grid, grid), axis=-1).reshape(-1, 2), 0.08**2 + 2 * times
    value = 20 + 302 * 0.08**2 / spread * np.exp(-((pixels - [0.47, 0.52]) ** 2).sum(axis=1)[:, None] / (2 * spread))
    value += 0.5 * np.random.default_rng(0).standard_normal(value.shape)
    data = qrm.CauchyData(pixels, times, np.minimum(value, np.sort(value, axis=None)[-25]))
    with pytest.warns(qrm.ReliabilityWarning, match="Left out 25 readings"):
        peak = qrm.reconstruct(qrm.domains.rectangle(size=0.04), qrm.Operator(), data, walls="insulated").peak()
    assert abs(peak.value - 322) < 2 * peak.std < 10


@pytest.mark.parametrize(("noise", "digits"), [(0.02, 1), (0.02, 0), (0.3, 0), (0, 2)])
def test_a_rounded_peak_or_plateau_is_no_limit(rise, noise, digits):
    data = clipped(rods.record(rise, noise=noise), None, np.inf, digits)
    assert "limit" not in " ".join(quietly(rods.MESH, qrm.Operator(), data, walls="insulated", check=False).warnings)


def test_nor_is_a_plateau_that_the_stated_problem_predicts():
    heated = qrm.Operator(heating=qrm.Heating(100, "where(t < 0.1, 1, 0)"))
    value = 20 + 100 * TIMES.clip(max=0.1) + 2 * np.outer(np.cos(np.pi * SENSORS), np.exp(-(np.pi**2) * 5 * TIMES))
    data = qrm.CauchyData(SENSORS, TIMES, (value + 0.02 * NOISE).round(1))
    assert qrm.reconstruct(ROD, replace(heated, A=5), data, walls="insulated").verdict == "passed"


def test_a_saved_result_is_checked_without_its_saturated_readings(rise, tmp_path):
    data = clipped(rods.record(rise), None, 36)
    quietly(rods.MESH, qrm.Operator(), data, walls="insulated").save(tmp_path / "result.npz")
    assert qrm.load_result(tmp_path / "result.npz").check(qrm.Operator(), data).passed


def test_noise_that_is_cut_off_at_zero_is_no_limit_either(rise):
    data = rods.record(rise)
    data = qrm.CauchyData(data.points, data.times, (data.value - rods.ROOM).clip(0))
    assert rods.solve(data).peak().value == pytest.approx(30, abs=1)


def test_an_answer_that_only_the_basis_in_time_vouches_for_is_doubted():
    data = qrm.CauchyData([0.87], [0, 0.02], [[293, 373]])
    result = quietly(ROD, qrm.Operator(A=0.2, b=-100), data, walls=qrm.Fixed(100), support="x < 0.7", prior="tv")
    assert result.verdict != "passed"
    assert not result.check().passed
