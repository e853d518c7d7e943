from dataclasses import replace

import numpy as np
import pytest
from changing_forms import IN_STATE, RIVER, WAVE, cooling, finite_volumes, plume
from helpers import relative

import fem_qrm as qrm

ROD = qrm.domains.interval(0, 1, size=0.025)
X = np.linspace(0, 1, 41)
POINTS = np.array([0, 0.35, 0.7, 1])
TIMES = np.linspace(0, 0.5, 101)
SPRAY = "where(0.2025 < t < 0.3525, 12, 0.5)"
NOISE = 0.002


def spray(t):
    return 12 if 0.2025 < t < 0.3525 else 0.5


def bump(x):
    return 1 + np.exp(-((x - 0.55) ** 2) / 0.03)


def record(f=bump, exchange=spray, with_flux=False, **physics):
    """From finite volumes, whose steps end where the spray switches."""
    value, at_wall = finite_volumes(f, POINTS, np.linspace(0, 0.5, 201), exchange, **physics)
    rng = np.random.default_rng(0)
    flux = np.full((4, len(TIMES)), np.nan)
    flux[3] = at_wall[::2] + 5 * NOISE * rng.standard_normal(len(TIMES)) if with_flux else np.nan
    return qrm.CauchyData(POINTS, TIMES, value[:, ::2] + NOISE * rng.standard_normal(flux.shape), flux)


def walls(coefficient=SPRAY, ambient=0.0):
    return {"left": "insulated", "right": qrm.Robin(coefficient, ambient)}


def assert_right(result, f=bump, tolerance=0.03):
    assert result.verdict == "passed"
    misses = result.initial(X) - f(X)
    assert np.linalg.norm(misses) < tolerance * np.linalg.norm(f(X))
    assert np.mean(np.abs(misses) < 2 * result.std(X)) > 0.8


@pytest.fixture(scope="module")
def sprayed():
    data = record(with_flux=True)
    return data, qrm.reconstruct(ROD, qrm.Operator(), data, walls=walls())


def test_a_slab_under_a_spray(sprayed):
    data, result = sprayed
    assert_right(result)
    assert result.misfits["noise"] < 1.3
    assert result.misfits["flux"] < 0.02
    assert result.check().passed


@pytest.mark.parametrize("law", ["where(t < 0.2, 0.5, 50)", lambda t: 0.5 if t <= 0.2 else 50])
def test_a_flux_that_is_read_as_the_spray_comes_on_is_no_fault(law):
    data = record(exchange=lambda t: 0.5 if t < 0.2 else 50, with_flux=True)
    assert_right(qrm.reconstruct(ROD, qrm.Operator(), data, walls=walls(law)))


def test_its_later_states_and_their_error_bars(sprayed):
    _, result = sprayed
    truth = finite_volumes(bump, X, np.linspace(0, 0.5, 201), spray)[0][:, [160, 4, 100]]
    times = [0.4, 0.01, 0.25]
    misses, std = result.state(X, times) - truth, result.std(X, times)
    assert np.abs(misses).max() < 0.01
    assert (std[:, 1] > std[:, 2]).all() and (std[:, 2] > 0).all()
    assert np.mean(np.abs(misses[:, 1]) < 3 * std[:, 1]) > 0.9


@pytest.mark.parametrize("coefficient", [SPRAY, spray])
def test_a_saved_result_can_be_checked_again(coefficient, tmp_path):
    data, operator = record(), qrm.Operator(c="1e-3 * t")
    result = qrm.reconstruct(ROD, replace(operator, ambient=0), data, walls=walls(coefficient))
    result.save(tmp_path / "result.npz")
    saved = qrm.load_result(tmp_path / "result.npz")
    np.testing.assert_allclose(saved.state(X, 0.3), result.state(X, 0.3), atol=1e-12)
    assert saved.check(replace(operator, ambient=0), data).misfit == pytest.approx(result.check().misfit, rel=0.02)
    assert not saved.check(qrm.Operator(c="-8 * t"), data).passed


@pytest.mark.parametrize(("change", "tolerance"), [("0", 1e-9), ("1e-6 * t", 3e-3)])
def test_a_constant_that_is_written_in_t_gives_the_constant_s_answer(change, tolerance):
    data = record(exchange=lambda t: 2.0, ambient=lambda t: 0.3 + t, with_flux=True)
    expected = qrm.reconstruct(ROD, qrm.Operator(), data, walls=walls(2, "0.3 + t"), epsilon=1)
    found = qrm.reconstruct(
        ROD, qrm.Operator(A=f"1 + 0 * t + {change}"), data, walls=walls(f"2 + 0 * t + {change}", "0.3 + t"), epsilon=1
    )
    assert relative(found.initial(X), expected.initial(X)) < tolerance
    assert relative(found.std(X), expected.std(X)) < 10 * tolerance


@pytest.mark.slow
def test_guesses_that_change_are_estimated():
    data = record(A=lambda t: 0.5 + 2 * t)
    operator = qrm.Operator(A="0.7 * (0.5 + 2 * t)")
    result = qrm.reconstruct(ROD, operator, data, walls=walls(f"1.5 * {SPRAY}"), estimate=["A", "robin"])
    assert_right(result, tolerance=0.04)
    for name, factor in (("A", 1 / 0.7), ("robin", 1 / 1.5)):
        assert abs(result.estimates[name].factor - factor) < 3 * result.estimates[name].std < 0.1 * factor


@pytest.mark.slow
@pytest.mark.parametrize("is_known", [True, False])
def test_the_water_s_temperature_is_found_under_a_spray(is_known):
    def ambient(t):
        return 0.4 * np.sin(9 * t)

    data = record(ambient=ambient)
    result = qrm.reconstruct(
        ROD, qrm.Operator(), data, walls=walls(SPRAY, qrm.Unknown()), initial=bump if is_known else None
    )
    history, times = result.histories["right"], np.linspace(0.22, 0.34, 13)
    assert result.verdict != "failed"
    assert np.abs(history(times) - ambient(times)).max() < 0.02
    assert np.mean(np.abs(history(TIMES) - ambient(TIMES)) < 2 * history.std(TIMES)) > 0.85
    flux = np.interp(
        times, np.linspace(0, 0.5, 201), finite_volumes(bump, [1], np.linspace(0, 0.5, 201), spray, ambient)[1]
    )
    assert relative(history.flux(times), flux) < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("law", ["6 * max(u, 0)", "6 * max(u, 0) + 0 * t"])
def test_a_heating_is_found_beside_a_law_in_u_and_a_changing_A(law):
    operator = qrm.Operator(A="0.5 + 2 * t", heating=qrm.Heating(1, "6 * sin(6 * t)**2"))
    data = qrm.add_noise(qrm.simulate(ROD, operator, 1, POINTS, TIMES, walls=walls(law), tolerance=1e-4), 0.002)
    sought = replace(operator, heating=qrm.Heating(1, qrm.Unknown()))
    result = qrm.reconstruct(ROD, sought, data, walls=walls(law), initial=1)
    assert result.verdict == "passed"
    assert relative(result.histories["heating"](TIMES[5:-5]), 6 * np.sin(6 * TIMES[5:-5]) ** 2) < 0.05


@pytest.mark.parametrize("law", [IN_STATE, lambda u: WAVE * np.tan(WAVE) * (u - 0.5).clip(0) / u.clip(0.5)])
def test_a_manufactured_law_in_u(law, tmp_path):
    flux = np.full((4, len(TIMES)), np.nan)
    flux[3] = -WAVE * np.sin(WAVE) * np.exp(-(WAVE**2) * TIMES)
    data = qrm.add_noise(qrm.CauchyData(POINTS, TIMES, cooling(POINTS[:, None], TIMES), flux), 0.002)
    result = qrm.reconstruct(ROD, qrm.Operator(), data, walls=walls(law))
    assert_right(result, cooling, 0.004)
    result.save(tmp_path / "result.npz")
    saved = qrm.load_result(tmp_path / "result.npz")
    if callable(law):
        with pytest.raises(qrm.InputError, match="function of u.*walls="):
            saved.check(qrm.Operator(), data)
    assert saved.check(qrm.Operator(), data, walls=walls(law) if callable(law) else None).passed


@pytest.mark.slow
@pytest.mark.parametrize("known", [{"walls": "insulated"}, {}, {"walls": "insulated", "prior": "spots"}])
def test_a_spill_in_a_river_that_rises(known):
    river = qrm.domains.rectangle((0, -0.6), (2.2, 0.6), size=0.08)
    points = np.array([[x, y] for x in (1.05, 1.25) for y in (-0.2, 0, 0.2)])
    times = np.linspace(0, 1, 81)
    data = qrm.CauchyData(points, times, plume(*points.T[..., None], t=times))
    result = qrm.reconstruct(
        river, RIVER, qrm.add_noise(data, 0.01), background=0, support="abs(x - 0.8) < 0.5", **known
    )
    assert result.verdict != "failed"
    assert relative(result.initial(), plume(*result.mesh.p[:, : result.mesh.nvertices])) < 0.25
    assert abs(result.total().value - 2 * np.pi * 0.12**2) < 3 * result.total().std


@pytest.mark.slow
def test_a_release_lagging_sensors_and_a_fixed_wall():
    operator = qrm.Operator(A="where(t < 0.1, 0.3, 1)", c="-2 * t", ambient=1)
    physics = {"walls": {"left": qrm.Fixed("1 + t"), "right": qrm.Robin(SPRAY, 1)}, "lag": 0.02, "release": 0.03}
    data = qrm.simulate(ROD, operator, bump, np.linspace(0, 1, 6), TIMES, background=1, tolerance=3e-4, **physics)
    result = qrm.reconstruct(ROD, operator, qrm.add_noise(data, 0.003), estimate={"A": 0.1}, **physics)
    assert_right(result)
    assert result.estimates["A"].factor == pytest.approx(1, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("doubt", [1e-5, 0.005])
def test_a_doubt_in_the_start_widens_the_bars_as_it_does_for_constants(doubt):
    data = record(exchange=lambda t: 2.0)
    data = qrm.CauchyData(POINTS, TIMES[3:], data.value[:, 3:])
    expected, found = (
        qrm.reconstruct(ROD, qrm.Operator(A=A), data, walls=walls(2), start=0, estimate={"start": doubt})
        .peak()
        .doubts["start"]
        for A in (1, "1 + 1e-6 * t")
    )
    assert found == pytest.approx(expected, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("exchange", "stated"), [(lambda t: 0.5 if t < 0.25 else 6, 0.5), (lambda t: 1 + 8 * t, 3), (spray, 2)]
)
@pytest.mark.parametrize("with_flux", [False, True])
def test_the_diagnosis_names_a_wall_that_changed(exchange, stated, with_flux):
    with pytest.warns(qrm.ReliabilityWarning) as heard:
        result = qrm.reconstruct(ROD, qrm.Operator(), record(bump, exchange, with_flux), walls=walls(stated))
    assert result.verdict == "failed"
    assert "Robin coefficient on 'right' that changes" in " ".join(str(one.message) for one in heard)


@pytest.mark.slow
def test_a_wall_that_is_only_of_the_wrong_size_is_not_said_to_change():
    with pytest.warns(qrm.ReliabilityWarning, match=r"fits the Robin coefficient x 0\.33"):
        qrm.reconstruct(ROD, qrm.Operator(), record(exchange=lambda t: 2.0), walls=walls(6))


def test_the_paper_s_model_and_the_differences_refuse_it():
    square = qrm.gallery.problem("square")
    operator = qrm.Operator(c="-1e-6 * t")
    with pytest.raises(qrm.InputError, match="c depends on t.*model='corrected'"):
        qrm.reconstruct(square.mesh, operator, square.data, model="qrm")
    with pytest.raises(qrm.InputError, match="c depends on t.*Use reconstruct"):
        qrm.FiniteDifferenceSolver(square.mesh, operator, square.data)
    with pytest.raises(qrm.InputError, match="depends on t"):
        qrm.gallery.gaussians(square.mesh, operator, [((0, 0), 0.2, 1)], 16, TIMES)


@pytest.mark.slow
def test_cauchy_data_on_an_open_boundary_choose_the_corrected_model():
    mesh, operator = qrm.domains.disk(size=0.15), qrm.Operator(A="0.5 + 4 * t", b=["3 * t", 0])
    f = "exp(-((x - 0.2)**2 + y**2) / 0.15)"
    data = qrm.simulate(mesh, operator, f, 32, np.linspace(0, 0.3, 61))
    result = qrm.reconstruct(mesh, operator, qrm.add_noise(data, 0.01))
    x, y = result.mesh.p[:, : result.mesh.nvertices]
    assert result.verdict == "passed" and "A depends on t" in result.notes[0]
    assert relative(result.initial(), np.exp(-((x - 0.2) ** 2 + y**2) / 0.15)) < 0.08


def test_a_flux_that_is_read_as_A_jumps_is_left_out():
    elapsed = np.where(TIMES < 0.05, 0.3 * TIMES, TIMES - 0.035)
    value = np.sin(np.pi * POINTS[:, None]) * np.exp(-(np.pi**2) * elapsed)
    flux = np.full(value.shape, np.nan)
    flux[[0, 3]] = -np.pi * np.where(TIMES < 0.05, 0.3, 1) * np.exp(-(np.pi**2) * elapsed)
    data = qrm.add_noise(qrm.CauchyData(POINTS, TIMES, value, flux), 0.002)
    result = qrm.reconstruct(ROD, qrm.Operator(A="where(t < 0.05, 0.3, 1)"), data, walls=qrm.Fixed(0))
    assert_right(result, lambda x: np.sin(np.pi * x), 0.005)


def test_a_log_need_cover_only_the_window_and_a_switch_in_it_gets_a_note():
    log = qrm.Series(TIMES[:61], [0.5] * 41 + [12] * 20)
    result = qrm.reconstruct(
        ROD, qrm.Operator(A=0.1), record(exchange=log_or_last(log), A=lambda t: 0.1), walls=walls(log), window=0.3
    )
    assert any("between t = 0.2 and 0.205" in note for note in result.notes)
    assert result.check().passed and result.check().times[-1] == pytest.approx(0.3)


def log_or_last(log):
    return lambda t: np.interp(t, log.times, log.values)


@pytest.mark.slow
def test_a_start_that_a_log_cuts_off_is_warned_of():
    points, times = np.linspace(0, 1, 9), TIMES[4:]
    spreads = 0.0002 + 1.2 * times
    images = (np.exp(-((points[:, None] - x) ** 2) / spreads) for x in (0.55, -0.55, 1.45, -1.45, 2.55, -2.55, 3.45))
    data = qrm.add_noise(qrm.CauchyData(points, times, sum(images) / spreads**0.5), 0.001)
    operator = qrm.Operator(A=qrm.Series([0.015, 0.5], [0.3, 0.30001]))
    with pytest.warns(qrm.ReliabilityWarning) as heard:
        qrm.reconstruct(
            ROD,
            operator,
            data,
            walls="insulated",
            start=0.015,
            estimate=["start"],
            support="abs(x - 0.55) < 0.08",
            background=0,
        )
    assert any("No earlier start could be tried" in str(one.message) for one in heard)
