"""The corrected model's step in time: its identity, its adjoints and its convergence."""

import numpy as np
import pytest
from helpers import relative
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import legendre
from scipy import integrate, linalg, sparse

import fem_qrm as qrm
from fem_qrm.elements.families.lagrange import P2
from fem_qrm.elements.space import Space
from fem_qrm.forward.exponentials import Exponentials
from fem_qrm.forward.sweep import Sweep
from fem_qrm.forward.system import System
from fem_qrm.forward.time_grid import TimeGrid
from fem_qrm.linalg.frontal_lu import FrontalOrder
from fem_qrm.meshing.body import Body
from fem_qrm.problem.time_basis import UnitBasis

GRID = TimeGrid.graded(1 / 256)
SHIFT = 2.0


def exponentials(size, poles=(4.0, 60.0, 800.0)):
    return Exponentials(np.resize(poles, size), SHIFT, GRID)


def on_a_square(operator, size):
    body = Body.of(qrm.domains.rectangle((-1, -1), (1, 1), size=size), operator)
    space = Space(body.mesh, P2)
    return space, System.assemble(space, body, {}), FrontalOrder.for_pattern(space.couplings(), space.points)


def stiff_system(seed):
    rng = np.random.default_rng(seed)
    return 0.3 * rng.standard_normal((4, 4)) - np.diag([1, 10, 100, 400]), rng.standard_normal(4)


@given(st.integers(2, 25), st.integers(0, 100))
def test_true_coefficients_obey_the_papers_system_but_for_two_terms(size, seed):
    (L, f), basis = stiff_system(seed), UnitBasis(size)
    nodes, weights = legendre.leggauss(150)
    s = (nodes + 1) / 2
    U = (linalg.expm(s[:, None, None] * L) @ f).T * weights / 2 @ basis(s)
    start, end = basis(0.0), basis(1.0)
    dropped = np.outer(U @ start - f, start) + np.outer(linalg.expm(L) @ f - U @ end, end)
    np.testing.assert_allclose(L @ U - U @ basis.S.T, dropped, atol=1e-8)


@pytest.mark.parametrize("size", [1, 4, 11])
def test_the_exponentials_are_orthonormal(size):
    basis = exponentials(size)

    def products(t):
        psi = linalg.expm(-t * basis.D) @ basis.start
        return np.outer(psi, psi)

    np.testing.assert_allclose(integrate.quad_vec(products, 0, np.inf)[0], np.eye(size), atol=1e-8)
    t = GRID.nodes[::40, None, None]
    np.testing.assert_allclose(
        basis.values[::40], np.exp(SHIFT * t) * linalg.expm(-t * basis.D) @ basis.start, atol=1e-7
    )


@pytest.mark.parametrize(("size", "seed"), [(2, 0), (5, 1), (12, 2)])
def test_the_sweep_gives_the_true_coefficients_with_no_term_dropped(size, seed):
    (L, f), basis = stiff_system(seed), exponentials(size)

    def products(t):
        return np.outer(linalg.expm(-t * basis.D) @ basis.start, linalg.expm(t * (L - SHIFT * np.eye(4))) @ f)

    sweep = Sweep(np.eye(4), -L, basis, FrontalOrder.for_dense(4))
    np.testing.assert_allclose(sweep.forward(f[:, None])[..., 0], integrate.quad_vec(products, 0, np.inf)[0], atol=1e-8)


@pytest.mark.parametrize("size", [5, 8])
def test_the_sweep_and_its_adjoint_solve_the_whole_system(size):
    space, system, order = on_a_square(qrm.Operator(A="1 + x/3", b=["y", 2], c="x*y"), 0.3)
    basis, rng, M = exponentials(size), np.random.default_rng(0), system.M.toarray()
    sweep = Sweep(system.M, system.K, basis, order)
    whole = np.kron(np.eye(size), system.K.toarray()) + np.kron(basis.D + SHIFT * np.eye(size), M)

    def solved(loads):
        return np.linalg.solve(whole, loads.reshape(len(whole), -1)).reshape(loads.shape)

    states, loads = rng.standard_normal((2, space.size, 3))
    histories = rng.standard_normal((size, space.size, 3))
    start = basis.start[:, None, None]
    assert relative(sweep.forward(states, histories), solved(start * (M @ states) + histories)) < 1e-9
    probes = rng.standard_normal((4, space.size))
    response = sweep.impulse_response(*map(sparse.csr_array, (probes, states, loads)), float)
    assert relative(response, (probes @ solved(start * np.hstack([M @ states, loads]))).swapaxes(0, 1)) < 1e-9


@pytest.mark.parametrize("b", [0, [0.04, 0], [-0.04, 0]])
def test_in_a_long_body_each_probe_is_solved_on_a_piece_and_loses_nothing(b):
    body = Body.of(qrm.domains.rectangle((-1, -0.03), (1, 0.03), size=0.015), qrm.Operator(A=4e-4, b=b))
    space, rng = Space(body.mesh, P2), np.random.default_rng(0)
    system, order = System.assemble(space, body, {}), FrontalOrder.for_pattern(space.couplings(), space.points)
    sweep = Sweep(system.M, system.K, exponentials(9), order)
    # Probes in any order and any units, and one that reads nothing.
    units = sparse.diags_array(np.r_[0, 10 ** rng.uniform(-9, 9, 399)])
    probes = units @ sparse.eye_array(space.size, format="csr")[rng.choice(space.size, 400)]
    # An impulse outside a probe's piece does not reach it at all.
    impulses = sparse.eye_array(space.size, format="csr")[:, ::10]
    is_felt = sweep.impulse_response(probes, impulses[:, :1], impulses, float).any(axis=1)
    assert is_felt.mean(axis=1).max() < 0.8
    states, loads = rng.random((2, space.size, 2))
    response = sweep.impulse_response(probes, *map(sparse.csr_array, (states, loads)), float)
    runs = sweep.forward(states), sweep.forward(None, sweep.basis.start[:, None, None] * loads)
    for found, U in zip(np.split(response, 2, axis=2), runs, strict=True):
        expected = np.stack([probes @ mode for mode in U], axis=1)
        assert (np.abs(found - expected).max(axis=(1, 2)) <= 1e-6 * np.abs(expected).max(axis=(1, 2))).all()


@given(st.integers(3, 26), st.floats(-1, 1e4))
def test_the_impulse_response_gives_the_response_to_any_history(size, decay):
    basis = exponentials(size)
    resolvent = np.linalg.inv((decay + SHIFT) * np.eye(size) + basis.D)
    impulse_response = basis.of_exponentials(np.array([decay]))[:, 0]
    assert relative(impulse_response, resolvent @ basis.start) < 1e-9
    # What the basis cannot hold of the impulse response does not reach these coefficients of the convolution.
    assert relative(np.tensordot(impulse_response, basis.convolution, 1), resolvent) < 1e-6


def test_the_adjoint_of_a_lag():
    rng = np.random.default_rng(0)
    histories, functionals = rng.standard_normal((2, 3, len(GRID.nodes)))
    lags = np.array([1e-4, 0.02, 3.0])
    forward = (functionals * GRID.lagged(histories, lags)).sum(axis=1)
    np.testing.assert_allclose((GRID.through_lag(functionals, lags) * histories).sum(axis=1), forward, rtol=1e-9)


def test_convergence_in_the_number_of_functions():
    space, system, order = on_a_square(qrm.Operator(A=0.2, c=-1.0), 0.0625)
    x, y = space.points.T
    shapes = np.array([np.cos(np.pi * x), np.cos(2 * np.pi * x) * np.cos(2 * np.pi * y)])
    exact = shapes.T @ np.exp(-np.outer(1 + 0.2 * np.pi**2 * np.array([1, 8]), GRID.nodes))
    errors = []
    for size in (3, 6, 9, 12):
        basis = exponentials(size, poles=(4.0, 40.0))
        U = Sweep(system.M, system.K, basis, order).forward(shapes.sum(axis=0)[:, None])[..., 0]
        errors.append(relative(U.T @ basis.values.T, exact))
    assert (np.diff(np.log(errors)) < -np.log(4)).all()
    assert errors[-1] < 5e-4


@pytest.mark.parametrize("fastest", [1e1, 1e3, 1e5])
def test_the_chosen_basis_follows_every_rate(fastest):
    rates = np.r_[0, np.geomspace(1, fastest, 30)]
    weights = np.diff(np.log1p(fastest * GRID.nodes))
    basis = Exponentials.resolving(rates, np.ones(len(rates)), GRID, weights)
    between = np.sqrt(rates[1:-1] * rates[2:])
    assert np.abs(basis.values @ basis.of_exponentials(between) - np.exp(-np.outer(GRID.nodes, between))).max() < 0.01
    assert basis.size < 14 + 3 * np.log(fastest)
