"""The corrected model's step in time: its identity, its adjoints and its convergence."""

import numpy as np
import pytest
from helpers import relative
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import legendre
from scipy import linalg, sparse

import fem_qrm as qrm
from fem_qrm.elements.families.lagrange import P2
from fem_qrm.elements.space import Space
from fem_qrm.elements.weak_operator import weak_operator
from fem_qrm.meshing.body import Body
from fem_qrm.models.corrected.time_step import TimeStep, convolution_matrices, stable_derivative, through_initial_state
from fem_qrm.problem.time_basis import UnitBasis


def matrices(operator, size):
    body = Body.of(qrm.domains.rectangle((-1, -1), (1, 1), size=size), operator)
    space = Space(body.mesh, P2)
    weak = weak_operator(space, body)
    return space, weak.K, weak.M


@given(st.integers(2, 25), st.integers(0, 100))
def test_true_coefficients_obey_the_identity(size, seed):
    rng, basis = np.random.default_rng(seed), UnitBasis(size)
    L, f = rng.standard_normal((4, 4)) - np.diag([1, 10, 100, 400]), rng.standard_normal(4)
    nodes, weights = legendre.leggauss(150)
    s = (nodes + 1) / 2
    U = (linalg.expm(s[:, None, None] * L) @ f).T * weights / 2 @ basis(s)
    start, end = basis(0.0), basis(1.0)
    dropped = np.outer(U @ start - f, start) + np.outer(linalg.expm(L) @ f - U @ end, end)
    np.testing.assert_allclose(L @ U - U @ basis.S.T, dropped, atol=1e-8)


@pytest.mark.parametrize("size", [5, 8])
@pytest.mark.parametrize("dense", [False, True])
def test_shifted_solves_and_their_adjoints(size, dense):
    _, K, M = matrices(qrm.Operator(A="1 + x/3", b=["y", 2], c="x*y"), 0.5)
    basis, rng, count = UnitBasis(size), np.random.default_rng(0), K.shape[0]
    step, M = (TimeStep(K.toarray(), None, basis), sparse.eye_array(count)) if dense else (TimeStep(K, M, basis), M)
    load = rng.standard_normal((size, count, 1))
    for transposed in (False, True):
        whole = np.kron(np.eye(size), (K.T if transposed else K).toarray()) + np.kron(
            stable_derivative(basis), M.toarray()
        )
        assert relative(step.solve(load, transposed).ravel(), np.linalg.solve(whole, load.ravel())) < 1e-9
    # With fewer sensors than sources the response comes from adjoint solves, and otherwise from forward ones.
    sources = rng.standard_normal((count, 6))
    forward = step.solve(basis.start[:, None, None] * sources)
    for sensors in (3, 9):
        left = rng.standard_normal((sensors, count))
        assert relative(step.impulse_response(left, sources, float), (left @ forward).swapaxes(0, 1)) < 1e-9


@given(st.integers(3, 26), st.floats(-2, 1e4))
def test_impulse_response_gives_the_response_to_any_history(size, decay):
    basis = UnitBasis(size)
    resolvent = np.linalg.inv(decay * np.eye(size) + stable_derivative(basis))
    assert relative(np.tensordot(resolvent @ basis.start, convolution_matrices(basis), 1), resolvent) < 1e-6


def test_convergence_in_the_number_of_modes():
    space, K, M = matrices(qrm.Operator(A=0.2, c=-1.0), 0.0625)
    x, y = space.points.T
    shapes, rates = (
        np.array([np.cos(np.pi * x), np.cos(2 * np.pi * x) * np.cos(2 * np.pi * y)]),
        1 + 0.2 * np.pi**2 * np.array([1, 8]),
    )
    s, errors = np.linspace(0.05, 1, 20), []
    for size in (4, 7, 10, 13):
        basis, f = UnitBasis(size), shapes.sum(axis=0)
        U = TimeStep(K, M, basis).solve(np.outer(basis.start, M @ f)[..., None])[..., 0].T
        U, wider = through_initial_state(U, f, basis)
        np.testing.assert_allclose(U @ wider.start, f, atol=1e-9)
        errors.append(relative(U @ wider(s).T, shapes.T @ np.exp(-np.outer(rates, s))))
    assert (np.diff(np.log(errors)) < -np.log(4)).all()
    assert errors[-1] < 5e-4
