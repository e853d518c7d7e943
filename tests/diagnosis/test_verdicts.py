"""A wrong picture comes with a warning that names its cause, and a sound one with none."""

import re

import numpy as np
import plates
import pytest
from helpers import changed, relative

import fem_qrm as qrm

both_models = pytest.mark.parametrize("model", ["qrm", "corrected"])


def failure(mesh, operator, data, **settings):
    with pytest.warns(qrm.ReliabilityWarning):
        result = qrm.reconstruct(mesh, operator, data, **settings)
    assert result.verdict == "failed"
    assert repr(result).startswith("Verdict: ")
    return result.warnings[0]


def factor_in(message):
    return float(re.search(r" x (\d+(?:\.\d+)?)", message)[1])


@pytest.fixture(scope="module")
def noisy(disk):
    return qrm.add_noise(disk.data, 0.01, "additive")


@pytest.fixture(scope="module")
def warm(disk):
    """A disk at 100 with a hot spot, which starts to cool into a room at 20."""
    f = "100 + 60*exp(-((x - 0.25)**2 + (y + 0.1)**2) / 0.15)"
    data = qrm.simulate(disk.mesh, qrm.Operator(), f, 64, np.linspace(0, 0.5, 201), walls=qrm.Robin(0.2, 20))
    return qrm.add_noise(data, 0.05, background=100)


@both_models
@pytest.mark.parametrize("guess", [0.6, 2])
@pytest.mark.slow
def test_a_wrong_diffusivity(disk, noisy, model, guess):
    message = failure(disk.mesh, qrm.Operator(A=guess), noisy, model=model)
    assert 'estimate=["A"]' in message
    assert factor_in(message) == pytest.approx(1 / guess, rel=0.1)


@both_models
@pytest.mark.slow
def test_a_flux_three_times_too_large(disk, noisy, model):
    message = failure(disk.mesh, disk.operator, changed(noisy, flux=3 * noisy.flux), model=model)
    assert "flux" in message
    assert factor_in(message) == pytest.approx(1 / 3, rel=0.15)


@both_models
@pytest.mark.slow
def test_two_swapped_sensors(disk, noisy, model):
    pair, points = np.argsort(noisy.value.sum(axis=1))[[0, -1]], noisy.points.copy()
    points[pair] = points[pair[::-1]]
    assert "swapped" in failure(disk.mesh, disk.operator, changed(noisy, points=points), model=model)


@pytest.mark.slow
def test_a_misplaced_sensor():
    data = plates.record()
    points, hottest = data.points.copy(), data.value.max(axis=1).argmax()
    points[hottest] = [0, 0.05]
    assert "misplaced" in failure(plates.MESH, qrm.Operator(), changed(data, points=points), walls="insulated")


@pytest.mark.slow
def test_no_cause_is_named_when_none_fits():
    wave = 2 * np.sin(40 * plates.TIMES + 3 * plates.EDGE[:, :1])
    assert "No single mistake" in failure(plates.MESH, qrm.Operator(), plates.record(added=wave), walls="insulated")


@both_models
@pytest.mark.slow
def test_a_warm_body_that_cools_into_a_room(disk, warm, model):
    result = qrm.reconstruct(disk.mesh, disk.operator, warm, model=model)
    x, y = disk.mesh.p
    assert relative(result.initial(disk.mesh.p.T) - 100, 60 * np.exp(-((x - 0.25) ** 2 + (y + 0.1) ** 2) / 0.15)) < 0.25
    assert result.verdict == "passed"
    assert "sign" in failure(disk.mesh, disk.operator, changed(warm, flux=-warm.flux), model=model)


def test_strong_decay_is_no_wrong_sign(disk):
    problem = qrm.gallery.gaussians(disk.mesh, qrm.Operator(c=-30), [((0.25, -0.1), 0.22, 1)], 64, disk.data.times)
    assert qrm.reconstruct(disk.mesh, problem.operator, qrm.add_noise(problem.data, 0.05)).verdict == "passed"


@pytest.mark.parametrize("sample", [0, 1, 3])
def test_a_spike_at_the_very_start(disk, noisy, sample):
    value = noisy.value.copy()
    value[5, sample] += 10 * value.max()
    with pytest.warns(qrm.ReliabilityWarning):
        result = qrm.reconstruct(disk.mesh, disk.operator, changed(noisy, value=value))
    assert "spike" in " ".join(result.warnings)
    assert disk.error(result) < 0.15


@pytest.mark.filterwarnings("ignore::fem_qrm.ReliabilityWarning")
@pytest.mark.slow
def test_half_the_diffusivity_on_a_short_record_is_caught_or_called_untested(disk):
    short = qrm.gallery.gaussians(disk.mesh, disk.operator, [((0.25, -0.1), 0.22, 1)], 64, np.linspace(0, 0.15, 91))
    result = qrm.reconstruct(disk.mesh, qrm.Operator(A=0.5), qrm.add_noise(short.data, 0.05))
    assert result.verdict == "failed" or "cannot test A" in " ".join(result.notes)


@pytest.mark.slow
def test_half_the_diffusivity_in_a_ball():
    ball = qrm.gallery.problem("ball")
    halved = qrm.Operator(0.5 * np.asarray(ball.operator.A), ball.operator.b, ball.operator.c)
    assert factor_in(failure(ball.mesh, halved, qrm.add_noise(ball.data, 0.05))) == pytest.approx(2, rel=0.15)


def test_the_test_can_be_skipped(disk, noisy):
    assert qrm.reconstruct(disk.mesh, qrm.Operator(A=2), noisy, check=False).verdict == "unchecked"


@pytest.mark.slow
def test_a_support_that_misses_the_source():
    assert "may be wrong" in failure(plates.MESH, qrm.Operator(), plates.record(), walls="insulated", support="x < 1.5")


@pytest.mark.slow
def test_kept_weights_keep_a_failed_verdict():
    solver = qrm.Solver(plates.MESH, qrm.Operator(A=2), plates.record(), walls="insulated", keep_weights=True)
    with pytest.warns(qrm.ReliabilityWarning):
        assert [solver.solve(plates.record(seed=seed)).verdict for seed in (0, 1)] == ["failed", "failed"]
