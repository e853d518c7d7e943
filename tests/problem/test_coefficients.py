import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fem_qrm as qrm
from fem_qrm.problem.formula import Formula
from fem_qrm.problem.operator import sample_coefficient

X = np.array([[0.1, 0.4, 0.7, 0.8, 0.9], [0.3, 0.2, 0.9, 0.5, 0.6]])
CELLS, REGIONS = np.arange(5), {"steel": np.array([0, 1]), "copper": np.array([2, 3, 4])}


def sampled(name, given):
    return sample_coefficient(qrm.Operator(**{name: given}), name, X, CELLS, REGIONS)


@pytest.mark.parametrize(
    "given",
    [
        [["1 + x", 0.2], [0.2, "2"]],
        [[lambda x, y: 1 + x, 0.2], [0.2, 2]],
        lambda x, y: [[1 + x, 0.2], [0.2, 2]],
        lambda x, y: np.array([[1 + x, 0.2 + 0 * x], [0.2 + 0 * x, 2 + 0 * x]]),
        lambda x, y: np.array([[[1 + each, 0.2], [0.2, 2]] for each in x]),
        {"steel": [["1 + x", 0.2], [0.2, 2]], "default": lambda x, y: [[1 + x, 0.2], [0.2, 2]]},
    ],
)
def test_every_form_of_a_matrix_means_the_same(given):
    np.testing.assert_allclose(sampled("A", given), np.moveaxis([[[1 + x, 0.2], [0.2, 2]] for x in X[0]], 0, -1))


def test_a_scalar_by_material_multiplies_the_identity():
    A = sampled("A", {"steel": 2, "copper": "10*y"})
    np.testing.assert_allclose(A, np.eye(2)[..., None] * [2, 2, 9, 5, 6])


@pytest.mark.parametrize(
    ("name", "given", "message"),
    [
        ("A", [[1, 0.5], [0, 1]], "not symmetric"),
        ("A", "0.75 - x", r"not positive definite at \(0.8, 0.5\)"),
        ("A", np.eye(3), r"\(2, 2\).*\(3, 3\)"),
        ("A", {"steal": 1, "default": 2}, "Did you mean 'steel'"),
        ("A", {"steel": 1}, "Add an entry for 'copper'"),
        ("b", 1.0, "vector"),
        ("c", "log(x - 0.5)", "not finite at"),
        ("c", np.nan, "finite"),
        ("c", "z", "the mesh is 2D"),
        ("c", lambda x: x, "called with"),
    ],
)
def test_bad_coefficients_are_refused(name, given, message):
    with pytest.raises(qrm.InputError, match=message):
        sampled(name, given)


@given(st.floats(-3, 3), st.floats(-3, 3))
def test_formulas_follow_ordinary_arithmetic(x, y):
    formula = Formula("-x^2 + 2*sin(pi*y)/3 + where(x > 0 & y < 1, 1, 0) + (0 < y < 2)")
    assert formula(x, y) == pytest.approx(-(x**2) + 2 * np.sin(np.pi * y) / 3 + (x > 0 and y < 1) + (0 < y < 2))


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').getcwd()",
        "x.real",
        "[x][0]",
        "(lambda: 1)()",
        "'a' * 3",
        "9**9**9**9",
        "1 +",
        pytest.param("x+" * 6000 + "x", id="long"),
        pytest.param("-" * 500 + "x", id="deep"),
        pytest.param("(" * 2000 + "x" + ")" * 2000, id="brackets"),
    ],
)
def test_formulas_outside_the_whitelist_or_limits_are_refused(text):
    with pytest.raises(qrm.InputError, match="formula"):
        qrm.Operator(c=text)
