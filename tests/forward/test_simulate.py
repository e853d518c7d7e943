import numpy as np
import pytest
from scipy import special

import fem_qrm as qrm
from fem_qrm import domains, gallery

SQUARE, TIMES = domains.rectangle((-1, -1), (1, 1), size=0.25), np.linspace(0, 0.3, 61)


def assert_close(simulated, value, flux, tolerance=1e-3, start=0):
    for found, exact in ((simulated.value, value), (simulated.flux, flux)):
        assert np.abs(found - exact)[:, start:].max() <= tolerance * np.abs(exact).max() + 1e-12


@pytest.mark.slow
def test_whole_plane_with_anisotropy_drift_and_growth():
    problem = gallery.problem("ellipse")
    exact = problem.data
    assert_close(
        qrm.simulate(problem.mesh, problem.operator, problem.truth, exact.points, exact.times),
        exact.value,
        exact.flux,
        1e-4,
    )


@pytest.mark.slow
def test_whole_space(ball):
    exact = ball.data
    simulated = qrm.simulate(ball.mesh, ball.operator, ball.truth, exact.points, exact.times[:20])
    assert_close(simulated, exact.value[:, :20], exact.flux[:, :20])


def test_whole_plane_with_a_sharp_edge():
    times = TIMES[1:]
    simulated = qrm.simulate(
        SQUARE, qrm.Operator(), "abs(x) < 0.43 and abs(y) < 0.31", [[1, 0.2]], times, tolerance=2e-3
    )
    width = 2 * np.sqrt(times)
    across = (special.erf(0.51 / width) - special.erf(-0.11 / width)) / 2
    along = (special.erf(1.43 / width) - special.erf(0.57 / width)) / 2
    slope = (np.exp(-((1.43 / width) ** 2)) - np.exp(-((0.57 / width) ** 2))) / width / np.sqrt(np.pi)
    assert_close(simulated, [along * across], [slope * across], 4e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wall", "k"), [("insulated", np.pi), (qrm.Robin(2 * 1.1 * np.tan(1.1), 5.0), 1.1), (qrm.Fixed(5.0), np.pi / 2)]
)
def test_walls_against_a_decaying_mode(wall, k):
    simulated = qrm.simulate(SQUARE, qrm.Operator(A=2.0), f"5 + cos({k}*x) * cos({k}*y)", 24, TIMES / 4, walls=wall)
    along, decay = np.cos(k * np.abs(simulated.points).min(axis=1)), np.exp(-(k**2) * TIMES)
    value, flux = np.outer(along * np.cos(k), decay), np.outer(-2 * k * np.sin(k) * along, decay)
    assert_close(qrm.CauchyData(simulated.points, TIMES, simulated.value - 5, simulated.flux), value, flux, start=1)


@pytest.mark.slow
def test_the_two_simulators_agree_on_variable_coefficients():
    # With source and coefficients mirrored in the side x = 1, no flux crosses it. The other sides are not felt yet.
    operator = qrm.Operator(A=[["1 + 0.3*cos(x - 1)", 0], [0, "0.8 + 0.2*sin(y)"]], b=["sin(x - 1)", 0.7], c="sin(2*y)")
    f = "exp(-((x - 0.6)**2 + y**2) / 0.08) + exp(-((x - 1.4)**2 + y**2) / 0.08)"
    free, walled = (
        qrm.simulate(SQUARE, operator, f, [[1, 0.1], [1, -0.2]], TIMES / 10, walls=walls)
        for walls in (None, "insulated")
    )
    np.testing.assert_allclose(walled.value, free.value, rtol=2e-3)


@pytest.mark.slow
def test_an_unreachable_tolerance_is_reported():
    with pytest.warns(qrm.ReliabilityWarning, match="above the tolerance"):
        qrm.simulate(domains.interval(), qrm.Operator(), "x > 0.777", [1.0], TIMES, walls="insulated", tolerance=1e-9)


def test_normals_follow_curved_cells():
    mesh = domains.ellipse(2, 1, size=0.6, curved=True)
    points = qrm.boundary_points(mesh, 30)
    normals = points / [4, 1] / np.linalg.norm(points / [4, 1], axis=1, keepdims=True)
    exact = gallery.gaussians(mesh, qrm.Operator(), [((0.5, 0), 0.3, 1)], points, TIMES, normals=normals)
    assert_close(
        qrm.simulate(mesh, exact.operator, exact.truth, points, TIMES), exact.data.value, exact.data.flux, 0.01
    )


def test_sensors_spread_evenly_over_a_tag():
    points = qrm.boundary_points(SQUARE, 4, "top")
    np.testing.assert_allclose(points[np.argsort(points[:, 0])], [[x, 1] for x in (-0.75, -0.25, 0.25, 0.75)])
