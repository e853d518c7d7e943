"""Logs that are solved in spans."""

import numpy as np
import pytest
import slabs
from histories import FLUX, OPERATOR, SLAB, UNKNOWN, assert_found, logged

import fem_qrm as qrm

pytestmark = pytest.mark.slow
TIMES, DEPTHS = 0.02 * np.arange(1000), [0.15, 0.5]
ONSETS = np.arange(0, 20, 2.0)
TRUTH = sum((-1) ** number * slabs.triangle(TIMES - onset) for number, onset in enumerate(ONSETS))


def pulsed(depths):
    return sum((-1) ** number * slabs.after_triangle(depths, TIMES - onset) for number, onset in enumerate(ONSETS))


def test_spans_join_without_a_seam(tmp_path):
    result = qrm.reconstruct(SLAB, OPERATOR, logged(DEPTHS, pulsed(DEPTHS), times=TIMES), walls=FLUX, initial=0)
    flux = result.histories["left"]
    assert (result.verdict, result.sizes["samples"], result.sizes["spans"] > 2) == ("passed", 1000, True)
    assert_found(flux, TRUTH, 0.02, TIMES)
    assert np.abs(flux(TIMES) - TRUTH).max() < 0.03
    assert abs(flux.integral(0, 17.5).value - 0.36) < 3 * flux.integral(0, 17.5).std < 0.02
    miss = np.abs(result.state([0, 1], TIMES) - pulsed([0, 1]))
    assert np.mean(miss < 2 * result.std([0, 1], TIMES)) > 0.85
    assert miss.max() < 0.005
    assert result.check().passed
    result.save(tmp_path / "long.npz")
    np.testing.assert_array_equal(qrm.load_result(tmp_path / "long.npz").histories["left"](TIMES), flux(TIMES))


def test_weather_from_an_unknown_start():
    waves = [0.7, 3.0, 7.0, 19.0], [1, 0.7j, -0.4, 0.1]
    log = logged(DEPTHS, slabs.under_waves(DEPTHS, TIMES, *waves), 5e-3, TIMES)
    result = qrm.reconstruct(SLAB, OPERATOR, log, walls=FLUX | {"left": qrm.Fixed(UNKNOWN)})
    assert result.verdict == "passed"
    assert_found(result.histories["left"], slabs.under_waves([0], TIMES, *waves)[0], 0.01, TIMES)


def test_nothing_is_said_of_a_long_gap():
    is_gap = (TIMES > 7.51) & (TIMES < 13.49)
    log = logged(DEPTHS, np.where(is_gap, np.nan, pulsed(DEPTHS)), times=TIMES)
    result = qrm.reconstruct(SLAB, OPERATOR, log, walls=FLUX, initial=0)
    flux = result.histories["left"]
    assert np.isnan([*flux(TIMES[is_gap]), *result.state([0.5], TIMES[is_gap])[0], flux.integral().value]).all()
    assert_found(flux, TRUTH[~is_gap], 0.03, TIMES[~is_gap])
    assert any("no samples from t = 7.5 to 13.5" in note for note in result.notes)
    assert result.check().passed


def test_a_sensor_that_fails_late_is_placed_in_time():
    depths = [*DEPTHS, 0.3, 0.9]
    value = pulsed(depths)
    value[1] += 0.05 * (TIMES - 15).clip(0)
    with pytest.warns(qrm.ReliabilityWarning, match=r"From t = 1\d.* without sensor 1"):
        result = qrm.reconstruct(SLAB, OPERATOR, logged(depths, value, times=TIMES), walls=FLUX, initial=0)
    assert result.verdict != "passed"


def test_a_slow_sensor_is_still_behind_where_spans_meet():
    waves, lag = np.array([3.0, 7.0]), 0.2
    amplitudes = np.array([1, 0.5j])
    read = slabs.under_waves(DEPTHS, TIMES, waves, amplitudes / (1 + 1j * waves * lag))
    walls = FLUX | {"left": qrm.Fixed(UNKNOWN)}
    result = qrm.reconstruct(SLAB, OPERATOR, logged(DEPTHS, read, 2e-3, TIMES), walls=walls, lag=lag, check=False)
    later = TIMES[100:]
    assert_found(result.histories["left"], slabs.under_waves([0], later, waves, amplitudes)[0], 0.01, later)


@pytest.mark.parametrize(
    "times",
    [np.r_[np.arange(0, 9, 0.5), np.arange(9, 12, 0.01), np.arange(12, 40, 0.5)], np.r_[9:12:0.01, 12:400:3]],
    ids=["burst", "slowing"],
)
def test_a_logger_that_changes_its_rate(times):
    log = logged(DEPTHS, slabs.after_triangle(DEPTHS, times - 10), times=times)
    result = qrm.reconstruct(SLAB, OPERATOR, log, walls=FLUX, initial=0, start=0)
    flux = result.histories["left"]
    assert_found(flux, slabs.triangle(times - 10), 0.02, times)
    assert flux.integral(0, 12).value == pytest.approx(0.36, abs=0.005)
    assert abs(flux.integral().value - 0.36) < 2 * flux.integral().std


def test_a_doubt_that_all_spans_share_does_not_average_out():
    log = logged([0.3], slabs.after_step_with_loss([0.3], TIMES, 2.0), times=TIMES)
    result = qrm.reconstruct(SLAB, qrm.Operator(c=-2.2, ambient=0), log, walls=FLUX, initial=0, estimate={"c": 0.1})
    heat = result.histories["left"].integral()
    assert result.estimates["c"].std == pytest.approx(0.1, rel=0.1)
    assert heat.std / 2 < abs(heat.value - TIMES[-1]) < 2 * heat.std


@pytest.mark.parametrize("onset", [0.51, 40.01])
def test_quiet_spans_raise_no_alarm(onset):
    times = 0.02 * np.arange(2200)
    on, off = (slabs.after_step_with_loss(DEPTHS, times - t, 3.0) for t in (onset, onset + 1))
    log = logged(DEPTHS, on - off, times=times)
    result = qrm.reconstruct(SLAB, qrm.Operator(c=-3, ambient=0), log, walls=FLUX, initial=0)
    assert result.verdict == "passed"
    assert result.noise["relative"] < 0.01
    assert_found(result.histories["left"], 1.0 * (np.abs(times - onset - 0.5) < 0.5), 0.06, times)


def test_offsets_that_the_first_span_finds_are_handed_on():
    log = logged(DEPTHS, pulsed(DEPTHS) + [[0.012], [0.004]], times=TIMES)
    result = qrm.reconstruct(SLAB, OPERATOR, log, walls=FLUX, initial=0, check=False)
    assert np.mean(result.histories["left"].value(TIMES[700:]) - pulsed([0])[0, 700:]) == pytest.approx(0, abs=1e-3)


def test_a_few_samples_after_a_last_gap_are_reported():
    value = pulsed(DEPTHS)
    value[:, 700:-2] = np.nan
    result = qrm.reconstruct(SLAB, OPERATOR, logged(DEPTHS, value, times=TIMES), walls=FLUX, initial=0)
    assert any("after t = 13.98 follow a long gap" in note for note in result.notes)
