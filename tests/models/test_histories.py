"""Unknown histories against closed forms and finite volumes."""

import hypothesis
import numpy as np
import pytest
import skfem
import slabs
from histories import FLUX, OPERATOR, SLAB, TIMES, UNKNOWN, assert_found, logged, scores, triangle_log
from hypothesis import strategies as st

import fem_qrm as qrm

TRIANGLE, SURFACE = slabs.triangle(TIMES), slabs.after_triangle([0], TIMES)[0]
# No step falls on a sample, where it would have no value.
ON, OFF = 0.305, 0.895
BOX = 1.0 * ((TIMES > ON) & (TIMES < OFF))


@pytest.fixture(scope="module")
def triangle():
    return qrm.reconstruct(SLAB, OPERATOR, triangle_log(), walls=FLUX, initial=0)


def test_triangular_flux(triangle):
    flux = triangle.histories["left"]
    assert triangle.verdict == "passed"
    assert_found(flux, TRIANGLE, 0.015)
    assert_found(flux.value, SURFACE, 0.003)
    assert np.median(flux.std(TIMES)) < 0.005
    np.testing.assert_allclose(triangle.state([0, 1], TIMES), slabs.after_triangle([0, 1], TIMES), atol=3e-3)


@pytest.mark.parametrize(("start", "end", "heat"), [(None, None, 0.36), (0, 0.6, 0.18), (0.3, 0.9, 0.27)])
def test_the_integral_is_the_heat_that_entered(triangle, start, end, heat):
    integral = triangle.histories["left"].integral(start, end)
    assert abs(integral.value - heat) < 3 * integral.std < 0.01


def test_the_state_at_the_wall_has_the_historys_deviation(triangle):
    later = TIMES[10::20]
    assert triangle.std([0.0], later)[0] == pytest.approx(triangle.histories["left"].value.std(later), rel=0.2)


def test_the_last_moments_are_unsure_from_the_far_face():
    flux = qrm.reconstruct(SLAB, OPERATOR, triangle_log([1.0]), walls=FLUX, initial=0).histories["left"]
    assert_found(flux, TRIANGLE, 0.06)
    assert flux.std(1.6) > 4 * np.median(flux.std(TIMES))


@pytest.mark.parametrize("wall", [qrm.Fixed(UNKNOWN), qrm.Robin(5, UNKNOWN)], ids=["value", "ambient"])
def test_a_wall_gives_its_flux_and_its_value_whichever_was_unknown(wall):
    result = qrm.reconstruct(SLAB, OPERATOR, triangle_log(level=20), walls=FLUX | {"left": wall}, initial=20)
    history = result.histories["left"]
    assert_found(history.flux, TRIANGLE, 0.04)
    assert history.value(TIMES) == pytest.approx(20 + SURFACE, abs=0.006)
    assert history(TIMES) == pytest.approx(20 + SURFACE + TRIANGLE / 5 * isinstance(wall, qrm.Robin), abs=0.012)


def test_the_flux_does_not_ring_after_the_value_has_jumped():
    u, flux = slabs.after_dip([0.1, 0.5], TIMES - ON)
    walls = FLUX | {"left": qrm.Fixed(UNKNOWN)}
    found = qrm.reconstruct(SLAB, OPERATOR, logged([0.1, 0.5], u, 2e-4), walls=walls, initial=0).histories["left"].flux
    later = TIMES > ON + 0.15
    assert_found(found, flux[later], 0.01, TIMES[later])
    assert found.integral().value == pytest.approx(1 - 8 / np.pi**2 * np.exp(-(np.pi**2) / 4 * (1.6 - ON)), rel=0.005)


def test_steps_stay_sharp_and_flat():
    u = slabs.after_step([0.3], TIMES - ON) - slabs.after_step([0.3], TIMES - OFF)
    flux = qrm.reconstruct(SLAB, OPERATOR, logged([0.3], u), walls=FLUX, initial=0).histories["left"]
    is_away = (np.abs(TIMES - ON) > 0.04) & (np.abs(TIMES - OFF) > 0.04) & (TIMES < 1.5)
    assert flux(TIMES[is_away]) == pytest.approx(BOX[is_away], abs=0.04)
    assert scores(flux, BOX)[1] > 0.9


def bent(x, t=0.0):
    return 0.3 * np.cos(np.pi * x) * np.exp(-(np.pi**2) * t)


def bent_log():
    depths = np.array([0.15, 0.5, 0.9])
    return logged(depths, slabs.after_triangle(depths, TIMES) + bent(depths[:, None], TIMES))


@pytest.mark.parametrize("initial", ["0.3 * cos(pi * x)", bent(SLAB.p[0]), bent(SLAB.p[0]).tolist(), lambda x: bent(x)])
def test_an_uneven_initial_state_is_given(initial):
    result = qrm.reconstruct(SLAB, OPERATOR, bent_log(), walls=FLUX, initial=initial)
    assert_found(result.histories["left"], TRIANGLE, 0.015)
    assert result.initial([0.2, 0.7]) == pytest.approx(bent(np.array([0.2, 0.7])), abs=1e-4)


@pytest.mark.parametrize("settings", [{}, {"initial": UNKNOWN}])
def test_the_initial_state_is_found_too(settings):
    result = qrm.reconstruct(SLAB, OPERATOR, bent_log(), walls=FLUX, **settings)
    x = np.linspace(0.1, 1, 10)
    assert_found(result.histories["left"], TRIANGLE[10:], 0.02, TIMES[10:])
    assert (np.abs(result.initial(x) - bent(x)) < np.minimum(3 * result.std(x), 0.02)).all()


def test_a_log_that_begins_in_the_middle_of_the_weather():
    waves = [5.0, 11.0, 23.0], [1, 0.5j, -0.2]
    log = logged([0.15, 0.4], slabs.under_waves([0.15, 0.4], TIMES, *waves), 5e-3)
    result = qrm.reconstruct(SLAB, OPERATOR, log, walls=FLUX | {"left": qrm.Fixed(UNKNOWN)})
    assert result.verdict == "passed"
    assert_found(result.histories["left"], slabs.under_waves([0], TIMES, *waves)[0], 0.015)


@pytest.mark.slow
def test_both_faces_at_once():
    x = np.array([0.1, 0.5, 0.85])
    u = slabs.after_triangle(x, TIMES) + slabs.after_step(1 - x, TIMES - ON) - slabs.after_step(1 - x, TIMES - OFF)
    result = qrm.reconstruct(SLAB, OPERATOR, logged(x, u), walls=dict.fromkeys(FLUX, qrm.Neumann(UNKNOWN)), initial=0)
    assert result.verdict == "passed"
    assert_found(result.histories["left"], TRIANGLE, 0.03)
    assert_found(result.histories["right"], BOX, 0.08)


def test_two_heaters_beside_a_known_one():
    x = np.array([0.1, 0.45, 0.8])

    def of_box(wave):
        rises = [-np.expm1(-(wave**2) * (TIMES - t).clip(0)) / wave**2 for t in (ON, OFF)]
        return np.outer(np.cos(wave * x), rises[0] - rises[1])

    u = 10 * of_box(np.pi) + (1 - np.cos(3 * TIMES)) / 3 + 0.5 * TIMES
    heating = [qrm.Heating("10 * cos(pi * x)", UNKNOWN), qrm.Heating(0.5), qrm.Heating(1, UNKNOWN)]
    result = qrm.reconstruct(SLAB, qrm.Operator(heating=heating), logged(x, u), walls="insulated", initial=0)
    assert list(result.histories) == ["heating", "heating:2"]
    assert_found(result.histories["heating:0"], BOX, 0.08)
    assert_found(result.histories["heating:2"], np.sin(3 * TIMES), 0.02)
    assert result.operator.heating[2].history(0.5) == pytest.approx(np.sin(1.5), abs=0.02)


def test_a_flux_gauge_on_the_far_wall():
    """Heat leaves through a face at zero, at the rate of the series for a slab between two values."""
    waves = np.arange(1, 200) * np.pi
    leaving = -(1 + 2 * np.cos(waves) @ np.exp(-np.outer(waves**2, (TIMES - ON).clip(1e-3)))) * (TIMES > ON)
    log = qrm.CauchyData([1.0], TIMES, None, logged([1.0], leaving[None]).value)
    result = qrm.reconstruct(SLAB, OPERATOR, log, walls={"left": qrm.Fixed(UNKNOWN), "right": qrm.Fixed(0)}, initial=0)
    assert result.histories["left"]([0.1, 0.2, 0.5, 1.0, 1.4]) == pytest.approx([0, 0, 1, 1, 1], abs=0.02)


def test_the_diffusivity_is_estimated_beside_a_history(triangle):
    result = qrm.reconstruct(SLAB, qrm.Operator(A=1.4), triangle_log(), walls=FLUX, initial=0, estimate=["A"])
    assert abs(result.estimates["A"].value - 1) < 3 * result.estimates["A"].std < 0.03
    assert_found(result.histories["left"], TRIANGLE, 0.02)
    assert result.histories["left"].std(TIMES[:-3]).max() < 3 * triangle.histories["left"].std(TIMES[:-3]).max()


def test_rounding_may_hide_a_small_flux():
    value = 0.1 * np.round(0.02 * slabs.after_step([0.2, 0.6], TIMES) / 0.1)
    log = qrm.CauchyData([0.2, 0.6], TIMES, 20 + value)
    result = qrm.reconstruct(SLAB, OPERATOR, log, walls=FLUX, initial=20, noise=qrm.Noise(resolution=0.1))
    heat = result.histories["left"].integral()
    assert abs(heat.value - 0.032) < 3 * heat.std < 0.2


def test_a_solver_learns_each_records_history():
    solver = qrm.Solver(SLAB, OPERATOR, triangle_log(), walls=FLUX, initial=0)
    other = solver.solve(logged([0.2, 0.6], slabs.after_step([0.2, 0.6], TIMES - ON)))
    assert other.histories["left"]([0.2, 0.4, 1.2]) == pytest.approx([0, 1, 1], abs=0.02)


@pytest.mark.slow
@hypothesis.settings(max_examples=5)
@hypothesis.given(
    st.floats(-4, 2), st.floats(-2, 6), st.floats(-3, 3), st.sampled_from([-1, 1]), st.sampled_from([0, 1.7e9])
)
def test_units_and_clocks_change_nothing(log_length, log_time, log_value, sign, start):
    length, duration, value = 10.0**log_length, 10.0 ** max(log_time, 2 * bool(start)), sign * 10.0**log_value
    log, k = triangle_log(), 40.0
    times = start + duration * TIMES
    scaled = qrm.CauchyData(length * log.points, times, 293 * abs(value) + value * log.value)
    operator = qrm.Operator(A=k, capacity=k * duration / length**2)
    rod = qrm.domains.interval(0, length)
    result = qrm.reconstruct(rod, operator, scaled, walls=FLUX, initial=293 * abs(value), start=start)
    assert_found(result.histories["left"], k * value / length * TRIANGLE, 0.015, times)


def boiling(u):
    return 400 + 3000 * np.exp(-(((u - 520) / 150) ** 2))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("symmetry", "power", "area"), [("cylindrical", 1, np.pi / 40), ("spherical", 2, np.pi / 1600)]
)
@pytest.mark.parametrize("wall", [qrm.Neumann(UNKNOWN), qrm.Fixed(UNKNOWN)], ids=["flux", "value"])
def test_a_quench_with_properties_that_depend_on_u(symmetry, power, area, wall):
    laws = {"A": lambda u: 14.5 + 0.0165 * u, "capacity": lambda u: 8400 * (450 + 0.21 * u)}
    times = np.linspace(0, 50, 201)
    u, _, flux = slabs.by_volumes(
        *laws.values(), 0.0125, power, 850, lambda _, u: boiling(u) * (40 - u), [0.011], times
    )
    operator, radius = qrm.Operator(**laws, symmetry=symmetry), qrm.domains.interval(0, 0.0125)
    result = qrm.reconstruct(radius, operator, logged([0.011], u, 0.3, times), walls={"right": wall}, initial=850)
    history, surfaces = result.histories["right"], np.arange(750, 300, -25.0)
    h, std = history.transfer_coefficient(40).at_values(surfaces)
    assert (result.verdict, history.area) == ("passed", pytest.approx(area))
    assert_found(history.flux, flux[2:], 0.04, times[2:])
    assert h == pytest.approx(boiling(surfaces), rel=0.1)
    assert np.mean(np.abs(h - boiling(surfaces)) < 2 * std) > 0.8


def test_the_transfer_coefficient_is_not_given_where_the_record_cannot_tell_it(triangle):
    h = triangle.histories["left"].transfer_coefficient(lambda t: np.interp(t, TIMES, SURFACE + TRIANGLE / 5))
    assert h([0.3, 0.6, 0.9]) == pytest.approx(5, abs=3 * h.std([0.3, 0.6, 0.9]).max())
    assert h.std(0.6) < 0.2
    assert np.isnan([h(1.4), *h.at_values(7.0)]).all()


@pytest.mark.slow
def test_a_flux_that_varies_along_the_wall():
    plate = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, 9)] * 2)
    plate = plate.with_boundaries({"face": lambda x: x[0] == 0, "rest": lambda x: x[0] > 0})
    times, y = TIMES[::2], np.linspace(0.05, 0.95, 6)
    wavy = slabs.after_step_with_loss([0.15], times - ON, np.pi**2) * np.cos(np.pi * y)[:, None]
    log = logged(np.c_[0.15 + 0 * y, y], slabs.after_triangle([0.15], times) + 0.3 * wavy, times=times)
    walls = {"face": qrm.Neumann(qrm.Unknown(along_wall=True)), "rest": "insulated"}
    flux = qrm.reconstruct(plate, OPERATOR, log, walls=walls, initial=0).histories["face"]
    along = np.linspace(0, 1, 9)
    truth = slabs.triangle(times) + 0.3 * np.outer(np.cos(np.pi * along), times > ON)
    assert_found(flux, truth, 0.08, times, np.c_[0 * along, along])
    assert_found(flux, slabs.triangle(times), 0.03, times)
    with pytest.raises(qrm.InputError, match="not on the wall"):
        flux(times, [[0.5, 0.5]])


@pytest.mark.slow
def test_a_face_of_a_block():
    block = skfem.MeshTet.init_tensor(np.linspace(0, 1, 5), np.linspace(0, 0.5, 3), np.linspace(0, 0.4, 3))
    block = block.with_boundaries({"face": lambda x: x[0] == 0, "rest": lambda x: x[0] > 0})
    times = TIMES[::2]
    log = logged([[0.3, 0.1, 0.2], [0.7, 0.4, 0.1]], slabs.after_triangle([0.3, 0.7], times), times=times)
    walls = {"face": qrm.Neumann(UNKNOWN), "rest": "insulated"}
    flux = qrm.reconstruct(block, OPERATOR, log, walls=walls, initial=0).histories["face"]
    assert flux.area == pytest.approx(0.2)
    assert_found(flux, slabs.triangle(times), 0.03, times)


@pytest.mark.filterwarnings("ignore::fem_qrm.ReliabilityWarning")
@pytest.mark.parametrize("walls", [{"right": "insulated"}, pytest.param(None, marks=pytest.mark.slow)])
@pytest.mark.parametrize("onset", [0.105, 0.705])
def test_a_slab_that_is_quenched_where_no_wall_is_stated(walls, onset):
    depths = [0.1, 0.4, 0.8]
    log = logged(depths, 800 - 700 * slabs.after_dip(depths, TIMES - onset)[0], 0.5)
    result = qrm.reconstruct(SLAB, OPERATOR, log, walls=walls)
    miss = result.state([0.0], TIMES)[0] - (800 - 700 * (onset < TIMES))
    assert np.mean(np.abs(miss) < 2 * result.std([0.0], TIMES)[0]) > 0.85
    assert np.median(np.abs(miss)) < 3
    assert np.abs(result.state(depths, TIMES) - log.value).max() < 5
    assert "correlated" not in result.noise
    assert result.check().misfit < 0.01
    assert any("open boundary" in note for note in result.notes)
