import warnings

import numpy as np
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


@pytest.mark.slow
def test_a_block_of_two_materials_fails_if_either_is_wrong():
    mesh = qrm.domains.box(size=1 / 6).with_subdomains({"left": lambda x: x[0] < 0.5, "right": lambda x: x[0] > 0.5})

    def operator(left=1.0, right=5.0):
        return qrm.Operator(A={"left": left, "right": right}, capacity={"left": 1.5, "right": 1.0})

    f = "exp(-((x - 0.4)**2 + (y - 0.55)**2 + (z - 0.5)**2) / 0.12)"
    clean = qrm.simulate(mesh, operator(), f, 40, np.linspace(0, 0.2, 101), walls="insulated", tolerance=0.02)
    data = qrm.add_noise(qrm.CauchyData(clean.points, clean.times, clean.value), 0.01)
    result = qrm.reconstruct(mesh, operator(), data, walls="insulated", model="corrected")
    assert result.check().passed
    assert not result.check(operator(left=0.5)).passed
    assert not result.check(operator(right=1.0)).passed
