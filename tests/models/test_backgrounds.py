"""The level that a source stands on: stated, named by the walls, or found."""

import numpy as np
import plates
import pytest
from helpers import changed, relative
from plates import CENTRE, EDGE, PROBES, ROOM, SIZE, TIMES, TOTAL, error, record, solve

import fem_qrm as qrm


@pytest.mark.slow
def test_a_hot_spot_in_a_plate_that_is_colder_than_its_ambient_stays_the_peak():
    walls, f = qrm.Robin(0.2, ROOM + 60), "20 + 50*exp(-((x - 1.8)**2 + (y - 0.9)**2) / 0.18)"
    data = qrm.simulate(plates.MESH, qrm.Operator(), f, EDGE, TIMES, walls=walls)
    result = solve(qrm.add_noise(changed(data, flux=None), 0.001, "additive", background=ROOM), walls=walls)
    assert result.peak().position.value == pytest.approx(CENTRE, abs=0.05)
    assert result.total().value == pytest.approx(TOTAL, rel=0.03)


def test_a_stated_background_far_below_the_whole_plate():
    result = solve(record(), background=0)
    assert result.settings["background"] == pytest.approx(0, abs=1e-9)
    assert result.total().value == pytest.approx(TOTAL + ROOM * SIZE.prod(), rel=0.01)
    assert error(result) < 0.08


def test_positivity_accepts_a_field_with_no_flat_part():
    k = np.pi / SIZE

    def field(x, times):
        return ROOM + 5 * np.cos(k * x) @ np.exp(-np.outer(k**2, times))

    points = np.vstack([EDGE, PROBES[:20]])
    result = solve(
        qrm.add_noise(qrm.CauchyData(points, TIMES, field(points, TIMES)), 0.001, "additive"), nonnegative=True
    )
    assert relative(result.initial(PROBES) - ROOM, field(PROBES, [0])[:, 0] - ROOM) < 0.1


@pytest.mark.slow
def test_kept_weights_do_not_serve_a_much_weaker_record():
    solver = qrm.Solver(plates.MESH, qrm.Operator(), record(), walls="insulated", keep_weights=True)
    solver.solve()
    elsewhere = record(centre=(0.9, 1.0))
    weak = solver.solve(changed(elsewhere, value=ROOM + 0.002 * (elsewhere.value - ROOM)))
    assert weak.peak().position.value == pytest.approx([0.9, 1.0], abs=0.06)
