from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from scipy.special import erf

import fem_qrm as qrm
from fem_qrm.planning.settings import parse_settings
from fem_qrm.studies.design.instruments import as_read
from fem_qrm.studies.design.source import Source

ROD = qrm.domains.interval()
TIMES = np.linspace(0, 0.05, 51)
SPOT = "20 + 10 * exp(-((x - 0.3) / 0.1)**2)"
FEW = [0.1, 0.5, 0.9]
MANY = np.linspace(0.1, 0.9, 9)
QUOTED = ("peak", "position", "total")


def study(layouts, times=TIMES, **options):
    options = {"noise": 0.1, "walls": "insulated", "seeds": 2} | options
    return qrm.studies.layouts(ROD, qrm.Operator(), layouts, times, SPOT, **options)


def within_the_bars(row):
    return all(row[f"{name}_error"] < 3 * row[f"{name}_std"] for name in QUOTED)


@pytest.fixture(scope="module")
def table():
    return study({"many": MANY, "few": FEW, "far": [0.85, 0.9, 1.0]}, durations=[0.005, 0.05])


def row_of(table, layout, duration=0.05):
    (row,) = [row for row in table if (row["layout"], row["duration"]) == (layout, duration)]
    return row


def test_more_sensors_nearer_ones_and_a_longer_log_win(table):
    many, few, far = (row_of(table, name) for name in ("many", "few", "far"))
    assert (many["sensors"], few["sensors"], many["verdict"]) == (9, 3, "passed")
    assert many["error"] < few["error"] < far["error"]
    assert all(many[f"{name}_std"] < few[f"{name}_std"] for name in QUOTED)
    assert few["error"] < row_of(table, "few", 0.005)["error"]
    assert within_the_bars(many) and within_the_bars(few)


def test_less_noise_gives_smaller_deviations(table):
    (quiet,) = study({"many": MANY}, noise=0.02)
    assert all(quiet[f"{name}_std"] < row_of(table, "many")[f"{name}_std"] for name in QUOTED)


def test_small_deviations_from_sensors_that_feel_nothing_are_exposed(table):
    blind = row_of(table, "far", 0.005)
    assert blind["error"] > 0.9 and blind["peak_std"] < 1
    assert "judge this row by its errors" in blind["warnings"]
    assert not row_of(table, "many")["warnings"]


def test_the_deviations_are_those_of_a_real_record(table):
    # A closed form: the spot and its images in the insulated ends.
    width = 0.01 + 4 * TIMES
    value = 20 + sum(np.exp(-((MANY[:, None] - x) ** 2) / width) for x in (0.3, -0.3, 1.7)) / np.sqrt(width)
    data = qrm.CauchyData(MANY, TIMES, value + np.random.default_rng(7).normal(0, 0.1, value.shape))
    result = qrm.reconstruct(ROD, qrm.Operator(), data, walls="insulated")
    real = result.peak().std, result.peak().position.std[0], result.total().std
    assert [row_of(table, "many")[f"{name}_std"] for name in QUOTED] == pytest.approx(real, rel=0.4)


def test_it_prints_plots_and_saves(table, tmp_path):
    lines = str(table).splitlines()
    mark = lines[6].split()[-1]
    assert f"{mark} {row_of(table, 'far', 0.005)['warnings']}" in lines
    assert "The source peaks at 30 on a background of 20, and its total is 1.772." in lines
    legend = table.plot(tmp_path / "a.png").axes[0].get_legend()
    assert [text.get_text() for text in legend.texts] == ["many", "few", "far"]
    table.save(tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().startswith("layout,duration,sensors,error,peak_std,peak_error,")


def test_a_refused_layout_keeps_its_message_and_spoils_no_other(table):
    outside, flat, many = study({"outside": [0.5, 2], "flat": [[0.1, 0.2], [0.3, 0.4]], "many": MANY})
    assert "outside the body" in outside["failure"] and np.isnan(outside["error"])
    assert "2 coordinates" in flat["failure"]
    assert many["error"] == pytest.approx(row_of(table, "many")["error"], rel=0.05)


def test_the_flux_is_read_only_on_request(monkeypatch):
    records = []

    def spy(mesh, operator, data, **settings):
        records.append(data)
        return qrm.reconstruct(mesh, operator, data, **settings)

    monkeypatch.setitem(qrm.studies.layouts.__globals__, "reconstruct", spy)
    (plain,) = study({"a": [0, 0.6, 1]}, walls=None, seeds=1)
    (cauchy,) = study({"a": [0, 0.6, 1]}, walls=None, seeds=1, noise=qrm.Noise(value=0.1, flux=0.1))
    assert np.isnan(records[0].flux).all() and np.isfinite(records[1].flux[[0, 2]]).all()
    assert cauchy["error"] < plain["error"]


@pytest.mark.parametrize(
    "settings",
    [{"lag": 0.005}, {"release": 0.01}, {"start": -0.004}, {"support": "x < 0.7"}, {"prior": "spots"}],
    ids=str,
)
def test_the_simulation_and_the_inversion_share_the_physics(settings):
    (row,) = study({"many": MANY}, seeds=1, **settings)
    assert row["verdict"] == "passed" and row["error"] < 0.1 and within_the_bars(row)


def test_a_late_log_is_still_solved_for_time_zero():
    (row,) = study({"many": MANY}, np.linspace(0.004, 0.05, 100), noise=0.01, seeds=1)
    # At the first sample the peak has fallen by 3.8.
    assert row["peak_error"] < 1


def test_an_estimate_gets_a_column():
    (row,) = study({"many": MANY}, seeds=1, estimate={"A": 0.2})
    assert 0 < row["A_std"] < 0.1


@pytest.mark.slow
def test_a_pool_of_processes_gives_the_same_table(table):
    with ProcessPoolExecutor(2) as pool:
        (row,) = study({"many": MANY}, executor=pool)
    assert row["error"] == pytest.approx(row_of(table, "many")["error"], rel=0.05)


@pytest.mark.slow
def test_wells_in_map_coordinates_and_in_the_open():
    corner = np.array([512000, 5403000])
    downstream = corner + [(x, y) for x in (60, 100, 140) for y in (35, 60, 85)]
    upstream = corner + [(x, y) for x in (2, 8, 14) for y in (5, 60, 115)]
    good, poor = qrm.studies.layouts(
        qrm.domains.rectangle(corner, corner + (200, 120)),
        qrm.Operator(A=2, b=[-0.3, 0]),
        {"downstream": downstream, "upstream": upstream},
        np.arange(0, 301, 5),
        "40 * exp(-((x - 512080)**2 + (y - 5403055)**2) / 400)",
        noise=0.05,
        seeds=1,
    )
    assert good["error"] < 0.15 < poor["error"] and within_the_bars(good)


@pytest.mark.slow
def test_a_solid_in_si_units():
    (row,) = qrm.studies.layouts(
        qrm.domains.box((0, 0, 0), (0.05, 0.04, 0.04), size=0.008),
        qrm.Operator(A=45, capacity=3.8e6),
        {"surface": 24},
        np.linspace(0, 30, 61),
        "20 + 50 * exp(-((x - 0.02)**2 + (y - 0.02)**2 + (z - 0.022)**2) / 1e-4)",
        noise=0.02,
        walls="insulated",
        seeds=1,
        tolerance=0.01,
    )
    assert row["error"] < 0.25 and row["position_error"] < 0.002 and within_the_bars(row)


def test_a_wide_source_stands_on_what_is_outside_its_support():
    source = Source.of(ROD, qrm.Operator(), "where(x < 0.7, 5, 2)", parse_settings({"support": "x < 0.8"}))
    assert (source.background, source.peak, source.total) == pytest.approx((2, 5, 2.1))


def test_the_truth_in_a_solid():
    f = "300 - 50 * exp(-((x - 0.313)**2 + (y - 0.521)**2 + z**2) / 0.01)"
    source = Source.of(qrm.domains.box(size=0.25), qrm.Operator(capacity=2), f, parse_settings({}))
    assert (source.background, source.peak) == pytest.approx((300, 250))
    assert source.distance_to_peak([0.313, 0.521, 0]) < 1e-4
    assert source.total == pytest.approx(-2 * 50 * (0.01 * np.pi) ** 1.5 / 2, rel=1e-3)


def test_the_truth_of_a_coated_ball_whose_capacity_changes():
    mesh = qrm.domains.layers({"core": 1, "coat": 1})
    operator = qrm.Operator(capacity="u", symmetry="spherical")
    source = Source.of(mesh, operator, {"core": 30, "coat": 10}, parse_settings({}))
    assert source.total == pytest.approx(4 / 3 * np.pi * (30**2 - 10**2) / 2)
    assert source.distance_to_peak([0.6]) < 1e-3 and source.distance_to_peak([1.5]) == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize(("walls", "background"), [("insulated", 20), (qrm.Robin(1, 15), 15), (qrm.Robin(1, 25), 20)])
def test_a_source_at_an_end_stands_on_the_level_that_a_result_has(walls, background):
    f = "20 + 10 * exp(-(x / 0.15)**2)"
    source = Source.of(ROD, qrm.Operator(), f, parse_settings({"walls": walls}))
    assert source.total == pytest.approx(20 - background + 0.75 * np.sqrt(np.pi) * erf(1 / 0.15), rel=1e-4)
    (row,) = qrm.studies.layouts(ROD, qrm.Operator(), {"a": MANY}, TIMES, f, noise=0.02, walls=walls, seeds=1)
    assert row["total_error"] < 0.05


@pytest.mark.parametrize(
    ("noise", "std", "next_time", "next_sensor"),
    [
        ({"value": 0.3}, 0.3, 0, 0),
        ({"relative": 0.03}, 0.3, 0, 0),
        ({"offset": 0.3}, 0.3, 1, 0),
        ({"gain": 0.03}, 0.3, 1, 0),
        ({"shared": 0.3}, 0.3, 0, 1),
        ({"correlated": 0.3, "correlation_time": 2}, 0.3, np.exp(-0.5), 0),
        ({"value": 0.3, "resolution": 0.5}, np.sqrt(0.09 + 0.25 / 12), 0, 0),
    ],
)
def test_each_kind_of_noise_has_its_size_and_its_correlation(noise, std, next_time, next_sensor):
    exact = qrm.CauchyData(np.arange(900), np.arange(900), np.full((900, 900), 30))
    errors = as_read(exact, qrm.Noise(**noise), 20, seed=0).value - 30
    assert errors.std() == pytest.approx(std, rel=0.06)
    assert np.mean(errors[:, 1:] * errors[:, :-1]) / errors.var() == pytest.approx(next_time, abs=0.1)
    assert np.mean(errors[1:] * errors[:-1]) / errors.var() == pytest.approx(next_sensor, abs=0.1)


@pytest.mark.parametrize(
    ("layouts", "options", "message"),
    [
        (FEW, {}, "positions by name"),
        ({"a": FEW}, {"durations": [1]}, "longer than times"),
        ({"a": FEW}, {"noise": -1}, "noise must be zero or more"),
        ({"a": FEW}, {"noise": qrm.Noise(correlated=0.1)}, "correlation_time"),
        ({"a": FEW}, {"wall": "insulated"}, "Did you mean 'walls'"),
        ({"a": FEW}, {"walls": qrm.Neumann(qrm.Unknown())}, "Unknown"),
    ],
)
def test_bad_input_is_refused_at_once(layouts, options, message):
    with pytest.raises(qrm.InputError, match=message):
        study(layouts, **options)


def test_a_source_outside_the_body_is_refused():
    with pytest.raises(qrm.InputError, match="no source to find"):
        qrm.studies.layouts(ROD, qrm.Operator(), {"a": FEW}, TIMES, "20 + exp(-(x - 300)**2)", noise=0.1)
