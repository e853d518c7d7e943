"""The ways to write a law in u."""

import numpy as np
import pytest

import fem_qrm as qrm
from fem_qrm.problem.operator import nonlinear_terms, sample_coefficient
from fem_qrm.problem.scaling import with_factors

X, U = np.array([[1.0, 2], [3, 4]]), np.array([5.0, 7])


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        ("u * y", [15, 28]),
        (lambda u: 2 * u, [10, 14]),
        (lambda T: 2 * T, [10, 14]),
        (lambda u, k=3: k * u, [15, 21]),
        (lambda y, u: u - y, [2, 3]),
        (lambda x, y, *, u: u + x, [6, 9]),
    ],
)
@pytest.mark.parametrize("name", ["capacity", "reaction"])
def test_a_law_takes_u_by_name(name, law, expected):
    operator = qrm.Operator(**{name: law})
    assert nonlinear_terms(operator) == [name]
    assert sample_coefficient(operator, name, X, u=U).tolist() == expected
    if name == "capacity":
        doubled = with_factors(operator, {}, {name: 2.0})[0]
        assert (sample_coefficient(doubled, name, X, u=U) / 2).tolist() == expected


@pytest.mark.parametrize("law", [np.square, np.poly1d([1, 0, 0]), lambda x: x**2, lambda T: T**2])
def test_the_one_argument_of_a_reaction_is_u(law):
    assert sample_coefficient(qrm.Operator(reaction=law), "reaction", X, u=U).tolist() == [25, 49]


def test_coordinates_may_still_be_called_u_and_v():
    operator = qrm.Operator(capacity=lambda u, v: u + v)
    assert not nonlinear_terms(operator)
    assert sample_coefficient(operator, "capacity", X).tolist() == [4, 6]


def test_one_entry_of_a_matrix_may_depend_on_u():
    assert sample_coefficient(qrm.Operator(A=[["u", 0], [0, "x"]]), "A", X, u=U)[..., 1].tolist() == [[7, 0], [0, 2]]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: qrm.Operator(c="-u"), "Only A, capacity and reaction"),
        (lambda: qrm.Operator(reaction="u * t"), "unknown name 't'"),
        (lambda: qrm.Operator(reaction=lambda t, c: c), "must take u"),
        (lambda: qrm.Robin(5, 20, emissivity=0.8), "absolute_zero=-273.15"),
        (lambda: qrm.Robin(5, 20, emissivity=80, absolute_zero=0), "between 0 and 1"),
        (lambda: sample_coefficient(qrm.Operator(reaction=lambda u: max(u, 0)), "reaction", X, u=U), "take arrays"),
        (lambda: qrm.gallery.gaussians(qrm.domains.disk(), qrm.Operator(reaction="u"), [], 8, [0, 1]), "simulate"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(qrm.InputError, match=words):
        make()


@pytest.mark.parametrize(
    ("operator", "words"), [(qrm.Operator(), "no capacity"), (qrm.Operator(capacity=1), "below absolute zero")]
)
def test_a_wall_cannot_radiate_in_the_wrong_units(operator, words):
    wall = qrm.Robin(0, -5, emissivity=1, absolute_zero=0)
    with pytest.raises(qrm.InputError, match=words):
        qrm.simulate(qrm.domains.interval(), operator, 20.0, [[0]], [0, 1], walls=wall)


def test_a_formula_at_the_limit_of_nesting_can_be_estimated():
    times, x = np.linspace(0, 0.15, 41), np.linspace(0, 1, 6)
    data = qrm.CauchyData(x, times, np.outer(np.cos(np.pi * x), np.exp(-(np.pi**2) * times)))
    guess = qrm.Operator(A="abs(" * 198 + "1.2 + 0 * x" + ")" * 198)
    result = qrm.reconstruct(
        qrm.domains.interval(), guess, qrm.add_noise(data, 0.01), walls="insulated", estimate=["A"]
    )
    assert result.estimates["A"].factor == pytest.approx(1 / 1.2, rel=0.01)
