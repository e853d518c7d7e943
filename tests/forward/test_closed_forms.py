"""The assembled equation against closed forms: materials in contact, symmetry, heating and walls with a flux."""

import modes
import numpy as np
import pytest
from helpers import relative
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import fem_qrm as qrm
from fem_qrm.elements.families.registry import FAMILIES
from fem_qrm.elements.loads import load_of
from fem_qrm.elements.quadrature import flat_points
from fem_qrm.elements.space import Space
from fem_qrm.forward.history import History
from fem_qrm.forward.stepping import Outputs, run
from fem_qrm.forward.system import System
from fem_qrm.forward.time_grid import TimeGrid
from fem_qrm.meshing.body import Body
from fem_qrm.problem.walls import parse_walls


def in_two_layers(mesh):
    return mesh.with_subdomains(
        {"steel": lambda x: x[0] < modes.INTERFACE, "aluminium": lambda x: x[0] > modes.INTERFACE}
    )


def two_layers():
    rates, shapes = modes.layer_modes(2)
    mesh = in_two_layers(qrm.domains.rectangle((0, 0), (modes.LENGTH, 0.05), size=0.025))
    operator = qrm.Operator(A=modes.CONDUCTIVITY, capacity=modes.CAPACITY)
    return mesh, operator, "insulated", 1 / rates[1], lambda x, t: shapes(x[0])[1] * np.exp(-rates[1] * t)


def radial(symmetry):
    rates, shapes = modes.radial_modes(symmetry, 3.0, 2)
    operator = qrm.Operator(A=2, capacity=2, symmetry=symmetry)
    mesh = qrm.domains.interval(size=0.125)
    return mesh, operator, qrm.Robin(6), 1 / rates[1], lambda x, t: shapes(x[0])[1] * np.exp(-rates[1] * t)


def finite_cylinder():
    rates, shapes = modes.radial_modes("cylindrical", 3.0, 1)
    rate = rates[0] + np.pi**2
    mesh, operator = qrm.domains.rectangle(size=0.2), qrm.Operator(symmetry="cylindrical")
    walls = {"right": qrm.Robin(3), "top": "insulated", "bottom": "insulated"}
    return mesh, operator, walls, 1 / rate, lambda x, t: shapes(x[0])[0] * np.cos(np.pi * x[1]) * np.exp(-rate * t)


def manufactured():
    """u = cos(pi x) cos(pi y) cos(3 t) + t x^2, with the capacity 2 + x."""
    wave = "cos(pi*x) * cos(pi*y)"
    heating = [
        qrm.Heating(f"(2 + x) * {wave}", "-3 * sin(3*t)"),
        qrm.Heating(f"2 * pi**2 * {wave}", lambda t: np.cos(3 * t)),
        qrm.Heating("(2 + x) * x**2"),
        qrm.Heating(-2, qrm.Series([0, 1], [0, 1])),
    ]
    mesh, operator = qrm.domains.rectangle(size=0.2), qrm.Operator(capacity="2 + x", heating=heating)
    walls = {"right": qrm.Neumann("2*t")}
    return mesh, operator, walls, 0.2, lambda x, t: np.cos(np.pi * x).prod(axis=0) * np.cos(3 * t) + t * x[0] ** 2


PROBLEMS = {
    "two layers": two_layers,
    "Bessel mode": lambda: radial("cylindrical"),
    "finite cylinder": finite_cylinder,
    "sphere": lambda: radial("spherical"),
    "manufactured heating": manufactured,
}


def error(problem, element, refine):
    mesh, operator, walls, duration, exact = problem
    body = Body.of(mesh, operator).refined(refine)
    body = Body(body.mesh, body.frame, operator, duration, body.unit_capacity)
    space = Space(body.mesh, FAMILIES[element], body.frame)
    system, points = System.assemble(space, body, parse_walls(walls)), flat_points(space.cells)
    start = load_of(space, lambda x, cells: body.capacity(x, cells) * exact(body.physical(x), 0))
    outputs = Outputs(sparse.eye_array(space.size), np.zeros((space.size, len(system.inputs))))
    found = run(system, space.points, start, system.histories(0, duration), 0, outputs, np.ones(1), 64, float)
    weights = np.sqrt(space.cells.dx.ravel())
    return relative(
        weights * (space.probes(points)[0] @ found[:, 0]), weights * exact(body.physical(points.T), duration)
    )


@pytest.mark.parametrize(("element", "order", "largest"), [("p1", 2, 1e-2), ("p2", 3, 2e-4)])
@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.slow
def test_order(name, element, order, largest):
    errors = [error(PROBLEMS[name](), element, level) for level in range(3)]
    found = -np.polyfit(range(3), np.log2(errors), 1)[0]
    print(f"{name} {element}: order {found:.2f}, finest error {errors[-1]:.1e}")
    assert found == pytest.approx(order, abs=0.25)
    assert errors[-1] < largest


@pytest.mark.parametrize("name", PROBLEMS)
def test_simulate_meets_its_tolerance(name):
    mesh, operator, walls, duration, exact = PROBLEMS[name]()
    points = np.linspace(mesh.p.min(axis=1), mesh.p.max(axis=1), 6)[1:-1]
    times = np.linspace(0, duration, 5)
    data = qrm.simulate(mesh, operator, lambda *x: exact(np.array(x), 0), points, times, walls=walls)
    assert relative(data.value, np.column_stack([exact(points.T, t) for t in times])) < 1e-3


def test_the_flux_is_in_watts():
    times = np.array([0, 50, 200.0])
    operator = qrm.Operator(A=45, capacity=3.8e6)
    walls = {"left": qrm.Neumann(500), "right": qrm.Robin(25, 20)}
    data = qrm.simulate(qrm.domains.interval(0, 0.1), operator, 80, 2, times, walls=walls)
    np.testing.assert_allclose(data.flux, [[500] * 3, -25 * (data.value[1] - 20)], rtol=1e-6)


@pytest.mark.parametrize(("on", "off"), [(0, 0.003), (0.0101, 0.0102)])
def test_a_pulse_of_flux(on, off):
    x, times = np.array([0, 0.05, 0.2]), np.linspace(0, 0.02, 41)
    walls = {"left": qrm.Neumann(f"where({on} <= t < {off}, 7, 0)")}
    data = qrm.simulate(qrm.domains.interval(), qrm.Operator(), 0, x, times, walls=walls)
    assert relative(data.value, 7 * (modes.heated_face(x, times - on) - modes.heated_face(x, times - off))) < 3e-3


@pytest.mark.parametrize(("symmetry", "dim"), [(None, 1), ("cylindrical", 1), ("spherical", 1), ("cylindrical", 2)])
def test_a_gaussian_in_the_whole_space(symmetry, dim):
    mesh = qrm.domains.interval() if dim == 1 else qrm.domains.rectangle((0, -1), (1, 1), size=0.25)
    points, times = np.array([[0, 0], [0.4, 0.3], [1, -0.2]])[:, :dim], np.linspace(0, 0.1, 6)
    operator = qrm.Operator(A=3, capacity=3, symmetry=symmetry)
    data = qrm.simulate(mesh, operator, lambda *x: np.exp(-np.square(x).sum(axis=0) / 0.2), points, times)
    spread, solid = 0.1 + 2 * times, dim + [None, "cylindrical", "spherical"].index(symmetry)
    exact = (0.1 / spread) ** (solid / 2) * np.exp(-(points**2).sum(axis=1)[:, None] / (2 * spread))
    assert relative(data.value, exact) < 1e-3
    assert relative(data.flux[2], -3 * exact[2] / spread) < 1e-3


@pytest.mark.slow
def test_heating_and_release_in_the_whole_plane():
    mesh, times, spot = qrm.domains.disk(size=0.3), np.linspace(0, 0.1, 11), "exp(-((x - 0.2)**2 + y**2) / 0.18)"
    points = np.array([[1.0, 0], [0, -1], [0.3, 0.1]])
    on, off = (modes.steady_gaussian_source(points, [0.2, 0], 0.3, times - delay)[0] for delay in (0, 0.025))
    heater = qrm.Heating(f"2 * {spot}", "where(t < 0.025, 40, 0)")
    heated = qrm.simulate(mesh, qrm.Operator(A=2, capacity=2, heating=heater), 20, points, times)
    released = qrm.simulate(mesh, qrm.Operator(), f"20 + {spot}", points, times, release=0.025, background=20)
    for data in (heated, released):
        assert relative(data.value - 20, 40 * (on - off)) < 1e-3


def test_a_heater_smaller_than_a_cell_keeps_its_power():
    heater = qrm.Heating("where(hypot(x - 0.43, y - 0.61) < 0.02, 1, 0)")
    body = Body.of(qrm.domains.rectangle(size=0.1), qrm.Operator(heating=heater))
    system = System.assemble(Space(body.mesh, FAMILIES["p2"]), body, {})
    assert system.loads[:, -1].sum() * body.frame.length**2 == pytest.approx(np.pi * 0.02**2, rel=5e-3)


@given(st.floats(0, 0.9), st.floats(2e-4, 0.1))
def test_a_pulse_keeps_its_energy_and_its_time_on_a_coarse_grid(on, length):
    grid = TimeGrid.graded(1 / 64)
    values = History(lambda t: 1.0 * (on <= t) * (t < on + length), 0, 1).on(grid)
    fine = np.union1d(np.linspace(0, 1, 2**17 + 1), grid.nodes)
    followed = np.interp(fine, grid.nodes, values)
    assert np.trapezoid(followed, fine) == pytest.approx(length, rel=1e-4)
    assert np.trapezoid(followed * fine, fine) == pytest.approx(length * (on + length / 2), rel=1e-3)


def test_a_formula_with_a_very_short_pulse():
    operator = qrm.Operator(A=1e-6, heating=qrm.Heating(20, "where(3601 < t < 3601.5, 1, 0)"))
    data = qrm.simulate(qrm.domains.interval(), operator, 20, [0.5], [0, 86_400], walls="insulated")
    assert data.value[0] == pytest.approx([20, 30], abs=0.01)


def test_a_uniform_release_needs_its_background():
    arguments = qrm.domains.interval(), qrm.Operator(), 30, [0.5], [0, 1, 4]
    with pytest.raises(qrm.InputError, match="Give background="):
        qrm.simulate(*arguments, walls="insulated", release=2)
    data = qrm.simulate(*arguments, walls="insulated", release=2, background=20)
    assert data.value[0] == pytest.approx([20, 25, 30], abs=0.01)


@pytest.mark.slow
def test_a_current_through_a_jump_of_porosity_does_not_blow_up():
    arguments = "10 * exp(-((x - 30) / 5)**2)", [40, 60, 80], np.linspace(0, 200, 21)
    operator = qrm.Operator(A=0.1, b=-0.08, capacity="where(x < 50, 0.3, 0.15)")
    with pytest.warns(qrm.ReliabilityWarning, match="above the tolerance"):
        data = qrm.simulate(qrm.domains.interval(0, 100), operator, *arguments)
    walled = qrm.simulate(qrm.domains.interval(-50, 250, size=0.5), operator, *arguments, walls="insulated")
    assert relative(data.value, walled.value) < 0.02
