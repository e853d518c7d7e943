"""A peak that the record cannot resolve is called a lower bound."""

import json
import warnings

import numpy as np
import plates
import pytest
from rods import CELLS, record, rise, solve, spot

import fem_qrm as qrm

FEW = np.array([0.0, 0.1, 0.8, 1.0])


def test_a_narrow_spot_is_a_lower_bound_wherever_it_is_reported(tmp_path):
    with (
        pytest.warns(qrm.ReliabilityWarning, match="mostly the prior's guess"),
        pytest.warns(qrm.ReliabilityWarning, match="only a lower bound"),
    ):
        result = solve(record(rise(f=5 * spot(CELLS, 0.015), sensors=FEW), FEW, noise=0.05))
    top = result.peak()
    assert top.value + 2 * top.std < 170
    assert top.resolution == pytest.approx(
        2.355 * result.total().value / (top.value - 20) / np.sqrt(2 * np.pi), rel=0.3
    )
    assert result.total().value == pytest.approx(150 * 0.015 * np.sqrt(2 * np.pi), rel=0.05)
    result.save(tmp_path / "a.npz")
    qrm.load_result(tmp_path / "a.npz").save(tmp_path / "a.json")
    summary = json.loads((tmp_path / "a.json").read_text())
    assert summary["f"]["resolution"] == top.resolution
    assert "or beyond" in summary["finding"]


@pytest.mark.filterwarnings("ignore::fem_qrm.ReliabilityWarning")
def test_under_one_prior_a_narrow_spot_stands_three_deviations_above_its_lower_bound():
    data = record(rise(f=5 * spot(CELLS, 0.015), sensors=FEW), FEW, noise=0.05)
    mixed = solve(data)
    top = solve(data, epsilon=mixed.settings["epsilon"]).peak()
    assert top.value + 3 * top.std < 170 and top.resolution
    assert mixed.peak().interval()[1] > top.interval()[1]


def test_a_resolved_spot_is_not():
    top = solve(record(rise())).peak()
    assert top.resolution is None
    assert top.value == pytest.approx(50, abs=1)


@pytest.mark.slow
def test_the_papers_model_does_not_pass_a_narrow_spot_near_the_boundary(disk):
    narrow = qrm.gallery.gaussians(disk.mesh, disk.operator, [((0.5, 0.1), 0.08, 1)], 64, disk.data.times)
    with pytest.warns(qrm.ReliabilityWarning):
        assert qrm.reconstruct(disk.mesh, disk.operator, qrm.add_noise(narrow.data, 0.003)).verdict == "failed"


def test_total_variation_keeps_the_total_that_the_record_fixes():
    amount = plates.solve(plates.record(), prior="tv").total()
    assert amount.std < 0.01 * plates.TOTAL
    assert amount.value == pytest.approx(plates.TOTAL, abs=2 * amount.std)


def test_a_late_log_that_cannot_rule_out_a_narrower_spot_says_so():
    data = record(rise(f=10 * spot(CELLS, 0.01)))
    late = qrm.CauchyData(data.points, data.times[9:], data.value[:, 9:])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qrm.ReliabilityWarning)
        top = solve(late, start=0).peak()
    assert top.value + 3 * top.std < 320
    assert top.resolution > 2.355 * 0.01


def test_edges_that_the_record_cannot_rule_out_widen_the_error_bars():
    top = 30 * np.exp(-(((CELLS - 0.45) / 0.13) ** 4))
    data = record(rise(f=top, sensors=FEW), FEW, noise=0.05)
    result = solve(data, check=False)
    # The likeliest size of the fine field alone would leave the edges 2.3 deviations off.
    assert np.abs((result.initial(CELLS) - 20 - top) / result.std(CELLS))[top > 3].max() < 2.05
