import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import legendre

from fem_qrm.problem.time_basis import Projector, UnitBasis

NODES, WEIGHTS = legendre.leggauss(200)
NODES, WEIGHTS = (NODES + 1) / 2, WEIGHTS / 2


@given(st.integers(2, 80), st.floats(-8, 8))
def test_basis_is_orthonormal(size, rate):
    values = UnitBasis(size, rate)(NODES)
    assert np.abs(values.T * WEIGHTS @ values - np.eye(size)).max() < 1e-10


@pytest.mark.parametrize(("size", "rate"), [(5, 1.0), (30, 4.0), (60, 1.0)])
def test_S_matches_the_integral_that_defines_it(size, rate):
    basis = UnitBasis(size, rate)
    values = basis(NODES)
    series = legendre.legfit(2 * NODES - 1, values, size + 30)
    slopes = 2 * legendre.legval(2 * NODES - 1, legendre.legder(series)).T
    assert np.abs(values.T * WEIGHTS @ slopes - basis.S).max() < 1e-9 * np.abs(basis.S).max()


def test_first_function_is_the_normalised_exponential():
    assert UnitBasis(3, 4.0)(0.8)[0] == pytest.approx(np.exp(4 * 0.3) / np.sqrt(np.sinh(4) / 4))


@given(st.integers(0, 1000))
def test_projection_is_exact_on_uneven_times_with_gaps(seed):
    rng, basis = np.random.default_rng(seed), UnitBasis(8)
    s = np.r_[0, (np.arange(80) + rng.random(80)) / 80, 1]
    coefficients = rng.standard_normal((3, 8))
    samples = coefficients @ basis(s).T
    samples[1, rng.choice(np.arange(1, 82, 4), 15)] = np.nan
    np.testing.assert_allclose(Projector(basis, s)(samples), coefficients, atol=1e-9)


def test_a_sensor_that_stops_early_is_not_extrapolated():
    s, samples = np.linspace(0, 1, 50), np.ones((2, 50))
    samples[0, 20:] = np.nan
    assert np.isnan(Projector(UnitBasis(8), s)(samples, largest_gain=40)).all(axis=1).tolist() == [True, False]
