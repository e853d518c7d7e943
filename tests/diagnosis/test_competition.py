"""Each mistake wins against invented errors of the sensors, and its remedy works. Real errors win against them all."""

import re
from dataclasses import replace

import numpy as np
import plates
import pytest
from helpers import only_sensors, relative
from rods import CELLS, ROOM, SENSORS, TIMES, error, record, rise, solve, spot
from scipy import signal, special

import fem_qrm as qrm

NUMBER = r"(-?\d[\d.]*(?:e[-+]?\d+)?)"


@pytest.fixture(scope="module")
def sound():
    return rise()


def warning_of(*problem, verdict="failed", solver=solve, **settings):
    with pytest.warns(qrm.ReliabilityWarning):
        result = solver(*problem, **settings)
    assert result.verdict == verdict
    assert not result.check().passed
    return result.warnings[0]


def numbers(pattern, message):
    found = re.search(pattern.replace("#", NUMBER), message)
    assert found, message
    return [float(number.rstrip(".")) for number in found.groups()]


def assert_mended(result):
    assert result.verdict == "passed"
    assert error(result) < 0.05


def offsets(shape):
    return np.random.default_rng(1).standard_normal((shape[0], 1))


def wandering(shape):
    return signal.lfilter([0.1], [1, -0.96], np.random.default_rng(1).standard_normal(shape))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda u: u + offsets(u.shape), "offsets"),
        (lambda u: u * (1 + 0.03 * offsets(u.shape)), "errors of gain"),
        (lambda u: u + wandering(u.shape), "wandering"),
    ],
)
def test_real_errors_of_the_sensors_win_and_are_named(sound, spoil, words):
    result = solve(record(spoil(sound)))
    assert result.verdict == "passed"
    assert words in result.notes[-1]
    assert result.check().passed


@pytest.mark.parametrize("offset", [0, 1])
@pytest.mark.parametrize("guess", [0.5, 2])
@pytest.mark.slow
def test_a_wrong_diffusivity_with_or_without_offsets(sound, guess, offset):
    data = record(sound + offset * offsets(sound.shape))
    message = warning_of(data, qrm.Operator(A=guess))
    assert numbers(r'A x #.*estimate=\["A"\]', message) == pytest.approx([1 / guess], rel=0.03)
    assert_mended(solve(data, qrm.Operator(A=guess), estimate=["A"]))


@pytest.mark.parametrize("pace", [0.5, 2])
@pytest.mark.slow
def test_a_wrong_clock_is_told_from_a_wrong_conductivity_by_a_leaky_wall(pace):
    sound, walls = record(rise(leak=5.0)), qrm.Robin(5.0, ROOM)
    data = qrm.CauchyData(SENSORS, pace * TIMES, sound.value)
    message = warning_of(data, walls=walls)
    assert numbers(r'capacity x #.*estimate=\["capacity"\].*clock', message) == pytest.approx([pace], rel=0.03)
    assert_mended(solve(data, walls=walls, estimate=["capacity"]))
    message = warning_of(sound, qrm.Operator(A=pace), walls=walls)
    assert numbers("A x #", message) == pytest.approx([1 / pace], rel=0.03)


def spot_in_a_disk(walls):
    mesh, source = qrm.domains.disk(size=0.12), "exp(-((x - 0.3)**2 + (y - 0.1)**2) / 0.08)"
    return mesh, qrm.simulate(mesh, qrm.Operator(), source, 24, np.linspace(0, 0.3, 31), walls=walls, tolerance=1e-2)


@pytest.mark.slow
def test_a_wrong_clock_is_named_although_it_biases_the_search_for_the_conductivity():
    walls = qrm.Robin(3, 0)
    mesh, sound = spot_in_a_disk(walls)
    data = qrm.add_noise(qrm.CauchyData(sound.points, 2 * sound.times, sound.value), 0.01, "additive")
    message = warning_of(mesh, qrm.Operator(), data, walls=walls, solver=qrm.reconstruct)
    assert numbers("capacity x #", message) == pytest.approx([2], rel=0.03)


@pytest.mark.slow
def test_a_mistake_that_explains_all_is_not_hidden_by_a_slightly_likelier_one_that_does_not():
    mesh, sound = spot_in_a_disk(walls=None)
    data = qrm.add_noise(sound, 0.01, "additive")
    with pytest.warns(qrm.ReliabilityWarning, match="fits the flux x 2"):
        qrm.reconstruct(mesh, qrm.Operator(), replace(data, flux=0.4 * data.flux), model="corrected")


@pytest.mark.slow
def test_half_the_diffusivity_on_the_plate_is_not_taken_for_offsets():
    message = warning_of(plates.record(), qrm.Operator(A=0.5), solver=plates.solve)
    assert numbers("A x #", message) == pytest.approx([2], rel=0.03)


@pytest.mark.slow
def test_the_check_of_an_untested_result_does_not_take_invented_errors_for_noise(sound):
    assert not solve(record(sound), qrm.Operator(A=0.7), check=False).check().passed
    assert solve(record(sound + offsets(sound.shape)), check=False).check().passed


@pytest.mark.slow
def test_a_loss_through_the_faces():
    data = record(rise(lambda u, t: -5 * (u + 4)))
    c, ambient = numbers("c=#, ambient=#", warning_of(data))
    assert (c, ambient) == (pytest.approx(-5, rel=0.15), pytest.approx(16, abs=1.5))
    assert_mended(solve(data, qrm.Operator(c=c, ambient=ambient)))


def test_a_loss_beside_an_estimated_diffusivity():
    data = record(rise(lambda u, t: -8 * u))
    assert numbers("c=#", warning_of(data, qrm.Operator(A=1.5), estimate=["A"])) == pytest.approx([-8], rel=0.15)


@pytest.mark.slow
def test_a_leak_through_the_walls():
    data = record(rise(leak=3))
    coefficient, ambient = numbers(r"Robin\(#, #\)", warning_of(data))
    assert coefficient == pytest.approx(3, rel=0.1)
    assert_mended(solve(data, walls=qrm.Robin(coefficient, ambient)))


@pytest.mark.slow
def test_a_release_that_took_time():
    data = record(rise(lambda u, t: spot(CELLS) / 0.01 * (t < 0.01), f=0 * CELLS))
    (release,) = numbers("release=#", warning_of(data))
    assert release == pytest.approx(0.01, rel=0.05)
    assert_mended(solve(data, release=release))


@pytest.mark.slow
def test_sensors_that_lag():
    data = plates.record(np.random.default_rng(3).uniform(0.1, 0.9, (8, 2)) * plates.SIZE, lag=0.0601)
    (lag,) = numbers("lag=#", warning_of(data, solver=plates.solve))
    assert lag == pytest.approx(0.06, rel=0.05)
    assert plates.error(plates.solve(data, lag=lag)) < 0.1


@pytest.mark.slow
def test_a_heater_that_is_too_strong_blames_no_sensor():
    data = record(rise(lambda u, t: 1000 * np.exp(-((CELLS - 0.8) ** 2) / 0.005)))
    operator = qrm.Operator(heating=qrm.Heating("1300 * exp(-(x - 0.8)**2 / 0.005)"))
    assert numbers("the heating x #", warning_of(data, operator)) == pytest.approx([1 / 1.3], rel=0.03)
    assert_mended(solve(data, operator, estimate=["heating"]))


@pytest.mark.slow
def test_two_materials_without_their_capacities():
    data = record(rise(k=np.where(CELLS < 0.5, 1, 1.2), capacity=np.where(CELLS < 0.5, 1, 0.4)))
    operator = qrm.Operator(A={"near": 1, "far": 3})
    message = warning_of(data, operator)
    assert numbers("capacity:far x #", message) == pytest.approx([0.4], rel=0.15)
    assert_mended(solve(data, operator, estimate=re.findall(r'"(.*?)"', message)))


@pytest.mark.parametrize(
    "missing",
    [lambda u, t: -0.001 * u**4, lambda u, t: np.gradient(u, CELLS), lambda u, t: 600 * (CELLS > 0.7) * (t > 0.04)],
    ids=["radiation", "current", "heater"],
)
@pytest.mark.slow
def test_what_no_mistake_explains_is_not_passed(missing):
    with pytest.warns(qrm.ReliabilityWarning):
        result = solve(record(rise(missing), noise=0.02))
    assert re.search("No single mistake.*radiation.*a heating; a current", result.warnings[0])
    assert not result.check().passed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "words"),
    [(lambda u: u + 4 * TIMES / TIMES[-1], "drifts by [34]"), (lambda u: 0 * u, "is dead")],
)
def test_a_faulty_sensor_is_named(sound, fault, words):
    faulty, is_other = sound.copy(), np.arange(len(SENSORS)) != 2
    faulty[2] = fault(sound[2])
    data = record(faulty)
    assert re.search(f"sensor 2, which {words}.*Leave it out", warning_of(data))
    assert_mended(solve(only_sensors(data, is_other)))


def test_two_swapped_sensors_are_named(sound):
    assert "sensors 3 and 7 swapped" in warning_of(record(sound[[0, 1, 2, 7, 4, 5, 6, 3]]))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The source is too narrow")
def test_a_coarse_mesh_is_not_blamed_on_a_sensor():
    """The heater is far narrower than the cells, and one sensor sits on it."""
    data = record(rise(lambda u, t: 6e5 * np.exp(-((CELLS - SENSORS[5]) ** 2) / 5e-5)), noise=0.02)
    operator = qrm.Operator(heating=qrm.Heating(f"6e5 * exp(-(x - {SENSORS[5]})**2 / 5e-5)"))
    settings = {"walls": "insulated", "element": "p2", "refine": 0}
    mesh = qrm.domains.interval(size=0.125)
    with pytest.warns(qrm.ReliabilityWarning):
        coarse = qrm.reconstruct(mesh, operator, data, **settings)
    (settings["refine"],) = map(int, numbers("finer mesh.*refine=#", coarse.warnings[0]))
    assert error(qrm.reconstruct(mesh, operator, data, check=False, **settings)) < error(coarse) / 2


@pytest.mark.slow
def test_a_sensor_beside_a_source_that_is_too_narrow_for_any_splines_is_not_blamed():
    times, sensor = np.r_[0, np.geomspace(2e-4, 0.6, 120)], plates.EDGE[5]
    spread, narrow = 0.03**2 + 2 * times, 50.0
    for x, middle, length in zip(plates.EDGE.T, sensor + np.array([0.03, 0.05]), plates.SIZE, strict=True):
        images = [side * middle + 2 * shift * length for side in (1, -1) for shift in (-1, 0, 1)]
        narrow *= sum(0.03 / np.sqrt(spread) * np.exp(-((x[:, None] - at) ** 2) / (2 * spread)) for at in images)
    data = plates.record(times=times, added=narrow - 0.7 * plates.spot(plates.EDGE, times))
    with pytest.warns(qrm.ReliabilityWarning):
        result = plates.solve(data, refine=1)
    assert "near sensor 5 that is too fine" in result.warnings[0]
    # If the mesh may follow it, it is found.
    peak = plates.solve(data).peak()
    assert abs(peak.value - ROOM - 50) < 2 * peak.std < 25


def test_sensors_on_a_fixed_wall_are_not_dead():
    x, times = np.array([0, 0.15, 0.4, 0.7, 1]), np.linspace(0, 0.2, 100)
    value = ROOM + 10 * np.sin(np.pi * x[:, None]) * np.exp(-(np.pi**2) * times)
    result = solve(qrm.CauchyData(x, times, value.round(2)), walls=qrm.Fixed(ROOM))
    assert result.verdict == "passed"
    assert relative(result.initial(CELLS) - ROOM, 10 * np.sin(np.pi * CELLS)) < 0.02


@pytest.mark.slow
def test_values_that_only_repeat_a_fixed_wall_are_no_misfit():
    (k,), angles, times = special.jn_zeros(0, 1), np.arange(24) * np.pi / 12 + 0.1, np.linspace(0, 0.3, 31)
    flux = np.tile(-k * special.j1(k) * np.exp(-(k**2) * times), (24, 1))
    data = qrm.CauchyData(np.c_[np.cos(angles), np.sin(angles)], times, 0 * flux, flux)
    result = qrm.reconstruct(qrm.domains.disk(), qrm.Operator(), qrm.add_noise(data, 0.01), walls=qrm.Fixed(0))
    assert result.verdict == "passed"
    assert result.initial([[0, 0]]) == pytest.approx([1], abs=0.05)


@pytest.mark.slow
def test_the_papers_model_says_which_of_its_settings_stand_in_the_way(disk):
    data, wrong = qrm.add_noise(disk.data, 0.05), qrm.Operator(A=1.3)
    with pytest.warns(qrm.ReliabilityWarning, match=r'estimate=\["A"\].*need model=.corrected., without norm'):
        qrm.reconstruct(disk.mesh, wrong, data, norm="l2")
    assert disk.error(qrm.reconstruct(disk.mesh, wrong, data, model="corrected", estimate=["A"])) < 0.1


def released(rate, **given):
    return rise(lambda u, t: spot(CELLS) * rate(t), f=0 * CELLS, **given)


@pytest.mark.parametrize("duration", [0.002, 0.025])
@pytest.mark.slow
def test_a_release_far_shorter_or_longer_than_the_sensors_take_to_feel_it(duration):
    data = record(released(lambda t: (t < duration) / duration))
    assert numbers("release=#", warning_of(data)) == pytest.approx([duration], rel=0.15)


@pytest.mark.slow
def test_a_flux_in_other_units_that_a_huge_f_would_cancel():
    ends, times = np.array([[0.0], [1.0]]), np.linspace(0, 0.1, 121)
    spread = 0.1**2 + 2 * times
    value = 4 / np.sqrt(spread) * np.exp(-((ends - 0.45) ** 2) / (2 * spread))
    noise = 0.02 * np.random.default_rng(0).standard_normal((2, *value.shape))
    data = qrm.CauchyData(ends, times, value + noise[0], 1000 * (noise[1] - np.abs(ends - 0.45) / spread * value))
    assert numbers("flux x #", warning_of(data, walls=None)) == pytest.approx([1e-3], rel=0.35)


@pytest.mark.slow
def test_wandering_must_win_clearly_where_few_sensors_would_let_it_fit_anything():
    few = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
    data = record(rise(k=np.exp(0.9 * (CELLS - 0.5)), sensors=few), few, noise=0.3)
    with pytest.warns(qrm.ReliabilityWarning):
        assert solve(data).verdict != "passed"


@pytest.mark.slow
def test_wandering_that_is_stated_may_be_large(sound):
    errors = 4 * wandering(sound.shape)
    data = record(sound + errors)
    assert "noise=" in warning_of(data)
    assert solve(data, noise=qrm.Noise(correlated=errors.std(), correlation_time=25 * TIMES[1])).verdict == "passed"
