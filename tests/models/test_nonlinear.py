"""Initial states of nonlinear equations, from closed forms and from finite volumes."""

import numpy as np
import pytest
import rods
from helpers import relative
from nonlinear_forms import circle, fisher_record, fisher_wave, from_potential, gaussian, kirchhoff_operator
from scipy import constants, integrate, sparse

import fem_qrm as qrm

DISK = qrm.domains.disk(size=0.15)
FISHER = qrm.Operator(reaction="30 * u * (1 - u)")
WAVE = fisher_record(circle(48), circle(48), np.linspace(0, 0.15, 61), 30)


def wave_error(result):
    return relative(result.initial(), fisher_wave(result.mesh.p[0], 0, 30)[0])


@pytest.fixture(scope="module")
def wave():
    return qrm.reconstruct(DISK, FISHER, WAVE)


def test_the_papers_model_finds_a_fisher_wave(wave):
    assert wave.settings["model"] == "qrm"
    assert wave.verdict == "passed"
    assert wave_error(wave) < 0.02
    assert wave.iterations[-1] < 1e-6 < wave.iterations[0]
    assert relative(wave.state(None, 0.05), fisher_wave(wave.mesh.p[0], 0.05, 30)[0]) < 0.01
    assert wave.check().passed
    assert not wave.check(qrm.Operator()).passed
    assert wave_error(qrm.reconstruct(DISK, qrm.Operator(), WAVE, check=False)) > 0.3


@pytest.mark.parametrize("element", ["p1", "p2", "morley", "argyris"])
def test_each_element_finds_it(element):
    mesh = qrm.domains.disk(size=0.3 if element == "argyris" else 0.15)
    result = qrm.reconstruct(mesh, FISHER, WAVE, element=element, n_modes=6, refine=0, check=False)
    assert wave_error(result) < 0.03


@pytest.mark.slow
def test_the_corrected_model_finds_it_on_a_line():
    ends = np.array([[-1.0], [1.0]])
    data = qrm.add_noise(fisher_record(ends, ends, np.linspace(0, 0.15, 121), 12), 0.002, "additive")
    result = qrm.reconstruct(
        qrm.domains.interval(-1, 1), qrm.Operator(reaction="12 * u * (1 - u)"), data, model="corrected"
    )
    for t in (0, 0.05):
        assert relative(result.state(None, t), fisher_wave(result.mesh.p[0], t, 12)[0]) < 0.015
    assert result.check().passed


def test_finite_differences_find_it():
    square = qrm.domains.rectangle((-1, -1), (1, 1))
    points = qrm.boundary_points(square, 80)
    data = fisher_record(points, np.trunc(points * (1 + 1e-9)), np.linspace(0, 0.1, 41), 30)
    settings = {"grid": 31, "n_modes": 5, "neumann_order": 2}
    assert wave_error(qrm.FiniteDifferenceSolver(square, FISHER, data, **settings).solve()) < 0.03
    with pytest.raises(qrm.InputError, match="how A depends on u"):
        qrm.FiniteDifferenceSolver(square, qrm.Operator(A="1 + u"), data, **settings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("element", "size", "lowest", "highest"),
    [("p1", 1 / 8, 1.8, 2.3), ("p2", 1 / 8, 2.6, 3.4), ("morley", 1 / 8, 1.7, 2.5), ("argyris", 1 / 2, 4.5, 7)],
)
def test_a_reaction_keeps_each_elements_order(element, size, lowest, highest):
    """Liouville's steady state lies in the span of a polynomial time basis, so only the mesh's error is left."""

    def exact(x, y):
        return np.log(8 / (1 + 9 * (x**2 + y**2)) ** 2)

    square, times = qrm.domains.rectangle((-0.3, -0.4), (0.7, 0.6), size=size), np.linspace(0, 0.1, 11)
    points = qrm.boundary_points(square, 800)
    normals = np.trunc(2 * (points - (0.2, 0.1)) * (1 + 1e-9))
    flux = -36 * (points * normals).sum(axis=1) / (1 + 9 * (points**2).sum(axis=1))
    data = qrm.CauchyData(points, times, np.outer(exact(*points.T), 1 + 0 * times), np.outer(flux, 1 + 0 * times))
    settings = {"n_modes": 2, "rate": 0, "window": 0.1, "epsilon": 1e-14, "background": 1.5}
    linear = qrm.Operator(c=lambda x, y: 9 * np.exp(exact(x, y)) / (exact(x, y) + 50), ambient=-50)
    table, twin = (
        qrm.studies.convergence(square, operator, data, element=element, levels=3, exact=exact, **settings)
        for operator in (qrm.Operator(reaction="9 * exp(u)"), linear)
    )
    print(f"{element}: order {table.orders[element]:.2f}, and {twin.orders[element]:.2f} without a reaction")
    assert lowest < table.orders[element] < highest
    assert table["error"][-1] < 1.3 * twin["error"][-1]


@pytest.mark.slow
@pytest.mark.parametrize("slope", [-0.4, 2])
def test_a_kirchhoff_gaussian_in_a_disk(slope):
    points, times = circle(48), np.linspace(0, 0.3, 91)
    potential, gradient = gaussian(points, times, (0.25, -0.1), 0.22)
    flux = np.einsum("mkd,md->mk", gradient, points)
    data = qrm.CauchyData(points, times, 20 + from_potential(potential, slope), flux)
    result = qrm.reconstruct(DISK, kirchhoff_operator(slope, 20), qrm.add_noise(data, 0.005, "additive", background=20))
    f = from_potential(gaussian(result.mesh.p.T, [0], (0.25, -0.1), 0.22)[0][:, 0], slope)
    assert "A depends on u" in result.notes[0]
    assert result.verdict == "passed"
    assert relative(result.initial() - 20, f) < 0.05
    assert np.average(np.abs(result.initial() - 20 - f) < 2 * result.std(), weights=f) > 0.9
    # The heat is the integral of the capacity over u, which is the potential.
    assert result.total().value == pytest.approx(2 * np.pi * 0.22**2, rel=0.02)
    assert result.check().passed


def kirchhoff_rod(slope, height=1.0):
    return rods.record(from_potential(rods.rise(f=height * rods.spot(rods.CELLS)), slope), noise=0.03)


def kirchhoff_error(result, slope, height=1.0):
    return relative(result.initial(rods.CELLS) - 20, from_potential(height * rods.spot(rods.CELLS), slope))


@pytest.mark.slow
def test_a_law_in_u_with_a_guessed_factor():
    operator = qrm.Operator(A=lambda u: 0.6 * (1 + 0.05 * (u - 20)), capacity="1 + 0.05 * (u - 20)")
    result = rods.solve(kirchhoff_rod(0.05), operator, estimate=["A"])
    assert result.estimates["A"].factor == pytest.approx(1 / 0.6, rel=0.02)
    assert kirchhoff_error(result, 0.05) < 0.03
    assert result.check().passed


@pytest.mark.parametrize("keep_weights", [False, True])
@pytest.mark.slow
def test_a_solver_iterates_for_each_record(keep_weights):
    settings = {"walls": "insulated", "keep_weights": keep_weights}
    solver = qrm.Solver(rods.MESH, kirchhoff_operator(0.05, 20), kirchhoff_rod(0.05), **settings)
    for height in (1.0, 1.2):
        result = solver.solve(kirchhoff_rod(0.05, height))
        assert kirchhoff_error(result, 0.05, height) < 0.03
        assert result.verdict == "passed"


def test_a_reaction_in_one_material_beside_a_heater():
    is_near = rods.CELLS < 0.5
    data = rods.record(rods.rise(lambda u, t: -2 * u**2 * is_near + 100 * rods.CELLS * (t < 0.03)), noise=0.03)
    operator = qrm.Operator(reaction={"near": "-2 * (u - 20)**2"}, heating=qrm.Heating("100 * x", "t < 0.03"))
    result = rods.solve(data, operator)
    assert result.verdict == "passed"
    assert rods.error(result) < 0.04
    assert result.check().passed


@pytest.mark.slow
def test_the_wrong_law_does_not_pass():
    data = rods.record(rods.rise(lambda u, t: -2 * u**2), noise=0.03)
    with pytest.warns(qrm.ReliabilityWarning):
        assert rods.solve(data, qrm.Operator(reaction="-0.01 * (u - 20)**3")).verdict != "passed"


def test_a_slab_that_radiates_from_one_face(tmp_path):
    x, times, count = rods.CELLS * 0.1, np.linspace(0, 900, 121), len(rods.CELLS)
    f = 600 + 400 * np.exp(-(((x - 0.06) / 0.03) ** 2))

    def loss(u):
        return 10 * (u - 20) + 0.9 * constants.Stefan_Boltzmann * ((u + 273.15) ** 4 - 293.15**4)

    def rate(_, u):
        face = 1.5 * u[-1] - 0.5 * u[-2]
        return np.diff(np.r_[0, 20 * np.diff(u) * count / 0.1, -loss(face)]) * count / 0.1 / 4e6

    pattern = sparse.diags_array([1.0, 1, 1], offsets=[-1, 0, 1], shape=(count, count))
    u = integrate.solve_ivp(rate, (0, 900), f, "BDF", times, rtol=1e-8, jac_sparsity=pattern).y
    face = 1.5 * u[-1] - 0.5 * u[-2]
    flux = np.array([np.nan * face, np.nan * face, -loss(face)])
    data = qrm.add_noise(qrm.CauchyData([0, x[140], 0.1], times, [u[0], u[140], face], flux), 0.001, "additive")
    operator = qrm.Operator(A=20, capacity=4e6)
    walls = {"left": "insulated", "right": qrm.Robin(10, 20, emissivity=0.9, absolute_zero=-273.15)}
    result = qrm.reconstruct(qrm.domains.interval(0, 0.1), operator, data, walls=walls)
    assert result.verdict == "passed"
    assert relative(result.initial(x) - 600, f - 600) < 0.03
    assert result.misfits["flux"] < 0.01
    result.save(tmp_path / "slab.npz")
    loaded = qrm.load_result(tmp_path / "slab.npz")
    assert loaded.walls["right"] == walls["right"]
    assert loaded.check(operator, data).passed
    assert not loaded.check(operator, data, walls=walls | {"right": qrm.Robin(10, 20)}).passed


def test_the_history_is_printed_plotted_and_saved(wave, default_result, tmp_path):
    wave.save(tmp_path / "wave.npz")
    loaded = qrm.load_result(tmp_path / "wave.npz")
    np.testing.assert_array_equal(loaded.iterations, wave.iterations)
    assert f"steps    {len(wave.iterations)} for the nonlinear terms" in repr(loaded)
    np.testing.assert_allclose(loaded.plot_iterations(tmp_path / "a.png").axes[0].lines[0].get_ydata(), wave.iterations)
    assert loaded.check(FISHER, WAVE).passed
    assert not len(default_result.iterations)
    with pytest.raises(qrm.InputError, match="linear"):
        default_result.plot_iterations()


@pytest.mark.parametrize("check", [True, False])
def test_an_iteration_that_does_not_settle_fails(check):
    with pytest.warns(qrm.ReliabilityWarning, match="did not settle"):
        result = qrm.reconstruct(DISK, qrm.Operator(reaction="300 * sin(20 * u)"), WAVE, check=check)
    assert result.verdict == "failed"
    assert np.isfinite(result.initial()).all()


def test_growth_that_would_overflow_is_refused():
    with pytest.raises(qrm.InputError, match="would make u grow"):
        qrm.reconstruct(DISK, qrm.Operator(reaction="1e4 * u"), WAVE)


def test_a_steady_flux_is_not_taken_for_a_boundary_layer():
    points, times = circle(48), np.linspace(0, 0.15, 61)
    ramp = np.outer(points[:, 0], np.ones(len(times)))
    result = qrm.reconstruct(DISK, qrm.Operator(), qrm.CauchyData(points, times, 20 + ramp, ramp))
    assert relative(result.initial() - 20, result.mesh.p[0]) < 0.02


def test_a_law_that_ends_below_the_answer_fails_and_the_remedy_works():
    data = rods.record(rods.rise())
    with pytest.warns(qrm.ReliabilityWarning, match="did not settle.*reaction is not finite at u = 4"):
        result = rods.solve(data, qrm.Operator(reaction="0.01 * sqrt(47 - u)"))
    assert result.verdict == "failed"
    assert rods.error(rods.solve(data, qrm.Operator(reaction="0.01 * sqrt(47 - min(u, 47))"))) < 0.03


def test_the_papers_model_refuses_a_law_that_it_cannot_take():
    with pytest.raises(qrm.InputError, match="capacity depends on u.*model='corrected', without element"):
        qrm.reconstruct(DISK, qrm.Operator(capacity="1 + u"), WAVE, element="morley")


@pytest.mark.slow
def test_a_solver_sets_up_afresh_for_a_record_in_another_range():
    def record(height):
        f = height * rods.spot(rods.CELLS) / 30
        return rods.record(rods.rise(lambda u, t: 40 * u * (1 - u), f=f), noise=0.003 * height), f

    (strong, _), (faint, f) = record(0.8), record(0.01)
    operator = qrm.Operator(reaction="40 * (u - 20) * (21 - u)")
    result = qrm.Solver(rods.MESH, operator, strong, walls="insulated").solve(faint)
    assert result.verdict == "passed"
    assert relative(result.initial(rods.CELLS) - 20, f) < 0.05


def test_the_total_holds_the_latent_heat_of_a_narrow_change_of_phase():
    operator = qrm.Operator(capacity="1 + exp(-((u - 0.6) / 0.003)**2) / (0.003 * sqrt(pi))")
    times = np.linspace(0, 0.2, 41)
    molten = 0.7 + 1e-4 * np.random.default_rng(0).standard_normal((9, len(times)))
    data = qrm.CauchyData(np.linspace(0, 2, 9), times, molten)
    result = qrm.reconstruct(qrm.domains.interval(0, 2), operator, data, walls="insulated", background=0, check=False)
    assert result.total().value == pytest.approx((0.7 + 1) * 2, rel=1e-3)


def test_a_release_needs_one_capacity():
    with pytest.raises(qrm.InputError, match="no one meaning"):
        rods.solve(kirchhoff_rod(0.05), kirchhoff_operator(0.05, 20), release=0.01)


def test_a_record_of_fluxes_is_linearised_at_its_logged_wall():
    walls, times = qrm.Fixed(qrm.Series([0, 1], [300, 300.01])), np.linspace(0, 0.2, 101)
    flux = np.tile(-np.pi * np.exp(-(np.pi**2) * times), (2, 1))
    data = qrm.add_noise(qrm.CauchyData([0, 1], times, None, flux), 0.002, "additive")
    result = qrm.reconstruct(rods.MESH, qrm.Operator(A="300 / u"), data, walls=walls)
    assert result.initial([0.5]) == pytest.approx(301, abs=0.05)
