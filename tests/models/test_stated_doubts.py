"""Doubts that the user states: in coefficients, gains, positions and the start. All the records are closed forms."""

import json

import numpy as np
import plates
import pytest

import fem_qrm as qrm
from fem_qrm.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::fem_qrm.ReliabilityWarning")
INSIDE = plates.PROBES[:10]
TRUE_MEAN = plates.ROOM + plates.TOTAL / plates.SIZE.prod()


def within(number, truth, deviations=3):
    return bool(np.all(np.abs(number.value - truth) <= deviations * number.std))


@pytest.mark.slow
def test_a_stated_deviation_is_the_prior_of_its_factor():
    data = plates.record(plates.EDGE[::4], times=plates.TIMES[:30], noise=0.1)
    tight, wide = (plates.solve(data, qrm.Operator(A=1.1), estimate={"A": std}).estimates["A"] for std in (0.002, 0.2))
    assert (tight.factor, tight.std) == (pytest.approx(1, abs=0.004), pytest.approx(0.002, rel=0.2))
    assert wide.std > 5 * tight.std and wide.value == pytest.approx(1, abs=2.5 * 1.1 * wide.std)


@pytest.mark.slow
def test_a_record_that_contradicts_a_stated_doubt_says_so():
    result = plates.solve(plates.record(), qrm.Operator(A=1.4), estimate={"A": 0.02})
    assert any("stated doubt" in warning for warning in result.warnings)


def test_a_common_gain_cannot_be_known_better_than_its_mean():
    rise = plates.spot(INSIDE, plates.TIMES)
    gains = 0.03 * np.random.default_rng(1).standard_normal((10, 1))
    data = plates.record(INSIDE, added=gains * rise)
    result = plates.solve(data, noise=qrm.Noise(gain=0.03), background=plates.ROOM)
    total = result.total()
    assert result.verdict == "passed" and result.noise["gain"] == 0.03 and within(total, plates.TOTAL)
    assert next(iter(total.doubts)) == "gain" and "from the sensors' gains" in str(result)
    assert total.doubts["gain"] / plates.TOTAL == pytest.approx(0.03 / 10**0.5, rel=0.35)
    assert np.linalg.norm(list(total.doubts.values())) == pytest.approx(total.std)


def test_slipped_sensors_leave_the_centre_in_doubt():
    slips = 0.03 * np.random.default_rng(2).standard_normal(INSIDE.shape)
    moved = plates.record(INSIDE + slips)
    data = qrm.CauchyData(INSIDE, moved.times, moved.value)
    result = plates.solve(data, noise=qrm.Noise(position=0.03), background=plates.ROOM)
    centre = result.centre()
    assert result.verdict == "passed" and within(centre, plates.CENTRE)
    assert within(result.peak(), plates.ROOM + plates.HEIGHT) and within(result.mean(), TRUE_MEAN)
    # What the slips account for is about what the same record gains in a centre's variance without them.
    still = plates.solve(plates.record(INSIDE), background=plates.ROOM).centre()
    gained = np.sqrt(np.sum(centre.std**2 - still.std**2))
    assert next(iter(centre.doubts)) == "position"
    assert centre.doubts["position"] == pytest.approx(gained, rel=0.3)


@pytest.mark.slow
def test_the_centres_deviation_is_that_of_its_misses_over_many_slips():
    misses, stds, of_slips = [], [], []
    for seed in range(12):
        moved = plates.record(INSIDE + 0.03 * np.random.default_rng(seed).standard_normal(INSIDE.shape), seed=seed)
        data = qrm.CauchyData(INSIDE, moved.times, moved.value)
        centre = plates.solve(data, noise=qrm.Noise(position=0.03), background=plates.ROOM).centre()
        misses.append(centre.value - plates.CENTRE)
        stds.append(centre.std)
        of_slips.append(centre.doubts["position"])
    assert 0.7 * np.linalg.norm(misses) < np.linalg.norm(of_slips) < np.linalg.norm(stds) < 2.5 * np.linalg.norm(misses)


def test_a_slight_doubt_in_the_start_reaches_the_peak_by_its_rate_of_decay():
    data = plates.record(INSIDE, times=plates.TIMES[2:])
    result = plates.solve(data, start=0, estimate={"start": 0.003})
    assert (result.start, result.estimates["start"].value, result.estimates["start"].std) == (0, 0, 0.003)
    decay = 2 * plates.HEIGHT / plates.WIDTH**2
    assert result.peak().doubts["start"] == pytest.approx(0.003 * decay, rel=0.35)


def spill(age_at_zero):
    """A spill at x = 30 in a river of speed 1, as four gauges see it."""
    gauges, times = np.array([50.0, 56, 63, 70]), np.linspace(12, 45, 60)
    variance = 1 + 2 * 0.1 * (times + age_at_zero)
    value = 10 / variance**0.5 * np.exp(-((gauges[:, None] - 30 - times - age_at_zero) ** 2) / (2 * variance))
    data = qrm.CauchyData(gauges, times, value + 0.03 * np.random.default_rng(0).standard_normal(value.shape))
    return qrm.domains.interval(15, 80), qrm.Operator(A=0.1, b=-1), data


@pytest.mark.slow
@pytest.mark.parametrize("prior", ["smooth", "spots"])
def test_a_date_that_the_record_only_bounds_leaves_the_place_open(prior, tmp_path):
    settings = {"start": 0, "background": 0, "prior": prior}
    sure = qrm.reconstruct(*spill(4), **settings).peak().position
    result = qrm.reconstruct(*spill(4), **settings, estimate={"start": 5})
    start, place = result.estimates["start"], result.peak().position
    assert not within(sure, 30, 4)
    assert within(place, 30, 2) and within(start, -4, 2) and place.std == pytest.approx(start.std, rel=0.35)
    # The spill was a point at t = -9.
    assert -16 < start.bounds[0] < -9 and "no earlier than" in str(result)
    assert result.start == start.value and result.verdict != "failed" and result.check().passed
    assert result.std([60.0], 25.0)[0] < 0.1
    result.save(tmp_path / "spill.npz")
    assert qrm.load_result(tmp_path / "spill.npz").estimates["start"] == start


def test_the_forward_check_follows_a_plume_far_narrower_than_its_river():
    check = qrm.reconstruct(*spill(4), start=-4, background=0).check()
    assert check.passed and check.misfit < 1.1 * check.noise


@pytest.mark.slow
def test_a_quench_dates_itself():
    times, depths, waves = np.linspace(0, 0.3, 151), np.array([0.05, 0.15, 0.5]), np.pi * np.arange(1, 400, 2)
    since = (times - 0.031).clip(0)
    value = 20 + 320 * (np.sin(np.outer(depths, waves)) / waves) @ np.exp(-np.outer(waves**2, since))
    value[:, since == 0] = 100
    data = qrm.CauchyData(depths, times, value + 0.1 * np.random.default_rng(0).standard_normal(value.shape))
    result = qrm.reconstruct(
        qrm.domains.interval(), qrm.Operator(), data, walls=qrm.Fixed(20), start=0.02, estimate={"start": 0.02}
    )
    start = result.estimates["start"]
    assert start.value == pytest.approx(0.031, abs=3 * start.std) and start.std < 0.002
    assert result.check().passed
    assert result.verdict != "failed" and result.mean("abs(x - 0.5) < 0.4").value == pytest.approx(100, abs=1.5)


@pytest.mark.slow
def test_the_models_own_error_does_not_push_a_right_date_late():
    gauges, times = np.array([50.0, 56, 63, 70]), np.linspace(12, 45, 60)
    variance = 4 + 0.2 * times
    value = 20 / variance**0.5 * np.exp(-((gauges[:, None] - 30 - times) ** 2) / (2 * variance))
    data = qrm.CauchyData(gauges, times, value + 0.02 * np.random.default_rng(0).standard_normal(value.shape))
    settings = {"walls": {"left": qrm.Fixed(0), "right": "insulated"}, "start": 0, "estimate": {"start": 4}}
    result = qrm.reconstruct(qrm.domains.interval(0, 100), qrm.Operator(A=0.1, b=-1), data, **settings)
    assert within(result.estimates["start"], 0, 1) and within(result.peak().position, 30, 1)


@pytest.mark.slow
def test_a_quench_dates_itself_in_a_log_that_began_after_it():
    times, depths, waves = np.linspace(0.002, 0.2, 100), np.array([0.1, 0.3, 0.55]), np.pi * np.arange(1, 400, 2)
    value = 20 + 400 * (np.sin(np.outer(depths, waves)) / waves) @ np.exp(-np.outer(waves**2, times))
    data = qrm.CauchyData(depths, times, value + 0.03 * np.random.default_rng(0).standard_normal(value.shape))
    settings = {"walls": qrm.Fixed(20), "start": -0.001, "estimate": {"start": 0.002}}
    result = qrm.reconstruct(qrm.domains.interval(), qrm.Operator(), data, **settings)
    start = result.estimates["start"]
    assert start.bounds[0] < 0 < start.bounds[1] and start.std < 0.0003
    assert within(result.peak(), 120) and result.peak().std < 5


@pytest.mark.slow
def test_an_open_start_leaves_the_total_of_an_insulated_body_known():
    result = plates.solve(plates.record(INSIDE, times=plates.TIMES[10:]), start=0, estimate={"start": 0.05})
    total = result.total()
    assert result.estimates["start"].bounds and within(total, plates.TOTAL) and total.std < 0.03 * plates.TOTAL


@pytest.mark.slow
def test_the_evidence_prefers_the_true_set_up_whatever_the_bins():
    data = plates.record(INSIDE)
    right, finer = (plates.solve(data, n_modes=count, check=False).log_evidence for count in (14, 30))
    assert abs(right - finer) < 10
    assert plates.solve(data, qrm.Operator(A=1.3), check=False).log_evidence < right - 20
    # No model can do much better than the noise's own entropy, and a right one comes near.
    assert -150 < right + data.value.size * np.log(0.03 * (2 * np.pi * np.e) ** 0.5) < 30


@pytest.mark.slow
def test_doubts_work_in_a_problem_file(tmp_path):
    main(["init", str(tmp_path)])
    problem = tmp_path / "problem.toml"
    stated = "estimate = { A = 0.05, start = 0.1 }\nnoise = { gain = 0.01, position = 0.0002 }\n"
    problem.write_text(problem.read_text().replace('model = "qrm"', stated).partition("[output]")[0])
    assert main(["solve", str(problem)]) == 0
    summary = json.loads((tmp_path / "problem-result.json").read_text())
    peak = summary["f"]["peak"]
    assert peak["doubts"].keys() == {"A", "start", "gain", "position", "record"}
    assert peak["interval"][0] < peak["value"] < peak["interval"][1]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"estimate": {"A": 8}}, "0.08 for 8%"),
        ({"estimate": {"A": -0.1}}, "estimate"),
        ({"estimate": {"start": 1e300}}, "unit of time"),
        ({"noise": {"gain": 0.25}}, "at most 0.1"),
        ({"estimate": {"strat": 0.1}}, "start"),
        ({"estimate": ["start"], "at_rest": True}, "at_rest"),
        ({"noise": {"gain": 1.5}}, "0.015 for 1.5%"),
        ({"noise": {"position": 8}}, "unit of the mesh"),
        ({"noise": {"position": 0.01}, "walls": None, "model": "qrm"}, "corrected"),
    ],
)
def test_doubts_that_make_no_sense_are_refused(settings, cause):
    with pytest.raises(qrm.InputError, match=cause):
        plates.solve(plates.record(), **settings)
