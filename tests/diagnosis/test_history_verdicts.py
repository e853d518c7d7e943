"""What is said of histories that the record cannot tell, and of input that is wrong."""

import numpy as np
import pytest
import skfem
import slabs
from helpers import changed
from histories import FLUX, OPERATOR, SLAB, TIMES, UNKNOWN, assert_found, logged, triangle_log

import fem_qrm as qrm

BOTH = dict.fromkeys(FLUX, qrm.Neumann(UNKNOWN))


def warned(match, log, operator=OPERATOR, mesh=SLAB, **settings):
    with pytest.warns(qrm.ReliabilityWarning, match=match):
        result = qrm.reconstruct(mesh, operator, log, **{"walls": FLUX, "initial": 0} | settings)
    assert result.verdict != "passed"
    return result


def test_a_history_that_no_sensor_feels_is_named():
    log = logged([0.2], slabs.after_step([0.01], (TIMES - 0.305) / 400) * 20)
    result = warned("No sensor feels the history 'right'", log, mesh=qrm.domains.interval(0, 20), walls=BOTH)
    assert not any("'left'" in text for text in result.warnings)
    assert result.histories["left"]([0.2, 1.0]) == pytest.approx([0, 1], abs=0.02)


@pytest.mark.parametrize("depth", [0.1, 0.5])
def test_two_histories_and_one_sensor_are_named(depth):
    warned("cannot tell the histories 'left' and 'right' apart", triangle_log([depth]), walls=BOTH)


@pytest.mark.parametrize(
    ("depths", "names", "match"),
    [([0.2], ["A"], "too little about A"), ([0.2, 0.6], ["A", "capacity"], "cannot tell A and capacity apart")],
)
def test_a_factor_that_a_history_can_make_up_for_is_not_reported(depths, names, match):
    flux = warned(match, triangle_log(depths), qrm.Operator(capacity=1.1), estimate=names).histories["left"]
    assert_found(flux, slabs.triangle(TIMES), 0.15)


@pytest.mark.slow
def test_a_part_of_a_wall_that_no_sensor_is_near():
    strip = skfem.MeshTri.init_tensor(np.linspace(0, 1, 5), np.linspace(0, 4, 17))
    strip = strip.with_boundaries({"face": lambda x: x[0] == 0, "rest": lambda x: x[0] > 0})
    log = logged([[0.2, 0.1], [0.2, 0.4], [0.2, 0.7]], slabs.after_triangle([0.2] * 3, TIMES[::4]), times=TIMES[::4])
    walls = {"face": qrm.Neumann(qrm.Unknown(along_wall=True)), "rest": "insulated"}
    warned(r"No sensor is near [56]\d% of the wall 'face'", log, mesh=strip, walls=walls)


def test_a_wrong_diffusivity_is_named():
    warned(r"fits A x 0\.(49|50)", triangle_log([0.1, 0.4, 1.0]), qrm.Operator(A=2))


def test_one_sensor_cannot_test_the_diffusivity():
    result = qrm.reconstruct(SLAB, qrm.Operator(A=2), triangle_log([0.2]), walls=FLUX, initial=0)
    assert any("cannot test A" in note for note in result.notes)


@pytest.mark.slow
def test_a_wrong_initial_state_is_named_and_the_remedy_works():
    x = np.array([0.1, 0.6])
    log = triangle_log(x)
    log = changed(log, value=log.value + 0.1 * np.outer(np.cos(np.pi * x), np.exp(-(np.pi**2) * TIMES)))
    warned("fits another initial state", log)
    mended = qrm.reconstruct(SLAB, OPERATOR, log, walls=FLUX)
    assert_found(mended.histories["left"], slabs.triangle(TIMES[10:]), 0.02, TIMES[10:])


@pytest.mark.parametrize(("initial", "match"), [(0.05, "0.05 below what initial= allows"), (273.15, "273 below")])
def test_a_wrong_level_is_not_left_to_the_sensors_offsets(initial, match):
    warned(match, triangle_log([0.2]), initial=initial)


@pytest.mark.parametrize("samples", [[50], [50, 51], [20, 90], [1], [120]])
def test_glitches_are_left_out(samples):
    log = triangle_log([0.2])
    value = log.value.copy()
    value[0, samples] += 0.03
    result = qrm.reconstruct(SLAB, OPERATOR, changed(log, value=value), walls=FLUX, initial=0)
    assert any(f"Left out {len(samples)} of the values as glitches" in note for note in result.notes)
    assert_found(result.histories["left"], slabs.triangle(TIMES), 0.02)


@pytest.mark.parametrize("seed", range(3))
def test_the_corner_of_a_true_step_is_no_glitch(seed):
    u = slabs.after_step([0.12], TIMES - 0.305) - slabs.after_step([0.12], TIMES - 0.895)
    result = qrm.reconstruct(SLAB, OPERATOR, logged([0.12], u, 2e-3, seed=seed), walls=FLUX, initial=0)
    assert not any("glitches" in note for note in result.notes)


def test_a_brief_true_pulse_is_no_glitch():
    u = 5 * (slabs.after_step([0.05], TIMES - 0.605) - slabs.after_step([0.05], TIMES - 0.612))
    result = qrm.reconstruct(SLAB, OPERATOR, logged([0.05], u), walls=FLUX, initial=0)
    assert not any("glitches" in note for note in result.notes)
    assert result.histories["left"].integral(0, 1).value == pytest.approx(0.035, rel=0.05)


@pytest.mark.parametrize(
    ("call", "match"),
    [
        (lambda: qrm.Neumann(qrm.Unknown), "with its brackets"),
        (lambda: qrm.Neumann("unknown"), r"write Unknown\(\)"),
        (lambda: qrm.Robin(UNKNOWN, 20), "transfer_coefficient"),
        (lambda: qrm.Operator(A=UNKNOWN), "name it in estimate="),
        (lambda: qrm.Heating(UNKNOWN), r"Heating\(pattern, Unknown"),
        (lambda: qrm.Unknown("yes"), "True or False"),
        (lambda: qrm.Operator(ambient=UNKNOWN), "cannot be Unknown"),
        (lambda: qrm.Robin(5, UNKNOWN, emissivity=0.5, absolute_zero=0), "needs a known ambient"),
        (lambda: qrm.Heating(1, qrm.Unknown(along_wall=True)), "no wall to vary along"),
        (lambda: qrm.simulate(SLAB, OPERATOR, 0, [0.5], TIMES, walls=FLUX), "only reconstruct and Solver"),
    ],
)
def test_an_unknown_in_the_wrong_place_is_refused(call, match):
    with pytest.raises(qrm.InputError, match=match):
        call()


@pytest.mark.parametrize(
    ("settings", "match"),
    [
        ({"walls": {"left": UNKNOWN}}, "Say what is unknown"),
        ({"estimate": ["start"]}, "cannot be sought beside"),
        ({"model": "qrm"}, "corrected"),
        ({"initial": 0, "prior": "spots"}, "prior is for an initial state that is sought"),
        ({"initial": 0, "walls": "insulated"}, "nothing else is unknown"),
        ({"initial": np.zeros(7)}, "needs a row for each"),
    ],
)
def test_settings_that_do_not_go_together_are_refused(settings, match):
    with pytest.raises(qrm.InputError, match=match):
        qrm.reconstruct(SLAB, OPERATOR, triangle_log(), **{"walls": FLUX} | settings)
