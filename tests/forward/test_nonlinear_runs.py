"""`simulate` on nonlinear equations, against closed forms and ordinary differential equations."""

import numpy as np
import pytest
from nonlinear_forms import circle, fisher_wave, from_potential, gaussian, kirchhoff_operator
from scipy import constants, integrate

import fem_qrm as qrm

TIMES = np.linspace(0, 0.3, 31)
ROD = qrm.domains.interval(-1, 1)


def front(x, *_):
    return fisher_wave(x, 0, 12)[0]


def assert_close(found, exact, share=1.5e-3):
    assert np.abs(found - exact).max() < share * np.ptp(exact)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [1, 2])
def test_a_fisher_wave_in_open_space(dim):
    mesh, points = (ROD, np.array([[-1.0], [1.0]])) if dim == 1 else (qrm.domains.disk(size=0.3), circle(8))
    operator = qrm.Operator(reaction=lambda u: 12 * u * (1 - u))
    data = qrm.simulate(mesh, operator, front, points, TIMES, normals=points, tolerance=1e-3 * dim**2)
    value, slope = fisher_wave(points[:, :1], TIMES, 12)
    assert_close(data.value, value)
    assert_close(data.flux, points[:, :1] * slope, 4e-3)


def test_a_fisher_wave_between_walls_that_follow_it():
    walls = {
        "left": qrm.Fixed(lambda t: fisher_wave(-1, t, 12)[0]),
        "right": qrm.Neumann(lambda t: fisher_wave(1, t, 12)[1]),
    }
    points = np.array([[-1], [0.2], [1]])
    data = qrm.simulate(ROD, qrm.Operator(reaction="12*u*(1-u)"), front, points, TIMES, walls=walls)
    value, slope = fisher_wave(points, TIMES, 12)
    assert_close(data.value, value)
    assert_close(data.flux[0, 1:], -slope[0, 1:], 5e-3)


@pytest.mark.parametrize("slope", [-0.4, 3])
@pytest.mark.slow
def test_a_kirchhoff_gaussian_in_open_space(slope):
    def f(x, y):
        return 20 + from_potential(np.exp(-((x - 0.2) ** 2 + y**2) / (2 * 0.3**2)), slope)

    points = circle(8)
    data = qrm.simulate(qrm.domains.disk(size=0.3), kirchhoff_operator(slope, 20), f, points, TIMES, normals=points)
    potential, gradient = gaussian(points, TIMES, (0.2, 0), 0.3)
    assert_close(data.value, 20 + from_potential(potential, slope))
    assert_close(data.flux, np.einsum("mkd,md->mk", gradient, points))


def test_a_kirchhoff_mode_of_an_insulated_sphere():
    root, radii = 4.493409457909064, np.array([[0.0], [0.5], [1.0]])
    operator = qrm.Operator(A=lambda u: 1 + 2 * u, capacity="1 + 2*u", symmetry="spherical")

    def exact(r, t=0):
        return from_potential(0.5 + np.sinc(root * r / np.pi) * np.exp(-(root**2) * t), 2)

    data = qrm.simulate(qrm.domains.interval(), operator, exact, radii, TIMES, walls="insulated")
    assert_close(data.value, exact(radii, TIMES))


@pytest.mark.parametrize(("zero", "start", "room"), [(-273.15, 900, 20), (0, 1173.15, 293.15)])
def test_a_foil_that_radiates_cools_as_one_lump(zero, start, room):
    def loss(u):
        return 15 * (u - room) + 0.8 * constants.Stefan_Boltzmann * ((u - zero) ** 4 - (room - zero) ** 4)

    times, wall = np.linspace(0, 20, 21), qrm.Robin(15, room, emissivity=0.8, absolute_zero=zero)
    operator = qrm.Operator(A=400, capacity=3.4e6)
    data = qrm.simulate(qrm.domains.interval(0, 2e-4), operator, start, [[0]], times, walls=wall)
    lump = integrate.solve_ivp(lambda _, u: -2 * loss(u) / (3.4e6 * 2e-4), (0, 20), [start], t_eval=times, rtol=1e-9).y
    assert_close(data.value, lump)
    assert_close(data.flux, -loss(lump))


def test_a_late_and_brief_pulse_of_heat_is_not_stepped_over():
    pulse = qrm.Heating(1000, "(t > 0.2013) & (t < 0.2023)")
    operator = qrm.Operator(reaction="-5 * u**2", heating=pulse)
    data = qrm.simulate(ROD, operator, 0.0, [[-1], [1]], TIMES, walls="insulated")
    assert_close(data.value, np.where(TIMES > 0.2018, 1 / (1 + 5 * (TIMES - 0.2018).clip(0)), 0))


@pytest.mark.parametrize("walls", [None, "insulated"])
@pytest.mark.slow
def test_a_linear_reaction_is_a_growth_rate(walls):
    given = {"walls": walls, "release": 0.05, "background": 2, "lag": 0.02}
    both = {"b": 0.5, "ambient": 2, "heating": qrm.Heating("300 * exp(-9 * x**2)", "(t > 0.2013) & (t < 0.2023)")}
    operators = qrm.Operator(c=-3, **both), qrm.Operator(c=-1, reaction="-2 * (u - 2)", **both)
    linear, other = (qrm.simulate(ROD, one, "2 + exp(-20 * x**2)", [[-1], [1]], TIMES, **given) for one in operators)
    assert_close(other.value, linear.value, 3e-3)


@pytest.mark.parametrize("walls", [None, "insulated"])
@pytest.mark.parametrize(
    ("operator", "words"),
    [
        (qrm.Operator(reaction="10 * u**2"), "runs away.* 33% of the way"),
        (qrm.Operator(A="2 - u", reaction=5), "A is not positive definite at u = 2"),
        (qrm.Operator(capacity="0.5 - u"), "capacity is not positive at u = 1"),
        (qrm.Operator(reaction="-9 - sqrt(u)"), r"reaction is not finite at u = -.*max\(u, 0\)"),
    ],
)
@pytest.mark.slow
def test_an_equation_that_leaves_its_range_is_refused(operator, words, walls):
    with pytest.raises(qrm.InputError, match=words):
        qrm.simulate(ROD, operator, 1.0, [[-1], [1]], TIMES, walls=walls)
