"""Guessed coefficients, the numbers for a report, and their error bars, against closed forms."""

import json
import tracemalloc

import meshio
import numpy as np
import plates
import pytest
from helpers import changed
from plates import CENTRE, PROBES, ROOM, TOTAL, error, record, solve, spot

import fem_qrm as qrm


@pytest.fixture(scope="module")
def plain():
    return solve(record())


@pytest.fixture(scope="module")
def estimated():
    return solve(record(), qrm.Operator(A=1 / 3), estimate=["A"])


def within(found, truth, deviations=3):
    return (np.abs(found.value - truth) < deviations * found.std).all()


def test_a_guess_that_is_three_times_too_low(estimated, plain):
    found = estimated.estimates["A"]
    assert abs(found.factor - 3) < 3 * found.std < 0.1
    assert found.value == pytest.approx(1, rel=0.02)
    assert repr(found) in repr(estimated)
    assert error(estimated) < max(1.5 * error(plain), error(plain) + 0.02)
    assert estimated.check().passed


def test_the_error_bars_include_the_estimates(estimated):
    known = solve(record(), estimated.operator)
    assert estimated.total().std > known.total().std


@pytest.mark.parametrize("guess", [1.5, 3])
@pytest.mark.slow
def test_a_guess_that_is_too_high_on_an_open_boundary(disk, guess):
    result = qrm.reconstruct(disk.mesh, qrm.Operator(A=guess), qrm.add_noise(disk.data, 0.02), estimate=["A"])
    assert result.estimates["A"].value == pytest.approx(1, rel=0.03)
    assert disk.error(result) < 0.1


@pytest.mark.slow
def test_diffusivity_and_face_loss_together():
    result = solve(record(c=-1), qrm.Operator(A=1.5, c=-0.4, ambient=ROOM), estimate=["A", "c"])
    assert result.estimates["A"].value == pytest.approx(1, rel=0.03)
    assert result.estimates["c"].value == pytest.approx(-1, rel=0.1)


@pytest.mark.slow
def test_a_current(disk):
    moving = qrm.gallery.gaussians(disk.mesh, qrm.Operator(b=[3, 0]), [((0.25, -0.1), 0.22, 1)], 64, disk.data.times)
    result = qrm.reconstruct(disk.mesh, qrm.Operator(b=[1.2, 0]), qrm.add_noise(moving.data, 0.02), estimate=["b"])
    assert result.estimates["b"].factor == pytest.approx(2.5, rel=0.05)


@pytest.mark.slow
def test_a_robin_coefficient():
    f = "20 + 50*exp(-((x - 1.8)**2 + (y - 0.9)**2) / 0.18)"
    data = qrm.simulate(plates.MESH, qrm.Operator(), f, plates.EDGE, plates.TIMES, walls=qrm.Robin(1, ROOM))
    data = qrm.add_noise(changed(data, flux=None), 0.005, "additive", background=ROOM)
    result = solve(data, walls=qrm.Robin(0.4, ROOM), estimate=["robin"])
    assert result.walls[None].coefficient == pytest.approx(1, rel=0.06)
    assert error(result) < 0.1


@pytest.mark.slow
def test_one_factor_for_each_material():
    halves = plates.MESH.with_subdomains({"west": lambda x: x[0] < 1.5, "east": lambda x: x[0] > 1.5})
    operator = qrm.Operator(A={"west": 0.6, "east": 1.5})
    result = qrm.reconstruct(halves, operator, record(), walls="insulated", estimate=["A:each"])
    assert [result.estimates[f"A:{half}"].value for half in ("west", "east")] == pytest.approx([1, 1], rel=0.05)


def test_a_factor_that_the_record_cannot_tell_gets_no_number():
    with pytest.warns(qrm.ReliabilityWarning, match="no number is reported"):
        result = solve(record(), qrm.Operator(c=-1e-5, ambient=ROOM), estimate=["c"])
    assert np.isnan(result.estimates["c"].factor)


def test_a_guess_of_zero_is_refused():
    with pytest.raises(qrm.InputError, match="zero"):
        solve(record(), estimate=["c"])


@pytest.mark.slow
def test_estimates_are_saved_and_drawn(estimated, tmp_path):
    for name in ("result.npz", "summary.json"):
        estimated.save(tmp_path / name)
    loaded = qrm.load_result(tmp_path / "result.npz")
    assert loaded.estimates == estimated.estimates
    assert loaded.total().std == pytest.approx(estimated.total().std, rel=1e-3)
    assert next(iter(json.loads((tmp_path / "summary.json").read_text()))) == "verdict"
    curve, dots = estimated.plot_profile(tmp_path / "profile.png").axes[0].lines[:2]
    # The likelihood itself bends as the reported curve does, and is lowest within two deviations of it.
    (bend, slope, _), reported = (np.polyfit(line.get_xdata() - 3, line.get_ydata(), 2) for line in (dots, curve))
    assert 0.7 < bend / reported[0] < 2.5
    assert abs(3 - slope / (2 * bend) - estimated.estimates["A"].factor) < 2 * estimated.estimates["A"].std


def test_the_numbers_for_a_report(plain):
    assert within(plain.total(), TOTAL)
    assert plain.total().std < 0.02 * TOTAL
    assert within(plain.centre(), CENTRE)
    assert within(plain.mean(), ROOM + TOTAL / 6)
    assert within(plain.mean("x > 1.8"), ROOM + TOTAL / 2 / 2.4)
    assert within(plain.peak(), ROOM + 50)
    assert plain.peak().position.value == pytest.approx(CENTRE, abs=0.03)


def test_samples_are_seeded_and_follow_the_posterior(plain):
    samples = plain.samples(2000, PROBES[:50], seed=1)
    assert (samples == plain.samples(2000, PROBES[:50], seed=1)).all()
    assert (np.abs(samples.mean(axis=0) - plain.initial(PROBES[:50])) < 0.15 * plain.std(PROBES[:50])).all()
    assert samples.std(axis=0) == pytest.approx(plain.std(PROBES[:50]), rel=0.25)


def test_later_states_are_known_better(plain):
    times = np.array([0, 0.02, 0.2])
    std, miss = plain.std(PROBES, times), plain.state(PROBES, times) - ROOM - spot(PROBES, times)
    assert (np.diff(std.max(axis=0)) < 0).all()
    assert (np.mean(np.abs(miss) < 2 * std, axis=0) > 0.8).all()


@pytest.mark.parametrize("settings", [{"nonnegative": True}, {"prior": "tv"}, {"prior": "tv", "nonnegative": True}])
def test_every_prior_has_error_bars(settings):
    result = solve(record(), **settings)
    truth = spot(PROBES, [0])[:, 0]
    covered = np.abs(result.initial(PROBES) - ROOM - truth) < 2 * result.std(PROBES)
    assert covered[truth > 5].mean() > 0.7
    assert np.linalg.norm(result.std(PROBES)) < 0.6 * np.linalg.norm(truth)


@pytest.mark.slow
def test_a_peak_between_the_vertices_is_printed_and_exported(tmp_path):
    mesh = qrm.domains.rectangle((-1, -1), (1, 1), size=0.4)
    problem = qrm.gallery.gaussians(mesh, qrm.Operator(), [((0, 0), 0.25, 1)], 80, np.linspace(0, 0.4, 121))
    result = qrm.reconstruct(mesh, problem.operator, problem.data, element="argyris", refine=0)
    highest = result.initial(np.random.default_rng(0).uniform(-0.1, 0.1, (2000, 2))).max()
    assert result.initial().max() < 0.85 * highest
    assert result.peak().value == pytest.approx(highest, rel=0.005)
    result.save(tmp_path / "f.vtu")
    assert meshio.read(tmp_path / "f.vtu").point_data["f"].max() > 0.96 * highest


def test_the_total_of_a_source_that_fills_the_body(disk):
    wide = qrm.gallery.gaussians(disk.mesh, disk.operator, [((0, 0), 0.3, 1)], 24, disk.data.times)
    result = qrm.reconstruct(disk.mesh, disk.operator, qrm.add_noise(wide.data, 0.01, "additive"), model="corrected")
    assert result.total().value == pytest.approx(2 * np.pi * 0.3**2, rel=0.04)


@pytest.mark.slow
def test_a_guess_beyond_reach_does_not_pass(disk):
    with pytest.warns(qrm.ReliabilityWarning):
        result = qrm.reconstruct(disk.mesh, qrm.Operator(A=7), qrm.add_noise(disk.data, 0.02), estimate=["A"])
    assert result.verdict == "failed"


@pytest.mark.slow
def test_one_factor_for_each_material_of_a_single_guess():
    halves = plates.MESH.with_subdomains({"west": lambda x: x[0] < 1.5, "east": lambda x: x[0] > 1.5})
    result = qrm.reconstruct(halves, qrm.Operator(A=0.7), record(), walls="insulated", estimate=["A:each"])
    assert [result.estimates[f"A:{half}"].value for half in ("west", "east")] == pytest.approx([1, 1], rel=0.05)


@pytest.mark.slow
def test_many_samples_at_one_point_take_little_memory(plain):
    tracemalloc.start()
    samples = plain.samples(100_000, [CENTRE])
    _, most = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert most < 200e6
    assert samples.shape == (100_000, 1)
    np.testing.assert_allclose(samples[:3], plain.samples(3, [CENTRE, [1, 1]])[:, :1])
    assert np.isnan(plain.samples(2, [CENTRE, [9, 9]], outside="nan")).tolist() == [[False, True]] * 2


def test_settings_name_the_space_that_was_used():
    assert solve(record(), space="reduced").settings["space"] == "full"


@pytest.mark.parametrize("settings", [{}, {"nonnegative": True}])
@pytest.mark.slow
def test_a_plate_that_is_warm_all_over_holds_heat_above_the_ambient(settings):
    walls = qrm.Robin(0.3, ROOM)
    data = qrm.simulate(plates.MESH, qrm.Operator(), ROOM + 40, plates.EDGE, plates.TIMES, walls=walls)
    data = qrm.add_noise(changed(data, flux=None), 0.001, "additive", background=ROOM)
    result = solve(data, walls=walls, **settings)
    assert result.settings["background"] == pytest.approx(ROOM)
    assert result.total().value == pytest.approx(40 * 6, rel=0.01)
    assert 0 < result.total().std < 2
    assert result.state([CENTRE], 0) == pytest.approx(ROOM + 40, abs=0.3)
