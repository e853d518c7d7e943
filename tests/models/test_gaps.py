"""A missing sample is missing: it is never held, bridged or borrowed from another record."""

import numpy as np
import plates
import pytest
from helpers import changed
from plates import SIZE, TIMES, error, record, solve

import fem_qrm as qrm

MANY = qrm.boundary_points(plates.MESH, 120)


def without(data, missing):
    return changed(data, value=np.where(missing, np.nan, data.value))


def every_other(count, moments):
    return (np.arange(count)[:, None] % 2 == 0) & moments


@pytest.mark.parametrize(
    "moments",
    [TIMES > 0.3, TIMES > 0.51, TIMES < 0.1, np.abs(TIMES - 0.2) < 0.12],
    ids=["stop halfway", "stop late", "start late", "drop out"],
)
@pytest.mark.slow
def test_half_the_sensors_miss_part_of_the_record(moments):
    result = solve(without(record(MANY), every_other(120, moments)))
    assert error(result) < 0.02
    assert result.misfits["noise"] == pytest.approx(1, abs=0.1)
    assert not result.noise.keys() & {"offset", "gain", "correlated"}


@pytest.mark.parametrize("first_has_gaps", [False, True])
@pytest.mark.slow
def test_a_solver_takes_each_record_with_its_own_gaps(first_has_gaps):
    whole = record(MANY)
    records = [whole, without(whole, every_other(120, TIMES > 0.15))]
    first, later = records[::-1] if first_has_gaps else records
    solver = qrm.Solver(plates.MESH, qrm.Operator(), first, walls="insulated")
    result, alone = solver.solve(later), solve(later)
    assert error(result) < 0.02
    np.testing.assert_allclose(result.initial(), alone.initial(), atol=1e-6)


@pytest.mark.slow
def test_a_camera_that_loses_pixels_at_random():
    pixels = np.stack(np.meshgrid(*[(np.arange(50) + 0.5) / 50] * 2), axis=-1).reshape(-1, 2) * SIZE
    data = record(pixels, np.linspace(0.02, 0.2, 12))
    result = solve(without(data, np.random.default_rng(0).random(data.value.shape) < 0.2))
    assert error(result) < 0.02
    assert result.misfits["noise"] == pytest.approx(1, abs=0.15)


def test_flux_sensors_that_stop_on_an_open_boundary(disk):
    data = qrm.add_noise(disk.data, 0.01)
    data = changed(data, flux=np.where(every_other(64, data.times > 0.1), np.nan, data.flux))
    assert disk.error(qrm.reconstruct(disk.mesh, disk.operator, data, model="corrected")) < 0.03
