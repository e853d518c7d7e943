import warnings

import pytest

import fem_qrm as qrm


def test_a_right_operator_passes_at_the_noise_level(default_result, corrected_result):
    for result in (default_result, corrected_result):
        check = result.check()
        assert check.passed
        assert check.noise == pytest.approx(0.05 / 3**0.5, rel=0.15)
        assert 0.8 < check.ratio < 1.3


@pytest.mark.parametrize("model", ["qrm", "corrected"])
@pytest.mark.parametrize("factor", [0.5, 2.0])
@pytest.mark.slow
def test_a_diffusivity_wrong_by_two_fails(disk, model, factor):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qrm.ReliabilityWarning)
        result = qrm.reconstruct(disk.mesh, qrm.Operator(A=factor), qrm.add_noise(disk.data, 0.05), model=model)
    check = result.check()
    assert check.ratio > 2
    assert "NOT consistent" in str(check)
