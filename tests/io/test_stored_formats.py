"""What users stored must open in every later release. Never rewrite a fixture: add one for each new version."""

import json
import pickle
import shutil

import numpy as np
import pytest
from helpers import ROOT, changed
from hypothesis import given
from hypothesis import strategies as st

import fem_qrm as qrm
from fem_qrm.cli.main import main

FIXTURES = ROOT / "tests" / "fixtures"
PROBES = np.random.default_rng(0).uniform(-0.6, 0.6, (50, 2))


@pytest.mark.parametrize("name", ["record.npz", "record.csv"])
def test_records_survive_saving(disk, tmp_path, name):
    data = changed(disk.data, flux=np.where(disk.data.flux < -0.1, np.nan, disk.data.flux))
    data.save(tmp_path / name)
    back = qrm.read_data(tmp_path / name)
    for array in ("points", "times", "value", "flux"):
        np.testing.assert_array_equal(getattr(back, array), getattr(data, array))


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings", [{"element": "p2"}, {"element": "morley"}, {"element": "argyris"}, {"model": "corrected"}]
)
def test_results_survive_saving(disk, tmp_path, settings):
    result = qrm.reconstruct(qrm.domains.disk(size=0.3, curved=True), disk.operator, disk.data, **settings)
    result.save(tmp_path / "result.npz")
    back = qrm.load_result(tmp_path / "result.npz")
    np.testing.assert_allclose(back.state(PROBES, [0, 0.05]), result.state(PROBES, [0, 0.05]), atol=1e-12)
    assert (str(back), list(back.mesh.boundaries)) == (str(result), list(result.mesh.boundaries))
    with pytest.raises(qrm.InputError, match="Pass them"):
        back.check()
    assert back.check(disk.operator, disk.data).misfit == pytest.approx(result.check().misfit)


def test_record_of_version_1():
    data = qrm.read_data(FIXTURES / "data-v1.npz")
    assert (data.names, data.points.tolist(), data.times.tolist()) == (("a", "b"), [[0, 1], [2, 3]], [0, 0.5, 1])
    np.testing.assert_array_equal([data.value, data.flux], [[[1, 2, 3], [4, np.nan, 6]], [[0, -1, -2], [0, -3, -4]]])


@pytest.mark.parametrize("name", ["corrected", "argyris", "morley"])
def test_results_of_version_1(name):
    expected = json.loads((FIXTURES / "results-v1.json").read_text())
    result = qrm.load_result(FIXTURES / f"result-{name}-v1.npz")
    np.testing.assert_allclose(result.state(expected["points"], expected["times"]), expected[name], rtol=1e-9)
    if name == "corrected":
        np.testing.assert_allclose(result.std(expected["points"]), expected["std"], rtol=1e-9)


def test_problem_file_of_version_1(tmp_path):
    main(["init", str(tmp_path)])
    shutil.copy(FIXTURES / "problem-v1.toml", tmp_path)
    assert main(["solve", str(tmp_path / "problem-v1.toml")]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["format_version"], summary["settings"]["n_modes"]) == (1, 16)
    assert summary["f"]["max"] == pytest.approx(353.15, abs=5)


def test_newer_and_mistaken_files_are_refused(tmp_path):
    np.savez(tmp_path / "new.npz", **dict(np.load(FIXTURES / "data-v1.npz")) | {"format_version": 2})
    with pytest.raises(qrm.InputError, match="Upgrade"):
        qrm.read_data(tmp_path / "new.npz")
    with pytest.raises(qrm.InputError, match="read_data"):
        qrm.load_result(FIXTURES / "data-v1.npz")


def test_result_of_version_2():
    expected = json.loads((FIXTURES / "result-v2.json").read_text())
    result, points = qrm.load_result(FIXTURES / "result-corrected-v2.npz"), expected["points"]
    np.testing.assert_allclose(result.state(points, expected["times"]), expected["state"], rtol=1e-9)
    np.testing.assert_allclose(result.std(points), expected["std"], rtol=1e-9)
    np.testing.assert_allclose(result.samples(2, points), expected["samples"], rtol=1e-6)
    assert (result.verdict, result.start, result.estimates["A"].factor) == ("unchecked", 5, expected["A"])


def test_result_of_version_3():
    result = qrm.load_result(FIXTURES / "result-sphere-v3.npz")
    found = [result.total().value, result.total().std, result.mean().value, *result.state([0, 0.02], 20)]
    np.testing.assert_allclose(found, [4291.784774, 83.34368878, 22.17170058, 27.0105615, 24.61614028], rtol=1e-8)
    assert result.settings["release"].times.tolist() == [0, 4, 10]


def test_result_of_version_4():
    result = qrm.load_result(FIXTURES / "result-doubts-v4.npz")
    total, start = result.total(), result.estimates["start"]
    found = [total.value, total.std, *total.interval(), total.doubts["gain"], result.log_evidence]
    np.testing.assert_allclose(found, [1.2182997, 0.0899249, 1.006747, 1.4045222, 0.0085505, 357.6743472], rtol=1e-5)
    np.testing.assert_allclose(result.samples(2, [0.4])[:, 0], [24.699533, 26.568873], rtol=1e-6)
    assert result.peak().interval() == pytest.approx((23.609492, 28.014587))
    assert (list(total.doubts), start.value, start.std) == (["record", "start", "A", "gain"], 0, 0.0005)


AWKWARD = st.sampled_from([0.0, 20.5, -9999, 32767, -300, 1e30, 1 / 3, np.nan])


@pytest.mark.filterwarnings("ignore::fem_qrm.Note")
@given(
    st.lists(st.sampled_from([0, 0.5, 0.5 + 1e-16, 4e6]), min_size=1, max_size=3),
    st.sampled_from([[0, 1, 2, 3], [940, 950, 1000, 1010], [45429.5, 45430, 45431, 45432], 1.7e12 + np.arange(4)]),
    st.lists(AWKWARD, min_size=12, max_size=12),
    st.sampled_from([{}, {"flux": "W/m^2"}]),
)
def test_any_record_reads_back_from_its_csv(tmp_path_factory, points, times, samples, units):
    value = np.reshape(samples, (3, 4))[: len(points)]
    data = qrm.CauchyData(points, times, value, np.ones(value.shape), units=units)
    path = tmp_path_factory.mktemp("saved") / "record.csv"
    data.save(path)
    back = qrm.read_data(path)
    for array in ("points", "times", "value", "flux"):
        np.testing.assert_array_equal(getattr(back, array), getattr(data, array))
    assert back.units == units


def test_an_ordinary_record_is_saved_as_a_plain_table(disk, tmp_path):
    disk.data.save(tmp_path / "record.csv")
    assert (tmp_path / "record.csv").read_text().partition("\n")[0] == "x,y,t,value,flux"


def test_record_with_numbered_sensors():
    data = qrm.read_data(FIXTURES / "data-numbered-v1.csv")
    assert (data.points.tolist(), data.value.tolist()) == ([[0.5], [0.5]], [[1, -9999], [3, 4]])


def test_a_result_comes_back_from_a_pickle_with_its_lambdas(disk):
    result = qrm.reconstruct(disk.mesh, qrm.Operator(A=lambda x, y: 1 + 0 * x), disk.data)
    back = pickle.loads(pickle.dumps(result))
    np.testing.assert_array_equal(back.state(PROBES, 0.05), result.state(PROBES, 0.05))
    assert back.check().misfit == pytest.approx(result.check().misfit)


def test_a_stored_result_still_forecasts_and_reports(tmp_path):
    """It is of 20 + cos(pi x) in an insulated rod, with a function of position for A and a heater from t = 0.2 on."""
    result = qrm.load_result(FIXTURES / "result-forecast-v4.npz")
    x = np.linspace(0, 1, 5)
    for t in (0.05, 0.3):
        truth = 20 + np.cos(np.pi * x) * np.exp(-(np.pi**2) * t) + 10 * max(t - 0.2, 0)
        assert (np.abs(result.state(x, t) - truth) < 3 * result.std(x, t)).all()
        assert result.std(x, t).max() < 0.005
    result.save(tmp_path / "report.html")
    assert "Heating" in (tmp_path / "report.html").read_text(encoding="utf-8")
