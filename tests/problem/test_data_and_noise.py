import numpy as np
import pytest
from helpers import changed

import fem_qrm as qrm
from fem_qrm.base import limits
from fem_qrm.problem.noise import noise_level


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: {"value": data.value.T}, r"\(64, 121\), got \(121, 64\).*transposed"),
        (lambda data: {"points": data.points.T}, "transposed"),
        (lambda data: {"flux": data.flux[:-1]}, r"\(64, 121\), got \(63, 121\)"),
        (lambda data: {"times": data.times[::-1]}, "strictly increasing"),
        (lambda data: {"times": data.times * np.nan}, "finite"),
        (lambda data: {"flux": data.flux + np.inf}, "finite"),
        (lambda data: {"value": data.value * 1j}, "complex"),
        (lambda data: {"value": None, "flux": None}, "no samples"),
    ],
)
def test_bad_records_are_refused(disk, change, message):
    with pytest.raises(qrm.InputError, match=message):
        changed(disk.data, **change(disk.data))


def test_too_many_samples_are_refused_before_they_are_allocated():
    with pytest.raises(qrm.InputError, match=f"limit is {limits.SAMPLES:,}"):
        qrm.CauchyData(np.zeros((100_000, 2)), np.arange(100_000))


def test_a_record_keeps_its_own_copy(disk):
    value = disk.data.value.copy()
    data = changed(disk.data, value=value)
    value[:] = 0
    assert np.array_equal(data.value, disk.data.value)


def test_multiplicative_noise_is_the_papers_and_is_seeded(disk):
    warm = changed(disk.data, value=disk.data.value + 293.15)
    noisy = qrm.add_noise(warm, 0.25, seed=3, background=293.15)
    factors = (noisy.value - 293.15) / disk.data.value - 1
    assert 0.24 < np.abs(factors).max() < 0.2501
    assert factors.std() == pytest.approx(0.25 / np.sqrt(3), rel=0.03)
    assert np.array_equal(noisy.flux, qrm.add_noise(warm, 0.25, seed=3).flux)
    assert not np.array_equal(noisy.flux, qrm.add_noise(warm, 0.25, seed=4).flux)


@pytest.mark.parametrize(("additive", "relative"), [(1e-3, 0.0), (0.0, 0.05), (5e-4, 0.03)])
def test_noise_levels_are_estimated_from_the_record(disk, additive, relative):
    clean = disk.data.value
    first, second = np.random.default_rng(0).standard_normal((2, *clean.shape))
    found = noise_level(disk.data.times, clean * (1 + relative * first) + additive * second)
    assert found.additive == pytest.approx(additive, rel=0.15, abs=5e-5)
    assert found.relative == pytest.approx(relative, rel=0.15, abs=5e-3)
