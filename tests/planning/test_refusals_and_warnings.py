import numpy as np
import pytest
import skfem
from boxes import Box
from helpers import changed, only_sensors

import fem_qrm as qrm
from fem_qrm import domains
from fem_qrm.api.planner import plan
from fem_qrm.meshing.body import Body
from fem_qrm.planning.settings import parse_settings


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: changed(data, points=1000 * data.points), "unit mismatch"),
        (lambda data: changed(data, points=0.7 * data.points), "far from the mesh's boundary"),
        (lambda data: changed(data, points=np.insert(data.points, 2, 0.3, axis=1)), "3 coordinates"),
        (lambda data: changed(data, flux=None), "both value and flux.*model='corrected'"),
    ],
)
def test_records_that_do_not_fit_the_mesh(disk, change, message):
    with pytest.raises(qrm.InputError, match=message):
        qrm.reconstruct(disk.mesh, disk.operator, change(disk.data), model="qrm")


def test_a_gap_in_the_sensors_where_only_the_papers_model_would_do(disk):
    with pytest.raises(qrm.InputError, match=r"Much of the boundary.*model='qrm'.*model='corrected'"):
        qrm.reconstruct(disk.mesh, disk.operator, only_sensors(disk.data, disk.data.points[:, 0] > 0), norm="h1")


def test_a_hole_without_sensors(disk):
    with pytest.raises(qrm.InputError, match="hole"):
        qrm.reconstruct(domains.annulus(0.1, 1, size=0.08), disk.operator, disk.data, n_modes=6, norm="h1")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_mode": 5}, "Did you mean 'n_modes'"),
        ({"element": "argiris"}, "Did you mean 'argyris'"),
        ({"n_modes": 60, "window": 0.1}, "Too few samples for n_modes=60"),
        ({"n_modes": 2.5}, "whole number"),
        ({"window": 5.0}, "longer than the record"),
        ({"epsilon": -1}, "positive"),
        ({"element": "p1", "norm": "h2"}, "supports norms up to 'h1'"),
        ({"model": "qrm", "nonnegative": True}, "model='corrected'"),
        ({"model": "corrected", "element": "morley"}, "'p1' or 'p2'"),
        ({"model": "corrected", "walls": {"rim": "insulated"}}, "mesh lacks.*'boundary'"),
        ({"noise": 0.1}, "what kind of noise"),
        ({"element": "p2", "memory_limit": 0.01}, r"needs about [\d.]+ GB.*n_modes"),
        ({"element": "argyris", "refine": 7}, r"needs about [\d.e+]+ GB"),
    ],
)
def test_bad_settings(disk, settings, message):
    with pytest.raises(qrm.InputError, match=message):
        qrm.reconstruct(disk.mesh, disk.operator, disk.data, **settings)


@pytest.mark.parametrize("element", ["morley", "argyris"])
def test_smooth_elements_refuse_3d_and_jumps(ball, disk, element):
    with pytest.raises(qrm.InputError, match="2D meshes only"):
        qrm.reconstruct(ball.mesh, ball.operator, ball.data, element=element)
    with pytest.raises(qrm.InputError, match=r"discontinuous at \(0.123"):
        qrm.reconstruct(disk.mesh, qrm.Operator(A="where(x > 0.1234, 1, 1.5)"), disk.data, element=element)


def test_degenerate_cells(disk):
    mesh = skfem.MeshTri(np.array([[0.0, 1, 2, 1], [0, 0, 0, 1]]), np.array([[0, 1, 2], [0, 1, 3]]).T)
    with pytest.raises(qrm.InputError, match="degenerate"):
        qrm.reconstruct(mesh, disk.operator, disk.data)


def at_times(data, kept):
    return changed(data, times=data.times[kept], value=data.value[:, kept], flux=data.flux[:, kept])


@pytest.mark.parametrize("model", ["qrm", "corrected"])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: changed(data, flux=-data.flux), "sign flipped"),
        (lambda data: changed(data, flux=data.flux / 1.2e-5), "multiply a gradient by the diffusivity"),
        (lambda data: changed(data, points=np.random.default_rng(0).permutation(data.points)), "Verdict: FAILED"),
        (lambda data: at_times(data, slice(10)), "too short to see the interior"),
        (lambda data: changed(data, times=data.times + 1e6), "starts at t = 1000000"),
    ],
)
@pytest.mark.slow
def test_doubtful_records_warn_and_the_result_remembers(disk, model, change, message):
    with pytest.warns(qrm.ReliabilityWarning) as heard:
        result = qrm.reconstruct(disk.mesh, disk.operator, change(qrm.add_noise(disk.data, 0.05)), model=model)
    assert {str(warning.message) for warning in heard} == set(result.warnings)
    assert message in str(result)
    assert heard[0].filename == __file__


def test_coarse_sampling_warns_only_where_it_harms(disk):
    data = at_times(qrm.add_noise(disk.data, 0.05), slice(None, None, 20))
    with pytest.warns(qrm.ReliabilityWarning) as heard:
        qrm.reconstruct(disk.mesh, disk.operator, data, check=False)
    assert "too low or too high" in str(heard[0].message)
    assert disk.error(qrm.reconstruct(disk.mesh, disk.operator, data, model="corrected", check=False)) < 0.15


@pytest.mark.parametrize("model", ["qrm", "corrected"])
@pytest.mark.slow
def test_spikes_are_left_out_and_heavy_noise_is_not(disk, model):
    data = qrm.add_noise(disk.data, 0.05)
    value = data.value.copy()
    value[5, 15], value[40, 21] = 50, -0.5
    with pytest.warns(qrm.ReliabilityWarning) as heard:
        result = qrm.reconstruct(disk.mesh, disk.operator, changed(data, value=value), model=model)
    assert "2 spikes in the value, the first at sensor 5 and t = 0.05" in " ".join(str(w.message) for w in heard)
    assert disk.error(result) < 0.06
    assert not qrm.reconstruct(disk.mesh, disk.operator, qrm.add_noise(disk.data, 1.0), model=model).warnings


def test_one_sensor_is_too_little(disk):
    with pytest.warns(qrm.ReliabilityWarning, match="mostly the prior's guess"):
        qrm.reconstruct(disk.mesh, disk.operator, only_sensors(disk.data, [0]), model="corrected")


@pytest.mark.parametrize("model", ["qrm", "corrected"])
def test_a_record_without_signal_gives_the_background(disk, model):
    still = changed(disk.data, value=0 * disk.data.value + 20, flux=0 * disk.data.flux)
    np.testing.assert_allclose(qrm.reconstruct(disk.mesh, disk.operator, still, model=model).initial(), 20, atol=1e-9)


@pytest.mark.slow
def test_the_remedy_for_a_thin_body_works():
    strip = qrm.domains.rectangle((0, 0), (20, 1), size=0.125)
    problem = qrm.gallery.gaussians(strip, qrm.Operator(), [((9, 0.5), 0.4, 1)], 300, np.linspace(0, 0.2, 201))
    with pytest.warns(qrm.ReliabilityWarning, match="too low or too high. Use model='corrected'"):
        plan(Body.of(strip, problem.operator), problem.data, parse_settings({"space": "reduced"}))
    result = qrm.reconstruct(strip, problem.operator, problem.data, space="reduced", model="corrected")
    assert problem.error(result) < 0.05


def test_the_last_sample_before_a_gap_is_no_spike_and_a_single_one_is_not_stuck():
    rod = Box([1], [((0.4,), 0.03, 100)])
    data = rod.record(np.linspace(0.02, 0.98, 25)[:, None], np.linspace(1e-4, 8e-3, 20))
    value = data.value.copy()
    value[9, 3:] = value[10, 1:] = np.nan
    assert rod.solve(changed(data, value=value), check=False).warnings == ()


def test_a_current_for_each_day_on_a_clock_of_seconds_is_refused():
    times = 14 * 86400.0 * np.arange(1, 13)
    wells = np.array([(110.0, y) for y in (70, 100, 130)])
    data = qrm.CauchyData(wells, times, np.outer([1, 3, 1], np.sin(np.pi * times / times[-1])))
    site = qrm.domains.rectangle((0, 0), (400, 260))
    with pytest.raises(qrm.InputError, match="to_si=False"):
        qrm.reconstruct(site, qrm.Operator(A=1, b=[-0.4, 0]), data, start=0, background=0)
