"""The errors of real readings are found from the record, and ideal data do not pay for the search."""

import numpy as np
import pytest
from helpers import changed
from plates import EDGE, ROOM, SIZE, TIMES, TOTAL, error, record, solve
from scipy.signal import lfilter

import fem_qrm as qrm

OFFSETS = 0.5 * np.random.default_rng(1).standard_normal((len(EDGE), 1))


@pytest.mark.slow
def test_ideal_data_get_white_noise_alone():
    result = solve(record())
    assert result.noise["value"] == pytest.approx(0.03, rel=0.15)
    assert not any(result.noise.get(kind) for kind in ("offset", "correlated", "shared", "resolution"))
    assert error(result) < 1.1 * error(solve(record(), noise=qrm.Noise(offset=0, correlated=0, shared=0)))


@pytest.mark.slow
def test_offsets_are_found_and_printed():
    result = solve(record(added=OFFSETS))
    assert result.noise["offset"] == pytest.approx(0.5, rel=0.4)
    assert "offset" in repr(result)
    assert error(result) < 0.1
    assert error(solve(record(added=OFFSETS), noise=qrm.Noise(offset=0, correlated=0), check=False)) > 1.3 * error(
        result
    )


def test_a_stated_offset_is_kept():
    assert solve(record(added=OFFSETS), noise=qrm.Noise(offset=0.4)).noise["offset"] == pytest.approx(0.4)


def test_samples_at_rest_calibrate_the_offsets():
    data = record(added=OFFSETS)
    before = ROOM + OFFSETS + 0.03 * np.random.default_rng(2).standard_normal((len(EDGE), 60))
    data = qrm.CauchyData(EDGE, np.r_[-TIMES[60:0:-1], TIMES], np.hstack([before, data.value]))
    result = solve(data, start=0, at_rest=True)
    assert result.noise.get("offset", 0) < 0.05
    assert result.peak().value - result.settings["background"] == pytest.approx(50, rel=0.08)


def test_rounded_readings_with_sensors_that_never_move():
    data = record(times=TIMES[:31], noise=0, centre=(2.1, 0.9))
    rounded = np.round(data.value * 4) / 4
    assert (np.ptp(rounded, axis=1) == 0).any()
    result = solve(changed(data, value=rounded))
    assert result.noise["resolution"] == pytest.approx(0.25)
    assert error(result, centre=(2.1, 0.9)) < 0.25
    assert not result.warnings


def test_wandering_noise():
    memory = np.exp(-TIMES[1] / 0.1)
    draws = np.random.default_rng(3).standard_normal((len(EDGE), 300))
    wander = 0.15 * lfilter([np.sqrt(1 - memory**2)], [1, -memory], draws)[:, -len(TIMES) :]
    result = solve(record(added=wander))
    assert result.noise["correlated"] == pytest.approx(0.15, rel=0.5)
    assert error(result) < 0.2
    assert not result.warnings


def test_an_error_that_all_sensors_share():
    result = solve(record(added=0.5 * np.random.default_rng(4).standard_normal(len(TIMES))))
    assert result.noise["shared"] == pytest.approx(0.5, rel=0.5)
    assert error(result) < 0.12


@pytest.mark.slow
def test_multiplicative_noise_is_not_taken_for_a_sparse_picture():
    pixels = np.stack(np.meshgrid(*[(np.arange(21) + 0.5) / 21] * 2), axis=-1).reshape(-1, 2) * SIZE
    data = record(pixels, np.array([0.01, 0.03, 0.06, 0.1]), noise=0.1, width=0.2)
    result = solve(data, start=0)
    assert result.noise["relative"] < 0.03
    assert result.peak().value == pytest.approx(ROOM + 50, abs=3)


@pytest.mark.slow
def test_heavy_multiplicative_noise_does_not_bias_the_amount():
    # Weights from the readings themselves would favour the samples that came out low.
    pixels = np.stack(np.meshgrid(*[(np.arange(21) + 0.5) / 21] * 2), axis=-1).reshape(-1, 2) * SIZE
    data = qrm.add_noise(record(pixels, np.linspace(0.02, 0.2, 8), noise=0), 0.6, background=ROOM)
    result = solve(data, start=0, background=ROOM)
    assert result.noise["relative"] == pytest.approx(0.6 / 3**0.5, rel=0.2)
    assert result.total().value == pytest.approx(TOTAL, rel=0.04)
