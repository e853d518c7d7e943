"""Sensors anywhere, at any times, and an instant of the user's choice. Every record is in closed form."""

from dataclasses import replace

import meshio
import numpy as np
import plates
import pytest
from helpers import changed, relative
from plates import EDGE, ROOM, SIZE, TIMES, error, record, solve, spot

import fem_qrm as qrm

INSIDE = np.stack(np.meshgrid(np.linspace(0.3, 2.7, 6), np.linspace(0.3, 1.7, 4)), axis=-1).reshape(-1, 2)


def pixels(count):
    return np.stack(np.meshgrid(*[(np.arange(count) + 0.5) / count] * 2), axis=-1).reshape(-1, 2) * SIZE


@pytest.mark.slow
def test_inner_sensors_beat_those_on_the_edge_and_choose_the_model():
    inner, edge = solve(record(np.vstack([EDGE, INSIDE]))), solve(record())
    assert error(inner) < min(0.03, error(edge))
    assert inner.settings["model"] == "corrected"
    assert "corrected model was used" in " ".join(inner.notes)
    assert inner.verdict == edge.verdict == "passed"
    assert inner.check().passed


def test_inner_sensors_with_an_unknown_boundary():
    result = qrm.reconstruct(plates.MESH, qrm.Operator(), record(np.vstack([EDGE, INSIDE])))
    assert error(result) < 0.08
    assert "inside the body" in " ".join(result.notes)


@pytest.mark.slow
def test_sensors_inside_a_ball(ball):
    wells = np.random.default_rng(0).uniform(-0.55, 0.55, (60, 3))
    covariance = 0.28**2 + 2 * ball.data.times[:, None] * [1.2, 1.0, 0.8]
    offset = wells[:, None] - [0.2, 0.1, -0.15] + ball.data.times[:, None] * [0, 0.4, 0]
    value = 0.28**3 / np.sqrt(covariance.prod(axis=1)) * np.exp(-(offset**2 / covariance).sum(axis=2) / 2)
    data = qrm.add_noise(qrm.CauchyData(wells, ball.data.times, value), 0.002, "additive")
    assert ball.error(qrm.reconstruct(ball.mesh, ball.operator, data, background=0)) < 0.12


def test_points_outside_are_refused_with_the_hint_about_units():
    with pytest.raises(qrm.InputError, match=r"unit|mm"):
        solve(changed(record(INSIDE), points=1000 * INSIDE))


def test_the_papers_model_names_the_remedy_for_inner_sensors():
    with pytest.raises(qrm.InputError, match="model='corrected'"):
        qrm.reconstruct(plates.MESH, qrm.Operator(), record(INSIDE), model="qrm")


@pytest.mark.slow
def test_a_camera_of_ten_thousand_pixels():
    assert error(solve(record(pixels(100), np.linspace(0.05, 0.3, 11), noise=0.3), background=ROOM)) < 0.06


@pytest.mark.slow
def test_a_single_late_frame():
    assert error(solve(record(pixels(30), np.array([0.05])))) < 0.08


def test_a_record_that_starts_late_on_another_clock():
    late = record(times=TIMES[20:])
    result = solve(changed(late, times=late.times + 1000), start=1000)
    assert error(result) < 0.12
    assert result.start == 1000
    assert "t = 1000" in repr(result)
    assert relative(result.state(EDGE, 1000.3) - ROOM, spot(EDGE, [0.3])[:, 0]) < 0.01
    assert result.check().passed


def test_a_start_within_the_record():
    assert error(solve(record(), start=0.05), t=0.05) < 0.06


def test_each_sensor_at_its_own_times():
    data = record(times=np.linspace(0, 0.6, 361))
    is_read = (np.arange(361) + np.arange(len(EDGE))[:, None]) % 3 == 0
    assert error(solve(changed(data, value=np.where(is_read, data.value, np.nan)))) < 0.08


@pytest.mark.slow
def test_lagging_sensors():
    data = record(lag=0.031)
    result = solve(data, lag=0.031)
    assert error(result) < 0.08 < 0.3 < error(solve(data, check=False))
    assert result.check().passed


@pytest.mark.slow
def test_simulate_reads_inner_sensors_late_and_with_lag():
    f = f"50*exp(-((x - 1.8)**2 + (y - 0.9)**2) / {2 * plates.WIDTH**2})"
    data = qrm.simulate(plates.MESH, qrm.Operator(), f, INSIDE, 5 + TIMES, walls="insulated", start=5, lag=0.031)
    assert relative(data.value, spot(INSIDE, TIMES, lag=0.031)) < 3e-3
    assert np.isnan(data.flux).all()


def test_support_holds_f_at_the_background_elsewhere():
    result = solve(record(), support="x > 0.8")
    assert result.initial([[0.3, 1.0], [0.6, 0.2]]) == pytest.approx(result.settings["background"], abs=1e-9)
    assert error(result) < 0.08


@pytest.mark.slow
def test_kept_weights_serve_a_like_record_and_not_an_unlike_one():
    solver = qrm.Solver(plates.MESH, qrm.Operator(), record(), walls="insulated", keep_weights=True)
    first, like = solver.solve(), solver.solve(record(seed=1))
    assert like.settings["epsilon"] == first.settings["epsilon"]
    assert error(like) < 0.08
    elsewhere = solver.solve(record(centre=(0.9, 1.0)))
    assert elsewhere.peak().position.value == pytest.approx([0.9, 1.0], abs=0.06)


def test_sensors_with_z_0_on_a_flat_mesh(disk):
    flat = qrm.add_noise(disk.data, 0.05)
    solid = replace(flat, points=np.pad(flat.points, ((0, 0), (0, 1))))
    solver = qrm.Solver(disk.mesh, disk.operator, solid)
    assert np.array_equal(solver.solve(solid).initial(), qrm.reconstruct(disk.mesh, disk.operator, flat).initial())
    assert solver.solve().check(data=solid).passed
    with pytest.raises(qrm.InputError, match="do not lie in its plane"):
        qrm.reconstruct(disk.mesh, disk.operator, replace(solid, points=solid.points + [0, 0, 0.1]))


def test_sensors_keep_the_coordinates_that_the_mesh_keeps():
    square = qrm.domains.rectangle(size=0.2)
    upright = meshio.Mesh(np.insert(square.p.T, 1, 7.0, axis=1), [("triangle", square.t.T)])
    for mesh, points, kept in (
        (upright, [[0.25, 7, 1]], [[0.25, 1]]),
        (qrm.domains.interval(0, 1), [[0, 0.25]], [[0.25]]),
    ):
        data = qrm.simulate(mesh, qrm.Operator(), "cos(pi*x)", points, [0, 0.1], walls="insulated")
        assert data.points.tolist() == kept
