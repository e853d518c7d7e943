"""Histories as they are asked for, drawn, saved and read back."""

import csv
import json
import pickle

import numpy as np
import pytest
import slabs
from helpers import ROOT
from histories import FLUX, OPERATOR, SLAB, TIMES, UNKNOWN, triangle_log

import fem_qrm as qrm
from fem_qrm.cli.main import main

PROBLEM = """
mesh = { interval = [0, 1] }
data = "log.csv"
operator = { A = 1 }
walls = { left = { flux = "unknown" }, right = "insulated" }
settings = { initial = 0 }
"""


@pytest.fixture(scope="module")
def result():
    return qrm.reconstruct(SLAB, OPERATOR, triangle_log(), walls=FLUX, initial=0)


def columns(path):
    with open(path, encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    return dict(zip(header, np.array(rows, dtype=float).T, strict=True))


def test_the_table_has_each_quantity_with_its_deviation(result, tmp_path):
    result.histories.save(tmp_path / "found.csv", ambient=2)
    table, flux = columns(tmp_path / "found.csv"), result.histories["left"]
    assert list(table)[1::2] == ["flux at left", "value at left", "h at left"]
    np.testing.assert_array_equal(table["std of flux at left"], flux.std(table["t"]))
    assert table["h at left"] == pytest.approx(flux(table["t"]) / (2 - flux.value(table["t"])))


def test_a_saved_result_keeps_its_histories_and_can_be_checked(result, tmp_path):
    result.save(tmp_path / "result.npz")
    own = result.histories["left"]
    for back in (qrm.load_result(tmp_path / "result.npz"), pickle.loads(pickle.dumps(result))):
        flux = back.histories["left"]
        np.testing.assert_array_equal([flux(TIMES), flux.value.std(TIMES)], [own(TIMES), own.value.std(TIMES)])
        assert (str(back), flux.integral().std) == (str(result), own.integral().std)
        assert back.check(OPERATOR, triangle_log()).passed
        assert not back.check(qrm.Operator(A=2), triangle_log()).passed


def test_histories_of_version_4():
    flux = qrm.load_result(ROOT / "tests" / "fixtures" / "result-histories-v4.npz").histories["left"]
    found = [flux(0.5), flux.std(0.5), flux.value(1.0), flux.integral().std, flux.transfer_coefficient(2).std(0.5)]
    np.testing.assert_allclose(found, [0.50002822, 0.014468831, 0.42759335, 0.0077997749, 0.0086818668], rtol=1e-6)


def test_a_saved_history_whose_parts_do_not_fit_is_refused(result, tmp_path):
    result.save(tmp_path / "result.npz")
    arrays = dict(np.load(tmp_path / "result.npz"))
    np.savez(tmp_path / "cut.npz", **arrays | {"history_0_flux_std": arrays["history_0_flux_std"][:, :5]})
    with pytest.raises(qrm.InputError, match="cut.npz"):
        qrm.load_result(tmp_path / "cut.npz")


def test_the_band_is_two_deviations(result):
    flux = result.histories["left"]
    axes = flux.plot().axes[0]
    t, band = axes.collections[0].get_paths()[0].vertices.T
    assert np.abs(band - flux(t)) == pytest.approx(2 * flux.std(t))
    assert [axes.get_title() for axes in result.plot().axes] == ["Flux inwards at left", "Value at left"]
    assert flux.transfer_coefficient(2).plot().axes[1].get_xlabel() == "value at the surface"


def test_a_tag_stays_text(tmp_path):
    tag = "=1+$\\oops$"
    rod = SLAB.with_boundaries({tag: lambda x: x[0] == 0})
    walls = {tag: qrm.Neumann(UNKNOWN), "right": "insulated"}
    histories = qrm.reconstruct(rod, OPERATOR, triangle_log([1.0]), walls=walls, initial=0).histories
    histories.save(tmp_path / "found.png")
    histories.save(tmp_path / "found.csv")
    assert list(columns(tmp_path / "found.csv"))[1] == f"flux at {tag}"


@pytest.mark.parametrize(
    ("ask", "match"),
    [
        (lambda found: found.histories["lefft"], "'left'"),
        (lambda found: found.histories["left"](2.0), "from 0 to 1.6"),
        (lambda found: found.histories["left"](0.5, [[0.0]]), "along_wall"),
        (lambda found: found.histories["left"].integral(1, 0.5), "Swap"),
        (lambda found: found.histories.save("found.vtu"), "csv"),
        (lambda found: found.samples(3), "initial= gave"),
    ],
)
def test_what_a_history_cannot_tell_is_refused(result, ask, match):
    with pytest.raises(qrm.InputError, match=match):
        ask(result)


def test_the_histories_are_a_mapping(result, default_result):
    assert ("left" in result.histories, result.histories.get("right"), len(default_result.histories)) == (True, None, 0)


@pytest.mark.slow
def test_a_problem_file_seeks_a_history(tmp_path):
    triangle_log().save(tmp_path / "log.csv")
    (tmp_path / "slab.toml").write_text(PROBLEM + "output = { ambient = 2 }")
    assert main(["check", str(tmp_path / "slab.toml")]) == 0
    assert main(["solve", "--strict", str(tmp_path / "slab.toml")]) == 0
    table = columns(tmp_path / "slab-histories.csv")
    assert table["flux at left"] == pytest.approx(slabs.triangle(table["t"]), abs=0.02)
    assert "h at left" in table
    assert (tmp_path / "slab-histories.png").exists()
    flux = json.loads((tmp_path / "slab-result.json").read_text())["histories"]["left"]["flux"]
    found = flux["integral"]["value"], flux["extreme"]["value"], flux["extreme_at"]
    assert found == pytest.approx((0.36, 0.6, 0.6), rel=0.03)


def test_a_problem_file_that_asks_for_histories_needs_an_unknown(tmp_path, capsys):
    triangle_log().save(tmp_path / "log.csv")
    (tmp_path / "slab.toml").write_text(PROBLEM.replace('"unknown"', "0") + 'output = { histories = "h.csv" }')
    assert main(["solve", str(tmp_path / "slab.toml")]) == 2
    assert "none is sought" in capsys.readouterr().err
