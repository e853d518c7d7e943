"""The report, the probes' table, and the series over time."""

import base64
import datetime
import io
import re
from html.parser import HTMLParser

import h5py
import numpy as np
import pandas as pd
import plates
import pytest
import rods
from helpers import ROOT
from PIL import Image

import fem_qrm as qrm
from fem_qrm.cli.main import main

MARKUP = '<script>alert("x")</script> {{ 7*7 }} $\\frac$ &amp;'


class Page(HTMLParser):
    """A report as a browser would take it apart."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.rows, self.text = set(), [], [], ""
        self._is_in_cell = False
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [link for name, link in attributes if name in ("src", "href")]
        if tag == "tr":
            self.rows.append([])
        if tag in ("td", "th"):
            self.rows[-1].append("")
            self._is_in_cell = True

    def handle_endtag(self, tag):
        self._is_in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self.text += data
        if self._is_in_cell:
            self.rows[-1][-1] += data.replace("\N{NO-BREAK SPACE}", " ")

    def row(self, name):
        return next(row[1:] for row in self.rows if row[0] == name)


def report(result, tmp_path, **options):
    result.save(tmp_path / "report.html", **options)
    return Page(tmp_path / "report.html")


def named(data, names):
    units = {"length": "m", "time": "s", "value": "°C"}
    return qrm.CauchyData(data.points, data.times, data.value, names=names, units=units)


@pytest.fixture(scope="module")
def rod():
    names = [MARKUP, *(f"TC{number}" for number in range(2, 9))]
    return rods.solve(named(rods.record(rods.rise()), names), qrm.Operator(A=1.2), estimate=["A"])


@pytest.fixture(scope="module")
def page(rod, tmp_path_factory):
    return report(rod, tmp_path_factory.mktemp("report"), probes={MARKUP: 0.42}, times=[0.0, 0.08, 0.24])


def test_the_page_needs_nothing_else(page):
    assert len(page.links) == 5
    for link in page.links:
        kind, _, content = link.partition(",")
        assert kind == "data:image/png;base64"
        assert Image.open(io.BytesIO(base64.b64decode(content))).width > 1000


def test_users_text_stays_text(page):
    assert not page.tags & {"script", "link", "a", "iframe"}
    assert page.row(MARKUP)[1] == "150"
    assert any(row[0] == f"{MARKUP} (0.42)" for row in page.rows)


def test_the_page_gives_the_results_own_numbers(rod, page):
    assert page.text.index("Passed") < page.text.index("the peak was") < page.text.index("model=corrected")
    value, std = map(float, page.row("Peak")[0].split(" ± "))
    assert (value, std) == pytest.approx((rod.peak().value, rod.peak().std), abs=0.06)
    assert page.row("A")[0] == "1.2" and float(page.row("A")[1].split()[0]) == pytest.approx(1, abs=0.03)
    assert page.row("Whole boundary") == ["insulated"] and page.row("Diffusivity A") == ["1.2"]
    assert "150 times from 0 to 0.08 s" in page.text and f"fem_qrm {qrm.__version__}" in page.text


def test_each_residual_is_the_noise_that_was_added(page):
    for number in range(2, 9):
        _, count, mean, size = page.row(f"TC{number}")
        assert (int(count), float(mean), float(size)) == pytest.approx((150, 0, 0.1), abs=0.025)


@pytest.mark.slow
def test_a_saved_result_gives_the_same_report(rod, page, tmp_path):
    rod.save(tmp_path / "result.npz")
    again = report(qrm.load_result(tmp_path / "result.npz"), tmp_path, probes={MARKUP: 0.42}, times=[0.0, 0.08, 0.24])
    probe = f"{MARKUP} (0.42)"
    assert [row for row in again.rows if row[0] != probe] == [row for row in page.rows if row[0] != probe]
    # Within the window, a saved deviation is that of a smaller ensemble.
    saved, live = (np.array([cell.split()[0:3:2] for cell in one.row(probe)], dtype=float) for one in (again, page))
    np.testing.assert_allclose(saved[:, 0], live[:, 0], atol=1e-3)
    np.testing.assert_allclose(saved[:, 1], live[:, 1], rtol=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["corrected-v1", "argyris-v1", "line-v3", "partial-v3", "histories-v4", "contact-v4"])
def test_results_of_earlier_releases_give_a_report_and_a_series(name, tmp_path):
    result = qrm.load_result(ROOT / "tests" / "fixtures" / f"result-{name}.npz")
    assert "kept no readings" in report(result, tmp_path).text
    result.save(tmp_path / "u.xdmf")
    with h5py.File(tmp_path / "u.h5") as heavy:
        assert "u40" in heavy and "std40" not in heavy


@pytest.mark.slow
def test_a_failed_result_says_so_first_and_shows_the_sensors_at_fault(tmp_path):
    data = plates.record()
    order = np.r_[13, 1:13, 0, 14:24]
    with pytest.warns(qrm.ReliabilityWarning):
        result = plates.solve(qrm.CauchyData(data.points, data.times, data.value[order]))
    page = report(result, tmp_path)
    assert page.text.index("FAILED") < page.text.index(result.warnings[0][:40]) < page.text.index("the peak was")
    sizes = [float(page.row(str(sensor))[-1]) for sensor in range(24)]
    assert set(np.argsort(sizes)[-2:]) == {0, 13}


@pytest.mark.slow
def test_the_papers_model_and_the_differences_report_value_and_flux(tmp_path):
    mesh = qrm.domains.rectangle((-1, -1), (1, 1))
    exact = qrm.gallery.gaussians(mesh, qrm.Operator(), [((0.2, 0), 0.25, 1)], 80, np.linspace(0, 0.3, 61)).data
    rng = np.random.default_rng(0)
    noisy = (
        samples + size * rng.standard_normal((80, 61)) for samples, size in ((exact.value, 1e-3), (exact.flux, 5e-3))
    )
    data = qrm.CauchyData(exact.points, exact.times, *noisy)
    differences = qrm.FiniteDifferenceSolver(mesh, qrm.Operator(), data, grid=21, n_modes=8, basis="continuous")
    for result in (qrm.reconstruct(mesh, qrm.Operator(), data), differences.solve()):
        page = report(result, tmp_path)
        assert "gives no error bars" in page.text and "The map shows all 80 sensors" in page.text
        sizes = [float(row[-1]) for row in page.rows if re.fullmatch(r"\d+", row[0])]
        assert (np.median(sizes[:64]), np.median(sizes[64:])) == pytest.approx((1e-3, 5e-3), rel=0.35)


@pytest.mark.slow
def test_a_long_history_has_residuals_from_all_its_spans(tmp_path):
    times = np.linspace(0, 30, 1501)
    wave = np.exp(2j * times - np.sqrt(2j) * np.array([[0.1], [0.4]])).imag
    value = wave + 0.01 * np.random.default_rng(0).standard_normal(wave.shape)
    data = qrm.CauchyData([0.1, 0.4], times, value, names=["shallow", "deep"])
    walls = {"left": qrm.Fixed(qrm.Unknown()), "right": qrm.Fixed(0)}
    result = qrm.reconstruct(qrm.domains.interval(0, 6), qrm.Operator(), data, walls=walls, check=False)
    page = report(result, tmp_path, ambient=3)
    assert result.sizes["spans"] > 1 and "The value at 'left' reached" in page.text
    assert page.row("deep")[1] == "1,501" and float(page.row("deep")[-1]) == pytest.approx(0.01, rel=0.15)


def test_the_probes_table_and_the_series_go_past_the_record(rod, tmp_path):
    times = [0.0, 0.04, 0.24]
    rod.save(tmp_path / "probes.csv", probes={"=1+1": 0.42, "end": [1.0]}, times=times)
    table = pd.read_csv(tmp_path / "probes.csv")
    assert list(table)[:3] == ["t [s]", "u at =1+1 [°C]", "std at =1+1 [°C]"]
    np.testing.assert_allclose(table["u at end [°C]"], rod.state([1.0], times)[0])
    np.testing.assert_allclose(table["std at end [°C]"], rod.std([1.0], times)[0])
    rod.save(tmp_path / "u.xdmf", times=times)
    with h5py.File(tmp_path / "u.h5") as heavy:
        points = heavy["points"][:, 0]
        np.testing.assert_allclose(heavy["u2"], rod.state(points, 0.24))
        np.testing.assert_allclose(heavy["std1"], rod.std(points, 0.04))
    assert (tmp_path / "u.xdmf").read_text().count('Name="std"') == 3


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("f.png", {"times": [0.1]}, "does nothing for a .png"),
        ("f.csv", {"times": [0.1]}, "Give probes="),
        ("u.xdmf", {"times": [0.1, 0.05]}, "rising order"),
        ("p.csv", {"probes": {"a": [0.1, 0.2]}}, "1D body"),
        ("p.csv", {"probes": {}}, "one or more points"),
        ("p.csv", {"probes": [7.0]}, "outside the mesh"),
        ("r.html", {"ambient": 20}, "history was sought"),
    ],
)
def test_options_that_cannot_be_met_write_nothing(rod, tmp_path, name, options, words):
    with pytest.raises(qrm.InputError, match=words):
        rod.save(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_the_printout_leads_with_the_finding_and_ends_with_the_settings(rod):
    lines = str(rod).splitlines()
    assert lines[0].startswith("Verdict: passed") and "the peak was" in lines[1] and lines[-1].startswith("  settings")
    (misfit,) = (line for line in lines if line.startswith("  misfit"))
    assert re.findall(r"\d[\d.]*", misfit) == [f"{100 * rod.misfits['value']:.2g}"]


def problem(tmp_path, output, walls='boundary = "insulated"'):
    rods.record(rods.rise()).save(tmp_path / "log.csv")
    text = (
        f'[mesh]\ninterval = [0, 1]\n[data]\nfile = "log.csv"\n[operator]\nA = 1\n[walls]\n{walls}\n[output]\n{output}'
    )
    (tmp_path / "rod.toml").write_text(text, encoding="utf-8")
    return str(tmp_path / "rod.toml")


def test_a_problem_file_asks_for_a_report_and_a_forecast(tmp_path):
    assert main(["solve", problem(tmp_path, 'files = ["r.html"]\nprobes = { end = 1.0 }\nuntil = 3')]) == 0
    t, u, std = pd.read_csv(tmp_path / "rod-probes.csv").iloc[-1]
    assert t == 3 and abs(u - rods.ROOM - rods.spot(rods.CELLS).mean()) < 3 * std < 0.1
    assert "t = 3" in Page(tmp_path / "r.html").row("Probe")


@pytest.mark.parametrize(
    ("output", "words"),
    [
        ("probes = { far = 12 }", "'far' at (12) lies outside"),
        ("until = 1", "nothing that shows them"),
        ("probes = [0.5]\nuntil = -1", "must be after the start"),
        ("probes = [0.5]\nuntil = 1\ntimes = [1]", "both times and until"),
        ('probes = [0.5]\nuntil = "soon"', "timestamp"),
        ('probe_table = "p.csv"', "no probes"),
        ('probes = { a = 1 }\nprobe_table = "log.csv"', "log.csv"),
    ],
)
def test_a_problem_files_mistakes_are_found_before_the_solve(tmp_path, capsys, output, words):
    assert main(["solve", problem(tmp_path, output)]) == 2
    printed = capsys.readouterr()
    assert words in printed.err and "Verdict" not in printed.out


def test_a_forecast_that_is_refused_costs_no_other_output(tmp_path, capsys):
    walls = 'left = "insulated"\nright = { flux = "unknown" }'
    assert main(["solve", problem(tmp_path, 'files = ["u.xdmf", "f.csv"]\nuntil = 3', walls)]) == 2
    assert "u.xdmf could not be written. The history of 'right'" in capsys.readouterr().err
    assert (tmp_path / "f.csv").exists()


@pytest.mark.slow
def test_a_quench_gets_its_h_in_numbers_with_units(tmp_path):
    log = qrm.read_data(sensors=ROOT / "examples/quench-sensors.csv", value=ROOT / "examples/quench.csv")
    log = named(log, ["axis"])
    inconel = qrm.Operator(A="14.5 + 0.0165 * u", capacity="8400 * (450 + 0.21 * u)", symmetry="cylindrical")
    walls = {"right": qrm.Neumann(qrm.Unknown())}
    result = qrm.reconstruct(qrm.domains.interval(0, 0.00625), inconel, log, walls=walls, initial=850)
    page = report(result, tmp_path, ambient=40, title=MARKUP)
    assert page.text.count(MARKUP) == 2 and "which is given as 40" in page.text
    assert re.search(r"W/m\^2 at t = .* J/m\^2", page.text)
    assert page.row("At the surface [°C]") == ["h [W/(m^2 K)]"]
    curve = np.array([[float(row[0]), float(row[1].split()[0])] for row in page.rows if re.fullmatch(r"\d+", row[0])])
    assert len(curve) > 6
    np.testing.assert_allclose(curve[:, 1], 350 + 3200 * np.exp(-(((curve[:, 0] - 560) / 130) ** 2)), rtol=0.15)


def test_a_truth_adds_the_comparison(rod, page, tmp_path):
    with_truth = report(rod, tmp_path, truth=lambda x: rods.ROOM + rods.spot(x))
    assert len(with_truth.links) == len(page.links) - 2 + 1


def test_dates_go_in_and_come_out_on_a_clock_of_days(tmp_path):
    data = rods.record(rods.rise())
    log = qrm.CauchyData(data.points, 1000 * data.times, data.value, units={"time": "d"}, epoch="2026-03-02T00:00:00")
    rods.solve(log, qrm.Operator(A=1e-3)).save(tmp_path / "result.npz")
    result = qrm.load_result(tmp_path / "result.npz")
    assert "At t = 0 d (2026-03-02) the peak" in str(result)
    dates = ["2026-03-12", datetime.date(2026, 4, 1), np.datetime64("2026-07-01T12:00")]
    np.testing.assert_array_equal(result.state([0.3], dates), result.state([0.3], [10, 30, 121.5]))
    assert result.std([0.3], dates[2]) == result.std([0.3], 121.5)
    result.save(tmp_path / "probes.csv", probes=[0.3], times=dates)
    written = list(pd.read_csv(tmp_path / "probes.csv")["date"])
    assert written == ["2026-03-12 00:00:00", "2026-04-01 00:00:00", "2026-07-01 12:00:00"]
    result.save(tmp_path / "probes.csv", probes=[0.3], times=dates[:2])
    assert list(pd.read_csv(tmp_path / "probes.csv")["date"]) == ["2026-03-12", "2026-04-01"]


def test_a_date_needs_a_record_with_dates(rod):
    with pytest.raises(qrm.InputError, match="plain times"):
        rod.state([0.3], "2026-03-12")
